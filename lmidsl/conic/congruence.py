"""A matrix T for each cone of a batch, acting as T S T' on its rows. The cone stays as it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from . import triangle
from .form import Batch

#: Whole congruences fill G in, so they are made only up to this many cells.
DENSE_LIMIT = 2_000_000
#: Up to this order, what a cone's own congruence fills in is little in a program of any size.
_SMALL_ORDER = 12


def stays_sparse(batches: Sequence[Batch]) -> bool:
    return all(batch.cone.axes <= _SMALL_ORDER for batch in batches)


def operator(maps: Sequence[tuple[Batch, np.ndarray]]) -> sparse.csr_array:
    """`Cone.transform` on all rows, as one matrix."""
    triplets = []
    for batch, T in maps:
        d, (i, j) = batch.cone.axes, triangle.pairs(batch.cone.axes)
        rows = batch.rows.reshape(len(T), -1, triangle.length(d), 1)
        first, second = T[:, i], T[:, j]
        values = first[..., i] * second[..., j] + first[..., j] * second[..., i]
        values = values * triangle.multiplicity(d) / 2
        triplets.append([a.ravel() for a in np.broadcast_arrays(rows, rows.mT, values[:, None])])
    rows, columns, values = map(np.concatenate, zip(*triplets))
    return sparse.csr_array((values, (rows, columns)))
