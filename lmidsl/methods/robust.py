"""robust: for probability one, the constraint at every value that the noise can take.

An equality holds coefficient by coefficient. A quadratic or a Schur complement in unbounded noise
is one LMI. Any other block gets the robust counterparts of its sets.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation.method import Method, Task
from ..approximation.points import at_points
from ..errors import ModelError
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..lowering.polynomials import Polynomial, lift
from ..lowering.schur_forms import schur_bases, schur_form
from ..risk.certainty import Demand, RobustCertificate
from ..risk.certificate import Certificate
from ..sets import counterpart, linear_rows, rows
from ..sets.box import Interval
from ..sets.region import Counterpart
from ..sets.terms import Terms

_DUAL_NORM = Demand("the dual norm", True)


@dataclass(frozen=True)
class Robust(Method):
    """The method at probability one: each block gets its robust counterpart."""

    name = "robust"

    def settle(self, event: Event, epsilon: float) -> Method:
        if any(block.recourse for block in event.blocks):
            raise ModelError(
                "Draws cannot show that these convex functions hold for every value. Put the "
                "entries whose level is 1 in a Prob of their own."
            )
        plain = set(rows.box_rows(event))
        for k, block in enumerate(event.blocks):
            if not (block.equal or k in plain or linear_rows.applies(event, block)):
                Terms.of(event, block).ranges  # noqa: B018
        return self

    def gains_by_a_box(self, event: Event, by_default: bool) -> bool:
        return by_default

    def batch_key(self, event: Event) -> Hashable | None:
        monomials = event.monomials
        if any(source.parents or source.region for source in monomials.sources):
            return None
        factors = (f for b in event.blocks if not b.equal for f in Terms.of(event, b).factors)
        ranges = tuple((own.support, own.values) for own in factors)  # type: ignore[union-attr]
        return ranges, monomials.degree > 1 and schur_bases(event)

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event, plain = task.event, rows.box_rows(task.event)
        together = rows.lower(builder, [(task.owner, event, plain)])[0] if plain else None
        known = dict.fromkeys(plain, _DUAL_NORM)
        demands = [known.get(k) or demand(builder, event, k) for k in range(len(event.blocks))]
        return RobustCertificate(event, demands, rows=together)

    @classmethod
    def lower_together(cls, tasks: dict[int, Task], builder: Builder) -> dict[int, Certificate]:
        """Lowers as arrays the events that are nothing but rows in a box."""
        every = {k: (t.owner, t.event, rows.box_rows(t.event)) for k, t in tasks.items()}
        plain = {k: own for k, own in every.items() if 0 < len(own[2]) == len(own[1].blocks)}
        lowered = rows.lower(builder, list(plain.values())) if plain else []
        return {
            k: RobustCertificate(tasks[k].event, [_DUAL_NORM] * len(own.numbers), rows=own)
            for k, own in zip(plain, lowered)
        }


def is_bounded(event: Event) -> bool:
    """Whether the noise has a range, which a proof can see."""
    try:
        return all(np.isfinite(Terms.of(event, block).ranges).all() for block in event.blocks)
    except ModelError:
        return False


def beats_envelopes(event: Event) -> bool:
    """Whether the noise is bounded, and some block has a better counterpart than envelopes."""

    def does(block: Block) -> bool:
        terms = Terms.of(event, block)
        plain = all(isinstance(group.region, Interval) for group in terms.regions)
        return (
            not plain or terms.powers.max() > 1 or counterpart.plan(terms, block).hull is not None
        )

    plain = len(rows.box_rows(event)) == len(event.blocks)
    return not plain and is_bounded(event) and any(map(does, event.blocks))


def demand(builder: Builder, event: Event, k: int) -> Demand:
    """Adds the cones that make block k hold for every value, and returns them to be certified."""
    block, start = event.blocks[k], len(builder.parts)
    if block.equal:
        weights, exact = _identities(event, block)
        builder.mark(k, builder.vanish(block.matrices.mixed_to_rounding(weights))[:1], 1.0)
        return Demand("each coefficient of an equality", exact, cones=builder.since(start))
    if linear_rows.applies(event, block):
        return Demand(linear_rows.lower(builder, k, event), True, cones=builder.since(start))
    terms, monomials = Terms.of(event, block), event.monomials
    endless = np.isinf(terms.ranges).all() and not any(
        source.parents for source in monomials.sources
    )
    if endless and terms.powers.sum(axis=1).max() == 2 and (found := schur_form(event, block)):
        p = Polynomial(event, block, found)
        builder.mark(k, lift(builder, p.A, p.m + 1, p.B, p), 1.0, found.basis)
        return Demand("one LMI for all of space", True, cones=builder.since(start))
    plan = counterpart.plan(terms, block)
    if plan.hull is not None and plan.hull.errors is None and not plan.groups:
        values = np.column_stack([np.ones(len(plan.hull.points)), plan.hull.points])
        at_points(builder, k, block, values, corners=block.order > 1)
        mixed = block.matrices.mixed_to_rounding if block.order > 1 else block.matrices.mixed
        return Demand(*_told(plan, [plan.hull.counterpart]), corners=mixed(values))
    used = counterpart.lower(builder, k, block, plan)
    return Demand(*_told(plan, used), cones=builder.since(start))


def _told(plan: counterpart.Plan, used: list[Counterpart]) -> tuple[str, bool]:
    words = " and ".join(dict.fromkeys(own.words for own in used)) or "its nominal matrix"
    points = "" if plan.hull is None else f", at {len(plan.hull.points)} points"
    return words + points, plan.terms.separate and all(own.exact for own in used)


def _identities(event: Event, block: Block) -> tuple[np.ndarray, bool]:
    """Weights on S₀, S₁, ... whose sums all vanish only if the block does for every value.

    Terms that are different monomials in a box are independent. Functions may be related, as 1/m
    and 1/(2m) are, so there the weights span the values that the terms take together. With
    them comes whether the converse holds too.
    """
    monomials, count = event.monomials, 1 + len(block.monomials)
    try:
        terms = Terms.of(event, block)
    except ModelError:
        return np.eye(count), False
    listed = (
        any(getattr(factor, "values", ()) for factor in terms.factors) and terms.powers.max() > 1
    )
    related = listed or any(source.parents for source in monomials.sources)
    if related and (values := terms.spanning_values()) is not None:
        return values, True
    which = np.append(0, 1 + np.unique(terms.powers, axis=0, return_inverse=True)[1])
    return 1.0 * (np.arange(which.max() + 1)[:, None] == which), not related
