"""Searching by vectors, and a table's embedding."""

import numpy as np
import pandas
import pyarrow as pa
import pytest
from support import ROWS

import broadhead


def vowels(texts):
    return np.array([[text.count(vowel) + 1 for vowel in "aeiou"] for text in texts], np.float32)


def stored(table):
    return {row["id"]: row["embedding"] for row in pa.table(table).to_pylist()}


def expected(*texts):
    return dict(enumerate(vowels(texts).tolist(), 1))


def test_an_index_finds_what_numpy_does(db):
    random = np.random.default_rng(0)
    vectors = (3 * random.normal(size=(40, 32))[np.arange(4000) % 40] + random.normal(size=(4000, 32))).astype("f4")
    lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), 32)
    table = db.create_table("points", pa.table({"id": np.arange(4000), "at": lists}), key="id")
    distances = np.linalg.norm(vectors - vectors[7], axis=1)
    hits = table.vector_search(vectors[7], 5, metric="l2").to_pandas()
    assert list(hits["id"]) == list(np.argsort(distances)[:5]) and hits["_exact"].all()
    table.create_vector_index(metric="l2")
    for _ in range(3):
        hits = table.vector_search(
            lists[7].values, 5, where="id % ? = 1", params=[3], columns=["id"], offset=1
        ).to_pandas()
        assert list(hits.columns) == ["id", "_distance", "_exact"] and not hits["_exact"].any()
        assert list(hits["id"]) == [id for id in np.argsort(distances) if id % 3 == 1][1:6]
        assert np.allclose(hits["_distance"], distances[hits["id"]])
    assert table.vector_search(vectors[7], exact=True).to_pandas()["_exact"].all()
    each = "SELECT p.id, n.id AS near FROM points p, LATERAL (SELECT id FROM vector_search('points', 'at', p.at) "
    found = db.sql(f"{each} ORDER BY _distance LIMIT 1) n WHERE p.id < 9").to_pandas()
    assert len(found) == 9 and (found["id"] == found["near"]).all()


@pytest.mark.parametrize("shape", [list, pandas.DataFrame, iter])
def test_rows_are_embedded_as_they_are_written(db, shape):
    table = db.create_table("t", shape([{"id": 1, "a": "banana", "b": "kiwi"}]), key="id", embedding=vowels)
    table.add(shape([{"id": 2, "b": "melon"}]))
    table.add(shape([{"id": 3, "a": None}]))
    table.add(shape([{"id": 4, "a": "fig", "embedding": [0, 0, 0, 0, 9]}]))
    assert stored(table) == {**expected("banana kiwi", "melon"), 3: None, 4: [0, 0, 0, 0, 9]}
    assert table.schema.field("embedding").type == pa.list_(pa.float32())
    [shown] = db.sql("SHOW CREATE TABLE t")
    assert "USING vector (embedding) WITH (metric = 'cosine', dimensions = '5')" in shown["definition"]
    assert [hit["id"] for hit in table.vector_search("lemon", 1)] == [2]


def test_an_update_of_the_text_embeds_it_again(db):
    embedding = broadhead.Embedding(vowels, source="title", query=lambda text: vowels([text[::2]])[0], batch_size=2)
    table = db.create_table("t", ROWS, key="id", embedding=embedding)
    table.update({"title": "aaaa"}, "id = ?", [2])
    table.update({"body": "eeee"}, "true")
    assert stored(table) == expected(ROWS[0]["title"], "aaaa", ROWS[2]["title"])
    assert table.vector_search("aiaiaiai", 1).to_list()[0]["_distance"] == 0


def test_files_are_embedded_when_they_are_read_or_synced(db, tmp_path):
    (tmp_path / "one.txt").write_text("banana papaya")
    seen = []
    embedding = broadhead.Embedding(lambda texts: seen.extend(texts) or vowels(texts), source="text")
    table = db.create_table("notes", tmp_path, embedding=embedding)
    (tmp_path / "two.txt").write_text("kiwi fig")
    assert table.sync().files_added == 1
    assert seen == ["banana papaya", "kiwi fig"]
    assert table.vector_search("iii", 1).to_list()[0]["text"] == "kiwi fig"
    (tmp_path / "one.txt").unlink()
    assert (table.sync().rows_removed, len(table)) == (1, 1)


def test_rows_that_came_without_the_embedding_are_embedded_later(db, monkeypatch):
    monkeypatch.setattr(broadhead._table, "EMBEDDED_ROWS", 2)
    texts = [None, "", "kiwi", "fig", "melon"]
    db.create_table("t", [{"id": id, "a": text} for id, text in enumerate(texts, -1)], key="id")
    table = db.table("t", embedding=vowels)
    assert table.embed_missing() == 3
    assert stored(table) == {-1: None, 0: None, **expected(*texts[2:])}


def test_hybrid_search_gives_both_scores(db):
    table = db.create_table("t", ROWS, text="title^2,body", key="id", embedding=vowels)
    by_text = {hit["id"]: hit["_score"] for hit in table.search("owl")}
    by_vector = {hit["id"]: hit["_distance"] for hit in table.vector_search("owl")}
    for fusion in ["weighted", "rrf", None]:
        hits = table.hybrid_search("owl", columns=["id"], fusion=fusion, min_match="all").to_list()
        assert {hit["id"]: (hit["_text_score"], hit["_distance"]) for hit in hits} == {
            id: (by_text.get(id, 0), distance) for id, distance in by_vector.items()
        }
    assert table.hybrid_search("owl", 1, columns=["id"], offset=1).to_list() == hits[1:2]
    for id in [1, 2, 3]:
        assert [hit["id"] for hit in table.hybrid_search("owl", 1, where="id = ?", params=[id])] == [id]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda texts: [[1.0, float("nan" if "Elm" in text else 1)] for text in texts], "row 3 .* NaN"),
        (lambda texts: [[1.0] * (2 if "Elm" in text else 5) for text in texts], "row 3 .* length 2, where 5"),
        (lambda texts: [[1.0]], "gave 1 vectors for 3 texts"),
    ],
)
def test_a_bad_vector_commits_nothing(db, function, message):
    with pytest.raises(broadhead.InvalidInputError, match=message):
        db.create_table("t", ROWS, key="id", embedding=function)
    assert db.table_names() == []
    table = db.create_table("t", ROWS[:1], key="id", embedding=vowels)
    with pytest.raises(broadhead.InvalidInputError, match=message):
        db.table("t", embedding=function).add(ROWS)
    with pytest.raises(broadhead.InvalidInputError, match=r"row 1 of the new rows \(id = 9\) has the length 1"):
        db.table("t").add([{"id": 9, "embedding": [1.0]}])
    assert len(table) == 1


def test_mistakes_are_named(db, docs):
    two = db.create_table("two", [{"a": [1.0], "b": [1.0, 2.0]}])
    for call, message in [
        (lambda: docs.vector_search("owl"), "needs an embedding"),
        (lambda: docs.vector_search([1]), "no column of vectors"),
        (lambda: two.vector_search([1]), "is meant: a, b"),
        (lambda: two.vector_search([float("nan")], column="a"), "query's vector holds NaN"),
        (lambda: db.create_table("t", ROWS, embedding=broadhead.Embedding(vowels, "bdy")), 'no column "bdy"'),
    ]:
        with pytest.raises(broadhead.InvalidInputError, match=message):
            call()
