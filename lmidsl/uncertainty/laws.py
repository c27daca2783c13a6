"""Laws, and families of laws, of one scalar with mean zero."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np


class Law:
    """What is known of a scalar X with mean zero. Subclass it to add a law, of size about one.

    Every statement must hold for each member of the family that the object stands for.
    """

    @property
    def variance(self) -> tuple[float, float]:
        """The least and the greatest variance."""
        raise NotImplementedError

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def exponent(self) -> float | None:
        """A v with ln E exp(θX) <= v²θ² for all θ, if there is one."""
        low, high = self.support
        return (high - low) / math.sqrt(8) if math.isfinite(high - low) else None

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        """An upper bound on ln E exp(θX) for θ of either sign, and inf where there is none."""
        raise NotImplementedError

    def square_cumulant(self, theta: np.ndarray) -> np.ndarray | None:
        """The same for X² less its mean. None leaves it to the support or the exponent."""
        return None

    def atoms(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Values and probabilities of a Y with E f(X) <= E f(Y) for every convex f."""
        low, high = self.support
        if not math.isfinite(high - low):
            return None
        return np.array([low, high]), np.array([high, -low]) / (high - low)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray | None:
        """Independent draws, or None for a family."""
        return None

    def member(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray | None:
        """The same for one law of a family, or None if none is known. The check draws from it."""
        return self.sample(rng, shape)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Pr(X < x) and Pr(X > x), or None for a family."""
        return None

    def moment(self, order: int) -> float | None:
        """E X^order, if all members agree on it."""
        least, most = self.variance
        return 0.0 if order == 1 else most if order == 2 and least == most else None


class Snapshot:
    """A copy of a law that can change, such as a plain dataclass. Its constants can be cached."""

    def __init__(self, law: Law) -> None:
        self._law = copy.deepcopy(law)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._law, name)


def log_mean_exp(exponents: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """ln Σ p exp(e) over the last axis, accurate for small e as well."""
    top = exponents.max(axis=-1)
    with np.errstate(all="ignore"):
        near = np.log1p((probabilities * np.expm1(np.minimum(exponents, 30))).sum(axis=-1))
        far = top + np.log((probabilities * np.exp(exponents - top[..., None])).sum(axis=-1))
    return np.where((top < 30) & (near > -1), near, np.where(np.isinf(top), top, far))


def minus_log(fraction: np.ndarray) -> np.ndarray:
    """-ln(1 - fraction), and inf from 1 on."""
    return np.where(fraction < 1, -np.log1p(-np.where(fraction < 1, fraction, 0)), np.inf)


def bennett(theta: np.ndarray, low: float, high: float, variance: float) -> np.ndarray:
    """The greatest cumulant for a support and a variance: two points, one at the end θ favours."""
    end = np.where(theta > 0, float(high), float(low))[..., None]
    values = np.concatenate([end, -variance / end], axis=-1)
    weights = np.concatenate([np.full_like(end, variance), end**2], axis=-1) / (end**2 + variance)
    if variance == 0:
        return np.zeros_like(theta)
    return log_mean_exp(theta[..., None] * values, weights)


@dataclass(frozen=True)
class Normal(Law):
    """The standard Gaussian."""

    variance = (1.0, 1.0)
    exponent = math.sqrt(0.5)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return theta**2 / 2

    def square_cumulant(self, theta: np.ndarray) -> np.ndarray:
        return minus_log(2 * theta) / 2 - theta

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from scipy.special import ndtr

        return ndtr(x), ndtr(-x)

    def moment(self, order: int) -> float:
        return 0.0 if order % 2 else math.prod(range(1, order, 2))


@dataclass(frozen=True)
class UniformLaw(Law):
    """Uniform on [-1, 1]."""

    variance = (1 / 3, 1 / 3)
    support = (-1.0, 1.0)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        t = np.maximum(np.abs(theta), 1e-2)
        return np.where(t > 1e-2, t + np.log(-np.expm1(-2 * t) / (2 * t)), theta**2 / 6)

    def square_cumulant(self, theta: np.ndarray) -> np.ndarray:
        from scipy.special import dawsn, erf

        root = np.sqrt(np.maximum(np.abs(theta), 1e-2))
        rising, falling = np.log(dawsn(root) / root), np.log(erf(root) / root * np.sqrt(np.pi) / 2)
        series = theta**2 * (2 / 45 + np.abs(theta) / 300)
        exact = np.where(theta > 0, theta + rising, falling) - theta / 3
        return np.where(np.abs(theta) > 1e-2, exact, series)

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        # The trapezoid rule never underestimates a convex function.
        return np.linspace(-1, 1, 65), np.concatenate([[0.5], np.ones(63), [0.5]]) / 64

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.uniform(-1, 1, shape)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.clip((1 + x) / 2, 0, 1), np.clip((1 - x) / 2, 0, 1)

    def moment(self, order: int) -> float:
        return 0.0 if order % 2 else 1 / (order + 1)


@dataclass(frozen=True)
class LaplaceLaw(Law):
    """The density exp(-|x|) / 2."""

    variance = (2.0, 2.0)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return minus_log(theta**2)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.laplace(size=shape)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        far = np.exp(-np.abs(x)) / 2
        return np.where(x < 0, far, 1 - far), np.where(x < 0, 1 - far, far)

    def moment(self, order: int) -> float:
        return 0.0 if order % 2 else math.factorial(order)


@dataclass(frozen=True)
class DiscreteLaw(Law):
    """Finitely many `values`, with their `probabilities`."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    @property
    def variance(self) -> tuple[float, float]:
        return (float(np.square(self.values) @ np.array(self.probabilities)),) * 2

    @property
    def support(self) -> tuple[float, float]:
        return min(self.values), max(self.values)

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.values), np.array(self.probabilities)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        values, probabilities = self.atoms()
        return log_mean_exp(theta[..., None] * values, probabilities)

    def square_cumulant(self, theta: np.ndarray) -> np.ndarray:
        values, probabilities = self.atoms()
        return log_mean_exp(theta[..., None] * (values**2 - self.variance[0]), probabilities)

    def sample(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.choice(self.values, shape, p=self.probabilities)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, probabilities = self.atoms()
        return (values < x[..., None]) @ probabilities, (values > x[..., None]) @ probabilities

    def moment(self, order: int) -> float:
        values, probabilities = self.atoms()
        return 0.0 if order == 1 else float(values**order @ probabilities)


@dataclass(frozen=True)
class BoundedFamily(Law):
    """Every law on [low, high] whose variance is between `least` and `most`."""

    low: float
    high: float
    least: float
    most: float

    @property
    def variance(self) -> tuple[float, float]:
        return self.least, self.most

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return bennett(theta, self.low, self.high, self.most)

    def member(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """The law on two points that has the greatest variance, with one at the upper end."""
        upper = rng.random(shape) < self.most / (self.high**2 + self.most)
        return np.where(upper, self.high, max(-self.most / self.high, self.low))


@dataclass(frozen=True)
class MomentFamily(Law):
    """ln E exp(θX) <= θ²/2 for |θ| < `reach`. With no limit, these are the subgaussian laws."""

    reach: float = math.inf
    least: float = 0.0
    most: float = 1.0

    @property
    def variance(self) -> tuple[float, float]:
        return self.least, self.most

    @property
    def exponent(self) -> float | None:
        return math.sqrt(0.5) if math.isinf(self.reach) else None

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return np.where(np.abs(theta) < self.reach, theta**2 / 2, np.inf)

    def member(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(0, math.sqrt(self.most), shape)


@dataclass(frozen=True)
class TwoMoments(Law):
    """Every law of variance one."""

    variance = (1.0, 1.0)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        return np.full(np.shape(theta), np.inf)

    def member(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.standard_normal(shape)
