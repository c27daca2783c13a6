"""One PSD block's share of the Newton matrix, H[i, j] = tr(A_i Z A_j S⁻¹), for sparse A.

Each A_j is taken as what it is. One of rank one becomes a single entry in a longer basis. Those
with few entries meet entry by entry. The others form Z A_j S⁻¹ from the rows that they touch.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from lmidsl.conic import triangle

#: What a pair of entries costs, and an entry of a formed matrix, in multiplications of BLAS.
PAIR, FORMED = 60, 40
#: Entries that meet all others at once: few enough for the cache.
STRIP = 64


def costs(d: int, entries: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """For matrices with so many entries on so many rows: which to form, and the cost in all."""
    order = np.argsort(entries, kind="stable")
    formed = (d * d * (rows + FORMED) + FORMED / 2 * entries.sum())[order]
    paired = PAIR * np.minimum(np.append(0, np.cumsum(entries[order])), triangle.length(d)) ** 2.0
    total = paired + np.append(np.cumsum(formed[::-1])[::-1], 0)
    chosen = np.ones(len(entries), bool)
    chosen[order[: np.argmin(total)]] = False
    return chosen, float(total.min())


def _rank_one(
    d: int, i: np.ndarray, j: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """v and c with A = cvv'."""
    rows = i[i == j]
    if len(rows) < 3 or len(i) != triangle.length(len(rows)):
        return None
    pivot, v = np.flatnonzero(i == j)[0], np.zeros(d)
    own = (i == i[pivot]) | (j == i[pivot])
    v[(i + j - i[pivot])[own]] = values[own] / values[pivot]
    fits = np.allclose(values[pivot] * v[i] * v[j], values, rtol=1e-14, atol=0)
    return (v, values[pivot]) if fits else None


class Gram:
    def __init__(self, triangles: sparse.csr_array, d: int) -> None:
        """`triangles` has the block's rows of G."""
        data = triangles.tocsc()
        columns = np.flatnonzero(np.diff(data.indptr))
        data = data[:, columns]
        (i, j), values = triangle.entry(data.indices.astype(np.int64)), data.data.copy()
        counts, vectors = np.diff(data.indptr), list[np.ndarray]()
        owner, kept = np.repeat(np.arange(len(columns)), counts), np.ones(len(i), bool)
        for k in np.flatnonzero(counts >= 6)[:d]:
            own = slice(data.indptr[k], data.indptr[k + 1])
            if (found := _rank_one(d, i[own], j[own], values[own])) is not None:
                kept[own.start + 1 : own.stop] = False
                i[own.start] = j[own.start] = d + len(vectors)
                values[own.start] = found[1]
                vectors.append(found[0])
        self.vectors, self.order = np.reshape(vectors, (-1, d)), d + len(vectors)
        i, j, values, owner, d = i[kept], j[kept], values[kept], owner[kept], self.order
        lines = np.unique(np.append(owner * d + i, owner * d + j))
        heights = np.bincount(lines // d)
        formed = costs(d, np.bincount(owner), heights)[0]

        # The paired columns come first, and then the formed ones by the rows that they touch.
        order = np.lexsort((heights * formed, formed))
        self.columns, self.paired = columns[order], int((~formed).sum())
        owner, heights = np.argsort(order)[owner], heights[order]
        halved, shape = values * np.where(i == j, 0.5, 1), (len(columns), d * d)
        whole = sparse.csr_array(
            (np.tile(halved, 2), (np.tile(owner, 2), np.append(i * d + j, j * d + i))), shape
        )
        few = owner < self.paired
        places, place = np.unique(i[few] * d + j[few], return_inverse=True)
        self.i, self.j = np.divmod(places, d)
        self.weights = sparse.csr_array(
            (halved[few], (owner[few], place)), (self.paired, len(places))
        )
        self.groups = []
        if self.paired < len(columns):
            self.used = np.unique(whole.indices)
            self.whole = whole[:, self.used]
            self.whole = (
                self.whole.toarray() if 10 * whole.nnz > np.prod(self.whole.shape) else self.whole
            )
            tall = sparse.csr_array(whole.reshape((len(columns) * d, d)))
            step = max(1, 2**18 // d**2)
            for height in np.unique(heights[self.paired :]):
                alike = self.paired + np.flatnonzero(heights[self.paired :] == height)
                for start in range(alike[0], alike[-1] + 1, step):
                    stop = min(start + step, alike[-1] + 1)
                    part = tall[start * d : stop * d]
                    lines = np.flatnonzero(np.diff(part.indptr))
                    self.groups.append(
                        (slice(start, stop), (lines % d).reshape(-1, height), part[lines])
                    )

    def _longer(self, M: np.ndarray) -> np.ndarray:
        if not len(self.vectors):
            return M
        side = self.vectors @ M
        return np.block([[M, side.T], [side, side @ self.vectors.T]])

    def __call__(self, Z: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """H over `columns`."""
        Z, inverse, i, j, paired = (
            self._longer(Z),
            self._longer(inverse),
            self.i,
            self.j,
            self.paired,
        )
        if paired:
            meets = np.empty((len(i), len(i)))
            Zi, Zj, Si, Sj = Z[i], Z[j], inverse[i], inverse[j]
            for start in range(0, len(i), STRIP):
                stop = start + STRIP
                a, b, own = i[:stop], j[:stop], slice(start, stop)
                part = Zi[own].take(a, 1) * Sj[own].take(b, 1)
                for left, p, right, q in ((Zj, b, Si, a), (Zi, b, Sj, a), (Zj, a, Si, b)):
                    product = left[own].take(p, 1)
                    product *= right[own].take(q, 1)
                    part += product
                meets[own, :stop], meets[:start, own] = part, part[:, :start].T
            corner = self.weights @ np.ascontiguousarray((self.weights @ meets).T)
            if not self.groups:
                return np.asarray(corner)
        H = np.empty((len(self.columns),) * 2)
        for own, rows, matrices in self.groups:
            products = Z[rows].mT @ (matrices @ inverse).reshape(*rows.shape, -1)
            H[:, own] = self.whole @ products.reshape(len(rows), -1).T[self.used]
        if paired:
            H[:paired, :paired], H[paired:, :paired] = corner, H[:paired, paired:].T
        return H
