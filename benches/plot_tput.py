"""Plots what the `tput` benchmark wrote with --csv.

python benches/plot_tput.py docs/internals/img/tput.svg "As typed"=typed.csv "Without stop words"=content.csv
"""

import argparse
import csv
from pathlib import Path

import plotting

PLANS = ["whole lists", "tput", "simple", "optimal"]
# The column, its title, and what it is divided by.
MEASURES = [
    ("bytes", "kB sent", 1000),
    ("wide_area_ms", "modelled seconds (150 ms, 800 kbit/s)", 1000),
    ("data_centre_ms", "modelled ms (0.2 ms, 10 Gbit/s)", 1),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("runs", nargs="+", metavar="TITLE=CSV")
    arguments = parser.parse_args()
    figure, axes = plotting.panels(len(arguments.runs), len(MEASURES))
    for number, run in enumerate(arguments.runs):
        title, _, path = run.partition("=")
        rows = list(csv.DictReader(Path(path).read_text().splitlines()))
        for panel, (column, label, divisor) in zip(axes[number * len(MEASURES) :], MEASURES, strict=False):
            for plan in PLANS:
                points = [(int(row["terms"]), float(row[column]) / divisor) for row in rows if row["plan"] == plan]
                panel.plot(*zip(*points, strict=True), marker="o", markersize=3, label=plan)
            panel.set(title=title, xlabel="terms", ylabel=label, xticks=sorted({int(row["terms"]) for row in rows}))
            if column == "data_centre_ms":
                panel.set_ylim(bottom=0)
            else:
                panel.set_yscale("log")
    axes[0].legend()
    plotting.save(figure, arguments.output)


if __name__ == "__main__":
    main()
