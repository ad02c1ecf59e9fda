"""The calls that Arrow's JDBC driver makes, where they differ from other clients'."""

import datetime

import pyarrow as pa
import pytest
from harness import ask, descriptor, fetch, field, prepare

# Every key of SqlInfo in FlightSql.proto.
SQL_INFO_KEYS = [*range(12), 100, 101, *range(500, 577)]


def run(client, statement, *values, command="CommandPreparedStatementQuery"):
    """Binds values in the types that were announced, as the driver does."""
    request = descriptor(command, field(1, statement.handle))
    writer, replies = client.do_put(request, statement.parameters)
    with writer:
        writer.write_batch(pa.record_batch([[value] for value in values], schema=statement.parameters))
        writer.done_writing()
        replies.read()
    return request


def test_counts_are_announced_as_integers(client):
    statement = prepare(client, "SELECT id FROM search('owls', ?, shards => ?) ORDER BY _score DESC LIMIT ? OFFSET ?")
    assert statement.parameters.types == [pa.string(), pa.int64(), pa.int64(), pa.int64()]
    assert fetch(client, run(client, statement, "owl", 1, 1, 1))["id"].to_pylist() == [2]


def test_times_are_announced_in_milliseconds_and_finer_ones_are_kept(client, connection):
    ask(client, "CREATE TABLE times (id INT PRIMARY KEY, moment TIMESTAMP, hour TIME)")
    statement = prepare(client, "INSERT INTO times VALUES (?, ?, ?)")
    assert statement.parameters.types[1:] == [pa.timestamp("ms"), pa.time32("ms")]
    run(client, statement, 1, 1_717_200_000_000, 3_600_000, command="CommandPreparedStatementUpdate")
    fine = (datetime.datetime(2024, 6, 1, 0, 0, 0, 123_456), datetime.time(1, 0, 0, 654_321))
    with connection.cursor() as cursor:
        cursor.executemany("INSERT INTO times VALUES (?, ?, ?)", [(2, *fine)])
    stored = ask(client, "SELECT CAST(moment AS TEXT), CAST(hour AS TEXT) FROM times ORDER BY id")
    ask(client, "DROP TABLE times")
    assert stored[0].to_pylist() == ["2024-06-01T00:00:00", "2024-06-01T00:00:00.123456"]
    assert stored[1].to_pylist() == ["01:00:00", "01:00:00.654321"]


def test_handles_that_are_never_closed_make_way_for_new_ones(client):
    def request(statement):
        return descriptor("CommandPreparedStatementQuery", field(1, statement.handle))

    in_use, forgotten = prepare(client, "SELECT 5"), prepare(client, "SELECT 6")
    for count in range(1100):
        prepare(client, "DROP VIEW IF EXISTS v")
        if count % 500 == 0:
            assert fetch(client, request(in_use))[0].to_pylist() == [5]
    assert fetch(client, request(prepare(client, "SELECT 7")))[0].to_pylist() == [7]
    assert fetch(client, request(in_use))[0].to_pylist() == [5]
    with pytest.raises(pa.ArrowKeyError, match="prepare it again"):
        fetch(client, request(forgotten))


def test_execute_announces_the_columns_of_its_query(client):
    ask(client, "PREPARE best(TEXT) AS SELECT id FROM search('owls', $1) ORDER BY _score DESC LIMIT 1")
    ask(client, "PREPARE purge AS DELETE FROM owls WHERE false")
    statement = prepare(client, "EXECUTE best('owl')")
    assert statement.columns.names == ["id"]
    assert fetch(client, descriptor("CommandPreparedStatementQuery", field(1, statement.handle)))[0].to_pylist() == [1]
    assert prepare(client, "EXECUTE purge").columns.names == []


def test_sql_info_has_every_key_and_tells_the_truth(client):
    answer = fetch(client, descriptor("CommandGetSqlInfo"))
    info = dict(zip(answer["info_name"].to_pylist(), answer["value"].to_pylist(), strict=True))
    assert sorted(info) == SQL_INFO_KEYS
    assert "LOWER" in info[510] and "ABS" in info[509] and "SELECT" in info[508]
    claims = [
        (info[522] == 0b11, "SELECT count(*) FROM owls GROUP BY id, body"),
        (info[521], "SELECT id FROM owls ORDER BY body"),
        (info[523], "SELECT 'a%' LIKE 'a!%' ESCAPE '!'"),
        (info[528] & 0b10, "SELECT 1 FROM owls a FULL JOIN owls b USING (id)"),
        (info[538] & 0b1000, "SELECT id FROM owls WHERE id > ANY (SELECT id FROM owls)"),
        (info[539], "SELECT id FROM owls a WHERE EXISTS (SELECT 1 FROM owls b WHERE b.id = a.id + 1)"),
        (info[540] == 0b11, "SELECT 1 UNION SELECT 1 UNION ALL SELECT 1"),
        (info[563], "START TRANSACTION"),
    ]
    for claimed, sql in claims:
        if claimed:
            assert ask(client, sql).num_rows > 0
        else:
            with pytest.raises(pa.ArrowInvalid):
                ask(client, sql)
