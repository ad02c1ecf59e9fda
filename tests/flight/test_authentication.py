"""Secrets and TLS."""

import subprocess

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from adbc_driver_manager import AdbcStatusCode, Error
from harness import Server, act, ask, command, environment, rows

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
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -nodes -days 1 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*request.split(), *names, "-out", certificate, "-keyout", key], check=True, capture_output=True)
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
