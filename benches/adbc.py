"""What a prepared top 10 costs through ADBC on loopback, beyond the same statement in an embedded session.

The embedded time comes from the `sql_overhead` benchmark. Needs the packages of tests/flight/requirements.txt.
"""

import argparse
import statistics
import subprocess
import time
from pathlib import Path

import adbc_driver_flightsql.dbapi

PASSES = 5


def embedded(program: Path, table: Path, queries: Path) -> float:
    """Mean microseconds, each query at its best of five passes."""
    row = subprocess.check_output([program, table, queries], text=True).splitlines()[-1]
    engine, added = row.split("|")[2:4]
    return float(engine) + float(added)


def through_adbc(uri: str, table: str, queries: Path) -> list[list[float]]:
    """Each query's microseconds in each pass, from binding its text to holding an Arrow table."""
    sql = f"SELECT id, _score FROM search('{table}', $1, threads => 1) ORDER BY _score DESC LIMIT 10"
    texts = [line.split("\t", 1)[1] for line in queries.read_text().splitlines()]
    times: list[list[float]] = [[] for _ in texts]
    with adbc_driver_flightsql.dbapi.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
        for _ in range(PASSES):
            for text, own in zip(texts, times, strict=True):
                start = time.perf_counter()
                cursor.execute(sql, (text,))
                cursor.fetch_arrow_table()
                own.append((time.perf_counter() - start) * 1e6)
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the broadhead binary")
    parser.add_argument("sql_overhead", type=Path, help="that benchmark's binary")
    parser.add_argument("table", type=Path, help="the folder of a table whose key is `id`")
    parser.add_argument("queries", type=Path, nargs="+", help="files of id<TAB>text lines")
    arguments = parser.parse_args()

    print("| Queries | Embedded, µs | ADBC | ADBC adds | ADBC, all passes: p50 | p99 |\n|---|--:|--:|--:|--:|--:|")
    serve = [arguments.binary, "serve", arguments.table.resolve().parent, "--read-only", "--port", "0"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            uri = server.stdout.readline().split()[-1]
            for queries in arguments.queries:
                near = embedded(arguments.sql_overhead, arguments.table, queries)
                times = through_adbc(uri, arguments.table.name, queries)
                far = statistics.fmean(map(min, times))
                percentiles = statistics.quantiles([one for own in times for one in own], n=100)
                cells = (near, far, far - near, percentiles[49], percentiles[98])
                print(f"| {queries.stem} | {' | '.join(f'{cell:.0f}' for cell in cells)} |")
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
