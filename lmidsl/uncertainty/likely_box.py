"""A box that holds nearly all of a random object's probability.

A design that holds on all of the box fails only outside it (Margellos, Goulart and Lygeros, 2014).
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .dependence import knowledge
from .distributions import Distribution
from .laws import DiscreteLaw, Law, UniformLaw
from .source import Source

#: Each tail is this share of what it may be, which leaves room for the rounding of a quantile.
SPARED = 1 - 1e-6


def is_one_law(law: Law) -> bool:
    """Whether it is one law with known tails, and no family."""
    return law.tails(np.zeros(1)) is not None


def has_quantiles(source: Source) -> bool:
    """Whether each coordinate has one law, whose quantiles are known."""
    if not source.laws:
        return isinstance(source.sampler, Distribution) and source.sampler.quartiles is not None
    return source.region is None and all(map(is_one_law, source.laws))


def has_a_range(source: Source) -> bool:
    """Whether it is a set, or is bounded."""
    if source.region is not None:
        return True
    return bool(source.laws) and bool(np.isfinite([law.support for law in source.laws]).all())


def share_of_each(epsilon: np.ndarray, count: np.ndarray, independent: np.ndarray) -> np.ndarray:
    """The probability that each of so many coordinates may lie outside, for ε in all.

    Where they may depend on each other, that is by the union bound. With none, it is zero.
    """
    some = np.maximum(count, 1)
    return (count > 0) * np.where(independent, -np.expm1(np.log1p(-epsilon) / some), epsilon / some)


def box_of(source: Source, outside: float) -> Source:
    """The source on a box, outside which each coordinate has at most that probability."""
    tail = SPARED * outside / 2
    if source.laws:
        known = {law: _central(law, tail) for law in set(source.laws)}
        middles, radii, laws = zip(*(known[law] for law in source.laws))
        middle, radius = (np.resize(own, source.entries) for own in (middles, radii))
    else:
        assert isinstance(source.sampler, Distribution)
        low, high = source.sampler.ends(tail)
        middle, radius, laws = (low + high) / 2 - source.mean, (high - low) / 2, (UniformLaw(),)
    shift = source.factor @ middle if source.factor.ndim == 2 else source.factor * middle
    return replace(
        source,
        mean=source.mean + shift,
        factor=source.factor * radius,
        laws=tuple(laws),
        knowledge=knowledge(None, source.shape),
        sampler=None,
    )


def _central(law: Law, tail: float) -> tuple[float, float, Law]:
    """(m, r, Y), where m + rY takes the values of the law that are in neither tail."""
    if isinstance(law, DiscreteLaw):
        values, weights = law.atoms()
        below, above = law.tails(values)
        kept = (1 - above > tail) & (1 - below > tail) & (weights > 0)
        if kept.all():
            return 0.0, 1.0, law
        values, weights = values[kept], weights[kept] / weights[kept].sum()
        mean, spread = float(values @ weights), float(np.ptp(values) > 0)
        rest = DiscreteLaw(tuple((values - mean).tolist()), tuple(weights.tolist()))
        return mean, spread, rest if spread else UniformLaw()
    low, high = ends(law, tail)
    return (low + high) / 2, (high - low) / 2, UniformLaw()


@lru_cache(maxsize=256)
def ends(law: Law, tail: float) -> tuple[float, float]:
    """The values below and above which one law has at most this probability."""
    return -_end(law, -1, tail), _end(law, 1, tail)


def _end(law: Law, side: int, tail: float) -> float:
    """The least t, but for rounding, with Pr(side·X > t) <= tail."""

    def beyond(t: float) -> float:
        tails = law.tails(np.array([side * t]))
        assert tails is not None
        return float(tails[side > 0][0])

    inner, outer = -1.0, 1.0
    while beyond(outer) > tail:
        outer *= 2
    while beyond(inner) <= tail:
        inner *= 2
    for _ in range(60):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if beyond(middle) > tail else (inner, middle)
    return outer
