"""A matrix T for each cone of a batch, acting as T S T' on its rows. The cone stays as it is."""

from __future__ import annotations

import numpy as np

from . import triangle
from .cones import PSD, Arrow
from .form import Batch

#: Whole congruences fill G in, so they are made only up to this many cells.
DENSE_LIMIT = 2_000_000


def transform(batch: Batch, T: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if not isinstance(batch.cone, PSD | Arrow):
        return rows * T[:, 0] ** 2
    d = batch.cone.order
    M = triangle.unpack(rows.reshape(*rows.shape[:-1], -1, triangle.length(d)), d)
    return triangle.pack(T[:, None] @ M @ T[:, None].swapaxes(-1, -2)).reshape(rows.shape)


def transform_dual(batch: Batch, T: np.ndarray, z: np.ndarray) -> np.ndarray:
    cone, adjoint = batch.cone, T.swapaxes(1, 2)
    if isinstance(cone, PSD):
        return triangle.pack_dual(adjoint @ triangle.unpack_dual(z, cone.order) @ T)
    if isinstance(cone, Arrow):
        P, R, Z = cone.dual_matrices(z)
        whole = 2 * (adjoint[:, None] @ Z @ T[:, None]).reshape(len(z), -1)
        return np.hstack([*(triangle.pack_dual(adjoint @ M @ T) for M in (P, R)), whole])
    return z * T[:, 0] ** 2
