"""`supremum`, `infimum` and `VaR`: the least t in Prob(e <= t) >= level.

Each is a variable t that the user never sees. A model that holds it also gets that constraint.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..atoms.atom import Atom
from ..errors import ModelError
from ..expressions.applied import leaves
from ..expressions.chance import Chance, Prob
from ..expressions.expression import Expression
from ..expressions.leaves import Variable, new_identity
from ..expressions.nodes import Shown, as_expression


class UpperBound(Variable):
    """The variable t. With the level 1, it bounds `loss` for every value of the noise."""

    def __init__(self, loss: Expression, level: Expression, name: str) -> None:
        super().__init__(loss.shape, name=name)
        self.loss, self.level, self._chance = loss, level, new_identity()
        self.definition()  # It refuses a bad level.

    def definition(self) -> Chance:
        """The chance constraint that makes it a bound."""
        # Flat, as a symmetric matrix that is compared entry by entry would draw a warning.
        bounded = self.loss.reshape(-1) <= self.reshape(-1) if self.shape else self.loss <= self
        chance = Prob(bounded, each=bool(self.shape)) >= self.level
        chance.uid, chance.name = self._chance, self.name
        return chance


class Least(Atom):
    """Its argument, as a convex function: it may stand only where less is better."""

    style = "bound"
    entrywise = True

    def value(self, *values: np.ndarray) -> np.ndarray:
        return values[0]

    def matrix(self, bound: Any, *entries: Any) -> list[list[Any]]:
        return [[bound - entries[0]]]


def definitions(variables: Iterable[Any]) -> list[Chance]:
    """The constraints of the bounds among these leaves, and of the bounds within those."""
    found, pending = dict[int, Chance](), list(variables)
    for own in pending:
        if isinstance(own, UpperBound) and own.uid not in found:
            found[own.uid] = own.definition()
            pending += leaves([own.loss])
    return list(found.values())


def _bound(loss: Expression, level: Any, name: str) -> Expression:
    if loss.random is None:
        return loss
    return Least([UpperBound(loss, as_expression(level), name)], loss.shape)


def supremum(value: Any) -> Expression:
    """The greatest value over all values of the noise, entry by entry. It is convex.

    Where the counterpart of the noise's set is only safe, it is an upper bound.

    >>> lm.Minimize(lm.supremum(lm.Uniform(2) @ x))
    """
    base = as_expression(value)
    return Shown(_bound(base, 1, f"supremum({base})"), "supremum", [base])


def infimum(value: Any) -> Expression:
    """The least value over all values of the noise, entry by entry. It is concave.

    >>> lm.Maximize(lm.infimum(lm.Uniform(2, low=1, high=2) @ x))
    """
    base = as_expression(value)
    return Shown(-_bound(-base, 1, f"infimum({base})"), "infimum", [base])


def VaR(value: Any, level: Any) -> Expression:
    """The least t that the method can promise in Prob(value <= t) >= level, for a real scalar.

    >>> lm.VaR(lm.Gaussian(2) @ x, 0.95) <= t
    """
    base, given = as_expression(value), as_expression(level)
    if base.size != 1 or given.shape or not given._numeric:
        raise ModelError(
            f"VaR takes a scalar and a level such as 0.95, not {base} of shape {base.shape} and "
            f"{given}. For several entries, write one for each, or take lm.maximum of them."
        )
    return Shown(_bound(base.reshape(()), given, f"VaR({base}, {given})"), "VaR", [base, given])
