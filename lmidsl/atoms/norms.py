"""Norms of vectors and matrices, and the sum of squares."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from ..expressions.expression import Expression
from ..expressions.nodes import Alias, as_expression
from .atom import Atom


def _summed_squares(value: np.ndarray) -> np.ndarray:
    flat = value.reshape(-1, value.shape[-1])
    return np.asarray((flat * flat.conj()).real.sum(axis=0))


class Norm(Atom):
    """As `np.linalg.norm`. The `order` is None for the Euclidean and the Frobenius norm."""

    style = "norm"
    nonnegative = True

    def __init__(self, base: Expression, order: Any) -> None:
        super().__init__([base])
        self.order, self.increasing = order, order != "nuc"

    def value(self, *values: np.ndarray) -> np.ndarray:
        (array,) = values
        if self.order is None or not array.size:
            return np.sqrt(_summed_squares(array))
        return np.asarray(np.linalg.norm(array, self.order, axis=(0, 1) if array.ndim > 2 else 0))


class SumSquares(Atom):
    """The sum of the squared moduli of all entries."""

    style = "sum_squares"
    nonnegative = increasing = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        return _summed_squares(values[0])


def norm(value: Any, ord: Any = None) -> Expression:
    """As `np.linalg.norm`: Euclidean or Frobenius, or for `ord` 1, 2, inf, "fro" or "nuc".

    >>> lm.norm(A @ x - 1, 1) <= t
    """
    base = as_expression(value)
    base = base if base.shape else base.reshape(1)
    allowed = (None, 1, 2, math.inf) + (("fro", "nuc") if base.ndim == 2 else ())
    if ord not in allowed or (ord is not None and base.ndim > 2):
        raise ModelError(unknown(f"norm for shape {base.shape}", ord, map(str, allowed)))
    euclidean = ord == "fro" or (ord == 2 and base.ndim == 1)
    return Norm(base, None if euclidean else ord)


def sum_squares(value: Any) -> Expression:
    """The sum of the squared moduli of the entries.

    >>> lm.Minimize(lm.sum_squares(A @ x - 1))
    """
    base = as_expression(value)
    if base.decision is None:
        return Alias((base.conj() * base).real.sum(), "sum_squares", [base])
    return SumSquares([base])
