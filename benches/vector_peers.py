#!/usr/bin/env python3
"""Time the search for vectors beside LanceDB and faiss, with the whole process on one core.

    taskset -c 0 vector_peers.py VECTOR_DIR --work DIR [--steps index tune search] [--engine-bench BINARY]

index   Each engine builds its index on vectors that it has already stored. The indexes are kept under --work.
tune    Finds each peer's fastest settings that reach a recall@10 of 0.95 on the queries. Broadhead keeps its defaults.
search  The engines take turns, one query at a time from Python, for --rounds rounds. A query's time is its best.
        Then --engine-bench, which is the engine's benchmark `vectors`, times Broadhead's table without SQL or Python.

VECTOR_DIR is what embed.py wrote. A row that is as near as the true tenth counts towards the recall.
"""

import argparse
import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from embed import Vectors
from vector_engines import ENGINES, K, Search, Settings

RECALL = 0.95
# Broadhead's filters, as the rows in 10,000 that they keep.
FILTERS = [1000, 10]
SCANNED_QUERIES = 20


class Judge:
    """Knows each query's tenth best cosine among the rows that a filter keeps."""

    def __init__(self, vectors: Vectors, queries: Vectors, kept: int = 10_000) -> None:
        self.vectors, self.queries = vectors, queries
        rows = vectors[np.arange(len(vectors)) * 7919 % 10_000 < kept]
        some = np.array_split(queries, len(queries) // 50 + 1)
        self.tenth = np.concatenate([np.partition(part @ rows.T, -K)[:, -K] for part in some])

    def recall(self, search: Search, count: int | None = None) -> float:
        cosines = (self.vectors[np.asarray(search(query)["id"])] @ query for query in self.queries[:count])
        return float(
            np.mean([np.sum(own >= tenth - 1e-6) / K for own, tenth in zip(cosines, self.tenth, strict=False)])
        )


def index(name: str, vectors: Vectors, home: Path) -> None:
    shutil.rmtree(home, ignore_errors=True)
    home.mkdir(parents=True)
    build = ENGINES[name].load(vectors, home)
    start, start_cpu = time.perf_counter(), time.process_time()
    build()
    seconds, cpu = time.perf_counter() - start, time.process_time() - start_cpu
    print(f"{name} built its index in {seconds:.1f} s, and {cpu:.1f} s of CPU time", flush=True)


def tune(name: str, judge: Judge, home: Path) -> None:
    engine, chosen = ENGINES[name], []
    for sweep in engine.sweeps:
        low, high = 0, len(sweep) - 1
        while low < high:
            middle = (low + high) // 2
            is_enough = judge.recall(engine.open(home, sweep[middle])) >= RECALL
            low, high = (low, middle) if is_enough else (middle + 1, high)
        chosen.append(sweep[low])
    home.with_suffix(".json").write_text(json.dumps(chosen))


def search(args: argparse.Namespace, judge: Judge) -> None:
    runs: list[tuple[str, Settings]] = []
    for name in args.engines:
        runs += [(name, settings) for settings in json.loads((args.work / f"{name}.json").read_text())]
        runs += [(name, {"kept": kept}) for kept in FILTERS if name == "broadhead"]
    counts = [SCANNED_QUERIES if name == "faiss-flat" else len(judge.queries) for name, _ in runs]
    best = [np.full(count, np.inf) for count in counts]
    for _ in range(args.rounds):
        for (name, settings), times in zip(runs, best, strict=True):
            one = ENGINES[name].open(args.work / name, settings)
            for at, query in enumerate(judge.queries[: len(times)]):
                start = time.perf_counter_ns()
                one(query)
                times[at] = min(times[at], (time.perf_counter_ns() - start) / 1000)
    print("\n| Index | Settings | Recall@10 | Microseconds |\n|---|---|--:|--:|")
    for (name, settings), times in zip(runs, best, strict=True):
        own = Judge(judge.vectors, judge.queries, settings["kept"]) if "kept" in settings else judge
        recall = own.recall(ENGINES[name].open(args.work / name, settings), len(times))
        shown = ", ".join(f"{setting}={value}" for setting, value in settings.items())
        print(f"| {name} | {shown} | {recall:.3f} | {times.mean():,.0f} |", flush=True)
    if args.engine_bench:
        files = [args.vectors / "vectors.npy", args.vectors / "queries.npy", args.work / "broadhead/docs"]
        print(flush=True)
        subprocess.run([args.engine_bench, *files], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("vectors", type=Path)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--steps", nargs="+", choices=["index", "tune", "search"], default=["index", "tune", "search"])
    parser.add_argument("--engines", nargs="+", choices=list(ENGINES), default=list(ENGINES))
    parser.add_argument("--engine-bench", type=Path, metavar="BINARY")
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if len(os.sched_getaffinity(0)) > 1:
        parser.error("run it on one core, as under taskset -c 0")
    vectors = np.load(args.vectors / "vectors.npy", mmap_mode="r")
    for name in args.engines if "index" in args.steps else []:
        index(name, vectors, args.work / name)
    if args.steps != ["index"]:
        judge = Judge(vectors, np.load(args.vectors / "queries.npy"))
        for name in args.engines if "tune" in args.steps else []:
            tune(name, judge, args.work / name)
        if "search" in args.steps:
            search(args, judge)


if __name__ == "__main__":
    main()
