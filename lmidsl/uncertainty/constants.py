"""The constants (Γ, v) of the moment condition: ln E exp(θξ) <= v²θ² for |θ| <= Γ/v."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .laws import Law
from .terms import Term

_RATIO = 1.004
_GRID = 1e-3 * _RATIO ** np.arange(4000)

#: The factor on a constant that is found numerically, so that its error is on the safe side.
ROUNDED_UP = 1 + 1e-11


def quantile(gamma: float, level: float) -> float:
    """The least τ = γ + level/γ over γ <= gamma."""
    gamma = min(gamma, math.sqrt(level))
    return gamma + level / gamma


def normal_quantile(tail: float) -> float:
    """The value that a standard Gaussian exceeds with this probability."""
    from statistics import NormalDist

    return -NormalDist().inv_cdf(tail)


def chi_quantile(tail: float, degrees: int) -> float:
    from scipy.special import chdtri

    return math.sqrt(chdtri(degrees, tail))


def chi_tail(degrees: int, radius: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, radius**2))


def normal_shortfall(tail: float) -> float:
    """The mean of a standard Gaussian over its upper tail of this probability."""
    return math.exp(-(normal_quantile(tail) ** 2) / 2) / math.sqrt(2 * math.pi) / tail


def square_shortfall(tail: float, degrees: int) -> float:
    """The mean of a chi-square variable over its upper tail of this probability."""
    from scipy.special import chdtrc

    return float(degrees * chdtrc(degrees + 2, chi_quantile(tail, degrees) ** 2) / tail)


def variance_proxy(law: Law) -> float:
    """A σ² with ln E exp(θX) <= σ²θ²/2 for all θ, or inf."""
    if law.exponent is None:
        return math.inf
    v = _curve(Term(law))[1]
    # Past the end of the grid, the support bounds the cumulant.
    sharp = max(v[-1] ** 2, np.abs(law.support).max() / _GRID[len(v) - 1]) if len(v) else math.inf
    return float(2 * min(law.exponent**2, sharp))


def exponent(gamma: float, tau: float) -> float:
    """The inverse of `quantile`: the greatest γτ - γ² over γ <= gamma."""
    gamma = min(gamma, max(tau, 0) / 2)
    return gamma * tau - gamma**2 if math.isfinite(tau) else math.inf


@lru_cache(maxsize=256)
def _curve(term: Term) -> tuple[np.ndarray, np.ndarray]:
    """Rising Γ and v: for each θ of the grid, a v that holds on all of [-θ, θ]."""
    with np.errstate(all="ignore"):
        values = np.maximum(term.cumulant(_GRID), term.cumulant(-_GRID))
    finite = np.isfinite(values)
    count = len(values) if finite.all() else int(np.argmin(finite))
    if count < 2:
        return np.zeros(0), np.zeros(0)
    theta, values = _GRID[:count], np.maximum(values[:count], 0)
    # (E exp(θξ) - 1) / θ² is convex, so its ends bound it around zero.
    start = math.expm1(min(values[0], 700)) / theta[0] ** 2
    # Between grid points the cumulant is below its chord a + bθ; (a + bθ) / θ² peaks at -2a/b.
    slope = np.diff(values) / np.diff(theta)
    offset = values[:-1] - slope * theta[:-1]
    peak = np.clip(-2 * offset / np.where(slope > 0, slope, 1), theta[:-1], theta[1:])
    chord = np.maximum((offset + slope * peak) / peak**2, values[1:] / theta[1:] ** 2)
    v = np.sqrt(np.maximum.accumulate(np.append(max(start, 1e-24), chord)))
    return theta * v, v


def has_constants(term: Term) -> bool:
    return term.published() is not None or len(_curve(term)[0]) > 0


def sharp(term: Term, gamma: np.ndarray) -> np.ndarray:
    """For each γ, the least v for which we can prove the moment condition with Γ >= γ."""
    reach, v = _curve(term)
    best = np.full(gamma.shape, np.inf)
    if len(v):
        # The grid point beyond γ, or the one before it with a v large enough to stay within it.
        beyond = np.searchsorted(reach, gamma)
        for index in (np.minimum(beyond, len(v) - 1), np.maximum(beyond - 1, 0)):
            best = np.minimum(best, v[index] * np.maximum(gamma / reach[index], 1))
    if (known := term.published()) is not None:
        best = np.minimum(best, known[1] * np.maximum(gamma / known[0], 1))
    return best


def greatest_gamma(term: Term, v: float) -> float:
    """The greatest Γ that we can prove for this v."""
    reach, least = _curve(term)
    index = int(np.searchsorted(least, v, side="right")) - 1
    best = reach[index] / least[index] * v if index >= 0 else 0.0
    if (known := term.published()) is not None and v >= known[1] > 0:
        best = max(best, known[0] / known[1] * v)
    return float(best)


@lru_cache(maxsize=1024)
def tuned(terms: tuple[tuple[Term, int], ...], level: float) -> tuple[float, tuple[float, ...]]:
    """Γ and each v, for one independent set with so many terms of each kind.

    γ minimises τ times the root mean square of v, which is the cost of equal terms.
    """
    known = [term.published() for term, _ in terms]
    gamma = math.sqrt(level) * np.geomspace(1e-3, 1, 700)
    gamma = np.append(gamma, [min(pair[0], gamma[-1]) for pair in known if pair is not None])
    v = np.array([sharp(term, gamma) for term, _ in terms])
    counts = np.array([count for _, count in terms])
    best = int(np.argmin((gamma + level / gamma) * np.sqrt(counts @ v**2)))
    reach = min(greatest_gamma(term, v[k, best]) for k, (term, _) in enumerate(terms))
    return max(reach, float(gamma[best])), tuple(v[:, best].tolist())


def published(term: Term, level: float) -> tuple[float, float]:
    """The paper's (Γ, v), or for a term that it lacks the best from the cumulant."""
    if (known := term.published()) is not None:
        return known
    gamma, (v,) = tuned(((term, 1),), level)
    return gamma, v
