#!/usr/bin/env python3
"""Time `ALTER TABLE ... ADD COLUMN` on a large table and on one of ten rows, in turns.

    alter.py TABLE [--broadhead BINARY] [--rounds N]

Each time is that of a whole process, which opens the table and commits. The large table is a copy made of hard links,
so TABLE stays as it is.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path


def milliseconds(binary: Path, database: Path, sql: str) -> float:
    start = time.perf_counter()
    subprocess.run([binary, "sql", database, "-c", sql], check=True, capture_output=True)
    return (time.perf_counter() - start) * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--broadhead", type=Path, default=Path("target/release/broadhead"))
    parser.add_argument("--rounds", type=int, default=50)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.table.parent) as folder:
        database = Path(folder)
        # No file of a table is ever changed in place. The copy needs a lock of its own.
        shutil.copytree(
            arguments.table, database / "large", copy_function=os.link, ignore=shutil.ignore_patterns("*.lock")
        )
        milliseconds(arguments.broadhead, database, "CREATE TABLE small AS SELECT * FROM large LIMIT 10")
        times: dict[str, list[float]] = {"small": [], "large": []}
        for number in range(arguments.rounds):
            for name, taken in times.items():
                taken.append(
                    milliseconds(arguments.broadhead, database, f"ALTER TABLE {name} ADD COLUMN c{number} INT")
                )
    small, large = (statistics.median(taken) for taken in times.values())
    print(f"median: {small:.1f} ms on ten rows, {large:.1f} ms on {arguments.table.name}, ratio {large / small:.2f}")


if __name__ == "__main__":
    main()
