"""The certificate of a constraint that must hold for every value of the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expressions.coefficients import Coefficients
from ..lowering.events import Event
from .certificate import Bounds, Certificate
from .definite import cholesky
from .tolerance import ROUNDING


@dataclass(frozen=True, eq=False)
class Demand:
    """What makes one block hold. All but `zero` are triangles that must be PSD.

    `covers` has each envelope at its one end, and then at its other. What they lack comes off
    `corners`. `whole` is a matrix of its own order.
    """

    words: str
    zero: Coefficients | None = None
    corners: Coefficients | None = None
    pointing: Coefficients | None = None
    covers: Coefficients | None = None
    whole: tuple[Coefficients, int] | None = None


def _raised(rows: Coefficients, order: int, x: np.ndarray, share: float = ROUNDING) -> np.ndarray:
    """The matrices of each design, with their rounding added to the diagonal."""
    values, sizes = (
        triangle.unpack(v.T.reshape(x.shape[1], -1, triangle.length(order)), order)
        for v in (rows.at(x), rows.magnitude(x))
    )
    return np.asarray(values + (share * sizes + 1e-280) * np.eye(order))


def _met(demand: Demand, order: int, x: np.ndarray, lift: np.ndarray) -> np.ndarray:
    met = np.ones(x.shape[1], bool)
    if (zero := demand.zero) is not None:
        met &= (np.abs(zero.at(x)) <= ROUNDING * zero.magnitude(x)).all(axis=0)
    if demand.whole is not None:
        met &= cholesky(_raised(*demand.whole, x))[1]
    if demand.pointing is not None:
        met &= cholesky(_raised(demand.pointing, order, x))[1]
    share = 0 if order == 1 else 1e-15 * order  # What Cholesky needs for a singular matrix.
    if demand.covers is not None:
        values, vectors = np.linalg.eigh(_raised(demand.covers, order, x, share))
        lacking = (vectors * np.minimum(values, 0)[..., None, :]) @ vectors.mT
        lift = lift + lacking.sum(axis=1, keepdims=True)
    if demand.corners is not None:
        met &= cholesky(_raised(demand.corners, order, x, share) + lift)[1]
    return met


@dataclass(eq=False)
class RobustCertificate(Certificate):
    event: Event
    demands: list[Demand]

    def __post_init__(self) -> None:
        self.centre = np.zeros(len(self.event.monomials))

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> Bounds:
        met = np.ones(x.shape[1], bool)
        for demand, block, lift in zip(self.demands, self.event.blocks, lifts):
            met &= _met(demand, block.order, x, lift)
        return 1.0 - met, met

    def describe(self) -> list[str]:
        return [
            f"for every value: {words}" for words in dict.fromkeys(d.words for d in self.demands)
        ]
