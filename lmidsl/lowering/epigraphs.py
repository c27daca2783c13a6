"""Each atom as cones on a new variable: above it if it is convex, below it if it is concave."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
from ..conic import SecondOrder, triangle
from ..expansion.coefficients import Coefficients, stacked
from ..expressions.leaves import Variable
from .builder import Builder
from .entrywise import norms
from .matrices import bordered, real_triangle, times_identity

#: Makes a whole matrix of this order PSD.
Require = Callable[[Coefficients, int], object]


def hermitian(builder: Builder, order: int, is_complex: bool) -> Coefficients:
    """A new symmetric or Hermitian matrix, with all its entries."""
    shape = Variable((order, order), hermitian=is_complex, symmetric=not is_complex)
    entries, decisions, values = shape._entries()
    return Coefficients.from_triplets(
        entries, builder.variables(shape._count).keys[decisions], values, order**2
    )


def define(
    builder: Builder, require: Require, atom: Atom, args: list[Coefficients]
) -> Coefficients:
    """The new variable, with the atom's shape."""
    first, shape = args[0], atom.args[0].shape
    if atom.kind == "inv_quad":
        order = atom.shape[0] if atom.shape else 1
        W = hermitian(builder, order, any(arg.complex for arg in args))
        require(*bordered(W, order, [(first, args[1], shape[0] if shape else 1)]))
        return W
    t = builder.variables(1)
    if atom.kind == "lambda_max":
        require(times_identity(t, shape[0]) - first, shape[0])
    elif atom.kind in ("det_root", "log_det"):
        _det_root(builder, require, t, *real_triangle(first, shape[0], atom.__repr__))
    elif atom.kind == "sum_squares":
        # Through the norm, as one rotated cone would lose digits where t is far from one.
        root = builder.variables(1)
        _euclidean(builder, root, first, cone=True)
        builder.psd(stacked([t, root, Coefficients.constant(1.0)]), 2)
    elif atom.order is None or not first.height:
        _euclidean(builder, t, first)
    elif atom.order == 2:
        require(*spectral(t, first, shape))
    elif atom.order == "nuc":
        U, V = (hermitian(builder, n, first.complex) for n in shape)
        require(*bordered(V, shape[1], [(first, U, shape[0])]))
        traces = [M.mapped(np.eye(n).reshape(1, -1)).part("real") for M, n in zip((U, V), shape)]
        builder.nonnegative(t * 2 - traces[0] - traces[1])
    else:
        _sums_of_moduli(builder, t, first, (*shape, 1)[:2], atom.order)
    return t


def spectral(
    t: Coefficients, matrix: Coefficients, shape: tuple[int, ...]
) -> tuple[Coefficients, int]:
    """A matrix that is PSD exactly when the largest singular value is at most t."""
    rows, columns = shape
    return bordered(times_identity(t, columns), columns, [(matrix, times_identity(t, rows), rows)])


def _euclidean(builder: Builder, t: Coefficients, vector: Coefficients, cone: bool = False) -> None:
    """With `cone`, even one entry gets a second-order cone, by which a square is known."""
    parts = stacked([vector.part("real"), vector.part("imag")]) if vector.complex else vector
    parts = parts.take(np.flatnonzero(parts.filled()))
    if cone and parts.height:
        builder.add(stacked([t, parts]), SecondOrder(1 + parts.height))
    else:
        builder.arrow(t, parts, 1)


def _sums_of_moduli(
    builder: Builder, t: Coefficients, matrix: Coefficients, shape: tuple[int, ...], order: float
) -> None:
    """Each column's sum for the 1-norm, and each row's for the ∞-norm, is at most t."""
    n = matrix.height
    if shape[order != 1] == 1 and not matrix.complex:  # Each sum has one term.
        bounds = t.take(np.zeros(n, int))
        builder.nonnegative(stacked([bounds - matrix, bounds + matrix]))
        return
    moduli = norms(builder, matrix, n)
    line = np.divmod(np.arange(n), shape[1])[int(order == 1)]
    sums = moduli.mapped(sparse.csr_array((np.ones(n), (line, np.arange(n)))))
    builder.nonnegative(t.take(np.zeros(sums.height, int)) - sums)


def _det_root(builder: Builder, require: Require, t: Coefficients, X: Coefficients, d: int) -> None:
    """[[X, L], [L', diag L]] ⪰ 0 for a triangular L, and t below the geometric mean of diag L."""
    if d == 1:
        require(X - t, 1)
        builder.nonnegative(t)
        return
    L = builder.variables(triangle.length(d))
    square, index = triangle.square(d), np.arange(d)
    upper = L.take(np.where(index[:, None] <= index, square, -1))
    require(*bordered(X.take(square), d, [(upper, L.take(np.where(np.eye(d) > 0, square, -1)), d)]))
    # A tower of 2×2 blocks over a power of two of leaves, with t in the spare ones.
    level = [L.take(square[k, k : k + 1]) for k in range(d)] + [t] * (
        2 ** math.ceil(math.log2(d)) - d
    )
    while len(level) > 1:
        pairs, level = list(zip(level[::2], level[1::2])), []
        for a, b in pairs:
            level.append(t if a is t or len(pairs) == 1 else builder.variables(1))
            if a is not t:
                builder.psd(stacked([a, level[-1], b]), 2)
