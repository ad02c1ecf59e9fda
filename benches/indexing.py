#!/usr/bin/env python3
"""Time the building of a table in Broadhead and in tantivy, and measure its size and the memory that it took.

    indexing.py CORPUS.parquet [--tenfold CORPUS10.parquet] [--broadhead BINARY] [--memory MEGABYTES]

Both engines get two cores and the same memory budget. Both index `text` with positions: tantivy in lower case and
without stemming, and Broadhead with its default analyzer, which stems. They index `id` as a key, and store `id`,
`source` and `text`. Each stops when its commit is on disk and its own merges are over. Broadhead reads compressed
Parquet; tantivy is spared that, and reads lines made beforehand. Anonymous memory is sampled from /proc, so this
needs Linux, and pyarrow.
"""

import argparse
import os
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pyarrow.parquet as pq

COLUMNS = ["id", "source", "text"]
SAMPLE_SECONDS = 0.01
MEGABYTE = 2**20


@dataclass
class Build:
    seconds: float
    size_megabytes: float
    peak_megabytes: float


def prepare_parquet(corpus: Path, work: Path) -> Path:
    """The corpus without its second copy of the text."""
    out = work / f"{corpus.stem}-columns.parquet"
    if not out.exists():
        source, draft = pq.ParquetFile(corpus), out.with_suffix(".draft")
        schema = source.read_row_groups([], columns=COLUMNS).schema
        with pq.ParquetWriter(draft, schema, compression="zstd") as writer:
            for batch in source.iter_batches(100_000, columns=COLUMNS):
                writer.write_batch(batch)
        draft.rename(out)
    return out


def prepare_lines(corpus: Path, work: Path) -> Path:
    out = work / f"{corpus.stem}.tsv"
    if not out.exists():
        draft = out.with_suffix(".draft")
        with draft.open("w", encoding="utf8") as lines:
            for batch in pq.ParquetFile(corpus).iter_batches(columns=COLUMNS):
                rows = zip(*(batch[name].to_pylist() for name in COLUMNS), strict=True)
                lines.writelines(f"{key}\t{source}\t{text}\n" for key, source, text in rows)
        draft.rename(out)
    return out


def build_peer(work: Path) -> Path:
    target = work / "tantivy-target"
    command = ["cargo", "build", "--release", "--quiet", "--target-dir", str(target.resolve())]
    subprocess.run(command, cwd=Path(__file__).parent / "tantivy_peer", check=True)
    return target / "release/tantivy_peer"


def anonymous_bytes(pid: int) -> int:
    found = re.search(r"RssAnon:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
    return int(found[1]) * 1024 if found else 0


def measure(command: list[str], folder: Path, lines: Path) -> Build:
    """Run a command that fills `folder`, with `lines` as its standard input."""
    folder.mkdir()
    os.sync()
    peak, start = 0, time.monotonic()
    with lines.open("rb") as stdin, subprocess.Popen(command, stdin=stdin) as process:
        while process.poll() is None:
            peak = max(peak, anonymous_bytes(process.pid))
            time.sleep(SAMPLE_SECONDS)
    seconds = time.monotonic() - start
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    shutil.rmtree(folder)
    return Build(seconds, size / MEGABYTE, peak / MEGABYTE)


def broadhead(args: argparse.Namespace, corpus: Path, folder: Path, *flags: str) -> Build:
    options = ["--text", "text", "--key", "id", "--memory", f"{args.memory}MB", *flags]
    command = [args.broadhead, "index", str(folder), str(prepare_parquet(corpus, args.work)), *options]
    return measure(command, folder, Path(os.devnull))


def tantivy(args: argparse.Namespace, folder: Path) -> Build:
    command = [str(args.peer or build_peer(args.work)), str(folder), str(args.memory)]
    return measure(command, folder, prepare_lines(args.corpus, args.work))


def print_row(name: str, build: Build, against: Build) -> None:
    time_ratio, size_ratio = build.seconds / against.seconds, build.size_megabytes / against.size_megabytes
    figures = f"{build.seconds:,.1f} | {time_ratio:.2f} | {build.size_megabytes:,.0f} | {size_ratio:.2f}"
    print(f"| {name} | {figures} | {build.peak_megabytes:,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--tenfold", type=Path, help="also build this corpus, in Broadhead alone")
    parser.add_argument("--broadhead", default="broadhead", help="the binary")
    parser.add_argument("--peer", type=Path, help="the binary of tantivy_peer, if it is built already")
    parser.add_argument("--memory", type=int, default=1024, help="the budget of both engines, in megabytes")
    parser.add_argument("--work", type=Path, default=Path.home() / ".cache/broadhead/indexing")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(f"| Memory budget {args.memory} MB | Seconds | Ratio | Size, MB | Ratio | Peak anonymous MB |")
    print("|---|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory(dir=args.work) as scratch:
        folder = Path(scratch) / "table"
        peer = tantivy(args, folder)
        print_row("tantivy", peer, peer)
        ours = broadhead(args, args.corpus, folder)
        print_row("Broadhead", ours, peer)
        print_row("Broadhead without score order", broadhead(args, args.corpus, folder, "--score-order=false"), peer)
        if args.tenfold:
            print_row("Broadhead, tenfold (ratios to its own)", broadhead(args, args.tenfold, folder), ours)


if __name__ == "__main__":
    main()
