"""Vectors as parameters, and as ingested rows."""

import pyarrow as pa
import pytest
from adbc_driver_manager import Error
from harness import rows


@pytest.fixture
def points(connection):
    rows(connection, "CREATE TABLE points (id BIGINT PRIMARY KEY, body TEXT, v FLOAT[2])")
    rows(connection, "CREATE INDEX ON points USING vector (v) WITH (metric = 'l2')")
    with connection.cursor() as cursor:
        data = pa.table({"id": [1, 2, 3], "body": ["owl", "elm", "owl"], "v": [[0.0, 1.0], [3.0, 4.0], None]})
        cursor.adbc_ingest("points", data, mode="append")
    yield "points"
    rows(connection, "DROP TABLE points")


@pytest.mark.parametrize("kind", [pa.list_(pa.float64()), pa.list_(pa.float32(), 2), pa.large_list(pa.int32())])
def test_a_vector_is_a_parameter(connection, points, kind):
    nearest = "SELECT id, _distance, v FROM vector_search('points', 'v', $1) ORDER BY _distance LIMIT 1"
    hybrid = "SELECT id, _distance, v FROM hybrid_search('points', 'gnu', 'v', $1, 1)"
    for sql in [nearest, hybrid]:
        with connection.cursor() as cursor:
            for vector, expected in [([3, 3], (2, 1.0, [3, 4])), ([0, 1], (1, 0.0, [0, 1]))] * 2:
                cursor.execute(sql, pa.record_batch([pa.array([vector], kind)], names=["vector"]))
                assert cursor.fetchall() == [expected]


def test_an_ingest_with_a_bad_vector_commits_nothing(connection, points):
    with (
        connection.cursor() as cursor,
        pytest.raises(Error, match=r"row 2 of the new rows \(id = 8\) has the length 1"),
    ):
        cursor.adbc_ingest("points", pa.table({"id": [7, 8], "v": [[1.0, 1.0], [1.0]]}), mode="append")
    assert rows(connection, "SELECT count(*) FROM points") == [(3,)]
