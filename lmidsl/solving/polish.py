"""Small corrections that take an answer from a solver's accuracy to that of rounding.

Each is a guess, made with the help of the units. The check decides what it is worth.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..conic import congruence, triangle
from ..conic.form import StandardForm
from ..conic.scaling import Units
from .check import FEASIBILITY, ROUNDING, slack, violations

#: Equilibrated sizes below which a diagonal entry may be a solver's rendering of zero.
DUST = (1e-7, 1e-4)


def project(A: Any, v: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The point with Av = b that is nearest to v, with each change counted against its weight."""
    if not A.shape[0] or not A.shape[1]:
        return v
    full = not sparse.issparse(A) or A.shape[0] * A.shape[1] <= max(40_000, 8 * A.nnz)
    A = A.toarray() if full and sparse.issparse(A) else A
    B = A * weights
    norms = np.sqrt((B * B).sum(axis=1))
    norms[norms == 0] = 1
    B = B / norms[:, None]
    m, n = B.shape
    if full:
        from scipy.linalg.lapack import dgetrf, dgetrs

        gram = B @ B.T if m <= n else B.T @ B
        factors = dgetrf(gram + 1e-14 * np.eye(len(gram)))[:2]

        def step(r: np.ndarray) -> np.ndarray:
            return dgetrs(*factors, r)[0] @ B if m <= n else dgetrs(*factors, r @ B)[0]
    elif m <= n and (np.diff((B := B.tocsc()).indptr) ** 2.0).sum() <= 20 * B.nnz:
        from scipy.sparse.linalg import splu

        gram = (B @ B.T + 1e-14 * sparse.eye_array(m)).tocsc()
        factor = splu(gram, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})

        def step(r: np.ndarray) -> np.ndarray:
            return factor.solve(r) @ B
    else:
        from scipy.sparse.linalg import splu

        blocks = [[1e-7 * sparse.eye_array(n), B.T], [B, -1e-7 * sparse.eye_array(m)]]
        lower_upper = splu(sparse.block_array(blocks, format="csc"), diag_pivot_thresh=0.01)

        def step(r: np.ndarray) -> np.ndarray:
            return lower_upper.solve(np.append(np.zeros(n), r))[:n]

    moved = v
    for _ in range(2):
        moved = moved + weights * step((b - A @ moved) / norms)
    return np.where(np.abs(moved) < 1e-10 * np.abs(v), 0, moved) if np.isfinite(moved).all() else v


def onto(form: StandardForm, x: np.ndarray, rows: np.ndarray, units: Units) -> np.ndarray:
    """x with the marked rows at zero, and with every scalar row that this breaks at zero too."""
    G, layout = form.operators[0], form.layout
    inequality = layout.scalar & ~layout.equal
    for attempt in range(6):
        s, terms = slack(form, x)
        rows = rows | layout.equal | (inequality & (s < -ROUNDING / 2 * terms))
        if not (rows & (np.abs(s) > ROUNDING / 20 * terms)).any():
            break
        # An inequality ends a few units of rounding on its safe side.
        target = ROUNDING / 100 * terms * (inequality & (form.h != 0)) - form.h
        chosen = np.flatnonzero(rows)
        weights = np.abs(x) + (attempt == 0) * 1e-6 * units.variables
        x = project(G[chosen], x, target[chosen], weights)
    return x


def inward(form: StandardForm, x: np.ndarray) -> np.ndarray:
    """x with the cones that it meets at a zero of their diagonal held by more than rounding.

    A margin in proportion to the diagonal is worth nothing there.
    """
    G, layout, rows = form.operators[0], form.layout, form.layout.equal
    for _ in range(4):
        s, terms = slack(form, x)
        flat = (s <= ROUNDING / FEASIBILITY * terms)[layout.heads]
        raised = np.zeros(len(s))
        raised[layout.heads] = ROUNDING / 10 * (terms * ~layout.equal)[layout.heads]
        deficit, sizes = violations(form, s - raised, terms)
        short = flat & (layout.largest(np.abs(deficit) * ~layout.equal) > 0)
        if not short.any():
            break
        rows = rows | _touching(form, short)
        target = (G @ x + deficit * sizes + raised * (deficit != 0))[rows]
        x = project(G[np.flatnonzero(rows)], x, target, np.abs(x))
    return x


def eased(form: StandardForm, x: np.ndarray) -> np.ndarray:
    """x with the violation of each cone passed on to the constraints that can bear it best."""
    G, layout = form.G.toarray(), form.layout
    for _ in range(3):
        s, terms = G @ x + form.h, np.abs(G) @ np.abs(x) + np.abs(form.h)
        deficit, sizes = violations(form, s, terms)
        if not 1 < np.abs(deficit).max() < 1e6:
            break
        room = np.where(layout.scalar, np.maximum(s, 1e-10 * terms + sizes), sizes)
        room = room * np.where(deficit != 0, 1, 10)
        A = G / np.maximum(room, 1e-100)[:, None]
        norms = np.linalg.norm(A, axis=0) + 1e-300
        x = x + np.linalg.lstsq(A / norms, 1.5 * deficit * sizes / room, 1e-12)[0] / norms
    return x


def balanced(form: StandardForm, z: np.ndarray, c: np.ndarray) -> np.ndarray:
    """z with G'z = c. Each multiplier moves by a fraction of its size, so a zero stays."""
    layout, (_, transposed, _, moduli_transposed) = form.layout, form.operators
    copies = np.bincount(layout.dual_rows, minlength=layout.rows)
    for _ in range(4):
        y = layout.multipliers(z)
        weights = form.layout.dual_sizes(y)
        if (np.abs(c - transposed @ y) <= ROUNDING / 20 * (moduli_transposed @ weights)).all():
            break
        moved = project(transposed, y, c, weights)
        z = (z + ((moved - y) / copies)[layout.dual_rows]) * ((moved != 0) | (y == 0))[
            layout.dual_rows
        ]
    return z


def balanced_within(form: StandardForm, z: np.ndarray, free: float = 0.0) -> np.ndarray:
    """z with G'z = c, by the least change relative to Z itself, however ill-conditioned.

    The multiplier of an equality counts as larger by `free`.
    """
    layout, maps = form.layout, []
    y = layout.multipliers(z)
    for batch in layout.batches:
        d = batch.cone.axes
        Z = triangle.unpack_dual(y[batch.rows[:, : triangle.length(d)]], d)
        values, vectors = np.linalg.eigh(Z)
        values = np.abs(values) + free * layout.equal[batch.rows[:, :1]]
        maps.append((batch, (vectors * np.sqrt(values)[:, None]).mT))
    residual = form.c - form.operators[1] @ y
    if len(form.c) * len(z) <= congruence.DENSE_LIMIT or not congruence.stays_sparse(
        layout.batches
    ):
        data = form.G.toarray().T
        for batch, root in maps:
            data[:, batch.rows] = batch.cone.transform(root, data[:, batch.rows])
        norms = np.linalg.norm(data, axis=1) + 1e-300
        step = np.linalg.lstsq(data / norms[:, None], residual / norms, 1e-14)[0]
    else:
        ones = np.ones(len(y))
        step = project((congruence.operator(maps) @ form.G).T.tocsr(), 0 * ones, residual, ones)
    step, z = (step / np.bincount(layout.dual_rows))[layout.dual_rows], z.copy()
    for batch, root in maps:
        z[batch.duals] += batch.cone.transform_dual(root, step[batch.duals])
    return z


def _touching(form: StandardForm, axes: np.ndarray) -> np.ndarray:
    return np.asarray(axes[form.layout.first] | axes[form.layout.second])


def faces(
    form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Guesses at the optimum's face: the rows whose slack is zero, and z without its dust."""
    layout = form.layout
    s = np.abs(form.operators[0] @ x + form.h)[layout.heads] / units.axes
    y = np.abs(layout.multipliers(z)[layout.heads]) * units.axes / units.objective[form.parts.axes]
    scalar, equal = layout.scalar[layout.heads], layout.equal[layout.heads]
    for dust in DUST:
        tight = np.where(scalar, s < y, s < dust) if form.c.any() else s < dust
        idle = np.where(scalar & ~equal, y < s, y < dust * (1e-2 if dust == DUST[0] else 1))
        yield _touching(form, tight), z * ~_touching(form, idle)[layout.dual_rows]
    # As for rows, a whole cone is idle if it has more room than it has multipliers.
    lowered = (form.operators[0] @ x + form.h) / layout.spread(units.axes)
    lowered[layout.heads] -= np.bincount(layout.leaders, y)[layout.leaders]
    cones, lacking = (
        layout.leaders[layout.first],
        form.layout.deficits(lowered, np.ones(layout.rows)),
    )
    busy = layout.equal | (np.bincount(cones, lacking != 0) > 0)[cones]
    yield layout.equal, z * busy[layout.dual_rows]


def _cuts(sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Marks ever more of the sizes as dust beside the largest, and never the same twice."""
    count = -1
    for dust in (0, 1e-11, *DUST):
        small = sizes <= dust * sizes.max(initial=0)
        if count < (count := int(small.sum())):
            yield small


def infeasible_rays(form: StandardForm, z: np.ndarray, units: Units) -> Iterator[np.ndarray]:
    layout, parts = form.layout, form.parts
    y = layout.multipliers(z)
    gains = parts.total(parts.rows, form.h * y) / units.objective
    z = z * (parts.rows == np.argmin(gains))[layout.dual_rows]
    for idle in _cuts(np.abs(layout.multipliers(z)[layout.heads]) * units.axes):
        yield balanced(form, z * ~_touching(form, idle)[layout.dual_rows], 0 * form.c)


def unbounded_rays(form: StandardForm, x: np.ndarray, units: Units) -> Iterator[np.ndarray]:
    layout, parts = form.layout, form.parts
    gains = parts.total(parts.columns, form.c * x) / units.objective
    x = x * (parts.columns == np.argmin(gains))
    yield x
    cone = form.sibling(form.c, None, 0 * form.h)
    room = np.abs(form.operators[0] @ x)[layout.heads] / units.axes
    sizes = np.append(room, np.abs(x) / units.variables)
    for small in _cuts(sizes):
        tight = _touching(form, small[: layout.axes])
        yield onto(cone, x * ~small[layout.axes :], tight, units)
