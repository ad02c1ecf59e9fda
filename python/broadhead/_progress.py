"""A line on standard error that shows how a write is getting on."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import _hooks, _native

QUIET_SECONDS = 1.0
REDRAW_SECONDS = 0.2
BAR_WIDTH = 20


class Progress:
    """The stage of a write, and how much of it is done."""

    def __init__(self, table: str, quiet_seconds: float) -> None:
        self.label = f"Indexing {_native.harmless(table)}"
        self.state = "reading"
        self.start = time.monotonic()
        self.next_draw = self.start + quiet_seconds
        self.width = 0

    def count_rows(self, rows: int, total: int | None) -> None:
        if not total:
            self.state = f"{rows:,} rows"
        else:
            self.state = f"{_bar(rows, total)} {rows:,} of {total:,} rows" if rows < total else f"merging {rows:,} rows"

    def count_bytes(self, stage: str, done: int, total: int | None) -> None:
        if not total:
            self.state = f"{stage} {done / 1e6:,.0f} MB" if done else stage or "starting"
        else:
            self.state = f"{stage} {_bar(done, total)} {done / 1e6:,.0f} of {total / 1e6:,.0f} MB"

    def draw(self) -> None:
        now = time.monotonic()
        if now >= self.next_draw:
            self.next_draw = now + REDRAW_SECONDS
            line = f"{self.label}: {self.state}, {now - self.start:.0f} s"
            self.width = max(self.width, len(line))
            _write(f"\r{line:<{self.width}}")

    def wipe(self) -> None:
        if self.width:
            _write(f"\r{'':<{self.width}}\r")


@contextmanager
def showing(table: str, wanted: bool | None) -> Iterator[Progress]:
    """With `wanted` None, the line appears only if the write is long and a person is likely to be looking."""
    progress = Progress(table, 0 if wanted else QUIET_SECONDS)
    if not (_is_watched() if wanted is None else wanted):
        yield progress
        return
    try:
        with _hooks.watching(progress.draw):
            yield progress
    finally:
        progress.wipe()


def _bar(done: int, total: int) -> str:
    return f"[{'#' * (BAR_WIDTH * min(done, total) // total):<{BAR_WIDTH}}]"


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _write(text: str) -> None:
    # A closed standard error is no reason to lose a write.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()
