"""Bounds for any LMI that is linear in Gaussian ζ.

It holds where f(ζ) = λ_max(Σ ζᵢBᵢ) is at most 1.
"""

from __future__ import annotations

import math

import numpy as np

from .numeric_block import NumericBlock


def sizes(B: np.ndarray) -> tuple[float, float]:
    """σ = ‖Σ Bᵢ²‖^½, and a Lipschitz constant of f."""
    if not B.size:
        return 0.0, 0.0
    sigma = np.linalg.norm(B.reshape(-1, B.shape[-1]), 2) * (1 + 1e-12)
    return float(sigma), float(min(sigma, np.linalg.norm(B.reshape(len(B), -1), 2) * (1 + 1e-12)))


def beyond(s: float, p: float, lipschitz: float) -> float:
    """A bound on Pr(f > 1), given that Pr(f > s) <= p.

    By Gaussian isoperimetry it is Φ(Φ⁻¹(p) - (1 - s)/L), for the Lipschitz constant L.
    """
    from scipy.special import ndtr, ndtri

    return float(ndtr(ndtri(p) - (1 - s) / lipschitz)) * (1 + 1e-12) if s <= 1 else 1.0


def bound(block: NumericBlock) -> float:
    """The least of the ball's bound, concentration around the median, and the tail bound."""
    from scipy.special import chdtrc

    if not (block.gaussian and block.linear) or (B := block.whitened) is None:
        return 1.0
    sigma, lipschitz = sizes(B)
    if not sigma:
        return 0.0
    d = B.shape[-1]
    return min(
        float(chdtrc(min(len(B), d * (d + 1) // 2), lipschitz**-2)),
        beyond(sigma * math.sqrt(2 * math.log(d)), 0.5, lipschitz),
        d * math.exp(-0.5 / sigma / sigma),
    )
