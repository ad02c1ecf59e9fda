"""Secrets and TLS."""

import json
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from adbc_driver_manager import AdbcStatusCode, Error
from harness import Server, act, ask, command, environment, eventually, rows, self_signed

SECRET = "made up: for this test"
HEADER = "adbc.flight.sql.authorization_header"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("guarded") / "db", BROADHEAD_SECRET=SECRET, BROADHEAD_LOG="debug") as server:
        yield server
        assert SECRET not in server.greeting + server.log.read_text()


def refusal(tmp_path, *flags, **variables):
    arguments = command(tmp_path / "db", "--port", 0, *flags)
    done = subprocess.run(arguments, env=environment(**variables), capture_output=True, text=True, timeout=60)
    assert done.returncode != 0
    return done.stderr


@pytest.mark.parametrize("options", [{HEADER: f"Bearer {SECRET}"}, {"username": "anyone", "password": SECRET}])
def test_adbc_with_the_secret(guarded, options):
    with guarded.connect(**options) as connection:
        assert rows(connection, "SELECT 1") == [(1,)]


@pytest.mark.parametrize("options", [{}, {HEADER: f"Bearer {SECRET}x"}, {"username": SECRET[:7], "password": "x"}])
def test_adbc_without_it(guarded, options):
    with pytest.raises(Error) as caught, guarded.connect(**options) as connection:
        rows(connection, "SELECT 1")
    assert caught.value.status_code == AdbcStatusCode.UNAUTHENTICATED


def test_pyarrow_trades_the_password_for_a_token(guarded):
    with guarded.client() as client:
        options = flight.FlightCallOptions(headers=[client.authenticate_basic_token("anyone", SECRET)])
        assert ask(client, "SELECT 1", options).num_rows == 1
        with pytest.raises(flight.FlightUnauthenticatedError):
            ask(client, "SELECT 1")


SQL = flight.FlightDescriptor.for_command("SELECT 1")
CALLS = {
    "Handshake": lambda client: client.authenticate_basic_token("anyone", "wrong"),
    "ListFlights": lambda client: list(client.list_flights()),
    "GetFlightInfo": lambda client: client.get_flight_info(SQL),
    "GetSchema": lambda client: client.get_schema(SQL),
    "DoGet": lambda client: ask(client, "SELECT 1"),
    "DoPut": lambda client: client.do_put(SQL, pa.schema([]))[0].close(),
    "DoExchange": lambda client: client.do_exchange(SQL)[1].read_all(),
    "DoAction": lambda client: act(client, "GetSessionOptions"),
    "ListActions": lambda client: client.list_actions(),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_call_needs_the_secret(guarded, name):
    before = guarded.metric("unauthenticated")
    # pyarrow has an exception of its own for this status in every call but GetSchema.
    with guarded.client() as client, pytest.raises((flight.FlightError, OSError), match="unauthenticated error"):
        CALLS[name](client)
    assert guarded.metric("unauthenticated") == before + 1


def test_the_secret_from_a_file(tmp_path):
    (tmp_path / "secret").write_text(SECRET + "\n")
    with Server(tmp_path / "db", "--secret-file", tmp_path / "secret") as server:
        with server.connect(username="anyone", password=SECRET) as connection:
            assert rows(connection, "SELECT 1") == [(1,)]
        with server.client() as client, pytest.raises(flight.FlightUnauthenticatedError):
            ask(client, "SELECT 1")


def test_an_empty_or_missing_secret_does_not_open_the_server(tmp_path):
    assert "printable ASCII" in refusal(tmp_path, BROADHEAD_SECRET="")
    assert "absent" in refusal(tmp_path, "--secret-file", tmp_path / "absent")


def test_listening_beyond_loopback_needs_a_secret(tmp_path):
    assert "without a secret" in refusal(tmp_path, "--host", "0.0.0.0")


def test_tls(tmp_path):
    certificate, key = self_signed(tmp_path, "server")
    with Server(tmp_path / "db", "--tls-cert", certificate, "--tls-key", key) as server:
        assert server.uri.startswith("grpc+tls://")
        with server.connect(**{"adbc.flight.sql.client_option.tls_root_certs": certificate.read_text()}) as connection:
            rows(connection, "CREATE VIEW kept AS SELECT 1")
            assert rows(connection, "SELECT * FROM kept") == [(1,)]
        with server.client(tls_root_certs=certificate.read_bytes()) as client:
            assert ask(client, "SELECT 1").num_rows == 1
        with flight.connect(server.uri.replace("+tls", "")) as plain, pytest.raises(flight.FlightUnavailableError):
            ask(plain, "SELECT 1")
    assert "TLS" in refusal(tmp_path, "--tls-cert", key, "--tls-key", certificate)


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]


def node(folder, port, peer, identity, *flags):
    place = ["--node", f"grpc+tls://127.0.0.1:{port}", "--peers", f"grpc+tls://127.0.0.1:{peer}"]
    return Server(folder, *place, "--tls-cert", identity[0], "--tls-key", identity[1], *flags, port=port)


def standing(client):
    return json.loads(act(client, "broadhead.cluster")[0])


def test_peers_work_together_over_tls_only_if_they_trust_the_certificate(tmp_path):
    ours, theirs = self_signed(tmp_path, "ours"), self_signed(tmp_path, "theirs")
    here, there = free_ports()
    (tmp_path / "db").mkdir()
    (tmp_path / "mount").symlink_to("db")
    with (
        node(tmp_path / "db", here, there, ours, "--peer-ca", theirs[0]) as trusting,
        node(tmp_path / "mount", there, here, theirs) as wary,
        trusting.client(tls_root_certs=ours[0].read_bytes()) as coordinator,
        wary.client(tls_root_certs=theirs[0].read_bytes()) as worker,
    ):
        source = "SELECT value AS id, value % 64 AS topic, 'owl' AS body FROM range(640)"
        ask(coordinator, f"CREATE TABLE docs WITH (key = 'id', shard_by = 'topic') AS {source}")
        eventually(lambda: len(standing(coordinator)["live"]) == 2)
        assert ask(coordinator, "SELECT sum(id) AS s FROM search('docs', 'owl')").to_pydict() == {
            "s": [sum(range(640))]
        }
        assert standing(worker)["tasks"] == 1

        eventually(lambda: "invalid peer certificate" in wary.log.read_text())
        assert standing(worker)["live"] == [wary.uri]


def bearing(token, *headers):
    return flight.FlightCallOptions(headers=[(b"authorization", f"Bearer {token}".encode()), *headers])


def test_the_second_secret_may_only_read(tmp_path):
    secrets = {"BROADHEAD_SECRET": "to write", "BROADHEAD_READ_SECRET": "to read"}
    with Server(tmp_path / "db", **secrets) as server, server.client() as client:
        ask(client, "CREATE TABLE notes AS SELECT 'owl' AS body", bearing("to write"))
        ask(client, "PREPARE purge AS DELETE FROM notes", bearing("to write"))
        assert ask(client, "SELECT * FROM search('notes', 'owl')", bearing("to read")).num_rows == 1
        for sql in ("DELETE FROM notes", "DROP TABLE notes", "EXPLAIN ANALYZE DELETE FROM notes"):
            with pytest.raises(flight.FlightUnauthorizedError, match="read-only"):
                ask(client, sql, bearing("to read"))
        with pytest.raises(pa.ArrowInvalid, match="purge"):
            ask(client, "EXECUTE purge", bearing("to read"))
        assert client.authenticate_basic_token("me", "to read") == (b"authorization", b"Bearer to read")
        with server.connect(username="me", password="to read") as connection, connection.cursor() as cursor:
            with pytest.raises(Error, match="read-only"):
                cursor.adbc_ingest("notes", pa.table({"body": ["elm"]}), mode="append")
        assert ask(client, "SELECT * FROM notes", bearing("to write")).num_rows == 1


def test_wrong_guesses_take_turns_and_hold_up_no_client_that_is_in(tmp_path):
    with Server(tmp_path / "db", BROADHEAD_SECRET="right") as server, server.client() as known:
        ask(known, "SELECT 1", bearing("right"))
        with server.client() as guesser, ThreadPoolExecutor(12) as threads:
            start = time.monotonic()
            guesses = [threads.submit(ask, guesser, "SELECT 1", bearing(number)) for number in range(12)]
            assert ask(known, "SELECT 1", bearing("right")).num_rows == 1
            assert all(isinstance(guess.exception(), flight.FlightUnauthenticatedError) for guess in guesses)
            assert time.monotonic() - start >= 12 * 0.25
