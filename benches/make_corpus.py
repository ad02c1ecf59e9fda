#!/usr/bin/env python3
"""Build the benchmark corpus: about 1.28 million real English passages from Debian packages.

    make_corpus.py OUT.parquet [--scale N] [--join N] [--cache DIR]

Columns: id, source (the package, a natural topic label), text (as written) and words
(lower-case letters and digits, one space between words, so that every engine can index
the same tokens). --scale N appends N-1 synthetic passages for each real one, drawn from
the words of that passage and its neighbours, which keeps term frequencies and topics.
--join N makes long documents, each of N passages in a row.
Needs apt-get (after `apt-get update`), dpkg-deb, numpy and pyarrow.
"""

import argparse
import gzip
import html
import json
import re
import struct
import subprocess
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

MIN_WORDS = 8
MAX_WORD_LENGTH = 39  # tantivy's default analyzer drops longer words
WORD = re.compile(r"[a-z0-9]+")
TAG = re.compile(r"<[^>]*>")
BLOCK = re.compile(r"</?(?:p|div|li|dd|dt|td|th|tr|h[1-6]|blockquote|section|ul|ol|table)\b[^>]*>", re.I)
NOT_PROSE = re.compile(r"<(script|style|pre|nav|head)\b.*?</\1>", re.S | re.I)
LISTINGS = re.compile(r"/(src|_modules|src-html|class-use|index-files)/|genindex")
BASE64 = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

Extractor = Callable[[Path], Iterator[str]]


def files(root: Path, pattern: str) -> list[Path]:
    return [p for p in sorted(root.rglob("*")) if re.search(pattern, str(p)) and p.is_file() and not p.is_symlink()]


def read(path: Path) -> str:
    raw = path.read_bytes()
    return (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode("utf8", "replace")


def html_pages(root: Path) -> Iterator[str]:
    for path in files(root, r"\.html$"):
        if not LISTINGS.search(str(path.relative_to(root))):
            for block in BLOCK.split(NOT_PROSE.sub(" ", read(path))):
                if block.count(" ") >= 4:
                    yield html.unescape(TAG.sub("", block))


def split_files(pattern: str, separator: str = r"\n\s*\n") -> Extractor:
    return lambda root: (part for path in files(root, pattern) for part in re.split(separator, read(path)))


def dictionary(root: Path) -> Iterator[str]:
    def number(digits: str) -> int:
        return sum(BASE64.index(c) << 6 * i for i, c in enumerate(reversed(digits)))

    body = gzip.decompress(files(root, r"\.dict\.dz$")[0].read_bytes())
    rows = (line.split("\t") for line in read(files(root, r"\.index$")[0]).splitlines())
    for start, size in sorted({(number(r[1]), number(r[2])) for r in rows if not r[0].startswith("00")}):
        entry = body[start : start + size].decode("utf8", "replace")
        yield re.sub(r"\[(1913 Webster|PJC|WordNet|Webster 1913)[^\]]*\]", "", entry)


def sword_module(root: Path) -> Iterator[str]:
    for path in files(root, r"\.[bc]zz$"):
        body = path.read_bytes()
        for start, size, _ in struct.iter_unpack("<III", Path(str(path)[:-1] + "s").read_bytes()):
            if size:
                text = zlib.decompressobj().decompress(body[start : start + size]).decode("utf8", "replace")
                for part in re.split(r"<(?:div|p|lb|milestone|chapter|title|item|lg)\b[^>]*>", text):
                    yield html.unescape(TAG.sub("", part))


def api_descriptions(root: Path) -> Iterator[str]:
    for path in files(root, r"service-2\.json(\.gz)?$"):
        for match in re.finditer(r'"documentation": ?("[^"\\]*(?:\\.[^"\\]*)*")', read(path)):
            yield html.unescape(TAG.sub(" ", json.loads(match[1])))


SOURCES: dict[str, Extractor] = {
    **dict.fromkeys("dict-gcide dict-wn dict-foldoc dict-jargon dict-devil".split(), dictionary),
    **dict.fromkeys("sword-comm-mhcc sword-comm-tdavid sword-text-web sword-text-kjv".split(), sword_module),
    "fortunes": split_files(r"games/fortunes/[^./]+$", r"\n%\n"),
    "linux-doc-6.1": split_files(r"_sources/(?!translations).*\.txt$"),
    "perl-doc": split_files(r"\.pod$"),
    "python3-botocore": api_descriptions,
    **dict.fromkeys(
        """anarchism python3.11-doc postgresql-doc-15 libreoffice-help-en-us gap-doc python-django-doc
        libboost1.81-doc racket-doc erlang-doc openjdk-17-doc python-scipy-doc python-pandas-doc ghc-doc
        sagemath-doc rust-doc qtbase5-doc-html cppreference-doc-en-html octave-doc git-doc""".split(),
        html_pages,
    ),
}


def passages(package: str, cache: Path) -> Iterator[str]:
    if not any(cache.glob(f"{package}_*.deb")):
        subprocess.run(["apt-get", "-qq", "download", package], cwd=cache, check=True)
    with tempfile.TemporaryDirectory() as root:
        subprocess.run(["dpkg-deb", "-x", next(cache.glob(f"{package}_*.deb")), root], check=True)
        yield from SOURCES[package](Path(root))


def real_passages(cache: Path) -> pa.Table:
    seen: set[str] = set()
    columns: dict[str, list[str]] = {"source": [], "text": [], "words": []}
    for package in SOURCES:
        for passage in passages(package, cache):
            tokens = [w for w in WORD.findall(passage.lower()) if len(w) <= MAX_WORD_LENGTH]
            words = " ".join(tokens)
            if len(tokens) >= MIN_WORDS and words not in seen:
                seen.add(words)
                columns["source"].append(package)
                columns["text"].append(" ".join(passage.split()))
                columns["words"].append(words)
        print(f"{package}: {len(seen):,} passages so far", flush=True)
    return pa.table({"id": np.arange(len(seen)), **columns})


def synthetic_copy(real: pa.Table, copy: int) -> pa.Table:
    lists = pc.split_pattern(real["words"].combine_chunks(), " ")
    offsets = lists.offsets.to_numpy()
    owner = np.repeat(np.arange(len(real)), np.diff(offsets))
    low, high = offsets[np.maximum(owner - 2, 0)], offsets[np.minimum(owner + 3, len(real))]
    drawn = lists.values.take(np.random.default_rng(copy).integers(low, high))
    words = pc.binary_join(pa.ListArray.from_arrays(lists.offsets, drawn), " ")
    ids = np.arange(len(real)) + copy * len(real)
    return pa.table({"id": ids, "source": real["source"], "text": words, "words": words})


def joined(passages: pa.Table, count: int, copy: int) -> pa.Table:
    """Long documents: each run of `count` passages as one row. A shorter run at the end is left out."""
    rows = len(passages) // count
    runs = pa.array(np.arange(rows + 1, dtype=np.int32) * count)
    texts = {
        name: pc.binary_join(pa.ListArray.from_arrays(runs, passages[name].combine_chunks()), " ")
        for name in ("text", "words")
    }
    return pa.table({"id": np.arange(rows) + copy * rows, "source": passages["source"].take(runs[:-1]), **texts})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--scale", type=int, default=1)
    parser.add_argument("--join", type=int, default=1, help="passages in each row")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache/broadhead/corpus")
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    cached = args.cache / "real.parquet"
    if not cached.exists():
        pq.write_table(real_passages(args.cache), cached, compression="zstd")
    real = pq.read_table(cached)
    with pq.ParquetWriter(args.out, real.schema, compression="zstd") as writer:
        for copy in range(args.scale):
            passages = synthetic_copy(real, copy) if copy else real
            rows = joined(passages, args.join, copy) if args.join > 1 else passages
            writer.write_table(rows, row_group_size=100_000 // args.join)


if __name__ == "__main__":
    main()
