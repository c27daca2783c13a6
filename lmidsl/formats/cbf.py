"""Writing the Conic Benchmark Format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..conic import PSD, Cone, Nonnegative, SecondOrder, Zero, triangle
from ..conic.bridges import bridge
from ..conic.rewrite import Rewrite
from .document import Document, comments
from .tables import formatted

_NAMES: dict[type[Cone], str] = {Zero: "L=", Nonnegative: "L+", SecondOrder: "Q"}


def lower(document: Document, arrow: str) -> tuple[Document, Rewrite]:
    rewrite = bridge(document.form, (*_NAMES, PSD), arrow)
    return replace(document, form=rewrite.form), rewrite


def write(document: Document) -> Iterator[str]:
    """The text of the file, piece by piece."""
    form, sign = document.form, document.objective.sign
    sizes = np.array([cone.rows for cone in form.cones], np.int64)
    matrix = np.array([isinstance(cone, PSD) for cone in form.cones], bool)
    starts, scalar_sizes = np.cumsum(sizes) - sizes, np.where(matrix, 0, sizes)

    def split(rows: np.ndarray, *rest: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The columns of the scalar section and of the matrix section."""
        cone = np.searchsorted(starts, rows, side="right") - 1
        within, inside = rows - starts[cone], matrix[cone]
        row = (np.cumsum(scalar_sizes) - scalar_sizes)[cone] + within
        *columns, values = rest
        blocks = [(np.cumsum(matrix) - 1)[cone], *columns, *triangle.entry(within), values]
        return [part[~inside] for part in (row, *rest)], [part[inside] for part in blocks]

    G = form.G.sorted_indices().tocoo()
    G.eliminate_zeros()
    A, H = split(G.row, G.col, G.data)
    b, D = split(np.flatnonzero(form.h), form.h[form.h != 0])
    objective = [np.flatnonzero(form.c), sign * form.c[form.c != 0]]

    yield from comments(document, "#", 0, G.nnz + len(b[0]) + len(D[0]) + len(objective[0]))
    yield f"VER\n2\n\nOBJSENSE\n{'MAX' if document.objective.maximize else 'MIN'}\n"
    n = len(form.c)
    yield f"\nVAR\n{n} 1\nF {n}\n" if n else "\nVAR\n0 0\n"
    if matrix.any():
        yield f"\nPSDCON\n{matrix.sum()}\n"
        yield "".join(f"{cone.order}\n" for cone in form.cones if isinstance(cone, PSD))
    if not matrix.all():
        yield f"\nCON\n{scalar_sizes.sum()} {(~matrix).sum()}\n"
        yield "".join(f"{_NAMES[type(k)]} {k.rows}\n" for k in form.cones if type(k) in _NAMES)
    yield from _section("OBJACOORD", objective)
    if form.c0:
        yield f"\nOBJBCOORD\n{float(sign * form.c0)!r}\n"
    for keyword, columns in (("ACOORD", A), ("BCOORD", b), ("HCOORD", H), ("DCOORD", D)):
        yield from _section(keyword, columns)


def _section(keyword: str, columns: list[np.ndarray]) -> Iterator[str]:
    if len(columns[0]):
        yield f"\n{keyword}\n{len(columns[0])}\n"
        yield from formatted(*columns)
