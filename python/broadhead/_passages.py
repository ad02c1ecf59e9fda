"""What the retrievers for LangChain and LlamaIndex share: between their documents and a table's rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ._database import Database, connect
from ._errors import InvalidInputError
from ._table import Table

# The column in which a framework's own document is kept whole, as JSON.
ORIGINAL = "_original"


class Passage(NamedTuple):
    id: str
    text: str
    metadata: Mapping[str, Any]
    original: str | None


def store(passages: Iterable[Passage], db: Database | None, name: str, options: Mapping[str, Any]) -> Table:
    """A table with the columns `id`, `text` and `_original`, and one for each field of metadata that can be one."""
    given = list(passages)
    fields = _plain_fields([passage.metadata for passage in given])
    rows = [
        {"id": id, "text": text, **{field: metadata.get(field) for field in fields}, ORIGINAL: original}
        for id, text, metadata, original in given
    ]
    if not rows:
        raise InvalidInputError("there are no documents to index")
    return (connect() if db is None else db).create_table(name, rows, **{"text": "text", "key": "id", **options})


def search(
    table: Table, query: str, content: str | Sequence[str] | None, **arguments: Any
) -> list[tuple[Passage, float]]:
    """The hits and their scores. Their text is that of the `content` columns, and the others are their metadata."""
    key = table.key
    columns = table.text_columns if content is None else [content] if isinstance(content, str) else content
    hits = table.search(query, **arguments)
    if missing := [column for column in [key, *columns] if column not in hits.columns]:
        raise InvalidInputError(f"the hits have no column {missing[0]!r}, only {', '.join(hits.columns)}")
    found = []
    for row in hits:
        id, score, original = str(row[key]), row.pop("_score"), row.pop(ORIGINAL, None)
        text = "\n\n".join(part for column in columns for part in _parts(row.pop(column)))
        found.append((Passage(id, text, row, original), score))
    return found


def is_free(field: object) -> bool:
    """Whether a field of metadata may be a column of that name."""
    return isinstance(field, str) and field.lower() not in ("", "id", "text") and not field.startswith("_")


def _parts(value: object) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value]) if item is not None]


def _plain_fields(metadata: list[Mapping[str, Any]]) -> list[str]:
    """The fields whose values are all strings, all numbers or all booleans, and whose names are free."""
    types: dict[str, set[type]] = {}
    for fields in metadata:
        for field, value in fields.items():
            if isinstance(field, str) and value is not None:
                is_huge = type(value) is int and abs(value) > 1 << 53
                types.setdefault(field, set()).add(object if is_huge else type(value))
    return [
        field for field, seen in types.items() if (seen in ({str}, {bool}) or seen <= {int, float}) and is_free(field)
    ]
