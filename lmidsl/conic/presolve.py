"""Taking out what no solver should have to meet: constant cones and unused variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .backend import Answer
from .cones import Arrow, Cone, Nonnegative, Zero
from .form import StandardForm
from .rewrite import Rewrite

#: A constant matrix with a unit diagonal that lacks less than this is singular, not indefinite.
SINGULAR = 1e-14


def answer(form: StandardForm) -> Answer | None:
    """The answer, where constant cones or unused variables settle it."""
    layout, (constant, used) = form.layout, _pattern(form)
    s = np.where(constant, form.h, 0)
    if s.any():
        own = layout.largest(np.abs(s))
        sizes = layout.spread(np.where(own > 0, own, np.abs(s).max()))
        z = np.zeros(layout.duals)
        for batch in layout.batches:
            if constant[batch.rows].any():
                z[batch.duals] = batch.cone.separator((s / sizes)[batch.rows])
        if np.abs(z).max() > SINGULAR:
            return Answer("infeasible", z=z * (np.abs(z) > SINGULAR) / sizes[layout.dual_rows])
    if form.c[~used].any():
        return Answer("unbounded", x=np.where(used, 0, -form.c))
    if constant.all():
        return Answer("optimal", np.zeros(len(form.c)), np.zeros(layout.duals))
    return None


def reduced(form: StandardForm) -> Rewrite:
    """The form without constant cones and unused variables, with its way back."""
    constant, used = _pattern(form)
    fewer = select_rows(form, ~constant)
    return fewer.then(select_columns(fewer.form, used)) if used.any() else fewer


def _pattern(form: StandardForm) -> tuple[np.ndarray, np.ndarray]:
    return form.remember("presolve", lambda: (_constant_rows(form), used_columns(form)))


def select_rows(form: StandardForm, keep: np.ndarray) -> Rewrite:
    """Only the rows marked in `keep`, which splits no cone but a linear one."""
    if keep.all():
        return Rewrite(form)
    entries, G = keep[form.layout.dual_rows], form.G[np.flatnonzero(keep)]
    fewer = replace(form, G=G, h=form.h[keep], cones=cones_of(form, keep))
    return Rewrite(fewer, dual=lambda z, weight: scatter(z, entries))


def cones_of(form: StandardForm, keep: np.ndarray) -> tuple[Cone, ...]:
    """The cones of the marked rows."""
    ends = np.cumsum([0, *(cone.rows for cone in form.cones)])
    counts = np.diff(np.concatenate([[0], np.cumsum(keep)])[ends])
    return tuple(
        type(cone)(count) if isinstance(cone, Zero | Nonnegative) else cone
        for cone, count in zip(form.cones, counts.tolist())
        if count
    )


def submatrix(G: sparse.csr_array, rows: np.ndarray, keep: np.ndarray) -> sparse.csr_array:
    """These rows, which have entries only in the marked columns, without the other columns."""
    counts = G.indptr[rows + 1] - G.indptr[rows]
    pointers = np.append(0, np.cumsum(counts))
    entries = np.repeat(G.indptr[rows] - pointers[:-1], counts) + np.arange(pointers[-1])
    columns = (np.cumsum(keep) - 1)[G.indices[entries]]
    return sparse.csr_array((G.data[entries], columns, pointers), (len(rows), int(keep.sum())))


def _constant_rows(form: StandardForm) -> np.ndarray:
    """Marks the rows of cones that hold no variable. Arrow cones are left to the solver."""
    constant = form.row_lengths == 0
    if constant.any():
        for batch in form.layout.batches:
            whole = constant[batch.rows].all(axis=1, keepdims=True)
            constant[batch.rows] = whole & (not isinstance(batch.cone, Arrow))
    return constant


def used_columns(form: StandardForm) -> np.ndarray:
    used = np.zeros(len(form.c), bool)
    used[form.G.indices] = True
    return used


def select_columns(form: StandardForm, keep: np.ndarray) -> Rewrite:
    """Only the variables marked in `keep`. The others are zero."""
    if keep.all():
        return Rewrite(form)
    fewer = replace(form, c=form.c[keep], G=form.G[:, np.flatnonzero(keep)])
    return Rewrite(fewer, primal=lambda x, weight: scatter(x, keep))


def scatter(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The values at the marked places, and zero elsewhere."""
    full = np.zeros(len(where))
    full[where] = values
    return full
