"""A statement as a table of the `datafusion` package, which holds a copy of DataFusion of its own."""

import sys

from . import _native
from ._errors import Error


def provider(statement: _native.Statement, values: list[object]) -> object:
    """A capsule that holds an `FFI_TableProvider`."""
    theirs = getattr(sys.modules.get("datafusion"), "__version__", None)
    # The capsule's layout may change with each major release, and a mismatch would crash the process.
    if theirs is not None and theirs.partition(".")[0] != str(_native.DATAFUSION_MAJOR):
        raise Error(f"this Broadhead works with datafusion {_native.DATAFUSION_MAJOR}, and {theirs} is installed")
    return statement.provider(values)
