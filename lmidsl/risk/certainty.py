"""The certificate of a constraint that must hold for every value of the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expressions.coefficients import Coefficients
from ..lowering.events import Event
from .certificate import Certificate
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
    """The matrices at x, with their rounding added to the diagonal."""
    values, sizes = (
        triangle.unpack(v.reshape(-1, triangle.length(order)), order)
        for v in (rows.at(x), rows.magnitude(np.abs(x)))
    )
    return np.asarray(values + (share * sizes + 1e-280) * np.eye(order))


def _definite(matrices: np.ndarray) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrices)).all())
    except np.linalg.LinAlgError:
        return False


def _met(demand: Demand, order: int, x: np.ndarray, lift: np.ndarray) -> bool:
    zero = demand.zero
    if zero is not None and (np.abs(zero.at(x)) > ROUNDING * zero.magnitude(np.abs(x))).any():
        return False
    if demand.whole is not None:
        return _definite(_raised(*demand.whole, x))
    if demand.pointing is not None and not _definite(_raised(demand.pointing, order, x)):
        return False
    share = ROUNDING / 100 if order == 1 else ROUNDING  # A row has no error but that of its sum.
    if demand.covers is not None:
        values, vectors = np.linalg.eigh(_raised(demand.covers, order, x, share))
        lift = lift + ((vectors * np.minimum(values, 0)[:, None]) @ vectors.mT).sum(axis=0)
    return demand.corners is None or _definite(_raised(demand.corners, order, x, share) + lift)


@dataclass(eq=False)
class RobustCertificate(Certificate):
    event: Event
    demands: list[Demand]

    def __post_init__(self) -> None:
        self.centre = np.zeros(len(self.event.monomials))

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, bool]:
        parts = zip(self.demands, self.event.blocks, lifts)
        met = all(_met(demand, block.order, x, lift) for demand, block, lift in parts)
        return float(not met), met

    def describe(self) -> list[str]:
        return [
            f"for every value: {words}" for words in dict.fromkeys(d.words for d in self.demands)
        ]
