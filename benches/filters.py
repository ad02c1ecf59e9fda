#!/usr/bin/env python3
"""A filtered top 10 beside Lucene's, with an IntField range filter and no query cache.

    filters.py CORPUS.parquet QUERIES.tsv SQL_SHAPES DATABASE/TABLE

SQL_SHAPES is the program that `cargo bench --bench sql_shapes --no-run` names, and TABLE is as it wants it. The
engines take turns, and each one's figure is its best of the rounds. Lucene gets its queries already built; Broadhead's
time runs from a prepared statement's parameter to its rows.
"""

import argparse
import functools
import re
import statistics
import subprocess
from pathlib import Path
from typing import Any

from peer_engines import Call, best_times, documents, lucene_top, start_lucene

BUCKETS = 10_000


def build(api: Any, directory: Any, corpus: Path) -> None:
    kind = api.document.FieldType()
    kind.setIndexOptions(api.index.IndexOptions.DOCS_AND_FREQS)
    words, bucket = (
        api.document.Field("words", "", kind),
        api.document.IntField("bucket", 0, api.document.Field.Store.NO),
    )
    document = api.document.Document()
    document.add(words)
    document.add(bucket)
    config = api.index.IndexWriterConfig(api.analysis.core.WhitespaceAnalyzer()).setRAMBufferSizeMB(1024)
    writer = api.index.IndexWriter(directory, config)
    for row, text in enumerate(documents(corpus)):
        words.setStringValue(text)
        bucket.setIntValue(row * 7919 % BUCKETS)
        writer.addDocument(document)
    writer.forceMerge(1)
    writer.close()


def filtered(api: Any, searcher: Any, buckets: int, text: str) -> Call:
    occur, words, both = (
        api.search.BooleanClause.Occur,
        api.search.BooleanQuery.Builder(),
        api.search.BooleanQuery.Builder(),
    )
    for word in text.split():
        words.add(api.search.TermQuery(api.index.Term("words", word)), occur.SHOULD)
    both.add(words.build(), occur.MUST)
    both.add(api.document.IntField.newRangeQuery("bucket", 0, buckets - 1), occur.FILTER)
    return lucene_top(api, searcher, both.build(), 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("corpus", "queries", "sql_shapes", "table"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--index", type=Path, default=Path.home() / ".cache/broadhead/lucene-buckets")
    args = parser.parse_args()
    api, directory = start_lucene(args.index)
    if not api.index.DirectoryReader.indexExists(directory):
        build(api, directory, args.corpus)
    searcher = api.search.IndexSearcher(api.index.DirectoryReader.open(directory))
    searcher.setQueryCache(None)
    texts = [line.split("\t")[1] for line in args.queries.read_text().splitlines()]
    times: dict[int, list[tuple[float, float]]] = {}
    for _ in range(args.rounds):
        table = subprocess.check_output([args.sql_shapes, args.table, args.queries, "filters"], text=True)
        for buckets, own in re.findall(r"`bucket < (\d+)` \| (\d+)", table):
            theirs_each = best_times(functools.partial(filtered, api, searcher, int(buckets)), texts, 3)
            times.setdefault(int(buckets), []).append((float(own), statistics.mean(theirs_each)))
    print("| Keeps | Broadhead, µs | Lucene, µs | Share of Lucene's |\n|--:|--:|--:|--:|")
    for kept, rounds in times.items():
        ours, theirs = (min(column) for column in zip(*rounds, strict=True))
        print(f"| {100 * kept / BUCKETS:g}% | {ours:.0f} | {theirs:.0f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    main()
