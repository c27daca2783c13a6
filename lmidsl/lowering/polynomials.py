"""A Schur form as polynomials in the noise, and the lifting that makes it one scalar quadratic."""

from __future__ import annotations

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import Coefficients
from .builder import Builder
from .events import Block, Event
from .matrices import bordered
from .schur_forms import SchurForm

#: The new matrix has a variable for each pair of coordinates, and so serves up to this many.
COORDINATES = 100


class Polynomial:
    """[[a, b'], [b, C]] with a = z'Az and b = Bz, for z = (1, the block's own coordinates)."""

    def __init__(self, event: Event, block: Block, found: SchurForm) -> None:
        factors = np.pad(
            event.monomials.factors[block.monomials], ((1, 0), (0, 1)), constant_values=-1
        )
        used, (p, q) = np.unique(factors[:, :2].T, return_inverse=True)
        d, length = found.order, triangle.length(found.order)
        self.coordinates = used[1:]
        self.m, self.rank = len(used) - 1, d - 1
        self._terms = found.matrices.take(length * np.arange(len(p))) * np.where(p == q, 1, 0.5)
        self._places, self.curved = triangle.position(p, q), bool(q.any())
        side = np.full((d - 1, len(used)), -1)
        side[:, p[q == 0]] = triangle.square(d)[0, 1:, None] + length * np.flatnonzero(q == 0)
        self.B, self.C = found.matrices.take(side), found.matrices.take(triangle.square(d)[1:, 1:])

    @property
    def A(self) -> Coefficients:
        positions = np.full(triangle.length(self.m + 1), -1)
        positions[self._places] = np.arange(len(self._places))
        return self._terms.take(positions)

    def fixed_shape(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Where C = cC₀ and the noise of b is a constant B₁: U, σ and V with B₁ = U diag(σ) V.

        Then B₁'C⁻¹B₁ is V' diag(σ²) V / c, and the new matrix needs one variable and not m².
        """
        columns = np.arange(self.B.height).reshape(self.rank, self.m + 1)[:, 1:]
        noise, C = self.B.take(columns), self.C.array() / self.C.column_sizes()
        if self.curved or noise.keys.any() or not C.size:
            return None
        signs = np.sign(C[0])
        if not np.allclose(C * signs, C[:, :1] * signs[0], rtol=1e-12, atol=0):
            return None
        try:
            root = np.linalg.cholesky((C[:, 0] * signs[0]).reshape(self.rank, -1))
        except np.linalg.LinAlgError:
            return None
        whitened = np.linalg.solve(root, noise.constants().reshape(columns.shape))
        U, sigma, V = np.linalg.svd(whitened, full_matrices=False)
        keep = sigma > 1e-14 * sigma[0]
        return (root @ U[:, keep], sigma[keep], V[keep]) if keep.any() else None

    def lifted(self, N: Coefficients, order: int, B: Coefficients) -> tuple[Coefficients, int]:
        """The triangle of [[N, B'], [B, C]] for a triangle N, and its order."""
        borders = [(B, self.C, self.rank)] if self.rank > 0 else []
        whole, size = bordered(N.take(triangle.square(order)), order, borders)
        return whole.take(triangle.pack(np.arange(size**2).reshape(size, size))), size


def lift(
    builder: Builder, N: Coefficients, order: int, B: Coefficients, p: Polynomial
) -> np.ndarray:
    """Requires [[N, B'], [B, C]] ⪰ 0, so that z'Nz >= b'C⁻¹b.

    Returns the rows of the Schur form.
    """
    whole, size = p.lifted(N, order, B)
    own = np.append(0, np.arange(order, size))
    return triangle.pack(triangle.unpack(builder.blocks(whole, size), size)[own][:, own])


def diagonal(entries: Coefficients, factors: np.ndarray) -> Coefficients:
    """The triangle of diag(factors * entries), for one entry or one for each."""
    index = np.arange(len(factors)) % entries.height
    return entries.take(triangle.pack(np.diag(index + 1)) - 1) * triangle.pack(np.diag(factors))
