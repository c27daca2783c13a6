"""A random object as a function of independent standard Gaussians, by its quantiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .distributions import Distribution
from .laws import DiscreteLaw, LaplaceLaw, Law, Normal, UniformLaw
from .source import Source

#: From (count, `source.lawful`) Gaussians to the object's values, as (count, *shape).
GaussianMap = Callable[[np.ndarray], np.ndarray]
#: Beyond so many deviations, a Gaussian tail is no longer a floating-point number.
FARTHEST = 37.0


def obstacle(source: Source) -> str | None:
    """Why the object is no known function of Gaussians, or None if it is one."""
    if source.radius is not None or source.uncorrelated:
        return "stands for a family of laws"
    if source.observations is not None:
        return "has only its observations"
    if source.region is not None:
        known = source.region.from_gaussians(np.zeros((1, source.lawful))) is not None
        return None if known else "is a set whose law has no known quantiles"
    if not source.knowledge.total:
        return "has dependent entries, so its joint law is not known"
    if not source.laws:
        law = source.sampler
        known = isinstance(law, Distribution) and (law.quartiles is not None or _is_normal(law))
        return None if known else "is known only through its draws"
    if any(law.tails(np.zeros(1)) is None for law in source.laws):
        drawn = source.laws[0].sample(np.random.default_rng(0), (1,)) is not None
        return "is known only through its draws" if drawn else "stands for a family of laws"
    return None


def gaussian_map(source: Source) -> GaussianMap:
    """The map of a source that has no `obstacle`."""
    if isinstance(source.sampler, Distribution) and not source.laws:
        return partial(_of_a_distribution, source.sampler)

    def values(g: np.ndarray) -> np.ndarray:
        if source.region is not None:
            zeta = source.region.from_gaussians(g)
        elif len(source.laws) == 1:
            zeta = _quantiles(source.laws[0], g)
        else:
            zeta = np.column_stack([_quantiles(source.law(k), own) for k, own in enumerate(g.T)])
        return source.at(np.pad(zeta, ((0, 0), (0, source.coordinates - source.lawful))))

    return values


def _quantiles(law: Law, g: np.ndarray) -> np.ndarray:
    """The values of the law that have the ranks of these Gaussians."""
    from scipy.special import erf, log_ndtr, ndtr

    if isinstance(law, Normal):
        return g
    if isinstance(law, UniformLaw):
        return np.asarray(erf(g / np.sqrt(2)))
    if isinstance(law, LaplaceLaw):
        return np.asarray(-np.sign(g) * (log_ndtr(-np.abs(g)) + np.log(2)))
    if isinstance(law, DiscreteLaw):
        values = np.unique(law.values)
        below, above = law.tails(values)
        # Each half is counted from its own end, where small probabilities keep their digits.
        lower = np.searchsorted(below, ndtr(g), "right") - 1
        upper = np.searchsorted(-above, -ndtr(-g), "left")
        return np.asarray(values[np.where(g < 0, lower, upper).clip(0, len(values) - 1)])
    tail, low, high = ndtr(-np.abs(g)), np.full(g.shape, -40.0), np.full(g.shape, 40.0)
    for _ in range(55):  # Bisection on asinh.
        middle = (low + high) / 2
        below, above = law.tails(np.sinh(middle))  # type: ignore[misc]
        short = np.where(g < 0, below < tail, above > tail)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return np.asarray(np.sinh(high))


def _is_normal(distribution: Distribution) -> bool:
    return type(distribution.law).__name__ == "multivariate_normal_frozen"


def _of_a_distribution(distribution: Distribution, g: np.ndarray) -> np.ndarray:
    """The values of a SciPy distribution at the same quantiles as the standard Gaussians g."""
    from scipy.special import ndtr

    law, g = distribution.law, g.reshape(len(g), *distribution.shape)
    if _is_normal(distribution):
        values, vectors = np.linalg.eigh(law.cov)
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        return np.reshape(law.mean + g.reshape(-1, len(root)) @ root, g.shape)
    lower, upper = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
    tail = ndtr(-np.minimum(np.abs(g), FARTHEST))
    # An entry with arguments of its own is told only by its place, so both sides get all entries.
    if np.ndim(lower(0.5)):
        return np.where(g < 0, lower(tail), upper(tail))
    found = np.empty(g.shape)
    found[g < 0], found[g >= 0] = lower(tail[g < 0]), upper(tail[g >= 0])
    return found


def cuts(source: Source) -> dict[int, np.ndarray]:
    """For each coordinate with a discrete law, the Gaussian values at which its outcome changes."""
    from scipy.special import ndtri

    found = {}
    for k in range(source.lawful) if source.laws and source.region is None else ():
        if isinstance(law := source.law(k), DiscreteLaw):
            below, above = law.tails(np.unique(law.values))
            found[k] = np.where(below[1:] < 0.5, ndtri(below[1:]), -ndtri(above[:-1]))
    return found
