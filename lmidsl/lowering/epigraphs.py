"""Each atom as cones on a new variable: above it if it is convex, below it if it is concave."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum, RowNorms, Squares, TailMean
from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import DetRoot, InvQuad, LambdaMax, LogDet
from ..conic import SecondOrder, triangle
from ..errors import ModelError
from ..expansion.coefficients import Coefficients, stacked
from ..expansion.parametrization import NeedsValues
from ..expressions.leaves import Variable
from .builder import Builder
from .matrices import bordered, real_triangle, times_identity

#: Makes a whole matrix of this order PSD.
Require = Callable[[Coefficients, int], object]


class Target(NamedTuple):
    """Where the cones go. `psd` and `nonnegative` also take rows that hold further atoms."""

    builder: Builder
    psd: Require
    nonnegative: Callable[[Coefficients], object]


def norms(builder: Builder, rows: Coefficients, count: int) -> Coefficients:
    """A new variable above the norm of each of `count` equal groups of rows."""
    t, index = builder.variables(count), np.arange(rows.height).reshape(count, -1)
    if rows.complex:
        rows = stacked([rows.part("real"), rows.part("imag")])
        index = np.hstack([index, index + index.size])
    if index.shape[1] == 1:
        builder.nonnegative(stacked([t - rows, t + rows]))
        return t
    filled, whole = rows.filled()[index], stacked([t, rows])
    sizes = filled.sum(axis=1)
    for size in np.unique(sizes).tolist():
        own = np.flatnonzero(sizes == size)
        cones = whole.take(
            np.column_stack([own, count + index[own][filled[own]].reshape(len(own), size)])
        )
        if size:
            builder.add(cones, SecondOrder(1 + size), len(own))
        else:
            builder.nonnegative(cones)
    return t


def hermitian(builder: Builder, order: int, is_complex: bool) -> Coefficients:
    """A new symmetric or Hermitian matrix, with all its entries."""
    shape = Variable((order, order), hermitian=is_complex, symmetric=not is_complex)
    entries, decisions, values = shape._entries()
    return Coefficients.from_triplets(
        entries, builder.variables(shape._count).keys[decisions], values, order**2
    )


@singledispatch
def _epigraph(atom: Atom, target: Target, args: list[Coefficients]) -> Coefficients:
    """For an atom with no entry of its own in this table: its `matrix`, once for each entry."""
    if any(arg.complex for arg in args):
        raise ModelError(f"{atom} takes real arguments.")
    return _by_its_matrix(atom, target.builder, args)


def _by_its_matrix(atom: Atom, builder: Builder, args: list[Coefficients]) -> Coefficients:
    t = builder.variables(atom.size)
    matrix = atom.matrix(t, *args)
    lower = [
        entry
        if isinstance(entry, Coefficients)
        else Coefficients.constant(np.full(atom.size, 1.0 * entry))
        for i, row in enumerate(matrix)
        for entry in row[: i + 1]
    ]
    whole = stacked(lower)
    builder.psd(whole.take(np.arange(whole.height).reshape(len(lower), -1).T), len(matrix))
    return t


def define(atom: Atom, target: Target, args: list[Coefficients]) -> Coefficients:
    """A new variable of the atom's shape, with the cones that make it bound the atom.

    `args` are the coefficients of the atom's arguments.
    """
    return _epigraph(atom, target, args) if atom.size else target.builder.variables(0)


@_epigraph.register
def _moduli(atom: Abs | RowNorms, target: Target, args: list[Coefficients]) -> Coefficients:
    return norms(target.builder, args[0], atom.size)


@_epigraph.register
def _squares(atom: Squares, target: Target, args: list[Coefficients]) -> Coefficients:
    roots = norms(target.builder, args[0], atom.size) if args[0].complex else args[0]
    return _by_its_matrix(atom, target.builder, [roots])


@_epigraph.register
def _maximum(atom: Maximum, target: Target, args: list[Coefficients]) -> Coefficients:
    t = target.builder.variables(atom.size)
    target.nonnegative(stacked([t - arg for arg in args]))
    return t


@_epigraph.register
def _tail_mean(atom: TailMean, target: Target, args: list[Coefficients]) -> Coefficients:
    """t >= β + E (loss - β)₊ / ε for some β (Rockafellar and Uryasev)."""
    (losses, epsilon, probabilities), builder = args, target.builder
    if epsilon.keys.any():
        raise NeedsValues
    t, beta, excess = builder.variables(1), builder.variables(1), builder.variables(losses.height)
    mean = excess.mapped(probabilities.constants()[None] / epsilon.constants()[0])
    above = excess + beta.take(np.zeros(losses.height, int)) - losses
    target.nonnegative(stacked([excess, above, t - beta - mean]))
    return t


@_epigraph.register
def _inv_quad(atom: InvQuad, target: Target, args: list[Coefficients]) -> Coefficients:
    """[[W, B.H], [B, C]] ⪰ 0."""
    order, rows = atom.shape[0] if atom.shape else 1, (*atom.args[0].shape, 1)[0]
    W = hermitian(target.builder, order, any(arg.complex for arg in args))
    target.psd(*bordered(W, order, [(args[0], args[1], rows)]))
    return W


@_epigraph.register
def _lambda_max(atom: LambdaMax, target: Target, args: list[Coefficients]) -> Coefficients:
    t, order = target.builder.variables(1), len(atom.args[0])
    target.psd(times_identity(t, order) - args[0], order)
    return t


@_epigraph.register
def _determinant(atom: DetRoot | LogDet, target: Target, args: list[Coefficients]) -> Coefficients:
    """Both get a variable below the root of the determinant, of which the logarithm rises."""
    t, matrix = (
        target.builder.variables(1),
        real_triangle(args[0], len(atom.args[0]), atom.__repr__),
    )
    _det_root(target.builder, target.psd, t, *matrix)
    return t


@_epigraph.register
def _sum_squares(atom: SumSquares, target: Target, args: list[Coefficients]) -> Coefficients:
    """Through the norm, as one rotated cone would lose digits where t is far from one."""
    t, root = target.builder.variables(1), target.builder.variables(1)
    _euclidean(target.builder, root, args[0], cone=True)
    target.builder.psd(stacked([t, root, Coefficients.constant(1.0)]), 2)
    return t


@_epigraph.register
def _norm(atom: Norm, target: Target, args: list[Coefficients]) -> Coefficients:
    """A new variable t, with the cones that make it at least the norm."""
    builder, first, shape = target.builder, args[0], atom.args[0].shape
    t = builder.variables(1)
    if atom.order is None or not first.height:
        _euclidean(builder, t, first)
    elif atom.order == 2:
        target.psd(*spectral(t, first, shape))
    elif atom.order == "nuc":
        U, V = (hermitian(builder, n, first.complex) for n in shape)
        target.psd(*bordered(V, shape[1], [(first, U, shape[0])]))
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
