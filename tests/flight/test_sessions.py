"""Settings, prepared statements and views belong to one client."""

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from adbc_driver_manager import Error
from harness import act, ask, descriptor, fetch, field, packed, prepare, rows

BATCH_SIZE = "datafusion.execution.batch_size"
OPTION = "adbc.flight.sql.session.option."


def batch_size(connection):
    return rows(connection, f"SHOW {BATCH_SIZE}")[0][1]


def test_one_clients_settings_and_views_do_not_touch_anothers(server, connection):
    with server.connect() as other:
        default = batch_size(other)
        rows(connection, f"SET {BATCH_SIZE} = 77")
        rows(connection, "CREATE VIEW mine AS SELECT 1")
        assert (batch_size(connection), batch_size(other)) == ("77", default)
        with pytest.raises(Error, match="mine"):
            rows(other, "SELECT * FROM mine")


@pytest.mark.parametrize("cookies", ["true", "false"])
def test_session_options(server, connection, cookies):
    default = batch_size(connection)
    with server.connect(**{"adbc.flight.sql.rpc.with_cookie_middleware": cookies}) as own:
        own.adbc_connection.set_options(**{OPTION + BATCH_SIZE: 55})
        assert own.adbc_connection.get_option(OPTION + BATCH_SIZE) == batch_size(own) == "55"
        assert batch_size(connection) == default
        own.adbc_connection.set_options(**{f"adbc.flight.sql.session.optionerase.{BATCH_SIZE}": ""})
        assert batch_size(own) == default


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("colour", "red", "invalid name"), (BATCH_SIZE, 10**12, "error setting"), ("schema", "other", "invalid value")],
)
def test_a_bad_session_option_is_refused(connection, name, value, message):
    with pytest.raises(Error, match=message):
        connection.adbc_connection.set_options(**{OPTION + name: value})


class CookieJar(flight.ClientMiddlewareFactory):
    cookie = None

    def start_call(self, info):
        jar = self

        class Keeper(flight.ClientMiddleware):
            def received_headers(self, headers):
                jar.cookie = headers.get("set-cookie", [jar.cookie])[0]

        return Keeper()


def test_a_cookie_finds_the_session_from_a_new_connection_until_it_is_closed(server, client):
    jar = CookieJar()
    with server.client(middleware=[jar]) as first:
        act(first, "SetSessionOptions", field(1, field(1, BATCH_SIZE) + field(2, field(1, "33"))))
    with_cookie = flight.FlightCallOptions(headers=[(b"cookie", jar.cookie.encode())])
    assert ask(client, f"SHOW {BATCH_SIZE}", with_cookie)["value"].to_pylist() == ["33"]
    assert ask(client, f"SHOW {BATCH_SIZE}")["value"].to_pylist() != ["33"]
    act(client, "CloseSession", options=with_cookie)
    with pytest.raises(pa.ArrowKeyError, match="session ended"):
        ask(client, "SELECT 1", with_cookie)


def test_a_prepared_statement_is_its_clients_own_until_closed(server, client):
    handle = field(1, prepare(client, "SELECT 5").handle)
    request = descriptor("CommandPreparedStatementQuery", handle)
    assert fetch(client, request)[0].to_pylist() == [5]
    with server.client() as other, pytest.raises(pa.ArrowKeyError, match="no such prepared statement"):
        fetch(other, request)
    act(client, "ClosePreparedStatement", packed("ActionClosePreparedStatementRequest", handle))
    with pytest.raises(pa.ArrowKeyError, match="no such prepared statement"):
        fetch(client, request)
