"""Fast, exact ranked search over DataFrames and files, with SQL.

>>> import broadhead
>>> db = broadhead.connect()
>>> notes = db.create_table("notes", [{"id": 1, "body": "Barn owls hunt"}, {"id": 2, "body": "Elms"}], key="id")
>>> [hit["id"] for hit in notes.search("owl")]
[1]
"""

from . import _native
from ._asyncio import to_thread
from ._database import Database, connect
from ._embedding import Embedding
from ._errors import (
    BroadheadWarning,
    BusyError,
    DamagedTableError,
    Error,
    ForkError,
    InvalidInputError,
    StorageError,
    TableExistsError,
    TableNotFoundError,
)
from ._result import Result
from ._table import Synced, Table

__version__: str = _native.VERSION

__all__ = [
    "BroadheadWarning",
    "BusyError",
    "DamagedTableError",
    "Database",
    "Embedding",
    "Error",
    "ForkError",
    "InvalidInputError",
    "Result",
    "StorageError",
    "Synced",
    "Table",
    "TableExistsError",
    "TableNotFoundError",
    "connect",
    "to_thread",
]
