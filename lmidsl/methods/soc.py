"""soc: P >= τ (|a| / √2 + 2 |B|), with Γ = 0.93."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..approximation.scalar import Scalar
from ..expansion.coefficients import Coefficients, total
from ..lowering.builder import Builder
from ..lowering.quadratics import Quadratic
from ..risk import gaussian
from ..uncertainty.constants import quantile


@dataclass(frozen=True)
class Soc(Scalar):
    """A bound on a Gaussian quadratic that needs only second-order cones."""

    name = "soc"
    tail = staticmethod(gaussian.soc)

    def cones(
        self, builder: Builder, row: Quadratic, slack: Coefficients, epsilon: float
    ) -> np.ndarray:
        tau = quantile(gaussian.GAMMA, -math.log(epsilon))
        norms = [builder.norm(row.linear), builder.norm(row.entries)]
        return builder.nonnegative(total([slack, *norms], [1, -tau / math.sqrt(2), -2 * tau]))
