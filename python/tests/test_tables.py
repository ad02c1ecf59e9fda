"""Databases, tables and their writes."""

import gc
import pickle
import sqlite3
import uuid
from decimal import Decimal

import pytest
from support import ROWS, ids

import broadhead


def test_a_table_outlives_its_connection(tmp_path):
    with broadhead.connect(tmp_path / "db") as db:
        docs = db.create_table("docs", ROWS, text=["title^2", "body"], key="id", positions=False, k1=0.9)
        hits = docs.search("owl")
    assert ids(hits) == [1, 2] and "Barn owls" in repr(hits)
    for use in (lambda: docs.search("owl"), lambda: len(docs), lambda: db.sql("SELECT 1")):
        with pytest.raises(broadhead.InvalidInputError, match="closed"):
            use()
    docs = broadhead.connect(str(tmp_path / "db")).table("docs")
    assert (len(docs), docs.key, docs.text_columns) == (3, "id", ["title", "body"])
    assert docs.columns == docs.schema.names == list(ROWS[0])
    assert docs.search("owl").to_list() == hits.to_list()


def test_a_temporary_database_lasts_as_long_as_its_tables():
    db = broadhead.connect()
    folder, docs = db.path, db.create_table("docs", ROWS)
    del db
    pickle.loads(pickle.dumps(docs))
    gc.collect()
    assert len(docs.search("owl")) == 2
    del docs
    assert not folder.exists()


def test_writes_give_their_counts(docs):
    assert docs.add([{"id": 3, "title": "Owls in elms"}, {"id": 4, "title": "Yews"}]) == 2
    assert docs.add([]) == docs.add(iter([])) == 0
    assert docs.update({"year": 1, "body": "'; --"}, "id > ?", [2]) == 2
    assert docs.delete("matches(title, ?)", ["tawny"]) == 1
    assert [(hit["id"], hit["body"]) for hit in docs.search("owl", where="year = 1")] == [(3, "'; --")]
    assert len(docs) == 3


def test_sql_writes_without_being_read(db, docs):
    db.sql("INSERT INTO docs (id, title) VALUES (?, ?)", [9, "Hawks"])
    assert ids(docs.search("hawk")) == [9]


def test_a_cursor_is_read_on_its_own_thread(db):
    source = sqlite3.connect(":memory:")
    source.row_factory = sqlite3.Row
    assert ids(db.create_table("t", source.execute("SELECT 7 AS id, 'owl' AS body")).search("owl")) == [7]


def test_a_source_that_fails_leaves_nothing(db, docs, monkeypatch):
    monkeypatch.setattr("broadhead._data.CHUNK_ROWS", 2)

    def rows():
        yield from ({"id": id, "title": "Hawks"} for id in range(10, 20))
        raise ZeroDivisionError

    for write in (
        docs.add,
        lambda data: db.create_table("docs", data, replace=True),
        lambda data: db.create_table("t", data),
    ):
        with pytest.raises(ZeroDivisionError):
            write(rows())
    assert (db.table_names(), len(docs), docs.add([{"id": 4}])) == (["docs"], 3, 1)


@pytest.mark.parametrize(("first", "later"), [(None, 7), (1, 1.5)])
def test_later_rows_of_an_iterator_are_never_changed_to_fit(db, monkeypatch, first, later):
    monkeypatch.setattr("broadhead._data.CHUNK_ROWS", 1)
    with pytest.raises(broadhead.InvalidInputError, match="size"):
        db.create_table("t", iter([{"size": first, "a": "x"}, {"size": later, "a": "y"}]))


def test_errors_have_classes(db, docs, tmp_path):
    with pytest.raises(broadhead.TableExistsError):
        db.create_table("docs", ROWS)
    with pytest.raises(broadhead.TableExistsError):
        db.sql("CREATE TABLE docs (id INT)")
    for use in (db.table, db.drop_table, lambda name: db.sql(f"SELECT * FROM {name}")):
        with pytest.raises(broadhead.TableNotFoundError, match="nothing"):
            use("nothing")
    db.drop_table("nothing", missing_ok=True)
    for name, options in [("../t", {}), ("t", {"analyzer": "klingon"}), ("t", {"txet": "a"}), ("t", {"key": "no"})]:
        with pytest.raises(broadhead.InvalidInputError):
            db.create_table(name, ROWS, **options)
    with pytest.raises(broadhead.InvalidInputError, match="no rows"):
        db.create_table("t", [])
    (tmp_path / "file").touch()
    with pytest.raises(broadhead.StorageError):
        broadhead.connect(tmp_path / "file/db").create_table("t", ROWS)
    with pytest.raises(broadhead.InvalidInputError, match="URL"):
        broadhead.connect("ftp://nowhere/db")


def test_damage_is_an_error(db, docs):
    largest = max((db.path / "docs").iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(bytes(largest.stat().st_size))
    with pytest.raises(broadhead.DamagedTableError, match=largest.name):
        broadhead.connect(db.path).table("docs").search("owl")


def test_a_note_is_a_warning_at_the_callers_line(db):
    with pytest.warns(broadhead.BroadheadWarning, match="same key") as notes:
        table = db.create_table("t", [*ROWS, ROWS[0]], key="id")
    assert ([note.filename for note in notes], len(table)) == ([__file__], 3)


def test_progress_is_shown_when_asked_for(db, capsys):
    db.create_table("quiet", ROWS)
    assert capsys.readouterr().err == ""
    db.create_table("loud", [{"text": "owl"}] * 20_000, progress=True)
    shown = capsys.readouterr().err
    assert "Indexing loud: " in shown and shown.endswith(" \r")


def test_each_item_of_a_list_of_synonyms_is_a_rule(db):
    rules = ["tv, television", ["nyc", "new york"]]
    docs = db.create_table("rules", ["a television", "new york pizza"], synonyms=rules, stop_words={"pizza", "a"})
    assert [[hit["text"] for hit in docs.search(word)] for word in ("tv", "nyc")] == [
        ["a television"],
        ["new york pizza"],
    ]
    with pytest.raises(TypeError, match="not a mapping"):
        db.create_table("mapped", ["owl"], synonyms={"tv": "television"})


def test_the_missing_values_of_pandas_are_null_in_dicts(db):
    pandas = pytest.importorskip("pandas")
    docs = db.create_table("gaps", [{"t": "owl"}, {"t": float("nan")}, {"t": pandas.NA}])
    assert db.sql("SELECT count(t) AS texts FROM gaps").to_list() == [{"texts": 1}]
    assert len(docs) == 3


def test_a_uuid_key_is_stored_as_its_text(db):
    key = uuid.UUID(int=5)
    docs = db.create_table("keyed", [{"id": key, "t": "owl"}], key="id")
    docs.add([{"id": key, "t": "elm"}])
    assert db.sql("SELECT id, t FROM keyed").to_list() == [{"id": str(key), "t": "elm"}]


def test_new_rows_lose_no_member_and_no_digit(db):
    docs = db.create_table("exact", [{"t": "owl", "m": [{"a": 1}], "d": Decimal("1.5")}])
    with pytest.raises(broadhead.InvalidInputError, match="no member 'b'"):
        docs.add([{"t": "elm", "m": [{"a": 2, "b": "lost"}]}])
    with pytest.raises(broadhead.InvalidInputError, match=r"2\.99 would become 3\.0"):
        docs.add([{"t": "elm", "d": Decimal("2.99")}])
    assert docs.add([{"t": "elm", "m": [{"a": 2, "b": None}], "d": Decimal("2.50")}]) == 1
