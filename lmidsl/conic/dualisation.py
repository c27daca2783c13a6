"""The dual as a form: minimise h'z subject to G'z = c and z in K.

Where a row of a cone is one variable and nothing else, that variable's equation gives the row's
multiplier, and both go. So matrix variables under few equalities become an LMI in few variables.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from .backend import Answer
from .cones import Zero
from .form import StandardForm

#: Fewer unknowns than this are not worth saving.
WORTHWHILE = 20
_OPPOSITE = {"infeasible": "unbounded", "unbounded": "infeasible"}


def _pivots(form: StandardForm) -> tuple[np.ndarray, np.ndarray]:
    """Variables, and for each a row of a cone that holds it alone. A matrix's rows go first."""
    layout = form.layout
    rows = np.flatnonzero((form.row_lengths == 1) & ~layout.equal)
    rows = rows[np.argsort(layout.scalar[rows], kind="stable")]
    columns, first = np.unique(form.G.indices[form.G.indptr[rows]], return_index=True)
    return columns, rows[first]


def unknowns(form: StandardForm) -> tuple[int, int]:
    """The order of a solver's linear system, variables and equalities: as it is, and dualised."""
    n, layout = len(form.c), form.layout
    own, count = n + int(layout.equal.sum()), len(form.remember("pivots", lambda: _pivots(form))[0])
    possible = layout.duals == layout.rows > count and not layout.equal.all()
    dual = layout.rows + n - 2 * count
    return own, dual if possible and dual + WORTHWHILE < own else own


def dualised(form: StandardForm) -> tuple[StandardForm, Callable[[Answer], Answer]]:
    """For a form without Arrow cones: the dual, and the way back from its answer."""
    G, layout, (m, n) = form.G, form.layout, form.G.shape
    columns, rows = form.remember("pivots", lambda: _pivots(form))
    pivots = G.data[G.indptr[rows]]
    others, free = np.setdiff1d(np.arange(m), rows), np.setdiff1d(np.arange(n), columns)
    # z = T u + fixed, where u is the multipliers of the other rows.
    rest, order = G[others].tocsc(), np.argsort(np.append(others, rows))
    solved = sparse.diags_array(-1 / pivots) @ rest[:, columns].T
    T = sparse.vstack([sparse.eye_array(len(others)), solved], format="csr")[order]
    fixed = np.append(np.zeros(len(others)), form.c[columns] / pivots)[order]
    inside = np.flatnonzero(~layout.equal)
    halves = np.where(layout.first == layout.second, 1, 0.5)[inside]
    cones = [cone for cone in form.cones if not isinstance(cone, Zero)] + (
        [Zero(len(free))] if len(free) else []
    )
    dual = StandardForm(
        form.h @ T,
        sparse.vstack([sparse.diags_array(halves) @ T[inside], rest[:, free].T], format="csr"),
        np.append(halves * fixed[inside], -form.c[free]),
        tuple(cones),
        form.h @ fixed - form.c0,
    )
    dual.G.sort_indices()

    def back(answer: Answer) -> Answer:
        weight, x = float(answer.status not in _OPPOSITE), None
        if answer.z is not None:
            s, x = np.zeros(m), np.empty(n)
            s[inside] = halves * answer.z[: len(inside)]
            x[columns], x[free] = (
                (s[rows] - weight * form.h[rows]) / pivots,
                -answer.z[len(inside) :],
            )
        z = None if answer.x is None else T @ answer.x + weight * fixed
        return replace(answer, status=_OPPOSITE.get(answer.status, answer.status), x=x, z=z)

    return dual, back
