"""The exceptions and the warning. The native module raises them by these names."""


class Error(Exception):
    """The base of Broadhead's exceptions."""

    __module__ = "broadhead"


class InvalidInputError(Error, ValueError):
    """A mistake in a statement, a query, an option or a row. Nothing was changed."""

    __module__ = "broadhead"


class TableNotFoundError(InvalidInputError, LookupError):
    """The database has no table of that name."""

    __module__ = "broadhead"


class TableExistsError(InvalidInputError):
    """The database already has a table of that name."""

    __module__ = "broadhead"


class BusyError(Error):
    """Another writer held the table for too long, or a queue is full. Trying again may succeed."""

    __module__ = "broadhead"


class DamagedTableError(Error):
    """A file of a table is not as it was written."""

    __module__ = "broadhead"


class StorageError(Error, OSError):
    """The operating system refused to read or write a file."""

    __module__ = "broadhead"


class ForkError(Error, RuntimeError):
    """The process was forked after its parent had used Broadhead."""

    __module__ = "broadhead"


class BroadheadWarning(UserWarning):
    """A note on work that succeeded, such as rows left out for having one key."""

    __module__ = "broadhead"
