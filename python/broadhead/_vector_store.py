"""A vector store for LangChain."""

from __future__ import annotations

import contextlib
import json
import re
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from langchain_core.documents import Document
from langchain_core.embeddings import Embeddings
from langchain_core.vectorstores import VectorStore
from langchain_core.vectorstores.utils import maximal_marginal_relevance

from . import _passages, _sql
from ._database import Database, connect
from ._embedding import Embedding
from ._errors import InvalidInputError, TableExistsError
from ._passages import ORIGINAL
from ._table import Table

_COLUMNS = ["id", "text", ORIGINAL]
_VECTORS = "_embedding"
_SQL_TYPES: dict[type, str] = {str: "VARCHAR", bool: "BOOLEAN", int: "DOUBLE", float: "DOUBLE"}


class BroadheadVectorStore(VectorStore):
    """Keeps documents and their vectors in a table, which it makes if need be.

    Every search takes `filter`, a dict of the values that fields of the metadata must have; `where` and `params`; and
    the options of `Table.vector_search`. A score is a distance, so less is better.

    >>> from langchain_core.embeddings import DeterministicFakeEmbedding
    >>> store = BroadheadVectorStore(DeterministicFakeEmbedding(size=8), db)
    >>> store.add_texts(["Owls hunt", "Elms grow"], [{"page": 1}, {"page": 2}], ids=["a", "b"])
    ['a', 'b']
    >>> store.similarity_search("Owls hunt", k=1, filter={"page": 2})[0].id
    'b'
    """

    def __init__(
        self,
        embedding: Embeddings,
        db: Database | None = None,
        table_name: str = "documents",
        *,
        metric: str = "cosine",
        table_options: Mapping[str, Any] | None = None,
    ) -> None:
        """With no `db` the store is temporary. `metric` and `table_options` count only if the table is new."""
        self._embeddings = embedding
        self._db = connect() if db is None else db
        self._altering = threading.Lock()
        own = Embedding(embedding.embed_documents, "text", _VECTORS, metric, embedding.embed_query)
        if table_name not in self._db.table_names():
            columns = ", ".join(f"CAST(NULL AS VARCHAR) AS {_sql.name(column)}" for column in _COLUMNS)
            options = {"text": "text", "key": "id", **(table_options or {})}
            with contextlib.suppress(TableExistsError):
                self._db.create_table(table_name, self._db.sql(f"SELECT {columns} LIMIT 0"), embedding=own, **options)
        self.table: Table = self._db.table(table_name, embedding=own)
        if missing := [column for column in [*_COLUMNS, _VECTORS] if column not in self.table.columns]:
            raise InvalidInputError(f"the table {table_name!r} is no vector store: it has no column {missing[0]!r}")

    @property
    def embeddings(self) -> Embeddings:
        return self._embeddings

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **arguments: Any,
    ) -> BroadheadVectorStore:
        """A store of `texts`. `arguments` go to the constructor."""
        store = cls(embedding, **arguments)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    def add_documents(self, documents: list[Document], **arguments: Any) -> list[str]:
        """Embeds and stores `documents` in one commit, and gives their ids. One replaces that with its id."""
        given = arguments.get("ids") or [None] * len(documents)
        if len(given) != len(documents):
            raise InvalidInputError(f"there are {len(given)} ids for {len(documents)} documents")
        ids = [id or document.id or uuid.uuid4().hex for id, document in zip(given, documents, strict=True)]
        fields = self._columns_for([document.metadata for document in documents])
        # The store embeds even an empty text, which the table would leave without a vector.
        vectors = self._embeddings.embed_documents([document.page_content for document in documents]) if ids else []
        self.table.add(
            [
                {"id": id, "text": one.page_content, ORIGINAL: json.dumps(one.metadata, default=str), _VECTORS: vector}
                | {field: value for field, value in one.metadata.items() if _fits(value, fields.get(field))}
                for id, one, vector in zip(ids, documents, vectors, strict=True)
            ]
        )
        return ids

    def delete(self, ids: list[str] | None = None, **arguments: Any) -> bool:
        """Removes the documents that have these `ids` and pass any `filter` and `where`. With none of these, all."""
        where, params = self._condition(arguments)
        if arguments:
            raise TypeError(f"delete has no argument {next(iter(arguments))!r}")
        if ids is None:
            self.table.delete(where or "true", params)
        elif ids:
            self.table.delete(f"({where or 'true'}\n) AND array_has(${len(params) + 1}, id)", [*params, list(ids)])
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """Those of the documents that there are, in the order of `ids`."""
        columns, table = ", ".join(map(_sql.name, _COLUMNS)), _sql.name(self.table.name)
        rows = self._db.sql(f"SELECT {columns} FROM {table} WHERE array_has($1, id)", [list(ids)]) if ids else ()
        found = {row["id"]: _document(row) for row in rows}
        return [found[id] for id in dict.fromkeys(ids) if id in found]

    def similarity_search(self, query: str, k: int = 4, **arguments: Any) -> list[Document]:
        return [_document(row) for row in self._nearest(query, k, arguments)]

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **arguments: Any) -> list[Document]:
        return [_document(row) for row in self._nearest(embedding, k, arguments)]

    def similarity_search_with_score(self, query: str, k: int = 4, **arguments: Any) -> list[tuple[Document, float]]:
        return [(_document(row), row["_distance"]) for row in self._nearest(query, k, arguments)]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **arguments: Any
    ) -> list[Document]:
        vector = self._embeddings.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(vector, k, fetch_k, lambda_mult, **arguments)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **arguments: Any
    ) -> list[Document]:
        """This needs NumPy."""
        import numpy

        rows = self._nearest(embedding, fetch_k, arguments, [_VECTORS])
        chosen = maximal_marginal_relevance(numpy.array(embedding), [row[_VECTORS] for row in rows], lambda_mult, k)
        return [_document(rows[at]) for at in chosen]

    def hybrid_search(self, query: str, k: int = 4, **arguments: Any) -> list[Document]:
        """The best documents by words and by vectors together. It takes the options of `Table.hybrid_search`."""
        where, params = self._condition(arguments)
        rows = self.table.hybrid_search(query, k, where=where, params=params, columns=_COLUMNS, **arguments)
        return [_document(row) for row in rows]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """From 0 to 1, for vectors of length 1, as their cosine goes from -1 to 1."""
        [definition] = self._db.sql(f"SHOW CREATE TABLE {_sql.name(self.table.name)}").to_list()[-1:]
        match re.findall(r"metric = '(\w+)'", str(list(definition.values())[-1]))[-1:]:
            case ["l2"]:
                return lambda distance: 1 - distance * distance / 4
            case ["dot"]:
                return lambda distance: (1 - distance) / 2
            case _:
                return lambda distance: 1 - distance / 2

    def _nearest(
        self, query: str | list[float], k: int, arguments: dict[str, Any], more: Iterable[str] = ()
    ) -> list[dict[str, Any]]:
        where, params = self._condition(arguments)
        columns = [*_COLUMNS, *more]
        return self.table.vector_search(query, k, where=where, params=params, columns=columns, **arguments).to_list()

    def _condition(self, arguments: dict[str, Any]) -> tuple[str | None, list[object]]:
        """Takes `filter`, `where` and `params` out of `arguments`, and makes one condition of them."""
        where, fields = arguments.pop("where", None), arguments.pop("filter", None) or {}
        own = _sql.Condition() if where is None else _sql.Condition.of(where)
        parts, params = [own.text] if own.text else [], own.bind(arguments.pop("params", ()))
        if not isinstance(fields, Mapping):
            raise TypeError(
                f"filter must be a dict of fields and values, not {type(fields).__name__}: for SQL, use where"
            )
        types = self._column_types() if fields else {}
        for field, wanted in fields.items():
            values = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
            if not _passages.is_free(field) or any(type(value) not in _SQL_TYPES for value in values):
                raise InvalidInputError(f"filter cannot test {field!r} for {wanted!r}: see the rules for metadata")
            values = [value for value in values if _fits(value, types.get(field))]
            slots = ", ".join(f"${at}" for at in range(len(params) + 1, len(params) + len(values) + 1))
            parts.append(f"{_sql.name(field)} IN ({slots})" if values else "false")
            params += values
        return " AND ".join(parts) or None, params

    def _column_types(self) -> dict[str, str]:
        """The type of each column of metadata, as one of `_SQL_TYPES`."""
        names = {"Boolean": "BOOLEAN", "Float64": "DOUBLE"}
        columns = self._db.sql(f"DESCRIBE {_sql.name(self.table.name)}")
        types = {column["column_name"]: names.get(column["data_type"], "VARCHAR") for column in columns}
        return {field: own for field, own in types.items() if _passages.is_free(field)}

    def _columns_for(self, metadata: list[dict[str, Any]]) -> dict[str, str]:
        """Gives each new field a column, of the type of its first value that a column can hold."""
        with self._altering:
            types = self._column_types()
            for field, value in (item for fields in metadata for item in fields.items()):
                if field not in types and _passages.is_free(field) and type(value) in _SQL_TYPES:
                    types[field] = _SQL_TYPES[type(value)]
                    table, column = _sql.name(self.table.name), _sql.name(field)
                    self._db.sql(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {column} {types[field]}")
            return types


def _fits(value: object, column_type: str | None) -> bool:
    is_huge = type(value) is int and abs(value) > 1 << 53
    return column_type is not None and _SQL_TYPES.get(type(value)) == column_type and not is_huge


def _document(row: Mapping[str, Any]) -> Document:
    return Document(row["text"], id=row["id"], metadata=json.loads(row[ORIGINAL] or "{}"))
