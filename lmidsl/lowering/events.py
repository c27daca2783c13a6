"""The inside of a `Prob`: real diagonal blocks, each a polynomial in the noise that must be PSD."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..conic import triangle
from ..expressions.chance import Chance
from ..expressions.coefficients import STRIDE, Coefficients, prefer_dense
from ..uncertainty.monomials import Monomials
from .convexity import Convexity
from .deterministic import active_rows, expanded
from .matrices import components, principal, real_triangle


@dataclass(frozen=True, eq=False)
class Block:
    """S₀ + Σ_k m_k S_k ⪰ 0, for the monomials m numbered in `monomials`.

    `matrices` is the triangles of S₀, S₁, ..., one below the other. A row counts for `share` in
    the dimension of a tail bound: a half where a complex matrix was doubled.
    """

    order: int
    share: float
    monomials: np.ndarray
    matrices: Coefficients

    @property
    def length(self) -> int:
        return triangle.length(self.order)

    @cached_property
    def noise(self) -> Coefficients:
        return Coefficients(self.matrices.matrix[self.length :], self.matrices.keys)

    def weights(self, means: np.ndarray) -> np.ndarray:
        """The factors on S₀, S₁, ..., with each monomial of the event at the given value."""
        return np.append(1, means[self.monomials])

    def centred(self, means: np.ndarray) -> Coefficients:
        """The matrix with each monomial of the event at the given value."""
        return self.matrices.mixed(self.weights(means)[None])

    def at(self, x: np.ndarray) -> np.ndarray:
        """The triangles for a design, one in each row."""
        return self.matrices.at(x).reshape(-1, self.length)


@dataclass(frozen=True, eq=False)
class Event:
    """`blocks` have noise, and `steady` ones none."""

    monomials: Monomials
    blocks: list[Block]
    steady: list[Block]

    @property
    def all_blocks(self) -> list[Block]:
        return self.blocks + self.steady


def lower_event(
    convexity: Convexity, chance: Chance, known: dict[bytes, Monomials], drawn: bool
) -> Event:
    """`known` keeps each set of monomials, and so its cover, for other events of the model.

    An event that is not `drawn` is one for a proof, in which spare coordinates are zero.
    """
    pieces: list[tuple[Coefficients, int, float]] = []
    for constraint in chance.event.constraints:
        label = constraint.__repr__
        rows = expanded(convexity, constraint.slack, label)
        rows = rows if drawn else convexity.expansion.lawful(rows)
        matrices = [(rows, math.isqrt(rows.height))]
        if not constraint.is_matrix:
            rows = rows.take(active_rows(constraint))
            matrices = [(rows.take(np.array([k])), 1) for k in range(rows.height)]
        for matrix in matrices:
            whole, order = convexity.matrix(*matrix, label)
            if order == 1:
                whole = convexity.rows(whole, label)
            lower, size = real_triangle(whole, order, label)
            for part in components(lower.filled(), size):
                pieces.append((lower.take(principal(part)), len(part), order / size))
    codes = np.unique(np.concatenate([[0], *(piece.keys // STRIDE for piece, _, _ in pieces)]))
    blocks = [_block(piece, order, share, codes) for piece, order, share in pieces]
    randoms = convexity.expansion.randoms
    if codes.tobytes() not in known:
        known[codes.tobytes()] = Monomials(
            [random.source for random in randoms],
            [random._label for random in randoms],
            convexity.expansion.algebra.factors(codes[1:]),
        )
    monomials = known[codes.tobytes()]
    noisy = [block for block in blocks if len(block.monomials)]
    return Event(monomials, noisy, [block for block in blocks if not len(block.monomials)])


def _block(lower: Coefficients, order: int, share: float, codes: np.ndarray) -> Block:
    """Moves the monomials from the columns to the rows."""
    code, decision = np.divmod(lower.keys, STRIDE)
    present, keys = np.unique(np.append(0, code)), np.unique(decision)
    slot, height = np.searchsorted(present, code), len(present) * lower.height
    if lower.dense and prefer_dense(height * len(keys), lower.stored):
        cube = np.zeros((len(present), lower.height, len(keys)))
        cube[slot, :, np.searchsorted(keys, decision)] = lower.matrix.T
        matrices = Coefficients(cube.reshape(height, len(keys)), keys)
    else:
        rows, columns, values = lower.triplets()
        matrices = Coefficients.from_triplets(
            slot[columns] * lower.height + rows, decision[columns], values, height
        )
    return Block(order, share, np.searchsorted(codes, present[1:]) - 1, matrices)
