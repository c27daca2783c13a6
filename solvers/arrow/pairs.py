"""tr(A_i Z A_j S⁻¹) entry by entry, for matrices A with few entries in equal PSD blocks.

Entry (a, b) meets entry (c, e) with Z_ac S_be + Z_be S_ac + Z_ae S_bc + Z_bc S_ae, where S stands
for S⁻¹. That is the imaginary part of C_ac C_be + C_ae C_bc for C = Z + iS. The meetings are made a
strip at a time, from whole rows, which copy quickly.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

#: Meetings in one strip: few enough for the cache.
STRIP = 2**14


class Pairs:
    def __init__(
        self, shape: tuple[int, int, int], entries: tuple[np.ndarray, ...], values: np.ndarray
    ) -> None:
        """`shape` is the blocks, their order, and the number of matrices, each over all blocks.

        `entries` has the block, the matrix, and the i >= j of each value.
        """
        (count, d, width), (block, matrix, i, j) = shape, entries
        places, place = np.unique((block * d + i) * d + j, return_inverse=True)
        owner = places // d**2
        local = np.arange(len(places)) - np.searchsorted(owner, owner)
        most = int(local.max(initial=0)) + 1
        self.i, self.j = np.zeros((2, count, most), int)
        self.i[owner, local], self.j[owner, local] = np.divmod(places % d**2, d)
        halved, place = values * np.where(i == j, 0.5, 1), block * most + local[place]
        self.weights = sparse.csr_array((halved, (matrix, place)), (width, count * most))
        self.by_block = sparse.csr_array(
            (halved, (block * width + matrix, place)), (count * width, count * most)
        )
        self.half = np.empty((count, most, width))
        starts = d * np.arange(count)[:, None]
        self.i, self.j = (self.i + starts).ravel(), (self.j + starts).ravel()

    def __call__(self, Z: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        (count, most, width), d, i, j = self.half.shape, Z.shape[-1], self.i, self.j
        C, step = (Z + 1j * inverse).reshape(-1, d), max(STRIP // len(i), 16)
        for start in range(0, most, step):
            c, e = (
                C[own.reshape(count, most)[:, start : start + step]].mT.reshape(count * d, -1)
                for own in (i, j)
            )
            first, second = c.take(i, 0), e.take(i, 0)
            first *= e.take(j, 0)
            second *= c.take(j, 0)
            meets = first.imag + second.imag
            self.half[:, start : start + step] = (
                (self.by_block @ meets).reshape(count, width, -1).mT
            )
        return np.asarray(self.weights @ self.half.reshape(-1, width))
