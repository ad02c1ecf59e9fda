"""The rows that a search or a statement gives."""

from __future__ import annotations

import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from . import _display, _native

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow


class Result:
    """Rows, to be turned into a frame, iterated as dicts, printed, or given to anything that reads Arrow streams.

    A result of more than 10,000 rows is computed as it is read. The `to_` methods, `len` and iteration read it all and
    keep it. A reader of its Arrow stream keeps nothing, and a later reader then runs the statement again.

    >>> hits = docs.search("owl", columns=["id"])
    >>> hits.columns, len(hits)
    (['id', '_score'], 2)
    """

    __slots__ = ("_passages", "_rows")

    def __init__(self, rows: _native.Rows, passages: _display.Passages | None = None) -> None:
        self._rows = rows
        self._passages = passages

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self._rows.columns()

    def to_list(self) -> list[dict[str, Any]]:
        """A dict of plain Python values for each row. This needs no other package.

        >>> db.sql("SELECT id, year FROM docs WHERE id = 1").to_list()
        [{'id': 1, 'year': 2004}]
        """
        return self._rows.to_list()

    def to_arrow(self) -> pyarrow.Table:
        """A pyarrow `Table` that shares the result's memory.

        >>> docs.search("elm").to_arrow()["id"].to_pylist()
        [3]
        """
        try:
            import pyarrow
        except ImportError as error:
            raise _missing("pyarrow") from error
        # Arrow's stream would carry a failure only as text.
        self._rows.fetch()
        return pyarrow.table(self)

    def to_pandas(self) -> pandas.DataFrame:
        """A pandas `DataFrame`.

        >>> docs.search("elm").to_pandas()["title"].tolist()
        ['Elms']
        """
        try:
            import pandas
        except ImportError as error:
            raise _missing("pandas") from error
        if importlib.util.find_spec("pyarrow") is None:
            return pandas.DataFrame(self.to_list(), columns=self.columns)
        return self.to_arrow().to_pandas()

    def to_polars(self) -> polars.DataFrame:
        """A polars `DataFrame`.

        >>> docs.search("elm").to_polars()["year"].to_list()
        [2015]
        """
        try:
            import polars
        except ImportError as error:
            raise _missing("polars") from error
        self._rows.fetch()
        return polars.DataFrame(self)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The rows through Arrow's PyCapsule interface, in their own types whatever is requested."""
        return self._rows.stream()

    def __len__(self) -> int:
        return self._rows.fetch()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self._rows.to_list())

    def __repr__(self) -> str:
        return _display.as_text(self._rows, self._passages)

    def _repr_html_(self) -> str:
        return _display.as_html(self._rows, self._passages)


def _missing(package: str) -> ImportError:
    return ImportError(f"this needs {package}: run pip install {package}, or use to_list()", name=package)
