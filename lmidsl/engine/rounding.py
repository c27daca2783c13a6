"""What is rounding in a design that came from elsewhere, and which row fails if it is more.

A solver leaves a row that binds a hair short. Where that row has no noise at the design, as for an
idle generator, it would fail at every draw.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..check import members
from ..check.constraints import is_lmi, margins, row_labels
from ..check.events import Allowances, WrittenEvents
from ..check.worst_member import Ranges
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.leaves import Variable
from ..expressions.nodes import dense

#: A solver leaves a design short by about this share of its greatest entry.
SHORT = 1e-6
#: So many draws are looked at. A row is idle if at least this share of them leave it within
#: rounding.
DRAWS, IDLE = 200, 0.1
#: An idle row is raised by so many times the range of those margins, which is far beyond its noise.
RAISED = 10


def _at_full_size(design: Inputs) -> Inputs:
    """The design with the greatest entry of each variable in all its entries."""

    def value(node: Any) -> Any:
        own = design(node)
        return (
            np.full(node.shape, np.abs(own).max(initial=0)) if isinstance(node, Variable) else own
        )

    return value


def _tolerances(constraint: Constraint, terms: np.ndarray) -> np.ndarray:
    """For each of its margins, how far below zero is rounding.

    `terms` has an axis for the draws.
    """
    typical = np.median(np.nan_to_num(np.abs(terms)), axis=-1)
    return np.asarray(
        SHORT * (typical.max(keepdims=True) if is_lmi(constraint) else typical).ravel()
    )


def _some_draws(chance: Chance, design: Inputs) -> tuple[WrittenEvents, Inputs] | None:
    """The event with seeded draws of its noise, if a law of that is known."""
    ranges, rng = Ranges(chance, design, {}), np.random.default_rng(0)
    drawn = [
        members.from_one_law(own.source, rng, DRAWS) for own in ranges.randoms if not own._settings
    ]
    parts = [own for own in drawn if own is not None]
    if len(parts) < len(ranges.randoms):
        return None
    return ranges.event, ranges.noise(np.hstack([np.zeros((DRAWS, 0)), *parts]))


def allowances_for_rounding(chance: Chance, design: Inputs) -> Allowances:
    """By how much to relax the constraints that are zero but for rounding at many draws."""
    if (drawn := _some_draws(chance, design)) is None:
        return {}
    (event, noise), found = drawn, {}
    terms = None
    for k, (constraint, slack) in enumerate(zip(chance.event.constraints, event.slacks(noise))):
        rooms = margins(constraint, slack).reshape(-1, slack.shape[-1])
        if constraint.strict or constraint.symbol == "==":
            continue
        if terms is None:
            full = WrittenEvents([chance], _at_full_size(design), {}, event.evaluation)
            terms = full.terms(lambda node: noise(node)[..., :9])
        near = np.abs(rooms) <= _tolerances(constraint, terms[k])[:, None]
        low, high = (
            np.where(near, rooms, np.inf).min(axis=1),
            np.where(near, rooms, -np.inf).max(axis=1),
        )
        with np.errstate(invalid="ignore"):
            needed = np.where(
                near.mean(axis=1) >= IDLE, 1.01 * (RAISED * (high - low) - low), 0
            ).clip(0)
        if needed.any():
            shape = constraint.slack.shape
            found[chance.uid, k] = (
                np.repeat(needed, shape[0]) if is_lmi(constraint) else needed.reshape(shape)
            )
    return found


def failing_row(chance: Chance, design: Inputs, allowances: Allowances) -> str:
    """A sentence on the row that fails most often at some draws, or nothing if none does."""
    if (drawn := _some_draws(chance, design)) is None:
        return ""
    event = WrittenEvents([chance], design, allowances, drawn[0].evaluation)
    rooms = event.margins(drawn[1], DRAWS)
    if not (counts := (rooms < 0).sum(axis=1)).any():
        return ""
    row = int(np.lexsort((rooms.min(axis=1), -counts))[0])
    label, depth = (
        row_labels(chance.event.constraints)[row][1],
        -np.median(rooms[row][rooms[row] < 0]),
    )
    return f"{label} fails at {counts[row]} of {DRAWS} draws, typically by {depth:.3g}"


def broken_row(constraint: Constraint, design: Inputs) -> str:
    """A sentence on the entry of a constraint without noise that fails most, beyond rounding."""
    evaluation = Evaluation([constraint.slack], lambda node: hasattr(node, "_evaluate"))
    (slack,), full = evaluation.of_roots(evaluation.steady(design)), _at_full_size(design)
    (terms,) = evaluation.terms(evaluation.steady(full), lambda node: np.abs(design(node)), full)
    rooms = margins(constraint, np.asarray(dense(slack))[..., None]).ravel()
    beyond = np.where(
        rooms < -_tolerances(constraint, np.asarray(dense(terms))[..., None]), rooms, 0
    )
    if not beyond.any():
        return ""
    return f"{row_labels([constraint])[beyond.argmin()][1]} fails by {-beyond.min():.3g}"
