"""bernstein: P >= 2 √L √(|B|² + |a|²/2) + 2 L y, with y I ⪰ B and y >= 0 (Bechar's inequality)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..approximation.scalar import Scalar
from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.quadratics import Quadratic
from ..risk import gaussian


@dataclass(frozen=True)
class Bernstein(Scalar):
    """A bound on a Gaussian quadratic that needs a PSD cone for its largest eigenvalue."""

    name = "bernstein"
    tail = staticmethod(gaussian.bernstein)

    def cones(
        self, builder: Builder, row: Quadratic, slack: Coefficients, epsilon: float
    ) -> np.ndarray:
        level = -math.log(epsilon)
        if row.order:
            y = builder.variables(1)
            builder.nonnegative(y)
            builder.blocks(
                y.take(triangle.pack(np.eye(row.order, dtype=int)) - 1) + row.matrix, row.order
            )
            slack = slack - y * (2 * level)
        return builder.arrow(
            slack, stacked([row.linear * math.sqrt(0.5), row.entries]) * (2 * math.sqrt(level)), 1
        )
