"""NumPy's functions on expressions: an expression, or an error that says what to write."""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from ..atoms import derived
from ..atoms.entrywise import RowNorms
from ..atoms.norms import norm
from ..errors import BRIDGE, ModelError
from ..expressions import matrices, nodes
from ..expressions.applied import apply
from ..expressions.expression import Expression
from . import linear_maps, numpy_lists
from .callers import calling_module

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

_IN_PLACE = ("copyto", "put", "putmask", "place", "put_along_axis", "fill_diagonal")


class ExpressionArray(np.ndarray):
    """An array of scalar expressions, which becomes one expression in the next operation."""

    __array_priority__ = 500

    def __array_ufunc__(self, ufunc: Any, method: Any, /, *inputs: Any, **options: Any) -> Any:  # type: ignore[override]
        return getattr(ufunc, method)(*_joined(inputs), **options)

    def __array_function__(self, called: Any, types: Any, args: Any, options: Any) -> Any:
        return function(called, _joined(args), options)


def _joined(value: Any) -> Any:
    if isinstance(value, ExpressionArray):
        return nodes.as_expression(value.view(np.ndarray))
    plain = isinstance(value, list | tuple) and not isinstance(value, Expression)
    return type(value)(map(_joined, value)) if plain else value


def as_array(expression: Expression, dtype: Any) -> np.ndarray:
    caller = calling_module()
    if caller.startswith("scipy.sparse."):  # Its operators yield to ours only if they see this.
        return np.empty((), object)
    if caller.startswith("cvxpy."):
        raise ModelError(f"{BRIDGE} {expression} is an expression of lmidsl.")
    if dtype is not None and np.dtype(dtype).kind != "O":
        float(expression)  # It says why not.
    entries = np.empty(expression.shape, object)
    for index in np.ndindex(expression.shape):
        entries[index] = expression[index] if index else expression
    return entries.view(ExpressionArray)


def _refuse(name: str) -> ModelError:
    instead = _INSTEAD.get(name, "it with the operators and a convex function such as lm.norm")
    return ModelError(f"Write {instead}. NumPy's {name} is not linear in this decision.")


def ufunc(function: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What a NumPy ufunc gives where some input is an expression."""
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
        if name in ("power", "float_power"):
            return nodes.as_expression(first) ** last
        numeric = all(nodes.as_expression(a).decision is None for a in inputs)
        if numeric and function.nout == 1:
            return apply(function, *inputs)
        if name in ("absolute", "maximum", "minimum"):
            return getattr(derived, "abs" if name == "absolute" else name)(*inputs)
    name = name if method == "__call__" else f"{name}.{method}"
    if method == "at":
        raise _writes_to_an_array(name)
    return _listed_or_applied(getattr(function, method), name, inputs, options)


def function(called: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The result of a NumPy function that is no ufunc, with an expression among its arguments."""
    name, args = called.__name__, _joined(args)
    if name in _KNOWN and (found := _by_our_own(called, args, options)) is not None:
        return found
    return _listed_or_applied(called, name, args, options)


@cache
def _positional(called: Any) -> tuple[str, ...]:
    """The names of the arguments that can be given by position, where NumPy tells them."""
    try:
        parameters = inspect.signature(called).parameters.values()
    except (TypeError, ValueError):
        return ("a", "b", "out") if called.__name__ == "dot" else ()
    return tuple(p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD)


def _by_our_own(called: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """By the entry in `_KNOWN`. None if that lacks an argument, which is matched by its name."""
    own, names = _KNOWN[called.__name__], _positional(called)
    data = 2 if called.__name__ in numpy_lists.MULTILINEAR or not names else 1
    if names and len(args) > len(names):
        return None
    named = dict(zip(names[data:], args[data:])) | options
    if named.get("dtype") in (None, float):
        named.pop("dtype", None)
    if named.get("out") is None:
        named.pop("out", None)
    try:
        return own(*(args[:data] if names else args), **named)
    except TypeError:
        return None


def _writes_to_an_array(name: str) -> ModelError:
    return ModelError(
        f"Use the result of {name}, and leave out `out`: an array of numbers cannot hold an "
        "expression."
    )


def _listed_or_applied(
    called: Any, name: str, args: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """A function that `numpy_lists` knows as linear, or any function of parameters and noise."""
    names = _positional(called)
    named = dict(zip(names, args)) | options
    if named.get("out") is not None or name in _IN_PLACE:
        raise _writes_to_an_array(name)
    # Each argument by its position, or by its name if it has none.
    keys: dict[Any, Any] = {k: k for k in range(len(args))}
    keys |= {key: names.index(key) if key in names else key for key in options}
    given = dict(enumerate(args)) | options
    holding = {keys[key] for key, value in given.items() if nodes.holds_expression(value)}

    def within(table: dict[str, tuple[int, ...]]) -> bool:
        more = ("constant_values", "end_values", "initial") if table is numpy_lists.AFFINE else ()
        return name in table and holding <= {*table[name], *more}

    for table in (numpy_lists.MOVES, numpy_lists.JOINS):
        if within(table):
            data = [key for key in given if keys[key] in table[name]]
            return _moved(called, given, data, table is numpy_lists.JOINS)
    call = _Call(called, given)
    try:
        if numpy_lists.options_keep_it_linear(name, named):
            if within(numpy_lists.AFFINE) or (
                within(numpy_lists.MULTILINEAR) and len(holding) == 1
            ):
                return linear_maps.affine(call, call.expressions, name)
            if within(numpy_lists.MULTILINEAR) and len(holding) == len(call.expressions) == 2:
                conjugated = numpy_lists.CONJUGATED.get(name)
                return linear_maps.bilinear(call, call.expressions, name, conjugated)
    except (TypeError, ValueError, IndexError, np.linalg.LinAlgError) as error:
        raise ModelError(f"NumPy's {name} does not take these arguments: {error}.") from None
    if any(own.decision is not None for own in call.expressions):
        raise _refuse(name)
    return apply(call, *call.expressions)


def _called_with(called: Any, given: dict[Any, Any]) -> Any:
    """`given` has the positional arguments under their numbers, and the others by name."""
    args = [value for key, value in given.items() if isinstance(key, int)]
    return called(*args, **{key: value for key, value in given.items() if isinstance(key, str)})


def _moved(called: Any, given: dict[Any, Any], data: list[Any], is_list: bool) -> Expression:
    """The result of a function that only moves the entries of the arguments named in `data`."""

    def arrange(parts: list[np.ndarray]) -> Any:
        return _called_with(called, given | dict(zip(data, [parts] if is_list else parts)))

    items = given[data[0]] if is_list else [given[key] for key in data]
    return matrices.arranged(called.__name__, items, arrange)


class _Place(int):
    """Where an expression stood among the arguments of a call."""


class _Call:
    """A call with a gap for each of its `expressions`, as a function of their values."""

    def __init__(self, called: Any, given: dict[Any, Any]) -> None:
        self.called, self.__name__ = called, called.__name__
        self.expressions: list[Expression] = []
        self.given = {key: self._blanked(value) for key, value in given.items()}

    def _blanked(self, value: Any) -> Any:
        if isinstance(value, list | tuple) and not isinstance(value, Expression):
            return type(value)(map(self._blanked, value))
        if not nodes.holds_expression(value):
            return value.copy() if isinstance(value, np.ndarray) else value
        self.expressions.append(nodes.as_expression(value))
        return _Place(len(self.expressions) - 1)

    def __call__(self, *values: Any) -> Any:
        def filled(value: Any) -> Any:
            if isinstance(value, _Place):
                return values[value]
            return type(value)(map(filled, value)) if isinstance(value, list | tuple) else value

        return _called_with(self.called, {key: filled(own) for key, own in self.given.items()})


def _dot(a: Any, b: Any) -> Expression | None:
    a, b = nodes.as_expression(a), nodes.as_expression(b)
    return None if max(a.ndim, b.ndim) > 2 else a @ b if a.shape and b.shape else a * b


def _mean(a: Expression, axis: Any = None, keepdims: bool = False) -> Expression:
    total = a.sum(axis, keepdims)
    return total * (total.size / a.size)


def _extreme(
    each: Callable[..., Expression], a: Any, axis: Any = None, keepdims: bool = False
) -> Expression | None:
    if a.decision is None:
        return None
    axes = np.lib.array_utils.normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    moved: Any = np.moveaxis(a, axes, range(len(axes)))
    parts = list(moved.reshape(-1, *moved.shape[len(axes) :]))
    found = each(*parts) if parts[1:] else parts[0]
    return found.reshape(a._positions.sum(axis, keepdims=True).shape) if keepdims else found


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if axis is None or x.ndim == 1:
        return norm(x, ord).reshape((1,) * x.ndim) if keepdims else norm(x, ord)
    if np.size(axis) > 1:
        return None
    lines: Any = np.moveaxis(x, axis, -1)
    if ord in (None, 2):
        found = RowNorms([lines], lines.shape[:-1])
    elif ord in (1, math.inf):
        found = abs(lines).sum(-1) if ord == 1 else _extreme(derived.maximum, abs(lines), -1)  # type: ignore[assignment]
    else:
        return None
    return np.expand_dims(found, axis) if keepdims else found


def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    """`np.clip` of decisions, as a maximum and a minimum. None if there is no decision."""
    low, high = (min if a_min is None else a_min), (max if a_max is None else a_max)
    found, operands = nodes.as_expression(a), [own for own in (a, low, high) if own is not None]
    if not any(
        nodes.holds_expression(own) and nodes.as_expression(own).decision is not None
        for own in operands
    ):
        return None
    for limit, function, open_end in (
        (low, derived.maximum, -np.inf),
        (high, derived.minimum, np.inf),
    ):
        if limit is not None and (
            nodes.holds_expression(limit) or np.any(np.not_equal(limit, open_end))
        ):
            found = function(found, limit)
    return found


def _matrix_power(a: Expression, n: int) -> Any:
    if a._numeric or a.ndim != 2 or (n < 0 and a.decision is not None):
        return None
    a, n = (_inv(a), -n) if n < 0 else (a, n)
    return reduce(operator.matmul, [a] * n) if n else nodes.Constant(np.eye(len(a)))


def _inv(a: Any) -> Any:
    matrix = nodes.as_expression(a)
    uncertain = matrix.random is not None and matrix.decision is None and matrix.ndim == 2
    return apply(np.linalg.inv, matrices.square(matrix, "inv")) if uncertain else None


def _solve(a: Any, b: Any) -> Any:
    """None leaves it to the lists, which know that it is linear in b where `a` is an array."""
    left, right = nodes.as_expression(a), nodes.as_expression(b)
    if not nodes.holds_expression(a) or left.decision is not None:
        return None
    if left.ndim != 2 or right.ndim > 2 or (left._numeric and right._numeric):
        return None
    if left.random is not None and right.decision is None:
        return apply(np.linalg.solve, left, right)
    return apply(np.linalg.inv, matrices.square(left, "solve")) @ right


def _along_axis(func1d: Callable[..., Any], axis: int, arr: Any) -> Any:
    """The user's function is given each line as an expression."""
    lines: Any = np.moveaxis(arr, axis, -1)
    try:
        found: Any = nodes.as_expression(
            [func1d(line) for line in lines.reshape(-1, lines.shape[-1])]
        )
    except ModelError:
        if arr.decision is None:
            return None  # It can be called on numbers.
        raise
    found, own = found.reshape(lines.shape[:-1] + found.shape[1:]), np.arange(found.ndim - 1)
    return np.moveaxis(found, lines.ndim - 1 + own, axis % arr.ndim + own)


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


#: What is not linear, or has a shorter way. None leaves a call to the lists.
_KNOWN: dict[str, Callable[..., Any]] = {
    "trace": matrices.trace,
    "kron": matrices.kron,
    "outer": matrices.outer,
    "block": _block,
    "clip": _clip,
    "matrix_power": _matrix_power,
    "inv": _inv,
    "solve": _solve,
    "apply_along_axis": _along_axis,
    "polymul": lambda a1, a2: np.convolve(a1, a2),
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
