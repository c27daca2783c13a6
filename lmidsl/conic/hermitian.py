"""Finds the PSD blocks that are [[R, -I], [I, R]], for a solver that has a cone of R + iI."""

from __future__ import annotations

from collections import Counter
from functools import lru_cache

import numpy as np
from scipy import sparse

from . import triangle
from .cones import PSD
from .form import StandardForm
from .packing import Packed

#: Below this order, the search costs more than a smaller eigenproblem saves.
SMALL = 16


def seeming_complex(form: StandardForm) -> Counter[int]:
    """How many blocks of each order look so from the pattern of two columns. For estimates."""
    found, counts = Counter[int](), form.row_lengths
    for batch in form.layout.batches:
        if isinstance(batch.cone, PSD) and batch.cone.order >= SMALL and batch.cone.order % 2 == 0:
            d = batch.cone.order // 2
            own, twin, mixed = (
                counts[batch.rows[:, triangle.position(np.arange(d) + i, np.array(j))]]
                for i, j in [(0, 0), (d, d), (d, 0)]
            )
            alike = (own == twin).all(axis=1) & mixed.any(axis=1) & (mixed[:, 0] == 0)
            found[2 * d] += int(alike.sum())
    return found


@lru_cache(maxsize=8)
def _halving(d: int) -> sparse.csr_array:
    """From the packed block of order 2d to R + iI, with orthonormal rows.

    Both run down the columns of the lower triangle. Below the diagonal, I follows R.
    """
    place = np.zeros((2 * d, 2 * d), int)
    place[np.triu_indices(2 * d)] = np.arange(d * (2 * d + 1))
    j, i = np.triu_indices(d)
    below = i > j
    real = np.cumsum(1 + below) - 1 - below
    imaginary, a, b = real[below] + 1, i[below], j[below]
    rows = np.concatenate([real, real, imaginary, imaginary])
    columns = np.concatenate([place[j, i], place[d + j, d + i], place[b, d + a], place[a, d + b]])
    signs = np.repeat([1.0, -1.0], [len(rows) - len(a), len(a)])
    return sparse.csr_array((signs / np.sqrt(2), (rows, columns)), (d * d, d * (2 * d + 1)))


def halved(packed: Packed) -> tuple[sparse.csr_array | None, list[int], list[int]]:
    """A map of the rows, and the orders of the real and then the complex blocks that it gives.

    Its transpose takes a dual back. It is None if no block is complex.
    """
    blocks = [cone for cone in packed.cones if isinstance(cone, PSD)]
    if all(cone.order < SMALL or cone.order % 2 for cone in blocks):
        return None, [cone.order for cone in blocks], []
    data = sparse.hstack([packed.G, packed.h[:, None]], format="csr")
    rows = sparse.eye_array(len(packed.h), format="csr")
    start = len(packed.h) - sum(cone.rows for cone in blocks)
    kept, moved, orders, halves = [rows[:start]], [], [], []
    for cone in blocks:
        own, d = slice(start, start + cone.rows), cone.order // 2
        start, block = own.stop, data[own]
        if cone.order >= SMALL and cone.order % 2 == 0:
            T = _halving(d)
            if (abs(T.T @ (T @ block) - block) - 1e-14 * abs(block)).max() <= 0:
                moved.append(T @ rows[own])
                halves.append(d)
                continue
        kept.append(rows[own])
        orders.append(cone.order)
    return sparse.vstack(kept + moved, format="csr") if moved else None, orders, halves
