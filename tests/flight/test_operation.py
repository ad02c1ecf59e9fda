"""Streaming, cancellation, limits, metrics and shutdown."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from adbc_driver_manager import Error
from harness import Server, act, ask, command, environment, eventually, field, rows

ENDLESS_ROWS = "SELECT value FROM generate_series(1, 1000000000000000)"
ENDLESS_WORK = "SELECT sum(value % 7) FROM generate_series(1, 1000000000000000)"
CANCELLED = [field(1, 1)]


def cancel(client, info):
    return act(client, "CancelFlightInfo", field(1, info.serialize()))


def test_results_stream_and_can_be_cancelled_midway(client):
    info = client.get_flight_info(flight.FlightDescriptor.for_command(ENDLESS_ROWS))
    reader = client.do_get(info.endpoints[0].ticket)
    assert reader.read_chunk().data[0][0].as_py() == 1
    assert cancel(client, info) == CANCELLED
    with pytest.raises(flight.FlightCancelledError):
        for _ in reader:
            pass


def test_the_result_of_execute_streams_too(client):
    # Collected, the rows before the division by zero would be lost to its error.
    ask(client, "PREPARE failing AS SELECT 1 / (5000000 - value) FROM generate_series(1, 5000000)")
    reader = client.do_get(flight.Ticket("EXECUTE failing"))
    assert reader.read_chunk().data.num_rows > 0
    reader.cancel()


def test_cancelling_before_reading_stops_the_work(server, client):
    info = client.get_flight_info(flight.FlightDescriptor.for_command(ENDLESS_WORK))

    assert cancel(client, info) == CANCELLED
    eventually(lambda: server.metric("statements_at_work") == 0)
    with pytest.raises(flight.FlightCancelledError):
        client.do_get(info.endpoints[0].ticket).read_all()


def test_a_query_whose_ticket_nobody_reads_is_stopped_until_somebody_does(server, client):
    info = client.get_flight_info(flight.FlightDescriptor.for_command(ENDLESS_WORK))
    eventually(lambda: server.metric("statements_at_work") == 0 and server.is_idle())
    with ThreadPoolExecutor() as threads:
        reading = threads.submit(lambda: client.do_get(info.endpoints[0].ticket).read_all())
        eventually(lambda: server.metric("statements_at_work") == 1)
        assert cancel(client, info) == CANCELLED
        assert isinstance(reading.exception(), flight.FlightCancelledError)


def test_adbc_cancels_a_running_query(server, connection):
    with connection.cursor() as cursor, ThreadPoolExecutor() as threads:
        reading = lambda: server.metric('calls_total{method="GetFlightInfo"')  # noqa: E731
        before = reading()
        running = threads.submit(lambda: cursor.execute(ENDLESS_WORK).fetchall())
        eventually(lambda: reading() > before)
        cursor.adbc_cancel()
        with pytest.raises(Error, match="(?i)cancel"):
            running.result()
    eventually(lambda: server.metric("statements_at_work") == 0)
    assert rows(connection, "SELECT 1") == [(1,)]


def test_a_client_that_goes_away_stops_its_query(server):
    with server.client() as client, pytest.raises(flight.FlightTimedOutError):
        ask(client, ENDLESS_WORK, flight.FlightCallOptions(timeout=0.2))
    eventually(lambda: server.metric("statements_at_work") == 0)


TOO_MUCH = {
    "size": "SELECT 1 --" + "x" * (16 << 20),
    "brackets": "SELECT " + "(" * 20_000 + "1" + ")" * 20_000,
    "subqueries": "SELECT * FROM (" * 5_000 + "SELECT 1" + ")" * 5_000,
    "operators": "SELECT 1" + " + 1" * 50_000,
    "unions": "SELECT 1, 2" + " UNION ALL SELECT 1, 2" * 20_000,
    "tables": "SELECT 1 FROM owls" + ", owls" * 20_000,
    "terms": "SELECT * FROM search('owls', '" + " ".join(f"w{number}" for number in range(5_000)) + "')",
}


@pytest.mark.parametrize("what", TOO_MUCH)
def test_a_statement_past_a_limit_is_refused(client, what):
    with pytest.raises(pa.ArrowInvalid, match="(?i)limit"):
        ask(client, TOO_MUCH[what], flight.FlightCallOptions(timeout=60))
    assert ask(client, "SELECT 1").num_rows == 1


def test_a_query_past_the_memory_limit_is_refused(tmp_path):
    with Server(tmp_path / "db", "--memory", "16MB") as server, server.client() as client:
        with pytest.raises(pa.ArrowException, match="(?i)resource.*exhausted"):
            ask(client, "SELECT array_agg(value) FROM generate_series(1, 20000000)")
        with pytest.raises(flight.FlightUnauthorizedError):
            ask(client, "SET datafusion.runtime.memory_limit = '1G'")
        with pytest.raises(flight.FlightUnauthorizedError, match="temporary"):
            ask(client, "CREATE TEMPORARY TABLE uncounted AS SELECT 1")
        assert ask(client, "SELECT array_agg(value) FROM generate_series(1, 10)").num_rows == 1


def test_health_and_metrics(server, client):
    assert server.get("/health") == "ok\n"
    names = [f'calls_total{{method="DoGet",code="{code}"}}' for code in ("Ok", "InvalidArgument")]
    before = [server.metric(name) for name in names]
    ask(client, "SELECT 1")
    with pytest.raises(pa.ArrowInvalid):
        ask(client, "SELECT nothing")
    eventually(lambda: [server.metric(name) for name in names] == [count + 1 for count in before])
    assert server.metric("connections") >= 1


def test_sigterm_lets_a_query_finish_and_keeps_what_was_written(tmp_path):
    with Server(tmp_path / "db") as server:
        with server.client() as client:
            ask(client, "CREATE TABLE kept AS SELECT 'owl' AS body")
            reader = client.do_get(flight.Ticket("SELECT value FROM generate_series(1, 5000000)"))
            server.process.send_signal(signal.SIGTERM)
            eventually(lambda: "stopping" in server.log.read_text())
            assert reader.read_all().num_rows == 5_000_000
            del reader
        assert server.process.wait(60) == 0
    with Server(tmp_path / "db") as server, server.connect() as connection:
        assert rows(connection, "SELECT body FROM search('kept', 'owl')") == [("owl",)]


def test_a_port_in_use_is_named(server, tmp_path):
    port = server.uri.rsplit(":", 1)[1]
    done = subprocess.run(command(tmp_path, "--port", port), env=environment(), capture_output=True, timeout=60)
    assert done.returncode != 0 and f"cannot listen on 127.0.0.1:{port}" in done.stderr.decode()
