"""wasserstein: CVaR of the violation over the observations, plus rρ/ε, is at most zero.

The violation is the greatest eigenvalue of minus the matrix, and ρ its Lipschitz constant.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation.method import Method, Task
from ..conic import triangle
from ..errors import ModelError
from ..expressions.coefficients import stacked
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk.certificate import Certificate
from ..risk.transport import TransportCertificate
from ..uncertainty.constants import ROUNDED_UP


@dataclass(frozen=True)
class Transport(Method):
    name = "wasserstein"

    def settle(self, event: Event, epsilon: float) -> Method:
        if len(event.monomials.sources) > 1 or event.monomials.degree > 1:
            raise ModelError(
                "With lm.Wasserstein, the constraint must be linear in that one object, and hold "
                "no other noise. Join all that is observed, products too, in one array."
            )
        return self

    def shape(self, event: Event) -> Hashable:
        return id(event.monomials.sources[0]), event.monomials.factors.tobytes()

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event, (source,) = task.event, task.event.monomials.sources
        values, count = event.monomials.values(source.observed.T).T, len(source.observed)
        beta, rho, excess = builder.variables(1), builder.variables(1), builder.variables(count)
        mean = excess.mapped(np.full((1, count), 1 / count)) + rho * (source.radius or 0)
        builder.nonnegative(stacked([excess, beta * -1 - mean * (ROUNDED_UP / task.epsilon)]))
        shifts = excess + beta.take(np.zeros(count, int))
        for k, block in enumerate(event.blocks):
            builder.reserve(count * block.length * len(block.matrices.keys) * block.matrices.dense)
            identity = triangle.pack(np.eye(block.order, dtype=int))
            raised = shifts.take(np.outer(1 + np.arange(count), identity) - 1)
            matrices = block.matrices.mixed(values[:, np.append(0, block.monomials + 1)]) + raised
            builder.mark(k, builder.psd(matrices, block.order), 1.0)
            builder.arrow(rho.take(identity - 1), block.noise, block.order)
        return TransportCertificate(event, task.epsilon, values, source.radius or 0)
