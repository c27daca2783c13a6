"""The inner nodes of the tree, and constants."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError
from . import operators
from .data import numbers_of
from .expression import Expression

#: A product of so few multiplications is quicker across the draws than by BLAS at each draw.
_SMALL_PRODUCT = 500


def dense(value: Any) -> np.ndarray:
    """The value as it is, or as an array if it is a sparse matrix."""
    return value if type(value) is np.ndarray or not hasattr(value, "toarray") else value.toarray()


def with_draws_axis(args: Sequence[Expression], values: Sequence[Any]) -> list[np.ndarray]:
    """The values of these nodes, where one without noise gains a last axis of length one."""
    return [
        np.asarray(dense(value))[..., None] if arg.random is None else value
        for arg, value in zip(args, values)
    ]


class Constant(Expression):
    """Numbers, as a node of the tree."""

    value: Any = None

    def __init__(self, value: Any, infinite: bool = False) -> None:
        self.value = numbers_of(value, "The data", infinite)
        self.shape = self.value.shape

    def _compute(self, *values: Any) -> Any:
        return self.value


def holds_expression(value: Any) -> bool:
    if isinstance(value, Expression):
        return True
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    return isinstance(value, list | tuple) and any(map(holds_expression, value))


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if holds_expression(value):
        if isinstance(value, np.ndarray):
            entries = [*map(as_expression, value.view(np.ndarray).flat)]
            return stack(entries).reshape(value.shape + entries[0].shape)
        return stack([as_expression(item) for item in value])
    return Constant(value)


def is_zero(node: Expression) -> bool:
    """Whether it is the plain number 0."""
    return isinstance(node, Constant) and not node.shape and node.value == 0


def broadcast(a: Expression, b: Expression, symbol: str) -> tuple[int, ...]:
    if a.shape == b.shape:
        return a.shape
    try:
        return np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        raise ModelError(
            f"The shapes {a.shape} of {a} and {b.shape} of {b} do not match for {symbol}."
        ) from None


class Add(Expression):
    """The sum of one or two operands, each with its sign."""

    def __init__(self, args: Sequence[Expression], signs: Sequence[int]) -> None:
        self._link(broadcast(args[0], args[-1], "+" if signs[-1] > 0 else "-"), args)
        self.signs = tuple(signs)

    def _compute(self, *values: Any) -> Any:
        total = dense(values[0]) if self.signs[0] > 0 else -dense(values[0])
        if len(values) == 1:
            return total
        return total + dense(values[1]) if self.signs[1] > 0 else total - dense(values[1])

    def _compute_draws(self, *values: Any) -> np.ndarray:
        if len(values) == 1:
            return np.asarray(self._compute(*values))
        a, b = values
        a = a if self.args[0].random is not None else np.asarray(dense(a))[..., None]
        b = b if self.args[1].random is not None else np.asarray(dense(b))[..., None]
        a = a if self.signs[0] > 0 else -a
        return a + b if self.signs[1] > 0 else a - b

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> Any:
        return sum(map(dense, terms) if self.random is None else with_draws_axis(self.args, terms))


def add(a: Expression, b: Expression, sign: int = 1) -> Expression:
    if is_zero(b):
        return a
    if is_zero(a):
        return b if sign > 0 else -b
    return Add([a, b], [1, sign])


class Multiply(Expression):
    """The product entry by entry, with broadcasting."""

    def __init__(self, a: Expression, b: Expression) -> None:
        self._link(broadcast(a, b, "*"), [a, b])

    def _compute(self, *values: Any) -> Any:
        return dense(values[0]) * dense(values[1])


def multiply(a: Expression, b: Expression) -> Expression:
    if a.decision is not None and b.decision is not None:
        return operators.product(a, b)
    return Multiply(a, b)


class MatMul(Expression):
    """The matrix product of vectors and matrices."""

    def __init__(self, a: Expression, b: Expression) -> None:
        self._link(a.shape[:-1] + b.shape[1:], [a, b])

    def _compute(self, *values: Any) -> Any:
        return values[0] @ values[1]

    def _compute_draws(self, *values: Any) -> np.ndarray:
        a, b = self.args
        if a.random is not None and b.random is not None:
            return self._of_stacks(*values)
        if a.random is None and len(b.shape) == 1:
            return values[0] @ values[1]
        count = values[a.random is None].shape[-1]
        if a.random is None:
            product = values[0] @ values[1].reshape(len(b), math.prod(b.shape[1:]) * count)
        elif isinstance(values[1], np.ndarray) or a.ndim == 1:
            product = values[1].T @ values[0]
        else:
            product = np.array([values[1].T @ rows for rows in values[0]])
        return product.reshape((*self.shape, count))

    def _of_stacks(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The product at each draw, where both factors have a last axis for the draws."""
        a, b = self.args
        left = left.reshape(math.prod(a.shape[:-1]), len(b), left.shape[-1])
        right = right.reshape(len(b), math.prod(b.shape[1:]), right.shape[-1])
        if left.shape[-1] == 1 or right.shape[-1] == 1 or self.size * len(b) > _SMALL_PRODUCT:
            stacks = (np.ascontiguousarray(np.moveaxis(own, -1, 0)) for own in (left, right))
            product = np.moveaxis(np.matmul(*stacks), 0, -1)
        else:
            product = np.einsum("ikd,kjd->ijd", left, right)
        return product.reshape(*self.shape, product.shape[-1])


def matmul(a: Expression, b: Expression) -> Expression:
    if not a.shape or not b.shape:
        raise ModelError(f"{a} @ {b} has a scalar on one side. Use * to scale.")
    if a.shape[-1] != b.shape[-min(2, b.ndim)]:
        raise ModelError(f"The shapes {a.shape} of {a} and {b.shape} of {b} do not match for @.")
    if max(a.ndim, b.ndim) <= 2:
        both = a.decision is not None and b.decision is not None
        return operators.matrix_product(a, b) if both else MatMul(a, b)
    if b.ndim == 1:
        return Alias((a * b).sum(-1), "matmul", [a, b])
    left = a[:, None] if a.ndim == 1 else a[..., None]
    return Alias((left * (b if a.ndim == 1 else b[..., None, :, :])).sum(-2), "matmul", [a, b])


class Power(Expression):
    """A fixed power of an expression that holds only constants and parameters."""

    def __init__(self, base: Expression, exponent: float) -> None:
        self._link(base.shape, [base])
        self.exponent = exponent

    def _compute(self, *values: Any) -> Any:
        return dense(values[0]) ** self.exponent

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> Any:
        return None


def divide(a: Expression, b: Expression) -> Expression:
    if b.decision is None and b.random is not None:
        return Shown(Multiply(a, operators.apply(np.reciprocal, b)), "divide", [a, b])
    if not b._numeric:
        raise ModelError(
            "Write lm.inv_quad(B, C) for B' C⁻¹ B, and so lm.inv_quad(1, x) for 1 / x. Only "
            f"numbers, parameters and noise may divide, and not {b}."
        )
    if isinstance(b, Constant) and not dense(b.value).all():
        raise ModelError(f"{a} is divided by zero.")
    return Alias(Multiply(a, Power(b, -1)), "divide", [a, b])


def power(base: Expression, exponent: Any) -> Expression:
    """`base ** exponent`: a product for whole powers of noise, and an atom for a decision."""
    if isinstance(exponent, Expression | np.ndarray) and base.decision is None:
        return Shown(
            operators.apply(np.power, base, exponent), "power", [base, as_expression(exponent)]
        )
    if not isinstance(exponent, numbers.Real) or not np.isfinite(float(exponent)):
        raise ModelError(f"The exponent of {base} must be a number, not {exponent!r}.")
    whole = int(float(exponent))
    if base._numeric:
        return Power(base, whole if whole == exponent else float(exponent))
    if exponent == 1:
        return base
    if base.decision is not None and exponent in (0.5, 2, 4):
        return operators.power(base, float(exponent))
    if base.decision is not None:
        raise ModelError(
            "Write it with squares, roots, lm.inv_quad or lm.det_root, or in CVXPY with "
            f"lm.to_cvxpy. A decision takes the powers 0.5, 2 and 4, and not {base} ** {exponent}."
        )
    if whole != exponent or not 0 <= whole <= 64:
        return power(base, Constant(exponent))
    result: Expression = base if whole else Constant(np.ones(base.shape))
    for _ in range(whole - 1):
        result = Multiply(result, base)
    return Alias(result, "power", [base, Constant(whole)])


class Arrange(Expression):
    """Entry k is entry `positions[k]` of all arguments in a row, or zero for -1."""

    def __init__(
        self, args: Sequence[Expression], positions: np.ndarray, style: str, detail: Any = None
    ) -> None:
        self._link(positions.shape, args)
        self.positions, self.style, self.detail = positions, style, detail

    def _compute(self, *values: Any) -> Any:
        flat = [np.asarray(dense(value)).ravel() for value in values]
        if len(flat) > 1 or self._has_zeros:
            return np.concatenate([*flat, np.zeros(1, int)])[self.positions]
        return flat[0][self.positions]

    @cached_property
    def _has_zeros(self) -> bool:
        return bool(self.positions.min(initial=0) < 0)

    def _compute_draws(self, *values: Any) -> np.ndarray:
        if len(values) == 1 and not self._has_zeros:
            return values[0].reshape(-1, values[0].shape[-1])[self.positions]
        flat = [own.reshape(-1, own.shape[-1]) for own in with_draws_axis(self.args, values)]
        count, start = max(part.shape[1] for part in flat), 0
        kind = complex if any(part.dtype.kind == "c" for part in flat) else float
        whole = np.empty((sum(map(len, flat)) + 1, count), kind)
        for part in flat:
            whole[start : start + len(part)], start = part, start + len(part)
        whole[-1] = 0
        return whole[self.positions]


def numbered(args: Sequence[Expression]) -> list[np.ndarray]:
    """For each argument, an array of its shape with the positions that `Arrange` gives it."""
    starts = np.cumsum([0, *(arg.size for arg in args)])
    return [np.arange(a, b).reshape(arg.shape) for arg, a, b in zip(args, starts, starts[1:])]


def stack(args: Sequence[Expression]) -> Expression:
    for arg in args:
        if arg.shape != args[0].shape:
            raise ModelError(
                f"A list mixes the shapes {args[0].shape} and {arg.shape}. "
                "To join blocks, use lm.bmat, lm.hstack or lm.vstack."
            )
    positions = np.arange(len(args) * args[0].size).reshape(len(args), *args[0].shape)
    return Arrange(args, positions, "list")


def index(base: Expression, key: Any) -> Expression:
    """`base[key]`, by NumPy's rules."""
    try:
        positions = np.array(base._positions[key])
    except (IndexError, TypeError) as error:
        raise OutOfRange(f"Cannot index {base} of shape {base.shape}: {error}.") from None

    def show(part: Any) -> str:
        if isinstance(part, slice):
            ends = [part.start, part.stop] + ([part.step] if part.step is not None else [])
            return ":".join("" if end is None else str(end) for end in ends)
        if isinstance(part, list | np.ndarray):
            return str(np.asarray(part).tolist()) if np.size(part) <= 6 else "[…]"
        return "..." if part is Ellipsis else str(part)

    parts = key if isinstance(key, tuple) else (key,)
    return Arrange([base], positions, "index", ", ".join(map(show, parts)))


class OutOfRange(ModelError, IndexError):
    """A bad index. It is an IndexError too, as code that indexes expects."""

    pass


class Sum(Expression):
    """The sum along some axes."""

    def __init__(self, base: Expression, axis: int | tuple[int, ...] | None, keep: bool) -> None:
        try:
            axes = range(base.ndim) if axis is None else axis
            self.axes = np.lib.array_utils.normalize_axis_tuple(axes, base.ndim)
        except (TypeError, ValueError) as error:
            raise ModelError(f"Cannot sum {base} of shape {base.shape}: {error}.") from None
        self.kept = tuple(1 if k in self.axes else n for k, n in enumerate(base.shape))
        left = tuple(n for k, n in enumerate(base.shape) if k not in self.axes)
        self._link(self.kept if keep else left, [base])

    def _compute(self, *values: Any) -> Any:
        return np.sum(dense(values[0]), axis=self.axes, keepdims=True).reshape(self.shape)

    def _compute_draws(self, *values: Any) -> np.ndarray:
        return np.reshape(values[0].sum(axis=self.axes), (*self.shape, values[0].shape[-1]))


class ComplexPart(Expression):
    """The real part, the imaginary part or the conjugate."""

    def __init__(self, base: Expression, kind: str) -> None:
        self._link(base.shape, [base])
        self.kind = kind

    def _compute(self, *values: Any) -> Any:
        value = dense(values[0])
        if self.kind == "conj" and not np.iscomplexobj(value):
            return value  # NumPy would copy it.
        return getattr(np, self.kind)(value)

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> Any:
        return terms[0]


class Alias(Expression):
    """A node with the value of its first argument. It prints as `style` of the other arguments."""

    def __init__(self, value: Expression, style: str, shown: Sequence[Expression]) -> None:
        self._link(value.shape, [value, *shown])
        self.style = style

    def _compute(self, *values: Any) -> Any:
        return values[0]

    @property
    def _operands(self) -> tuple[Expression, ...]:
        return self.args[:1]


def operands(node: Expression) -> tuple[Expression, ...]:
    """The arguments that the node's value is computed from, without those that are only printed."""
    return node.args[:1] if isinstance(node, Alias) else node.args


class Shown(Alias):
    """An alias whose printed operands are no part of the tree.

    Their noise does not count as its own. `E(e)` is one: it prints `e`, and has no noise.
    """

    #: A cheaper expression for its trace, and one for its sum, if there is one.
    traced: Expression | None = None
    summed: Expression | None = None
    #: If the first argument is a rewrite of what the user wrote: that, as a NumPy function of the
    #: values of `shown`. The check compares the two.
    written: Callable[..., Any] | None = None

    def __init__(self, value: Expression, style: str, shown: Iterable[Expression]) -> None:
        self._link(value.shape, [value])
        self.style, self.shown = style, tuple(shown)


def rewritten(
    value: Expression, style: str, shown: Iterable[Expression], written: Callable[..., Any]
) -> Shown:
    """A node that is `value`, where the user wrote the function `written` of the `shown` nodes."""
    node = Shown(value, style, shown)
    node.written = written
    return node


def factor(other: Any, expression: Expression) -> Expression:
    if isinstance(other, np.matrix | sparse.spmatrix) and expression.shape:
        raise ModelError(
            "Write @ for the matrix product, or convert to an array for the product entry by "
            f"entry: * between {expression} and a {type(other).__name__} is ambiguous."
        )
    return as_expression(other)
