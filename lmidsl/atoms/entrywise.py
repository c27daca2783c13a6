"""The atoms of which each entry is convex on its own."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.numeric_values import numeric_value
from .atom import Atom


def _require_real(atom: Atom, values: Sequence[np.ndarray]) -> None:
    if any(np.iscomplex(value).any() for value in values):
        raise ModelError(f"{atom} is complex, and complex numbers have no order. Take .real.")


class Abs(Atom):
    """|a|, entry by entry."""

    style = "abs"
    entrywise = nonnegative = increasing = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        return np.abs(values[0])


class Squares(Atom):
    """|a|², entry by entry."""

    style = "squares"
    entrywise = nonnegative = increasing = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        return np.abs(values[0]) ** 2

    def matrix(self, bound: Any, *entries: Any) -> list[list[Any]]:
        return [[bound, entries[0]], [entries[0], 1]]


class Maximum(Atom):
    """The greatest of several real arrays of one shape, entry by entry."""

    style = "maximum"
    entrywise = True

    @property
    def nonnegative(self) -> bool:  # type: ignore[override]
        constants = [arg for arg in self.args if arg._numeric and not arg.varies]
        return any((numeric_value(arg, {}) >= 0).all() for arg in constants)

    def value(self, *values: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, map(np.real, values))

    def require_domain(self, *values: np.ndarray) -> None:
        _require_real(self, values)


class RowNorms(Atom):
    """The Euclidean norm along the last axis."""

    style = "norms"
    entrywise = nonnegative = increasing = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        return np.linalg.norm(values[0], axis=-2)


class TailMean(Atom):
    """The CVaR of finitely many outcomes: the mean of the greatest losses, of probability ε in all.

    Its arguments are the losses, ε, and the probability of each loss.
    """

    style = "CVaR"
    entrywise = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        losses, epsilon, probabilities = values[0].real, values[1], values[2][:, 0]
        order = np.argsort(-losses, axis=0)
        within = np.minimum(np.cumsum(probabilities[order], axis=0), epsilon)
        weights = np.diff(within, axis=0, prepend=0)
        return np.asarray((weights * np.take_along_axis(losses, order, 0)).sum(axis=0) / epsilon)

    def require_domain(self, *values: np.ndarray) -> None:
        _require_real(self, values)
