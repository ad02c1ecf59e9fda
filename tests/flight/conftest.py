import pytest
from harness import ROWS, Server, rows


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The server that most tests share. Its table `owls` is never changed."""
    with Server(tmp_path_factory.mktemp("shared") / "db") as server:
        with server.connect() as connection:
            rows(connection, f"CREATE TABLE owls WITH (key = 'id') AS SELECT * FROM (VALUES {ROWS}) AS v(id, body)")
        yield server


@pytest.fixture
def connection(server):
    with server.connect() as connection:
        yield connection


@pytest.fixture
def client(server):
    with server.client() as client:
        yield client


@pytest.fixture
def table(connection):
    """The name of a copy of `owls` that the test may change."""
    rows(connection, "CREATE TABLE scratch WITH (key = 'id') AS SELECT * FROM owls")
    yield "scratch"
    rows(connection, "DROP TABLE IF EXISTS scratch")
