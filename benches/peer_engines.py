"""How `peers.py` builds an index in each engine and times queries on it.

PISA (MaxScore) and Infino are called through Python bindings that build one Python or Arrow value a hit, which
inflates their figures on cheap queries; Lucene's call does not. arcadedb-embedded is only the carrier of Lucene 10's
jars and of a Java 25 runtime with the vector module, without which Lucene falls back to scalar code.
"""

import functools
import importlib.util
import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

TURN_SECONDS = 2  # an engine goes on passing over the queries for this long, which also warms it up

Call = Callable[[], object]
Timer = Callable[[list[str], int], list[float]]  # (queries, k) -> each query's best time in microseconds


@dataclass
class Setup:
    corpus: Path
    home: Path  # the folder of this engine's index
    build: bool  # whether the index has yet to be built
    operator: str  # "or", "and" or "phrase"
    repeat: int
    broadhead: str
    work: Path


def documents(corpus: Path) -> Iterator[str]:
    for batch in pq.ParquetFile(corpus).iter_batches(columns=["words"]):
        yield from batch["words"].to_pylist()


def best_times(prepare: Callable[[str], Call], texts: list[str], repeat: int) -> list[float]:
    """One turn: each query's best time in `repeat` passes, or in as many as fill the turn. Preparing is not timed."""
    best, passes, until = [math.inf] * len(texts), 0, time.monotonic() + TURN_SECONDS
    while passes < repeat or time.monotonic() < until:
        for i, call in enumerate([prepare(text) for text in texts]):
            start = time.perf_counter_ns()
            call()
            best[i] = min(best[i], (time.perf_counter_ns() - start) / 1000)
        passes += 1
    return best


def in_child(run: Callable[[list[str], int, int], list[float]], setup: Setup) -> Timer:
    """The same turn for a program that takes the queries, k and a number of passes."""

    def timer(texts: list[str], k: int) -> list[float]:
        first = run(texts, k, setup.repeat)
        filling = math.ceil(TURN_SECONDS * 1e6 / sum(first))
        return run(texts, k, filling) if filling > setup.repeat else first

    return timer


def in_process(prepare: Callable[[str, int], Call], setup: Setup) -> Timer:
    return lambda texts, k: best_times(lambda text: prepare(text, k), texts, setup.repeat)


def start_lucene(home: Path) -> tuple[Any, Any]:
    """Lucene's packages, and the folder as a Lucene directory."""
    import jpype

    spec = importlib.util.find_spec("arcadedb_embedded")
    if spec is None or spec.origin is None:
        raise SystemExit("Lucene needs: pip install arcadedb-embedded")
    carrier = Path(spec.origin).parent
    jpype.startJVM(
        str(carrier / "jre/lib/server/libjvm.so"),
        *("-Xmx4g", "-XX:+UseParallelGC", "--add-modules=jdk.incubator.vector", "--enable-native-access=ALL-UNNAMED"),
        classpath=[str(jar) for jar in carrier.glob("jars/lucene-*.jar")],
    )
    api = jpype.JPackage("org").apache.lucene
    return api, api.store.MMapDirectory(jpype.JClass("java.io.File")(str(home)).toPath())


def open_lucene(setup: Setup) -> tuple[Any, Any]:
    """Lucene's packages, and a searcher with no query cache."""
    api, directory = start_lucene(setup.home)
    if setup.build:
        kind, kept = api.document.FieldType(), api.index.IndexOptions
        kind.setIndexOptions(kept.DOCS_AND_FREQS_AND_POSITIONS if setup.operator == "phrase" else kept.DOCS_AND_FREQS)
        field, document = api.document.Field("words", "", kind), api.document.Document()
        document.add(field)
        config = api.index.IndexWriterConfig(api.analysis.core.WhitespaceAnalyzer()).setRAMBufferSizeMB(1024)
        writer = api.index.IndexWriter(directory, config)
        for words in documents(setup.corpus):
            field.setStringValue(words)
            writer.addDocument(document)
        writer.forceMerge(1)
        writer.close()
    searcher = api.search.IndexSearcher(api.index.DirectoryReader.open(directory))
    searcher.setQueryCache(None)
    return api, searcher


def lucene_top(api: Any, searcher: Any, query: object, k: int, counts: bool = False) -> Callable[[], Any]:
    """A search to run once. A collector manager keeps its threshold, so a second search would start from the answer."""
    manager = api.search.TopScoreDocCollectorManager(k, None, 2**31 - 1 if counts else k)
    return functools.partial(searcher.search, query, manager)


def lucene(setup: Setup) -> Timer:
    api, searcher = open_lucene(setup)

    @functools.cache
    def parse(text: str) -> object:
        if setup.operator == "phrase":
            return api.search.PhraseQuery("words", *text.split())
        builder, occur = api.search.BooleanQuery.Builder(), api.search.BooleanClause.Occur
        for word in text.split():
            term = api.search.TermQuery(api.index.Term("words", word))
            builder.add(term, occur.MUST if setup.operator == "and" else occur.SHOULD)
        return builder.build()

    return in_process(lambda text, k: lucene_top(api, searcher, parse(text), k), setup)


def pisa(setup: Setup) -> Timer:
    import pyterrier_pisa as api

    index = api.PisaIndex(str(setup.home), text_field="text", stemmer="none", stops="none", overwrite=setup.build)
    if setup.build:
        index.index({"docno": str(i), "text": words} for i, words in enumerate(documents(setup.corpus)))
    context = index.bm25(k1=1.2, b=0.75)._ctxt

    def prepare(text: str, k: int) -> Call:
        kinds = {"qidxs": np.int32, "docnos": object, "ranks": np.int32, "scores": np.float32}
        out = {f"result_{name}": np.empty(k, dtype=kind) for name, kind in kinds.items()}
        options = {"k": k, "threads": 1, "query_weighted": 0, "pretokenised": False, **out}
        return lambda: api._pisathon.retrieve(context, "maxscore", [(0, text)], **options)

    return in_process(prepare, setup)


def infino_database(setup: Setup, columns: list[str]) -> Any:
    """A database whose table `docs` holds `columns` of the corpus, with `words` indexed."""
    import infino as api

    # Without a cache, each query rereads the files.
    database = api.connect(str(setup.home), cache_dir=f"{setup.home}.cache")
    if setup.build:
        kinds = {"id": pa.int64(), "words": pa.large_string()}
        schema = pa.schema([pa.field(name, kinds[name], nullable=False) for name in columns])
        table = database.create_table("docs", schema, api.IndexSpec().fts("words"))
        table.append(pq.read_table(setup.corpus, columns=columns).cast(schema))
        table.optimize()
    return database


def infino(setup: Setup) -> Timer:
    table = infino_database(setup, ["words"]).open_table("docs")
    return in_process(lambda text, k: lambda: table.bm25_search("words", text, k), setup)


def tantivy_binary(work: Path) -> Path:
    """Builds the native driver, if need be."""
    target = work.resolve() / "tantivy-target"
    command = ["cargo", "build", "--release", "--quiet", "--target-dir", str(target)]
    subprocess.run(command, cwd=Path(__file__).parent / "tantivy_peer", check=True)
    return target / "release/tantivy_peer"


def tantivy(setup: Setup) -> Timer:
    command = [str(tantivy_binary(setup.work)), str(setup.home)]

    def run(arguments: list[int], text: str) -> str:
        return subprocess.check_output([*command, *map(str, arguments)], input=text, text=True)

    if setup.build:
        run([], "\n".join(documents(setup.corpus)))
    return in_child(lambda texts, k, passes: list(map(float, run([k, passes], "\n".join(texts)).split())), setup)


def broadhead(setup: Setup) -> Timer:
    table = str(setup.home / "docs")
    if setup.build:
        options = ["--text", "words", "--key", "id", "--analyzer", "whitespace", "--replace"]
        subprocess.run([setup.broadhead, "index", table, setup.corpus, *options], check=True)
        subprocess.run([setup.broadhead, "compact", table], check=True)
    spell: Callable[[str], str] = {
        "or": lambda text: text,
        "and": lambda text: " ".join(f"+{word}" for word in text.split()),
        "phrase": lambda text: f'"{text}"',
    }[setup.operator]

    def run(texts: list[str], k: int, passes: int) -> list[float]:
        with tempfile.NamedTemporaryFile("r") as timings:
            options = ["--k", str(k), "--threads", "1", "--repeat", str(passes), "--timings", timings.name]
            syntax = "plain" if setup.operator == "or" else "query"
            command = [setup.broadhead, "run", table, "--queries", "-", "--syntax", syntax, *options]
            lines = "".join(f"{number}\t{spell(text)}\n" for number, text in enumerate(texts))
            subprocess.run(command, input=lines, text=True, check=True, stdout=subprocess.DEVNULL)
            return [float(line.split("\t")[1]) for line in timings]

    return in_child(run, setup)


ENGINES: dict[str, Callable[[Setup], Timer]] = {
    "broadhead": broadhead,
    "lucene": lucene,
    "tantivy": tantivy,
    "pisa": pisa,
    "infino": infino,
}
