"""Tables and their searches in a `SessionContext` of the `datafusion` package."""

from typing import Any

import datafusion

from . import _ffi, _native
from ._errors import InvalidInputError
from ._table import Table

__all__ = ["register"]


def register(context: datafusion.SessionContext, table: Table, name: str | None = None, **options: object) -> None:
    """Adds `table` to `context` as `name`, and its search as the function `NAME_search(query, k [, where])`.

    The function gives the best `k` rows and their `_score`. `where` is a condition in a string, which applies before
    the cut. `options` are those of `Table.search`, such as `syntax`.

    >>> import datafusion
    >>> context = datafusion.SessionContext()
    >>> register(context, docs)
    >>> context.sql("SELECT title FROM docs_search('barn owl', 1)").to_pydict()
    {'title': ['Barn owls']}
    """
    name = table.name if name is None else name
    function = f"{name}_search"

    def top_k(*arguments: Any) -> _Provider:
        match [_constant(function, argument) for argument in arguments]:
            case [str() | None as query, int(k)]:
                where = None
            case [str() | None as query, int(k), str(where)]:
                pass
            case _:
                raise InvalidInputError(f"call it as {function}('query', k) or {function}('query', k, 'condition')")
        given = dict(options)
        statement, condition, _ = table._session.plan(table._search(k, 0, where, None, None, given))
        return _Provider(statement, [*condition.bind(()), *given.values(), query])

    context.register_table('"' + name.replace('"', '""') + '"', table)
    context.register_udtf(datafusion.udtf(top_k, function))


class _Provider:
    def __init__(self, statement: _native.Statement, values: list[object]) -> None:
        self._statement = statement
        self._values = values

    def __datafusion_table_provider__(self, session: object = None) -> object:
        return _ffi.provider(self._statement, self._values)


def _constant(function: str, argument: Any) -> object:
    if argument.variant_name() != "Literal":
        raise InvalidInputError(f"the arguments of {function} must be constants")
    value = argument.python_value()
    return value.as_py() if hasattr(value, "as_py") else value
