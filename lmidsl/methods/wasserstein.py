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
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..risk.certificate import Certificate
from ..risk.transport import TransportCertificate
from ..uncertainty.constants import ROUNDED_UP


@dataclass(frozen=True)
class Transport(Method):
    """A proof for every law within a Wasserstein distance of the observations."""

    name = "wasserstein"

    def settle(self, event: Event, epsilon: float) -> Method:
        if len(event.monomials.sources) > 1 or event.monomials.degree > 1:
            raise ModelError(
                "With lm.Wasserstein, the constraint must be linear in that one object, and hold "
                "no other noise. Join all that is observed, products too, in one array. For "
                "sum_squares(e) <= c, write norm(e) <= np.sqrt(c)."
            )
        return self

    def batch_key(self, event: Event) -> Hashable:
        units = tuple(own.tobytes() for own in _units(event))
        squares = tuple(map(_bounds_a_square, event.blocks))
        return id(event.monomials.sources[0]), event.monomials.factors.tobytes(), units, squares

    def lower(self, task: Task, builder: Builder) -> Certificate:
        """Adds β + (mean eᵢ + rρ)/ε <= 0, with excesses eᵢ >= 0.

        Each block must hold at observation i once it is raised by β + eᵢ, and an Arrow block makes
        ρ bound its Lipschitz constant.
        """
        event, (source,) = task.event, task.event.monomials.sources
        values, count = event.monomials.values(source.observed.T).T, len(source.observed)
        beta, rho, excess = builder.variables(1), builder.variables(1), builder.variables(count)
        mean = excess.mapped(np.full((1, count), 1 / count)) + rho * (source.radius or 0)
        builder.nonnegative(stacked([excess, beta * -1 - mean * (ROUNDED_UP / task.epsilon)]))
        shifts = excess + beta.take(np.zeros(count, int))
        units, squares = _units(event), list(map(_bounds_a_square, event.blocks))
        for k, (block, own) in enumerate(zip(event.blocks, units)):
            factors = np.tile(triangle.pack(1 / np.outer(own, own)), 1 + len(block.monomials))
            block = replace(block, matrices=block.matrices * factors)
            if squares[k]:
                block = _as_norm(builder, k, block, own[0])
            builder.reserve(count * block.length * len(block.matrices.keys) * block.matrices.dense)
            identity = triangle.pack(np.eye(block.order, dtype=int))
            raised = shifts.take(np.outer(1 + np.arange(count), identity) - 1)
            matrices = block.matrices.mixed(values[:, np.append(0, block.monomials + 1)]) + raised
            rows = builder.psd(matrices, block.order)
            if not squares[k]:
                builder.mark(k, rows, 1.0, np.diag(1 / own))
            builder.arrow(rho.take(identity - 1), block.noise, block.order)
        return TransportCertificate(event, task.epsilon, values, source.radius or 0, units, squares)


def _bounds_a_square(block: Block) -> bool:
    """Whether it is [[a, e'], [e, C]] for e'C⁻¹e <= a, with C constant and a only in decisions."""
    if not block.origin.scalar or block.origin.indices[0] or block.order == 1:
        return False
    rows, columns, _ = block.matrices.triplets()
    i, j = triangle.entry(rows % block.length)
    noisy, decided = rows >= block.length, block.matrices.keys[columns] > 0
    fixed = not (noisy & (i == 0)).any() and not ((noisy | decided) & (j > 0)).any()
    return bool(fixed and decided[i == 0].any() and block.nominal.constants()[2] > 0)


def _as_norm(builder: Builder, k: int, block: Block, unit: float) -> Block:
    """The block [[s, e'], [e, sC/c]], with a new variable s for which s² <= ac and c = C[0, 0].

    It stands for [[a, e'], [e, C]], whose least eigenvalue could never exceed c, however large a
    is.
    """
    s, constants = builder.variables(1), block.nominal.constants()
    c, basis = constants[2], np.zeros((2, block.order))
    basis[0, 0] = np.sqrt(c) / unit
    cone = stacked([block.nominal.take(np.array([0])) * c, s, Coefficients.constant(np.ones(1))])
    builder.mark(k, builder.psd(cone, 2), 1.0, basis)
    in_C = triangle.pairs(block.order)[1] > 0
    times_s = np.append(1, (constants / c * in_C)[1:])
    border = block.nominal.take(np.where(times_s == 0, np.arange(block.length), -1))
    return replace(block, matrices=stacked([border + s.mapped(times_s[:, None]), block.noise]))


def _units(event: Event) -> list[np.ndarray]:
    """For each block, the d with which M / dd' has an even diagonal, and noise of size one."""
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
