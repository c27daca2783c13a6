"""Finding multipliers that expose a face, and so show that a program has no interior.

The "head" of a cone is the matrix on its axes. Multipliers y of the heads and the equalities, PSD
on each head, with G'y = 0 and h'y = 0, confine every feasible head to the null space of its
multiplier.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg, sparse

from ...conic import triangle
from ...conic.backend import Answer
from ...conic.cones import PSD, Cone, Nonnegative, Zero
from ...conic.faces import CLEAR, ZERO, heads, truncated
from ...conic.form import StandardForm
from ...verify.feasibility import ROUNDING
from ...verify.reductions import exposes

#: Guesses at the least eigenvalue of a solver's direction that is not dust. Each is verified.
CUTS = (1e-4, 1e-2, 1e-5, 0.3)
#: The most unknowns of a dense Newton step on a direction.
NEWTON_LIMIT = 600


def candidates(form: StandardForm) -> sparse.csr_array:
    """A line for each zero on a diagonal, and for each equality that may read tr(CX) = 0."""
    layout, G = form.layout, form.G
    counts, diagonal = np.diff(G.indptr), layout.heads[~layout.scalar[layout.heads]]
    empty = diagonal[(counts[diagonal] == 0) & (form.h[diagonal] == 0)]
    lines = sparse.eye_array(layout.rows, format="csr")[empty] if len(empty) else None
    in_heads = np.zeros(layout.rows, bool)
    if layout.equal.any():
        for rows, d in heads(form):
            in_heads[rows] = d > 1
    single = np.flatnonzero(in_heads & (counts == 1))
    if len(single):
        elsewhere = np.bincount(G.indices[G.indptr[single]], minlength=len(form.c)) == 0
        others = np.bincount(form.entry_rows(), elsewhere[G.indices], layout.rows)
        equal = np.flatnonzero(layout.equal & (others == 0))
    if len(single) and len(equal):
        # A variable is shared out evenly among the rows that hold it alone in the first such cone.
        columns, cones = G.indices[G.indptr[single]], layout.leaders[layout.first[single]]
        first = np.full(len(form.c), layout.axes)
        np.minimum.at(first, columns, cones)
        single, columns = single[cones == first[columns]], columns[cones == first[columns]]
        shares = 1 / (np.bincount(columns)[columns] * G.data[G.indptr[single]])
        Y = G[equal] @ sparse.csr_array((shares, (columns, single)), G.shape[::-1])
        Y = Y - sparse.eye_array(layout.rows, format="csr")[equal]
        trace, size = Y @ layout.centre, abs(Y) @ layout.centre
        constant = np.abs(Y @ form.h) > ROUNDING * (abs(Y) @ np.abs(form.h))
        chosen = np.flatnonzero((np.abs(trace) > (1 - ZERO) * size) & ~constant)
        Y = sparse.diags_array(1 / trace[chosen]) @ Y[chosen]
        lines = Y if lines is None else sparse.vstack([lines, Y], format="csr")
    return _NONE if lines is None else lines


_NONE = sparse.csr_array((0, 0))


def read_off(form: StandardForm) -> np.ndarray | None:
    """Exposing multipliers that the data show with no solve, or None."""
    total = np.zeros(len(form.h))
    for y in candidates(form).toarray():
        if exposes(form, y := truncated(form, y, ROUNDING)[0]):
            total += y
    y, face = truncated(form, total, CLEAR)
    return y if face and exposes(form, y) else None


def solved_for(form: StandardForm, solve: Callable[[StandardForm], Answer]) -> np.ndarray | None:
    """Exposing multipliers from a solve, or None.

    It first leaves out auxiliary variables, which blur them.
    """
    core, layout = _core(form), form.layout
    tries = ([core] if 0 < core.sum() < layout.axes else []) + [np.ones(layout.axes, bool)]
    found = (_solved_on(form, axes, solve) for axes in tries)
    return next((y for y in found if y is not None), None)


def _core(form: StandardForm) -> np.ndarray:
    """The axes that are left once those with a variable that no other cone has are peeled off."""
    layout, rows, columns = form.layout, form.entry_rows(), form.G.indices
    alive, first, second = np.ones(layout.axes, bool), layout.first[rows], layout.second[rows]
    while True:
        live = alive[first] & alive[second]
        pairs = np.unique(layout.leaders[first[live]] * len(form.c) + columns[live])
        private = live & (np.bincount(pairs % len(form.c), minlength=len(form.c)) == 1)[columns]
        if not private.any():
            return alive
        alive[first[private]] = False


def _solved_on(
    form: StandardForm, axes: np.ndarray, solve: Callable[[StandardForm], Answer]
) -> np.ndarray | None:
    """From the dual of: the greatest t ≤ 1 with the heads of Gx + τh at least tI on these axes."""
    layout = form.layout
    kept = axes[layout.first] & axes[layout.second]
    blocks = [own[kept[own]] for rows, _ in heads(form) for own in rows if kept[own].any()]
    if not blocks:
        return None
    equal = np.flatnonzero(layout.equal & kept)
    rows, orders = np.concatenate([*blocks, equal]), [math.isqrt(2 * len(own)) for own in blocks]
    cones: list[Cone] = [PSD(d) if d > 1 else Nonnegative(1) for d in orders]
    data = np.column_stack([form.G.toarray(), form.h]) * kept[:, None]
    used = data[rows].any(axis=0)
    lowered = np.column_stack([data[:, used], -layout.centre])[rows]
    c = -np.eye(lowered.shape[1])[-1]
    cones += ([Zero(len(equal))] if len(equal) else []) + [Nonnegative(1)]
    h = np.append(np.zeros(len(rows)), 1)
    answer = solve(StandardForm(c, sparse.csr_array(np.vstack([lowered, c])), h, tuple(cones)))
    if answer.x is None or answer.z is None or answer.z[-1] > 0.5:
        return None
    x, y = np.zeros(len(used)), np.zeros(layout.rows)
    x[used], y[rows] = answer.x[:-1], answer.z[:-1]
    x /= max(np.abs(x).max(), CLEAR)
    top = np.abs(y[layout.heads][~layout.equal[layout.heads]]).max()
    for cut in CUTS if top > 0 else ():
        with suppress(ValueError):  # Newton's method ran away.
            if (found := _by_newton(form, data, x, y / top, cut)) is not None:
                return found
    return None


def _by_newton(
    form: StandardForm, data: np.ndarray, x: np.ndarray, y: np.ndarray, cut: float
) -> np.ndarray | None:
    """Newton's method on the factors R of the multipliers, at the rank that the cut leaves.

    G'y = 0 fixes their ranges to only half the digits. S(x) R = 0 fixes the other half.
    """
    (y, face), equal = truncated(form, y, cut), form.layout.equal
    blocks = [(own, d) for rows, d in heads(form) for own in rows if own[0] in face]
    if not blocks or sum(V.size for V in face.values()) + len(x) > NEWTON_LIMIT:
        return None
    matrices, factors, A = [triangle.unpack(data[own].T, d) for own, d in blocks], [], data[equal]
    for own, d in blocks:
        V = face[own[0]]
        factors.append(V @ np.linalg.cholesky(V.T @ triangle.unpack_dual(y[own], d) @ V))
    ends, least = np.cumsum([R.size for R in factors]), np.inf
    for _ in range(10):
        B = np.vstack([(D @ R).reshape(len(x), -1).T for D, R in zip(matrices, factors)] + [A])
        residual = np.append(y @ data, B @ x)
        if (size := np.abs(residual).max()) > 10 * least or least / 2 < size < ROUNDING:
            break
        least, slacks = min(least, size), [np.tensordot(x, D, 1) for D in matrices]
        S = [np.kron(S, np.eye(R.shape[1])) for S, R in zip(slacks, factors)]
        twice = np.append(np.full(ends[-1], 2), np.ones(len(A)))
        top = np.hstack([B.T * twice, np.zeros((len(x),) * 2)])
        bottom = np.hstack([linalg.block_diag(*S, np.zeros((len(A),) * 2)), B])
        step = linalg.lstsq(np.vstack([top, bottom]), residual, 1e-8, lapack_driver="gelsy")[0]
        *moves, y_move, x_move = np.split(step, [*ends, len(B)])
        x, y[equal] = x - x_move, y[equal] - y_move
        for (own, _), R, move in zip(blocks, factors, moves):
            R -= move.reshape(R.shape)
            y[own] = triangle.pack_dual(R @ R.T)
    y, face = truncated(form, y, CLEAR)
    return y if face and exposes(form, y) else None
