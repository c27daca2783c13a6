"""Constraints, and the checks that can be made at the line that writes one."""

from __future__ import annotations

import copy
from typing import Any, NoReturn, Self

import numpy as np

from ..errors import ModelError, warn
from . import nodes, printing
from .expression import Expression
from .leaves import Leaf, Parameter, Variable, new_identity
from .precision import asymmetric, first_asymmetry
from .values import evaluate


class Statement:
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
        return repr(self) if self.name is None else printing.printable(self.name)

    def _show(self, printer: printing.Printer) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._show(printing.Printer())

    def _repr_latex_(self) -> str:
        return f"${self._show(printing.Printer(latex=True))}$"

    def __bool__(self) -> NoReturn:
        raise ModelError(
            f"The constraint {self.label} has no truth value. Python asks for one in a chained "
            "comparison such as 0 <= x <= 1, and in `if`, `and` and `or`. Write separate "
            "constraints: [0 <= x, x <= 1]."
        )

    def _compared(self, other: Any) -> NoReturn:
        raise ModelError(
            f"The constraint {self.label} cannot be compared again. Write separate constraints, "
            "and for a probability write lm.Prob(constraint) >= 0.95."
        )

    __ge__ = __le__ = __gt__ = __lt__ = _compared
    __rshift__ = __lshift__ = __rrshift__ = __rlshift__ = _compared
    __array_ufunc__ = None


class Constraint(Statement):
    """`slack` is PSD, nonnegative or zero. Entries outside `active` have an infinite bound."""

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
    """The strict form of an inequality: `strict(P >> 0)` says that P is positive definite."""
    if not isinstance(constraint, Constraint) or constraint.symbol == "==":
        raise ModelError(
            f"strict takes one inequality, such as P >> 0, and not {constraint!r}. In a chance "
            "constraint it goes inside: Prob(strict(F >> 0)) >= 0.95."
        )
    other = copy.copy(constraint)
    other.strict, other.uid = True, new_identity()
    return other


def compare(left: Any, symbol: str, right: Any, strictly: bool = False) -> Constraint:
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
        value = _probe(slack)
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


def _entrywise(sides: list[Expression]) -> bool:
    """Whether a side is a function such as abs, which says that the entries are meant."""
    kinds = (getattr(side, "style", None) or getattr(side, "kind", None) for side in sides)
    return any(kind in ("abs", "maximum", "minimum", "pos", "std") for kind in kinds)


def _check_matrix(constraint: Constraint, sides: list[Expression]) -> None:
    shape = constraint.slack.shape
    if constraint.slack.size == 1:
        return
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ModelError(
            f"{constraint} needs square matrices, but has shape {shape}. "
            "To compare entry by entry, write >= or <=."
        )
    for side in sides:
        if side.shape != shape and not nodes.is_zero(side):
            shown = side if side.size == 1 else "c"
            raise ModelError(
                f"{constraint} compares a {shape[0]}×{shape[0]} matrix with {side} of shape "
                f"{side.shape}. For a multiple of the identity, write {shown} * np.eye({shape[0]})."
            )
    value = _probe(constraint.slack)
    if value is not None and (entry := first_asymmetry(value)) is not None:
        raise asymmetric(str(constraint), *entry)


class _NoValue(Exception):
    pass


def _probe(expression: Expression) -> np.ndarray | None:
    """The value at some arbitrary point, if that says something about the symmetry of all."""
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
