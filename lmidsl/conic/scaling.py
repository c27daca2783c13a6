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
    """The units in which the data of the form are nearest to one."""
    layout, parts, n = form.layout, form.parts, len(form.c)
    # The unknowns: axes, each part's objective (as an axis), variables, and each part's h.
    m = layout.axes + parts.count
    u = np.zeros(m + n + parts.count)
    if len((data := _Logarithms(form)).values):
        weights = prior = _weights(data.below_the_largest())
        for _ in range(3):
            u = data.fit(weights, u)
            if (left := data.scaled(u)).min() > -OUTLIER_BITS:
                break
            weights = prior * _weights(np.minimum(left, 0))
            if (np.abs(data.sums(weights * left)) <= data.sums(weights) / 2).all():
                break  # No unit would move by half a bit.
        for _ in range(8):
            if np.abs(largest := data.largest(left)).max() < 0.5:
                break
            u[:m] -= largest[:m] / 4
            u[m:] -= largest[m:] / 2
            left = data.scaled(u)
    # Powers of two scale without rounding. Moving h's factor into the others leaves h as it is.
    gauge = u[m + n :]
    axes = 4.0 ** -(u[:m] + np.concatenate([gauge[parts.axes], gauge]) / 2).clip(-200, 200).round()
    variables = 2.0 ** (u[m : m + n] - gauge[parts.columns]).clip(-400, 400).round()
    return Units(variables, axes[: layout.axes], axes[layout.axes :])


def scale(form: StandardForm, units: Units) -> Rewrite:
    """The form in those units, without its constant."""
    rows, parts = form.layout.row_factors(units.axes**-0.5), form.parts

    def scaled() -> StandardForm:
        data = units.variables[form.G.indices]
        data *= form.G.data
        data *= rows.repeat(form.row_lengths)
        return form.sibling(form.c, data, form.h)

    c = form.c * units.variables / units.objective[parts.columns]
    duals = (rows * units.objective[parts.rows])[form.layout.dual_rows]
    small = form.G.nnz < 1_000_000  # A large copy is not worth its memory.
    return Rewrite(
        (form.keep("scaled", units, scaled) if small else scaled()).sibling(c, None, form.h * rows),
        lambda x, weight: x * units.variables,
        lambda z, weight: z * duals,
    )


class _Logarithms:
    """The logarithms of the entries of [G, h] and c, row by row.

    Scaled, one is its value plus the unknowns `first` and `second` of its row, and `columns`.
    """

    def __init__(self, form: StandardForm) -> None:
        layout, parts, n = form.layout, form.parts, len(form.c)
        rows, columns, sizes = _magnitudes(form)
        columns[columns == n] += parts.rows[rows[columns == n]]
        costly = np.flatnonzero(form.c)
        costly = costly[np.argsort(parts.columns[costly], kind="stable")]
        counts = np.bincount(np.concatenate([rows, layout.rows + parts.columns[costly]]))
        used, objectives = np.flatnonzero(counts), layout.axes + np.arange(parts.count)
        self.first = np.concatenate([layout.first, objectives])[used]
        self.second = np.concatenate([layout.second, objectives])[used]
        self.counts, self.pointers = counts[used], np.concatenate([[0], counts[used].cumsum()])
        self.columns = layout.axes + parts.count + np.concatenate([columns, costly])
        self.values = np.log2(np.concatenate([sizes, np.abs(form.c[costly])]))
        self.unknowns = layout.axes + n + 2 * parts.count

    def scaled(self, u: np.ndarray) -> np.ndarray:
        values = (u[self.first] + u[self.second]).repeat(self.counts)
        values += self.values
        values += u[self.columns]
        return values

    def _to_axes(self, rows: np.ndarray) -> np.ndarray:
        count = self.unknowns
        return np.bincount(self.first, rows, count) + np.bincount(self.second, rows, count)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """For each unknown, the sum of the values of the entries that it scales."""
        rows = np.add.reduceat(values, self.pointers[:-1])
        return self._to_axes(rows) + np.bincount(self.columns, values, self.unknowns)

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each unknown, the largest value among the entries that it scales."""
        rows = np.maximum.reduceat(values, self.pointers[:-1])
        found = np.full(self.unknowns, -np.inf)
        for index, own in ((self.first, rows), (self.second, rows), (self.columns, values)):
            np.maximum.at(found, index, own)
        found[found == -np.inf] = 0
        return found

    def below_the_largest(self) -> np.ndarray:
        """Each less the largest of its row or that of its column, whichever is nearer."""
        rows = np.maximum.reduceat(self.values, self.pointers[:-1]).repeat(self.counts)
        return self.values - np.minimum(rows, self.largest(self.values)[self.columns], out=rows)

    def fit(self, weights: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The u that minimises Σ weights scaled(u)²."""
        count, first, second = self.unknowns, self.first, self.second
        right, rows = (
            -self.sums(weights * self.values),
            np.add.reduceat(weights, self.pointers[:-1]),
        )
        own = np.bincount(self.columns, weights, count) + 1e-7
        if count <= 300:
            half = np.bincount(first * count + second, rows, count**2)
            for axes in (first, second):
                cells = (axes * count).repeat(self.counts) + self.columns
                half += np.bincount(cells, weights, count**2)
            half = half.reshape(count, count)
            return np.linalg.solve(half + half.T + np.diag(own + self._to_axes(rows)), right)
        from scipy.sparse.linalg import LinearOperator, cg

        W = sparse.csr_array((weights, self.columns, self.pointers), (len(rows), count))
        transposed, diagonal = W.T, own + self._to_axes(rows * (1 + (first == second)))

        def product(u: np.ndarray) -> np.ndarray:
            lines = u[first] + u[second]
            return self._to_axes(rows * lines + W @ u) + transposed @ lines + own * u

        system = LinearOperator((count, count), product, dtype=float)
        jacobi = LinearOperator((count, count), lambda r: r / diagonal, dtype=float)
        return cg(system, right, x0=start, rtol=1e-5, maxiter=200, M=jacobi)[0]


def _magnitudes(form: StandardForm) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Row, column and size of the entries of [G, h], row by row.

    Rows that must share their factor, in an Arrow or second-order cone, count as one.
    """
    n, leader = len(form.c), form.layout.leading_rows
    leading = leader == np.arange(len(leader))
    leaders, group = np.flatnonzero(leading), (leading.cumsum() - 1)[leader]
    constant = np.flatnonzero(form.h)
    keys = (group * (n + 1)).repeat(form.row_lengths)
    keys += form.G.indices
    parts = [(keys, form.G.data), (group[constant] * (n + 1) + n, form.h[constant])]
    if len(leaders) * (n + 1) <= 4 * len(keys) + 10_000:
        largest = np.zeros(len(leaders) * (n + 1))
        for keys, values in parts:
            np.maximum.at(largest, keys, np.abs(values))
        largest = largest[places := np.flatnonzero(largest)]
    else:
        keys, values = map(np.concatenate, zip(*parts))
        order = np.argsort(keys, kind="stable")  # It is quick on keys that are nearly in order.
        keys, values = keys[order], np.abs(values[order])
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        places, largest = keys[starts], np.maximum.reduceat(values, starts)
        places, largest = places[largest > 0], largest[largest > 0]
    rows = places // (n + 1)
    return leaders[rows], places - rows * (n + 1), largest


def _weights(bits: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.square(np.square(bits / OUTLIER_BITS)))
