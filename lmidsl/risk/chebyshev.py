"""The greatest risk over all laws with given means and covariance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..lowering.events import Event
from .bounds.numeric_block import numeric_blocks
from .certificate import Bounds, Certificate


def linear(order: float, terms: int, tau: float) -> float:
    """A bound on the risk of an LMI with P ⪰ τY: min(d/(1 + τ²), m/τ²).

    d is its order, and m the number of its uncorrelated terms.

    These are Markov's inequality on tr (X + I/τ)², and on |ξ|². For order one, the first is
    Cantelli's.
    """
    return min(order / (1 + tau**2), terms / tau**2)


def quadratic(Q: np.ndarray) -> float:
    """A bound on Pr(z'Qz > 0) for z = (1, ζ) with E zz' = I.

    It is the least tr (ee' + τQ)₊ over τ >= 0.
    """
    from scipy.optimize import brentq

    if not Q[1:].any() or Q[0, 0] >= 0:
        return float(np.linalg.eigvalsh(Q)[-1] > 0)
    corner, Q = np.diag(np.eye(len(Q))[0]), Q / -Q[0, 0]

    def slope(logarithm: float) -> float:
        values, vectors = np.linalg.eigh(corner + math.exp(logarithm) * Q)
        return float(np.sum(vectors * (Q @ vectors) * (values > 0))) + 1e-16 * np.abs(Q).sum()

    # The bound is convex in τ, and often least at a kink, which only its slope locates closely.
    low, high = -20, 30
    best = (
        low
        if slope(low) >= 0
        else high
        if slope(high) <= 0
        else brentq(slope, low, high, xtol=1e-14)
    )
    values = np.linalg.eigvalsh(corner + math.exp(best) * Q)
    return float(np.maximum(values, 0).sum() + 1e-16 * np.abs(values).max())


@dataclass(eq=False)
class QuadraticCertificate(Certificate):
    """Bounds the risk of a design from the first two moments of the noise alone."""

    event: Event
    epsilon: float

    def __post_init__(self) -> None:
        self.centre = np.array([term.mean[1] for term in self.event.monomials.terms])

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        bound = np.zeros(x.shape[1])
        for block in numeric_blocks(self.event, x, allowances):
            sizes = np.sqrt(np.append(1, self.event.monomials.variances(block.coordinates)))
            forms = block.form
            bound += 1.0 if forms is None else [*map(quadratic, forms * np.outer(sizes, sizes))]
        return np.minimum(bound, 1), bound <= self.epsilon

    def describe(self) -> list[str]:
        count = len(self.event.blocks)
        return [
            f"constants: the exact worst case of each of {count} scalar quadratics, with ε/{count}"
        ]
