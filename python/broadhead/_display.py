"""A result's first rows as a table, for a terminal or a notebook. Every cell is escaped here, marked or not."""

import html
import os
import re
import shutil
import sys
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from . import _native
from ._sql import HIGHLIGHT

SHOWN_ROWS = 20
SHOWN_CHARACTERS = 300
# It has no width, so it can follow each marked character through the layout, however the lines are wrapped.
_MARK = "\u2061"

# Pieces of text, of which every second is marked.
Cell: TypeAlias = list[str]
# Given the rows that are shown, the passages that `highlight` finds in some of their columns, by column.
Passages: TypeAlias = Callable[[list[list[str]]], dict[str, list[str]]]


class Preview(NamedTuple):
    columns: list[str]
    cells: list[list[Cell]]
    footer: str


def preview(rows: _native.Rows, passages: Passages | None) -> Preview:
    columns = rows.columns()
    texts, count, is_whole = rows.preview(SHOWN_ROWS)
    found = passages(texts) if passages and texts else {}

    def cell(row: int, column: str, text: str) -> Cell:
        if column == HIGHLIGHT or column.startswith("highlight("):
            return _marked(text)
        if column in found and "<b>" in found[column][row]:
            return _within(text, _marked(found[column][row]))
        if column == "_score" and re.fullmatch(r"\d+\.\d+", text):
            return [f"{float(text):.4f}"]
        return [text if len(text) <= SHOWN_CHARACTERS else text[: SHOWN_CHARACTERS - 1] + "…"]

    cells = [[cell(at, *pair) for pair in zip(columns, row, strict=True)] for at, row in enumerate(texts)]
    footer = f"{count:,} row{'' if count == 1 else 's'}" if is_whole else f"at least {count:,} rows"
    return Preview(columns, cells, footer if count == len(cells) else f"the first {len(cells)} of {footer}")


def as_text(rows: _native.Rows, passages: Passages | None) -> str:
    is_styled = sys.stdout is not None and sys.stdout.isatty() and not os.environ.get("NO_COLOR")
    columns, cells, footer = preview(rows, passages)
    if not columns:
        return "(no result)"

    def flat(cell: Cell) -> str:
        pieces = (_native.harmless(piece).replace(_MARK, "") for piece in cell)
        return "".join(
            re.sub(r"(\S)", rf"\1{_MARK}", piece) if at % 2 and is_styled else piece for at, piece in enumerate(pieces)
        )

    grid = rows.grid([[flat(cell) for cell in row] for row in cells], shutil.get_terminal_size((120, 24)).columns)
    if is_styled:
        grid = re.sub(f"(?:.{_MARK})+", lambda run: f"\x1b[1m{run[0].replace(_MARK, '')}\x1b[0m", grid)
    return f"{grid}({footer})"


def as_html(rows: _native.Rows, passages: Passages | None) -> str:
    columns, cells, footer = preview(rows, passages)

    def escaped(text: str) -> str:
        return html.escape(_native.harmless(text))

    def data(cell: Cell) -> str:
        pieces = (f"<mark>{escaped(piece)}</mark>" if at % 2 else escaped(piece) for at, piece in enumerate(cell))
        return f'<td style="text-align: left">{"".join(pieces)}</td>'

    head = "".join(f'<th style="text-align: left">{escaped(column)}</th>' for column in columns)
    body = "".join(f"<tr>{''.join(map(data, row))}</tr>" for row in cells)
    # The classes keep a notebook from setting the text between two dollar signs as mathematics.
    table = f'<table class="tex2jax_ignore mathjax_ignore"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    return f"{table}<small>{footer}</small>"


def _marked(passage: str) -> Cell:
    """Reads what `highlight` gives by default: escaped HTML with `<b>` around the matches."""
    return [html.unescape(piece) for piece in re.split(r"<b>(.*?)</b>", passage, flags=re.DOTALL)]


def _within(text: str, passage: Cell) -> Cell:
    """The passage, with a sign at each end where `text` goes on."""
    plain = "".join(passage).strip("… ")
    before, found, after = text.partition(plain) if plain else ("", "", "")
    if found and not passage[0].startswith("…"):
        passage[0] = ("…" if len(before) > 3 else before) + passage[0]
    if found and not passage[-1].endswith("…"):
        passage[-1] += "…" if len(after) > 3 else after
    return passage
