"""The certificate of the lifted method, which bounds the tails of Gaussian quadratics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lowering.events import Event
from .bounds import inversion
from .bounds.numeric_block import numeric_blocks
from .certificate import Bounds, Certificate


@dataclass(eq=False)
class LiftedCertificate(Certificate):
    """Bounds the risk of a design again, from the numbers that the solver returned."""

    event: Event
    epsilon: float
    notes: list[str]

    def __post_init__(self) -> None:
        self.centre = np.array([float(term.square) for term in self.event.monomials.terms])

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        bound = np.zeros(x.shape[1])
        for block in numeric_blocks(self.event, x, allowances):
            forms, share = block.quadratic, self.epsilon / len(allowances)
            bound += (
                1.0
                if forms is None
                else [inversion.within(c, lam, b, share) for c, lam, b in zip(*forms)]
            )
        return np.minimum(bound, 1), bound <= self.epsilon

    def describe(self) -> list[str]:
        each = self.epsilon / max(len(self.notes), 1)
        more = [f"and {len(self.notes) - 8} more"] if len(self.notes) > 8 else []
        return [
            f"constants: ε = {each:.6g} for each block; no cover is needed",
            *self.notes[:8],
            *more,
        ]
