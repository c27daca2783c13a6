"""The least changes that take a solver's vectors from its accuracy to that of rounding."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..conic.form import TINY, StandardForm
from ..conic.scaling import Units
from ..conic.sums import Pairwise
from ..verify.feasibility import DOUBT, ROUNDING, Slack

#: The share of its terms by which an inequality is put on its safe side.
SAFE_SIDE = 3 * DOUBT
#: Equilibrated sizes below which an entry may be a solver's rendering of zero.
ZEROS = (1e-7, 1e-4)
#: A column with more entries than this is dense.
DENSE = 100


def project(A: Any, v: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The point with Av = b that is nearest to v, with each change counted against its weight."""
    if not A.shape[0] or not A.shape[1]:
        return v
    full = not sparse.issparse(A) or A.shape[0] * A.shape[1] <= max(40_000, 8 * A.nnz)
    product = Pairwise(A)
    A = A.toarray() if full and sparse.issparse(A) else A
    B = A * weights
    norms = np.sqrt((B * B).sum(axis=1))
    norms[norms == 0] = 1
    B = B / norms[:, None]
    m, n = B.shape
    if not full:
        counts = np.diff((B := B.tocsc()).indptr)
    if full:
        from scipy.linalg.lapack import dgetrf, dgetrs

        gram = B @ B.T if m <= n else B.T @ B
        factors = dgetrf(gram + 1e-14 * np.eye(len(gram)))[:2]

        def step(r: np.ndarray) -> np.ndarray:
            return dgetrs(*factors, r)[0] @ B if m <= n else dgetrs(*factors, r @ B)[0]
    elif m <= n and (counts[counts <= DENSE] ** 2.0).sum() <= 50 * B.nnz:
        # A dense column would fill BB' in, so it borders that matrix instead.
        thin, dense = (B[:, np.flatnonzero(own)] for own in (counts <= DENSE, counts > DENSE))
        gram = thin @ thin.T + 1e-14 * sparse.eye_array(m)
        whole = sparse.block_array([[gram, dense], [dense.T, -sparse.eye_array(dense.shape[1])]])
        solve = _factorised(whole.tocsc(), 1e-3 if dense.shape[1] else 0.0)

        def step(r: np.ndarray) -> np.ndarray:
            return solve(np.append(r, np.zeros(dense.shape[1])))[:m] @ B
    else:
        from scipy.sparse.linalg import splu

        blocks = [[1e-7 * sparse.eye_array(n), B.T], [B, -1e-7 * sparse.eye_array(m)]]
        lower_upper = splu(sparse.block_array(blocks, format="csc"), diag_pivot_thresh=0.01)

        def step(r: np.ndarray) -> np.ndarray:
            return lower_upper.solve(np.append(np.zeros(n), r))[:n]

    moved = v
    for _ in range(2):
        moved = moved + weights * step((b - product @ moved) / norms)
    return np.where(np.abs(moved) < 1e-10 * np.abs(v), 0, moved) if np.isfinite(moved).all() else v


def _factorised(K: sparse.csc_array, pivoting: float) -> Callable[[np.ndarray], np.ndarray]:
    """The solve with a symmetric matrix. Its dense rows go last, unseen by the slow ordering."""
    from scipy.sparse.linalg import splu

    options, dense = {"SymmetricMode": True}, np.diff(K.indptr) > 10 * DENSE
    if not dense.any() or dense.all():
        return splu(K, "MMD_AT_PLUS_A", pivoting, options=options).solve
    thin = np.flatnonzero(~dense)
    pattern = K[thin][:, thin] + K.shape[0] * sparse.eye_array(len(thin))
    places = splu(pattern.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).perm_c
    order = np.append(thin[np.argsort(places)], np.flatnonzero(dense))
    factor, back = splu(K[order][:, order], "NATURAL", pivoting, options=options), np.argsort(order)
    return lambda r: factor.solve(r[order])[back]


def without_rounding(slack: Slack) -> np.ndarray:
    """The rows as constants about a new origin. Magnified, their rounding would pass for data."""
    return np.asarray(slack.values * (np.abs(slack.values) >= DOUBT * slack.terms))


def meeting(form: StandardForm, x: np.ndarray, rows: np.ndarray, units: Units) -> np.ndarray:
    """x with the equalities and the marked rows met exactly, and every row that this breaks."""
    G, layout = form.operators[0].matrix, form.layout
    inequality = layout.scalar & ~layout.equal
    for attempt in range(6):
        slack = Slack(form, x)
        rows = rows | layout.equal | (inequality & (slack.values < 0))
        target = np.zeros(layout.rows)
        target[layout.heads] = SAFE_SIDE * slack.sizes * layout.centre[layout.heads]
        target *= attempt < 3  # Two rows may leave no room between them.
        if not (rows & (np.abs(slack.values - target) > DOUBT * slack.terms)).any():
            break
        chosen = np.flatnonzero(rows)
        weights = np.abs(x) + (attempt == 0) * 1e-6 * units.variables
        x = project(G[chosen], x, (target - form.h)[chosen], weights)
    return _on_its_bounds(form, x, rows)


def _on_its_bounds(form: StandardForm, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A variable that has no room at a bound of its own takes that very number: the first's."""
    G = form.G
    single = np.flatnonzero(rows & form.layout.scalar & (np.diff(G.indptr) == 1))[::-1]
    columns, bounds = G.indices[G.indptr[single]], -form.h[single] / G.data[G.indptr[single]]
    if not (tied := np.abs(x[columns] - bounds) <= 2 * DOUBT * np.abs(bounds)).any():
        return x
    x = x.copy()
    x[columns[tied]] = bounds[tied]
    return x


def balanced(form: StandardForm, z: np.ndarray, c: np.ndarray) -> np.ndarray:
    """z with G'z = c. Each multiplier moves by a fraction of its size, so a zero stays."""
    layout, (_, transposed, _, moduli) = form.layout, form.operators
    copies = np.bincount(layout.dual_rows, minlength=layout.rows)
    for _ in range(4):
        y = layout.multipliers(z)
        weights = layout.dual_sizes(y)
        if (np.abs(c - transposed @ y) <= ROUNDING / 20 * (moduli @ weights)).all():
            break
        moved = project(transposed.matrix, y, c, weights)
        kept = (moved != 0) | (y == 0)
        z = (z + ((moved - y) / copies)[layout.dual_rows]) * kept[layout.dual_rows]
    return z


def balanced_within(form: StandardForm, z: np.ndarray, free: float = 0.0) -> np.ndarray:
    """z with G'z = c, by the least change relative to Z itself, however ill-conditioned.

    So a small change stays in the cones. The multiplier of an equality counts as larger by `free`.
    """
    layout, maps = form.layout, []
    y = layout.multipliers(z)
    for batch in layout.batches:
        d = batch.cone.axes
        Z = triangle.unpack_dual(y[batch.rows[:, : triangle.length(d)]], d)
        sizes = np.sqrt(
            np.abs(Z.diagonal(axis1=1, axis2=2)) + free * layout.equal[batch.rows[:, :1]]
        )[:, None]
        unit = np.where(sizes > 0, sizes, 1)
        values, vectors = np.linalg.eigh(Z / unit / unit.mT)
        values = np.abs(values) if d > 1 else 1 + 0 * values
        maps.append((batch, (vectors * np.sqrt(values)[:, None]).mT * sizes))
    residual = form.c - form.operators[1] @ y
    data = form.G.toarray().T
    for batch, root in maps:
        data[:, batch.rows] = batch.cone.transform(root, data[:, batch.rows])
    norms = np.linalg.norm(data, axis=1) + TINY
    step = np.linalg.lstsq(data / norms[:, None], residual / norms, 1e-14)[0]
    step, z = (step / np.bincount(layout.dual_rows))[layout.dual_rows], z.copy()
    for batch, root in maps:
        z[batch.duals] += batch.cone.transform_dual(root, step[batch.duals])
    return z
