"""Plots recall against cost, and prints the tables of docs/internals/shard-selection.md.

plot_shards.py METHODS.csv OUT.svg

METHODS.csv is what `cargo bench -p broadhead-engine --bench shards -- --methods ...` prints.
"""

import argparse
import csv
from pathlib import Path
from typing import Any

from plotting import panels, save

Row = dict[str, str]
COSTS = {"c_res": "C_RES, rows", "c_time": "C_TIME, rows", "micros": "wall time, µs"}


def grouped(rows: list[Row], column: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column], []).append(row)
    return groups


def draw(axis: Any, rows: list[Row], cost: str) -> None:
    """A line for each method's fixed depths, and a star for its own rule."""
    for method, points in grouped(rows, "method").items():
        fixed = [(float(row[cost]), float(row["recall"])) for row in points if row["depth"] != "own"]
        own = [(float(row[cost]), float(row["recall"])) for row in points if row["depth"] == "own"]
        if not fixed:
            axis.plot(*zip(*own, strict=True), "ks", label=method)
            continue
        (line,) = axis.plot(*zip(*fixed, strict=True), marker="o", markersize=3, label=method)
        axis.plot(*zip(*own, strict=True), "*", markersize=9, color=line.get_color())
    axis.set(xlabel=COSTS[cost], ylim=(0, 1.03), xlim=(0, None))
    axis.locator_params(axis="x", nbins=5)


def print_table(name: str, rows: list[Row]) -> None:
    print(f"\n| {name} | Recall@10 with 1, 3, 6, 12 | 6: C_RES | C_TIME | µs ", end="")
    print("| Own rule: shards | Recall@10 | C_RES | C_TIME | µs |\n|---|---|" + "--:|" * 8)
    for method, points in grouped(rows, "method").items():
        by_depth = {row["depth"]: row for row in points}
        own, six = by_depth.pop("own"), by_depth.get("6")
        cells = [method, " ".join(f"{float(row['recall']):.2f}" for row in by_depth.values())]
        cells += [f"{int(six[cost]):,}" if six else "" for cost in COSTS]
        cells += [f"{float(own['shards']):.1f}", f"{float(own['recall']):.2f}"]
        print("|", " | ".join(cells + [f"{int(own[cost]):,}" for cost in COSTS]), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", type=Path)
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    sets = grouped(list(csv.DictReader(args.methods.read_text().splitlines())), "set")
    figure, axes = panels(len(sets), len(COSTS), sharey=True)
    for place, (name, rows) in enumerate(sets.items()):
        for axis, cost in zip(axes[place * len(COSTS) :], COSTS, strict=False):
            draw(axis, rows, cost)
        axes[place * len(COSTS)].set_ylabel(f"recall@10, {name} queries")
        print_table(name, rows)
    axes[0].legend(loc="lower right")
    save(figure, args.out)


if __name__ == "__main__":
    main()
