"""The least changes that take a solver's vectors from its accuracy to that of rounding."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ...conic import triangle
from ...conic.form import TINY, StandardForm
from ...conic.scaling import Units
from ...conic.sums import Pairwise
from ...verify.feasibility import ROUNDING, SURE_MARGIN, Slack
from . import squares

#: The share of its terms by which an inequality is put on its safe side.
SAFE_SIDE = 3 * SURE_MARGIN
#: Equilibrated sizes below which an entry may be a solver's rendering of zero.
ZEROS = (1e-7, 1e-4)
#: A dense factor with this many entries for each nonzero of the data is quicker than a sparse one,
#: which would fill in. The rows of A'P + PA are such data.
FILLED = 32


def project(A: Any, v: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The point with Av = b that is nearest to v, with each change counted against its weight."""
    if not A.shape[0] or not A.shape[1]:
        return v
    product, moved = Pairwise(A), v
    if sparse.issparse(A) and A.shape[0] * A.shape[1] <= max(40_000, 8 * A.nnz):
        A = A.toarray()
    full = not sparse.issparse(A) or min(A.shape) ** 2 <= FILLED * A.nnz
    least = (_dense if full else _sparse)(A, weights)
    for _ in range(2 if full else 3):
        moved = moved + weights * least(b - product @ moved)
    return np.where(np.abs(moved) < 1e-10 * np.abs(v), 0, moved) if np.isfinite(moved).all() else v


def _dense(A: Any, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From r to the shortest u with A (weights u) = r."""
    from scipy.linalg.lapack import dgetrf, dgetrs

    B = (sparse.csr_array(A) if sparse.issparse(A) else A) * weights
    norms = np.sqrt((B * B).sum(axis=1))
    norms[norms == 0] = 1
    B = B / norms[:, None]
    wide = B.shape[0] <= B.shape[1]
    gram = B @ B.T if wide else B.T @ B
    gram = gram.toarray() if sparse.issparse(gram) else gram
    factors = dgetrf(gram + 1e-14 * np.eye(len(gram)))[:2]
    if wide:
        return lambda r: dgetrs(*factors, r / norms)[0] @ B
    return lambda r: dgetrs(*factors, r / norms @ B)[0]


def _sparse(A: Any, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The same by [[δI, B'], [B, -δI]], which has an LDL' factor in any order of its rows."""
    import qdldl

    (m, n), B, delta = A.shape, sparse.csr_array(A, copy=True), 2e-7
    B.data *= weights[B.indices]
    B.eliminate_zeros()
    rows = np.repeat(np.arange(m), np.diff(B.indptr))
    norms = np.sqrt(np.bincount(rows, B.data**2, m))
    norms[norms == 0] = 1
    values = np.append(np.full(n, delta), np.insert(B.data / norms[rows], B.indptr[1:], -delta))
    indices = np.append(np.arange(n), np.insert(B.indices, B.indptr[1:], n + np.arange(m)))
    pointers = np.append(np.arange(n), n + B.indptr + np.arange(m + 1))
    try:
        factor = qdldl.Solver(sparse.csc_matrix((values, indices, pointers)), upper=True)
    except (RuntimeError, ValueError):  # Rounding has left a pivot of zero.
        return lambda r: np.zeros(n)
    return lambda r: factor.solve(np.append(np.zeros(n), r / norms))[:n]


def without_rounding(slack: Slack) -> np.ndarray:
    """The slack with zeros for entries at rounding level, which magnified would pass for data."""
    return np.asarray(slack.values * (np.abs(slack.values) >= SURE_MARGIN * slack.terms))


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
        if not (rows & (np.abs(slack.values - target) > SURE_MARGIN * slack.terms)).any():
            break
        chosen = np.flatnonzero(rows)
        weights = np.abs(x) + (attempt == 0) * 1e-6 * units.variables
        x = project(G[chosen], x, (target - form.h)[chosen], weights)
    return squares.raised(form, _on_its_bounds(form, x, rows))


def _on_its_bounds(form: StandardForm, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """x with each variable that is within rounding of a bound of its own set to that bound."""
    G = form.G
    single = np.flatnonzero(rows & form.layout.scalar & (np.diff(G.indptr) == 1))[::-1]
    columns, bounds = G.indices[G.indptr[single]], -form.h[single] / G.data[G.indptr[single]]
    if not (tied := np.abs(x[columns] - bounds) <= 2 * SURE_MARGIN * np.abs(bounds)).any():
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
    return squares.completed(form, z) if c.any() else z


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
