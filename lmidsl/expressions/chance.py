"""`Prob(...) >= p`."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np

from ..errors import ModelError, warn
from . import printing
from .constraints import Constraint, Statement, compare, from_entries
from .data import refuse_cvxpy
from .expression import Expression
from .leaves import new_identity
from .nodes import Constant, as_expression
from .numeric_values import Values, numeric_value
from .randoms import warn_of_pairs

_FORM = "Write Prob(constraint) >= 0.95, for a risk of at most 0.05."


def flattened(items: Any) -> list[Any]:
    refuse_cvxpy(items)
    if isinstance(items, Statement | Expression | str) or not hasattr(items, "__iter__"):
        return [items]
    if isinstance(items, np.ndarray):
        lmi = items.ndim == 2 and any(
            getattr(e, "is_matrix", False) and e.slack.size == 1 for e in items.flat
        )
        return [from_entries(items)] if lmi else list(items.flat)
    return [leaf for item in items for leaf in flattened(item)]


class Prob:
    """The probability that all the constraints hold together. Compare it with >=.

    each: that of each entry on its own. method: for this constraint, in place of the solve's.
    A level of 1 asks for every value of the noise. One scalar row may also be compared with <=.

    >>> lm.Prob(A.T @ P + P @ A << 0) >= 0.95
    """

    __array_ufunc__ = None
    _is_probability = True
    #: The chance constraint, with a parameter for its level, that stands for it in an objective.
    maximized: Chance | None = None

    def __init__(self, *constraints: Any, method: Any = None, each: bool = False) -> None:
        self.constraints: list[Constraint] = flattened(constraints)
        self.method, self.each = method, bool(each)
        if not self.constraints:
            raise ModelError(f"Prob() needs a constraint. {_FORM}")
        for constraint in self.constraints:
            if not isinstance(constraint, Constraint):
                raise ModelError(f"Prob takes inequalities such as F >> 0, not {constraint!r}.")
            if each and constraint.is_matrix:
                raise ModelError(
                    f"each=True is for entries, and {constraint.label} is one matrix inequality."
                )
        warn_of_pairs([constraint.slack for constraint in self.constraints])
        shapes = [constraint.slack.shape for constraint in self.constraints if each]
        try:
            self.shape: tuple[int, ...] = np.broadcast_shapes(*shapes) if each else ()
        except ValueError:
            raise ModelError(f"With each=True, the shapes {shapes} must match.") from None

    def __ge__(self, probability: Any) -> Chance:
        return Chance(self, as_expression(probability))

    def __le__(self, risk: Any) -> Chance:
        """The opposite event must hold with the rest of the probability."""
        row, *others = self.constraints
        if others or row.symbol == "==" or not (self.each or row.slack.size == 1):
            raise ModelError(f"{_FORM} Only for one scalar row does <= turn into that.")
        opposite = {"<=": ">=", ">=": "<=", "<<": ">=", ">>": "<="}[row.symbol]
        event = compare(row.left, opposite, row.right, not row.strict)
        level = 1 - as_expression(risk)
        level = level if level.varies or not level._numeric else Constant(numeric_value(level, {}))
        return Prob(event, method=self.method, each=self.each) >= level

    def __eq__(self, other: Any) -> NoReturn:
        raise ModelError(f"{_FORM} Prob(...) takes only >= and <=.")

    __lt__ = __gt__ = __eq__
    __hash__ = object.__hash__

    def _show(self, printer: printing.Printer) -> str:
        parts = [constraint._show(printer) for constraint in self.constraints]
        return printer.call("Prob", [*parts, "each=True"] if self.each else parts)

    def __repr__(self) -> str:
        return self._show(printing.Printer())


def _risk(p: float | complex, warns: bool) -> float:
    if isinstance(p, complex) or not 0 < p <= 1:
        raise ModelError(f"The probability {p:g} must lie above 0, and be at most 1. {_FORM}")
    if p < 0.5 and warns:
        warn(
            f"Prob(...) >= {p:g} lets the constraint fail {1 - p:.0%} of the time. "
            f"If {p:g} is the risk, write >= {1 - p:g}."
        )
    # 1 - 0.95 is a little above 0.05 in floating point, and users compare with either.
    return min(1 - p, round(1 - p, len(f"{p!r}") - 2) if p > 1e-4 else 1)


class Chance(Statement):
    """A chance constraint."""

    #: Whether a level below a half is taken for a slip.
    warns = True
    #: Whether it is read as a linear fractional model, or is expanded. None leaves that open.
    _as_fractions: bool | None = None
    #: If it stands in for another: that, and for each entry the probability outside its box.
    _original: Chance | None = None
    _outside: np.ndarray | None = None
    #: Whether it stands in for one whose convex functions of noise are each taken at their worst.
    _term_by_term = False

    def __init__(self, event: Prob, probability: Expression) -> None:
        self.event, self.probability, self.uid = event, probability, new_identity()
        self.shape = event.shape
        self.strict = any(constraint.strict for constraint in event.constraints)
        tail = self.shape[len(self.shape) - probability.ndim :]
        fits = len(tail) == probability.ndim and all(
            size in (1, own) for size, own in zip(probability.shape, tail)
        )
        if not probability._numeric or not fits:
            raise ModelError(
                f"The probability {probability} must be a number or a Parameter, or with "
                f"each=True an array that broadcasts to the shape {self.shape}. {_FORM}"
            )
        self._epsilon = None if probability.varies else self._allowed({})
        #: Whether it must hold for every value of the noise, whatever the parameters are.
        self._certain = self._epsilon is not None and not np.any(self._epsilon)
        for constraint in event.constraints:
            if constraint.symbol == "==" and (self._epsilon is None or np.any(self._epsilon)):
                raise ModelError(
                    f"The equality {constraint.label} is inside Prob. Noise almost never meets an "
                    "equality: give it a tolerance with two inequalities, or ask that it hold for "
                    "every value of the noise with Prob(...) >= 1."
                )

    @property
    def _written(self) -> Chance:
        """The chance constraint that the user wrote: this one, or the one that it stands in for."""
        return self if self._original is None else self._original

    def _slacks(self) -> list[Expression]:
        return [constraint.slack for constraint in self.event.constraints]

    def _entries(self) -> np.ndarray:
        """The flat entries that have a finite bound. Without `each`, there is the one entry 0."""
        masks = [constraint.active for constraint in self.event.constraints]
        if not self.event.each or any(mask is None for mask in masks):
            return np.arange(math.prod(self.shape))
        return np.flatnonzero(sum(np.broadcast_to(np.asarray(m), self.shape) for m in masks))

    def _risk(self, values: Values) -> Any:
        """The ε that the constraint allows: one number, or one for each entry."""
        return self._allowed(values) if self._epsilon is None else self._epsilon

    def _allowed(self, values: Values) -> Any:
        constant = isinstance(self.probability, Constant) and not self.probability.shape
        levels = (
            self.probability._compute() if constant else numeric_value(self.probability, values)
        )
        if not levels.shape:
            return _risk(levels.item(), self.warns)
        distinct, index = np.unique(levels, return_inverse=True)
        risks = np.array([_risk(level, self.warns) for level in distinct.tolist()])
        return np.broadcast_to(risks[index].reshape(levels.shape), self.shape)

    def _show(self, printer: printing.Printer) -> str:
        if self._original is not None:
            return self._original._show(printer)
        return printer.relation(self.event._show(printer), ">=", printer.show(self.probability))
