"""A table: searching it, and changing its rows."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from . import _data, _display, _embedding, _ffi, _hooks, _sql
from ._embedding import Embedding, Vector
from ._errors import Error, InvalidInputError
from ._result import Result
from ._session import Session

if TYPE_CHECKING:
    import pyarrow

# `embed_missing` commits this many rows at a time.
EMBEDDED_ROWS = 4096


class Synced(NamedTuple):
    """What `Table.sync` did. A row that is replaced counts as removed and as added."""

    files_added: int
    files_changed: int
    files_removed: int
    files_unchanged: int
    rows_added: int
    rows_removed: int


class Table:
    """Rows and their index, from `Database.create_table` or `Database.table`. Every call sees the latest commit."""

    def __init__(self, session: Session, name: str, embedding: Embedding | None = None) -> None:
        self._session = session
        self._embedding = embedding
        self._name = name

    @property
    def name(self) -> str:
        """The table's name in its database."""
        return self._name

    @property
    def key(self) -> str:
        """The name of the unique column."""
        return self._session.connection.describe(self._name)[0]

    @property
    def text_columns(self) -> list[str]:
        """The names of the columns that are searched."""
        return self._session.connection.describe(self._name)[1]

    @property
    def columns(self) -> list[str]:
        """The names of all the columns."""
        return self._session.connection.describe(self._name)[2]

    @property
    def schema(self) -> pyarrow.Schema:
        """The columns and their types. This needs pyarrow.

        >>> docs.schema.field("year").type
        DataType(int64)
        """
        return self._session.run(f"{self._select_all()} LIMIT 0", []).to_arrow().schema

    def search(
        self,
        query: str,
        k: int = 10,
        *,
        where: str | None = None,
        params: Iterable[object] = (),
        columns: Sequence[str] | None = None,
        offset: int = 0,
        highlight: str | None = None,
        **options: object,
    ) -> Result:
        """The `k` rows that best match `query`, best first, with their BM25 `_score`.

        Args:
            query: Plain text, in which no character is special. With `syntax="query"`, the query language.
            k: The most rows to give.
            where: A SQL condition, which applies before the best are chosen. Write `?` or `$1` for values.
            params: Those values.
            columns: The columns to give before `_score`. By default, all.
            offset: How many of the best rows to skip.
            highlight: A text column, whose best passage is added as `_highlight`: HTML with the matches in `<b>`.
            **options: The named arguments of SQL's `search`, such as `syntax`, `min_match` and `threads`.

        >>> hits = docs.search("hunting owl", where="year > ?", params=[2000], highlight="body")
        >>> [(hit["id"], hit["_highlight"]) for hit in hits]
        [(1, 'They <b>hunt</b> by ear')]
        """
        if not isinstance(query, str):
            raise TypeError(f"the query must be str, not {type(query).__name__}: for several, use search_many")
        search = self._search(k, offset, where, columns, highlight, options)
        statement, condition, is_quick = self._session.plan(search)
        values = condition.bind(params)
        values += (*options.values(), query)
        rows = statement.search(values) if is_quick else statement.run(values)
        return Result(rows, functools.partial(self._passages, search, values))

    def search_many(
        self,
        queries: Iterable[str | None],
        k: int = 10,
        *,
        where: str | None = None,
        params: Iterable[object] = (),
        columns: Sequence[str] | None = None,
        offset: int = 0,
        highlight: str | None = None,
        **options: object,
    ) -> Result:
        """As `search` for each of `queries`, on all cores. The first column, `_query`, is the query's position.

        `queries` may be a column of a frame. A missing value matches nothing.

        >>> [(hit["_query"], hit["id"]) for hit in docs.search_many(["elm", "yew", "barn"], k=1)]
        [(0, 3), (2, 1)]
        """
        texts = _texts(queries)
        if len(texts) > 1:
            # The cores are better spent on a query each.
            options.setdefault("threads", 1)
        statement, condition, _ = self._session.plan(self._search(k, offset, where, columns, highlight, options))
        return Result(statement.search_many([*condition.bind(params), *options.values()], texts))

    def vector_search(
        self,
        query: str | Vector,
        k: int = 10,
        *,
        column: str | None = None,
        where: str | None = None,
        params: Iterable[object] = (),
        columns: Sequence[str] | None = None,
        offset: int = 0,
        **options: object,
    ) -> Result:
        """The `k` rows whose vectors are nearest to `query`, nearest first, with `_distance` and `_exact`.

        Args:
            query: A vector, or a text for the table's embedding.
            column: The column of vectors. By default, the embedding's, or else the table's only one.
            **options: The named arguments of SQL's `vector_search`: `metric`, `exact`, `recall` and `threads`.

        The other arguments are as for `search`.

        >>> points = db.create_table("points", [{"id": 1, "at": [0.0, 1.0]}, {"id": 2, "at": [3.0, 4.0]}], key="id")
        >>> points.vector_search([3, 3], k=1, columns=["id"], metric="l2").to_list()
        [{'id': 2, '_distance': 1.0, '_exact': True}]
        """
        return self._by_vector(None, query, column, k, offset, where, params, columns, options)

    def hybrid_search(
        self,
        query: str,
        k: int = 10,
        *,
        vector: Vector | None = None,
        column: str | None = None,
        where: str | None = None,
        params: Iterable[object] = (),
        columns: Sequence[str] | None = None,
        offset: int = 0,
        **options: object,
    ) -> Result:
        """The `k` best rows by words and by a vector together, with `_score`, `_text_score`, `_distance` and `_exact`.

        Args:
            query: The words.
            vector: By default, what the table's embedding makes of `query`.
            **options: The named arguments of SQL's `hybrid_search`, such as `fusion` and `weight`.

        The other arguments are as for `vector_search`. `where` cannot hold a subquery.

        >>> rows = [{"name": "owl", "at": [0.0, 1.0]}, {"name": "elm", "at": [1.0, 0.0]}, {"name": "owl", "at": [2, 1]}]
        >>> db.create_table("things", rows).hybrid_search("owl", 1, vector=[1, 0]).to_list()[0]["at"]
        [2.0, 1.0]
        """
        if not isinstance(query, str):
            raise TypeError(f"the query must be str, not {type(query).__name__}")
        near = query if vector is None else vector
        return self._by_vector(query, near, column, k, offset, where, params, columns, options)

    def create_vector_index(self, column: str | None = None, *, metric: str = "cosine") -> None:
        """Indexes a column of vectors, as `TABLE_COLUMN`. From then on, every write keeps the index up to date."""
        column = self._vector_column(column)
        index, on = _sql.name(f"{self._name}_{column}"), f"{_sql.name(self._name)} USING vector ({_sql.name(column)})"
        self._session.run(f"CREATE INDEX {index} ON {on} WITH (metric = {_sql.literal(metric)})", [])

    def embed_missing(self) -> int:
        """Gives a vector to each row that has text and none, and gives their number. It adds the column if need be.

        It commits a few thousand rows at a time, so after a failure it goes on where it stopped.

        >>> docs = db.table("docs", embedding=lambda texts: [[len(text), 1] for text in texts])
        >>> docs.embed_missing(), docs.embed_missing()
        (3, 0)
        """
        embedding = self._own_embedding()
        table, key, column = _sql.name(self._name), self.key, _sql.name(embedding.column)
        sources = _embedding.sources(embedding) or self.text_columns
        if embedding.column not in self.columns:
            self._session.run(f"ALTER TABLE {table} ADD COLUMN {column} FLOAT[]", [])
        read = list(dict.fromkeys([key, *sources]))
        select = f"SELECT {', '.join(map(_sql.name, read))} FROM {table} WHERE {column} IS NULL"
        page, embedder = f"ORDER BY {_sql.name(key)} LIMIT {EMBEDDED_ROWS}", _embedding.Embedder(embedding)
        count, rows = 0, self._session.run(f"{select} {page}", []).to_list()
        while rows:
            # A row whose text has been changed meanwhile is left for whoever changed it.
            plain = [name for name in read[1:] if all(isinstance(row[name], str | None) for row in rows)]
            made = zip(rows, embedder(sources, rows), strict=True)
            new = [{name: row[name] for name in [key, *plain]} | own for row, own in made if own[embedding.column]]
            tests = "".join(f" AND (t.{own} IS NOT DISTINCT FROM n.{own})" for own in map(_sql.name, plain))
            same = f"t.{_sql.name(key)} = n.{_sql.name(key)} AND t.{column} IS NULL{tests}"
            if new:
                update = f"UPDATE {table} AS t SET {column} = n.{column} FROM _new_vectors AS n WHERE {same}"
                count += self._session.count(update, [], {"_new_vectors": _data.for_sql(new)})
            rows = self._session.run(f"{select} AND {_sql.name(key)} > $1 {page}", [rows[-1][key]]).to_list()
        return count

    def add(self, data: _data.Data, *, progress: bool | None = None, **options: object) -> int:
        """Adds rows in one commit, and gives their number. A row replaces the one with its key.

        The arguments are as for `Database.create_table`. Columns go by name, and a missing one is NULL.

        >>> docs.add([{"id": 4, "title": "Hawks"}])
        1
        """
        with _hooks.filling(self._embedding.column if self._embedding else None):
            added = self._session.load(self._name, "append", data, options, progress, self._embedding)
        if self._embedding is not None and _data.paths(data):
            self.embed_missing()
        return added

    def sync(self, *sources: _data.Path, progress: bool | None = None, **options: object) -> Synced:
        """Makes the table match its files, in one commit. Only new and changed files are read.

        Args:
            *sources: Files, folders or globs. By default, those that the table was made from or last synced with.
            progress: As for `Database.create_table`.
            **options: The reader's options, such as `include` and `chunk`. By default, those of the last time,
                but for `include` and `exclude` when sources are named.

        >>> (folder / "owls.txt").write_text("Barn owls hunt")
        14
        >>> notes = db.create_table("notes", folder)
        >>> (folder / "elms.txt").write_text("Elms")
        4
        >>> notes.sync().files_added, len(notes)
        (1, 2)
        """
        with _hooks.filling(self._embedding.column if self._embedding else None):
            synced = Synced(**self._session.load_files(self._name, "sync", sources, options, progress))
        if self._embedding is not None:
            self.embed_missing()
        return synced

    def delete(self, where: str, params: Iterable[object] = ()) -> int:
        """Removes the rows that pass the SQL condition `where`, and gives their number.

        >>> docs.delete("year < ?", [2000])
        1
        """
        condition = _sql.Condition.of(where)
        return self._session.count(f"DELETE FROM {_sql.name(self._name)}{condition.clause}", condition.bind(params))

    def update(self, values: Mapping[str, object], where: str, params: Iterable[object] = ()) -> int:
        """Sets columns to `values` in the rows that pass `where`, and gives their number.

        The values are data, never SQL. To compute one from the row, use `Database.sql`.

        >>> docs.update({"title": "Wych elms"}, "id = ?", [3])
        1
        """
        if not isinstance(values, Mapping):
            raise TypeError(f"values must be a dict of columns, not {type(values).__name__}")
        if not values:
            raise InvalidInputError("give at least one column to update")
        condition = _sql.Condition.of(where)
        changes = [f"{_sql.name(column)} = ${at}" for at, column in enumerate(values, condition.parameters + 1)]
        outdated = self._vectors_outdated_by(values)
        changes += [f"{_sql.name(column)} = NULL" for column in outdated]
        sql = f"UPDATE {_sql.name(self._name)} SET {', '.join(changes)}{condition.clause}"
        changed = self._session.count(sql, [*condition.bind(params), *values.values()])
        if outdated and changed:
            self.embed_missing()
        return changed

    def __len__(self) -> int:
        return self._session.count(f"SELECT count(*) FROM {_sql.name(self._name)}", [])

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """All the rows, through Arrow's PyCapsule interface."""
        return self._session.run(self._select_all(), []).__arrow_c_stream__()

    def __datafusion_table_provider__(self, session: object = None) -> object:
        """For `register_table` of DataFusion's `SessionContext`."""
        return _ffi.provider(self._session.connection.statement(self._select_all()), [])

    def __repr__(self) -> str:
        return f"<broadhead.Table {self._name!r} in {self._session.path!r}>"

    def _select_all(self) -> str:
        return f"SELECT * FROM {_sql.name(self._name)}"

    def _search(
        self,
        k: int,
        offset: int,
        where: str | None,
        columns: Sequence[str] | None,
        highlight: str | None,
        options: dict[str, object],
    ) -> _sql.Search:
        """Also takes the options that are None out of `options`."""
        for absent in [option for option, value in options.items() if value is None] if options else ():
            del options[absent]
        names = columns if columns is None else (columns,) if isinstance(columns, str) else tuple(columns)
        k, offset = _sql.count("k", k), _sql.count("offset", offset)
        is_textual = isinstance(options.get("min_match"), str)
        return _sql.Search(self._name, k, offset, where, names, highlight, tuple(options), is_textual)

    def _by_vector(
        self,
        words: str | None,
        near: str | Vector,
        column: str | None,
        k: int,
        offset: int,
        where: str | None,
        params: Iterable[object],
        columns: Sequence[str] | None,
        options: dict[str, object],
    ) -> Result:
        vector = _embedding.of_query(self._own_embedding(), near) if isinstance(near, str) else _embedding.numbers(near)
        own, column = self._search(k, offset, where, columns, None, options), self._vector_column(column)
        rest = own.k, own.offset, where, own.columns, own.options, own.has_textual_min_match
        search = _sql.VectorSearch(self._name, column, words is not None, *rest)
        statement, condition, is_quick = self._session.plan(search)
        values = [*condition.bind(params), *options.values(), vector, *([] if words is None else [words])]
        return Result(statement.search(values) if is_quick else statement.run(values))

    def _own_embedding(self) -> Embedding:
        if self._embedding is None:
            raise InvalidInputError("this needs an embedding: open the table with db.table(name, embedding=...)")
        return self._embedding

    def _vector_column(self, given: str | None) -> str:
        if given is not None:
            return given
        if self._embedding is not None:
            return self._embedding.column
        match self._session.connection.vector_columns(self._name):
            case [only]:
                return only
            case []:
                raise InvalidInputError(f"the table {self._name!r} has no column of vectors, which are lists of floats")
            case several:
                raise InvalidInputError(f"say which column of vectors is meant: {', '.join(several)}")

    def _vectors_outdated_by(self, values: Mapping[str, object]) -> list[str]:
        """The embedding's column, if an update of `values` changes its text and not itself."""
        embedding = self._embedding
        if embedding is None or embedding.column in values:
            return []
        sources = _embedding.sources(embedding) or self.text_columns
        return [embedding.column] if any(source in values for source in sources) else []

    def _passages(self, search: _sql.Search, values: list[object], shown: list[list[str]]) -> dict[str, list[str]]:
        """Searches again, with highlights, so that only a result that is displayed pays for them."""
        try:
            columns = [name for name in self.text_columns if search.columns is None or name in search.columns]
            sql = search._replace(k=len(shown)).sql(columns)
            again = self._session.connection.statement(sql).run(values).preview(_display.SHOWN_ROWS)[0]
        except Error:
            return {}
        width = len(shown[0])
        if [row[:width] for row in again] != shown:
            # The table has changed since.
            return {}
        return {column: [row[at] for row in again] for at, column in enumerate(columns, width)}


def _texts(queries: Any) -> list[str | None]:
    if isinstance(queries, str | bytes | Mapping) or hasattr(type(queries), "columns"):
        raise TypeError(f"the queries must be a list or a column of strings, not {type(queries).__name__}")
    if hasattr(queries, "to_pylist"):
        queries = queries.to_pylist()
    texts = []
    for at, query in enumerate(queries):
        # pandas writes a missing string as NaN or NA.
        is_missing = query is None or type(query).__name__ == "NAType" or (isinstance(query, float) and query != query)
        if not (isinstance(query, str) or is_missing):
            raise TypeError(f"query {at} must be str, not {type(query).__name__}")
        texts.append(None if is_missing else query)
    return texts
