"""A distribution of `scipy.stats`: its draws, and those of its moments that can be trusted."""

from __future__ import annotations

import io
import math
import pickle
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

#: A tail is read off the density between these multiples of the spread, the farthest that it can.
_FAR = np.array([1e3, 1e6, 1e12, 1e24, 1e48])


def is_distribution(source: Any) -> bool:
    modern = hasattr(source, "sample") and hasattr(source, "icdf")
    return hasattr(source, "rvs") or modern or _is_kernel_density(source)


def _is_kernel_density(source: Any) -> bool:
    return hasattr(source, "resample") and hasattr(source, "covariance_factor")


def draws_symmetric_matrices(source: Any) -> bool:
    return type(source).__name__.split("_frozen")[0] in (
        "wishart",
        "invwishart",
        "random_correlation",
    )


def _blank(kind: type) -> Any:
    """SciPy's `Normal.__new__` gives a standard normal law when pickle calls it with nothing."""
    return object.__new__(kind)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if (
            not isinstance(value, type)
            and hasattr(value, "icdf")
            and type(value).__module__.startswith("scipy.")
        ):
            return _blank, (type(value),), value.__reduce_ex__(4)[2]
        return NotImplemented


def _unpickled(data: bytes) -> Distribution:
    return Distribution(*pickle.loads(data))


def one_draw(distribution: Any) -> np.ndarray:
    rng = np.random.default_rng(0)
    if hasattr(distribution, "ppf"):
        return np.asarray(distribution.rvs(random_state=rng))
    return _several(distribution, 2, rng)[0]


def _several(distribution: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    if _is_kernel_density(distribution):
        draws = np.asarray(distribution.resample(count, seed=rng)).T
        return draws[:, 0] if distribution.d == 1 else draws
    if not hasattr(distribution, "rvs"):
        return np.asarray(distribution.sample(count, rng=rng))
    try:
        return np.asarray(distribution.rvs(size=count, random_state=rng))
    except TypeError:  # It draws one at a time.
        return np.array([distribution.rvs(random_state=rng) for _ in range(count)])


@dataclass(frozen=True)
class Distribution:
    """Arrays of `shape`, filled with independent draws of shape `own`."""

    law: Any
    shape: tuple[int, ...]
    own: tuple[int, ...]

    def __call__(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if hasattr(self.law, "ppf"):  # It counts the axes of its arguments in its size.
            return np.asarray(self.law.rvs(size=(count, *self.shape), random_state=rng))
        copies = count * math.prod(self.shape) // math.prod(self.own)
        return _several(self.law, copies, rng).reshape(count, *self.shape)

    def __reduce__(self) -> Any:
        if not hasattr(self.law, "icdf"):
            return Distribution, (self.law, self.shape, self.own)
        data = io.BytesIO()
        _Pickler(data).dump((self.law, self.shape, self.own))
        return _unpickled, (data.getvalue(),)

    def _flat(self, value: Any) -> np.ndarray:
        return np.broadcast_to(np.asarray(value, float), self.shape).ravel()

    @cached_property
    def quartiles(self) -> np.ndarray | None:
        """Of each entry. None for a law of vectors or matrices."""
        quantile = getattr(self.law, "ppf", None) or getattr(self.law, "icdf", None)
        return quantile and np.array([self._flat(quantile(p)) for p in (0.25, 0.5, 0.75)])

    def ends(self, tail: float) -> tuple[np.ndarray, np.ndarray]:
        """For each entry, the two values that it passes with at most this probability each."""
        law = self.law
        low, high = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)
        return self._flat(low(tail)), self._flat(high(tail))

    @cached_property
    def centre(self) -> np.ndarray:
        """The median, where it is far from zero beside the spread."""
        if self.quartiles is None:
            return np.zeros(math.prod(self.shape))
        low, median, high = self.quartiles
        return np.where(np.abs(median) > 10 * (high - low), median, 0)

    @cached_property
    def _tail_index(self) -> np.ndarray:
        """The α for which the tails fall like |x|^-α. Only moments of lower order exist."""
        assert self.quartiles is not None
        low, median, high = self.quartiles
        spread, index = np.where(high > low, high - low, 1), np.full(len(low), np.inf)
        ends = np.array([self._flat(end) for end in self.law.support()])
        if np.isfinite(ends).all():
            return index
        discrete = hasattr(self.law, "pmf") and any(
            "discrete" in kind.__name__.lower() for kind in type(self.law).__mro__
        )
        density = self.law.logpmf if discrete else self.law.logpdf
        for side in (-1, 1):
            points = median + side * spread * _FAR[:, None]
            points = (np.round(points) if discrete else points).reshape(-1, *self.shape)
            logs = np.array([self._flat(density(x)) for x in points])
            slopes = -np.diff(logs, axis=0) / np.diff(np.log(_FAR))[:, None] - 1
            farthest = np.full(len(low), np.inf)
            for slope in slopes:
                farthest = np.where(np.isfinite(slope), slope, farthest)
            index = np.minimum(index, farthest)
        return index

    def moment(self, order: int, entry: int) -> float | None:
        """E (X - centre)^order of one entry, if it exists.

        SciPy can give a finite number, even a negative one, for a moment that does not.
        """
        if self.quartiles is None:
            return None
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if self._tail_index[entry] < order * 1.001:
                return None
            shift = self._flat(self.law.mean())[entry] - self.centre[entry]
            central = [1, 0, *(self._central(k)[entry] for k in range(2, order + 1))]
            value = sum(
                math.comb(order, k) * central[k] * shift ** (order - k) for k in range(order + 1)
            )
        return float(value) if np.isfinite(value) and min(central[::2]) >= 0 else None

    def _central(self, order: int) -> np.ndarray:
        law = self.law
        if not hasattr(law, "ppf"):
            return self._flat(law.moment(order, kind="central"))
        if order <= 4:
            ratio = {2: lambda: 1, 3: lambda: law.stats("s"), 4: lambda: law.stats("k") + 3}[
                order
            ]()
            return self._flat(ratio * law.std() ** order)
        mean = law.mean()
        if np.any(self.centre):  # Its raw moments would cancel.
            return self._flat(
                law.expect(lambda x: (x - mean) ** order) if not np.ndim(mean) else np.nan
            )
        raw = (
            math.comb(order, k) * law.moment(k) * (-mean) ** (order - k) for k in range(order + 1)
        )
        return self._flat(sum(raw))
