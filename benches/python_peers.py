#!/usr/bin/env python3
"""Time Broadhead's wheel and its peers from Python, in one process.

    python_peers.py CORPUS.parquet QUERY_DIR [--steps index search overhead]

index     Each engine indexes the corpus, which is already in a pandas DataFrame. The indexes are kept under --work.
search    The engines take turns on each set, one query at a time and as a batch, for --rounds rounds after one to warm
          up. A query's time, and a batch's, is its best of the rounds.
overhead  What `search(query, k).to_arrow()` adds to the engine's own time, as `broadhead run` reports that.

QUERY_DIR holds SET.tsv for each of --sets. SET:N keeps N evenly spaced queries, for every engine alike.
"""

import argparse
import functools
import math
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet as pq
from peers import read_sets
from python_engines import ENGINES, Searcher

OVERHEAD_PASSES = 3


def microseconds(call: Callable[[], object]) -> float:
    start = time.perf_counter_ns()
    call()
    return (time.perf_counter_ns() - start) / 1000


def print_header(title: str, columns: list[str]) -> None:
    print(f"\n| {title} | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")


def print_row(name: str, figures: dict[str, float], digits: int = 0) -> None:
    best_peer = min((figure for engine, figure in figures.items() if engine != "broadhead"), default=math.nan)
    cells = " | ".join(f"{figure:,.{digits}f}" for figure in figures.values())
    print(f"| {name} | {cells} | {figures['broadhead'] / best_peer:.2f} |", flush=True)


def index(args: argparse.Namespace) -> None:
    frame = pq.read_table(args.corpus, columns=["id", "words"]).to_pandas()
    seconds = {}
    for name in args.engines:
        # A first, small index pays for imports and compilation.
        with tempfile.TemporaryDirectory() as folder:
            ENGINES[name].index(frame[:1000], Path(folder))
        shutil.rmtree(args.work / name, ignore_errors=True)
        (args.work / name).mkdir(parents=True)
        seconds[name] = microseconds(functools.partial(ENGINES[name].index, frame, args.work / name)) / 1e6
        print(f"{name} took {seconds[name]:.1f} s", file=sys.stderr)
    print_header("Seconds", [*args.engines, "Share of the best peer's"])
    print_row(f"Indexing {len(frame):,} rows", seconds, 1)


def search(args: argparse.Namespace) -> None:
    searchers = {name: ENGINES[name].open(args.work / name, args.k) for name in args.engines}
    print_header("Mean µs a query", [*args.engines, "Share of the best peer's"])
    for name, texts in read_sets(args).items():
        print(f"{name}: share of Broadhead's rows found: {agreement(searchers, texts)}", file=sys.stderr)
        alone = {engine: [math.inf] * len(texts) for engine in searchers}
        batch = dict.fromkeys(searchers, math.inf)
        for _ in range(args.rounds):
            for engine, searcher in searchers.items():
                times = [microseconds(functools.partial(searcher.one, text)) for text in texts]
                alone[engine] = list(map(min, alone[engine], times))
                batch[engine] = min(batch[engine], microseconds(functools.partial(searcher.many, texts)) / len(texts))
        print_row(f"{name}, one at a time", {engine: statistics.fmean(own) for engine, own in alone.items()})
        # Threads that contend for the interpreter can be slower than a loop, which a user would then write.
        loops = {engine: math.inf if engine == "broadhead" else statistics.fmean(alone[engine]) for engine in searchers}
        print_row(f"{name}, a batch", {engine: min(batch[engine], loops[engine]) for engine in searchers})


def agreement(searchers: dict[str, Searcher], texts: list[str]) -> dict[str, float]:
    """This pass also warms the engines up."""
    found = {name: {(text, id) for text in texts for id in one.ids(text)} for name, one in searchers.items()}
    return {name: round(len(own & found["broadhead"]) / len(found["broadhead"]), 3) for name, own in found.items()}


def engine_times(table: Path, texts: list[str], k: int) -> list[float]:
    with tempfile.NamedTemporaryFile("r") as timings:
        options = ["--k", str(k), "--threads", "1", "--repeat", str(OVERHEAD_PASSES), "--timings", timings.name]
        command = [sys.executable, "-m", "broadhead", "run", str(table), "--queries", "-", *options]
        lines = "".join(f"{number}\t{text}\n" for number, text in enumerate(texts))
        subprocess.run(command, input=lines, text=True, check=True, capture_output=True)
        return [float(line.split("\t")[1]) for line in timings]


def overhead(args: argparse.Namespace) -> None:
    import broadhead

    home = args.work / "broadhead"
    docs = broadhead.connect(home).table("docs")

    def call(text: str, columns: list[str] | None) -> object:
        return docs.search(text, args.k, columns=columns, threads=1).to_arrow()

    def python_times(texts: list[str], columns: list[str] | None) -> list[float]:
        passes = (
            [microseconds(functools.partial(call, text, columns)) for text in texts] for _ in range(OVERHEAD_PASSES)
        )
        return list(map(min, *passes))

    print_header("Mean µs a query", ["Engine", "Python adds, with the key", "With whole rows"])
    for name, texts in read_sets(args).items():
        rounds = [
            (engine_times(home / "docs", texts, args.k), python_times(texts, ["id"]), python_times(texts, None))
            for _ in range(args.rounds)
        ]
        engine, key, rows = (statistics.fmean(map(min, zip(*way, strict=True))) for way in zip(*rounds, strict=True))
        print(f"| {name} | {engine:,.0f} | {key - engine:,.0f} | {rows - engine:,.0f} |", flush=True)


def main() -> None:
    steps = {"index": index, "search": search, "overhead": overhead}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("queries", type=Path)
    parser.add_argument("--steps", nargs="+", choices=steps, default=list(steps))
    parser.add_argument("--peers", nargs="*", choices=list(ENGINES)[1:], default=list(ENGINES)[1:])
    parser.add_argument("--sets", default="short,question,verbose,passage")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--k", type=int, default=10)
    parser.add_argument("--work", type=Path, default=Path.home() / ".cache/broadhead/python-peers")
    parser.set_defaults(operator="or")
    args = parser.parse_args()
    args.engines = ["broadhead", *args.peers]
    for step in args.steps:
        steps[step](args)


if __name__ == "__main__":
    main()
