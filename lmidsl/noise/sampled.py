"""`Sampled`: noise that is known only through a distribution of SciPy, or through observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.leaves import Shape, as_shape
from ..expressions.randoms import Known, RandomLeaf
from ..uncertainty.distributions import (
    Distribution,
    draws_symmetric_matrices,
    is_distribution,
    one_draw,
)
from ..uncertainty.source import Sampler
from .tables import observations_of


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
