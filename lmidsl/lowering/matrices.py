"""Square matrices of coefficients: symmetry, complex to real, blocks and patterns."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..errors import ModelError
from ..expansion.coefficients import Coefficients, stacked, total
from ..expressions.precision import asymmetric

#: Differences below this fraction of a coefficient matrix are rounding, even in single precision.
SINGLE_PRECISION = 3e-7
#: Below this fraction of all coefficients, a whole coefficient matrix may be rounding.
DOUBLE_PRECISION = 1e-13
#: The user's words for an object. They are made only for a message.
Label = Callable[[], str]


def _first_beyond_rounding(difference: Coefficients, whole: Coefficients) -> int | None:
    if not len(difference.keys):
        return None
    sizes = whole.column_sizes()
    allowed = np.where(sizes > DOUBLE_PRECISION * sizes.max(), SINGLE_PRECISION * sizes, np.inf)
    allowed = allowed[np.searchsorted(whole.keys, difference.keys)]
    if (difference.column_sizes() <= allowed).all():
        return None
    rows, columns, values = difference.triplets()
    return int(rows[np.abs(values) > allowed[columns]].min())


def real(rows: Coefficients, label: Label) -> Coefficients:
    if rows.complex and _first_beyond_rounding(rows.part("imag"), rows) is not None:
        raise ModelError(f"{label()} is complex, and complex numbers have no order. Take .real.")
    return rows.part("real")


def without_dust(matrix: Coefficients, order: int = 0) -> Coefficients:
    """The matrix with zeros for constant entries that are at the rounding level of its data.

    Scaling would turn such an entry, as in 0 >= 1e-17, into a contradiction. In a triangle of this
    `order`, that can happen only beside a diagonal entry that is never positive. A large constant
    elsewhere may be a loose bound, so the coefficients of the decisions must be as large.
    """
    constants = matrix.constants()
    dust = (constants != 0) & (np.abs(constants) < 1e-14 * np.abs(constants).max(initial=0))
    if dust.any():
        fixed = ~(moving := matrix.columns(matrix.keys > 0)).filled()
        dust &= fixed & (np.abs(constants) < 1e-14 * moving.column_sizes().max(initial=0))
        if order:
            i, j = triangle.pairs(order)
            empty = (fixed & (constants <= 0))[i == j]
            dust &= empty[i] | empty[j]
    return matrix * (1.0 - dust) if dust.any() else matrix


def hermitian(rows: Coefficients, shape: tuple[int, ...]) -> bool:
    """Whether the rows are a matrix that equals its adjoint, up to rounding."""
    if len(shape) != 2 or shape[0] != shape[1]:
        return False
    skew = rows - adjoint(rows, *shape)
    sizes = rows.column_sizes()[np.searchsorted(rows.keys, skew.keys)]
    return bool((skew.column_sizes() <= DOUBLE_PRECISION * sizes).all())


def real_equations(rows: Coefficients, shape: tuple[int, ...]) -> Coefficients:
    """Real and then imaginary parts, without the equations that rounding alone has made."""
    if hermitian(rows, shape):
        rows = total([rows, adjoint(rows, *shape)], [0.5, 0.5])
    if rows.complex:
        # A part is rounding only if it is so beside the other part in every coefficient.
        where, _, values = rows.triplets()
        kept = [
            np.bincount(where, np.abs(part) > DOUBLE_PRECISION * np.abs(values), rows.height) > 0
            for part in (values.real, values.imag)
        ]
        rows = stacked([rows.part("real"), rows.part("imag")]) * (1.0 * np.concatenate(kept))
    return without_dust(rows) if len(shape) == 2 and min(shape) > 1 else rows


def real_triangle(matrix: Coefficients, order: int, label: Label) -> tuple[Coefficients, int]:
    """The triangle and the order of a real symmetric matrix that is PSD exactly when this is.

    R + iI becomes [[R, -I], [I, R]].
    """
    i, j = triangle.pairs(order)
    lower = matrix.take(i * order + j)
    if matrix.dense and not matrix.complex:
        cube = matrix.matrix.reshape(order, order, len(matrix.keys))
        if (cube == cube.swapaxes(0, 1)).all():
            return lower, order
    upper = matrix.take(j * order + i).part("conj")
    difference = lower - upper
    if (entry := _first_beyond_rounding(difference, matrix)) is not None:
        raise asymmetric(label(), int(j[entry]), int(i[entry]))
    if len(difference.keys):
        lower = total([lower, upper], [0.5, 0.5])
    imaginary = lower.part("imag") if lower.complex else None
    if imaginary is None or not len(imaginary.keys):
        return lower.part("real"), order
    a, b = triangle.pairs(2 * order)
    mixed = (a >= order) & (b < order)
    entries = triangle.position(a % order, b % order) + mixed * lower.height
    signs = np.where(mixed & (a % order < b), -1.0, 1.0)
    return stacked([lower.part("real"), imaginary]).take(entries) * signs, 2 * order


def adjoint(matrix: Coefficients, rows: int, columns: int) -> Coefficients:
    return matrix.take(np.arange(rows * columns).reshape(rows, columns).T).part("conj")


def bordered(
    corner: Coefficients, order: int, borders: Sequence[tuple[Coefficients, Coefficients, int]]
) -> tuple[Coefficients, int]:
    """[[corner, B1.H, B2.H], [B1, C1, 0], [B2, 0, C2]] and so on, for (B, C, order of C)."""
    size = order + sum(n for _, _, n in borders)
    positions = np.full((size, size), -1)
    parts: list[Coefficients] = []

    def put(part: Coefficients, rows: slice, columns: slice) -> None:
        start, target = sum(p.height for p in parts), positions[rows, columns]
        target[:] = start + np.arange(part.height).reshape(target.shape)
        parts.append(part)

    top = slice(0, order)
    put(corner, top, top)
    for B, C, n in borders:
        side = slice(order, order + n)
        put(B, side, top)
        put(adjoint(B, n, top.stop), top, side)
        put(C, side, side)
        order += n
    return stacked(parts).take(positions), size


def times_identity(scalar: Coefficients, order: int) -> Coefficients:
    return scalar.take(np.eye(order, dtype=int) - 1)


def principal(indices: np.ndarray) -> np.ndarray:
    """Where the triangle of a principal submatrix lies in the triangle of the whole."""
    i, j = triangle.pairs(len(indices))
    return triangle.position(indices[i], indices[j])


def components(filled: np.ndarray, order: int) -> list[np.ndarray]:
    """The indices of each diagonal block of a triangle's pattern, without its zero rows."""
    if filled.all():
        return [np.arange(order)] if order else []
    if order <= 64:
        linked = filled[triangle.square(order)]
        used, reach = linked.any(axis=1), linked + np.eye(order)
        for _ in range(order.bit_length()):
            reach = np.sign(reach @ reach)
        labels = reach.argmax(axis=1)
    else:
        from scipy.sparse.csgraph import connected_components

        i, j = triangle.entry(np.flatnonzero(filled))
        graph = sparse.coo_array((np.ones(len(i)), (i, j)), shape=(order, order))
        used, labels = np.isin(np.arange(order), [i, j]), connected_components(graph, False)[1]
    return [np.flatnonzero(labels == label) for label in sorted(set(labels[used].tolist()))]
