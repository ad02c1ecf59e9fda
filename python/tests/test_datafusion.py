"""Tables in the `datafusion` package's own session."""

import datafusion
import pytest
from support import ROWS, ids

import broadhead
from broadhead.datafusion import register


@pytest.fixture
def context(docs):
    context = datafusion.SessionContext()
    register(context, docs)
    return context


def test_a_scan_sees_the_latest_commit(context, docs):
    assert context.sql("SELECT * FROM docs ORDER BY id").to_pylist() == ROWS
    docs.delete("id = 1")
    assert context.sql("SELECT count(*) AS n FROM docs").to_pylist() == [{"n": 2}]
    assert context.sql("SELECT year, id FROM docs WHERE year > 2000 LIMIT 5").to_pylist() == [{"year": 2015, "id": 3}]


def test_a_search_joins_with_the_contexts_tables(context, docs):
    context.from_pydict({"id": [2, 3], "price": [20, 30]}, "prices")
    assert ids(context.sql("SELECT * FROM docs_search('owl', 9) JOIN prices USING (id)").to_pylist(), "price") == [20]
    best = context.sql("SELECT * FROM docs_search('barn owl', 9) ORDER BY _score DESC")
    assert best.to_pylist() == docs.search("barn owl").to_list()
    assert context.sql("SELECT count(*) AS n FROM docs_search('owl elm', 2)").to_pylist() == [{"n": 2}]


def test_only_the_third_argument_filters_before_the_cut(context):
    assert context.sql("SELECT id FROM docs_search('barn owl', 1) WHERE year < 2000").to_pylist() == []
    assert ids(context.sql("SELECT id FROM docs_search('barn owl', 1, 'year < 2000')").to_pylist()) == [2]


def test_a_name_and_options(context, docs):
    register(context, docs, "strict", syntax="query")
    assert ids(context.sql("SELECT id FROM strict_search('owl -barn', 5)").to_pylist()) == [2]


@pytest.mark.parametrize(
    ("call", "message"),
    [("'owl'", "call it as"), ("random(), 1", "constants"), ("'owl', -1", "k must be"), ("'owl', 1, 'no'", "no")],
)
def test_mistakes_are_named(context, call, message):
    with pytest.raises(Exception, match=message):
        context.sql(f"SELECT * FROM docs_search({call})").collect()


def test_a_replaced_table_is_not_misread(context, db):
    db.create_table("docs", [{"id": "one"}], replace=True)
    with pytest.raises(Exception, match="register it again"):
        context.sql("SELECT id FROM docs").collect()


def test_another_major_release_is_refused(docs, monkeypatch):
    monkeypatch.setattr(datafusion, "__version__", "54.0.0")
    with pytest.raises(broadhead.Error, match="54.0.0"):
        docs.__datafusion_table_provider__()
