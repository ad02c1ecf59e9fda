"""Statements, parameters, schemas and errors."""

import pyarrow as pa
import pyarrow.flight as flight
import pytest
from adbc_driver_manager import AdbcStatusCode, Error
from harness import ask, descriptor, fetch, field, rows

TOP = "SELECT id, _score FROM search('owls', {}) ORDER BY _score DESC LIMIT {}"


def test_search(connection):
    assert [id for id, _ in rows(connection, TOP.format("'elm'", 10))] == [3, 2]


def test_one_prepared_statement_answers_each_query_as_its_literal_does(connection):
    expected = {word: rows(connection, TOP.format(f"'{word}'", 1)) for word in ("owl", "elm")}
    assert [best[0][0] for best in expected.values()] == [1, 3]
    with connection.cursor() as cursor:
        for word in ["owl", "elm"] * 5:
            cursor.execute(TOP.format("$1", 1), (word,))
            assert cursor.fetchall() == expected[word]


@pytest.mark.parametrize(
    "sql", [TOP.format("$1", "$2"), TOP.format("?", "?"), "SELECT id, _score FROM sparta_topk('owls', $1, $2)"]
)
def test_query_and_k_are_parameters(connection, sql):
    with connection.cursor() as cursor:
        for k in (2, 1, 3):
            cursor.execute(sql, ("owl", k))
            assert [id for id, _ in cursor.fetchall()] == [1, 2, 3][:k]


def test_parameters_of_other_widths_are_cast(connection):
    with connection.cursor() as cursor:
        values = [pa.array(["elm"], pa.large_string()), pa.array([1], pa.int8())]
        cursor.execute(TOP.format("$1", "$2"), pa.record_batch(values, names=["query", "k"]))
        assert [id for id, _ in cursor.fetchall()] == [3]


def test_a_parameter_stays_a_value(connection, table):
    text = "elm'); DROP TABLE scratch; -- $2 \\"
    rows(connection, "INSERT INTO scratch VALUES ($1, $2)", 4, text)
    assert rows(connection, "SELECT id FROM scratch WHERE body = $1", text) == [(4,)]
    assert rows(connection, "SELECT count(*) FROM search('scratch', $1)", text) == [(3,)]


def test_a_prepared_statement_sees_later_writes(server, connection, table):
    sql = "SELECT id FROM search('scratch', $1) ORDER BY _score DESC LIMIT 5"
    with connection.cursor() as cursor, server.connect() as other:
        for write, expected in [
            ("SELECT 1", []),
            ("INSERT INTO scratch VALUES (9, 'fir')", [(9,)]),
            ("DELETE FROM scratch WHERE id = 9", []),
            ("CREATE OR REPLACE TABLE scratch WITH (key = 'id') AS SELECT 7 AS id, 'fir' AS body", [(7,)]),
        ]:
            rows(other, write)
            cursor.execute(sql, ("fir",))
            assert cursor.fetchall() == expected


def test_parameter_and_result_schemas_are_known_before_running(connection):
    with connection.cursor() as cursor:
        parameters = cursor.adbc_prepare(TOP.format("$1", "$2"))
        assert (parameters.names, parameters.types[0]) == (["$1", "$2"], pa.string())
        assert cursor.adbc_execute_schema(TOP.format("'owl'", 1)).types == [pa.int64(), pa.float64()]


def test_an_empty_result_keeps_its_schema(connection, client):
    sql, schema = TOP.format("'nothing'", 5), pa.schema([("id", pa.int64()), ("_score", pa.float64())])
    with connection.cursor() as cursor:
        cursor.execute(sql)
        assert cursor.fetch_arrow_table() == schema.empty_table()
    assert ask(client, sql) == schema.empty_table()


def test_the_announced_and_the_streamed_schema_are_identical(connection, client, table):
    rows(connection, "CREATE OR REPLACE TABLE scratch (id BIGINT NOT NULL, body TEXT) WITH (key = 'id')")
    rows(connection, "INSERT INTO scratch VALUES (5, 'owl')")
    assert rows(connection, "SELECT max(id) FROM scratch") == [(5,)]
    request = descriptor("CommandStatementQuery", field(1, "SELECT max(id) FROM scratch"))
    streamed = fetch(client, request).schema
    assert streamed.equals(client.get_flight_info(request).schema, check_metadata=True)
    assert streamed.equals(client.get_schema(request).schema, check_metadata=True)


def test_views_and_dictionaries_arrive_as_plain_strings(connection):
    view, dictionary = "arrow_cast(body, 'Utf8View')", "arrow_cast(body, 'Dictionary(Int32, Utf8)')"
    with connection.cursor() as cursor:
        cursor.execute(
            f"SELECT {view} a, {dictionary} b, [{view}] c, named_struct('x', {dictionary}) d FROM owls WHERE id = 1"
        )
        result = cursor.fetch_arrow_table()
    text = "owl owl owl"
    assert result.schema.types == [pa.string(), pa.string(), pa.list_(pa.string()), pa.struct({"x": pa.string()})]
    assert result.to_pylist() == [{"a": text, "b": text, "c": [text], "d": {"x": text}}]


def test_a_plain_flight_client_sends_sql(client):
    sql = "SELECT id FROM search('owls', 'elm') ORDER BY id"
    assert ask(client, sql)["id"].to_pylist() == [2, 3]
    assert fetch(client, flight.FlightDescriptor.for_command(sql))["id"].to_pylist() == [2, 3]
    assert fetch(client, flight.FlightDescriptor.for_path("owls")).num_rows == 3


def test_a_ticket_is_read_once_on_any_connection(server, client):
    ticket = client.get_flight_info(flight.FlightDescriptor.for_command("SELECT 7")).endpoints[0].ticket
    with server.client() as other:
        assert other.do_get(ticket).read_all()[0].to_pylist() == [7]
    with pytest.raises(pa.ArrowKeyError, match="read already"):
        client.do_get(ticket).read_all()


@pytest.mark.parametrize(
    ("sql", "parameters", "message"),
    [
        ("SELEC 1", (), "SELEC"),
        ("SELECT * FROM missing", (), "missing"),
        ("SELECT colour FROM owls", (), "colour"),
        ("SELECT * FROM search('missing', 'owl')", (), "missing"),
        ("SELECT * FROM search('owls', 'owl', colour => 1)", (), "colour"),
        ("SELECT * FROM search('owls', $1, syntax => 'query')", ("(owl",), "character"),
        ("SELECT id / 0 FROM owls", (), "zero"),
        ("SELECT regexp_replace(body, '(', '') FROM owls", (), "unclosed group"),
        ("SET broadhead.rank_aware = maybe", (), "true"),
        ("SELECT CAST(body AS INT) FROM owls", (), "owl"),
        (TOP.format("$1", "$2"), ("owl",), "parameter"),
        (TOP.format("$1", "$2"), ("owl", "many"), "Int64"),
        ("SELECT 1; SELECT 2", (), "statement"),
        pytest.param(f"SELECT {'é' * 50_000}", (), "éé", id="a message too long for a header"),
    ],
)
def test_a_mistake_is_invalid_argument_with_its_message(connection, sql, parameters, message):
    with pytest.raises(Error, match=message) as caught:
        rows(connection, sql, *parameters)
    assert caught.value.status_code == AdbcStatusCode.INVALID_ARGUMENT
    assert rows(connection, "SELECT 1") == [(1,)]


@pytest.mark.parametrize("ticket", [b"", b"\xff\xfe", b"SELECT"])
def test_a_ticket_that_is_no_statement_is_invalid(client, ticket):
    with pytest.raises(pa.ArrowInvalid):
        ask(client, ticket)


def test_a_query_takes_one_row_of_parameters(connection):
    with connection.cursor() as cursor, pytest.raises(Error, match="one row of parameters"):
        cursor.execute(TOP.format("$1", 1), pa.record_batch([["owl", "elm"]], names=["query"]))
