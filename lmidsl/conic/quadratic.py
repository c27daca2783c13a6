"""A sum of squares in the objective, as a quadratic for the solvers that take one.

It is lowered as t >= r² (a PSD block [[at, br], [br, k]]) and dr >= |v| (a second-order cone).
Where t stands only there and in the objective, and r only there, both cones and both variables
give way to the term w |v|², with w = c_t b² / (a k d²).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .cones import PSD, SecondOrder
from .form import StandardForm
from .presolve import select_columns, select_rows
from .rewrite import Rewrite


@dataclass(frozen=True)
class _Squares:
    """For each square: its three rows, t, r and the cone's head. For each row of v: its square."""

    blocks: np.ndarray
    t: np.ndarray
    r: np.ndarray
    heads: np.ndarray
    tails: np.ndarray
    owner: np.ndarray


def _find(form: StandardForm) -> _Squares | None:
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
    # A few long rows make a dense square, and the cones are then the smaller program.
    filled = min((counts[tails] ** 2.0).sum(), len(form.c) ** 2)
    if filled > 10 * G.nnz + 10_000 or len(tails) + 4 * len(own) == len(form.h):
        return None
    owner = np.repeat(np.arange(len(own)), [len(rows) - 1 for rows in own])
    heads = np.array([rows[0] for rows in own])
    return _Squares(blocks[fits], t[fits], r[fits], heads, tails, owner)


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

    def reduced() -> tuple[Rewrite, sparse.csr_array, sparse.csc_array, sparse.csc_array]:
        fewer = select_rows(form, rows)
        F = G[squares.tails][:, np.flatnonzero(columns)]
        P = sparse.triu(F.T @ (F * 2 * w[:, None]), format="csc")
        return fewer.then(select_columns(fewer.form, columns)), F, F.T, P

    fewer, F, transposed, P = form.keep("quadratic", w.tobytes(), reduced)
    g = h[squares.tails]
    new = fewer.form.sibling(form.c[columns] + transposed @ (2 * w * g), None, h[rows])
    vars(new)["P"] = P
    place = np.empty(len(h), int)
    place[form.layout.dual_rows] = np.arange(form.layout.duals)
    last: list[np.ndarray] = []  # A dual needs the point, which is taken back first.

    def primal(x: np.ndarray, weight: float) -> np.ndarray:
        v, whole = F @ x + weight * g, fewer.primal(x, weight)
        r = np.sqrt(np.bincount(owner, v * v, len(d))) / d
        whole[squares.r], whole[squares.t] = weight * r, weight * (b * r) ** 2 / (a * k)
        last[:] = v, r
        return whole

    def dual(z: np.ndarray, weight: float) -> np.ndarray:
        z = fewer.dual(z, weight)
        if weight:
            v, r = last
            slope = b * r / k
            z[place[blocks]] = (cost / a * np.array([1 + 0 * r, -2 * slope, slope**2])).T
            z[place[squares.heads]], z[place[squares.tails]] = (
                2 * cost / a * slope * b / d,
                -2 * w * v,
            )
        return z

    return Rewrite(new, primal, dual)
