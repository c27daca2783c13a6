"""NumPy's functions on expressions: an expression, or an error that says what to write."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ..atoms import derived
from ..atoms.entrywise import RowNorms
from ..atoms.norms import norm
from ..errors import BRIDGE, ModelError
from ..expressions import matrices, nodes
from ..expressions.applied import apply
from ..expressions.expression import Expression
from .linear_maps import linear

_BINARY = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "matmul": "matmul",
    "right_shift": "rshift",
    "left_shift": "lshift",
}
#: Each comparison, and the one that says the same with its sides swapped.
_COMPARISONS = {
    "greater_equal": ("ge", "le"),
    "less_equal": ("le", "ge"),
    "greater": ("gt", "lt"),
    "less": ("lt", "gt"),
    "equal": ("eq", "eq"),
    "not_equal": ("ne", "ne"),
}
_UNARY: dict[str, Callable[[Expression], Expression]] = {
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": Expression.conj,
    "square": lambda base: base**2,
    "sqrt": lambda base: base**0.5,
}
_INVERSE = (
    "lm.inv_quad(B, C) for B.H @ inv(C) @ B. For a gain, read the numbers first: "
    "solution[W] @ np.linalg.inv(solution[P])"
)
_EXPONENTIAL = "this model in CVXPY, and bring its chance constraints in with lm.to_cvxpy"
_INSTEAD = {
    **dict.fromkeys(("inv", "pinv", "solve"), _INVERSE),
    **dict.fromkeys(("eig", "eigh", "eigvals", "eigvalsh"), "lm.lambda_max or lm.lambda_min"),
    **dict.fromkeys(("exp", "exp2", "log2", "log10", "log1p"), _EXPONENTIAL),
    "log": f"lm.log_det(lm.diag(x)) for a sum of logarithms as the objective, or {_EXPONENTIAL}",
    "det": "lm.det_root or lm.log_det",
    "slogdet": "lm.log_det",
}
#: These only move entries and add zeros.
_JOINS = ("concatenate", "stack", "hstack", "vstack", "column_stack")
_MOVES = ("transpose", "reshape", "ravel", "diag", "diagonal", "tril", "triu", "tile", "repeat")


class Entries(np.ndarray):
    """An array of scalar expressions, which becomes one expression in the next operation."""

    __array_priority__ = 500

    def __array_ufunc__(self, ufunc: Any, method: Any, /, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        return getattr(ufunc, method)(*_joined(inputs), **options)

    def __array_function__(self, called: Any, types: Any, args: Any, options: Any) -> Any:
        return function(called, _joined(args), options)


def _joined(value: Any) -> Any:
    if isinstance(value, Entries):
        return nodes.as_expression(value.view(np.ndarray))
    plain = isinstance(value, list | tuple) and not isinstance(value, Expression)
    return type(value)(map(_joined, value)) if plain else value


def as_array(expression: Expression, dtype: Any) -> np.ndarray:
    caller = sys._getframe(3).f_globals.get("__name__", "")
    if caller.startswith("scipy.sparse."):  # Its operators yield to ours only if they see this.
        return np.empty((), object)
    if caller.startswith("cvxpy."):
        raise ModelError(f"{BRIDGE} {expression} is an expression of lmidsl.")
    if dtype is not None and np.dtype(dtype).kind != "O":
        float(expression)  # It says why not.
    entries = np.empty(expression.shape, object)
    for index in np.ndindex(expression.shape):
        entries[index] = expression[index] if index else expression
    return entries.view(Entries)


def _refuse(name: str) -> ModelError:
    instead = _INSTEAD.get(name, "it with the operators and a convex function such as lm.norm")
    return ModelError(f"Write {instead}. NumPy's {name} is not linear in this decision.")


def ufunc(function: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, inputs = function.__name__, _joined(inputs)
    # `array += expression` names the array as its output, and then rebinds the name.
    in_place = set(options) <= {"out", "axes"} and options.get("out", inputs)[0] is inputs[0]
    if method == "__call__" and in_place:
        first, last = inputs[0], inputs[-1]
        ours = isinstance(first, Expression)
        if name in _BINARY:
            return getattr(first if ours else last, f"__{'r' * (not ours)}{_BINARY[name]}__")(
                last if ours else first
            )
        if name in _COMPARISONS:
            return getattr(first if ours else last, f"__{_COMPARISONS[name][not ours]}__")(
                last if ours else first
            )
        if name in _UNARY:
            return _UNARY[name](first)
        if name == "power":
            return nodes.as_expression(first) ** last
        if function.nout == 1 and all(nodes.as_expression(a).decision is None for a in inputs):
            return apply(function, *inputs)
        if name in ("absolute", "maximum", "minimum"):
            return getattr(derived, "abs" if name == "absolute" else name)(*inputs)
    if "out" in options:
        raise _refuse(name)
    return _any(getattr(function, method), name, inputs, options)


def function(called: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, args = called.__name__, _joined(args)
    if name in _JOINS:
        return matrices.arranged(name, args[0], lambda parts: called(parts, *args[1:], **options))
    if name in _MOVES and args and not nodes.holds_expression([*args[1:], *options.values()]):
        return matrices.arranged(name, args[:1], lambda own: called(own[0], *args[1:], **options))
    if name in _KNOWN:
        try:
            if (found := _KNOWN[name](*args, **options)) is not None:
                return found
        except TypeError:
            pass  # It has arguments that only NumPy's own function knows.
    return _any(called, name, args, options)


def _any(called: Any, name: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A function that is linear in the expressions, or any function of parameters and noise."""
    found: list[Expression] = []

    def blanked(value: Any) -> Any:
        if isinstance(value, Expression) or (
            isinstance(value, np.ndarray) and nodes.holds_expression(value)
        ):
            found.append(nodes.as_expression(value))
            return _Place(len(found) - 1)
        return type(value)(map(blanked, value)) if isinstance(value, list | tuple) else value

    call = _Call(called, blanked(args), {key: blanked(value) for key, value in options.items()})
    try:
        if (result := linear(call, found, name)) is not None:
            return result
    except (TypeError, ValueError, IndexError, np.linalg.LinAlgError) as error:
        if name not in _INSTEAD and any(own.decision is not None for own in found):
            raise ModelError(f"NumPy's {name} does not take these arguments: {error}.") from None
    if any(own.decision is not None for own in found):
        raise _refuse(name)
    return apply(call, *found)


class _Place(int):
    """Where an expression stood among the arguments of a call."""


class _Call:
    def __init__(self, called: Any, args: Any, options: dict[str, Any]) -> None:
        self.called, self.args, self.options, self.__name__ = called, args, options, called.__name__

    def __call__(self, *values: Any) -> Any:
        def filled(value: Any) -> Any:
            if isinstance(value, _Place):
                return values[value]
            return type(value)(map(filled, value)) if isinstance(value, list | tuple) else value

        return self.called(*filled(self.args), **{k: filled(v) for k, v in self.options.items()})


def _dot(a: Any, b: Any) -> Expression | None:
    a, b = nodes.as_expression(a), nodes.as_expression(b)
    return None if max(a.ndim, b.ndim) > 2 else a @ b if a.shape and b.shape else a * b


def _mean(a: Expression, axis: Any = None, keepdims: bool = False) -> Expression:
    total = a.sum(axis, keepdims)
    return total * (total.size / a.size)


def _extreme(
    each: Callable[..., Expression], a: Any, axis: int | None = None, keepdims: bool = False
) -> Expression | None:
    if a.decision is None:
        return None
    parts = list(a.reshape(-1) if axis is None else np.moveaxis(a, axis, 0))
    found = each(*parts) if parts[1:] else parts[0]
    return found.reshape(a._positions.sum(axis, keepdims=True).shape) if keepdims else found


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if axis is None or x.ndim == 1:
        return norm(x, ord).reshape((1,) * x.ndim) if keepdims else norm(x, ord)
    lines: Any = np.moveaxis(x, axis, -1)
    if ord in (None, 2):
        found = RowNorms([lines], lines.shape[:-1])
    elif ord in (1, math.inf):
        found = abs(lines).sum(-1) if ord == 1 else _extreme(derived.maximum, abs(lines), -1)  # type: ignore[assignment]
    else:
        return None
    return np.expand_dims(found, axis) if keepdims else found


def _block(layout: Any) -> Expression:
    items: list[Any] = []

    def number(part: Any) -> Any:
        if isinstance(part, list):
            return [number(inner) for inner in part]
        items.append(part)
        return len(items) - 1

    def fill(part: Any, arrays: list[np.ndarray]) -> Any:
        return [fill(inner, arrays) for inner in part] if isinstance(part, list) else arrays[part]

    numbers = number(layout)
    try:
        return matrices.arranged("block", items, lambda arrays: np.block(fill(numbers, arrays)))
    except ModelError as error:
        raise ModelError(f"{error} lm.bmat works out the shapes of zeros and vectors.") from None


#: What is not linear, or has a shorter way. None leaves a call to `_any`.
_KNOWN: dict[str, Callable[..., Any]] = {
    "trace": matrices.trace,
    "kron": matrices.kron,
    "outer": matrices.outer,
    "block": _block,
    "norm": _norm,
    "sum": Expression.sum,
    "mean": _mean,
    "dot": _dot,
    "vdot": lambda a, b: np.ravel(a).conj() @ np.ravel(b),
    "inner": lambda a, b: _dot(a, b) if np.ndim(a) == np.ndim(b) == 1 else None,
    "multi_dot": lambda arrays: reduce(operator.matmul, arrays),
    **dict.fromkeys(("max", "amax"), partial(_extreme, derived.maximum)),
    **dict.fromkeys(("min", "amin"), partial(_extreme, derived.minimum)),
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a: a.size,
    "result_type": lambda *arrays: np.dtype(object),
}
