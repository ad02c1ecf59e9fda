"""Data in and out."""

import datetime
import decimal
import uuid

import duckdb
import numpy
import pandas
import polars
import pyarrow
import pytest
from support import ROWS, ids, python

import broadhead

ARROW = pyarrow.Table.from_pylist(ROWS)
FRAMES = {
    "dicts": lambda: ROWS,
    "generator": lambda: (row for row in ROWS),
    "columns": ARROW.to_pydict,
    "pandas": lambda: pandas.DataFrame(ROWS),
    "pandas of objects": lambda: pandas.DataFrame(ROWS, dtype=object),
    "pandas after a filter": lambda: pandas.DataFrame(ROWS, index=[5, 9, 2]),
    "pandas with an index": lambda: pandas.DataFrame(ROWS).set_index("id"),
    "pandas with categories": lambda: pandas.DataFrame(ROWS).astype({"title": "category"}),
    "polars": lambda: polars.DataFrame(ROWS),
    "polars, lazy": lambda: polars.LazyFrame(ROWS),
    "polars with categories": lambda: polars.DataFrame(ROWS).cast({"title": polars.Categorical}),
    "pyarrow": lambda: ARROW,
    "pyarrow, sliced": lambda: pyarrow.Table.from_pylist([ROWS[2], *ROWS]).slice(1),
    "pyarrow batch": lambda: ARROW.to_batches()[0],
    "pyarrow reader": lambda: ARROW.to_reader(1),
    "duckdb": lambda: duckdb.from_arrow(ARROW),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_each_kind_is_indexed_alike(db, docs, kind):
    table = db.create_table("t", FRAMES[kind](), text="title^2,body", key="id")
    assert table.add(FRAMES[kind]()) == 3
    assert table.search("barn owl elm").to_list() == docs.search("barn owl elm").to_list()


@pytest.mark.parametrize("kind", FRAMES)
def test_each_kind_joins(db, docs, kind):
    sql = "SELECT Frame.year FROM search('docs', $1) JOIN Frame USING (id) ORDER BY _score DESC"
    assert ids(db.sql(sql, ["barn owl"], tables={"Frame": FRAMES[kind]()}), "year") == [2004, 1998]
    assert db.table_names() == ["docs"]


def test_other_sources_of_a_table(db, docs):
    sources = [[ARROW.slice(0, 1), pandas.DataFrame(ROWS[1:])], docs, db.sql("SELECT * FROM docs")]
    for source in sources:
        db.create_table("t", source, key="id", replace=True)
        assert db.sql("SELECT * FROM t ORDER BY id").to_list() == ROWS
    assert ids(db.create_table("strings", ["elms", "owls"]).search("owl"), "text") == ["owls"]
    assert db.create_table("empty", polars.LazyFrame(ROWS).clear(), key="id").columns == list(ROWS[0])


@pytest.mark.parametrize("frame", [polars.DataFrame, pandas.DataFrame, pyarrow.table])
def test_a_column_of_nothing(db, frame):
    table = db.create_table("t", frame({"body": ["owl"], "nothing": [None], "tags": [[]]}))
    [hit] = table.search("owl")
    assert (hit["nothing"], hit["tags"]) == (None, [])


@pytest.mark.parametrize(
    "data",
    [
        7,
        None,
        b"ab",
        [1, 2],
        {"id": 1},
        pandas.Series(["a"]),
        [{"a": object()}],
        [{1: 2}],
        polars.DataFrame({"a": [object()]}),
    ],
)
def test_what_is_not_rows_is_refused(db, data):
    with pytest.raises(TypeError):
        db.create_table("t", data)


@pytest.mark.parametrize("values", [[1, "a"], [1 << 70], [0.5, (1 << 60) + 1], ["\ud800"]])
def test_a_value_that_would_change_is_refused(db, values):
    for data in ([{"odd": value} for value in values], pandas.DataFrame({"odd": pandas.Series(values, dtype=object)})):
        with pytest.raises(broadhead.InvalidInputError):
            db.create_table("t", data)


def test_results_go_to_each_library(docs):
    hits = docs.search("owl")
    rows = hits.to_list()
    assert hits.to_arrow().to_pylist() == pyarrow.table(hits).to_pylist() == rows
    assert hits.to_pandas().to_dict("records") == hits.to_polars().to_dicts() == rows
    assert duckdb.sql("SELECT id FROM hits ORDER BY id").fetchall() == [(1,), (2,)]
    assert duckdb.sql("SELECT sum(year) FROM docs").fetchall() == [(6017,)]
    nothing = docs.search("yew")
    assert list(nothing.to_pandas()) == nothing.to_polars().columns == nothing.to_arrow().column_names == hits.columns


def test_buffers_are_shared_both_ways(db):
    frame = pyarrow.table({"n": numpy.arange(1000), "s": [f"word {n}" for n in range(1000)]})
    back = db.sql("SELECT * FROM frame", tables={"frame": frame}).to_arrow()
    for column in ("n", "s"):
        assert back[column].chunk(0).buffers()[-1].address == frame[column].chunk(0).buffers()[-1].address


def test_an_endless_stream_goes_in_and_out(db):
    batch = pyarrow.record_batch({"n": numpy.arange(5000)})
    endless = pyarrow.RecordBatchReader.from_batches(batch.schema, iter(lambda: batch, None))
    result = db.sql("SELECT n FROM endless", tables={"endless": endless})
    assert "at least" in repr(result)
    reader = pyarrow.RecordBatchReader.from_stream(result)
    assert all(reader.read_next_batch().num_rows for _ in range(20))


def test_a_large_result_can_be_read_twice(db):
    result = db.sql("SELECT value FROM generate_series(1, 50000)")
    assert pyarrow.table(result).num_rows == pyarrow.table(result).num_rows == len(result) == 50_000


def test_a_late_failure_keeps_its_class(db):
    with pytest.raises(broadhead.InvalidInputError, match="zero"):
        db.sql("SELECT 1 / (value - 90000) FROM generate_series(1, 100000)").to_arrow()


def test_frames_that_would_mislead_are_refused(db, docs):
    with pytest.raises(broadhead.InvalidInputError, match="rename the frame"):
        db.sql("DELETE FROM docs", tables={"docs": ROWS})
    twice = "SELECT * FROM f UNION ALL SELECT * FROM f"
    with pytest.raises(broadhead.InvalidInputError, match="only once"):
        db.sql(twice, tables={"f": ARROW.to_reader()})
    assert len(db.sql(twice, tables={"f": ARROW})) == 6


VALUES = {
    "flag": True,
    "large": 1 << 63,
    "real": 0.1,
    "blob": b"\0\xff",
    "price": decimal.Decimal("-3.10"),
    "uuid": uuid.UUID(int=7),
    "day": datetime.date(9999, 12, 31),
    "time": datetime.time(1, 2, 3, 4),
    "naive": datetime.datetime(1600, 1, 2, 3, 4, 5, 6),
    "aware": datetime.datetime(2024, 6, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=2))),
    "span": datetime.timedelta(days=-1, microseconds=1),
    "tags": ["a", None],
    "nested": {"a": [{"b": 1}], "c": "数据"},
}


def test_pythons_values_come_back_as_they_were(db):
    db.create_table("t", [{"id": 1, **VALUES}, {"id": 2}], key="id")
    result = db.sql("SELECT * FROM t ORDER BY id")
    assert (
        result.to_list() == result.to_arrow().to_pylist() == [{"id": 1, **VALUES}, {"id": 2, **dict.fromkeys(VALUES)}]
    )
    for column in VALUES.keys() - {"nested"}:
        assert ids(db.sql(f'SELECT id FROM t WHERE "{column}" = ?', [VALUES[column]])) == [1], column


def test_no_other_package_is_needed():
    program = """
        import sys
        sys.modules.update(dict.fromkeys(["pyarrow", "pandas", "polars", "numpy", "duckdb"]))
        import broadhead
        hits = broadhead.connect().create_table("t", [{"body": "owl"}]).search("owl")
        print(hits.to_list()[0]["body"], "owl" in repr(hits))
        try:
            hits.to_arrow()
        except ImportError as error:
            print(error)
    """
    assert python(program).startswith("owl True\nthis needs pyarrow")


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_need_no_pyarrow(library):
    program = f"""
        import sys
        sys.modules["pyarrow"] = None
        import broadhead, {library}
        table = broadhead.connect().create_table("t", {library}.DataFrame({{"body": ["owl", None], "n": [1.5, None]}}))
        print(list(table.search("owl").to_{library}()["n"]))
    """
    assert python(program) == "[1.5]\n"
