"""The atoms that act entry by entry, and CVaR over outcomes, as cones on new variables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..atoms.atom import Atom
from ..conic import SecondOrder
from ..expansion.coefficients import Coefficients, stacked
from ..expansion.parametrization import Closed
from .builder import Builder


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


def define(
    builder: Builder,
    nonnegative: Callable[[Coefficients], object],
    atom: Atom,
    args: list[Coefficients],
) -> Coefficients:
    """`nonnegative` takes rows that may hold further atoms."""
    if not atom.size:
        return builder.variables(0)
    if atom.kind in ("abs", "norms"):
        return norms(builder, args[0], atom.size)
    t = builder.variables(atom.size)
    if atom.kind == "squares":
        roots = norms(builder, args[0], atom.size) if args[0].complex else args[0]
        whole = stacked([t, roots, Coefficients.constant(np.ones(atom.size))])
        builder.psd(whole.take(np.arange(whole.height).reshape(3, -1).T), 2)
        return t
    if atom.kind == "maximum":
        nonnegative(stacked([t - arg for arg in args]))
        return t
    # CVaR is the least β + E (loss - β)₊ / ε.
    losses, epsilon, probabilities = args
    if epsilon.keys.any():
        raise Closed
    beta, excess = builder.variables(1), builder.variables(losses.height)
    mean = excess.mapped(probabilities.constants()[None] / epsilon.constants()[0])
    nonnegative(
        stacked(
            [excess, excess + beta.take(np.zeros(losses.height, int)) - losses, t - beta - mean]
        )
    )
    return t
