"""The inside of a `Prob`: real diagonal blocks, each a polynomial in the noise that must be PSD."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..clock import check_time
from ..conic import triangle
from ..expressions.chance import Chance
from ..expressions.coefficients import STRIDE, Coefficients, prefer_dense
from ..expressions.expansion import Expansion
from ..uncertainty.monomials import Monomials
from .convexity import Convexity
from .deterministic import active_rows, expanded, finite
from .matrices import components, principal, real_triangle


class Origin(NamedTuple):
    """Where a block comes from: an entry of the chance constraint, and a constraint inside it.

    `row` is the constraint's flat entry, or 0 for an LMI. That became real matrix number `piece`,
    of order `size`, and the block is on its `indices`.
    """

    entry: int
    constraint: int
    row: int
    piece: int
    size: int
    indices: tuple[int, ...]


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
    origin: Origin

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

    def scaled(self, factor: float) -> Event:
        """The event with every coordinate of its noise multiplied by the factor."""
        if factor == 1:
            return self
        powers = factor ** (self.monomials.factors >= 0).sum(axis=1)
        blocks = [
            replace(block, matrices=block.matrices * np.repeat(block.weights(powers), block.length))
            for block in self.blocks
        ]
        return replace(self, blocks=blocks)


class Events:
    """Lowers the events of one expansion, each at a cost that depends on its own size alone."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion = expansion
        self._starts = np.array([expansion.starts[random.uid] for random in expansion.randoms], int)
        #: Each set of monomials, and so its cover, serves all events that have it.
        self._known: dict[bytes, Monomials] = {}

    def plain(self, convexity: Convexity, chance: Chance) -> Coefficients | None:
        """A real row without atoms for each entry, if each is one such row."""
        constraint, *others = chance.event.constraints
        if others or not (chance.event.each or constraint.slack.size == 1):
            return None
        rows = self.expansion.lawful(expanded(convexity, constraint.slack, constraint.__repr__))
        if any(self.expansion.atoms[k].random is not None for k in convexity.atoms_in(rows)):
            return None
        if constraint.active is not None:
            if not chance.event.each:
                return None
            rows = rows.take(active_rows(constraint))
        return convexity.rows(rows, constraint.__repr__)

    def lower(self, convexity: Convexity, chance: Chance, entries: list[int], drawn: bool) -> Event:
        """An event that is not `drawn` is one for a proof, in which spare coordinates are zero."""
        pieces: list[tuple[Coefficients, float, Origin]] = []
        for number, constraint in enumerate(chance.event.constraints):
            label, slack = constraint.__repr__, constraint.slack
            whole = convexity.results[id(slack)]
            if chance.event.each:
                positions = np.broadcast_to(slack._positions, chance.shape).flat
                places = [(entry, int(positions[entry])) for entry in entries]
                active = constraint.active
                places = [(e, row) for e, row in places if active is None or active.flat[row]]
            else:
                places = (
                    [(0, 0)]
                    if constraint.is_matrix
                    else [(0, k) for k in active_rows(constraint).tolist()]
                )
            for entry, row in places:
                check_time()
                rows = finite(whole if constraint.is_matrix else whole.take(np.array([row])), label)
                rows = rows if drawn else self.expansion.lawful(rows)
                for piece, (matrix, order) in enumerate(
                    [convexity.matrix(rows, math.isqrt(rows.height), label)]
                ):
                    if order == 1:
                        lower, size = convexity.rows(matrix, label), 1
                    else:
                        lower, size = real_triangle(matrix, order, label)
                    for part in components(lower.filled(), size):
                        origin = Origin(entry, number, row, piece, size, tuple(part.tolist()))
                        pieces.append((lower.take(principal(part)), order / size, origin))
        codes = np.unique(np.concatenate([[0], *(piece.keys // STRIDE for piece, _, _ in pieces)]))
        blocks = [_block(*piece, codes) for piece in pieces]
        noisy = [block for block in blocks if len(block.monomials)]
        steady = [block for block in blocks if not len(block.monomials)]
        return Event(self.monomials(codes[1:]), noisy, steady)

    def monomials(self, codes: np.ndarray) -> Monomials:
        """Over the random objects that the monomials use, and no others."""
        if (key := codes.tobytes()) not in self._known:
            factors = self.expansion.algebra.factors(codes)
            present = factors >= 0
            owners = np.searchsorted(self._starts, factors[present], side="right") - 1
            used, index = np.unique(owners, return_inverse=True)
            randoms = [self.expansion.randoms[k] for k in used.tolist()]
            sources = [random.source for random in randoms]
            starts = np.cumsum([0, *(source.coordinates for source in sources)])
            factors[present] += starts[index] - self._starts[owners]
            self._known[key] = Monomials(sources, [random._label for random in randoms], factors)
        return self._known[key]


def _block(lower: Coefficients, share: float, origin: Origin, codes: np.ndarray) -> Block:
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
    return Block(
        len(origin.indices), share, np.searchsorted(codes, present[1:]) - 1, matrices, origin
    )
