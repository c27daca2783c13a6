"""Tail bounds for one scalar row in standard Gaussian noise, whose mean slack is `room`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..lowering.events import Event
from ..lowering.quadratics import Quadratic
from ..uncertainty.constants import exponent
from .certificate import Certificate

#: Γ of a centred Gaussian square with v = 2.
GAMMA = 0.93


def exact(row: Quadratic, x: np.ndarray, room: float) -> float:
    spread = row.sizes(x)[0]
    return math.erfc(room / spread / math.sqrt(2)) / 2 if spread else float(room < 0)


def soc(row: Quadratic, x: np.ndarray, room: float) -> float:
    a, B = row.sizes(x)
    if not a + B:
        return float(room < 0)
    return math.exp(-exponent(GAMMA, room / (a / math.sqrt(2) + 2 * B)))


def bernstein(row: Quadratic, x: np.ndarray, room: float) -> float:
    a, B = row.sizes(x)
    if room <= 0 or not a + B:
        return float(room < 0 or a + B > 0)
    spread = math.hypot(B, a / math.sqrt(2))
    y = -np.linalg.eigvalsh(triangle.unpack(row.matrix.at(x), row.order)).min(initial=0)
    root = room / (spread + math.sqrt(spread**2 + 2 * y * room))
    return math.exp(-(min(root, 100) ** 2))


@dataclass(eq=False)
class ScalarCertificate(Certificate):
    """The sum of the rows' bounds."""

    tail: Callable[[Quadratic, np.ndarray, float], float]
    event: Event
    epsilon: float
    centre: np.ndarray
    rows: list[Quadratic]

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, bool]:
        bound = 0.0
        for row, lift in zip(self.rows, lifts):
            room = row.block.weights(self.centre) @ row.block.at(x)[:, 0] + lift[0, 0]
            bound += self.tail(row, x, float(room))
        return min(1.0, bound), bound <= self.epsilon

    def describe(self) -> list[str]:
        each = self.epsilon / max(len(self.rows), 1)
        return [
            f"constants: {len(self.rows)} scalar rows with ε = {each:.6g} each, L = "
            f"ln(1/ε) = {-math.log(each):.5g}",
            f"cover: none needed, for {len(self.event.monomials)} terms in jointly Gaussian noise",
        ]
