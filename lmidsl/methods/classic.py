"""classic: the paper's program, with Y_j = y_j I."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation import tail_bound
from ..approximation.method import Method, Task
from ..conic import triangle
from ..expansion.coefficients import Coefficients
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk import groups
from ..risk.certificate import Certificate
from ..uncertainty.covers import Sets


def lower_scaled(
    task: Task, builder: Builder, cover: Sets, scalings: list[np.ndarray] | None = None
) -> Certificate:
    """Y_j = y_j U, for a given U on each block, or for I."""
    sets, dimension = groups.published(task.event, task.epsilon, cover)
    y = builder.variables(len(sets))
    matrices = scalings or [np.eye(block.order) for block in task.event.blocks]

    def head(b: int, j: int) -> Coefficients:
        return Coefficients(triangle.pack(matrices[b])[:, None], y.keys[j : j + 1])

    certificate = tail_bound.lower(
        task, builder, sets, dimension, heads=head, diagonal=not scalings
    )
    certificate.scales = y
    return certificate


@dataclass(frozen=True)
class Classic(Method):
    """P ⪰ τ (Σ w_j y_j) I, and Arrow(y_j I, v_i A_i for i in set j) ⪰ 0."""

    name = "classic"

    def batch_key(self, event: Event) -> Hashable:
        return tail_bound.batch_key(event, event.monomials.cover())

    def lower(self, task: Task, builder: Builder) -> Certificate:
        return lower_scaled(task, builder, task.event.monomials.cover())
