"""The scaled triangle that most solvers take for a PSD block."""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse

from . import triangle
from .cones import PSD, Cone, Nonnegative, SecondOrder, Zero
from .form import StandardForm


class Packed:
    """A form's rows in the order zero, nonnegative, second-order, PSD, scaled for a solver.

    Entries off the diagonal of a PSD block are multiplied by √2. Its rows run through the upper
    triangle by columns, or with `lower` through the lower triangle by columns.
    """

    def __init__(self, form: StandardForm, lower: bool = False) -> None:
        cones, self._order, self._factor, pattern = form.remember(
            ("packed", lower), lambda: _arranged(form, lower)
        )
        self.cones = list(cones)
        self.G = copy.copy(pattern)
        self.G.indices, self.G.indptr = pattern.indices.copy(), pattern.indptr.copy()
        self.G.data = form.G.data[pattern.data] * self._factor[pattern.indices]
        self.h = form.h[self._order] * self._factor

    def dual(self, packed: np.ndarray) -> np.ndarray:
        """The form's dual, from the solver's."""
        z = np.empty(len(self._order))
        z[self._order] = np.asarray(packed) * self._factor
        return z


def _arranged(
    form: StandardForm, lower: bool
) -> tuple[list[Cone], np.ndarray, np.ndarray, sparse.csc_matrix]:
    """The cones, the old row and the factor of each new one, and each new entry's old place."""
    kinds = (Zero, Nonnegative, SecondOrder, PSD)
    cones: list[Cone] = []
    orders, factors = [], []
    for batch in sorted(form.layout.batches, key=lambda batch: kinds.index(type(batch.cone))):
        cone, count = batch.cone, len(batch.rows)
        within, factor = np.arange(cone.rows), np.ones(cone.rows)
        if isinstance(cone, PSD):
            if lower:
                within = triangle.position(*np.triu_indices(cone.order))
            factor = np.sqrt(triangle.multiplicity(cone.order))[within]
        linear = isinstance(cone, Zero | Nonnegative)
        cones += [type(cone)(count)] if linear else [cone] * count  # type: ignore[call-arg]
        orders.append(batch.rows[:, within].ravel())
        factors.append(np.tile(factor, count))
    order = np.concatenate(orders)
    places = (np.argsort(order)[form.entry_rows()], form.G.indices)
    pattern = sparse.csc_matrix((np.arange(form.G.nnz), places), shape=form.G.shape)
    return cones, order, np.concatenate(factors), pattern
