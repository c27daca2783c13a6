"""The subspace in which some matrices live, whatever the decisions are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..expansion.coefficients import Coefficients
from .matrices import principal


@dataclass(frozen=True, eq=False)
class Subspace:
    """Matrices of `order` that are zero outside `rows`, and there of the form basis M basis'."""

    order: int
    rows: np.ndarray
    basis: np.ndarray | None = None
    inverse: np.ndarray | None = None

    @property
    def rank(self) -> int:
        return len(self.rows) if self.basis is None else self.basis.shape[1]

    def restrict(self, triangles: Coefficients, which: np.ndarray) -> Coefficients:
        """The M of the chosen triangles."""
        part = triangles.take(which[:, None] * triangle.length(self.order) + principal(self.rows))
        return congruent(part, self.inverse)

    def embed(self, triangles: Coefficients) -> Coefficients:
        triangles, entries = congruent(triangles, self.basis), principal(self.rows)
        count = triangles.height // len(entries)
        positions = np.full((count, triangle.length(self.order)), -1)
        positions[:, entries] = np.arange(triangles.height).reshape(count, -1)
        return triangles.take(positions)


def congruent(triangles: Coefficients, T: np.ndarray | None) -> Coefficients:
    """T M T' for each triangle M, or the triangles as they are for None."""
    if T is None:
        return triangles
    (i, j), (a, b) = triangle.pairs(T.shape[0]), triangle.pairs(T.shape[1])
    operator = (T[i][:, a] * T[j][:, b] + T[i][:, b] * T[j][:, a]) * np.where(a == b, 0.5, 1)
    return triangles.mapped(
        sparse.kron(sparse.eye_array(triangles.height // len(a)), operator, "csr")
    )


@lru_cache(maxsize=64)
def generic(rows: int, columns: int) -> np.ndarray:
    """A fixed matrix of Gaussian numbers, which stands for one in general position."""
    return np.random.default_rng([rows, columns]).standard_normal((rows, columns))


def span(triangles: Coefficients, which: np.ndarray, order: int, rows: np.ndarray) -> Subspace:
    """The least space for the chosen triangles, within the given rows.

    Generic members of a linear space of matrices soon fill all of its joint range.
    """
    space, d = Subspace(order, rows), len(rows)
    if d == 1:
        return space
    part = space.restrict(triangles, which).tidy()
    sizes = np.maximum(part.column_sizes(), 1e-300)
    for tries in (2, d):
        points = (part.matrix @ (generic(len(sizes), tries) / sizes[:, None])).reshape(
            len(which), -1, tries
        )
        points = points / np.maximum(np.abs(points).max(axis=(1, 2), keepdims=True), 1e-300)
        members = triangle.unpack(np.einsum("kt,kjt->tj", generic(len(which), tries), points), d)
        scale = np.ones(d)
        for _ in range(3):
            step = np.sqrt(np.maximum(np.abs(members).max(axis=(0, 1)), 1e-300))
            members, scale = members / step / step[:, None], scale * step
        _, values, vectors = np.linalg.svd(members.reshape(-1, d), full_matrices=False)
        rank = int((values > 1e-13 * d * values[0]).sum())
        if rank == d:
            return space
    # Where the rank is in doubt, or the change of basis large, the rows alone are the safe choice.
    if not rank or values[rank - 1] < 1e-6 * values[0] or len(which) * (d * rank) ** 2 > 1e7:
        return space
    return Subspace(order, rows, scale[:, None] * vectors[:rank].T, vectors[:rank] / scale)
