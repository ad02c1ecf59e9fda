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
    """The rows read so far, of a total that may be unknown."""

    def __init__(self, table: str, total: int | None, quiet_seconds: float) -> None:
        self.label = f"Indexing {_native.harmless(table)}"
        self.total = total
        self.rows = 0
        self.start = time.monotonic()
        self.next_draw = self.start + quiet_seconds
        self.width = 0

    def advance(self, rows: int) -> None:
        self.rows = rows

    def draw(self) -> None:
        now = time.monotonic()
        if now < self.next_draw:
            return
        self.next_draw = now + REDRAW_SECONDS
        if not self.total:
            state = f"{self.rows:,} rows" if self.rows else "reading"
        elif self.rows < self.total:
            filled = "#" * (BAR_WIDTH * self.rows // self.total)
            state = f"[{filled:<{BAR_WIDTH}}] {self.rows:,} of {self.total:,} rows"
        else:
            state = f"merging {self.rows:,} rows"
        line = f"{self.label}: {state}, {now - self.start:.0f} s"
        self.width = max(self.width, len(line))
        _write(f"\r{line:<{self.width}}")

    def wipe(self) -> None:
        if self.width:
            _write(f"\r{'':<{self.width}}\r")


@contextmanager
def showing(table: str, total: int | None, wanted: bool | None) -> Iterator[Progress]:
    """With `wanted` None, the line appears only if the write is long and a person is likely to be looking."""
    progress = Progress(table, total, 0 if wanted else QUIET_SECONDS)
    if not (_is_watched() if wanted is None else wanted):
        yield progress
        return
    try:
        with _hooks.watching(progress.draw):
            yield progress
    finally:
        progress.wipe()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _write(text: str) -> None:
    # A closed standard error is no reason to lose a write.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()
