"""Compact tables, for terminals and for notebooks."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from itertools import zip_longest
from typing import Any

import numpy as np

Rows = Sequence[Sequence[str]]


def numbers(value: Any) -> str:
    if not np.ndim(value):
        return f"{value:.6g}"
    return np.array2string(
        np.asarray(value), precision=6, threshold=60, edgeitems=3, max_line_width=90
    )


def clipped(words: str, length: int = 60) -> str:
    return words if len(words) <= length else f"{words[: length - 20]} … {words[-17:]}"


def text(rows: Rows) -> str:
    """The rows as aligned columns. A cell may have several lines."""
    # A name must not be able to move the terminal's cursor.
    cells = [
        ["".join(c if c.isprintable() else " " for c in line) for line in cell.split("\n")]
        for row in rows
        for cell in row
    ]
    width = len(rows[0])
    lines = [
        line
        for k in range(0, len(cells), width)
        for line in zip_longest(*cells[k : k + width], fillvalue="")
    ]
    sizes = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.ljust, line, sizes)).rstrip() for line in lines)


def html(rows: Rows, header: bool = False) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:left"><pre>{escape(cell)}</pre></{tag}>' for cell in row
        )
        return f"<tr>{''.join(cells)}</tr>"

    lines = (line(row, "th" if header and not k else "td") for k, row in enumerate(rows))
    return f"<table>{''.join(lines)}</table>"
