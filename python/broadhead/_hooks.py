"""What the native module calls while it works for a caller."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from ._errors import BroadheadWarning

_PACKAGE = os.path.dirname(__file__) + os.sep

_watchers: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("broadhead_watchers", default=())
_filled: ContextVar[str | None] = ContextVar("broadhead_filled", default=None)


@contextmanager
def watching(watcher: Callable[[], None]) -> Iterator[None]:
    """Has this thread's calls run `watcher` about 20 times a second. An exception from it stops their work."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


@contextmanager
def filling(column: str | None) -> Iterator[None]:
    """Leaves out the note that a file lacks only this column, which the caller is about to fill."""
    token = _filled.set(column)
    try:
        yield
    finally:
        _filled.reset(token)


def tick() -> None:
    for watcher in _watchers.get():
        watcher()


def warn(note: str) -> None:
    """Warns at the line that called the package."""
    if (column := _filled.get()) is not None and f" has no column {column}: " in note:
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(note, BroadheadWarning, stacklevel=level)
