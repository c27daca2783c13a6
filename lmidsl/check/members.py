"""Draws for the check: from one of the laws that a promise covers, and from the edge of a set.

All are in the standard coordinates of a source, as (count, coordinates). No sampler of the user's
is called.
"""

from __future__ import annotations

import numpy as np

from ..uncertainty.laws import DiscreteLaw
from ..uncertainty.source import Source

#: The end of an unbounded coordinate is taken to lie so many deviations out.
FAR = 10.0


def _padded(source: Source, lawful: np.ndarray) -> np.ndarray:
    spare = source.coordinates - source.lawful
    return np.pad(lawful, ((0, 0), (0, spare))) if spare else lawful


def from_one_law(source: Source, rng: np.random.Generator, count: int) -> np.ndarray | None:
    """Independent draws from a law that fits all that is stated. None if none is known."""
    if source.observations is not None:
        return np.asarray(source.observed[rng.integers(len(source.observed), size=count)])
    if source.region is not None:
        return source.region.members(rng, count)
    if not source.laws and getattr(source.sampler, "quartiles", None) is not None:
        return source.draw(rng, count, "")  # A law of SciPy's.
    draws = [law.member(rng, (count, source.lawful // len(source.laws))) for law in source.laws]
    if not draws or any(own is None for own in draws):
        return None
    return _padded(source, draws[0] if len(draws) == 1 else np.hstack(draws))  # type: ignore[arg-type]


def _ends(source: Source) -> np.ndarray:
    ends = np.array([law.support for law in source.laws])
    return np.where(np.isinf(ends), np.sign(ends) * FAR, ends).T


def farthest(source: Source, directions: np.ndarray) -> np.ndarray:
    """The member of the source's range that lies farthest along each direction."""
    if source.region is not None:
        return np.asarray(source.region.farthest(directions))
    low, high = _ends(source)
    return _padded(source, np.asarray(np.where(directions[:, : source.lawful] > 0, high, low)))


def nearest(source: Source, points: np.ndarray) -> np.ndarray:
    """The member nearest to each point, which must lie in the convex hull of the range."""
    points = points.copy()
    for k, law in enumerate(source.laws):
        if isinstance(law, DiscreteLaw):
            own = slice(source.lawful) if len(source.laws) == 1 else slice(k, k + 1)
            values = np.array(law.values)
            points[:, own] = values[np.abs(points[:, own, None] - values).argmin(axis=-1)]
    return points
