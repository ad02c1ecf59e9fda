"""Tables made from files, and kept in step with them."""

import pytest
from support import ARTICLES, ids

import broadhead


def test_files_are_read_by_their_paths(db, tmp_path):
    odd = tmp_path / "it's $1?.csv"
    odd.write_bytes(ARTICLES.read_bytes())
    table = db.create_table("t", odd, key="id")
    assert len(table) == table.add(str(ARTICLES)) == len(table) == 38
    with pytest.raises(broadhead.Error, match="missing.csv"):
        table.add(tmp_path / "missing.csv")
    with pytest.raises(broadhead.TableExistsError):
        db.create_table("t", ARTICLES)
    assert len(db.create_table("t", [odd, ARTICLES], replace=True, text="body", positions=False)) == 76
    db.drop_table("t")
    for write in (table.add, table.sync):
        with pytest.raises(broadhead.TableNotFoundError):
            write(ARTICLES)


def test_a_file_is_read_in_its_tables_types(db, tmp_path):
    table = db.create_table("t", [{"name": "owl", "version": "beta"}])
    (tmp_path / "more.csv").write_text("name;version\nelm;1.50\n")
    assert table.add(tmp_path / "more.csv", delimiter=";") == 1
    assert ids(table.search("elm"), "version") == ["1.50"]


def test_a_sync_reads_only_what_changed(db, tmp_path):
    for name in ("owl.txt", "elm.txt", "yew.md", "oak.txt", "left-out.txt"):
        (tmp_path / name).write_text(f"about the {name[:3]}")
    notes = db.create_table("notes", tmp_path, include=["*.txt", "*.md"], exclude="left-*")
    assert notes.sync() == (0, 0, 0, 4, 0, 0)
    (tmp_path / "owl.txt").write_text("about a hawk now")
    (tmp_path / "elm.txt").unlink()
    (tmp_path / "ash.md").write_text("about the ash")
    done = notes.sync()
    assert done == broadhead.Synced(1, 1, 1, 2, rows_added=2, rows_removed=2)
    assert [len(notes.search(word, where="path NOT LIKE '%owl%'")) for word in ("hawk", "elm", "ash")] == [0, 0, 1]
    assert (len(notes.search("hawk")), len(notes)) == (1, 4)
    with pytest.raises(broadhead.Error, match="gone"):
        notes.sync(tmp_path / "gone")
    assert len(notes) == 4


def test_a_table_with_no_files_is_not_emptied(docs):
    with pytest.raises(broadhead.InvalidInputError):
        docs.sync()
    assert len(docs) == 3


def test_the_readers_notes_are_warnings_and_its_progress_shows(db, tmp_path, capsys):
    (tmp_path / "twice.csv").write_text("id,text\n1,owl\n1,elm\n")
    with pytest.warns(broadhead.BroadheadWarning, match="duplicate key"):
        db.create_table("t", tmp_path / "twice.csv", key="id", progress=True)
    assert "Indexing t: " in capsys.readouterr().err
