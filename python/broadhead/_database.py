"""A folder of tables."""

from __future__ import annotations

import pathlib
from collections.abc import Iterable, Mapping, Sequence

from . import _data, _embedding, _sql
from ._embedding import Embedding, EmbeddingFunction
from ._result import Result
from ._session import Session
from ._table import Table


def connect(path: _data.Path | None = None, *, storage_options: Mapping[str, object] | None = None) -> Database:
    """Opens the database in the folder `path`, which the first table makes if need be.

    With no path the database is temporary: it is removed when it is closed, or when nothing refers to it or its tables.

    The path may be a prefix in a bucket, as a string that starts with `s3://`, `gs://` or `az://`. Its settings come
    from the environment and from `storage_options`, such as `endpoint`, `access_key_id` or `cache_size`.

    >>> with broadhead.connect(folder / "db") as opened:
    ...     opened.table_names()
    []
    """
    return Database(path, storage_options=storage_options)


class Database:
    """A folder of tables, from `connect`. Threads may share it, and other processes may open the same folder."""

    def __init__(self, path: _data.Path | None = None, *, storage_options: Mapping[str, object] | None = None) -> None:
        self._session = Session(path, storage_options)

    @property
    def location(self) -> str:
        """The folder, or the URL in a bucket."""
        return self._session.path

    @property
    def path(self) -> pathlib.Path:
        """The folder. A database in a bucket has only a `location`."""
        if self._session.is_remote:
            raise AttributeError("a database in a bucket has no path: use its location")
        return pathlib.Path(self._session.path)

    def create_table(
        self,
        name: str,
        data: _data.Data,
        *,
        text: str | Sequence[str] | None = None,
        key: str | None = None,
        embedding: Embedding | EmbeddingFunction | None = None,
        replace: bool = False,
        progress: bool | None = None,
        **options: object,
    ) -> Table:
        """Stores and indexes `data`, in one commit.

        Args:
            name: The table's name, which is also its folder's.
            data: A file, folder or glob, or a list of `Path`s; a pandas, polars, pyarrow or DuckDB frame; dicts,
                strings or frames in a list or an iterator; or a dict of columns.
            text: The columns that are searched, as in `"title^2,body"`. By default, all the strings but the key.
            key: The unique column. By default a column `_id` is generated.
            embedding: A function from texts to vectors, or an `Embedding`. Each row gets a vector, and the vectors
                get an index in a further commit.
            replace: Whether to replace a table of that name. The old one stays readable until the new one is whole.
            progress: Whether to show progress on standard error. By default, after a second in a terminal or notebook.
            **options: The other options of `CREATE TABLE`, such as `analyzer`, `k1` and `b`. For files, also the
                reader's, such as `include` and `chunk`.

        >>> birds = db.create_table("birds", [{"name": "Eule"}, {"name": "Eulen"}], analyzer="german")
        >>> len(birds.search("eule"))
        2
        """
        mode = "replace" if replace else "create"
        own = _embedding.of(embedding)
        self._session.load(name, mode, data, {"text": text, "key": key, **options}, progress, own)
        table = Table(self._session, name, own)
        if own is not None:
            if _data.paths(data):
                table.embed_missing()
            table.create_vector_index(own.column, metric=own.metric)
        return table

    def table(self, name: str, *, embedding: Embedding | EmbeddingFunction | None = None) -> Table:
        """The table `name`. Raises `TableNotFoundError` if there is none.

        A table does not store its `embedding`, which is code. Give it again to search by text, or to embed new rows.

        >>> len(db.table("docs"))
        3
        """
        self._session.connection.describe(name)
        return Table(self._session, name, _embedding.of(embedding))

    def table_names(self) -> list[str]:
        """The names of the tables and views, in order.

        >>> db.table_names()
        ['docs']
        """
        return self._session.connection.table_names()

    def drop_table(self, name: str, *, missing_ok: bool = False) -> None:
        """Deletes a table and its files.

        >>> db.drop_table("docs")
        >>> db.table_names()
        []
        """
        if not missing_ok and name not in self.table_names():
            self.table(name)
        self._session.run(f"DROP TABLE IF EXISTS {_sql.name(name)}", [])

    def sql(
        self, sql: str, params: Iterable[object] = (), *, tables: Mapping[str, _data.Frame] | None = None
    ) -> Result:
        """Runs one statement. A write is committed by the time this returns.

        Args:
            sql: The statement, with `$1`, `$2`, ... or `?` for its values.
            params: Those values.
            tables: Frames that this statement sees as tables, by name. They are not copied.

        >>> prices = [{"id": 1, "price": 12}, {"id": 3, "price": 5}]
        >>> query = "SELECT title, price FROM search('docs', $1) JOIN prices USING (id)"
        >>> db.sql(query, ["owl"], tables={"prices": prices}).to_list()
        [{'title': 'Barn owls', 'price': 12}]
        """
        values = _sql.values(params)
        frames = {name: _data.for_sql(frame) for name, frame in (tables or {}).items()}
        return Result(self._session.connection.statement(sql, frames).run(values))

    def close(self) -> None:
        """Lets go of the tables' files, and removes a temporary database. Rows that were fetched stay valid."""
        self._session.close()

    def __enter__(self) -> Database:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"broadhead.connect({self._session.path!r})"
