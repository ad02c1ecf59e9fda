"""The text of statements. Names are quoted here, and values are always parameters."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, SupportsIndex

from . import _native
from ._errors import InvalidInputError

HIGHLIGHT = "_highlight"
# With these a search may miss rows, and adds a column `_exact` that says so.
_INEXACT_OPTIONS = {"shards", "deadline_ms"}
# The options of `search` that also decide which words `highlight` marks.
_HIGHLIGHT_OPTIONS = {"syntax", "typos", "prefix"}


def name(text: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"a name must be str, not {type(text).__name__}")
    return '"' + text.replace('"', '""') + '"'


def literal(text: str) -> str:
    """For the names of tables and files, which cannot be parameters."""
    return "'" + text.replace("'", "''") + "'"


def count(what: str, value: SupportsIndex) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{what} must be an integer, not {type(value).__name__}") from None
    if not 0 <= number < 1 << 62:
        raise InvalidInputError(f"{what} must be from 0 to 2**62 - 1, not {number}")
    return number


def values(params: Iterable[object]) -> list[object]:
    # The abstract classes below take a microsecond each.
    if type(params) is tuple or type(params) is list:
        return list(params)
    if isinstance(params, str | bytes | Mapping) or not isinstance(params, Iterable):
        raise TypeError(f"params must be a list with a value for each ? or $n, not {type(params).__name__}")
    return list(params)


class Condition(NamedTuple):
    """A user's `where`. Its parameters are the statement's first."""

    text: str = ""
    parameters: int = 0
    has_subquery: bool = False

    @classmethod
    def of(cls, where: str) -> "Condition":
        if not isinstance(where, str):
            raise TypeError(f"where must be SQL in a str, not {type(where).__name__}")
        text, parameters, has_subquery = _native.read_condition(where)
        # The line break ends any comment.
        return cls(f"({text}\n)", parameters, has_subquery)

    @property
    def clause(self) -> str:
        return f" WHERE {self.text}" if self.text else ""

    def bind(self, params: Iterable[object]) -> list[object]:
        given = values(params)
        if len(given) != self.parameters:
            raise InvalidInputError(f"where has {self.parameters} parameters, and params has {len(given)} values")
        return given


class Search(NamedTuple):
    """A top k without its values, which are those of `where`, then the options', then the query."""

    table: str
    k: int
    offset: int
    where: str | None
    columns: tuple[str, ...] | None
    highlight: str | None
    options: tuple[str, ...]
    has_textual_min_match: bool

    def condition(self) -> Condition:
        return Condition() if self.where is None else Condition.of(self.where)

    def sql(self, shown: Sequence[str] = ()) -> str:
        """`shown` are text columns whose best passages follow the other columns."""
        condition = self.condition()
        slots = _slots(self.options, condition, self.has_textual_min_match)
        query = f"${condition.parameters + len(slots) + 1}"

        def named(options: Iterable[str]) -> str:
            return "".join(f", {option} => {slots[option]}" for option in options)

        def passage(column: str, alias: str) -> str:
            return f"highlight({name(column)}, {query}{named(_HIGHLIGHT_OPTIONS & set(slots))}) AS {alias}"

        if self.columns is None:
            selected = ["*"]
        else:
            added = ["_score", "_exact"] if _INEXACT_OPTIONS & set(slots) else ["_score"]
            selected = [name(column) for column in dict.fromkeys([*self.columns, *added])]
        if self.highlight is not None:
            selected.append(passage(self.highlight, HIGHLIGHT))
        selected += [passage(column, f"_shown_{at}") for at, column in enumerate(shown)]
        source = f"search({literal(self.table)}, {query}{named(slots)}) AS {name(self.table)}"
        cut = f"LIMIT {self.k}" + (f" OFFSET {self.offset}" if self.offset else "")
        return f"SELECT {', '.join(selected)} FROM {source}{condition.clause} ORDER BY _score DESC {cut}"


class VectorSearch(NamedTuple):
    """The nearest k, or a hybrid search. Its values are those of `where`, the options', the vector, and any words."""

    table: str
    column: str
    is_hybrid: bool
    k: int
    offset: int
    where: str | None
    columns: tuple[str, ...] | None
    options: tuple[str, ...]
    has_textual_min_match: bool

    def condition(self) -> Condition:
        return Condition() if self.where is None else Condition.of(self.where)

    def sql(self) -> str:
        condition = self.condition()
        slots = _slots(self.options, condition, self.has_textual_min_match)
        named = "".join(f", {option} => {slot}" for option, slot in slots.items())
        last = condition.parameters + len(slots) + 1
        table, vector = literal(self.table), f"{literal(self.column)}, ${last}"
        added = ["_score", "_text_score", "_distance", "_exact"] if self.is_hybrid else ["_distance", "_exact"]
        selected = "*" if self.columns is None else ", ".join(map(name, dict.fromkeys([*self.columns, *added])))
        if self.is_hybrid:
            named += f", filter => {condition.text}" if condition.text else ""
            rows = f"hybrid_search({table}, ${last + 1}, {vector}, {self.k + self.offset}{named}) ORDER BY _score DESC"
        else:
            rows = f"vector_search({table}, {vector}{named}) AS {name(self.table)}{condition.clause} ORDER BY _distance"
        return f"SELECT {selected} FROM {rows} LIMIT {self.k}" + (f" OFFSET {self.offset}" if self.offset else "")


def _slots(options: Iterable[str], condition: Condition, has_textual_min_match: bool) -> dict[str, str]:
    """The parameter of each option. They follow those of the condition."""
    slots = {option: f"${at}" for at, option in enumerate(options, condition.parameters + 1)}
    if has_textual_min_match:
        # A bare parameter there is an integer, which 'all' and '75%' are not.
        slots["min_match"] = f"CAST({slots['min_match']} AS VARCHAR)"
    for option in slots:
        if not (option.isascii() and option.isidentifier()):
            raise InvalidInputError(f"search has no option {option!r}")
    return slots
