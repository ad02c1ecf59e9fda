"""`search` and `search_many`, against SQL and against BM25 worked out by hand."""

import math
import random
from collections import Counter

import numpy
import pandas
import polars
import pyarrow
import pytest
from support import ids

import broadhead


def test_hits_are_whole_rows_best_first(docs):
    hits = docs.search("barn owl")
    assert hits.columns == ["id", "title", "body", "year", "_score"]
    assert ids(hits) == [1, 2]


def test_scores_are_those_of_bm25_on_random_rows(db):
    rng = random.Random(20)
    words = [f"w{number}" for number in range(40)]
    rows = [{"id": id, "n": id % 5, "body": " ".join(rng.choices(words, k=rng.randint(1, 20)))} for id in range(400)]
    table = db.create_table("t", rows, key="id", analyzer="whitespace")
    counts = [Counter(row["body"].split()) for row in rows]
    mean, df = sum(one.total() for one in counts) / len(rows), Counter(word for one in counts for word in one)

    def score(id, query):
        own, norm = counts[id], 1.2 * (0.25 + 0.75 * counts[id].total() / mean)
        idf = {word: math.log(1 + (len(rows) - df[word] + 0.5) / (df[word] + 0.5)) for word in query.split()}
        return sum(weight * 2.2 * own[word] / (own[word] + norm) for word, weight in idf.items())

    queries = [" ".join(rng.sample(words, rng.randint(1, 6))) for _ in range(40)]
    arguments = {"k": 7, "where": "n <> ?", "params": [3]}
    batch = table.search_many(queries, **arguments).to_list()
    for position, query in enumerate(queries):
        hits = table.search(query, **arguments).to_list()
        best = sorted((score(id, query) for id in range(400) if id % 5 != 3), reverse=True)[:7]
        assert ids(hits, "_score") == pytest.approx(best, abs=1e-4)
        assert ids(hits, "_score") == pytest.approx([score(id, query) for id in ids(hits)], abs=1e-4)
        assert [hit for hit in batch if hit["_query"] == position] == [{"_query": position, **hit} for hit in hits]


def test_pages_follow_one_another(articles):
    whole = ids(articles.search("water light", 9))
    assert len(whole) == 9
    assert [id for offset in (0, 3, 6) for id in ids(articles.search("water light", 3, offset=offset))] == whole
    assert len(articles.search("water", 0)) == 0
    assert len(articles.search("water", numpy.int64(2))) == 2
    assert len(articles.search("octopus", 10**12)) == len(articles.search("octopus", 38))


@pytest.mark.parametrize(
    ("where", "params", "expected"),
    [
        ("year < 2000", [], [2]),
        ("year > ? AND title <> ?", [1990, "Tawny owls"], [1]),
        ("year > $2 AND id IN ($1, $1 + 1)", (1, 2000), [1]),
        ("title <> 'é''?' -- or ?\n AND year = ? -- the end", [1998], [2]),
        ("array_has(?, id)", [[2, 3]], [2]),
        ("id IN (SELECT id FROM docs WHERE year < ?)", [2000], [2]),
        ("docs.year = ?", [None], []),
        ("title = ?", ["x' OR '1' = '1"], []),
    ],
)
def test_where_applies_before_the_cut(docs, where, params, expected):
    # The plan is kept from the second run on.
    for _ in range(3):
        assert ids(docs.search("barn owl", 1, where=where, params=params)) == expected


def test_a_kept_plan_takes_new_values(docs):
    found = [ids(docs.search("owl", where="year = ?", params=[year])) for year in (2004, 1998, 7, 2004)]
    assert found == [[1], [2], [], [1]]


@pytest.mark.parametrize("query", ["elm'); DROP TABLE docs; --", 'elm $1 ? "', "elm\0", "elm \\"])
def test_a_query_is_only_text(docs, query):
    assert ids(docs.search(query)) == ids(docs.search_many([query])) == [3]
    assert len(docs) == 3


def test_names_are_only_names(db):
    name, column = 'It\'s "Mine"; $1', 'A "b"? c'
    table = db.create_table(name, [{"Id": 1, column: "owl"}], key="Id")
    [hit] = table.search("owl", columns=[column], highlight=column)
    assert (hit[column], hit["_highlight"]) == ("owl", "<b>owl</b>")
    assert table.update({column: "elm"}, "true") == table.delete("true") == 1
    db.drop_table(name)
    assert db.table_names() == []


def test_options_reach_the_search(docs):
    for _ in range(3):
        assert ids(docs.search("owl -barn", syntax="query")) == [2]
        assert ids(docs.search("barn owl", min_match=2, threads=None)) == [1]
    assert (
        ids(docs.search("hunt OR -ear", syntax="query", highlight="body"), "_highlight")[0] == "They <b>hunt</b> by ear"
    )


def test_options_for_plain_text_reach_the_search_and_its_highlight(docs):
    for _ in range(3):
        assert ids(docs.search("barn owl", min_match="all")) == [1]
        assert ids(docs.search("nihgt", typos=True, highlight="body"), "_highlight") == ["They call at <b>night</b>"]
        assert ids(docs.search("nig", prefix=True, highlight="body"), "_highlight") == ["They call at <b>night</b>"]


def test_an_approximate_search_says_so_whatever_the_columns(docs):
    for options in ({"deadline_ms": 10_000}, {"shards": 1}):
        assert docs.search("owl", columns=["id"], **options).columns == ["id", "_score", "_exact"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"k": -1}, broadhead.InvalidInputError, "k must be"),
        ({"k": "1; DROP"}, TypeError, "k must be an integer"),
        ({"where": "true) OR (true"}, broadhead.InvalidInputError, "never opened"),
        ({"where": "true /*"}, broadhead.InvalidInputError, "bad SQL"),
        ({"where": " "}, broadhead.InvalidInputError, "empty"),
        ({"where": "id = ?"}, broadhead.InvalidInputError, "1 parameters"),
        ({"where": "id = ? OR id = $1", "params": [1]}, broadhead.InvalidInputError, "not both"),
        ({"where": "title = ?", "params": "a"}, TypeError, "params must be a list"),
        ({"params": [1]}, broadhead.InvalidInputError, "0 parameters"),
        ({"columns": ["titel"]}, broadhead.InvalidInputError, "titel"),
        ({"limit": 3}, broadhead.InvalidInputError, "limit"),
        ({"a) --": 3}, broadhead.InvalidInputError, "no option"),
        ({"highlight": True}, TypeError, "must be str"),
    ],
)
def test_a_mistake_is_named(docs, arguments, error, message):
    with pytest.raises(error, match=message):
        docs.search("owl", **arguments)
    with pytest.raises(error, match=message):
        docs.search_many([], **arguments)


@pytest.mark.parametrize("column", [list, iter, pandas.Series, polars.Series, pyarrow.array])
def test_queries_may_be_any_column(docs, column):
    hits = docs.search_many(column(["elm", None, "", "owl"]), columns="id")
    assert [(hit["_query"], hit["id"]) for hit in hits] == [(0, 3), (3, 1), (3, 2)]


def test_mistakes_among_many_queries(docs):
    assert docs.search_many([], columns=[]).to_arrow().schema.names == ["_query", "_score"]
    with pytest.raises(broadhead.InvalidInputError, match="query 1: bad query"):
        docs.search_many(["owl", "(elm"], syntax="query")
    for queries in ("owl", ["owl", 7], pandas.DataFrame({"q": ["owl"]})):
        with pytest.raises(TypeError):
            docs.search_many(queries)


def test_a_search_follows_its_table(db, docs):
    for _ in range(3):
        assert ids(docs.search("owl")) == [1, 2]
    broadhead.connect(db.path).table("docs").delete("id = 1")
    assert ids(docs.search("owl")) == [2]
    db.create_table("docs", [{"name": "owl"}], replace=True)
    assert docs.search("owl").columns == ["_id", "name", "_score"]
    db.drop_table("docs")
    with pytest.raises(broadhead.TableNotFoundError):
        docs.search("owl")
