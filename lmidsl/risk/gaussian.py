"""Bounds on the risk of one row a₀ + a'ζ + ζ'Bζ <= 0 in standard Gaussian ζ.

Each takes the row, the designs as columns of x, and the mean slack -a₀ - tr B of each.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..lowering.events import Event
from ..lowering.quadratics import Quadratic
from ..uncertainty.constants import exponent
from .certificate import Bounds, Certificate

#: Γ of a centred Gaussian square with v = 2.
GAMMA = 0.93


def exact(row: Quadratic, x: np.ndarray, slack: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    spread = row.sizes(x)[0]
    return np.where(spread > 0, ndtr(-slack / spread), slack < 0)


def soc(row: Quadratic, x: np.ndarray, slack: np.ndarray) -> np.ndarray:
    a, B = row.sizes(x)
    exponents = [exponent(GAMMA, tau) for tau in (slack / (a / math.sqrt(2) + 2 * B)).tolist()]
    return np.where(a + B > 0, np.exp(-np.array(exponents)), slack < 0)


def bernstein(row: Quadratic, x: np.ndarray, slack: np.ndarray) -> np.ndarray:
    a, B = row.sizes(x)
    spread, matrices = np.hypot(B, a / math.sqrt(2)), triangle.unpack(row.matrix.at(x).T, row.order)
    y = -np.linalg.eigvalsh(matrices).min(axis=1, initial=0)
    root = slack / (spread + np.sqrt(spread**2 + 2 * y * slack))
    bound = np.exp(-(np.minimum(root, 100) ** 2))
    return np.where((slack > 0) & (spread > 0), bound, (slack < 0) | (spread > 0))


@dataclass(eq=False)
class ScalarCertificate(Certificate):
    """The bound on an event of several rows: the sum of the function `tail` over them."""

    tail: Callable[[Quadratic, np.ndarray, np.ndarray], np.ndarray]
    event: Event
    epsilon: float
    centre: np.ndarray
    rows: list[Quadratic]

    def _bounds(self, x: np.ndarray, allowances: list[np.ndarray]) -> np.ndarray:
        """(rows, designs)"""
        bounds = np.zeros((len(self.rows), x.shape[1]))
        for bound, row, allowance in zip(bounds, self.rows, allowances):
            slack = row.block.weights(self.centre) @ row.block.at(x)[..., 0] + allowance[0, 0]
            bound[:] = self.tail(row, x, slack)
        return bounds

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        bound = self._bounds(x, allowances).sum(axis=0)
        return np.minimum(bound, 1), bound <= self.epsilon

    def shares(self, x: np.ndarray, allowances: list[np.ndarray]) -> tuple[float, ...]:
        with np.errstate(all="ignore"):
            return tuple(self._bounds(x[:, None], allowances)[:, 0].tolist())

    def describe(self) -> list[str]:
        each = self.epsilon / max(len(self.rows), 1)
        return [
            f"constants: {len(self.rows)} scalar rows, whose equal share is ε = {each:.6g}, L = "
            f"ln(1/ε) = {-math.log(each):.5g}",
            f"cover: none needed, for {len(self.event.monomials)} terms in jointly Gaussian noise",
        ]
