"""Equilibration: units for the variables, the cones' axes and the objective.

The units make the logarithms of the data as small as possible, in the least-squares sense of
Curtis and Reid. That fit does not depend on the units that the model came in. A few of Ruiz's
steps then bring the largest entry of each row and column near one. Parts of a form that share no
variable each get their own unit for the objective. Units help a solver; they never judge an answer.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from . import triangle
from .form import StandardForm
from .rewrite import Rewrite

#: An entry this many binary digits below the fit counts half: it may be rounding dust.
#: So does one that is this far below both its row's largest and its column's. The powers of a
#: stable matrix fade so, and are so many that an even fit would raise them all to one.
OUTLIER_BITS = 6.0


@dataclass(frozen=True, eq=False)
class Units:
    """The typical size of each variable, each axis's diagonal row, and each part's objective."""

    variables: np.ndarray
    axes: np.ndarray
    objective: np.ndarray


def equilibrate(form: StandardForm) -> Units:
    layout, parts, n = form.layout, form.parts, len(form.c)
    rows, columns, sizes = _magnitudes(form)
    costly = np.flatnonzero(form.c)
    # The unknowns: axes, each part's objective (as an axis), variables, and each part's h.
    m, objective = layout.axes + parts.count, layout.axes + parts.columns[costly]
    first = np.concatenate([layout.first[rows], objective])
    second = np.concatenate([layout.second[rows], objective])
    column = m + np.concatenate([columns + (columns == n) * parts.rows[rows], costly])
    logs = np.log2(np.concatenate([sizes, np.abs(form.c[costly])]))
    count = m + n + parts.count
    u = np.zeros(count)
    if len(logs):
        row = np.concatenate([rows, len(form.h) + parts.columns[costly]])
        weights = prior = _weights(np.maximum(_below(logs, row), _below(logs, column)))
        for _ in range(3):
            u = _fit(first, second, column, logs, weights, u)
            left = logs + u[first] + u[second] + u[column]
            if left.min() > -OUTLIER_BITS:
                break
            weights = prior * _weights(np.minimum(left, 0))
            pulls, masses = (
                sum(np.bincount(index, own, count) for index in (first, second, column))
                for own in (weights * left, weights)
            )
            if (np.abs(pulls) <= masses / 2).all():  # No unit would move by half a bit.
                break
        for _ in range(8):
            scaled = logs + u[first] + u[second] + u[column]
            largest = np.full(count, -np.inf)
            for index in (first, second, column):
                np.maximum.at(largest, index, scaled)
            largest[np.isinf(largest)] = 0
            if np.abs(largest).max() < 0.5:
                break
            u[:m] -= largest[:m] / 4
            u[m:] -= largest[m:] / 2
    # Powers of two scale without rounding. Moving h's factor into the others leaves h as it is.
    gauge = u[m + n :]
    axes = 4.0 ** -np.round(np.clip(u[:m] + np.append(gauge[parts.axes], gauge) / 2, -200, 200))
    variables = 2.0 ** np.round(np.clip(u[m : m + n] - gauge[parts.columns], -400, 400))
    return Units(variables, axes[: layout.axes], axes[layout.axes :])


def scale(form: StandardForm, units: Units) -> Rewrite:
    """The form in those units, without its constant."""
    rows, parts = form.layout.row_factors(units.axes**-0.5), form.parts

    def scaled() -> StandardForm:
        data = units.variables[form.G.indices]
        data *= form.G.data
        data *= np.repeat(rows, np.diff(form.G.indptr))
        return form.sibling(form.c, data, form.h)

    c = form.c * units.variables / units.objective[parts.columns]
    duals = (rows * units.objective[parts.rows])[form.layout.dual_rows]
    small = form.G.nnz < 1_000_000  # A large copy is not worth its memory.
    return Rewrite(
        (form.keep("scaled", units, scaled) if small else scaled()).sibling(c, None, form.h * rows),
        lambda x, weight: x * units.variables,
        lambda z, weight: z * duals,
    )


def _magnitudes(form: StandardForm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and size of the entries of [G, h].

    Rows that must share their factor, in an Arrow or second-order cone, count as one.
    """
    n = len(form.c)
    leader = np.arange(len(form.h))
    for batch in form.layout.batches:
        shared = np.arange(batch.cone.rows) % triangle.length(batch.cone.axes)
        leader[batch.rows] = batch.rows[:, shared]
    leading = leader == np.arange(len(leader))
    leaders, group = np.flatnonzero(leading), (np.cumsum(leading) - 1)[leader]
    constant = np.flatnonzero(form.h)
    keys = np.repeat(group * (n + 1), np.diff(form.G.indptr))
    keys += form.G.indices
    parts = [(keys, form.G.data), (group[constant] * (n + 1) + n, form.h[constant])]
    if len(leaders) * (n + 1) <= 4 * len(keys) + 10_000:
        places = np.arange(len(leaders) * (n + 1))
    else:
        places, index = np.unique(np.append(keys, parts[1][0]), return_inverse=True)
        parts = [(own, values) for own, (_, values) in zip(np.split(index, [len(keys)]), parts)]
    largest = np.zeros(len(places))
    for keys, values in parts:
        np.maximum.at(largest, keys, np.abs(values))
    rows, columns = np.divmod(places[largest > 0], n + 1)
    return leaders[rows], columns, largest[largest > 0]


def _below(logs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each logarithm less the largest of its group."""
    largest = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(largest, groups, logs)
    return logs - largest[groups]


def _weights(bits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.square(np.square(bits / OUTLIER_BITS)))


def _fit(
    first: np.ndarray,
    second: np.ndarray,
    column: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
    start: np.ndarray,
) -> np.ndarray:
    """The u that minimises Σ weights (logs + u[first] + u[second] + u[column])²."""
    count, ridge = len(start), 1e-7
    index = np.stack([first, second, column])
    right = -np.bincount(index.ravel(), np.tile(weights * logs, 3), count)
    if count <= 300:
        cells = (index[:, None] * count + index).ravel()
        normal = np.bincount(cells, np.tile(weights, 9), count * count).reshape(count, count)
        return np.linalg.solve(normal + ridge * np.eye(count), right)
    from scipy.sparse.linalg import LinearOperator, cg

    pointers = np.arange(0, index.size + 1, 3)
    E = sparse.csr_array((np.ones(index.size), index.T.ravel(), pointers), (len(logs), count))
    transposed, twice = E.T, np.where(first == second, 2, 1)
    diagonal = np.bincount(index.ravel(), np.append([weights * twice] * 2, weights), count) + ridge
    system = LinearOperator((count, count), lambda u: transposed @ (weights * (E @ u)) + ridge * u)
    jacobi = LinearOperator((count, count), lambda r: r / diagonal)
    return cg(system, right, x0=start, rtol=1e-5, maxiter=200, M=jacobi)[0]
