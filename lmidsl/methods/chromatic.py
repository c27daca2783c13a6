"""chromatic: the paper's program with one Arrow over all terms."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

from ..approximation import tail_bound
from ..approximation.method import Method, Task
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk.certificate import Certificate
from ..uncertainty.covers import cost
from .classic import lower_scaled


@dataclass(frozen=True)
class Chromatic(Method):
    """One Arrow over all terms, with τ times the least total weight of a cover."""

    name = "chromatic"

    def batch_key(self, event: Event) -> Hashable:
        return tail_bound.batch_key(event, event.monomials.cover(0))

    def lower(self, task: Task, builder: Builder) -> Certificate:
        cover = task.event.monomials.cover(0)
        every = tuple(sorted({k for members, _ in cover for k in members}))
        return lower_scaled(task, builder, [(every, cost(cover, 0))] if cover else [])
