"""How a table's text becomes vectors."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from ._errors import InvalidInputError

Vector: TypeAlias = Iterable[float]
EmbeddingFunction: TypeAlias = Callable[[list[str]], Iterable[Vector]]


@dataclasses.dataclass(frozen=True)
class Embedding:
    """A function from texts to vectors, and where a table keeps them. A bare function stands for its defaults.

    >>> def vowels(texts):
    ...     return [[text.count(vowel) for vowel in "aeiou"] for text in texts]
    >>> words = db.create_table("words", ["banana", "kiwi"], embedding=broadhead.Embedding(vowels, metric="l2"))
    >>> [(hit["text"], hit["_distance"]) for hit in words.vector_search("papaya", k=1)]
    [('banana', 0.0)]
    """

    function: EmbeddingFunction
    """Takes a list of texts, and gives a vector for each, as lists or as a NumPy array."""
    source: str | Sequence[str] | None = None
    """The columns whose text is embedded, joined by blank lines. By default, those that are searched."""
    column: str = "embedding"
    """The column of the vectors."""
    metric: str = "cosine"
    """The metric of the index that `Database.create_table` makes."""
    query: Callable[[str], Vector] | None = None
    """Embeds a query, for a model that treats queries differently."""
    batch_size: int = 256
    """The most texts in one call of `function`."""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"an embedding must be a function of a list of texts, not {type(self.function).__name__}")
        if self.metric not in ("cosine", "l2", "dot"):
            raise InvalidInputError(f"unknown metric {self.metric!r}: expected cosine, l2 or dot")
        if self.batch_size < 1:
            raise InvalidInputError(f"batch_size must be 1 or more, not {self.batch_size}")


def of(given: Embedding | EmbeddingFunction | None) -> Embedding | None:
    return given if given is None or isinstance(given, Embedding) else Embedding(given)


def sources(embedding: Embedding) -> list[str] | None:
    source = embedding.source
    return None if source is None else [source] if isinstance(source, str) else list(source)


def of_query(embedding: Embedding, text: str) -> list[float]:
    return numbers(_call(embedding, [text])[0] if embedding.query is None else embedding.query(text))


def numbers(vector: Any) -> list[float]:
    """A vector of any library, as Python's own floats."""
    if hasattr(vector, "to_pylist"):
        vector = vector.to_pylist()
    elif hasattr(vector, "tolist"):
        vector = vector.tolist()
    if isinstance(vector, str | bytes | Mapping) or not isinstance(vector, Iterable):
        raise TypeError(f"a vector must be a list or an array of numbers, not {type(vector).__name__}")
    return list(map(float, vector))


class Embedder:
    """Gives the rows of one write their vectors, and refuses any that the index would."""

    def __init__(self, embedding: Embedding) -> None:
        self._embedding = embedding
        self._rows = 0
        self._length: int | None = None

    def __call__(self, columns: list[str], rows: list[dict[str, Any]]) -> list[dict[str, list[float] | None]]:
        """A row keeps a vector that it has. One without text gets none."""
        if not columns:
            raise InvalidInputError("the table has no text to embed: name the columns in the embedding's source")
        column, size = self._embedding.column, self._embedding.batch_size
        vectors = [row.get(column) for row in rows]
        texts = ["\n\n".join(part for name in columns for part in _strings(row.get(name))) for row in rows]
        wanted = [at for at, text in enumerate(texts) if text and vectors[at] is None]
        for start in range(0, len(wanted), size):
            places = wanted[start : start + size]
            for at, vector in zip(places, _call(self._embedding, [texts[at] for at in places]), strict=True):
                vectors[at] = vector
        return [{column: self._checked(vector)} for vector in vectors]

    def _checked(self, given: Any) -> list[float] | None:
        self._rows += 1
        if given is None:
            return None
        vector = numbers(given)
        self._length = self._length or len(vector)
        if not vector:
            problem = "is empty"
        elif len(vector) != self._length:
            problem = f"has the length {len(vector)}, where {self._length} is expected"
        elif math.isnan(sum(vector)) or max(map(abs, vector)) > _LARGEST_FLOAT32:
            problem = "holds NaN or an infinity"
        else:
            return vector
        column = self._embedding.column
        raise InvalidInputError(f"the vector in the column {column!r} of row {self._rows} of the new rows {problem}")


_LARGEST_FLOAT32 = 3.4028234e38


def _call(embedding: Embedding, texts: list[str]) -> list[Vector]:
    vectors = list(embedding.function(texts))
    if len(vectors) != len(texts):
        raise InvalidInputError(f"the embedding function gave {len(vectors)} vectors for {len(texts)} texts")
    return vectors


def _strings(value: object) -> Iterator[str]:
    """The text in a value, at any depth."""
    if isinstance(value, str) and value:
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
