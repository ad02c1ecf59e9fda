"""An indexer and a retriever for PyTerrier. Neither needs Java."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas
import pyterrier

from . import _data
from ._database import Database, connect
from ._table import Table

__all__ = ["BroadheadIndexer", "BroadheadRetriever"]


class BroadheadIndexer(pyterrier.Indexer):
    """Makes a table of PyTerrier's documents, with `docno` as its key. All their fields are stored.

    Args:
        db: A database, or its folder. By default, a temporary one.
        name: The table's name.
        text: The fields that are searched, as in `"title^2,text"`.
        **options: Further arguments of `Database.create_table`, such as `replace`, `analyzer`, `k1` and `b`.

    >>> table = BroadheadIndexer().index([{"docno": "d1", "text": "Owls hunt"}])
    >>> BroadheadRetriever(table).search("owl")["docno"].tolist()
    ['d1']
    """

    def __init__(
        self,
        db: Database | _data.Path | None = None,
        name: str = "documents",
        *,
        text: str | Sequence[str] = "text",
        **options: Any,
    ) -> None:
        self.db = db if isinstance(db, Database) else connect(db)
        self.name = name
        self.text = text
        self.options = options

    def index(self, iter: Iterable[dict[str, Any]], **options: Any) -> Table:
        """Indexes the documents in one commit."""
        return self.db.create_table(self.name, iter, text=self.text, key="docno", **(self.options | options))

    def index_inputs(self) -> list[list[str]]:
        """The fields that each document must have."""
        fields = self.text.split(",") if isinstance(self.text, str) else self.text
        return [["docno", *(field.partition("^")[0].strip() for field in fields)]]

    def __repr__(self) -> str:
        return f"BroadheadIndexer({self.name!r})"


class BroadheadRetriever(pyterrier.Transformer):
    """From a frame of `qid` and `query` to their ranked `docno`, `score` and `rank`, on all cores.

    Args:
        table: The table to search. Its key is the `docno`.
        num_results: The most rows for each query.
        metadata: Columns of the table to add, such as the `text` that a re-ranker needs.
        **arguments: Further arguments of `Table.search_many`, such as `where` and `syntax`.

    >>> BroadheadRetriever(docs, metadata=["title"]).search("elm")[["docno", "rank", "title"]].values.tolist()
    [['3', 0, 'Elms']]
    """

    def __init__(
        self, table: Table, num_results: int = 1000, *, metadata: Sequence[str] = (), **arguments: Any
    ) -> None:
        self.table = table
        self.num_results = num_results
        self.metadata = metadata
        self.arguments = arguments

    def transform(self, inp: pandas.DataFrame) -> pandas.DataFrame:
        """Searches for each query. The queries' other columns are kept."""
        pyterrier.validate.query_frame(inp, extra_columns=["query"], context=self)
        key = self.table.key
        metadata = [self.metadata] if isinstance(self.metadata, str) else list(self.metadata)
        found = self.table.search_many(inp["query"], self.num_results, columns=[key, *metadata], **self.arguments)
        hits = found.to_pandas()
        ranked = inp.iloc[hits["_query"]].reset_index(drop=True)
        for column in hits.columns:
            if column in metadata or column not in (key, "_query", "_score"):
                ranked[column] = hits[column]
        ranked["docno"] = hits[key].astype(str)
        ranked["score"] = hits["_score"]
        ranked["rank"] = hits.groupby("_query").cumcount() + pyterrier.model.FIRST_RANK
        return ranked

    def fuse_rank_cutoff(self, k: int) -> "BroadheadRetriever":
        """Lets `(retriever % k).compile()` look for only k rows."""
        return BroadheadRetriever(self.table, min(k, self.num_results), metadata=self.metadata, **self.arguments)

    def __repr__(self) -> str:
        return f"BroadheadRetriever({self.table.name!r})"
