"""A client reaches no file outside the database folder, and writes nothing to a read-only server.

Every path here lies in a temporary folder that the test made.
"""

import shutil

import pyarrow as pa
import pyarrow.parquet
import pytest
from adbc_driver_manager import AdbcStatusCode, Error
from harness import Server, rows

PRIVATE = pa.table({"id": [1], "body": ["private"]})
REFUSALS = (AdbcStatusCode.UNAUTHORIZED, AdbcStatusCode.INVALID_ARGUMENT)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def confined(tmp_path_factory):
    """A server on `db`, which has beside it a folder `outside` with files and a table."""
    root = tmp_path_factory.mktemp("confined")
    with Server(root / "db") as server:
        with server.connect() as connection:
            rows(connection, "CREATE TABLE inside WITH (key = 'id') AS SELECT 1 AS id, 'owl' AS body")
            rows(connection, "CREATE TABLE moved WITH (key = 'id') AS SELECT 1 AS id, 'private' AS body")
        (root / "outside").mkdir()
        shutil.move(root / "db" / "moved", root / "outside" / "table")
        (root / "outside" / "rows.csv").write_text("id,body\n1,private\n")
        pyarrow.parquet.write_table(PRIVATE, root / "outside" / "rows.parquet")
        yield server


@pytest.fixture
def outside(confined):
    """That folder. The test fails if it changes, or if anything appears beside it."""
    folder = confined.folder.parent / "outside"
    before = contents(folder), set(folder.parent.iterdir())
    yield folder
    assert (contents(folder), set(folder.parent.iterdir())) == before


ON_A_PATH = [
    "SELECT * FROM '{}/rows.csv'",
    "SELECT * FROM '{}/rows.parquet'",
    "SELECT * FROM '{}/*.csv'",
    'SELECT * FROM "{}/table"',
    "DESCRIBE '{}/rows.csv'",
    "SELECT (SELECT max(body) FROM '{}/rows.csv')",
    "SELECT * FROM search('{}/table', 'private')",
    "SELECT * FROM search('\"{}/table\"', 'private')",
    "SELECT * FROM terms('{}/table')",
    "CREATE VIEW leak AS SELECT * FROM '{}/rows.csv'",
    "CREATE TABLE leak AS SELECT * FROM '{}/rows.csv'",
    "CREATE EXTERNAL TABLE leak STORED AS CSV LOCATION '{}/rows.csv'",
    "CREATE EXTERNAL TABLE leak STORED AS PARQUET LOCATION '{}/rows.parquet'",
    "CREATE EXTERNAL TABLE leak STORED AS BROADHEAD LOCATION '{}/table'",
    "CREATE EXTERNAL TABLE leak (body TEXT) STORED AS BROADHEAD LOCATION '{}/new'",
    "SELECT * FROM read_files('{}/rows.csv')",
    "SELECT * FROM sync_files('leak', '{}/rows.csv')",
    "COPY inside TO '{}/new.csv'",
    "COPY (SELECT 1) TO '{}/rows.csv'",
    "EXPLAIN ANALYZE COPY inside TO '{}/new.csv'",
    "PREPARE leak AS COPY inside TO '{}/new.csv'",
    "CREATE TABLE \"{}/new\" AS SELECT 'owl' AS body",
    "CREATE OR REPLACE TABLE \"{}/table\" AS SELECT 'owl' AS body",
    "INSERT INTO \"{}/table\" VALUES (2, 'owl')",
    'DELETE FROM "{}/table"',
    'DROP TABLE "{}/table"',
    "SET datafusion.runtime.temp_directory = '{}/spill'",
    "SET datafusion.catalog.location = '{}'",
]
# Absolute, as a URL, from the database folder, and from the server's working folder.
SPELLINGS = ["{}", "file://{}", "../outside", "outside"]


@pytest.mark.parametrize("statement", ON_A_PATH)
def test_no_statement_reaches_outside(confined, outside, statement):
    with confined.connect() as connection:
        for spelling in SPELLINGS:
            with pytest.raises(Error) as caught:
                rows(connection, statement.format(spelling.format(outside)))
            assert caught.value.status_code in REFUSALS, caught.value
        assert rows(connection, "SELECT body FROM inside") == [("owl",)]


@pytest.mark.parametrize("name", ["../outside/new", "../outside/table", "{}/new", "..", ".", "", "a/../../outside/new"])
@pytest.mark.parametrize("mode", ["create_append", "replace"])
def test_no_ingest_reaches_outside(confined, outside, name, mode):
    with confined.connect() as connection, connection.cursor() as cursor:
        with pytest.raises(Error):
            cursor.adbc_ingest(name.format(outside), PRIVATE, mode)
        assert rows(connection, "SELECT body FROM inside") == [("owl",)]


def test_no_session_option_reaches_outside(confined, outside):
    option = "adbc.flight.sql.session.option.datafusion.runtime.temp_directory"
    with confined.connect() as connection, pytest.raises(Error, match="temp_directory"):
        connection.adbc_connection.set_options(**{option: str(outside / "spill")})


def test_no_parameter_names_a_table_outside(confined, outside):
    with confined.connect() as connection, pytest.raises(Error):
        rows(connection, "SELECT * FROM search($1, 'private')", str(outside / "table"))


def test_copy_cannot_overwrite_a_tables_files(confined):
    before = contents(confined.folder)
    with confined.connect() as connection:
        for path in filter(before.get, before):
            with pytest.raises(Error):
                rows(connection, f"COPY (SELECT 1) TO '{path}' STORED AS CSV")
    assert contents(confined.folder) == before


def test_a_read_only_server_answers_but_does_not_write(confined, tmp_path):
    shutil.copytree(confined.folder / "inside", tmp_path / "db" / "inside")
    before = contents(tmp_path / "db")
    with Server(tmp_path / "db", "--read-only") as server, server.connect() as connection:
        rows(connection, "SET datafusion.execution.batch_size = 100")
        assert rows(connection, "SELECT id FROM search('inside', 'owl')") == [(1,)]
        for sql in [
            "INSERT INTO inside VALUES (2, 'elm')",
            "EXPLAIN ANALYZE INSERT INTO inside VALUES (2, 'elm')",
            "PREPARE later AS INSERT INTO inside VALUES (2, 'elm')",
            "UPDATE inside SET body = 'elm'",
            "DELETE FROM inside",
            "TRUNCATE TABLE inside",
            "DROP TABLE inside",
            "CREATE TABLE new AS SELECT 'elm' AS body",
            "SELECT 'elm' AS body INTO new",
        ]:
            with pytest.raises(Error, match="read-only") as caught:
                rows(connection, sql)
            assert caught.value.status_code == AdbcStatusCode.UNAUTHORIZED
        with connection.cursor() as cursor, pytest.raises(Error, match="read-only"):
            cursor.adbc_ingest("inside", PRIVATE, "append")
    assert contents(tmp_path / "db") == before
