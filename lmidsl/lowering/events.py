"""The inside of a `Prob`: real diagonal blocks, each a polynomial in the noise that must be PSD."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..clock import check_time
from ..conic import triangle
from ..expansion.coefficients import STRIDE, Coefficients, prefer_dense
from ..expansion.expansion import Expansion
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.numeric_values import Values
from ..uncertainty.monomials import Monomials
from .convexity import Convexity, RandomArgument
from .deterministic import active_rows, expanded, finite
from .fractional import FractionalForm
from .matrices import components, principal, real_equations, real_triangle
from .recourse import Recourse, local_lowering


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
    #: For a scalar inequality, see `Convexity.loosening`.
    loosening: tuple[float, int]
    strict: bool
    #: Whether the constraint is one number, whose atoms have become the rest of the matrix.
    scalar: bool
    #: If the matrix is already a robust counterpart: its description, and whether it is exact.
    counterpart: tuple[str, bool] | None = None
    #: Whether that counterpart begins with a block of order two for each complex entry.
    in_pairs: bool = False


class Piece(NamedTuple):
    """A block before its event is put together, with its monomials still in the columns."""

    triangle: Coefficients
    recourse: Recourse | None
    share: float
    origin: Origin
    equal: bool

    @property
    def codes(self) -> np.ndarray:
        more = [] if self.recourse is None else [self.recourse.keys]
        return np.unique(np.concatenate([[0], self.triangle.keys, *more]) // STRIDE)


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
    #: Whether it is a scalar that must be zero.
    equal: bool
    #: What convex functions of the noise add to it. Only events for draws have any.
    recourse: Recourse | None = None
    #: What other modules have worked out about it, by name. A changed copy starts without.
    memo: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def decisions(self) -> np.ndarray:
        more = [] if self.recourse is None else [self.recourse.decisions]
        return np.setdiff1d(np.concatenate([self.matrices.keys, *more]), 0)

    @property
    def length(self) -> int:
        return triangle.length(self.order)

    @property
    def doubled(self) -> bool:
        """Whether it is the whole real form of a complex matrix, which has each row twice."""
        indices, half = np.array(self.origin.indices), self.order // 2
        paired = np.array_equal(indices[:half] + self.origin.size // 2, indices[half:])
        return self.share < 1 and paired

    @property
    def nominal(self) -> Coefficients:
        return self.matrices.take(np.arange(self.length))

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
        """The triangles of S₀, S₁, ... for a design, or for each of several."""
        return self.matrices.grouped(x, self.length)


@dataclass(frozen=True, eq=False)
class Event:
    """The inside of one `Prob`. `blocks` have noise, and `steady` ones have none."""

    monomials: Monomials
    blocks: list[Block]
    steady: list[Block]

    @property
    def all_blocks(self) -> list[Block]:
        return self.blocks + self.steady

    @property
    def decisions(self) -> np.ndarray:
        """The decisions that stand in a block with noise."""
        return np.unique(np.concatenate([np.zeros(0, int), *(b.decisions for b in self.blocks)]))

    def scaled(self, factor: float | np.ndarray) -> Event:
        """The event with every coordinate of its noise times the factor, or one for each block."""
        if np.all(factor == 1):
            return self
        degrees, blocks = np.append(0, (self.monomials.factors >= 0).sum(axis=1)), []
        for block, own in zip(self.blocks, np.broadcast_to(factor, len(self.blocks))):
            powers = own ** degrees[np.append(0, block.monomials + 1)]
            blocks.append(replace(block, matrices=block.matrices * np.repeat(powers, block.length)))
        return replace(self, blocks=blocks)


class Events:
    """Lowers the events of one expansion, each at a cost that depends on its own size alone."""

    def __init__(
        self, expansion: Expansion, fractions: Mapping[tuple[int, int], list[FractionalForm]]
    ) -> None:
        """`fractions` were expanded in place of constraints, by chance constraint and number."""
        self.expansion, self.fractions = expansion, fractions
        #: Each set of monomials, and so its cover, serves all events that have it.
        self._known: dict[bytes, Monomials] = {}

    def plain(self, convexity: Convexity, chance: Chance) -> Coefficients | None:
        """A real row without atoms for each entry, if each entry is one such row.

        Otherwise None.
        """
        constraint, *others = chance.event.constraints
        if (
            others
            or constraint.symbol == "=="
            or not (chance.event.each or constraint.slack.size == 1)
        ):
            return None
        rows = self.expansion.lawful(expanded(convexity, constraint.slack, constraint.__repr__))
        if any(self.expansion.atoms[k].random is not None for k in convexity.atoms_in(rows)):
            return None
        if constraint.active is not None:
            if not chance.event.each:
                return None
            rows = rows.take(active_rows(constraint))
        return convexity.rows(rows, constraint.__repr__)

    def pieces(
        self, convexity: Convexity, chance: Chance, entries: list[int], drawn: bool, first: int = 0
    ) -> Iterator[Piece]:
        """The diagonal blocks of some entries of a chance constraint, numbered from `first`.

        An event that is not `drawn` is for a proof, in which coordinates that only a sampler moves
        are zero.
        """
        for number, constraint in enumerate(chance.event.constraints):
            by_row = defaultdict[int, list[FractionalForm | None]](list)
            for read in self.fractions.get((chance.uid, number), ()):
                by_row[read.row].append(read)
            for entry, row in _places(chance, constraint, entries):
                matrices = (
                    (form, *matrix)
                    for form in by_row.get(row, [None])
                    for matrix in self._of_a_row(convexity, chance, number, row, form, drawn)
                )
                for piece, (form, local, lower, order, size, loosening) in enumerate(matrices):
                    if (
                        constraint.strict
                        and not triangle.unpack(lower.filled(), size).diagonal().all()
                    ):
                        convexity.builder.strictly(np.array([-1]))
                    for part in components(lower.filled(), size):
                        indices = tuple(part.tolist())
                        origin = Origin(
                            first + entry,
                            number,
                            row,
                            piece,
                            size,
                            indices,
                            loosening if form is None else (1.0, form.loosened),
                            constraint.strict,
                            constraint.slack.size == 1 or not constraint.is_matrix,
                            None if form is None else form.counterpart,
                            form is not None and form.is_a_real_form,
                        )
                        equal = constraint.symbol == "=="
                        own = Recourse.split(lower.take(principal(part)), local)
                        yield Piece(*own, order / size, origin, equal)

    def _of_a_row(
        self,
        convexity: Convexity,
        chance: Chance,
        number: int,
        row: int,
        form: FractionalForm | None,
        drawn: bool,
    ) -> list[tuple[Convexity, Coefficients, int, int, tuple[float, int]]]:
        """The `_matrices` of one row of constraint `number`, or of a `form` that stands for it.

        Before each comes the lowering that holds the variables which every draw has for itself.
        """
        check_time()
        constraint = chance.event.constraints[number]
        if form is not None:
            rows = form.matrix(convexity.builder, convexity.results[id(form.stack)])
        else:
            rows = convexity.results[id(constraint.slack)]
            rows = rows if constraint.is_matrix else rows.take(np.array([row]))
        rows = finite(rows, constraint.__repr__)
        rows = rows if drawn else self.expansion.lawful(rows)
        local = local_lowering(convexity)
        try:
            return [(local, *own) for own in _matrices(convexity, constraint, rows)]
        except RandomArgument as error:
            if not drawn:
                error.place = chance.uid, number
                raise
            return [(local, *own) for own in _matrices(local, constraint, rows)]

    def joined(self, pieces: list[Piece], values: Values) -> Event:
        codes = np.unique(np.concatenate([[0], *(piece.codes for piece in pieces)]))
        blocks = [_block(piece, codes) for piece in pieces]
        noisy = [block for block in blocks if len(block.monomials) or block.equal]
        steady = [block for block in blocks if not (len(block.monomials) or block.equal)]
        if self.expansion.derived or (monomials := self._known.get(codes.tobytes())) is None:
            monomials = self._known[codes.tobytes()] = self.expansion.monomials(codes[1:], values)
        return Event(monomials, noisy, steady)


def _places(chance: Chance, constraint: Constraint, entries: list[int]) -> list[tuple[int, int]]:
    """Each entry of the chance constraint, with each row that the constraint has in it."""
    if not chance.event.each:
        return [
            (0, row) for row in ([0] if constraint.is_matrix else active_rows(constraint).tolist())
        ]
    positions, active = (
        np.broadcast_to(constraint.slack._positions, chance.shape).flat,
        constraint.active,
    )
    places = [(entry, int(positions[entry])) for entry in entries]
    return [(entry, row) for entry, row in places if active is None or active.flat[row]]


def _matrices(
    convexity: Convexity, constraint: Constraint, rows: Coefficients
) -> Iterator[tuple[Coefficients, int, int, tuple[float, int]]]:
    """Real triangles without atoms, with their order before and after they were made real."""
    label = constraint.__repr__
    if constraint.symbol == "==":
        convexity.require_affine(rows, label)
        parts = real_equations(rows, ())
        yield from ((parts.take(np.array([k])), 1, 1, (1.0, 1)) for k in range(parts.height))
        return
    for branch in convexity.branches(rows, label) if rows.height == 1 else [rows]:
        matrix, order = convexity.matrix(branch, math.isqrt(rows.height), label)
        lower, size = (
            (convexity.rows(matrix, label), 1)
            if order == 1
            else real_triangle(matrix, order, label)
        )
        yield lower, order, size, convexity.loosening(branch) if rows.height == 1 else (1.0, 1)


def _block(piece: Piece, codes: np.ndarray) -> Block:
    """Moves the monomials from the columns to the rows."""
    lower, recourse, share, origin, equal = piece
    code, decision = np.divmod(lower.keys, STRIDE)
    present, keys = piece.codes, np.unique(decision)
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
    recourse = None if recourse is None else recourse.renumbered(present)
    monomials = np.searchsorted(codes, present[1:]) - 1
    return Block(len(origin.indices), share, monomials, matrices, origin, equal, recourse)
