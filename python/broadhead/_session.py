"""The native connection that a database and its tables share."""

import functools
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple, cast

from . import _data, _embedding, _native, _progress, _sql
from ._errors import InvalidInputError
from ._result import Result

KEPT_PLANS = 256
# Past these a search spends long outside the engine, where it could not notice Ctrl-C on the caller's thread.
QUICK_ROWS = 10_000
QUICK_HIGHLIGHTS = 100


class Plan(NamedTuple):
    """A search, ready for its values."""

    statement: _native.Statement
    condition: _sql.Condition
    is_quick: bool


class Session:
    """An open folder, or a prefix in a bucket. With no path it is a temporary one, which goes when this object does."""

    def __init__(self, path: _data.Path | None, storage_options: Mapping[str, object] | None = None) -> None:
        self._cleanup: weakref.finalize[Any, Any] | None = None
        if path is None:
            path = tempfile.mkdtemp(prefix="broadhead-")
            self._cleanup = weakref.finalize(self, _remove, path, os.getpid())
        place = path_or_url(path)
        self.is_remote = _is_url(place)
        self.path = place.rstrip("/") if self.is_remote else os.path.join(os.getcwd(), place)
        if storage_options is not None and not self.is_remote:
            raise InvalidInputError("storage_options are for a database in a bucket, such as s3://library/db")
        self._storage_options = None if storage_options is None else dict(storage_options)
        options = None if storage_options is None else _pairs(storage_options)
        self._connection: _native.Connection | None = _native.Connection(self.path, options)
        # It holds no reference to this object, so dropping the last user closes the database at once.
        self.plan: Callable[[_sql.Search | _sql.VectorSearch], Plan] = functools.lru_cache(KEPT_PLANS)(
            functools.partial(_plan, self._connection, self.path)
        )

    @property
    def connection(self) -> _native.Connection:
        if self._connection is None:
            raise _closed()
        return self._connection

    def run(self, sql: str, values: list[object]) -> Result:
        return Result(self.connection.statement(sql).run(values))

    def count(self, sql: str, values: list[object], frames: dict[str, tuple[object, bool]] | None = None) -> int:
        """The one number that a write or a `count(*)` gives."""
        [row] = self.connection.statement(sql, frames).run(values).to_list()
        return int(*row.values())

    def load(
        self,
        table: str,
        mode: str,
        data: _data.Data,
        options: Mapping[str, object],
        shown: bool | None,
        embedding: _embedding.Embedding | None,
    ) -> int:
        """Gives the number of rows written. Those that come from files are not embedded."""
        if paths := _data.paths(data):
            return self.load_files(table, mode, paths, options, shown)["rows_added"]
        with _progress.showing(table, shown) as progress:
            chunks = _data.chunks(cast(_data.Frame, data), defines_columns=mode != "append")
            count = functools.partial(progress.count_rows, total=_data.known_rows(data))
            embedder = None
            if embedding is not None:
                sources = _embedding.sources(embedding)
                if sources is None and mode == "append":
                    sources = self.connection.describe(table)[1]
                embedder = (embedding.column, sources, _embedding.Embedder(embedding))
            return self.connection.load(table, mode, _pairs(options), chunks, count, embedder)

    def load_files(
        self, table: str, mode: str, paths: Sequence[_data.Path], options: Mapping[str, object], shown: bool | None
    ) -> dict[str, int]:
        """Gives the counts of a sync. Any other mode counts only the rows that it adds."""
        with _progress.showing(table, shown) as progress:
            sources = [path_or_url(path) for path in paths]
            return self.connection.load_files(table, mode, _pairs(options), sources, progress.count_bytes)

    def close(self) -> None:
        self._connection = None
        self.plan = _refuse
        if self._cleanup is not None:
            self._cleanup()

    def __reduce__(self) -> tuple[type["Session"], tuple[str, Mapping[str, object] | None]]:
        """Another process opens the same folder, and never removes it."""
        return Session, (self.path, self._storage_options)


def _is_url(text: str) -> bool:
    return text.lower().startswith(("s3://", "gs://", "az://"))


def path_or_url(path: _data.Path) -> str:
    text = os.fsdecode(path)
    if not text:
        raise InvalidInputError("the path is empty")
    if "://" in text and not _is_url(text):
        raise InvalidInputError("this URL cannot be opened: give a local path, or s3://, gs:// or az://")
    return os.path.expanduser(text)


def _plan(connection: _native.Connection, folder: str, search: _sql.Search | _sql.VectorSearch) -> Plan:
    condition = search.condition()
    if isinstance(search, _sql.VectorSearch):
        is_quick = search.k <= QUICK_ROWS and not (condition.has_subquery or search.is_hybrid)
        return Plan(connection.statement(search.sql()), condition, is_quick)
    most = QUICK_ROWS if search.highlight is None else QUICK_HIGHLIGHTS
    is_quick = search.k <= most and not condition.has_subquery
    if is_quick and search.where is None and search.highlight is None and search.options in [(), ("threads",)]:
        place = os.path.join(folder, search.table)
        statement = connection.plain_search(search.sql(), search.table, place, search.k, search.offset)
    else:
        statement = connection.statement(search.sql())
    return Plan(statement, condition, is_quick)


def _refuse(_search: object) -> Plan:
    raise _closed()


def _pairs(options: Mapping[str, object]) -> list[tuple[str, str]]:
    pairs = []
    for name, value in options.items():
        if isinstance(value, Mapping):
            raise TypeError(f"{name} takes a string or a list, not a mapping")
        items = list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]
        if isinstance(value, Set):
            items.sort(key=str)
        if name == "synonyms" and value is not None:
            # Each item is a rule, which may be a list of its words.
            rules = (", ".join(item) if isinstance(item, list | tuple) else str(item) for item in items)
            items = ["\n".join(rules)]
        texts = [str(item).lower() if isinstance(item, bool) else str(item) for item in items]
        if name in ("include", "exclude") and value is not None:
            # A glob may hold commas, so these options repeat.
            pairs += [(name, text) for text in texts]
        elif value is not None:
            pairs.append((name, ",".join(texts)))
    return pairs


def _closed() -> InvalidInputError:
    return InvalidInputError("the database is closed")


def _remove(folder: str, owner: int) -> None:
    # A forked child runs its parent's finalizers too.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
