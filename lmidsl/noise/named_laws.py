"""Random objects with a named law, such as `Gaussian`, or a family of laws, such as `Bounded`."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from ..errors import warn
from ..expressions.data import numbers_of
from ..expressions.leaves import Shape
from ..expressions.randoms import Known, RandomLeaf
from ..uncertainty import laws
from ..uncertainty.source import Sampler

#: The default mean. Its identity tells it from a zero that the user wrote.
_UNSTATED = 0.0


class Random(RandomLeaf):
    """`mean + scale * X`, where each entry of X has the given `Law`.

    >>> lm.Random(3, law=law, mean=1, scale=0.5)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        law: laws.Law,
        mean: Any = 0,
        scale: Any = 1,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        self._require(isinstance(law, laws.Law), f"law= must be a Law object, not {law!r}")
        centre, factor = self._numbers(mean=mean, scale=scale)
        self._require(factor >= 0, "scale must not be negative")
        self._require(law.support[0] < 0 < law.support[1], "the law must have mean zero")
        law = law if isinstance(law, Hashable) else cast(laws.Law, laws.Snapshot(law))
        self._define(centre, factor, [law], dependence, sampler, shared=self._plain)


class Gaussian(RandomLeaf):
    """`cov` is over the flat entries and may be singular. `complex=True` is circular.

    mean, std: numbers or arrays that broadcast over `shape`.
    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.Gaussian(2, mean=[1, 0], cov=[[2, 1], [1, 2]])
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        mean: Any = 0,
        std: Any = 1,
        cov: Any = None,
        complex: bool = False,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        self._require(
            cov is None or dependence is None, "cov says all about the dependence; leave that out"
        )
        centre, factor = self._located(mean, std, cov)
        real = not (np.iscomplexobj(centre) or np.iscomplexobj(factor))
        self._require(complex or real, "a complex mean or cov needs complex=True")
        factor = factor / math.sqrt(2) if complex else factor
        self._define(centre, factor, [laws.Normal()], dependence, sampler, paired=bool(complex))


class Uniform(RandomLeaf):
    """Each entry is uniform between `low` and `high`, which broadcast over `shape`.

    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> mass = lm.Uniform(low=0.7, high=1.3)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        low: Any = -1,
        high: Any = 1,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        a, b = self._numbers(low=low, high=high)
        self._require(a <= b, "low must not exceed high")
        self._define((a + b) / 2, (b - a) / 2, [laws.UniformLaw()], dependence, sampler)


class Rademacher(Random):
    """-1 or 1, with equal probability.

    >>> lm.Rademacher(3)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        law = laws.DiscreteLaw((-1.0, 1.0), (0.5, 0.5))
        super().__init__(shape, law=law, dependence=dependence, sampler=sampler, name=name)


class Laplace(Random):
    """Each entry has a density proportional to exp(-|x| / `scale`).

    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.Laplace(3, scale=0.5)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        scale: Any = 1,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(
            shape,
            law=laws.LaplaceLaw(),
            scale=scale,
            dependence=dependence,
            sampler=sampler,
            name=name,
        )


class Discrete(RandomLeaf):
    """Each entry takes one of `values`. Their last axis lists the outcomes.

    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.Discrete(values=[0, 1, 5], probabilities=[0.7, 0.2, 0.1])
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        values: Any,
        probabilities: Any,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        x, p = (
            np.atleast_1d(numbers_of(a, "An argument of Discrete")) for a in (values, probabilities)
        )
        self._require(np.isrealobj(x) and np.isrealobj(p), "values and probabilities must be real")
        self._require(x.shape[-1] == p.shape[-1], "there must be as many probabilities as values")
        total = p.sum(axis=-1, keepdims=True)
        self._require(
            (p >= 0) & (abs(total - 1) < 1e-6), "probabilities must be >= 0 and add up to 1"
        )
        rows = self._numbers(
            values=np.arange(x[..., 0].size).reshape(x.shape[:-1]),
            probabilities=np.arange(total.size).reshape(p.shape[:-1]),
        )
        x, p = x.reshape(-1, x.shape[-1]), (p / total).reshape(-1, p.shape[-1])
        pairs = list(zip(*(row.astype(int).tolist() for row in rows)))
        standard = {(i, j): _standard_discrete(x[i], p[j]) for i, j in set(pairs)}
        mean, scale = (np.array([standard[pair][k] for pair in pairs]) for k in (0, 1))
        members, atoms = [standard[pair][2] for pair in pairs], x[rows[0].astype(int)]
        self._define(mean, scale, members, dependence, sampler, atoms=atoms)


def _standard_discrete(values: np.ndarray, weights: np.ndarray) -> tuple[float, float, laws.Law]:
    values, weights = values[weights > 0], weights[weights > 0]
    mean, scale = float(values @ weights), float(np.ptp(values)) / 2
    if not scale:
        return float(values[0]), 0.0, laws.UniformLaw()
    law = laws.DiscreteLaw(tuple(((values - mean) / scale).tolist()), tuple(weights.tolist()))
    return mean, scale, law


class Bounded(RandomLeaf):
    """Every law with this support and mean. `variance` is a number or a tuple (least, most).

    low, high, mean: numbers or arrays that broadcast over `shape`.
    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.Bounded(3, low=0, high=1, mean=0.2, variance=(0, 0.1))
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        low: Any = -1,
        high: Any = 1,
        mean: Any = _UNSTATED,
        variance: Any = None,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        least, most, a, b, centre = self._variance(variance, low=low, high=high, mean=mean)
        self._require(a <= b, "low must not exceed high")
        self._require((a <= centre) & (centre <= b), "the mean is outside the support [low, high]")
        greatest = (centre - a) * (b - centre)
        self._require(
            most <= greatest * (1 + 1e-9),
            "the support and the mean allow a variance of at most (mean - low)(high - mean) = "
            f"{greatest.min(initial=np.inf):.6g}",
        )
        if ((greatest == 0) & (a < b)).any():
            warn(f"{self._label} has its mean at an end of its support, which makes it a constant.")
        elif mean is _UNSTATED and (a != -b).any():
            warn(
                f"{self._label} takes its mean as 0, which is not the middle of [low, high]. "
                "State it with mean=."
            )
        most = greatest if variance is None else np.minimum(most, greatest)
        scale = np.where(greatest > 0, (b - a) / 2, 0)
        members: list[laws.Law] = [
            laws.BoundedFamily((x - m) / s, (y - m) / s, min(u, w) / s**2, w / s**2)
            if s
            else laws.UniformLaw()
            for x, y, m, s, u, w in np.column_stack([a, b, centre, scale, least, most]).tolist()
        ]
        ends = np.column_stack([a, b])
        self._define(centre, scale, members, dependence, sampler, shared=self._plain, atoms=ends)


class SubGaussian(RandomLeaf):
    """Every law with E exp(tX) <= exp(t² exponent²). `variance` is as for `Bounded`.

    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.SubGaussian(3, exponent=0.5)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        exponent: Any,
        variance: Any = None,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        least, most, v = self._variance(variance, exponent=exponent)
        self._require(v > 0, "the exponent must be positive")
        greatest = 2 * v**2
        self._require(most <= greatest * (1 + 1e-9), "the variance can be at most 2 exponent²")
        ends = np.minimum([least, greatest if variance is None else most], greatest) / greatest
        members: list[laws.Law] = [laws.MomentFamily(math.inf, *pair) for pair in ends.T.tolist()]
        self._define(0 * v, np.sqrt(greatest), members, dependence, sampler, shared=self._plain)


class MomentGrowth(RandomLeaf):
    """Every law with E exp(tX) <= exp(t² v²) for |t| < theta.

    dependence, sampler: what is known of the entries together, and how to draw them.

    >>> lm.MomentGrowth(3, v=1, theta=2)
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        v: Any,
        theta: Any = math.inf,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        constant, reach = self._numbers(infinite=True, v=v, theta=theta)
        self._require(
            (constant > 0) & np.isfinite(constant) & (reach > 0), "v and theta must be positive"
        )
        scale = math.sqrt(2) * constant
        members: list[laws.Law] = [laws.MomentFamily(end) for end in (reach * scale).tolist()]
        self._define(0 * scale, scale, members, dependence, sampler, shared=self._plain)
