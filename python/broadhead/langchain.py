"""A retriever and a vector store for LangChain."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from langchain_core.callbacks import AsyncCallbackManagerForRetrieverRun, CallbackManagerForRetrieverRun
from langchain_core.documents import Document
from langchain_core.retrievers import BaseRetriever
from pydantic import Field

from . import _passages
from ._asyncio import to_thread
from ._database import Database
from ._table import Table
from ._vector_store import BroadheadVectorStore

__all__ = ["BroadheadRetriever", "BroadheadVectorStore"]


class BroadheadRetriever(BaseRetriever):
    """Gives a table's best rows as documents, with the score as `_score` in their metadata.

    `invoke` also takes `k`, `where`, `params` and the options of `Table.search`, for that call alone.

    >>> retriever = BroadheadRetriever(table=docs, content="body", k=2)
    >>> [document.page_content for document in retriever.invoke("owl", where="year < ?", params=[2000])]
    ['They call at night']
    """

    table: Table
    k: int = 4
    content: str | list[str] | None = None
    """The columns that make a document's text. By default, those that are searched. The others are its metadata."""
    where: str | None = None
    """A SQL condition on the rows, with its values in `params`."""
    params: list[Any] = Field(default_factory=list)
    options: dict[str, Any] = Field(default_factory=dict)
    """Further arguments of `Table.search`."""

    @classmethod
    def from_documents(
        cls,
        documents: Iterable[Document],
        *,
        db: Database | None = None,
        table_name: str = "documents",
        table_options: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> BroadheadRetriever:
        """Indexes `documents` as a table of `db`, or of a temporary database. `where` can test their metadata.

        `table_options` go to `Database.create_table`, and `fields` to the retriever.

        >>> retriever = BroadheadRetriever.from_documents([Document("Owls hunt", metadata={"page": 7})])
        >>> retriever.invoke("owl", where="page = 7")[0].page_content
        'Owls hunt'
        """
        passages = (
            _passages.Passage(
                one.id or uuid.uuid4().hex, one.page_content, one.metadata, json.dumps(one.metadata, default=str)
            )
            for one in documents
        )
        return cls(table=_passages.store(passages, db, table_name, table_options or {}), **fields)

    def _get_relevant_documents(
        self, query: str, *, run_manager: CallbackManagerForRetrieverRun, **arguments: Any
    ) -> list[Document]:
        return self._find(query, arguments)

    async def _aget_relevant_documents(
        self, query: str, *, run_manager: AsyncCallbackManagerForRetrieverRun, **arguments: Any
    ) -> list[Document]:
        return await to_thread(self._find, query, arguments)

    def _find(self, query: str, arguments: dict[str, Any]) -> list[Document]:
        # LangChain passes on this argument of its own.
        arguments.pop("verbose", None)
        own = {"k": self.k, **self.options}
        if "where" not in arguments:
            own |= {"where": self.where, "params": self.params}
        documents = []
        for passage, score in _passages.search(self.table, query, self.content, **(own | arguments)):
            metadata = passage.metadata if passage.original is None else json.loads(passage.original)
            documents.append(Document(passage.text, id=passage.id, metadata={**metadata, "_score": score}))
        return documents
