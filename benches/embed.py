#!/usr/bin/env python3
"""Embed passages and queries with WordLlama's l2_supercat model: 256 dimensions, of length 1, and offline.

    embed.py CORPUS.parquet QUERY_DIR OUT_DIR [--every N] [--sets question short]

Writes vectors.npy for every N-th passage, and queries.npy for the sets' queries in order.
"""

import argparse
import functools
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import pyarrow.parquet as pq
import wordllama

Vectors: TypeAlias = npt.NDArray[np.float32]


@functools.cache
def model() -> Any:
    return wordllama.WordLlama.load(cache_dir=Path(wordllama.__file__).parent, disable_download=True)


def embed(texts: list[str]) -> Vectors:
    # The model pads a batch to its longest text, so texts of like length go together.
    order = np.argsort([len(text) for text in texts], kind="stable")
    vectors: Vectors = np.empty((len(texts), 256), np.float32)
    vectors[order] = model().embed([texts[at] for at in order])
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    return vectors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("queries", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--every", type=int, default=1, metavar="N")
    parser.add_argument("--sets", nargs="+", default=["question", "short"])
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    lines = [line for name in args.sets for line in (args.queries / f"{name}.tsv").read_text().splitlines()]
    np.save(args.out / "queries.npy", embed([line.split("\t")[1] for line in lines]))
    passages = pq.read_table(args.corpus, columns=["text"])["text"]
    np.save(args.out / "vectors.npy", embed(passages[:: args.every].to_pylist()))


if __name__ == "__main__":
    main()
