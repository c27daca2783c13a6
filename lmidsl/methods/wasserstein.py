"""wasserstein: CVaR of the violation over the observations, plus rρ/ε, is at most zero.

The violation is the greatest eigenvalue of minus the matrix, and ρ its Lipschitz constant. Both
depend on the units of the rows, so those are taken out first.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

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
        units = tuple(own.tobytes() for own in _units(event))
        return id(event.monomials.sources[0]), event.monomials.factors.tobytes(), units

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event, (source,) = task.event, task.event.monomials.sources
        values, count = event.monomials.values(source.observed.T).T, len(source.observed)
        beta, rho, excess = builder.variables(1), builder.variables(1), builder.variables(count)
        mean = excess.mapped(np.full((1, count), 1 / count)) + rho * (source.radius or 0)
        builder.nonnegative(stacked([excess, beta * -1 - mean * (ROUNDED_UP / task.epsilon)]))
        shifts = excess + beta.take(np.zeros(count, int))
        units = _units(event)
        for k, (block, own) in enumerate(zip(event.blocks, units)):
            factors = np.tile(triangle.pack(1 / np.outer(own, own)), 1 + len(block.monomials))
            block = replace(block, matrices=block.matrices * factors)
            builder.reserve(count * block.length * len(block.matrices.keys) * block.matrices.dense)
            identity = triangle.pack(np.eye(block.order, dtype=int))
            raised = shifts.take(np.outer(1 + np.arange(count), identity) - 1)
            matrices = block.matrices.mixed(values[:, np.append(0, block.monomials + 1)]) + raised
            builder.mark(k, builder.psd(matrices, block.order), 1.0, np.diag(1 / own))
            builder.arrow(rho.take(identity - 1), block.noise, block.order)
        return TransportCertificate(event, task.epsilon, values, source.radius or 0, units)


def _units(event: Event) -> list[np.ndarray]:
    """For each block, the d with which M / dd' has an even diagonal and noise of size one."""
    if sum(block.order for block in event.blocks) == 1:
        return [np.ones(1)]
    found = []
    for block in event.blocks:
        rows, _, values = block.matrices.triplets()
        squares = np.bincount(rows, values**2, block.matrices.height).reshape(-1, block.length)
        noise, whole = (
            triangle.unpack(part.sum(axis=0), block.order) for part in (squares[1:], squares)
        )
        diagonal = (noise if noise.diagonal().all() else whole).diagonal()
        units = np.where(diagonal > 0, diagonal, 1) ** 0.25
        size = np.sqrt((noise / np.outer(units, units) ** 2).sum() / block.order)
        found.append(units * np.sqrt(size or 1))
    return found
