"""Updates and bulk ingest."""

import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from harness import descriptor, eventually, field, rows

NEW = pa.table({"id": [3, 4], "body": ["ash", "fir"]})


def ids(connection):
    return [id for (id,) in rows(connection, "SELECT id FROM scratch ORDER BY id")]


def test_updates_report_their_row_counts(connection, table):
    with connection.cursor() as cursor:
        for sql, count in [
            ("INSERT INTO scratch VALUES (4, 'fir'), (5, 'fir')", 2),
            ("UPDATE scratch SET body = 'ash' WHERE id > 2", 3),
            ("DELETE FROM scratch WHERE id = 1", 1),
        ]:
            cursor.adbc_statement.set_sql_query(sql)
            assert cursor.adbc_statement.execute_update() == count
    assert rows(connection, "SELECT id FROM search('scratch', 'ash') ORDER BY id") == [(3,), (4,), (5,)]


def test_a_write_happens_once_even_if_its_result_is_never_read(connection, table):
    with connection.cursor() as cursor:
        cursor.adbc_prepare("DELETE FROM scratch")
        cursor.adbc_execute_schema("DROP TABLE scratch")
        cursor.execute("UPDATE scratch SET body = body || '!' WHERE id = 1")
    assert rows(connection, "SELECT body FROM scratch WHERE id = 1") == [("owl owl owl!",)]


def test_executemany_runs_each_row(connection, table):
    with connection.cursor() as cursor:
        cursor.executemany("INSERT INTO scratch VALUES ($1, $2)", [(4, "ash"), (5, None)])
        assert cursor.rowcount == 2
        with pytest.raises(Error, match="row 2 of the parameters"):
            cursor.executemany("INSERT INTO scratch VALUES ($1, $2)", [(6, "ash"), (None, "no key")])
    assert ids(connection) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("mode", "expected"), [("append", [1, 2, 3, 4]), ("create_append", [1, 2, 3, 4]), ("replace", [3, 4])]
)
def test_ingest_into_a_table_that_exists(connection, table, mode, expected):
    with connection.cursor() as cursor:
        assert cursor.adbc_ingest(table, NEW, mode) == 2
    assert ids(connection) == expected
    assert rows(connection, "SELECT id FROM search('scratch', 'fir')") == [(4,)]


def test_ingest_makes_a_table_with_the_given_options(connection, client, table):
    rows(connection, "DROP TABLE scratch")
    options = [
        field(1000, field(1, name) + field(2, value)) for name, value in [("key", "id"), ("analyzer", "whitespace")]
    ]
    request = descriptor("CommandStatementIngest", field(1, field(1, 1) + field(2, 1)), field(2, table), *options)
    writer, _ = client.do_put(request, NEW.schema)
    with writer:
        writer.write_table(pa.table({"id": [1, 2], "body": ["Owls", "owl"]}))
    assert rows(connection, "SELECT id FROM search('scratch', 'Owls')") == [(1,)]
    assert "_id" not in connection.adbc_get_table_schema(table).names


def test_ingest_streams_batches_larger_than_grpcs_default(connection, table):
    batch = pa.record_batch({"id": [0], "body": ["owl"], "blob": [b"x" * 5_000_000]})
    with connection.cursor() as cursor:
        assert cursor.adbc_ingest(table, pa.Table.from_batches([batch] * 3), "replace") == 3
    assert rows(connection, "SELECT count(*) FROM search('scratch', 'owl')") == [(3,)]


@pytest.mark.parametrize(
    ("name", "data", "arguments", "message"),
    [
        ("scratch", NEW, {"mode": "create"}, "exists"),
        ("missing", NEW, {"mode": "append"}, "missing"),
        ("scratch", pa.table({"id": [8], "colour": ["red"]}), {"mode": "append"}, "colour"),
        ("scratch", pa.table({"id": [8, None], "body": ["a", "b"]}), {"mode": "append"}, "id"),
        ("scratch", NEW, {"mode": "append", "db_schema_name": "other"}, "other"),
        ("scratch", NEW, {"mode": "replace", "temporary": True}, "temporary"),
    ],
)
def test_a_refused_ingest_changes_nothing(connection, table, name, data, arguments, message):
    with connection.cursor() as cursor, pytest.raises(Error, match=message):
        cursor.adbc_ingest(name, data, **arguments)
    assert ids(connection) == [1, 2, 3]


@pytest.mark.parametrize("mode", ["append", "replace"])
def test_an_upload_that_breaks_off_changes_nothing(server, connection, table, mode):
    def batches():
        yield from NEW.to_batches()
        eventually(lambda: server.metric("statements_at_work") == 1)
        raise OSError("the source failed")

    with connection.cursor() as cursor, pytest.raises(Error, match="the source failed"):
        cursor.adbc_ingest(table, pa.RecordBatchReader.from_batches(NEW.schema, batches()), mode)
    eventually(lambda: server.metric("statements_at_work") == 0)
    # This waits for the writer's lock, so any commit of the upload would come first.
    rows(connection, "INSERT INTO scratch VALUES (9, 'oak')")
    assert ids(connection) == [1, 2, 3, 9]
