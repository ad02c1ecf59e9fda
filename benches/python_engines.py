"""How `python_peers.py` indexes a DataFrame in each engine, and searches it.

All keep a durable index of the same tokens, without positions, with k1 = 1.2 and b = 0.75. A search starts from the
query's text and ends with the best rows' identifiers and scores, in the form that is cheapest for the engine.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

CORES = os.cpu_count() or 1


@dataclass
class Searcher:
    one: Callable[[str], object]
    many: Callable[[list[str]], object]
    ids: Callable[[str], list[int]]  # not timed: it shows that the engines do the same job


@dataclass
class Engine:
    index: Callable[[Any, Path], None]  # from a pandas DataFrame with the columns id and words
    open: Callable[[Path, int], Searcher]  # with k


def on_threads(one: Callable[[str], object]) -> Callable[[list[str]], object]:
    """A batch for an engine that has no call for one, and releases the interpreter's lock."""
    pool = ThreadPoolExecutor(CORES)
    return lambda texts: list(pool.map(one, texts))


def index_broadhead(frame: Any, home: Path) -> None:
    import broadhead

    options: dict[str, Any] = {"text": "words", "key": "id", "analyzer": "whitespace", "positions": False}
    broadhead.connect(home).create_table("docs", frame, **options)


def open_broadhead(home: Path, k: int) -> Searcher:
    import broadhead

    docs = broadhead.connect(home).table("docs")
    return Searcher(
        lambda text: docs.search(text, k, columns=["id"]).to_list(),
        lambda texts: docs.search_many(texts, k, columns=["id"]).to_arrow(),
        lambda text: [hit["id"] for hit in docs.search(text, k)],
    )


def index_bm25s(frame: Any, home: Path) -> None:
    import bm25s

    tokens = bm25s.tokenize(
        frame["words"].tolist(), lower=False, token_pattern=r"\S+", stopwords=[], show_progress=False
    )
    model = bm25s.BM25(k1=1.2, b=0.75, backend="numba")
    model.index(tokens, show_progress=False)
    model.save(home, show_progress=False)


def open_bm25s(home: Path, k: int) -> Searcher:
    import bm25s

    model = bm25s.BM25.load(home, show_progress=False)

    def retrieve(texts: list[str], threads: int) -> Any:
        return model.retrieve([text.split() for text in texts], k=k, n_threads=threads, show_progress=False)

    return Searcher(
        lambda text: retrieve([text], 1),
        lambda texts: retrieve(texts, CORES),
        lambda text: [int(row) for row, score in zip(*(part[0] for part in retrieve([text], 1)), strict=True) if score],
    )


def index_tantivy(frame: Any, home: Path) -> None:
    import tantivy

    schema = tantivy.SchemaBuilder()
    schema.add_integer_field("id", fast=True)
    schema.add_text_field("words", stored=True, tokenizer_name="whitespace", index_option="freq")
    writer = tantivy.Index(schema.build(), str(home)).writer(1 << 30, CORES)
    for id, words in zip(frame["id"].tolist(), frame["words"].tolist(), strict=True):
        writer.add_document(tantivy.Document(id=id, words=words))
    writer.commit()
    writer.wait_merging_threads()


def open_tantivy(home: Path, k: int) -> Searcher:
    import tantivy

    index = tantivy.Index.open(str(home))
    searcher = index.searcher()

    def one(text: str) -> Any:
        # Counting the matches would turn its pruning off.
        return searcher.search(index.parse_query(text, ["words"]), k, count=False).hits

    def ids(text: str) -> Any:
        return searcher.fast_field_values("id", [address for _, address in one(text)])

    return Searcher(one, on_threads(one), ids)


def infino_database(home: Path) -> Any:
    import infino

    # Without a cache, each query rereads the files.
    return infino.connect(str(home / "db"), cache_dir=str(home / "cache"))


def index_infino(frame: Any, home: Path) -> None:
    import infino

    schema = pa.schema([pa.field("id", pa.int64(), False), pa.field("words", pa.large_string(), False)])
    table = infino_database(home).create_table("docs", schema, infino.IndexSpec().fts("words"))
    table.append(pa.Table.from_pandas(frame, schema))
    table.optimize()


def open_infino(home: Path, k: int) -> Searcher:
    table = infino_database(home).open_table("docs")

    def one(text: str) -> object:
        return table.bm25_search("words", text, k)

    return Searcher(
        one, on_threads(one), lambda text: table.bm25_search("words", text, k, projection=["id"])["id"].to_pylist()
    )


def index_lancedb(frame: Any, home: Path) -> None:
    import lancedb
    from lancedb.index import FTS

    plain = FTS(base_tokenizer="whitespace", lower_case=False, stem=False, remove_stop_words=False, ascii_folding=False)
    lancedb.connect(home).create_table("docs", frame).create_index("words", config=plain)


def open_lancedb(home: Path, k: int) -> Searcher:
    import lancedb

    table = lancedb.connect(home).open_table("docs")

    def one(text: str) -> Any:
        return table.search(text, query_type="fts").select(["id", "_score"]).limit(k).to_arrow()

    return Searcher(one, on_threads(one), lambda text: one(text)["id"].to_pylist())


ENGINES = {
    "broadhead": Engine(index_broadhead, open_broadhead),
    "bm25s": Engine(index_bm25s, open_bm25s),
    "tantivy": Engine(index_tantivy, open_tantivy),
    "infino": Engine(index_infino, open_infino),
    "lancedb": Engine(index_lancedb, open_lancedb),
}
