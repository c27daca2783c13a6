"""exact, soc and bernstein: for scalar rows a₀ + a'ζ + ζ'Bζ <= 0 with standard Gaussian ζ.

Each asks that the mean slack P = -a₀ - tr B be at least a distance that depends on a, B and ε.
k rows together get ε/k each.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..errors import ModelError
from ..expressions.coefficients import Coefficients, stacked, total
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..uncertainty.constants import exponent, normal_quantile, quantile
from .base import Certificate, Method, Task
from .weighted import Weighted

#: Γ of a centred Gaussian square with v = 2.
_GAMMA = 0.93


class _Row:
    """-a, the entries of -B weighted so that their norm is that of B, and the triangle of -B."""

    def __init__(self, event: Event, block: Block) -> None:
        factors = event.monomials.factors[block.monomials]
        first, second = (
            factors[:, 0],
            factors[:, 1] if factors.shape[1] > 1 else -1 + 0 * factors[:, 0],
        )
        quadratic = np.flatnonzero(second >= 0)
        self.block, self.linear = block, block.noise.take(np.flatnonzero(second < 0))
        half = np.where(first == second, 1.0, 0.5)[quadratic]
        self.entries = block.noise.take(quadratic) * np.sqrt(half)
        used, (i, j) = np.unique([first[quadratic], second[quadratic]], return_inverse=True)
        self.order = len(used)
        positions = np.full(triangle.length(self.order), -1)
        positions[triangle.position(i, j)] = np.arange(len(quadratic))
        self.matrix = (self.entries * np.sqrt(half)).take(positions)

    def sizes(self, x: np.ndarray) -> tuple[float, float]:
        """|a| and the Frobenius norm of B."""
        return math.hypot(*self.linear.at(x)), math.hypot(*self.entries.at(x))


def _norm(builder: Builder, rows: Coefficients) -> Coefficients:
    bound = builder.variables(1)
    builder.arrow(bound, rows, 1)
    return bound


class _Scalar(Method):
    def obstacle(self, event: Event, epsilon: float) -> str | None:
        if any(block.order > 1 for block in event.blocks):
            return "it is for scalar inequalities, and this is a matrix inequality"
        if event.monomials.degree > 2 or not event.monomials.gaussian:
            return "it needs jointly Gaussian noise of degree at most two"
        return None

    def settle(self, event: Event, epsilon: float) -> Method:
        if reason := self.obstacle(event, epsilon):
            try:
                other = first_that_applies(event, epsilon).name
            except ModelError:
                other = "scenario"
            raise ModelError(
                f'The method {self.name} does not apply: {reason}. Use method="{other}".'
            )
        return self

    def _cones(
        self, builder: Builder, row: _Row, room: Coefficients, epsilon: float, margin: float
    ) -> None:
        """Adds room >= the distance."""
        raise NotImplementedError

    def _tail(self, row: _Row, x: np.ndarray, room: float) -> float:
        """The bound for one row with this much room."""
        raise NotImplementedError

    def lower(self, task: Task, builder: Builder, margin: float) -> Certificate:
        event = task.event
        centre = np.array([float(term.square) for term in event.monomials.terms])
        rows = [_Row(event, block) for block in event.blocks]
        for row in rows:
            room = row.block.centred(centre) * (1 / ((1 + margin) * task.shrink))
            self._cones(builder, row, room, task.epsilon / len(rows), margin)
        return _ScalarCertificate(self, task, centre, rows)


@dataclass(eq=False)
class _ScalarCertificate(Certificate):
    method: _Scalar
    task: Task
    centre: np.ndarray
    rows: list[_Row]

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, bool]:
        rooms = [
            float(row.block.weights(self.centre) @ row.block.at(x)[:, 0] + lift[0, 0])
            for row, lift in zip(self.rows, lifts)
        ]

        def bound(shrink: float) -> float:
            tails = (
                self.method._tail(row, x, room / shrink) for row, room in zip(self.rows, rooms)
            )
            return min(1.0, sum(tails, 0.0))

        return bound(1.0), bound(self.task.shrink) <= self.task.epsilon

    def describe(self) -> list[str]:
        each = self.task.epsilon / max(len(self.rows), 1)
        return [
            f"constants: {len(self.rows)} scalar rows with ε = {each:.6g} each, L = "
            f"ln(1/ε) = {-math.log(each):.5g}",
            f"cover: none needed, for {len(self.task.event.monomials)} "
            "terms in jointly Gaussian noise",
        ]


@dataclass(frozen=True)
class Exact(_Scalar):
    """P >= Φ⁻¹(1 - ε) |a|, for B = 0 and ε <= 1/2."""

    name = "exact"

    def obstacle(self, event: Event, epsilon: float) -> str | None:
        if reason := super().obstacle(event, epsilon):
            return reason
        if event.monomials.degree > 1:
            return "the noise enters quadratically"
        return "a risk above 1/2 is not convex" if epsilon > max(len(event.blocks), 1) / 2 else None

    def _cones(
        self, builder: Builder, row: _Row, room: Coefficients, epsilon: float, margin: float
    ) -> None:
        # A margin that multiplies would vanish with the quantile, at ε = 1/2.
        distance = max(normal_quantile(epsilon), 0) + margin * (epsilon > 0.3)
        builder.arrow(room, row.linear * distance, 1)

    def _tail(self, row: _Row, x: np.ndarray, room: float) -> float:
        spread = row.sizes(x)[0]
        return math.erfc(room / spread / math.sqrt(2)) / 2 if spread else float(room < 0)


@dataclass(frozen=True)
class Soc(_Scalar):
    """P >= τ (|a| / √2 + 2 |B|), with Γ = 0.93."""

    name = "soc"

    def _cones(
        self, builder: Builder, row: _Row, room: Coefficients, epsilon: float, margin: float
    ) -> None:
        tau = quantile(_GAMMA, -math.log(epsilon))
        norms = [_norm(builder, row.linear), _norm(builder, row.entries)]
        builder.nonnegative(total([room, *norms], [1, -tau / math.sqrt(2), -2 * tau]))

    def _tail(self, row: _Row, x: np.ndarray, room: float) -> float:
        a, B = row.sizes(x)
        return (
            math.exp(-exponent(_GAMMA, room / (a / math.sqrt(2) + 2 * B)))
            if a + B
            else float(room < 0)
        )


@dataclass(frozen=True)
class Bernstein(_Scalar):
    """P >= 2 √L √(|B|² + |a|²/2) + 2 L y, with y I ⪰ B and y >= 0 (Bechar's inequality)."""

    name = "bernstein"

    def _cones(
        self, builder: Builder, row: _Row, room: Coefficients, epsilon: float, margin: float
    ) -> None:
        level = -math.log(epsilon)
        if row.order:
            y = builder.variables(1)
            builder.nonnegative(y)
            builder.blocks(
                y.take(triangle.pack(np.eye(row.order, dtype=int)) - 1) + row.matrix, row.order
            )
            room = room - y * (2 * level)
        builder.arrow(
            room, stacked([row.linear * math.sqrt(0.5), row.entries]) * (2 * math.sqrt(level)), 1
        )

    def _tail(self, row: _Row, x: np.ndarray, room: float) -> float:
        a, B = row.sizes(x)
        if room <= 0 or not a + B:
            return float(room < 0 or a + B > 0)
        spread = math.hypot(B, a / math.sqrt(2))
        y = -np.linalg.eigvalsh(triangle.unpack(row.matrix.at(x), row.order)).min(initial=0)
        root = room / (spread + math.sqrt(spread**2 + 2 * y * room))
        return math.exp(-(min(root, 100) ** 2))


def first_that_applies(event: Event, epsilon: float) -> Method:
    for method in (Exact(), Bernstein()):
        if method.obstacle(event, epsilon) is None:
            return method
    return Weighted().settle(event, epsilon)
