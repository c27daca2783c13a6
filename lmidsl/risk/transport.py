"""The greatest risk over all laws within a Wasserstein distance of some observations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..lowering.events import Event
from .bounds.concentration import sizes
from .certificate import Bounds, Certificate


@dataclass(eq=False)
class TransportCertificate(Certificate):
    """The bound Pr(ℓ > 0) <= (rρ + mean (ℓ - β)₊) / -β at its best β < 0.

    The loss ℓ has the Lipschitz constant ρ, and r is the Wasserstein radius.
    """

    event: Event
    epsilon: float
    #: One, and then each monomial, at each observation.
    values: np.ndarray
    radius: float
    #: The loss of a block M is the greatest eigenvalue of -M / dd', for these d.
    units: list[np.ndarray]
    #: The blocks that bound a square by a decision. Their diagonal is evened at each design.
    squares: list[bool]

    def __post_init__(self) -> None:
        self.centre = self.values[:, 1:].mean(axis=0)

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        """The bound at each design in x. The best β is one of the losses, so each is tried."""
        count = len(self.values)
        losses, slope = np.full((x.shape[1], count), -np.inf), np.zeros(x.shape[1])
        for block, allowance, units, square in zip(
            self.event.blocks, allowances, self.units, self.squares
        ):
            matrices = triangle.unpack(block.at(x), block.order) / np.outer(units, units)
            allowance = allowance / np.outer(units, units)
            if square:
                corner = matrices[0] + allowance
                root = np.sqrt(np.where(corner[:, 0, 0] > 0, corner[:, 0, 0] / corner[:, 1, 1], 1))
                even = np.ones_like(corner)
                even[:, 0, 0], even[:, 1:, 1:] = 1 / root, root[:, None, None]
                matrices, allowance = matrices * even, allowance * even
            own = np.tensordot(self.values[:, np.append(0, block.monomials + 1)], matrices, 1)
            losses = np.maximum(losses, -np.linalg.eigvalsh(own + allowance)[..., 0].T)
            slope = np.maximum(slope, [sizes(B)[1] for B in matrices[1:].swapaxes(0, 1)])
        losses, moved = -np.sort(-losses), self.radius * slope
        excess = (np.cumsum(losses, axis=1) - losses * np.arange(1, count + 1)) / count
        bound = ((moved[:, None] + excess) / -losses).min(axis=1, where=losses < 0, initial=1)
        bound = np.where(moved == 0, np.mean(losses > 0, axis=1), bound)
        return bound, bound <= self.epsilon

    def describe(self) -> list[str]:
        return [f"constants: CVaR over {len(self.values)} observations, radius {self.radius:.6g}"]
