"""NumPy's functions on expressions: an expression or a clear error, never an object array."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ModelError
from . import atoms, everyday, functions, nodes
from .applied import apply
from .expression import Expression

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
_INSTEAD = {
    "inv": "lm.inv_quad(B, C), which is B.H @ inv(C) @ B",
    "pinv": "lm.inv_quad(B, C), which is B.H @ inv(C) @ B",
    "solve": "lm.inv_quad(B, C), which is B.H @ inv(C) @ B",
    "det": "lm.det_root or lm.log_det",
    "slogdet": "lm.log_det",
    "log": "lm.log_det",
    "eig": "lm.lambda_max",
    "eigh": "lm.lambda_max",
    "eigvals": "lm.lambda_max",
    "eigvalsh": "lm.lambda_max",
    "max": "lm.maximum(*x), or a bound on each entry",
    "einsum": "@, lm.combination or .sum",
    "tensordot": "lm.combination",
}


def as_array(expression: Expression) -> np.ndarray:
    # SciPy's sparse operators yield to ours only if they see a 0-d object array.
    if sys._getframe(2).f_globals.get("__name__", "").startswith("scipy.sparse."):
        return np.empty((), object)
    raise ModelError(
        f"{expression} cannot become a NumPy array. Build matrices with lm.bmat, lm.hstack, "
        "lm.vstack or lm.block_diag, and read numbers with solution[...]. On the left of @, "
        "write a pandas frame as frame.to_numpy()."
    )


def _refuse(name: str) -> ModelError:
    instead = _INSTEAD.get(name, "the operators, a function of lmidsl such as lm.bmat, or lm.apply")
    return ModelError(f"NumPy's {name} does not apply to an expression in this way. Use {instead}.")


def ufunc(function: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = function.__name__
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
            return getattr(everyday, "abs" if name == "absolute" else name)(*inputs)
    raise _refuse(name)


def function(called: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, wrap = called.__name__, nodes.as_expression
    if name in ("concatenate", "stack", "hstack", "vstack", "column_stack"):
        return functions.arranged(name, args[0], lambda parts: called(parts, *args[1:], **options))
    moves = "transpose reshape ravel diag diagonal tril triu tile repeat squeeze flip roll swapaxes"
    if name in moves.split() or name in ("expand_dims", "broadcast_to", "atleast_2d", "atleast_1d"):
        return functions.arranged(
            name, args[:1], lambda parts: called(parts[0], *args[1:], **options)
        )

    def dot(a: Any, b: Any) -> Expression:
        a, b = wrap(a), wrap(b)
        if max(a.ndim, b.ndim) > 2:
            raise _refuse("dot")
        return a @ b if a.shape and b.shape else a * b

    def mean(a: Expression, axis: Any = None) -> Expression:
        total = a.sum(axis)
        return total * (total.size / a.size)

    known: dict[str, Callable[..., Any]] = {
        "trace": functions.trace,
        "kron": functions.kron,
        "outer": functions.outer,
        "block": _block,
        "norm": atoms.norm,
        "sum": Expression.sum,
        "mean": mean,
        "dot": dot,
        "real": lambda a: a.real,
        "imag": lambda a: a.imag,
        "shape": lambda a: a.shape,
        "ndim": lambda a: a.ndim,
        "size": lambda a: a.size,
    }
    try:
        return known[name](*args, **options)
    except (KeyError, TypeError):
        raise _refuse(name) from None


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
        return functions.arranged("block", items, lambda arrays: np.block(fill(numbers, arrays)))
    except ModelError as error:
        raise ModelError(f"{error} lm.bmat works out the shapes of zeros and vectors.") from None
