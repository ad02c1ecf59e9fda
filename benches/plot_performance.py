#!/usr/bin/env python3
"""Draw the charts of docs/internals/performance.md and docs/internals/algorithms.md.

plot_performance.py peers OUT.svg TITLE=RUN.json...    from `peers.py --json`, a row for each
plot_performance.py recall OUT.svg TITLE=RUN.csv...    from the engine's `algorithms` benchmark, a row for each
"""

import argparse
import csv
import json
from pathlib import Path
from typing import Any

from matplotlib.ticker import LogLocator
from plotting import panels, save

ALGORITHMS = {"maxscore": "MaxScore (exact)", "sparta": "Sparta", "bmw": "Block-max WAND", "ta": "Threshold algorithm"}
ENGINES = {"broadhead": "Broadhead", "lucene": "Lucene", "infino": "Infino", "pisa": "PISA", "tantivy": "tantivy"}


def plot_peers(sources: list[str]) -> Any:
    figure, all_axes = panels(len(sources), 1)
    figure.set_size_inches(9, 3.2 * len(sources))
    for axes, (title, path) in zip(all_axes, (one.split("=") for one in sources), strict=True):
        draw_ratios(axes, title, json.loads(Path(path).read_text()))
    all_axes[0].legend(ncols=len(ENGINES), loc="upper left")
    return figure


def draw_ratios(axes: Any, title: str, cells: dict[str, dict[str, float]]) -> None:
    engines = [engine for engine in ENGINES if engine in next(iter(cells.values()))]
    width = 0.8 / len(engines)
    for index, engine in enumerate(engines):
        places = [cell + (index + 0.5) * width - 0.4 for cell in range(len(cells))]
        ratios = [times[engine] / times["broadhead"] for times in cells.values()]
        axes.bar_label(axes.bar(places, ratios, width, label=ENGINES[engine]), fmt="%.1f", fontsize=6)
    axes.set_xticks(range(len(cells)), [name.replace(", ", "\n") for name in cells])
    axes.set(title=title, yscale="log", ylim=(0.7, None), ylabel="Mean time over Broadhead's")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.grid(False)


def plot_recall(sources: list[str]) -> Any:
    runs = {title: list(csv.DictReader(Path(path).open())) for title, path in (one.split("=") for one in sources)}
    sets = list(dict.fromkeys(row["set"] for rows in runs.values() for row in rows))
    figure, all_axes = panels(len(runs), len(sets), sharey=True)
    for axes, (title, name) in zip(all_axes, ((title, name) for title in runs for name in sets), strict=True):
        for algorithm, label in ALGORITHMS.items():
            rows = [row for row in runs[title] if row["set"] == name and row["method"].split(":")[0] == algorithm]
            points = sorted((float(row["recall"]), float(row["mean_us"]) / 1000) for row in rows)
            if points:
                axes.plot([time for _, time in points], [recall for recall, _ in points], marker="o", label=label)
        axes.set(title=f"{title}, {name}", xscale="log", xlabel="Mean latency, ms", ylabel="Recall")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    all_axes[0].legend(loc="lower right")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chart", choices=["peers", "recall"])
    parser.add_argument("out", type=Path)
    parser.add_argument("sources", nargs="+")
    args = parser.parse_args()
    save({"peers": plot_peers, "recall": plot_recall}[args.chart](args.sources), args.out)


if __name__ == "__main__":
    main()
