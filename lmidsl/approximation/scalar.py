"""What exact, soc and bernstein share: scalar rows a₀ + a'ζ + ζ'Bζ <= 0 in Gaussian ζ.

Each asks that the mean slack P = -a₀ - tr B be at least a distance that depends on a, B and ε.
k rows together get ε/k each, unless the method shares it better.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import ClassVar

import numpy as np

from ..errors import ModelError
from ..expansion.coefficients import Coefficients
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.quadratics import Quadratic
from ..risk import gaussian
from ..risk.certificate import Certificate
from .method import Method, Task


class Scalar(Method):
    """A method for scalar rows in Gaussian noise. A subclass gives its cones and its `tail`."""

    tail: ClassVar[Callable[..., np.ndarray]]

    def obstacle(self, event: Event, epsilon: float) -> str | None:
        """Why the method does not apply to the event, or None if it does."""
        if any(block.order > 1 for block in event.blocks):
            return "it is for scalar inequalities, and this is a matrix inequality"
        if event.monomials.degree > 2 or not event.monomials.gaussian:
            return "it needs jointly Gaussian noise of degree at most two"
        return None

    def settle(self, event: Event, epsilon: float) -> Method:
        if reason := self.obstacle(event, epsilon):
            try:
                event.monomials.require_tails()
                other = "weighted" if Scalar.obstacle(self, event, epsilon) else "bernstein"
            except ModelError:
                other = "auto" if event.monomials.ambiguous else "calibrated"
            raise ModelError(
                f'The method {self.name} does not apply: {reason}. Use method="{other}".'
            )
        return self

    def cones(
        self, builder: Builder, row: Quadratic, slack: Coefficients, epsilon: float
    ) -> np.ndarray:
        """Requires the mean slack to be at least the method's distance.

        Returns the rows that hold it.
        """
        raise NotImplementedError

    def batch_key(self, event: Event) -> Hashable:
        return ()

    def rows(self, task: Task, builder: Builder, rows: list[Quadratic]) -> dict[int, np.ndarray]:
        """Adds the cones of all rows.

        Returns, by row, the rows of the program that hold its mean slack.
        """
        centre = _centre(task.event)
        return {
            k: self.cones(builder, row, row.block.centred(centre), task.epsilon / len(rows))
            for k, row in enumerate(rows)
        }

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event = task.event
        rows = [Quadratic(event, block) for block in event.blocks]
        for k, placed in self.rows(task, builder, rows).items():
            builder.mark(k, placed, 1.0)
        return gaussian.ScalarCertificate(
            type(self).tail, event, task.epsilon, _centre(event), rows
        )


def _centre(event: Event) -> np.ndarray:
    return np.array([float(term.square) for term in event.monomials.terms])
