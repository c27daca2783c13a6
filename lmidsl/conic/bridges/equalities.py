"""Equalities, for solvers and files that have none.

A pair of inequalities leaves no interior, which interior-point solvers dislike. So equalities
are solved for a variable each while that keeps the data sparse, and only the rest become pairs.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..cones import Nonnegative, Zero
from ..form import StandardForm
from ..presolve import select_rows
from ..rewrite import Rewrite
from .substitution import Substitution

#: A pivot is at least this fraction of its row's largest entry.
PIVOT_THRESHOLD = 0.1
#: What is left of a sum counts as zero below this fraction of its terms.
CANCELLATION = 1e-13


def inequality_pair() -> Substitution:
    """s = 0 as s >= 0 and -s >= 0."""
    return Substitution((Nonnegative(2),), (np.arange(2), np.zeros(2, int), np.array([1.0, -1.0])))


def eliminate(form: StandardForm) -> Rewrite:
    return eliminate_columns(form)[0]


def eliminate_columns(form: StandardForm) -> tuple[Rewrite, np.ndarray, sparse.csr_array]:
    """The rewrite, the columns that it keeps, and the matrix T in `x = T @ [*kept, 1]`."""
    rewrite, kept = Rewrite(form), np.arange(len(form.c))
    total = sparse.eye_array(len(kept) + 1, format="csr")
    budget = 3 * form.G.nnz + 100_000
    while True:
        now = rewrite.form
        equal = next((b.rows[:, 0] for b in now.layout.batches if b.cone == Zero(1)), None)
        if equal is None:
            break
        rows, columns = _pivots(now, equal, budget - now.G.nnz)
        empty = equal[(np.diff(now.G.indptr)[equal] == 0) & (now.h[equal] == 0)]
        if not len(rows) + len(empty):
            break
        step, T = _substitute(now, rows, columns, empty)
        rewrite, kept, total = rewrite.then(step), np.delete(kept, columns), total @ T
    return rewrite, kept, total[:-1]


def _pivots(form: StandardForm, equal: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of a diagonal block of the equalities, with fill-in of at most `room`."""
    G = form.G
    counts = np.bincount(G.indices, minlength=len(form.c))
    chosen, touched = np.zeros((2, len(form.c)), bool)
    rows, columns = [], []
    for row in equal[np.argsort(np.diff(G.indptr)[equal], kind="stable")]:
        span = slice(G.indptr[row], G.indptr[row + 1])
        where, size = G.indices[span], np.abs(G.data[span])
        if not size.any() or chosen[where].any():
            continue
        good = where[(size >= PIVOT_THRESHOLD * size.max()) & ~touched[where]]
        if not len(good):
            continue
        column = good[np.argmin(counts[good])]
        fill = (int(counts[column]) - 1) * (len(where) - 2)
        if fill <= max(room, 0):
            room -= max(fill, 0)
            chosen[column] = touched[where] = True
            rows.append(row)
            columns.append(column)
    return np.array(rows, int), np.array(columns, int)


def _substitute(
    form: StandardForm, rows: np.ndarray, columns: np.ndarray, empty: np.ndarray
) -> tuple[Rewrite, sparse.csr_array]:
    """Eliminates each of the variables in `columns` by its equality in `rows`."""
    n = len(form.c)
    data = sparse.hstack([form.G, sparse.csr_array(form.h[:, None])], format="csr")
    pivots = data[rows][:, columns].diagonal()
    place = sparse.csr_array((1 / pivots, (columns, np.arange(len(rows)))), (n + 1, len(rows)))
    others = np.delete(np.arange(n + 1), columns)
    T = (sparse.eye_array(n + 1, format="csr") - place @ data[rows])[:, others]

    def product(M: sparse.csr_array) -> sparse.csr_array:
        result = M @ T
        result = sparse.csr_array(result.multiply(abs(result) > CANCELLATION * (abs(M) @ abs(T))))
        result.eliminate_zeros()
        return result

    data = product(data)
    c = product(sparse.csr_array(np.append(form.c, form.c0)[None])).toarray()[0]
    keep = np.ones(len(form.h), bool)
    keep[rows] = keep[empty] = False
    h = data[:, [-1]].toarray()[:, 0]
    fewer = select_rows(StandardForm(c[:-1], data[:, :-1], h, form.cones, float(c[-1])), keep)
    layout, cost, pivot_columns = form.layout, form.c[columns], form.G[:, columns].T
    dual_entry = np.empty(layout.rows, int)
    dual_entry[layout.dual_rows] = np.arange(layout.duals)
    restore = fewer.dual

    def dual(z: np.ndarray, weight: float) -> np.ndarray:
        z = restore(z, weight)
        z[dual_entry[rows]] = (weight * cost - pivot_columns @ layout.multipliers(z)) / pivots
        return z

    return Rewrite(fewer.form, lambda x, weight: (T @ np.append(x, weight))[:-1], dual), T
