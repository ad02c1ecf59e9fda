"""Results in a terminal and in a notebook."""

import pytest

HOSTILE = "owl <script>alert(1)</script> <b>x</b> \x1b[2J \u202e \u2061 &amp;"


@pytest.fixture
def terminal(monkeypatch):
    """Call it inside the test, where pytest has put its own `sys.stdout` in place."""
    monkeypatch.delenv("NO_COLOR", raising=False)
    return lambda: monkeypatch.setattr("sys.stdout.isatty", lambda: True)


def test_text_is_a_table(db, docs):
    expected = ["id │ title", "───┼───────────", " 1 │ Barn owls", " 2 │ Tawny owls", "(2 rows)"]
    assert repr(db.sql("SELECT id, title FROM docs WHERE id < 3 ORDER BY id")).splitlines() == expected
    assert repr(db.sql("SELECT * FROM generate_series(1, 30)")).endswith("(the first 20 of 30 rows)")


def test_matches_are_marked(db, docs, terminal):
    hits = docs.search("hunting owl", 1)
    assert "Barn <mark>owls</mark>" in hits._repr_html_() and "They <mark>hunt</mark> by ear" in hits._repr_html_()
    assert "Barn owls" in repr(hits)
    terminal()
    assert "Barn \x1b[1mowls\x1b[0m │ They \x1b[1mhunt\x1b[0m by ear" in repr(hits)
    assert "<mark>Elms</mark>" in db.sql("SELECT highlight(title, 'elm') FROM docs")._repr_html_()


def test_a_long_text_shows_its_best_passage(db):
    table = db.create_table("t", ["elm " * 500 + "owl " + "yew " * 500])
    shown = table.search("owl")._repr_html_()
    assert "elm <mark>owl</mark> yew" in shown and shown.count("…") == 2 and len(shown) < 1000


def test_a_result_shows_its_own_rows_after_a_write(docs):
    hits = docs.search("barn")
    docs.update({"title": "Barn swallows"}, "id = 1")
    assert "Barn owls" in hits._repr_html_()


def test_text_stays_text(db, terminal):
    table = db.create_table("t", [{"<i>\x07": HOSTILE, "body": HOSTILE}])
    forged = db.sql("SELECT $1 AS _highlight", [HOSTILE])
    terminal()
    for result in (table.search("owl"), table.search("owl", highlight="body"), db.sql("SELECT * FROM t"), forged):
        page, text = result._repr_html_(), repr(result).replace("\x1b[1m", "").replace("\x1b[0m", "")
        assert "&lt;script&gt;" in page and not any(tag in page for tag in ("<script", "<i>", "<b>"))
        assert not set(page + text) & set("\x1b\x07\u202e")
    assert "&lt;b&gt;x&lt;/b&gt;" in table.search("owl")._repr_html_()
