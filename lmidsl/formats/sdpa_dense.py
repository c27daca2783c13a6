"""The body of a dense SDPA file: F_0, F_1, ..., block by block.

A block is a full matrix, row by row, or for a negative size only its diagonal.
"""

from __future__ import annotations

import numpy as np

from ..conic import triangle
from .tables import Lines, number, refuse


def dense_entries(lines: Lines, n: int, sizes: list[int]) -> tuple[np.ndarray, ...]:
    """The matrix, the form's row and the value of each entry of the lower triangles."""
    found, places = [], []
    line = int(lines.numbers[lines.at - 1])
    while lines.left:
        line, words = lines.next("the matrices")
        found += [number(word, line, "an entry of a matrix") for word in words]
        places += [line] * len(words)
    each = sum(-size if size < 0 else size**2 for size in sizes)
    if len(found) != (needed := (n + 1) * each):
        short = len(found) < needed
        refuse(
            line if short else places[needed],
            f"a dense file with this header has {needed} entries, and this has {len(found)}: "
            f"{'is it cut short' if short else 'is there a decimal comma'}, or is it a sparse "
            "file, whose name must end in .dat-s?",
        )
    values, start, parts = np.reshape(found, (n + 1, each)), 0, []
    for block, size in enumerate(sizes, 1):
        part = values[:, start : start + (-size if size < 0 else size**2)]
        if size > 0:
            whole = part.reshape(-1, size, size)
            for k, i, j in np.argwhere(np.abs(whole - whole.mT) > 1e-12 * np.abs(whole))[:1]:
                refuse(
                    places[k * each + start + i * size + j],
                    f"block {block} of matrix {k} is not symmetric: entry ({i + 1}, {j + 1}) "
                    f"differs from entry ({j + 1}, {i + 1})",
                )
        parts.append(part if size < 0 else triangle.pack(whole))
        start += part.shape[1]
    table = np.hstack(parts)
    matrix, rows = np.nonzero(table)
    return matrix, rows, table[matrix, rows]
