"""A builder's cones as a `StandardForm`, for any values of the parameters that were left open."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..conic import StandardForm
from ..expansion.coefficients import Coefficients
from ..expansion.parametrization import Parametrization
from .builder import Builder


class ParametricForm:
    """`columns` has the decision in each column of the form.

    A decision that nothing uses has none.
    """

    def __init__(
        self, builder: Builder, cost: Coefficients, parametrization: Parametrization | None
    ) -> None:
        used = np.zeros(builder.count, bool)
        used[builder.first :] = True
        for keys in (cost.keys, *(part.keys for part in builder.parts)):
            used[keys] = True
        used[[] if parametrization is None else parametrization.bases] = True
        #: Marks them among all that the builder has.
        self.kept = used[every := builder.columns]
        self.columns = columns = every[self.kept]
        self._decisions = builder.decisions
        self.parametrization, self.count = parametrization, builder.count
        self._strict = np.concatenate([np.zeros(0, int), *builder.strict])
        if parametrization is None:
            self._form = builder.form(cost, columns).strict_on(self._strict)
            return
        whole = builder.form(
            cost, np.append(columns, np.arange(parametrization.first, parametrization.width))
        )
        n, m = len(columns), len(whole.h)
        # The objective is one more row, and the constant one more column.
        data = sparse.vstack([whole.G, sparse.csr_array(whole.c[None])], format="coo")
        bases = np.where(
            parametrization.bases > 0, np.searchsorted(columns, parametrization.bases), n
        )
        target = np.append(np.arange(n), bases)
        constants = np.append(whole.h, whole.c0)
        rows = np.append(data.row, np.arange(m + 1)).astype(np.int64)
        column = np.append(target[data.col], np.full(m + 1, n))
        factor = np.append(np.maximum(data.col - n + 1, 0), np.zeros(m + 1, int))
        # The entries of G come first, then h, then c and c0.
        inside = (rows < m) & (column < n)
        cells, place = np.unique(rows[inside] * n + column[inside], return_inverse=True)
        where = len(cells) + np.where(rows < m, rows, m + column)
        where[inside] = place
        self._map = sparse.csr_array(
            (np.append(data.data, constants), (where, factor)),
            (len(cells) + m + n + 1, 1 + len(parametrization.bases)),
        )
        self._moving = bool(factor[inside].any())
        pointers = np.searchsorted(cells, n * np.arange(m + 1))
        entries = self._map[: len(cells), [0]].toarray()[:, 0]
        G = sparse.csr_array((entries, cells % max(n, 1), pointers), (m, n))
        self._form = StandardForm(whole.c[:n], G, whole.h, whole.cones)
        self._typical: dict[bytes, StandardForm] = {}

    def _sibling(self, numbers: np.ndarray) -> StandardForm:
        size, m = self._form.G.nnz, len(self._form.h)
        entries = numbers[:size] if self._moving else None
        c, h = numbers[size + m : -1], numbers[size : size + m]
        return self._form.sibling(c, entries, h, float(numbers[-1]))

    def at(self, factors: np.ndarray | None) -> tuple[StandardForm, StandardForm]:
        """The form at these values of the parameter products, and a typical sibling of it.

        The sibling stays the same while the values keep their magnitudes. It is the one to
        equilibrate: once for many solves, and whatever their order.
        """
        if factors is None:
            return self._form, self._form
        form = self._sibling(self._map @ np.append(1, factors))
        if self._moving and not form.G.data.all():
            G = form.G.copy()
            G.eliminate_zeros()
            form = StandardForm(form.c, G, form.h, form.cones, form.c0)
            return form.strict_on(self._strict), form
        sizes = np.where(factors == 0, 0, 64.0 ** np.round(np.frexp(factors)[1] / 6))
        if (typical := self._typical.get(key := sizes.tobytes())) is None:
            typical = self._sibling(self._largest(np.append(1, sizes)))
            self._typical = dict([*self._typical.items()][-7:]) | {key: typical}
        return form.strict_on(self._strict), typical

    def _largest(self, sizes: np.ndarray) -> np.ndarray:
        """For each number of the form, its largest term.

        Constants that are scaled together share one, so the scaling stays the same while parts of
        a state fade.
        """
        terms, layout, start = self._map, self._form.layout, self._form.G.nnz
        places, found = np.arange(terms.shape[0]), np.zeros(terms.shape[0])
        places[start : start + layout.rows] = start + layout.leading_rows
        places = np.repeat(places, np.diff(terms.indptr))
        np.maximum.at(found, places, np.abs(terms.data) * sizes[terms.indices])
        return found

    def slopes(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The derivative of c'x + c0 - y'(Gx + h) in each product of parameters."""
        form = self._form
        of_numbers = np.concatenate([-y[form.entry_rows()] * x[form.G.indices], -y, x, [1.0]])
        return np.asarray(of_numbers @ self._map)[1:]

    def decisions(self, solved: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
        """The value of every decision, from those of the columns. The first is 1."""
        x = np.ones(self.count)
        x[1 : 1 + self._decisions] = 0
        x[self.columns] = solved
        if self.parametrization is not None:
            x[self.parametrization.first : self.parametrization.width] = (
                factors * x[self.parametrization.bases]
            )
        return x
