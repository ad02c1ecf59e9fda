"""Tables made from files, and kept in step with them."""

import pytest
from support import ARTICLES, ids

import broadhead


def test_the_readers_options_are_told_from_the_tables(db, tmp_path):
    for name, text in [("a.csv", "1;owls\n"), ("b.csv", "2;owl\n")]:
        (tmp_path / name).write_text(text)
    reading = {"delimiter": ";", "columns": ["id", "body"]}
    table = db.create_table("t", [tmp_path / "a.csv"], key="id", analyzer="standard", **reading)
    assert table.add(tmp_path / "b*.csv", **reading) == 1
    assert ids(table.search("owl")) == [2]
    with pytest.raises(broadhead.InvalidInputError, match="delimiter"):
        table.add([{"id": 3}], delimiter=";")


def test_a_sync_reads_only_what_changed(db, tmp_path):
    for name in ("owl.txt", "elm.txt", "yew.md", "oak.txt", "left-out.txt"):
        (tmp_path / name).write_text("some trees")
    filters = {"include": ["*.txt", "*.md"], "exclude": "left-*"}
    notes = db.create_table("notes", tmp_path, key="path", **filters)
    with pytest.warns(broadhead.BroadheadWarning):
        assert notes.sync(tmp_path, **filters).files_added == 4
    (tmp_path / "owl.txt").write_text("a hawk, now")
    (tmp_path / "elm.txt").unlink()
    (tmp_path / "ash.md").write_text("more trees")
    assert notes.sync() == broadhead.Synced(1, 1, 1, files_unchanged=2, rows_added=2, rows_removed=2)
    assert (len(notes.search("hawk")), len(notes.search("trees")), len(notes)) == (1, 3, 4)


def test_a_sync_with_no_files_empties_nothing(docs):
    for sources in ([], [ARTICLES.with_name("gone")]):
        with pytest.raises(broadhead.Error):
            docs.sync(*sources)
    assert len(docs) == 3
