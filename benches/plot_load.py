"""Draws the rows of the `load` benchmark: deadlines met, and recall, against the arrival rate."""

import argparse
import csv
from pathlib import Path

from plotting import panels, save

MARKERS = "sv^o"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path, help="what `load --csv` wrote")
    parser.add_argument("image", type=Path)
    arguments = parser.parse_args()
    rows = list(csv.DictReader(arguments.csv.read_text().splitlines()))
    exact_rate = float(rows[-1]["rate"]) / float(rows[-1]["load"])

    figure, axes = panels(1, 2, sharey=True)
    for axis, column, title in zip(axes, ("met", "recall"), ("Share of deadlines met", "Recall"), strict=True):
        for policy, marker in zip(dict.fromkeys(row["policy"] for row in rows), MARKERS, strict=False):
            points = [(float(row["rate"]), float(row[column])) for row in rows if row["policy"] == policy]
            axis.plot(*zip(*points, strict=True), marker=marker, markersize=4, label=policy.title())
        axis.axvline(exact_rate, color="grey", linestyle=":", label="Exact search's limit")
        axis.set(title=title, xlabel="Queries arriving a second", xlim=(0, None), ylim=(-0.02, 1.04))
    axes[1].legend(loc="lower right")
    save(figure, arguments.image)


if __name__ == "__main__":
    main()
