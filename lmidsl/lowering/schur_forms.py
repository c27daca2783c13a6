"""The Schur form of a block: [[a, b'], [b, C]] in some basis.

C has no noise, and b has no products of noise.

Such a block holds where the scalar a - b'C⁻¹b is not negative, which is a quadratic in the noise.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import Coefficients
from .events import Block, Event
from .matrices import principal
from .subspaces import congruent, generic

#: A Schur form in a rotated basis is looked for up to this order, as that basis fills in.
ROTATED = 30


@dataclass(frozen=True, eq=False)
class SchurForm:
    """A block M in the basis T in which a comes first. `matrices` has the triangles of T M T'."""

    basis: np.ndarray
    matrices: Coefficients

    @property
    def order(self) -> int:
        return len(self.basis)

    def at(self, x: np.ndarray, allowance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """α and W such that the block holds where α'v >= |Wv|², for v = (1, its monomials).

        None if C is not definite. C is lessened by its rounding. Several designs get a first axis.
        """
        d, values = self.order, self.matrices.grouped(x, triangle.length(self.order))
        values[0] += triangle.pack(self.basis @ allowance @ self.basis.T)
        C, values = triangle.unpack(values[0], d)[..., 1:, 1:], np.moveaxis(values, 0, -1)
        B = values[..., triangle.square(d)[0, 1:], :]
        dead = np.abs(np.concatenate([B, C], axis=-1)).sum(axis=-1, keepdims=True) == 0
        try:
            root = np.linalg.cholesky(C + np.eye(d - 1) * (dead - 1e-15 * d * C))
        except np.linalg.LinAlgError:
            return None
        return values[..., 0, :], np.linalg.solve(root, B)


def schur_form(event: Event, block: Block) -> SchurForm | None:
    """The Schur form of the block, or None if it has none."""
    if "Schur form" not in block.memo:
        block.memo["Schur form"] = _found(event, block)
    found: SchurForm | None = block.memo["Schur form"]
    return found


def schur_bases(event: Event) -> tuple[bytes | None, ...]:
    """The basis of each block's Schur form, as a key for batches."""
    found = (schur_form(event, block) for block in event.blocks)
    return tuple(None if own is None else own.basis.tobytes() for own in found)


def _found(event: Event, block: Block) -> SchurForm | None:
    """A basis in which the noise stands only in the block's first row and column, or None."""
    d, (i, j) = block.order, triangle.pairs(block.order)
    curved = (event.monomials.factors[block.monomials] >= 0).sum(axis=1) > 1
    filled = block.noise.filled().reshape(-1, block.length)
    touched, squared = filled.any(axis=0), filled[curved].any(axis=0)
    first = np.flatnonzero(touched)[0]
    for k in {i[first], j[first]}:
        twin = (k + d // 2) % d if block.doubled else -1  # One copy of the corner says all.
        own = (i != twin) & (j != twin)
        if ((i == k) | (j == k))[touched & own].all() and (j == i)[squared & own].all():
            kept = np.array([k, *(n for n in range(d) if n not in (k, twin))])
            starts = block.length * np.arange(1 + len(block.monomials))
            return SchurForm(
                np.eye(d)[kept], block.matrices.take(starts[:, None] + principal(kept))
            )
    if d > ROTATED:
        return None
    # The terms that the new basis must clear, and how much of them rounding may leave.
    gone = np.vstack([0 * j, np.where(curved[:, None], i, j)]).ravel() > 0
    for basis in _bases(block):
        matrices = congruent(block.matrices, basis)
        moduli = Coefficients(abs(block.matrices.matrix), block.matrices.keys)
        sizes = congruent(moduli, np.abs(basis)).take(np.flatnonzero(gone))
        left = matrices.take(np.flatnonzero(gone))
        excess = Coefficients(abs(left.matrix), left.keys) - sizes * 1e-13
        if (excess.triplets()[2] <= 0).all():
            return SchurForm(basis, matrices.take(np.where(gone, -1, np.arange(len(gone)))))
    return None


def _bases(block: Block) -> Iterator[np.ndarray]:
    """Candidates for the basis.

    Every noise matrix is uw' + wu' for one u, and a generic one leaves two.
    """
    noise, d = block.noise.tidy(), block.order
    points = (noise.matrix @ (generic(len(noise.keys), 1)[:, 0] / noise.column_sizes())).reshape(
        -1, block.length
    )
    points /= np.abs(points).max(axis=1, keepdims=True) + 1e-300
    member, scale = triangle.unpack(generic(len(points), 1)[:, 0] @ points, d), np.ones(d)
    for _ in range(8):
        step = np.sqrt(np.abs(member).max(axis=0))
        step[step == 0] = 1
        member, scale = member / step / step[:, None], scale * step
    for u in factors_of_rank_two(member):
        k = int(np.argmax(np.abs(u)))
        u = np.where(np.abs(u) > 1e-14 * abs(u[k]), u * scale, 0) / (u[k] * scale[k])
        yield np.vstack([np.eye(d)[k], np.delete(np.eye(d) - np.outer(u, np.eye(d)[k]), k, 0)])


def factors_of_rank_two(matrix: np.ndarray) -> list[np.ndarray]:
    """The two directions u for which it is uw' + wu', if it is."""
    values, vectors = np.linalg.eigh(matrix)
    values[np.abs(values) < 1e-12 * np.abs(values).max()] = 0
    if values[1:-1].any() or values[0] * values[-1] > 0 or not values.any():
        return []
    low, high = (np.sqrt(np.abs(values[k])) * vectors[:, k] for k in (0, -1))
    return [high + low, high - low]
