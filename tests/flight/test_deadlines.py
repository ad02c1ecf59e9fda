"""`deadline_ms` and `_exact`, through the server."""

import pyarrow as pa
import pytest
from harness import Server, rows

QUERY = "rare ash elm fir"
TOP = "SELECT id, _score, _exact FROM search('docs', $1, deadline_ms => $2) ORDER BY _score DESC LIMIT 10"
PLAIN = "SELECT id, _score FROM search('docs', $1) ORDER BY _score DESC LIMIT 10"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A table whose lists are long enough for Continue to leave rows out."""
    folder = tmp_path_factory.mktemp("deadlines") / "db"
    bodies = [("" if row % 39 else "rare ") + "ash elm fir" + " fir" * (row % 4) for row in range(40_000)]
    with Server(folder) as server, server.connect() as connection, connection.cursor() as cursor:
        cursor.adbc_ingest("docs", pa.table({"id": range(len(bodies)), "body": bodies}))
    return folder


def test_an_idle_server_is_exact_when_the_deadline_allows(folder):
    with Server(folder) as server, server.connect() as connection:
        assert rows(connection, TOP, QUERY, 600_000) == [(*row, True) for row in rows(connection, PLAIN, QUERY)]
        assert server.metric('strategy_searches_total{strategy="exact"}') == server.metric("strategy_searches") == 1


def test_an_impossible_deadline_gets_a_marked_approximation_with_true_scores(folder):
    with Server(folder) as server, server.connect() as connection:
        answer = rows(connection, TOP, QUERY, 0.001)
        scores = dict(rows(connection, "SELECT id, _score FROM search('docs', $1)", QUERY))
        assert len(answer) == 10
        assert answer == [(id, scores[id], False) for id, _, _ in answer]
        assert server.metric("deadline_late") == 1


@pytest.mark.parametrize(("policy", "deadline", "exact"), [("perfectionist", 0.001, True), ("manic", 600_000, False)])
def test_the_policy_is_chosen_by_flag_and_spares_queries_without_a_deadline(folder, policy, deadline, exact):
    with Server(folder, "--policy", policy) as server, server.connect() as connection:
        assert {row[2] for row in rows(connection, TOP, QUERY, deadline)} == {exact}
        everything = rows(connection, "SELECT _score FROM search('docs', $1)", QUERY)
        best = sorted((score for (score,) in everything), reverse=True)[:10]
        assert [score for _, score in rows(connection, PLAIN, QUERY)] == best
        assert server.metric("strategy_searches") == 1
