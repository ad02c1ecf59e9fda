#!/usr/bin/env python3
"""Judge hybrid search beside its two parts on test collections, through the Python package.

    hybrid_quality.py COLLECTION... [--weights 0.3 0.7]

A collection is as for quality.py. Title and text are searched, and embedded by the model of embed.py, as one text.
Every option of the table and of the searches has its default, but for the one that a column names.
"""

import argparse
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ir_measures
from embed import embed
from quality import first_of, read_judgments

import broadhead

MEASURE = ir_measures.parse_measure("nDCG@10")


def judge(collection: Path, weights: list[float]) -> dict[str, float]:
    judgments, corpus = read_judgments(collection), first_of(collection, "corpus.jsonl.gz", "corpus.jsonl")
    with first_of(collection, "queries.jsonl").open(encoding="utf8") as lines:
        queries = [query for query in map(json.loads, lines) if query["_id"] in judgments]
    table = broadhead.connect().create_table("docs", corpus, text="title,text", key="_id", embedding=embed)
    ways: dict[str, Callable[..., Any]] = {
        "`search`": table.search,
        "`vector_search`, exact": functools.partial(table.vector_search, exact=True),
        "`hybrid_search`": table.hybrid_search,
        "`fusion => 'rrf'`": functools.partial(table.hybrid_search, fusion="rrf"),
        **{f"`weight => {weight}`": functools.partial(table.hybrid_search, weight=weight) for weight in weights},
    }

    def score(search: Callable[..., Any]) -> float:
        hits = ((query["_id"], search(query["text"], 10, columns=["_id"])) for query in queries)
        run = {query: {str(hit["_id"]): -float(rank) for rank, hit in enumerate(own)} for query, own in hits}
        return float(ir_measures.calc_aggregate([MEASURE], judgments, run)[MEASURE])

    return {name: score(search) for name, search in ways.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("collections", type=Path, nargs="+")
    parser.add_argument("--weights", type=float, nargs="*", default=[])
    args = parser.parse_args()
    for number, collection in enumerate(args.collections):
        scores = judge(collection, args.weights)
        if number == 0:
            print(f"| {MEASURE} | {' | '.join(scores)} |\n|---|{'--:|' * len(scores)}")
        print(f"| {collection.name} | {' | '.join(f'{score:.4f}' for score in scores.values())} |", flush=True)


if __name__ == "__main__":
    main()
