"""The robust counterpart of one block, in several sets together (docs/mathematics.md).

First the block is copied for each point of the hulls of some sets. In each copy, every other set
takes what it needs from the nominal matrix. A term that is left gets an envelope for its range.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from scipy import sparse

from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Block
from .box import Interval
from .region import Counterpart, Hull, SlackMatrix
from .terms import RegionFactors, Terms

#: The most points at which a block is written out.
CORNERS = 256
#: Where more points would only come closer, they get this many entries, or else the least number.
ENTRIES, FEWEST = 3000, 32


@dataclass(eq=False)
class Plan:
    """How a block is held: by a `hull` for some of its factors, and by `groups` for the rest."""

    terms: Terms
    hull: Hull | None
    groups: list[RegionFactors]
    used: list[Counterpart] = field(default_factory=list)

    @property
    def rest(self) -> np.ndarray:
        """The powers of the factors that are not covered."""
        left = np.zeros(len(self.terms.factors), bool)
        left[[k for group in self.groups for k in group.columns]] = True
        return np.asarray(self.terms.powers * left)


def product(a: Hull, b: Hull) -> Hull:
    """The hull of the product of two sets, from all pairs of their points.

    Only b may have errors.
    """

    def pairs(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.asarray((left[:, None] * right).reshape(-1, right.shape[1]))

    words = " and ".join(dict.fromkeys([*a.counterpart.words.split(" and "), b.counterpart.words]))
    errors = None if b.errors is None else pairs(np.abs(a.points), b.errors)
    counterpart = Counterpart(words, a.counterpart.exact and b.counterpart.exact)
    return Hull(pairs(a.points, b.points), counterpart, errors)


def plan(terms: Terms, block: Block) -> Plan:
    """Takes the exact hulls if all fit, and then safe ones where they beat each set on its own."""
    groups = [g for g in terms.regions if g.columns[0] not in terms.tangled]
    tangled = [g for g in terms.regions if g not in groups] if terms.tangled else []
    if block.order == 1 and not tangled and not _mixed(terms.powers, groups):
        return Plan(terms, None, groups)
    least = {g: hull for g in groups if (hull := g.region.hull(g.powers(terms.powers), 0))}
    hulls = {g: hull for g, hull in least.items() if hull.counterpart.exact}
    if _count(hulls) > CORNERS:
        hulls = {g: hull for g, hull in hulls.items() if not isinstance(g.region, Interval)}
        hulls = hulls if _count(hulls) <= CORNERS else {}
        least = {}
    most = min(max(ENTRIES // block.length, FEWEST), CORNERS)
    curved = [g for g in least if g not in hulls]
    alone = block.order == 1 and not _mixed(terms.powers, curved + tangled)
    alone = alone or (len(curved) == 1 and not tangled)
    if alone and all(isinstance(g.region, Interval) for g in curved):
        curved = []
    each = (most / _count(hulls)) ** (1 / max(len(curved) + bool(tangled), 1))
    more = {g: g.region.hull(g.powers(terms.powers), int(each)) or least[g] for g in curved}
    hulls |= more if _count(hulls | more) <= CORNERS else {}
    parts = list(hulls.values())
    if tangled and (cells := terms.cells(CORNERS // _count(hulls))):
        parts, tangled = [*parts, terms.cells(most // _count(hulls)) or cells], []
    hull = reduce(product, parts) if parts else None
    used = [Counterpart("a range for each function", False)] if tangled else []
    return Plan(terms, hull, [g for g in groups if g not in hulls] + tangled, used)


def _count(hulls: dict[RegionFactors, Hull]) -> int:
    return math.prod(len(hull.points) for hull in hulls.values())


def _touched(powers: np.ndarray, groups: list[RegionFactors]) -> np.ndarray:
    """(groups, terms): marks the terms that hold a coordinate of each set."""
    marks = [powers[:, group.columns].any(axis=1) for group in groups]
    return np.array(marks, bool).reshape(len(groups), len(powers))


def _mixed(powers: np.ndarray, groups: list[RegionFactors]) -> bool:
    """Whether some term holds two of these sets."""
    return powers.sum(axis=1).max() > 1 and bool((_touched(powers, groups).sum(axis=0) > 1).any())


def lower(builder: Builder, number: int, block: Block, plan: Plan) -> list[Counterpart]:
    """Adds the cones, and says what was used."""
    terms, hull, length = plan.terms, plan.hull, block.length
    powers, which = np.unique(
        np.vstack([0 * plan.rest[:1], plan.rest]), axis=0, return_inverse=True
    )
    points = np.ones((1, len(terms.powers))) if hull is None else hull.points
    used = [*plan.used, *([] if hull is None else [hull.counterpart])]
    errors = None
    if hull is not None and hull.errors is not None:
        sizes = np.array([np.abs(terms.range(own)).max() for own in plan.rest])
        errors = hull.errors * np.where(hull.errors.any(axis=0), sizes, 0)
        loose = np.flatnonzero(errors.any(axis=0))
        moduli = envelopes(
            builder,
            _of(block.noise, loose, length),
            np.tile([-1.0, 1], (len(loose), 1)),
            block.order,
        )
    for k, point in enumerate(points):
        weights = sparse.csr_array((np.append(1, point), (which.ravel(), np.arange(which.size))))
        matrices = block.matrices.mixed_to_rounding(weights)
        slack = SlackMatrix(_of(matrices, np.zeros(1, int), length), block.order, block.doubled)
        if errors is not None:
            slack.triangle = slack.triangle - moduli.mixed(errors[k : k + 1, loose])
        present = np.setdiff1d(np.flatnonzero(matrices.filled()) // length, 0)
        used += _take(builder, slack, plan, powers[present], _of(matrices, present, length))
        builder.mark(number, slack.close(builder), 1.0)
    return used


def _of(triangles: Coefficients, which: np.ndarray, length: int) -> Coefficients:
    return triangles.take(which[:, None] * length + np.arange(length))


def _take(
    builder: Builder, slack: SlackMatrix, plan: Plan, powers: np.ndarray, matrices: Coefficients
) -> list[Counterpart]:
    """Takes from the slack what the terms need for all members, and returns the ways it used.

    Each set first takes the terms that hold it alone, by its own multipliers or by a few corners.
    The terms that are left are each bounded by their range.
    """
    touched, length = _touched(powers, plan.groups), slack.triangle.height
    left, used, pure = np.ones(len(powers), bool), [], touched.sum(axis=0) == 1
    for group, marks in zip(plan.groups, touched):
        own = np.flatnonzero(marks & pure)
        if not len(own) or (isinstance(group.region, Interval) and powers[own].max() == 1):
            continue
        mine, terms = group.powers(powers[own]), _of(matrices, own, length)
        found = group.region.take(builder, slack, mine, terms)
        if found is None and (hull := group.region.hull(mine, FEWEST)):
            multiplier = builder.variables(length)
            copies = _of(multiplier, np.zeros(len(hull.points), int), length)
            builder.psd(copies + terms.mixed(hull.points), slack.order)
            slack.triangle, found = slack.triangle - multiplier, hull.counterpart
        if found is not None:
            used.append(found)
            left[own] = False
    pieces = len(used)
    if left.any():
        ranges = np.array([plan.terms.range(own) for own in powers[left]])
        count = _by_ranges(builder, slack, _of(matrices, np.flatnonzero(left), length), ranges)
        rounded = touched[[not isinstance(g.region, Interval) for g in plan.groups]][:, left]
        own_sets = (touched[touched[:, left].any(axis=1)].sum(axis=1) == 1).all()
        exact = own_sets and not rounded.any() and (count < 2 or slack.order == 1)
        used.append(
            Counterpart(
                "an envelope for each term" if count else "terms that vanish or help", bool(exact)
            )
        )
        pieces += bool(count)
    if pieces > 1 and slack.order > 1:
        used.append(Counterpart("a share of the matrix for each", False))
    return used


def envelopes(builder: Builder, M: Coefficients, ends: np.ndarray, order: int) -> Coefficients:
    """For each triangle an S with S + cM ⪰ 0 for all c between its ends."""
    S, length = builder.variables(M.height), M.height // len(ends)
    builder.psd(stacked([S + M * np.repeat(end, length) for end in ends.T]), order)
    return S


def _by_ranges(
    builder: Builder, slack: SlackMatrix, terms: Coefficients, ranges: np.ndarray
) -> int:
    """Takes from the slack an envelope for each term's range. Returns the number of envelopes."""
    finite, length = np.isfinite(ranges), slack.triangle.height
    bounded, free = finite.all(axis=1), ~finite.any(axis=1)
    # A term that is unbounded one way must point that way, and is worst at its other end.
    half = np.flatnonzero(~bounded & ~free)
    builder.vanish(_of(terms, np.flatnonzero(free), length))
    if len(half):
        pointing = _of(terms, half, length)
        builder.psd(pointing * np.repeat(np.where(finite[half, 0], 1.0, -1.0), length), slack.order)
        slack.triangle = slack.triangle + pointing.mixed(ranges[half][finite[half]][None])
    if count := int(bounded.sum()):
        S = envelopes(
            builder, _of(terms, np.flatnonzero(bounded), length), ranges[bounded], slack.order
        )
        slack.triangle = slack.triangle - S.mixed(np.ones((1, count)))
    return count
