"""A retriever for LlamaIndex."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from llama_index.core.callbacks import CallbackManager
from llama_index.core.retrievers import BaseRetriever
from llama_index.core.schema import BaseNode, MetadataMode, NodeWithScore, QueryBundle, TextNode
from llama_index.core.storage.docstore.utils import doc_to_json, json_to_doc

from . import _passages
from ._asyncio import to_thread
from ._database import Database
from ._table import Table

__all__ = ["BroadheadRetriever"]


class BroadheadRetriever(BaseRetriever):
    """Gives a table's best rows as nodes with scores.

    Args:
        table: The table to search.
        similarity_top_k: The most nodes to give.
        content: The columns that make a node's text. By default, those that are searched. The others are its metadata.
        **arguments: Further arguments of `Table.search`, such as `where` and `params`.

    >>> [found.text for found in BroadheadRetriever(docs, content="body").retrieve("barn")]
    ['They hunt by ear']
    """

    def __init__(
        self,
        table: Table,
        similarity_top_k: int = 4,
        *,
        content: str | Sequence[str] | None = None,
        callback_manager: CallbackManager | None = None,
        **arguments: Any,
    ) -> None:
        super().__init__(callback_manager=callback_manager)
        self.table = table
        self.similarity_top_k = similarity_top_k
        self._content = content
        self._arguments = arguments

    @classmethod
    def from_nodes(
        cls,
        nodes: Iterable[BaseNode],
        *,
        db: Database | None = None,
        table_name: str = "nodes",
        table_options: Mapping[str, Any] | None = None,
        **arguments: Any,
    ) -> BroadheadRetriever:
        """Indexes `nodes` as a table of `db`, or of a temporary database. They come back whole, with their relations.

        `table_options` go to `Database.create_table`, and `arguments` to the retriever.

        >>> retriever = BroadheadRetriever.from_nodes([TextNode(id_="a", text="Owls hunt")])
        >>> retriever.retrieve("owl")[0].node_id
        'a'
        """
        passages = (
            _passages.Passage(
                node.node_id,
                node.get_content(MetadataMode.NONE),
                node.metadata,
                json.dumps(doc_to_json(node), default=str),
            )
            for node in nodes
        )
        return cls(_passages.store(passages, db, table_name, table_options or {}), **arguments)

    def _retrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        query, k = query_bundle.query_str, self.similarity_top_k
        hits = _passages.search(self.table, query, self._content, k=k, **self._arguments)
        return [NodeWithScore(node=_node(passage), score=score) for passage, score in hits]

    async def _aretrieve(self, query_bundle: QueryBundle) -> list[NodeWithScore]:
        return await to_thread(self._retrieve, query_bundle)


def _node(passage: _passages.Passage) -> BaseNode:
    if passage.original is None:
        return TextNode(id_=passage.id, text=passage.text, metadata=dict(passage.metadata))
    return json_to_doc(json.loads(passage.original))
