"""Broadhead, LanceDB and faiss as `vector_peers.py` builds and searches them. All rank by the cosine."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import faiss
import numpy as np
import pyarrow as pa
from embed import Vectors

K = 10
Settings = dict[str, int]
Search = Callable[[Vectors], Any]


class Engine(NamedTuple):
    load: Callable[[Vectors, Path], Callable[[], object]]
    """Stores the vectors in a folder, and gives what then builds the index."""
    open: Callable[[Path, Settings], Search]
    """Gives a search for one vector, whose answer has the rows' ids as `["id"]`."""
    sweeps: list[list[Settings]]
    """Each from the fastest on. The first of each that reaches the recall is timed."""


def frame(vectors: Vectors) -> pa.Table:
    ids = np.arange(len(vectors))
    lists = pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])
    return pa.table({"id": ids, "bucket": ids * 7919 % 10_000, "v": lists})


def sweeps(name: str, start: int, **others: Iterable[int]) -> list[list[Settings]]:
    steps = sorted({round(start * 1.15**step) for step in range(36)})
    fixed = (dict(zip(others, values, strict=True)) for values in itertools.product(*others.values()))
    return [[{name: step, **own} for step in steps] for own in fixed]


def load_broadhead(vectors: Vectors, home: Path) -> Callable[[], object]:
    import broadhead

    table = broadhead.connect(home).create_table("docs", frame(vectors), key="id")
    return functools.partial(table.create_vector_index, "v")


def open_broadhead(home: Path, settings: Settings) -> Search:
    import broadhead

    table = broadhead.connect(home).table("docs")
    where: dict[str, Any] = {"where": "bucket < ?", "params": [settings["kept"]]} if "kept" in settings else {}
    return lambda vector: table.vector_search(vector, K, column="v", columns=["id"], **where).to_arrow()


def load_lancedb(kind: str, vectors: Vectors, home: Path) -> Callable[[], object]:
    import lancedb

    table = lancedb.connect(home).create_table("docs", frame(vectors))
    return lambda: table.create_index("v", config=getattr(lancedb.index, kind)(distance_type="cosine"))


@functools.cache
def lancedb_table(home: Path) -> Any:
    import lancedb

    return lancedb.connect(home).open_table("docs")


def open_lancedb(home: Path, settings: Settings) -> Search:
    def search(vector: Vectors) -> Any:
        query = lancedb_table(home).search(vector).distance_type("cosine").select(["id", "_distance"]).limit(K)
        for name, value in settings.items():
            query = getattr(query, name)(value) if value else query
        return query.to_arrow()

    return search


@functools.cache
def faiss_centroids(path: Path) -> Any:
    """One clustering serves every inverted file: 4 sqrt(n) lists, as faiss advises, from 64 vectors for each."""
    vectors = np.load(path)
    lists = 1 << round(math.log2(4 * math.sqrt(len(vectors))))
    kmeans = faiss.Kmeans(vectors.shape[1], lists, niter=10, spherical=True, max_points_per_centroid=64)
    kmeans.train(vectors)
    return kmeans.centroids


def load_faiss(description: str, vectors: Vectors, home: Path) -> Callable[[], object]:
    def build() -> None:
        centroids = faiss_centroids(Path(str(getattr(vectors, "filename", "")))) if "IVF" in description else []
        index = faiss.index_factory(vectors.shape[1], description.format(len(centroids)), faiss.METRIC_INNER_PRODUCT)
        if len(centroids):
            faiss.extract_index_ivf(index).quantizer.add(centroids)
        index.train(vectors[:: max(1, len(vectors) // 30_000)])
        index.add(vectors)
        faiss.write_index(index, str(home / "index"))

    return build


@functools.cache
def faiss_index(home: Path) -> Any:
    return faiss.read_index(str(home / "index"))


def open_faiss(home: Path, settings: Settings) -> Search:
    index = faiss_index(home)
    for name, value in settings.items():
        faiss.ParameterSpace().set_index_parameter(index, name, value)
    return lambda vector: {"id": index.search(vector[None], K)[1][0]}


def with_faiss(description: str, settings: list[list[Settings]]) -> Engine:
    return Engine(functools.partial(load_faiss, description), open_faiss, settings)


def with_lancedb(kind: str, settings: list[list[Settings]]) -> Engine:
    return Engine(functools.partial(load_lancedb, kind), open_lancedb, settings)


ENGINES = {
    "broadhead": Engine(load_broadhead, open_broadhead, [[{}]]),
    "lancedb-ivf-pq": with_lancedb("IvfPq", sweeps("nprobes", 8, refine_factor=[50])),
    "lancedb-ivf-rq": with_lancedb("IvfRq", sweeps("nprobes", 8, refine_factor=[0, 2])),
    "lancedb-hnsw-sq": with_lancedb("HnswSq", sweeps("ef", 24, refine_factor=[0, 2])),
    "faiss-flat": with_faiss("Flat", [[{}]]),
    "faiss-hnsw-sq8": with_faiss("HNSW32,SQ8", sweeps("efSearch", 24)),
    "faiss-ivf-pq-fastscan": with_faiss("IVF{},PQ128x4fs,RFlat", sweeps("nprobe", 16, k_factor_rf=[6, 12])),
    "faiss-ivf-rabitq-fastscan": with_faiss("IVF{},RaBitQfs,RFlat", sweeps("nprobe", 16, k_factor_rf=[20, 50])),
}
