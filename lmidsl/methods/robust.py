"""robust: for probability one, the constraint at every value that the noise can take.

An equality holds coefficient by coefficient, and a term that is unbounded both ways vanishes. A
block holds at the corners of a box of few coordinates, and otherwise under an envelope for each
term. A quadratic or a border in unbounded noise is one LMI.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation.method import Method, Task
from ..approximation.points import at_points
from ..conic import Zero
from ..errors import ModelError
from ..expressions.coefficients import Coefficients, stacked
from ..lowering.borders import border, border_bases
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..lowering.polynomials import Polynomial, lift
from ..risk.certainty import Demand, RobustCertificate
from ..risk.certificate import Certificate
from ..uncertainty.laws import DiscreteLaw, Law

#: The most corners, or joint outcomes, at which a block is written out.
CORNERS = 256


@dataclass(frozen=True)
class Robust(Method):
    name = "robust"

    def settle(self, event: Event, epsilon: float) -> Method:
        monomials = event.monomials
        for block in event.blocks:
            for owner in set(monomials.owner[block.monomials].ravel().tolist()) - {-1}:
                if not block.equal and not monomials.sources[owner].laws:
                    raise ModelError(
                        f"Probability one needs the range of {monomials.labels[owner]}, which is "
                        "known only through samples. State it with lm.Bounded, or write a level "
                        'below 1 and use method="calibrated".'
                    )
        return self

    def shape(self, event: Event) -> Hashable:
        monomials = event.monomials
        factors = [monomials.factors[b.monomials].ravel() for b in event.blocks if not b.equal]
        laws = monomials.laws(np.unique(np.concatenate([[-1], *factors]))[1:])
        ranges = tuple((*law.support, *_extremes(law, 2)) for law in laws)
        return ranges, monomials.degree > 1 and border_bases(event)

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event = task.event
        demands = [_lower(builder, event, k) for k in range(len(event.blocks))]
        return RobustCertificate(event, demands)


def _vanish(builder: Builder, rows: Coefficients) -> np.ndarray:
    placed, filled = np.full(rows.height, -1), np.flatnonzero(rows.filled())
    placed[filled] = builder.add(rows.take(filled), Zero(len(filled)))
    return placed


def _lower(builder: Builder, event: Event, k: int) -> Demand:
    block = event.blocks[k]
    if block.equal:
        builder.mark(k, _vanish(builder, block.matrices)[:1], 1.0)
        return Demand("an equality, coefficient by coefficient", zero=block.matrices)
    laws, powers = _coordinates(event, block)
    unbounded = all(not math.isfinite(np.ptp(law.support)) for law in laws)
    if unbounded and powers.sum(axis=1).max() == 2 and (found := border(event, block)) is not None:
        p = Polynomial(event, block, found)
        builder.mark(k, lift(builder, p.A, p.m + 1, p.B, p), 1.0, found.basis)
        whole, order = p.lifted(p.A, p.m + 1, p.B)
        return Demand("nonnegative everywhere, as one LMI", whole=(whole, order))
    if points := _corners(block, laws, powers):
        corners = np.array(list(itertools.product(*points)))
        values = np.column_stack([np.ones(len(corners)), (corners[:, None] ** powers).prod(axis=2)])
        at_points(builder, k, block, values)
        return Demand(f"exact, at {len(corners)} corners", corners=block.matrices.mixed(values))
    return _enveloped(builder, block, k, np.array([_range(laws, row) for row in powers]))


def has_corners(event: Event) -> bool:
    """Whether the noise is bounded, and some block would be held at its corners."""
    if not all(term.bounded for term in event.monomials.terms):
        return False
    return any(_corners(block, *_coordinates(event, block)) for block in event.blocks)


def _coordinates(event: Event, block: Block) -> tuple[list[Law], np.ndarray]:
    """Their laws, and their powers in each monomial of the block."""
    factors = event.monomials.factors[block.monomials]
    coordinates = np.unique(factors[factors >= 0])
    return event.monomials.laws(coordinates), (factors[:, :, None] == coordinates).sum(axis=1)


def _corners(block: Block, laws: list[Law], powers: np.ndarray) -> list[tuple[float, ...]]:
    """The values of each coordinate that decide, if they are few and envelopes are not exact."""
    points = [_extremes(law, power) for law, power in zip(laws, powers.max(axis=0))]
    rowwise = block.order == 1 and powers.sum(axis=1).max() == 1
    return points if not rowwise and 0 < math.prod(map(len, points)) <= CORNERS else []


def _extremes(law: Law, power: int) -> tuple[float, ...]:
    """The values of a coordinate that decide, where it stands to this power. Or none."""
    if power > 1:
        return law.values if isinstance(law, DiscreteLaw) else ()
    return law.support if math.isfinite(np.ptp(law.support)) else ()


def _range(laws: list[Law], powers: np.ndarray) -> tuple[float, float]:
    ends = [1.0]
    for k in np.flatnonzero(powers):
        own = [end ** int(powers[k]) for end in laws[k].support] + [0.0]
        ends = [a * b if a and b else 0.0 for a in (min(ends), max(ends)) for b in own]
    return min(ends), max(ends)


def _enveloped(builder: Builder, block: Block, k: int, ranges: np.ndarray) -> Demand:
    def terms(marks: np.ndarray) -> Coefficients:
        return block.noise.take(np.arange(block.noise.height).reshape(-1, block.length)[marks])

    finite, length = np.isfinite(ranges), block.length
    bounded, free = finite.all(axis=1), ~finite.any(axis=1)
    # A term that is unbounded one way must point that way, and is worst at its other end.
    half = ~bounded & ~free
    signs = np.repeat(np.where(finite[half, 0], 1.0, -1.0), length)
    worst = np.where(half, np.where(finite[:, 0], ranges[:, 0], ranges[:, 1]), 0)
    nominal, pointing = block.matrices.mixed(np.append(1, worst)[None]), terms(half) * signs
    _vanish(builder, zero := terms(free))
    builder.psd(pointing, block.order)
    if not bounded.any():
        builder.mark(k, builder.blocks(nominal, block.order), 1.0)
        return Demand("its unbounded terms vanish or help", zero, nominal, pointing)
    M, ends = terms(bounded), ranges[bounded]
    S = builder.variables(M.height)
    covers = stacked([S + M * np.repeat(end, length) for end in ends.T])
    builder.psd(covers, block.order)
    rest = nominal - S.mixed(np.ones((1, len(ends))))
    builder.mark(k, builder.psd(rest, block.order), 1.0)
    return Demand(
        f"an envelope for each of {len(ends)} bounded terms", zero, rest, pointing, covers
    )
