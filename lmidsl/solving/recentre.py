"""New coordinates around an answer that failed the check.

A solver's residuals of 1e-8 mean an objective good to 1e-8 only if the slacks, the duals and the
variables are all of order one at most. So the origin moves to the answer, the objective gets
size one, a congruence on each cone shrinks the large eigenvalues of its slack and its dual to
one, and the columns are made orthonormal.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..conic.cones import PSD, Arrow, Zero
from ..conic.form import Batch, StandardForm
from ..conic.rewrite import Rewrite
from ..conic.scaling import Units, scale

#: Whole congruences fill G in. Past this many entries, only diagonal ones are used.
DENSE_LIMIT = 2_000_000


def recentre(form: StandardForm, x: np.ndarray, z: np.ndarray, zoom: float = 1.0) -> Rewrite:
    """`zoom` magnifies the slacks further, for an answer that is not feasible enough."""
    layout = form.layout
    s, value = form.G @ x + form.h, form.c @ x + form.c0
    unit = max(abs(value), 1e-4) / zoom
    y = layout.multipliers(z)
    dense = len(form.h) * len(form.c) <= DENSE_LIMIT
    maps = [
        (batch, np.sqrt(zoom) * _congruence(batch, s * zoom, y / (unit * zoom), dense))
        for batch in layout.batches
    ]
    if not dense:
        axes = np.empty(layout.axes)
        for batch, T in maps:
            axes[batch.axes] = T.diagonal(axis1=1, axis2=2) ** -2.0
        squares = form.with_entries(form.G.data**2).T @ layout.row_factors(1 / axes)
        moved = Rewrite(StandardForm(form.c, form.G, s, form.cones), lambda v, w: v + w * x)
        scaled = moved.then(scale(moved.form, Units(squares**-0.5, axes, unit)))
        new = scaled.form
        new = StandardForm(new.c, new.G, new.h, new.cones, value / unit)
        return Rewrite(new, scaled.primal, scaled.dual)

    data = np.vstack([form.G.toarray().T, s])
    for batch, T in maps:
        data[:, batch.rows] = _transform(batch, T, data[:, batch.rows])
    basis = _orthonormaliser(data[:-1].T)

    def dual(v: np.ndarray, weight: float) -> np.ndarray:
        result = np.empty_like(v)
        for batch, T in maps:
            result[batch.duals] = _transform_dual(batch, T, v[batch.duals])
        return unit * result

    G = sparse.csr_array(data[:-1].T @ basis)
    new = StandardForm(form.c @ basis / unit, G, data[-1].copy(), form.cones, value / unit)
    return Rewrite(new, lambda v, weight: basis @ v + weight * x, dual)


def local_effect(form: StandardForm, s: np.ndarray, direction: np.ndarray) -> float:
    """The most that `direction @ x` changes while no slack changes by more than I + itself."""
    if len(form.h) * len(form.c) > DENSE_LIMIT or not len(form.h):
        return np.inf
    data = form.G.toarray().T
    for batch in form.layout.batches:
        T = _congruence(batch, s, 0 * s, dense=True)
        data[:, batch.rows] = _transform(batch, T, data[:, batch.rows])
    return float(np.linalg.norm(direction @ _orthonormaliser(data.T)) * np.sqrt(form.layout.axes))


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


def _transform(batch: Batch, T: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if not isinstance(batch.cone, PSD | Arrow):
        return rows * T[:, 0] ** 2
    d = batch.cone.order
    M = triangle.unpack(rows.reshape(*rows.shape[:-1], -1, triangle.length(d)), d)
    return triangle.pack(T[:, None] @ M @ T[:, None].swapaxes(-1, -2)).reshape(rows.shape)


def _transform_dual(batch: Batch, T: np.ndarray, z: np.ndarray) -> np.ndarray:
    cone, adjoint = batch.cone, T.swapaxes(1, 2)
    if isinstance(cone, PSD):
        return triangle.pack_dual(adjoint @ triangle.unpack_dual(z, cone.order) @ T)
    if isinstance(cone, Arrow):
        P, R, Z = cone.dual_matrices(z)
        whole = 2 * (adjoint[:, None] @ Z @ T[:, None]).reshape(len(z), -1)
        return np.hstack([*(triangle.pack_dual(adjoint @ M @ T) for M in (P, R)), whole])
    return z * T[:, 0] ** 2


def _orthonormaliser(G: np.ndarray) -> np.ndarray:
    """A matrix B for which G B is an orthonormal basis of the range of G."""
    norms = np.linalg.norm(G, axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(np.linalg.qr(G / norms, mode="r"), full_matrices=False)
    keep = values > 1e-14 * values[0]
    return np.asarray(vectors[keep].T / values[keep] / norms[:, None])
