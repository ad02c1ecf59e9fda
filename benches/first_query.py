#!/usr/bin/env python3
"""Time a whole `broadhead search` process, from its start to its exit, with the table's files in the page cache.

    first_query.py TABLE... --queries QUERY_DIR

A query's time is its median of --repeat runs, after one that warms the files.
"""

import argparse
import statistics
import subprocess
import time
from pathlib import Path

from peers import read_sets


def milliseconds(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return (time.perf_counter() - start) * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="+")
    parser.add_argument("--queries", type=Path, required=True)
    parser.add_argument("--sets", default="short:20,question:20,verbose:20,passage:10")
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--broadhead", default="broadhead", help="the binary")
    parser.set_defaults(operator="or")
    args = parser.parse_args()

    def figures(table: str, texts: list[str]) -> str:
        runs = (
            [milliseconds([args.broadhead, "search", table, text]) for _ in range(args.repeat + 1)] for text in texts
        )
        times = [statistics.median(own[1:]) for own in runs]
        return f"{statistics.median(times):.0f} ({max(times):.0f})"

    print(f"| Median ms (slowest) | {' | '.join(args.tables)} |\n|---|{'--:|' * len(args.tables)}")
    for name, texts in read_sets(args).items():
        print(f"| {name} | {' | '.join(figures(table, texts) for table in args.tables)} |", flush=True)


if __name__ == "__main__":
    main()
