#!/usr/bin/env python3
"""Time exact BM25 top-k in Broadhead and its peers: same tokens, k1=1.2, b=0.75, one thread.

    peers.py CORPUS.parquet QUERY_DIR --engines broadhead,lucene,tantivy,pisa,infino

Each engine indexes the corpus's `words` column once (kept under --work). In each of --rounds rounds, the engines take
turns on every cell, so that a drift in the machine's speed hits them alike. A turn is as many passes over the queries
as fill two seconds, and at least --repeat. A query's time is its best in any pass.
QUERY_DIR holds SET.tsv for each of --sets; the set `sampled` is 300 runs of two or three words drawn from the corpus.
SET:N keeps N evenly spaced queries, for every engine alike: tantivy needs minutes for the long ones.
"""

import argparse
import itertools
import json
import math
import random
import statistics
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow.parquet as pq
from peer_engines import ENGINES, Setup

SAMPLED_QUERIES = 300

Opened = TypeVar("Opened")


def sampled_queries(corpus: Path) -> list[str]:
    rng, passages = random.Random(1), pq.read_table(corpus, columns=["words"])["words"]

    def run_of_words() -> str:
        words, length = passages[rng.randrange(len(passages))].as_py().split(), rng.choice([2, 3])
        start = rng.randrange(len(words) - length)
        return " ".join(words[start : start + length])

    return [run_of_words() for _ in range(SAMPLED_QUERIES)]


def read_sets(args: argparse.Namespace) -> dict[str, list[str]]:
    wanted = (one.partition(":") for one in args.sets.split(",") if one)
    return {name: read_set(name, int(most or 0), args) for name, _, most in wanted}


def read_set(name: str, most: int, args: argparse.Namespace) -> list[str]:
    if name == "sampled":
        texts = sampled_queries(args.corpus)
    else:
        texts = [line.split("\t")[1] for line in (args.queries / f"{name}.tsv").read_text().splitlines()]
    if args.operator != "or":
        texts = [text for text in texts if " " in text]
    count = min(len(texts), most or len(texts))
    return [texts[place * len(texts) // count] for place in range(count)]


def open_engine(name: str, start: Callable[[Setup], Opened], args: argparse.Namespace) -> Opened:
    """Starts an engine on its folder, where it builds its index the first time."""
    home = args.work / args.corpus.stem / name
    built = home.with_suffix(".built")
    build = not built.exists() or (args.rebuild and name == "broadhead")
    home.mkdir(parents=True, exist_ok=True)
    opened = start(Setup(args.corpus, home, build, args.operator, args.repeat, args.broadhead, args.work))
    built.touch()
    size = sum(file.stat().st_size for file in home.rglob("*") if file.is_file())
    print(f"{name} keeps {size / 1e6:,.1f} MB in {home}")
    return opened


def add_common_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("corpus", type=Path)
    parser.add_argument("queries", type=Path)
    parser.add_argument("--sets", default="short,question,verbose,passage")
    parser.add_argument("--repeat", type=int, default=1)
    parser.add_argument("--broadhead", default="broadhead", help="the binary")
    parser.add_argument("--work", type=Path, default=Path.home() / ".cache/broadhead/peers")


def print_table(cells: dict[str, dict[str, list[float]]], engines: list[str]) -> None:
    print(f"\n| Mean µs (p50, p99) | {' | '.join(engines)} |\n|---|{'--:|' * len(engines)}")
    for cell, times in cells.items():
        figures = ([statistics.fmean(own), *np.percentile(own, [50, 99])] for own in times.values())
        row = " | ".join("{:,.0f} ({:,.0f}, {:,.0f})".format(*own) for own in figures)
        print(f"| {cell} | {row} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_common_arguments(parser)
    parser.add_argument("--engines", default="broadhead,lucene,tantivy")
    parser.add_argument("--operator", choices=["or", "and", "phrase"], default="or")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--k", default="10,1000")
    parser.add_argument("--rebuild", action="store_true", help="rebuild Broadhead's table")
    parser.add_argument("--json", type=Path, help="also write the figures here, for plot_performance.py")
    args = parser.parse_args()
    engines = args.engines.split(",")
    if unknown := set(engines) - set(ENGINES if args.operator == "or" else ["broadhead", "lucene"]):
        parser.error(f"cannot time --operator {args.operator} in {', '.join(sorted(unknown))}")
    folders = {"lucene": "lucene-positions"} if args.operator == "phrase" else {}
    timers = {engine: open_engine(folders.get(engine, engine), ENGINES[engine], args) for engine in engines}
    cells = {f"{name}, k={k}": (texts, int(k)) for name, texts in read_sets(args).items() for k in args.k.split(",")}
    best = {cell: {engine: [math.inf] * len(texts) for engine in engines} for cell, (texts, _) in cells.items()}
    for number, cell, engine in itertools.product(range(1, args.rounds + 1), cells, engines):
        times = timers[engine](*cells[cell])
        best[cell][engine] = list(map(min, best[cell][engine], times))
        print(f"round {number}, {cell}: {engine} {statistics.fmean(times):,.0f} µs", file=sys.stderr)
    print_table(best, engines)
    if args.json:
        means = {cell: {engine: statistics.fmean(own) for engine, own in times.items()} for cell, times in best.items()}
        args.json.write_text(json.dumps(means))


if __name__ == "__main__":
    main()
