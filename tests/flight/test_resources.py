"""No statement, client or idle socket takes the server down."""

import contextlib
import os
import resource
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from harness import Server, ask, descriptor, eventually, field, rows

MB = 1 << 20
BUDGET = 256 * MB
PATIENCE = 300
SEARCH = "SELECT id FROM search('docs', 'w7') ORDER BY _score DESC, id LIMIT 3"
BIG = "(SELECT repeat('x', 20000000 + CAST(id AS INT)) AS big FROM docs WHERE id = 0)"
# The manual's join, made FULL so that it tests every pair.
SLOW_JOIN = (
    "SELECT count(*) FROM (SELECT body FROM docs LIMIT 2000) docs"
    " FULL JOIN (SELECT 'w' || value AS words FROM range(1000)) alerts ON matches(docs.body, alerts.words)"
)

WASTEFUL = [
    "SELECT id, array_agg(id) OVER (PARTITION BY g) FROM docs",
    "SELECT array_agg(body) OVER () FROM docs",
    "SELECT string_agg(body, '') OVER (ORDER BY id) FROM docs",
    "SELECT array_agg(body) OVER (ORDER BY id ROWS 5000 PRECEDING) FROM docs",
    "SELECT first_value(CASE WHEN id = 0 THEN repeat('x', 5000000) END) IGNORE NULLS OVER () FROM docs",
    "SELECT repeat(body, 1000000) FROM docs",
    "SELECT repeat('x', 2000000000)",
    "SELECT lpad(body, 1000000000, 'x') FROM docs",
    "SELECT rpad('a', 2000000000 - CAST(id AS INT), 'é') FROM docs",
    "SELECT replace(body, '-', body) FROM docs",
    "SELECT regexp_replace(body, '.', body, 'g') FROM docs",
    "SELECT array_repeat(body, 10000000) FROM docs",
    "SELECT array_resize([id], 2000000000, 0) FROM docs",
    "SELECT range(0, 1000000000 + id) FROM docs",
    "SELECT generate_series(DATE '0001-01-01', DATE '9999-01-01' - id, INTERVAL '1 day') FROM docs",
    "SELECT array_to_string(range(id, 100000), body) FROM docs",
    "SELECT concat_ws(repeat(body, 20), " + "id, " * 200 + "id) FROM docs",
    "SELECT array_agg(body || body || body) FROM docs",
    "SELECT string_agg(body, repeat(',', 100000)) FROM docs",
    "SELECT count(DISTINCT a.body || b.id) FROM docs a, docs b",
    "SELECT array_agg(a.body) FROM docs a JOIN docs b USING (g)",
    f"SELECT array_agg(big) FROM {BIG} one, docs",
    f"SELECT array_agg(big) FROM (SELECT big, unnest(range(100000)) FROM {BIG})",
    f"SELECT array_agg({BIG} || id) FROM docs",
    f"SELECT {' || '.join(['big'] * 100)} FROM {BIG}",
    "SELECT (SELECT array_agg(repeat(body, 10)) FROM docs)",
    "SELECT median(value) FROM range(1000000000)",
    "SELECT sum(value) OVER () FROM range(1000000000)",
    "WITH RECURSIVE r(s) AS (SELECT 'x' UNION ALL SELECT s || s FROM r) SELECT max(length(s)) FROM r",
    "SELECT array_agg(repeat(body, 10)) FROM search('docs', 'all')",
    "SELECT id FROM search('docs', 'all w1', algorithm => 'sparta', threads => 2)"
    " WHERE length(repeat(body, 2000000)) > 0 ORDER BY _score DESC LIMIT 1",
    "SELECT " + "encode(CAST(" * 12 + "big" + " AS BYTEA), 'hex')" * 12 + f" FROM {BIG}",
    f"SELECT regexp_match(big, '{'(' * 100}x*{')' * 100}') FROM {BIG}",
    "SELECT to_char(now(), repeat('%+', 15000000 + id)) FROM docs WHERE id = 0",
    "SELECT approx_percentile_cont(0.5, 2000000000) WITHIN GROUP (ORDER BY id) FROM docs",
    "SELECT approx_percentile_cont_with_weight(id, 1, 0.5, 2000 * 1000000) OVER () FROM docs",
    "SELECT CAST(array_repeat(arrow_cast(1, 'Int8'), 100000000) AS DECIMAL(38, 2)[])",
    "SELECT analyze(repeat('a.b_c ', 8000000), 'english')",
    "SELECT 1 WHERE 1 IN (" + "1," * 5_000_000 + "1)",
    "CREATE TABLE copies AS SELECT array_agg(body) OVER (PARTITION BY g) AS bodies FROM docs",
]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A server with 256 MB in a process that may have 1.5 GB, on 100,000 rows of 1 KB in 50 groups."""
    limits = {resource.RLIMIT_DATA: 1536 * MB}
    with Server(tmp_path_factory.mktemp("small") / "db", "--memory", "256MB", limits=limits) as server:
        with server.client() as client:
            body = "'all w' || (value % 100) || ' ' || repeat('-', 1000)"
            docs = f"SELECT value AS id, value % 50 AS g, {body} AS body FROM range(100000)"
            ask(client, f"CREATE TABLE docs WITH (key = 'id') AS {docs}")
        yield server


@contextlib.contextmanager
def searches_beside(server):
    """Runs searches from a second client for as long as the block lasts. Each must be answered."""
    done = threading.Event()

    def search():
        count = 0
        with server.client() as client:
            while not done.wait(0.02):
                assert ask(client, SEARCH)["id"].to_pylist() == [7, 107, 207]
                count += 1
        return count

    with ThreadPoolExecutor() as threads:
        searching = threads.submit(search)
        try:
            yield
        finally:
            done.set()
        assert searching.result() > 0


def outcome(client, sql):
    try:
        reader = client.do_get(flight.Ticket(sql), flight.FlightCallOptions(timeout=PATIENCE))
        return f"{sum(chunk.data.num_rows for chunk in reader)} rows"
    except pa.ArrowException as error:
        return "exhausted" if "esource exhausted" in str(error) else str(error)[:300]


def test_wasteful_statements_fail_alone(small):
    with searches_beside(small), small.client() as client:
        outcomes = {sql[:200]: outcome(client, sql) for sql in WASTEFUL}
    assert {sql: said for sql, said in outcomes.items() if said != "exhausted"} == {}
    eventually(lambda: small.metric("heap_bytes") < BUDGET / 4)


def test_wasteful_statements_at_once_fail_alone(small):
    with searches_beside(small), small.client() as client, ThreadPoolExecutor(8) as threads:
        assert set(threads.map(lambda sql: outcome(client, sql), WASTEFUL[:16])) == {"exhausted"}


def test_a_lambda_asks_for_the_copies_of_what_it_names(small):
    with small.client() as client:
        ask(client, "SET datafusion.sql_parser.dialect = 'databricks'")
        assert outcome(client, "SELECT array_transform(range(0, 100000), x -> body) FROM docs") == "exhausted"
        few = ask(client, "SELECT array_transform([1, 2], x -> x + id) FROM docs WHERE id = 5")
        assert few[0].to_pylist() == [[6, 7]]


def test_a_cube_takes_few_rows_at_a_time(small):
    keys = ", ".join(f"id + {number}" for number in range(11))
    with small.client() as client:
        with pytest.raises(pa.ArrowInvalid, match="expressions in a CUBE"):
            ask(client, f"SELECT 1 FROM docs GROUP BY g, CUBE({keys}, {keys}, {keys})")
        # It would spill for hours. One whole batch in all its sets is more than the process may have.
        with pytest.raises((flight.FlightTimedOutError, pa.ArrowException), match="Deadline|esource exhausted"):
            ask(client, f"SELECT 1 FROM docs GROUP BY CUBE(body, {keys})", flight.FlightCallOptions(timeout=2))
        eventually(small.is_idle)
        assert ask(client, SEARCH).num_rows == 3


def test_large_values_stream_if_each_fits(small):
    with small.client() as client:
        lengths = f"SELECT sum(length(big || id)) FROM {BIG} one, (SELECT id FROM docs WHERE id < 20)"
        assert ask(client, lengths)[0][0].as_py() == 20 * 20_000_000 + 30


def test_large_constants_in_filters_and_sort_keys_are_copied_for_few_rows_at_once(small):
    with small.client() as client:
        hits = "search('docs', 'w7 w8 w9') WHERE id < 60000"
        first = ask(client, f"SELECT id FROM {hits} ORDER BY concat(g, repeat('x', 1000000)) DESC, id LIMIT 2")
        assert first["id"].to_pylist() == [9, 109]
        long = "SELECT count(*) FROM docs WHERE id < 1500 AND octet_length(g || repeat('x', 1500000)) = 1500001"
        assert ask(client, long)[0][0].as_py() == 300


def test_unread_results_stay_within_the_budget_and_can_still_be_read(small):
    with small.client() as client:
        request = descriptor("CommandStatementQuery", field(1, "SELECT * FROM docs"))
        infos = [client.get_flight_info(request) for _ in range(40)]
        eventually(lambda: small.metric("statements_at_work") == 0 and small.metric("heap_bytes") < BUDGET * 1.1)
        for info in (infos[0], infos[-1]):
            assert client.do_get(info.endpoints[0].ticket).read_all().num_rows == 100_000


def test_a_sort_larger_than_the_budget_spills(small):
    sql = " UNION ALL ".join(f"SELECT id * 4 + {copy} AS n, body FROM docs" for copy in range(4)) + " ORDER BY n DESC"
    with small.client() as client:
        numbers = [n for chunk in client.do_get(flight.Ticket(sql)) for n in chunk.data[0].to_pylist()]
    assert numbers == list(reversed(range(400_000)))


def test_a_long_join_holds_nothing_up_and_ends_with_its_client(small):
    with small.client() as client, ThreadPoolExecutor(8) as threads:
        brief = flight.FlightCallOptions(timeout=3)
        joins = [threads.submit(ask, client, SLOW_JOIN, brief) for _ in range(8)]
        eventually(lambda: small.metric("statements_at_work") == 8)
        assert small.get("/health") == "ok\n"
        assert ask(client, "SELECT 1").num_rows == 1
        assert [
            join.exception() for join in joins if not isinstance(join.exception(), flight.FlightTimedOutError)
        ] == []
    eventually(small.is_idle)


def test_edit_distances_are_right_in_steps_and_end_with_their_client(small):
    with small.client() as client:
        few = "SELECT levenshtein(left(body, 600), left(body, 600 + id)) FROM docs WHERE id < 7 ORDER BY id"
        assert ask(client, few)[0].to_pylist() == list(range(7))
        # Unoptimised, one batch of these takes longer than `eventually` waits.
        with pytest.raises(flight.FlightTimedOutError):
            ask(client, "SELECT sum(levenshtein(body, upper(body))) FROM docs", flight.FlightCallOptions(timeout=1))
    eventually(small.is_idle)


def test_sigterm_is_heard_during_a_long_statement(tmp_path):
    with Server(tmp_path / "db") as server, server.client() as client, ThreadPoolExecutor() as threads:
        threads.submit(
            ask, client, "SELECT count(*) FROM range(1000000000) a, range(1000000000) b WHERE a.value + b.value < 0"
        )
        eventually(lambda: server.metric("statements_at_work") == 1)
        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0


def test_the_statement_timeout_stops_queries_and_writes(tmp_path):
    endless = "SELECT sum(value % 7) AS total FROM range(1000000000000000)"
    with Server(tmp_path / "db", "--statement-timeout", "1500ms") as server, server.client() as client:
        for sql in (endless, f"CREATE TABLE never AS {endless}"):
            with pytest.raises(flight.FlightTimedOutError, match="--statement-timeout of 1.5s"):
                ask(client, sql)
        assert ask(client, "SHOW TABLES").num_rows == 0
        eventually(server.is_idle)


def test_large_rows_among_small_ones_come_in_small_messages(connection, client):
    body = "repeat('x', CASE WHEN value BETWEEN 4000 AND 4099 THEN 200000 ELSE 1 END)"
    sql = f"SELECT {body} FROM (SELECT * FROM range(8000) ORDER BY 1 DESC)"
    assert sum(len(text) for (text,) in rows(connection, sql)) == 100 * 200_000 + 7900
    assert max(chunk.data.nbytes for chunk in client.do_get(flight.Ticket(sql))) < 4_000_000


@pytest.mark.skipif("BROADHEAD_LARGE" not in os.environ, reason="it writes 2 GB")
def test_a_batch_of_rows_may_hold_more_than_two_gigabytes(tmp_path):
    with Server(tmp_path / "db") as server, server.client() as client:
        wide = "SELECT 'owl' AS title, repeat('x', 272000 - CAST(value % 2 AS INT)) AS body FROM range(8192)"
        ask(client, "SET datafusion.execution.batch_size = 64")
        ask(client, f"CREATE TABLE wide WITH (text = 'title') AS {wide}")
        ask(client, "SET datafusion.execution.batch_size = 8192")
        for source in ("wide", "search('wide', 'owl')"):
            assert ask(client, f"SELECT max(length(body)) FROM {source}")[0][0].as_py() == 272000


def test_a_stalled_ingest_gives_up_the_lock(tmp_path):
    with Server(tmp_path / "db", "--upload-timeout", "1s") as server, server.client() as client:
        ask(client, "CREATE TABLE notes (body TEXT)")
        append = field(1, field(1, 2) + field(2, 2))
        batch = pa.record_batch({"body": ["stalled"]})
        writer, replies = client.do_put(descriptor("CommandStatementIngest", append, field(2, "notes")), batch.schema)
        writer.write_batch(batch)
        eventually(lambda: server.metric('calls_total{method="DoPut",code="DeadlineExceeded"}') == 1)
        with pytest.raises(flight.FlightTimedOutError, match="--upload-timeout"):
            writer.close()
        del replies
        ask(client, "INSERT INTO notes VALUES ('kept')")
        assert ask(client, "SELECT body FROM notes")["body"].to_pylist() == ["kept"]


def test_idle_sockets_are_closed_and_keep_nobody_out(tmp_path):
    with Server(tmp_path / "db", limits={resource.RLIMIT_NOFILE: 64}) as server, server.client() as early:
        ask(early, "CREATE VIEW mine AS SELECT 1")
        ports = [int(url.rsplit(":", 1)[1]) for url in (server.uri, server.http)]
        idle = [socket.create_connection(("127.0.0.1", port), timeout=60) for port in ports * 50]
        with server.client() as late:
            assert ask(late, "SELECT 1", flight.FlightCallOptions(timeout=60)).num_rows == 1
        for connection in idle:
            with connection, contextlib.suppress(ConnectionResetError):
                while connection.recv(1024):
                    pass
        assert ask(early, "SELECT * FROM mine").num_rows == 1
