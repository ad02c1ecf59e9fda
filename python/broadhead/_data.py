"""The kinds of data that a user may give, as the two that the native module reads: Arrow streams and lists of dicts."""

import importlib.util
import itertools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, Protocol, TypeAlias, cast

from ._errors import InvalidInputError

# An iterator's dicts are converted this many at a time.
CHUNK_ROWS = 50_000


class ArrowStream(Protocol):
    """Whatever exports Arrow's C stream interface: pandas, polars, pyarrow, DuckDB, or a `Result`."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class LazyFrame(Protocol):
    """A polars `LazyFrame`."""

    def collect_schema(self) -> Any: ...


Path: TypeAlias = str | os.PathLike[str]
Frame: TypeAlias = ArrowStream | LazyFrame | Iterable[Any]
Data: TypeAlias = Path | Frame


def paths(data: Data) -> list[Path]:
    """The files that `data` names, if any. A list of `str` is texts, and not paths."""
    if isinstance(data, str | os.PathLike):
        return [data]
    is_paths = isinstance(data, list | tuple) and all(isinstance(item, os.PathLike) for item in data)
    return list(cast(Iterable[Path], data)) if is_paths else []


def chunks(data: Frame, *, defines_columns: bool) -> Iterator[object]:
    """`data` in pieces, each read only once the one before is written."""
    if _is_a(data, "polars", "LazyFrame") and hasattr(data, "collect_batches"):
        lazy = _from_polars(data)
        # The empty frame gives the columns even if there are no rows.
        return itertools.chain([lazy.clear().collect()], lazy.collect_batches())
    if _is_frame(data) or isinstance(data, Mapping):
        return iter([_whole(data)])
    items = _items(data)
    head = list(itertools.islice(items, 1))
    items = itertools.chain(head, items)
    if head and _is_frame(head[0]):
        return map(_whole, items)
    if isinstance(data, Sized):
        return iter([_dicts(items)] if head else [])
    return _chunks_of_dicts(items, defines_columns)


def for_sql(data: Frame) -> tuple[object, bool]:
    """`data` as one piece, and whether that is all in memory, so that a statement can read it more than once."""
    piece = _whole(data)
    return piece, isinstance(piece, Sized) and not _is_a(piece, "duckdb", "DuckDBPyRelation")


def known_rows(data: object) -> int | None:
    """The number of rows, if it can be had without running anything."""
    if any(_is_a(data, *kind) for kind in [("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table")]):
        return len(cast(Sized, data))
    return len(data) if isinstance(data, list) and data and not _is_frame(data[0]) else None


def _is_a(data: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _is_frame(data: object) -> bool:
    if _is_a(data, "pandas", "Series") or _is_a(data, "polars", "Series") or _is_a(data, "pyarrow", "ChunkedArray"):
        raise TypeError("the data is one column: give a frame, as by to_frame()")
    # By the type, since a frame answers for any attribute that names a column.
    is_lazy = _is_a(data, "polars", "LazyFrame")
    return hasattr(type(data), "__arrow_c_stream__") or is_lazy or _is_a(data, "pandas", "DataFrame")


def _whole(data: Any) -> object:
    if _is_a(data, "pandas", "DataFrame"):
        return _from_pandas(data)
    if _is_a(data, "polars", "LazyFrame"):
        return _from_polars(data).collect()
    if _is_a(data, "polars", "DataFrame"):
        return _from_polars(data)
    if _is_frame(data):
        return data
    return _from_columns(data) if isinstance(data, Mapping) else _dicts(_items(data))


def _items(data: object) -> Iterator[Any]:
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise TypeError(f"cannot read rows from {type(data).__name__}: give a DataFrame, Arrow data or a list of dicts")
    return iter(data)


def _dicts(items: Iterable[Any]) -> list[Any]:
    def row(item: Any) -> Any:
        if isinstance(item, str):
            return {"text": item}
        return dict(item) if hasattr(item, "keys") else item

    return [item if type(item) is dict else row(item) for item in items]


def _chunks_of_dicts(items: Iterator[Any], defines_columns: bool) -> Iterator[object]:
    untyped: set[str] = set()
    for number, rows in enumerate(iter(lambda: _dicts(itertools.islice(items, CHUNK_ROWS)), [])):
        dicts = [row for row in rows if isinstance(row, dict)]
        if number == 0 and defines_columns:
            typed = {name for row in dicts for name, value in row.items() if value is not None}
            untyped = {name for row in dicts for name in row} - typed
        # A column with no type holds strings, and later numbers would silently become text.
        for name in untyped:
            if any(not isinstance(row.get(name), str | None) for row in dicts):
                raise InvalidInputError(
                    f"{name!r} is None in the first {CHUNK_ROWS:,} rows, which decide its type: give a list or a frame"
                )
        yield rows


def _from_columns(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    for name, values in columns.items():
        if isinstance(values, str | bytes | Mapping) or not isinstance(values, Sized):
            raise TypeError(f"a dict must hold a list for each column, and {name!r} is not one: give one row as [row]")
    if len({len(values) for values in columns.values()}) > 1:
        raise InvalidInputError("the columns differ in length")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_pandas(frame: Any) -> object:
    # An index with a name is data. One without is only the rows' positions before some filter.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    if importlib.util.find_spec("pyarrow") is None:
        return frame.astype(object).where(frame.notna(), None).rename(columns=str).to_dict("records")
    import pyarrow

    try:
        return pyarrow.Table.from_pandas(frame, preserve_index=False)
    except (pyarrow.ArrowException, ValueError, OverflowError) as error:
        raise InvalidInputError(f"cannot read the DataFrame: {'; '.join(map(str, error.args))}") from error


def _from_polars(frame: Any) -> Any:
    """polars exports values of no type with a buffer that Arrow refuses. A table would make them strings anyway."""
    polars = sys.modules["polars"]

    def typed(dtype: Any) -> Any:
        if dtype == polars.Object:
            # It would export their addresses.
            raise TypeError("cannot store a polars column of Python objects")
        if isinstance(dtype, polars.List):
            return polars.List(typed(dtype.inner))
        if isinstance(dtype, polars.Array):
            return polars.Array(typed(dtype.inner), dtype.size)
        if isinstance(dtype, polars.Struct):
            return polars.Struct({field.name: typed(field.dtype) for field in dtype.fields})
        return polars.String if dtype == polars.Null else dtype

    casts = {name: typed(dtype) for name, dtype in frame.collect_schema().items() if typed(dtype) != dtype}
    return frame.cast(casts) if casts else frame
