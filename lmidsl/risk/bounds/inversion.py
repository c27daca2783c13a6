"""Pr(Q > 0) for Q = c + Σ λζ² + bζ in standard Gaussian ζ, from its cumulant function K.

For s > 0 and any step h, (h/2π) Σ exp K(s + inh) / (s + inh) is Σ exp(2πjs/h) Pr(Q > 2πj/h), which
is at least the risk. A small Gaussian is added to Q so that the terms die out.
"""

from __future__ import annotations

import math

import numpy as np

#: The added Gaussian σN is paid for by Pr(Q > 0) <= Pr(Q + σN > -kσ) / Φ(k), with this k.
_K = 4.0


def _cumulant(s: np.ndarray, c: float, lam: np.ndarray, b: np.ndarray) -> np.ndarray:
    s = np.asarray(s)[..., None]
    rest = 1 - 2 * s * lam
    return np.asarray(c * s[..., 0] + (s * s * b * b / (2 * rest) - np.log(rest) / 2).sum(axis=-1))


def _normalised(c: float, lam: np.ndarray, b: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    size = max(np.abs(lam).max(), np.abs(b).max())
    return c / size, lam / size, b / size


def _grid(lam: np.ndarray) -> np.ndarray:
    """Values of s throughout the domain of K."""
    t = np.geomspace(1e-4, 1e12, 300)
    return t / (1 + 2 * max(lam.max(), 0) * t * (1 + 1e-9))


def chernoff(c: float, lam: np.ndarray, b: np.ndarray) -> float:
    """Chernoff's bound: the least exp K(s) over s > 0."""
    if not (lam.any() or b.any()):
        return float(c > 0)
    c, lam, b = _normalised(c, lam, b)
    grid = _grid(lam)
    rounding = 1e-14 * grid * (abs(c) + 1)
    return math.exp(min((_cumulant(grid, c, lam, b) + rounding).min(), 0))


def _single(c: float, lam: float, b: float) -> float:
    """The exact risk in one coordinate, from the roots of the quadratic."""
    from scipy.special import ndtr

    b, discriminant = abs(b), b * b - 4 * lam * c
    if not lam:
        return float(ndtr(c / b)) if b else float(c > 0)
    discriminant -= math.copysign(1e-15 * (b * b + abs(4 * lam * c)), lam)
    if discriminant <= 0:
        return float(lam > 0)
    half = (b + math.sqrt(discriminant)) / 2
    near, far = -c / half, -half / lam
    risk = ndtr(-near) + ndtr(far) if lam > 0 else ndtr(-near) - ndtr(-far) * (1 - 1e-14)
    return float(risk) * (1 + 1e-12)


def ball(c: float, lam: np.ndarray, b: np.ndarray) -> float:
    """The mass outside the greatest ball on which Q <= 0.

    By the S-lemma, that holds within the radius² (-c - Σ b² / 4(μ - λ)) / μ, for any μ above 0 and
    all λ.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import chdtrc

    c, lam, b = _normalised(c, lam, b)
    top = max(lam.max(), 0)

    def radius(logarithm: float) -> float:
        gap = math.exp(logarithm)
        return float((-c - (b * b / (4 * (top - lam + gap))).sum()) / (top + gap))

    best = minimize_scalar(lambda u: -radius(u), bounds=(-36, 12), options={"xatol": 1e-7})
    return float(chdtrc(len(lam), max(radius(best.x), 0) * (1 - 1e-13)))


def within(c: float, lam: np.ndarray, b: np.ndarray, level: float) -> float:
    """A bound that is within the level, from the quickest method that gives one.

    Otherwise the least.
    """
    least = _single(c, lam[0], b[0]) if len(lam) == 1 else chernoff(c, lam, b)
    if least > level and len(lam) > 1 and (lam.any() or b.any()):
        least = min(least, ball(c, lam, b))
        for effort in (2**14, 2**20):
            least = least if least <= level else min(least, bound(c, lam, b, effort))
    return least


def bound(c: float, lam: np.ndarray, b: np.ndarray, effort: int) -> float:
    """The sum above, with its truncation and rounding added.

    It works through at most `effort` numbers.
    """
    if len(lam) == 1:
        return _single(c, lam[0], b[0])
    if (rough := chernoff(c, lam, b)) < 1e-100 or not (lam.any() or b.any()):
        return rough
    c, lam, b = _normalised(c, lam, b)
    grid = _grid(lam)
    values = _cumulant(grid, c, lam, b)
    # The saddle point, but clear of the end of the domain, near which the step must be small.
    k = int(np.argmin((values - np.log(grid))[2 * lam.max() * grid < 0.9]))
    s, size = grid[k], values[k]
    wanted = values.min() - 16  # What the other j may add.
    above = grid > s
    period = max(-wanted / s, min((values[above] - wanted) / (grid[above] - s), default=0))
    step = 2 * math.pi / period

    for smoothing in (1e-5, 1e-4, 4e-4, 2e-3, 1e-2, 0.1):
        sigma = smoothing / s

        def exponents(t: np.ndarray, sigma: float = sigma) -> np.ndarray:
            z = s + 1j * t
            return np.asarray(_cumulant(z, c + _K * sigma, lam, b) + (sigma * z) ** 2 / 2 - size)

        # The moduli fall with t, so a geometric grid bounds all that follows each of its points.
        ends = step * np.unique(np.ceil(np.geomspace(1, max(40 / sigma / step, 2), 120)))
        pieces = np.exp(exponents(ends).real) * np.append(np.log(ends[1:] / ends[:-1]), 1)
        tails = np.cumsum(pieces[::-1])[::-1] / math.pi
        last = int(np.argmax(np.append(tails[:-1] < math.exp(wanted + 3 - size), True)))
        if (count := round(ends[last] / step)) * len(lam) <= effort:
            break
    else:
        return rough
    t = step * np.arange(count + 1)
    powers = np.concatenate([exponents(part) for part in np.array_split(t, 1 + count // 2048)])
    terms = np.exp(powers) / (s + 1j * t) * (step / math.pi)
    terms[0] /= 2
    rounding = (
        1e-14 * np.abs(terms) @ (len(lam) + (abs(c) + 1) * np.abs(s + 1j * t) + np.abs(powers))
    )
    total = (terms.real.sum() + tails[last] + rounding) * math.exp(size)
    return min(rough, total / (1 - math.erfc(_K / math.sqrt(2)) / 2))
