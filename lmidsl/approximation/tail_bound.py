"""The program behind weighted, classic, chromatic and iterative (docs/mathematics.md).

    P ⪰ Σ envelopes + Σ_j w_j τ_j Y_j,     Arrow(Y_j, v_i A_i for i in set j) ⪰ 0.

The methods differ in what they allow Y_j to be. An envelope S ⪰ a A, S ⪰ b A covers a term for
every coefficient in [a, b]: the boxed part of a bounded term, or a variance that is not known.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked, total
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..lowering.matrices import components
from ..lowering.subspaces import Subspace, span
from ..risk.groups import CoverSet
from ..risk.tail_certificate import BlockProof, TailCertificate
from ..uncertainty.constants import ROUNDED_UP
from ..uncertainty.covers import Sets
from .method import Task

#: Y_j of block b, as a function of (b, j), for a method that prescribes it.
Heads = Callable[[int, int], Coefficients]
#: A free Y_j couples all rows of its terms while their matrices have at most so many entries.
COUPLED = 200_000


def support(triangles: Coefficients, order: int) -> np.ndarray:
    """For each triangle, marks the rows of its matrix that are not zero."""
    filled = triangles.filled().reshape(-1, triangle.length(order))
    return np.asarray(triangle.unpack(filled, order).any(axis=2))


def batch_key(event: Event, cover: Sets) -> Hashable:
    """All that the program and its bound take from the noise."""
    monomials = event.monomials
    sets = tuple((tuple(members), weight) for members, weight in cover)
    return tuple(monomials.terms), sets, tuple(map(tuple, monomials.unknown_means()))


def bases(event: Event, sets: Iterable[Sequence[int]]) -> Hashable:
    """A key for the subspaces in which these sets of terms act."""
    found, sets = [], list(dict.fromkeys(map(tuple, sets)))
    for block in (block for block in event.blocks if block.order > 1):
        touched = support(block.noise, block.order)
        for members in sets:
            if len(which := np.flatnonzero(np.isin(block.monomials, members))):
                rows = np.flatnonzero(touched[which].any(axis=0))
                basis = span(block.noise, which, block.order, rows).basis
                found.append(basis is not None and basis.tobytes())
    return tuple(found)


def lower(
    task: Task,
    builder: Builder,
    groups: list[CoverSet],
    dimension: float,
    box: bool = False,
    heads: Heads | None = None,
    diagonal: bool = True,
) -> TailCertificate:
    """Adds the program for these sets of a cover, and returns its certificate.

    `box` holds a part of each bounded term for its whole range. `heads` prescribes the Y_j. If
    those are `diagonal`, an Arrow block may be cut down to the rows that its terms touch.
    """
    event, terms = task.event, task.event.monomials.terms
    centre = np.array([sum(term.mean) / 2 for term in terms])
    ranges = np.array([term.range for term in terms]).reshape(-1, 2) - centre[:, None]
    widths = np.array([term.mean[1] - term.mean[0] for term in terms]) / 2
    memberships = defaultdict(list)
    for j, group in enumerate(groups):
        for k, v in zip(group.members.tolist(), group.v.tolist()):
            memberships[k].append((j, v))
    family = np.full(len(terms), -1)
    for number, members in enumerate(event.monomials.unknown_means()):
        family[members] = number

    costs = ROUNDED_UP * np.array([group.weight * group.tau for group in groups])
    proofs = []
    for b, block in enumerate(event.blocks):
        own, lowering = block.monomials, _BlockLowering(builder, block, b)
        if box:
            lowering.split(ranges[own])
        for number in sorted(set(family[own].tolist()) - {-1}):
            lowering.unknown_mean(np.where(family[own] == number, widths[own], 0))
        places: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for position, k in enumerate(own.tolist()):
            for j, v in memberships[k]:
                places[j].append((position, v))
        sets = {
            j: (np.array([k for k, _ in found]), np.array([v for _, v in found]))
            for j, found in sorted(places.items())
        }
        given = None if heads is None else {j: heads(b, j) for j in range(len(groups))}
        Y = lowering.arrows(block.centred(centre), sets, costs, given, diagonal)
        used = [(j, Y[j], positions, v) for j, (positions, v) in sets.items() if j in Y]
        proofs.append(BlockProof(block, lowering.rest, lowering.envelopes, used, ranges[own]))
    return TailCertificate(event, task.epsilon, centre, groups, dimension, box, proofs)


class _BlockLowering:
    """The cones of one block. It works on the matrices of the slack, which are the -A_i."""

    def __init__(self, builder: Builder, block: Block, number: int) -> None:
        self.number = number
        self.builder, self.block, self.order = builder, block, block.order
        #: What is left of each term for the tail bound.
        self.rest = block.noise
        #: Triangles S and M, and the ends a and b, with S + aM ⪰ 0 and S + bM ⪰ 0.
        self.envelopes: list[tuple[Coefficients, Coefficients, np.ndarray]] = []
        #: The sum of the S of each entry of `envelopes`.
        self.cover: list[Coefficients] = []

    def _envelope(self, space: Subspace, M: Coefficients, ends: np.ndarray) -> Coefficients:
        S = self.builder.variables(M.height)
        length = triangle.length(space.rank)
        self.builder.psd(stacked([S + M * np.repeat(end, length) for end in ends.T]), space.rank)
        S, M = space.embed(S), space.embed(M)
        self.envelopes.append((S, M, ends))
        self.cover.append(S.mixed(np.ones((1, len(ends)))))
        return M

    def split(self, ranges: np.ndarray) -> None:
        """Gives each bounded term a part that is held for its whole range."""
        noise, touched = self.block.noise, support(self.block.noise, self.order)
        width = ranges[:, 1] - ranges[:, 0]
        alike: dict[object, tuple[Subspace, list[int]]] = {}
        for k in np.flatnonzero(np.isfinite(width) & (width > 0)).tolist():
            space = span(noise, np.array([k]), self.order, np.flatnonzero(touched[k]))
            alike.setdefault(space.rows.tobytes() if space.basis is None else k, (space, []))[
                1
            ].append(k)
        parts: list[Coefficients] = []
        positions = np.full((len(ranges), self.block.length), -1)
        for space, members in alike.values():
            boxed = self.builder.variables(len(members) * triangle.length(space.rank))
            start = sum(part.height for part in parts)
            parts.append(self._envelope(space, boxed, ranges[members]))
            positions[members] = start + np.arange(parts[-1].height).reshape(len(members), -1)
        if parts:
            self.rest = noise - stacked(parts).take(positions)

    def unknown_mean(self, widths: np.ndarray) -> None:
        """Adds one envelope for squares whose common variance is within `widths` of the centre."""
        M = self.rest.mixed(widths[None])
        if len(M.keys):
            space = Subspace(self.order, np.flatnonzero(support(M, self.order)[0]))
            self._envelope(space, space.restrict(M, np.zeros(1, int)), np.array([[-1.0, 1.0]]))

    def arrows(
        self,
        nominal: Coefficients,
        sets: dict[int, tuple[np.ndarray, np.ndarray]],
        costs: np.ndarray,
        given: dict[int, Coefficients] | None,
        diagonal: bool,
    ) -> dict[int, Coefficients]:
        """Adds each set's Arrow blocks and the inequality on P. Returns the Y_j."""
        builder, filled = self.builder, self.rest.filled().reshape(-1, self.block.length)
        slack = total([nominal, *self.cover], [1] + [-1] * len(self.cover))
        pieces = [
            (j, *piece)
            for j, (positions, v) in sets.items()
            for piece in self._pieces(filled[positions], positions, v, given is None, diagonal)
        ]
        builder.reserve(sum(matrices.stored for _, _, matrices in pieces))
        if given is None and len(pieces) == 1 and pieces[0][1].rank == self.order:
            # One set over the whole block takes all the room there is, and needs no variable.
            j, _, matrices = pieces[0]
            head = slack * (1 / costs[j])
            builder.mark(self.number, builder.arrow(head, matrices, self.order), 1 / costs[j])
            return {j: head}
        Y = given or {}
        for j, space, matrices in pieces:
            if given is None:
                head = builder.variables(triangle.length(space.rank))
                Y[j] = Y[j] + space.embed(head) if j in Y else space.embed(head)
            else:
                head = space.restrict(Y[j], np.zeros(1, int))
            builder.arrow(head, matrices, space.rank)
        left = total([slack, *Y.values()], [1, *(-costs[j] for j in Y)])
        builder.mark(self.number, builder.blocks(left, self.order), 1.0)
        return Y

    def _pieces(
        self, filled: np.ndarray, positions: np.ndarray, v: np.ndarray, free: bool, diagonal: bool
    ) -> Sequence[tuple[Subspace, Coefficients]]:
        """One set's terms, times their v, on the rows that they touch.

        A diagonal Y_j splits with their joint pattern. A free one does so only to save space,
        because P may couple what the terms do not.
        """
        found = []
        parts = components(filled.max(axis=0), self.order) if diagonal else [np.arange(self.order)]
        if free and len(parts) > 1:
            rows = np.sort(np.concatenate(parts))
            parts = [rows] if len(positions) * len(rows) ** 2 <= COUPLED else parts
        for rows in parts:
            inside = (
                filled[:, triangle.square(self.order)[rows].ravel()].any(axis=1)
                if len(parts) > 1
                else slice(None)
            )
            which = positions[inside]
            space = span(self.rest, which, self.order, rows) if free else Subspace(self.order, rows)
            found.append(
                (
                    space,
                    space.restrict(self.rest, which)
                    * np.repeat(v[inside], triangle.length(space.rank)),
                )
            )
        return found
