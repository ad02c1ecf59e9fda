"""A deployment of release b3f21b0 keeps working: its flags, variables, routes, metrics and actions."""

import json
import re
import socket

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from harness import Server, act, ask, self_signed

ACTIONS = """CreatePreparedStatement ClosePreparedStatement CancelFlightInfo CancelQuery SetSessionOptions
GetSessionOptions CloseSession"""
METRICS = """connections statements_at_work unauthenticated calls call_seconds deadline_queue deadline_refused
deadline_late deadline_cut_off strategy_searches strategy_seconds strategy_error_seconds"""


@pytest.mark.parametrize("from_file", [True, False])
def test_a_server_with_every_flag_of_the_release(tmp_path, from_file):
    certificate, key = self_signed(tmp_path, "node")
    (tmp_path / "db").mkdir()
    (tmp_path / "secret").write_text("in a file\n")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"grpc+tls://127.0.0.1:{port}"
    flags = ["--host", "127.0.0.1", "--read-only", "--memory", "1GB", "--tls-cert", certificate, "--tls-key", key]
    flags += [
        "--policy",
        "manic",
        "--workers",
        1,
        "--queue",
        4,
        "--node",
        url,
        "--peers",
        url,
        "--peer-ca",
        certificate,
    ]
    flags += ["--secret-file", "secret"] * from_file
    variables = {"BROADHEAD_SECRET": "in a variable", "BROADHEAD_LOG": "broadhead=debug"}
    with (
        Server(tmp_path / "db", *flags, port=port, **variables) as server,
        server.client(tls_root_certs=certificate.read_bytes()) as client,
    ):
        assert server.greeting.startswith(f"Serving {tmp_path / 'db'} with Arrow Flight SQL at {url}")
        token = client.authenticate_basic_token("me", "in a file" if from_file else "in a variable")
        options = flight.FlightCallOptions(headers=[token])
        assert ask(client, "SELECT 41 + 1", options)[0].to_pylist() == [42]
        assert "SELECT 41 + 1" in server.log.read_text()
        with pytest.raises((pa.ArrowException, flight.FlightError), match="read-only"):
            ask(client, "CREATE TABLE t (body TEXT)", options)

        assert set(ACTIONS.split()) <= {action.type for action in client.list_actions(options)}
        standing = json.loads(act(client, "broadhead.cluster", options=options)[0])
        assert (standing["live"], standing["tasks"], type(standing["release"])) == ([url], 0, str)
        assert server.get("/health") == "ok\n"
        assert set(METRICS.split()) <= set(re.findall(r"# TYPE broadhead_(\w+)", server.get("/metrics")))
