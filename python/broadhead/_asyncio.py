"""Calls from a coroutine."""

import threading
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from . import _hooks

P = ParamSpec("P")
T = TypeVar("T")


async def to_thread(function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """As `asyncio.to_thread`, but cancelling the task also stops what Broadhead is doing for it.

    >>> import asyncio
    >>> hits = asyncio.run(broadhead.to_thread(docs.search, "barn owl", k=1))
    >>> len(hits)
    1
    """
    import asyncio  # It takes longer to import than the rest of the package.

    abandoned = threading.Event()

    def check() -> None:
        if abandoned.is_set():
            raise asyncio.CancelledError

    def call() -> T:
        with _hooks.watching(check):
            return function(*args, **kwargs)

    try:
        return await asyncio.to_thread(call)
    except asyncio.CancelledError:
        abandoned.set()
        raise
