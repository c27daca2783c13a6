"""Random objects that stand for every law near some observations, or with two given moments."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.leaves import Shape
from ..expressions.nodes import as_expression
from ..expressions.numeric_values import Values, numeric_value
from ..expressions.randoms import RandomLeaf
from ..uncertainty import laws
from ..uncertainty.distributions import is_distribution
from ..uncertainty.source import Sampler, Source
from .sampled import Sampled


class Moments(RandomLeaf):
    """Every law with this mean and covariance. Its entries need not be independent.

    Give `std` for each entry, or `cov` over the flat entries.

    >>> lm.Moments(mean=[1, 0], cov=[[2, 1], [1, 2]])
    """

    def __init__(
        self,
        shape: Shape = (),
        *,
        mean: Any = 0,
        std: Any = 1,
        cov: Any = None,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        centre, factor = self._located(mean, std, cov)
        self._require(np.isrealobj(centre) and np.isrealobj(factor), "mean and cov must be real")
        self._define(centre, factor, [laws.TwoMoments()], "arbitrary", sampler, uncorrelated=True)


class Wasserstein(Sampled):
    """Every law within a type-1 Euclidean distance `radius` of observations (count, *shape).

    The radius may be a `Parameter`.

    >>> lm.Wasserstein(table, radius=0.01)
    """

    _only_what_was_seen = False

    def __init__(
        self,
        observations: Any,
        *,
        radius: Any,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        if is_distribution(observations):
            raise ModelError("Wasserstein takes observations, and no law. Draw some from it.")
        super().__init__(observations, sampler=sampler, name=name)
        self.radius = as_expression(radius)
        plain = self.radius._numeric and not self.radius.shape
        self._require(plain, "radius must be a number >= 0, or a Parameter")
        self._settings = (self.radius,) if self.radius.varies else ()
        self.source = (
            replace(self.source, radius=math.nan) if self._settings else self._source_at({})
        )

    def _source_at(self, values: Values) -> Source:
        return replace(self.source, radius=checked_radius(numeric_value(self.radius, values)))


def checked_radius(size: Any) -> float:
    if np.iscomplexobj(size) or not size >= 0:
        raise ModelError(f"Wasserstein: radius must be a number >= 0, not {size:g}.")
    return float(size)
