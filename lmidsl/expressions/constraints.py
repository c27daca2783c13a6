"""Constraints, and the checks that can be made at the line that writes one."""

from __future__ import annotations

import copy
from typing import Any, NoReturn, Self

import numpy as np

from ..errors import ModelError, warn
from . import nodes, printing
from .expression import Expression
from .leaves import Leaf, Parameter, Variable, new_identity
from .numeric_values import evaluate
from .precision import asymmetric, first_asymmetry


class _Named(type):
    def __repr__(cls) -> str:
        """CVXPY prints this when it is given one of our constraints."""
        return f"<lmidsl's {cls.__name__}, which lm.to_cvxpy converts for CVXPY>"


class Statements(list[Any]):
    """What `&` makes of constraints."""

    def __and__(self, other: Any) -> Statements:
        return Statements([self, other])

    __rand__ = __and__


class Statement(metaclass=_Named):
    """What goes into a problem's list of constraints."""

    name: str | None = None
    uid: int

    def named(self, name: str) -> Self:
        """The same constraint, with a name for messages."""
        other = copy.copy(self)
        other.name = str(name)
        return other

    @property
    def label(self) -> str:
        if self.name is not None:
            return printing.printable(self.name)
        text = repr(self)
        return text if len(text) <= 160 else f"{text[:100]} … {text[-50:]}"

    def _show(self, printer: printing.Printer) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._show(printing.Printer())

    def _repr_latex_(self) -> str:
        return f"${self._show(printing.Printer(latex=True))}$"

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "Write separate constraints, as in [0 <= x, x <= 1], and compare lm.hstack([x, y]) in "
            f"place of np.array([x, y]). The constraint {self.label} has no truth value, which "
            "Python asks for in such an array, a chained comparison, `if`, `and` and `or`."
        )

    def _compared(self, other: Any) -> NoReturn:
        raise ModelError(
            f"The constraint {self.label} cannot be compared again. Write separate constraints, "
            "and for a probability write lm.Prob(constraint) >= 0.95."
        )

    __ge__ = __le__ = __gt__ = __lt__ = _compared
    __rshift__ = __lshift__ = __rrshift__ = __rlshift__ = _compared
    __array_ufunc__ = None

    def __and__(self, other: Any) -> Statements:
        return Statements([self, other])

    def __or__(self, other: Any) -> NoReturn:
        raise ModelError("Solve for each constraint in turn, and keep the best: | is not convex.")

    def __format__(self, specification: str) -> str:
        return format(self.label if self.name is None else repr(self), specification)

    @property
    def dual_value(self) -> NoReturn:
        raise AttributeError("Read it from a result, as solution.dual(constraint).")


class Constraint(Statement):
    """`left symbol right`, whose `slack` must be PSD, nonnegative or zero.

    Entries outside `active` have an infinite bound.
    """

    strict = False

    def __init__(self, left: Expression, symbol: str, right: Expression) -> None:
        self.left, self.symbol, self.right, self.uid = left, symbol, right, new_identity()
        self.active: np.ndarray | None = None
        self.slack = left

    def _slacks(self) -> list[Expression]:
        return [self.slack]

    @property
    def is_matrix(self) -> bool:
        return self.symbol in (">>", "<<")

    def _show(self, printer: printing.Printer) -> str:
        left, right = printer.show(self.left), printer.show(self.right)
        return printer.relation(left, self.symbol, right, self.strict)


def strict(constraint: Constraint) -> Constraint:
    """The strict form of an inequality: `strict(P >> 0)` says that P is positive definite.

    >>> lm.strict(A.T @ P + P @ A << 0)
    """
    if isinstance(constraint, np.ndarray):
        constraint = from_entries(constraint)
    if not isinstance(constraint, Constraint) or constraint.symbol == "==":
        raise ModelError(
            f"strict takes one inequality, such as P >> 0, and not {constraint!r}. In a chance "
            "constraint it goes inside: Prob(strict(F >> 0)) >= 0.95."
        )
    other = copy.copy(constraint)
    other.strict, other.uid = True, new_identity()
    return other


def compare(left: Any, symbol: str, right: Any, strictly: bool = False) -> Constraint:
    """The constraint `left symbol right`. An infinite bound on the loose side is dropped."""
    bound = symbol in (">=", "<=")
    sides = [
        nodes.Constant(side, infinite=True)
        if bound and not nodes.holds_expression(side)
        else nodes.as_expression(side)
        for side in (left, right)
    ]
    constraint = Constraint(sides[0], symbol, sides[1])
    constraint.strict = strictly
    if symbol not in (">>", ">="):
        sides.reverse()
    shape = nodes.broadcast(sides[0], sides[1], symbol)
    for k, side in enumerate(sides):
        if isinstance(side, nodes.Constant) and np.isinf(nodes.dense(side.value)).any():
            loose = side.value == (np.inf, -np.inf)[k]
            if (np.isinf(side.value) != loose).any():
                raise ModelError(
                    f"The bound of {constraint} is infinity on the side that nothing meets."
                )
            constraint.active = ~np.broadcast_to(loose, shape)
            sides[k] = nodes.Constant(np.where(loose, 0, side.value))
    constraint.slack = slack = sides[0] - sides[1]
    if constraint.is_matrix:
        _check_matrix(constraint, sides)
    elif (
        bound
        and not _entrywise(sides)
        and len(shape) == 2
        and shape[0] == shape[1] > 1
        and slack.decision is not None
    ):
        value = probe(slack)
        if (
            value is not None
            and first_asymmetry(value) is None
            and value[np.triu_indices(len(value), 1)].any()
        ):
            if strictly:
                raise ModelError(
                    f"{constraint} compares a symmetric matrix entry by entry. For a definite "
                    "matrix, write lm.strict(A >> B). If you mean the entries, say so with "
                    ".reshape(-1) on both sides."
                )
            warn(
                f"{constraint} compares a symmetric matrix entry by entry. For the matrix order, "
                "write >> or <<. If you mean the entries, say so with .reshape(-1) on both sides, "
                "or with Variable(..., nonneg=True)."
            )
    return constraint


def from_entries(entries: np.ndarray) -> Constraint:
    """NumPy applies >> to each entry of an array of expressions. This is the LMI that was meant.

    An entry that was a whole number is still that number after `>> 0` or `<< 0`.
    """
    own = [entry for entry in entries.flat if isinstance(entry, Constraint)]
    whole = len(own) == entries.size or all(nodes.is_zero(entry.right) for entry in own)
    if not whole or len({entry.symbol for entry in own}) > 1 or entries.ndim != 2:
        raise ModelError("Write lm.bmat(M) >> ... for a matrix M that np.array has made.")
    left, right = (
        [[getattr(entry, side, entry if side == "left" else 0) for entry in row] for row in entries]
        for side in ("left", "right")
    )
    return compare(left, own[0].symbol, right)


def _entrywise(sides: list[Expression]) -> bool:
    """Whether a side is a function such as abs, which says that the entries are meant."""
    kinds = (getattr(side, "style", None) for side in sides)
    return any(kind in ("abs", "maximum", "minimum", "pos", "std") for kind in kinds)


def _check_matrix(constraint: Constraint, sides: list[Expression]) -> None:
    """Refuses a matrix inequality whose sides are not square, or whose slack is not symmetric."""
    shape = constraint.slack.shape
    if constraint.slack.size == 1:
        return
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ModelError(
            f"Write >= or <= to compare entry by entry: {constraint} needs square matrices, but "
            f"has shape {shape}."
        )
    for side in sides:
        if side.shape != shape and not nodes.is_zero(side):
            shown = side if side.size == 1 else "c"
            raise ModelError(
                f"Write {shown} * np.eye({shape[0]}) for a multiple of the identity: {constraint} "
                f"compares a {shape[0]}×{shape[0]} matrix with {side} of shape {side.shape}."
            )
    value = None if getattr(constraint.slack, "symmetric", False) else probe(constraint.slack)
    if value is not None and (entry := first_asymmetry(value)) is not None:
        raise asymmetric(constraint.label, *entry)


class _NoValue(Exception):
    pass


def probe(expression: Expression) -> np.ndarray | None:
    """The value at an arbitrary point, or None.

    It serves only for early messages about symmetry.
    """
    rng, chosen = np.random.default_rng(0), {}

    def leaf(node: Leaf) -> np.ndarray:
        if isinstance(node, Parameter):
            if node._value is None:
                raise _NoValue
            return node._value
        if node.uid not in chosen:
            if isinstance(node, Variable):
                chosen[node.uid] = node._from_scalars(rng.uniform(1, 2, node._count))
            else:
                source = node.source  # type: ignore[attr-defined]
                chosen[node.uid] = source.at(rng.uniform(1, 2, source.coordinates))
        return chosen[node.uid]

    if expression.size > 250_000:
        return None
    try:
        value = evaluate(expression, leaf)
    except (_NoValue, np.linalg.LinAlgError, ModelError):
        return None
    # A matrix that cancels to rounding level is noise, whose symmetry means nothing.
    return value if np.isfinite(value).all() and np.abs(value).max(initial=0) > 1e-7 else None
