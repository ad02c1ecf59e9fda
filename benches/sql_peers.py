#!/usr/bin/env python3
"""Time a whole top-10 query, from its text to its keys and scores, in Broadhead, DuckDB's fts, Lance and Infino.

    sql_peers.py CORPUS.parquet QUERY_DIR --overhead BINARY

BINARY is the `sql_overhead` benchmark, which times Broadhead on the table that `peers.py` built under --work.
The others run through their Python bindings, on the same tokens and with whatever threads they choose.
Lance has no SQL for search, so it gets its scanner's full-text query.
"""

import argparse
import importlib.resources
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet as pq
from peer_engines import Call, Setup, best_times, infino_database
from peers import add_common_arguments, open_engine, read_sets

COLUMNS = ["id", "words"]


def duckdb(setup: Setup) -> Callable[[str], Call]:
    import duckdb as api

    extension = next(Path(str(importlib.resources.files("duckdb_extension_fts"))).rglob("fts.duckdb_extension"))
    database = api.connect(setup.home / "docs.duckdb", config={"autoinstall_known_extensions": False})
    database.load_extension(str(extension))
    if setup.build:
        database.execute("CREATE OR REPLACE TABLE corpus AS SELECT id, words FROM read_parquet(?)", [str(setup.corpus)])
        options = "stemmer = 'none', stopwords = 'none', ignore = '[^a-z0-9]+', overwrite = 1"
        database.execute(f"PRAGMA create_fts_index('corpus', 'id', 'words', {options})")
    sql = "SELECT id, fts_main_corpus.match_bm25(id, ?) AS s FROM corpus WHERE s IS NOT NULL ORDER BY s DESC LIMIT 10"
    return lambda text: lambda: database.execute(sql, [text]).fetchall()


def lance(setup: Setup) -> Callable[[str], Call]:
    import lance as api

    if setup.build:
        written = api.write_dataset(pq.read_table(setup.corpus, columns=COLUMNS), setup.home, mode="overwrite")
        written.create_scalar_index(
            "words", "INVERTED", base_tokenizer="whitespace", stem=False, remove_stop_words=False
        )
    dataset = api.dataset(setup.home)
    return lambda text: lambda: dataset.to_table(columns=["id", "_score"], full_text_query=text, limit=10)


def infino(setup: Setup) -> Callable[[str], Call]:
    database = infino_database(setup, COLUMNS)
    # The queries hold only letters, digits and spaces.
    return lambda text: lambda: database.query_sql(f"SELECT id, score FROM bm25_search('docs', 'words', '{text}', 10)")


PEERS = {"infino": infino, "lance": lance, "duckdb": duckdb}


def broadhead(texts: list[str], args: argparse.Namespace) -> list[float]:
    """The mean microseconds of the prepared and of the unprepared statement."""
    with tempfile.NamedTemporaryFile("w") as queries:
        queries.writelines(f"{number}\t{text}\n" for number, text in enumerate(texts))
        queries.flush()
        table = args.work / args.corpus.stem / "broadhead/docs"
        report = subprocess.check_output([args.overhead, table, queries.name], text=True)
    engine, prepared, _, unprepared = map(float, report.splitlines()[-1].strip("| ").split("|")[1:])
    return [engine + prepared, engine + unprepared]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_common_arguments(parser)
    parser.add_argument("--overhead", required=True, help="the binary of the sql_overhead benchmark")
    parser.set_defaults(operator="or", rebuild=False)
    args = parser.parse_args()
    peers = {name: open_engine(f"{name}-sql", start, args) for name, start in PEERS.items()}
    print(f"\n| Mean µs | Broadhead, prepared | Broadhead | {' | '.join(peers)} |\n|---|{'--:|' * (len(peers) + 2)}")
    for name, texts in read_sets(args).items():
        means = broadhead(texts, args)
        means += [statistics.fmean(best_times(prepare, texts, args.repeat)) for prepare in peers.values()]
        print(f"| {name} | {' | '.join(f'{mean:,.0f}' for mean in means)} |", flush=True)


if __name__ == "__main__":
    main()
