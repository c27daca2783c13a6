"""A sum of squares in the objective, as a quadratic for the solvers that take one.

It is lowered as t >= r² (a PSD block [[at, br], [br, k]]) and dr >= |v| (a second-order cone).
Where t stands only there and in the objective, and r only there, both cones and both variables
give way to the term w |v|², with w = c_t b² / (a k d²).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .cones import PSD, Cone, SecondOrder, Zero
from .form import StandardForm
from .presolve import cones_of, scatter, submatrix
from .rewrite import Rewrite

#: The bounds r and t are this much above their least values, for the rounding of long sums.
ROOM = 1 + 1e-12


@dataclass(frozen=True)
class _Squares:
    """For each square: its three rows, t, r and the cone's head.

    For each row of v: its square, and whether it is so long that it gets a variable.
    """

    blocks: np.ndarray
    t: np.ndarray
    r: np.ndarray
    heads: np.ndarray
    tails: np.ndarray
    owner: np.ndarray
    long: np.ndarray


def _find(form: StandardForm) -> _Squares | None:
    """The squares that may give way to a quadratic cost, from the pattern of G. Or None."""
    G, batches = form.G, form.layout.batches
    blocks = next((batch.rows for batch in batches if batch.cone == PSD(2)), None)
    if blocks is None:
        return None
    counts, uses = np.diff(G.indptr), np.bincount(G.indices, minlength=len(form.c))
    cones = {
        int(G.indices[G.indptr[rows[0]]]): rows
        for batch in batches
        if isinstance(batch.cone, SecondOrder)
        for rows in batch.rows[counts[batch.rows[:, 0]] == 1]
    }
    blocks = blocks[(counts[blocks] == [1, 1, 0]).all(axis=1)]
    t, r = G.indices[G.indptr[blocks[:, :2]]].T
    fits = (uses[t] == 1) & (uses[r] == 2) & np.isin(r, list(cones))
    if not fits.any():
        return None
    own = [cones[k] for k in r[fits].tolist()]
    tails = np.concatenate([rows[1:] for rows in own])
    # Rows that would fill P in get a variable each, the longest first.
    lengths, room = np.sort(counts[tails]), 10 * G.nnz + 10_000
    fitting = lengths[(np.cumsum(lengths**2.0) <= room) | (len(form.c) ** 2 <= room)]
    long = counts[tails] >= np.append(lengths, np.inf)[len(fitting)]
    if len(tails) + 4 * len(own) == len(form.h) and not long.any():
        return None
    owner = np.repeat(np.arange(len(own)), [len(rows) - 1 for rows in own])
    heads = np.array([rows[0] for rows in own])
    return _Squares(blocks[fits], t[fits], r[fits], heads, tails, owner, long)


def quadratic(form: StandardForm) -> Rewrite:
    """The form with `P`, or as it is if it has no such squares."""
    if (squares := form.remember("squares", lambda: _find(form))) is None:
        return Rewrite(form)
    G, h, blocks, owner = form.G, form.h, squares.blocks, squares.owner
    (a, b), d = G.data[G.indptr[blocks[:, :2]]].T, G.data[G.indptr[squares.heads]]
    k, cost = h[blocks[:, 2]], form.c[squares.t]
    shifted = h[blocks[:, :2]].any() or h[squares.heads].any() or form.c[squares.r].any()
    if shifted or min(a.min(), d.min(), k.min(), cost.min()) <= 0:
        return Rewrite(form)
    w = (cost * b**2 / (a * k * d**2))[owner]
    rows, columns = np.ones(len(h), bool), np.ones(len(form.c), bool)
    rows[blocks] = rows[squares.heads] = rows[squares.tails] = False
    columns[squares.t] = columns[squares.r] = False

    g, long, n = h[squares.tails], squares.long, int(columns.sum())

    def reduced() -> tuple[StandardForm, sparse.csr_array, sparse.csc_array]:
        F = submatrix(G, squares.tails, columns)
        rest = submatrix(G, np.flatnonzero(rows), columns)
        return _with_squares(rest, cones_of(form, rows), F, w, long), F, F.T

    frame, F, transposed = form.keep("quadratic", w.tobytes(), reduced)
    c = np.append(form.c[columns] + transposed @ (2 * w * g * ~long), np.zeros(long.sum()))
    new = frame.sibling(c, None, np.append(h[rows], g[long]))
    new.P, duals = frame.P, rows[form.layout.dual_rows]
    place = np.empty(len(h), int)
    place[form.layout.dual_rows] = np.arange(form.layout.duals)
    last: list[np.ndarray] = []  # A dual needs the point, which is taken back first.

    def primal(x: np.ndarray, weight: float) -> np.ndarray:
        v, whole = F @ x[:n] + weight * g, scatter(x[:n], columns)
        r = np.sqrt(np.bincount(owner, v * v, len(d))) / d * ROOM
        whole[squares.r], whole[squares.t] = weight * r, weight * (b * r) ** 2 / (a * k) * ROOM
        last[:] = v, r
        return whole

    def dual(z: np.ndarray, weight: float) -> np.ndarray:
        z = scatter(z[: duals.sum()], duals)
        if weight:
            v, r = last
            slope = b * r / k
            z[place[blocks]] = (cost / a * np.array([1 + 0 * r, -2 * slope, ROOM * slope**2])).T
            z[place[squares.heads]], z[place[squares.tails]] = (
                2 * cost / a * slope * b / d,
                -2 * w * v,
            )
        return z

    return Rewrite(new, primal, dual)


def _with_squares(
    G: sparse.csr_array,
    cones: tuple[Cone, ...],
    F: sparse.csr_array,
    w: np.ndarray,
    long: np.ndarray,
) -> StandardForm:
    """A form with the P of Σ w (Fx)². A long row's variable and equality come last."""
    (m, n), count = F.shape, int(long.sum())
    rows, columns, values = np.repeat(np.arange(m), np.diff(F.indptr)), F.indices, F.data
    if count:
        own, new, ones = long[rows], np.arange(count), np.ones(count)
        ends = np.cumsum(np.diff(F.indptr)[long])
        data = np.append(G.data, np.insert(values[own], ends, -1))
        indices = np.append(G.indices, np.insert(columns[own], ends, n + new))
        pointers = np.append(G.indptr, G.nnz + ends + new + 1)
        G = sparse.csr_array((data, indices, pointers), (len(pointers) - 1, n + count))
        cones = (*cones, Zero(count))
        kept = zip((rows, columns, values), (np.flatnonzero(long), n + new, ones))
        rows, columns, values = (np.append(old[~own], more) for old, more in kept)
    root = sparse.csc_array((values * np.sqrt(2 * w)[rows], (rows, columns)), (m, n + count))
    form = StandardForm(np.zeros(n + count), G, np.zeros(G.shape[0]), cones)
    P = (root.T @ root).tocsc()
    P.data *= P.indices <= np.arange(n + count).repeat(np.diff(P.indptr))
    P.eliminate_zeros()
    form.P = P
    return form
