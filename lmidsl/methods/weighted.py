"""weighted: a free matrix Y_j for each set of the cover. It contains the published programs."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation import tail_bound
from ..approximation.method import Method, Task
from ..errors import ModelError
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.subspaces import span
from ..risk import groups
from ..risk.certificate import Certificate
from ..uncertainty.likely_box import has_quantiles
from .robust import beats_envelopes

#: With `box=None`, the split is made if its matrices have at most this many entries, where each
#: scalar counts a tenth, as it adds only linear rows.
BOX_BUDGET = 1000
#: What each of those entries takes in the leanest solver, which writes an Arrow as PSD blocks.
_BOX_BYTES = 3000


@dataclass(frozen=True)
class Weighted(Method):
    """sharp: the least constants that we can prove, and not the published ones.

    box: hold a part of each bounded term for its whole range. None does so where it is cheap.

    >>> problem.solve(method=lm.methods.Weighted(box=False))
    """

    sharp: bool = True
    box: bool | None = None
    name = "weighted"
    tightens = True

    def __post_init__(self) -> None:
        if self.sharp not in (True, False) or self.box not in (True, False, None):
            raise ModelError(f"{self}: sharp is True or False, and box is True, False or None.")

    def _boxed(self, event: Event) -> float:
        """The number of entries that the box split adds, or zero if none is made."""
        size = 0 if self.box is False else _box_size(event)
        return size if self.box is True or size <= BOX_BUDGET else 0

    def gains_by_a_box(self, event: Event, by_default: bool) -> bool:
        """Without quantiles the box is the whole range, which the box split may well cover."""
        if by_default and any(map(has_quantiles, event.monomials.sources)):
            return True
        return self.box is not False and beats_envelopes(event)

    def batch_key(self, event: Event) -> Hashable:
        monomials, cover = event.monomials, event.monomials.cover()
        sets = [range(len(monomials)), *(members for members, _ in cover)]
        if any(block.order > 1 for block in event.blocks) and self._boxed(event):
            sets += [[k] for k, term in enumerate(monomials.terms) if term.bounded]
        return tail_bound.batch_key(event, cover), monomials.gaussian, tail_bound.bases(event, sets)

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event = task.event
        size = self._boxed(event)
        builder.reserve(6 * size, _BOX_BYTES * size)
        if self.sharp:
            dimension, monomials = max(1, _rank(event)), event.monomials
            sets = groups.sharp(monomials, monomials.cover(), math.log(dimension / task.epsilon))
            sets = groups.or_ball(monomials, sets, task.epsilon)
        else:
            sets, dimension = groups.published(task.event, task.epsilon, event.monomials.cover())
        return tail_bound.lower(task, builder, sets, dimension, size > 0)


def _rank(event: Event) -> float:
    """The dimension of the space that the noise acts in."""
    rank = 0.0
    for block in event.blocks:
        rows = np.flatnonzero(tail_bound.support(block.noise, block.order).any(axis=0))
        rank += (
            block.share * span(block.noise, np.arange(len(block.monomials)), block.order, rows).rank
        )
    return rank


def _box_size(event: Event) -> float:
    bounded, size = np.array([term.bounded for term in event.monomials.terms], bool), 0.0
    for block in event.blocks:
        if bounded[block.monomials].any():
            orders = tail_bound.support(block.noise, block.order).sum(axis=1)[
                bounded[block.monomials]
            ]
            size += np.where(orders > 1, orders * (orders + 1), 0.1).sum()
    return size
