"""New coordinates around an answer that failed the check.

A solver gains about nine digits on data of order one. So the origin moves to the answer, the
objective is measured by its remaining error, a congruence on each cone shrinks the large
eigenvalues of its slack and its dual to one, and the columns are made orthonormal. A loose bound
or an offset is gone after that.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..conic import congruence, triangle
from ..conic.cliques import splits
from ..conic.cones import Zero
from ..conic.form import Batch, StandardForm
from ..conic.rewrite import Rewrite
from ..conic.scaling import Units, scale
from .check import ROUNDING, check_point, slack


def recentre(form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units) -> Rewrite:
    layout, parts = form.layout, form.parts
    s, terms = slack(form, x)
    s[np.abs(s) < ROUNDING / 100 * terms] = 0  # Magnified, rounding would pass for a constant.
    check, sizes = check_point(form, x, z), layout.spread(units.axes)
    violation = parts.largest(parts.rows, np.abs(form.layout.deficits(s, sizes)))
    error = np.maximum(
        np.clip(abs(check.value), check.errors / 100, 10 * check.errors), 100 * check.goals
    )
    error = error / units.objective
    error = np.maximum(error, (10 * violation) ** 2)
    error = np.where(error > 0, np.clip(error, 1e-80, 1e80), 1)
    # Half of the error's digits are laid to the slacks, and half to the multipliers.
    zoom = np.minimum(np.sqrt(error), 1)
    units = Units(
        units.variables * zoom[parts.columns],
        units.axes * zoom[parts.axes],
        units.objective * error,
    )
    moved = Rewrite(form.sibling(form.c, None, s), lambda v, weight: v + weight * x)
    scaled = moved.then(scale(moved.form, units))
    y = layout.multipliers(z) * layout.spread(units.axes) / units.objective[parts.rows]
    # A dual that is far off would distort the coordinates more than it helps.
    return scaled.then(_normalised(scaled.form, y * (check.dual < 1e3 or check.gap < 1e3)))


def _normalised(form: StandardForm, y: np.ndarray) -> Rewrite:
    layout, parts = form.layout, form.parts
    dense = len(form.h) * len(form.c) <= congruence.DENSE_LIMIT and not splits(form)
    maps = [(batch, _congruence(batch, form.h, y, dense)) for batch in layout.batches]
    if not dense:
        axes = np.empty(layout.axes)
        for batch, T in maps:
            axes[batch.axes] = T.diagonal(axis1=1, axis2=2) ** -2.0
        squares = form.with_entries(form.G.data**2).T @ layout.row_factors(1 / axes)
        return scale(form, Units(squares**-0.5, axes, np.ones(parts.count)))

    data = np.vstack([form.G.toarray().T, form.h])
    for batch, T in maps:
        data[:, batch.rows] = batch.cone.transform(T, data[:, batch.rows])
    basis = _orthonormaliser(data[:-1].T)
    c = form.c @ basis
    unit = max(1.0, np.abs(c).max(initial=0) / 10)

    def dual(v: np.ndarray, weight: float) -> np.ndarray:
        result = np.empty_like(v)
        for batch, T in maps:
            result[batch.duals] = batch.cone.transform_dual(T, v[batch.duals])
        return unit * result

    new = StandardForm(c / unit, sparse.csr_array(data[:-1].T @ basis), data[-1].copy(), form.cones)
    return Rewrite(new, lambda v, weight: basis @ v, dual)


def _congruence(batch: Batch, s: np.ndarray, y: np.ndarray, dense: bool) -> np.ndarray:
    """T with T S T and T⁻¹ Z T⁻¹ at most about I: the point with T (I + S) T = I + Z."""
    cone, d = batch.cone, batch.cone.axes
    head = batch.rows[:, : triangle.length(d)]
    S, Z = triangle.unpack(s[head], d), triangle.unpack_dual(y[head], d)
    if isinstance(cone, Zero):
        S = 0 * S
    if not dense:
        S, Z = (np.abs(M.diagonal(axis1=1, axis2=2)) + 1 for M in (S, Z))
        return np.sqrt(Z / S)[:, :, None] * np.eye(d)
    root, inverse = _power(S, 0.5, 1), _power(S, -0.5, 1)
    return inverse @ _power(root @ _power(Z, 1, 1) @ root, 0.5, 0) @ inverse


def _power(M: np.ndarray, exponent: float, shift: float) -> np.ndarray:
    """(|M| + shift I) to a power, for a result that is known to be at least I before it."""
    values, vectors = np.linalg.eigh(M)
    values = np.maximum(np.abs(values) + shift, 1.0)
    return (vectors * values[:, None, :] ** exponent) @ vectors.swapaxes(1, 2)


def _orthonormaliser(G: np.ndarray) -> np.ndarray:
    """A matrix B for which G B is an orthonormal basis of the range of G."""
    norms = np.linalg.norm(G, axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(np.linalg.qr(G / norms, mode="r"), full_matrices=False)
    keep = values > 1e-14 * values[0]
    return np.asarray(vectors[keep].T / values[keep] / norms[:, None])
