"""One PSD block's share of the Newton matrix, H[i, j] = tr(A_i Z A_j S⁻¹), for sparse A.

Each A_j is taken as what it is, in the basis of `basis.py`. Those with few entries meet entry by
entry. The others form Z A_j S⁻¹ from the rows that they touch.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmidsl.conic import triangle

from .basis import shortened
from .pairs import Pairs

#: What a pair of entries costs, and an entry of a formed matrix, in multiplications of BLAS.
PAIR, FORMED = 60, 40


def costs(d: int, entries: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """For matrices with so many entries on so many rows: which to form, and the cost in all."""
    order = np.argsort(entries, kind="stable")
    formed = (d * d * (rows + FORMED) + FORMED / 2 * entries.sum())[order]
    paired = PAIR * np.minimum(np.append(0, np.cumsum(entries[order])), triangle.length(d)) ** 2.0
    total = paired + np.append(np.cumsum(formed[::-1])[::-1], 0)
    chosen = np.ones(len(entries), bool)
    chosen[order[: np.argmin(total)]] = False
    return chosen, float(total.min())


class Gram:
    def __init__(self, triangles: sparse.csr_array, d: int) -> None:
        """`triangles` has the block's rows of G."""
        data = triangles.tocsc()
        columns = np.flatnonzero(np.diff(data.indptr))
        short = shortened(data[:, columns], d)
        self.vectors, d = short.vectors, short.order
        i, j, values, owner = short.i, short.j, short.values, short.owner
        lines = np.unique(np.append(owner * d + i, owner * d + j))
        heights = np.bincount(lines // d)
        formed = costs(d, np.bincount(owner), heights)[0]

        self.columns, few, n = columns, ~formed[owner], len(columns)
        entries = 0 * i[few], owner[few], i[few], j[few]
        self.pairs = Pairs((1, d, n), entries, values[few]) if few.any() else None
        self.groups = []
        if formed.any():
            halved = np.tile(values * np.where(i == j, 0.5, 1), 2)
            owner, i, j = np.tile(owner, 2), np.append(i, j), np.append(j, i)
            tall = sparse.csr_array((halved, (owner * d + i, j)), (n * d, d))
            self.used, place = np.unique(i * d + j, return_inverse=True)
            self.whole = sparse.csr_array((halved, (owner, place)), (n, len(self.used)))
            if 10 * len(halved) > n * len(self.used):
                self.whole = self.whole.toarray()
            starts, step = np.cumsum(heights) - heights, max(1, 2**17 // d**2)
            for height in np.unique(heights[formed]):
                alike = np.flatnonzero(formed & (heights == height))
                for some in np.split(alike, np.arange(step, len(alike), step)):
                    rows = lines[starts[some, None] + np.arange(height)]
                    self.groups.append((some, rows % d, tall[rows.ravel()]))

    def _longer(self, M: np.ndarray) -> np.ndarray:
        if not len(self.vectors):
            return M
        side = self.vectors @ M
        return np.block([[M, side.T], [side, side @ self.vectors.T]])

    def __call__(self, Z: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """H over `columns`."""
        Z, inverse, n = self._longer(Z), self._longer(inverse), len(self.columns)
        H = np.empty((n, n)) if self.pairs is None else self.pairs(Z, inverse)
        for own, rows, matrices in self.groups:
            products = Z[rows].mT @ (matrices @ inverse).reshape(*rows.shape, -1)
            part = self.whole @ products.reshape(len(rows), -1).take(self.used, 1).T
            H[own] = part.T
            if self.pairs is not None:
                H[:, own] = part
        return H


def together(triangles: sparse.csr_array, d: int) -> tuple[np.ndarray, Pairs] | None:
    """For many sparse blocks in much the same variables: those, and the blocks' share at once."""
    data, length = triangles.tocoo(), triangle.length(d)
    (block, place), count = np.divmod(data.row.astype(np.int64), length), data.shape[0] // length
    columns, which = np.unique(data.col, return_inverse=True)
    most = np.bincount(block).max(initial=0)
    if count < 3 or not len(columns) / 4 < most <= 2 * length or count * most * len(columns) > 1e7:
        return None
    entries = block, which, *triangle.entry(place)
    return columns, Pairs((count, d, len(columns)), entries, data.data)
