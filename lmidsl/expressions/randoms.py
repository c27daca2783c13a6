"""Random objects: what the user knows of the noise, checked and put in standard coordinates."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np

from ..errors import ModelError, warn
from ..uncertainty import laws
from ..uncertainty.dependence import Dependence, knowledge
from ..uncertainty.distributions import (
    Distribution,
    draws_symmetric_matrices,
    is_distribution,
    one_draw,
)
from ..uncertainty.source import Sampler, Source
from . import precision, tree
from .expression import Expression
from .leaves import Leaf, Shape, as_shape
from .nodes import dense, holds_expression, numbers_of
from .printing import printable
from .tables import observations_of

Known = Dependence | str | None
#: The default mean. Its identity tells it from a zero that the user wrote.
_UNSTATED = 0.0


class RandomLeaf(Leaf):
    """Separate objects are independent. One object used twice is the same draw."""

    stem = "noise"
    source: Source
    #: Whether it has met observations of its own length, and the user was told.
    warned = False
    #: The labels of its entries, if they were the columns of a data frame.
    columns: list[str] | None = None

    @property
    def random(self) -> Expression:  # type: ignore[override]
        return self

    def _numbers(
        self, real: bool = True, infinite: bool = False, **arguments: Any
    ) -> list[np.ndarray]:
        """Each argument flat over the shape. With no shape given, theirs is taken."""
        arrays = []
        for key, value in arguments.items():
            what = f"{type(self).__name__}({key}=...)"
            if holds_expression(value):
                raise ModelError(
                    f"{what} takes numbers. Put a parameter outside: mean + sigma * lm.Gaussian(n)."
                )
            arrays.append(dense(numbers_of(value, what, infinite)))
            if real and np.iscomplexobj(arrays[-1]):
                raise ModelError(f"{what} must be real.")
        self._plain = all(not array.shape for array in arrays)
        try:
            self.shape = self.shape or np.broadcast_shapes(*(array.shape for array in arrays))
            return [np.broadcast_to(array, self.shape).ravel() for array in arrays]
        except ValueError:
            shapes = ", ".join(f"{key} {a.shape}" for key, a in zip(arguments, arrays))
            raise ModelError(
                f"The arguments of {self._label} ({shapes}) do not fit its shape {self.shape}."
            ) from None

    @property
    def _label(self) -> str:
        return (
            printable(self.name or "")
            or f"{type(self).__name__}({self.shape[0] if self.ndim == 1 else self.shape or ''})"
        )

    def _require(self, holds: Any, cause: str) -> None:
        if not np.all(holds):
            raise ModelError(f"{self._label}: {cause}.")

    def _define(
        self,
        mean: np.ndarray,
        factor: np.ndarray,
        members: list[laws.Law],
        dependence: Known,
        sampler: Sampler | None,
        **rest: Any,
    ) -> None:
        self._require(
            sampler is None or callable(sampler), "sampler= must be a function (rng, count)"
        )
        factor = factor if sampler is None else dense(factor)  # Draws are solved for coordinates.
        members = members[:1] if len(set(members)) == 1 else members
        known = knowledge(dependence, self.shape)
        self.source = Source(self.shape, mean, factor, tuple(members), known, sampler, **rest)

    def _located(self, mean: Any, std: Any, cov: Any) -> tuple[np.ndarray, np.ndarray]:
        """The flat mean, and the standard deviations or a factor of the covariance."""
        if cov is not None:
            cov = numbers_of(cov, f"{type(self).__name__}(cov=...)")
            cov = cov if cov.ndim == 2 else np.atleast_2d(cov)
            self.shape = self.shape or (() if cov.shape[0] == 1 else cov.shape[:1])
        centre, factor = self._numbers(real=False, mean=mean, std=std)
        self._require(np.isreal(factor) & (factor.real >= 0), "std must be real and not negative")
        self._require(cov is None or factor == 1, "give std or cov, not both")
        return centre, factor.real if cov is None else self._root(cov)

    def _root(self, cov: Any) -> Any:
        n = self.size
        self._require(cov.shape == (n, n), f"the covariance must be {n}×{n}, not {cov.shape}")
        if (R := precision.factor(cov)) is not None:
            return np.sqrt(cov.diagonal().real) if R.nnz == R.shape[0] else R.conj().T.tocsr()
        cov = dense(cov)
        # Through the correlations, so that entries in very different units all count.
        std = np.sqrt(np.abs(cov.diagonal()))
        units = np.where(std > 0, std, std.max(initial=0) or 1)
        correlation = cov / units / units[:, None]
        skew = np.abs(correlation - correlation.conj().T)
        self._require(skew <= 1e-6, "the covariance is not symmetric")
        values, vectors = np.linalg.eigh(correlation)
        if not (values >= -1e-7 * n).all():
            raise ModelError(
                f"{self._label}: the covariance is indefinite (eigenvalue "
                f"{np.linalg.eigvalsh(cov)[0]:.3g}), but must be positive semidefinite."
            )
        if np.count_nonzero(cov) == np.count_nonzero(std):
            return std
        keep = values > 1e-14 * n
        root = vectors[:, keep] * np.sqrt(values[keep])
        return std[:, None] * (root @ vectors.conj().T if keep.all() else root)

    def _variance(self, variance: Any, **others: Any) -> list[np.ndarray]:
        """The least and greatest variance, then the others. A tuple is an interval."""
        self._numbers(**others)  # They may give the shape.
        if isinstance(variance, list) and len(variance) == 2 and self.shape[-1:] != (2,):
            variance = tuple(variance)
        interval = isinstance(variance, tuple)
        self._require(not interval or len(variance) == 2, "variance is a number or (least, most)")
        least, most = variance if interval else (0 if variance is None else variance,) * 2
        arrays = self._numbers(variance=least, most_variance=most, **others)
        self._require(
            (arrays[0] >= 0) & (arrays[0] <= arrays[1]), "variance needs 0 <= least <= most"
        )
        return arrays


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


class Sampled(RandomLeaf):
    """Known only through a `scipy.stats` distribution, or observations of shape (count, *shape).

    Such noise takes the calibrated or the scenario method.

    >>> lm.Sampled(table)  # a row for each observation
    """

    #: Whether it takes only values like those observed, which may all be symmetric matrices.
    _only_what_was_seen = True

    def __init__(
        self,
        source: Any,
        shape: Shape | None = None,
        *,
        dependence: Known = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(() if shape is None else shape, name)
        sampler_given = sampler
        observations, symmetric = None, draws_symmetric_matrices(source)
        if is_distribution(source):
            one = one_draw(source)
            self.shape = one.shape if shape is None else self.shape
            fits = self.shape[self.ndim - one.ndim :] == one.shape
            self._require(fits, f"the distribution draws arrays of shape {one.shape}")
            distribution = Distribution(source, self.shape, one.shape)
            if dependence is None and sampler is None:
                sampler = distribution
            centre, paired = distribution.centre, np.iscomplexobj(one)
        else:
            observations, self.columns = observations_of(source, type(self).__name__)
            self._require(observations.ndim and len(observations), "there are no observations")
            self.shape = observations.shape[1:] if shape is None else as_shape(shape)
            self._require(
                observations[0].size == self.size,
                f"the observations must have shape (count, *shape), not {observations.shape}",
            )
            flat, paired = (
                observations.reshape(len(observations), -1),
                np.iscomplexobj(observations),
            )
            centre = _centre(flat.real) + 1j * _centre(flat.imag) if paired else _centre(flat)
            self.observed = True
            whole = observations.reshape(-1, *self.shape)
            square = self.ndim == 2 and len(self) == self.shape[1] and not paired
            symmetric = (
                square and self._only_what_was_seen and np.allclose(whole, whole.mT, 1e-14, 0)
            )
        ones = np.ones(self.size)
        self._define(
            centre,
            ones,
            [],
            dependence,
            sampler,
            observations=observations,
            paired=paired,
            symmetric=symmetric and self.ndim == 2 and sampler_given is None,
        )


def _centre(observations: np.ndarray) -> np.ndarray:
    """Powers are expanded about this, so that data far from zero keep their digits.

    It is the median where that is far from zero beside the spread, and so is taken from the bulk
    of the data without rounding.
    """
    low, median, high = np.quantile(observations, [0.25, 0.5, 0.75], axis=0, method="lower")
    return np.where(np.abs(median) > 10 * (high - low), median, 0)


def warn_of_pairs(expressions: Sequence[Expression]) -> None:
    """Observations of equal length may well have been taken together. Each object warns once."""
    first: dict[int, RandomLeaf] = {}
    for leaf in tree.ordered(expressions, lambda node: node.args if node.observed else ()):
        if isinstance(leaf, RandomLeaf) and (data := leaf.source.observations) is not None:
            other = first.setdefault(len(data), leaf)
            if other.uid != leaf.uid and not (other.warned and leaf.warned):
                other.warned = leaf.warned = True
                warn(
                    f"{other._label} and {leaf._label} each have {len(data)} observations. "
                    "Separate objects are independent, so their rows are not paired. If they were "
                    "observed together, make them one: a, b = lm.Sampled(np.column_stack([a, b]))."
                )
