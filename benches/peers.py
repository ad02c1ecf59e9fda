#!/usr/bin/env python3
"""Time exact BM25 top-k in Broadhead and its peers: same tokens, k1=1.2, b=0.75, one thread.

    peers.py CORPUS.parquet QUERY_DIR --engines broadhead,lucene,tantivy,pisa,infino

Each engine indexes the corpus's `words` column once (kept under --work). A query's time is the best of --repeat
passes, after a warm-up. The engines take turns on each cell, so that a drift in the machine's speed hits them alike.
QUERY_DIR holds SET.tsv for each of --sets; the set `sampled` is 300 runs of two or three words drawn from the corpus.
tantivy needs minutes for the verbose and passage sets: --most keeps a spread of each set, for every engine alike.
"""

import argparse
import json
import random
import statistics
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from peer_engines import ENGINES, Setup, Timer

SAMPLED_QUERIES = 300


def sampled_queries(corpus: Path) -> list[str]:
    rng, passages = random.Random(1), pq.read_table(corpus, columns=["words"])["words"]

    def run_of_words() -> str:
        words, length = passages[rng.randrange(len(passages))].as_py().split(), rng.choice([2, 3])
        start = rng.randrange(len(words) - length)
        return " ".join(words[start : start + length])

    return [run_of_words() for _ in range(SAMPLED_QUERIES)]


def read_set(name: str, args: argparse.Namespace) -> list[str]:
    if name == "sampled":
        texts = sampled_queries(args.corpus)
    else:
        texts = [line.split("\t")[1] for line in (args.queries / f"{name}.tsv").read_text().splitlines()]
    if args.operator != "or":
        texts = [text for text in texts if " " in text]
    count = min(len(texts), args.most or len(texts))
    return [texts[place * len(texts) // count] for place in range(count)]


def open_engine(engine: str, args: argparse.Namespace) -> Timer:
    positional = engine == "lucene" and args.operator == "phrase"
    home = args.work / args.corpus.stem / ("lucene-positions" if positional else engine)
    built = home.with_suffix(".built")
    build = not built.exists() or (args.rebuild and engine == "broadhead")
    home.mkdir(parents=True, exist_ok=True)
    timer = ENGINES[engine](Setup(args.corpus, home, build, args.operator, args.repeat, args.broadhead, args.work))
    built.touch()
    size = sum(file.stat().st_size for file in home.rglob("*") if file.is_file())
    print(f"{engine} keeps {size / 1e6:,.1f} MB in {home}")
    return timer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("queries", type=Path)
    parser.add_argument("--engines", default="broadhead,lucene,tantivy")
    parser.add_argument("--sets", default="short,question,verbose,passage")
    parser.add_argument("--operator", choices=["or", "and", "phrase"], default="or")
    parser.add_argument("--k", default="10,1000")
    parser.add_argument("--repeat", type=int, default=3)
    parser.add_argument("--most", type=int, help="the most queries to keep of each set")
    parser.add_argument("--broadhead", default="broadhead", help="the binary")
    parser.add_argument("--rebuild", action="store_true", help="rebuild Broadhead's table")
    parser.add_argument("--work", type=Path, default=Path.home() / ".cache/broadhead/peers")
    parser.add_argument("--json", type=Path, help="also write the figures here, for plot_peers.py")
    args = parser.parse_args()
    engines = args.engines.split(",")
    if unknown := set(engines) - set(ENGINES if args.operator == "or" else ["broadhead", "lucene"]):
        parser.error(f"cannot time --operator {args.operator} in {', '.join(sorted(unknown))}")
    timers = {engine: open_engine(engine, args) for engine in engines}
    print(f"\n| Mean µs (p50, p99) | {' | '.join(engines)} |\n|---|{'--:|' * len(engines)}")
    means: dict[str, dict[str, float]] = {}
    for name in filter(None, args.sets.split(",")):
        texts = read_set(name, args)
        for k in map(int, args.k.split(",")):
            times = {engine: timer(texts, k) for engine, timer in timers.items()}
            means[f"{name}, k={k}"] = {engine: statistics.fmean(own) for engine, own in times.items()}
            figures = ([statistics.fmean(own), *np.percentile(own, [50, 99])] for own in times.values())
            cells = " | ".join("{:,.0f} ({:,.0f}, {:,.0f})".format(*own) for own in figures)
            print(f"| {name}, k={k} | {cells} |", flush=True)
    if args.json:
        args.json.write_text(json.dumps(means))


if __name__ == "__main__":
    main()
