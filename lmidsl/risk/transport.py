"""The greatest risk over all laws within a Wasserstein distance of some observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..lowering.events import Event
from .certificate import Certificate
from .judges.concentration import sizes


@dataclass(eq=False)
class TransportCertificate(Certificate):
    """For a ρ-Lipschitz loss ℓ and any β < 0, Pr(ℓ > 0) <= (rρ + mean (ℓ - β)₊) / -β."""

    event: Event
    epsilon: float
    #: One, and then each monomial, at each observation.
    values: np.ndarray
    radius: float

    def __post_init__(self) -> None:
        self.centre = self.values[:, 1:].mean(axis=0)

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, bool]:
        losses, slope = np.full(len(self.values), -np.inf), 0.0
        for block, lift in zip(self.event.blocks, lifts):
            matrices = triangle.unpack(block.at(x), block.order)
            own = np.tensordot(self.values[:, np.append(0, block.monomials + 1)], matrices, 1)
            losses = np.maximum(losses, -np.linalg.eigvalsh(own + lift)[:, 0])
            slope = max(slope, sizes(matrices[1:])[1])
        if self.radius * slope == 0:
            bound = float(np.mean(losses > 0))
        else:
            losses = -np.sort(-losses)
            excess = (np.cumsum(losses) - losses * np.arange(1, len(losses) + 1)) / len(losses)
            bound = float(((self.radius * slope + excess) / -losses)[losses < 0].min(initial=1))
        return bound, bound <= self.epsilon

    def describe(self) -> list[str]:
        return [f"constants: CVaR over {len(self.values)} observations, radius {self.radius:.6g}"]
