"""`Expression`: the operators that users write. They follow NumPy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, SupportsIndex

import numpy as np

from ..errors import ModelError
from . import operators, tree

if TYPE_CHECKING:
    from .constraints import Constraint


#: An expression in a message takes at most so many characters.
_SHORT = 70


def _as_in_numpy(name: str) -> Any:
    def method(self: Expression, *args: Any, **options: Any) -> Any:
        return getattr(np, name)(self, *args, **options)

    method.__doc__ = f"As `np.{name}`."
    return method


class Expression:
    """An array of decisions, parameters and noise. It follows NumPy, and never changes.

    >>> (A @ x + b)[:2].sum() <= 1
    """

    shape: tuple[int, ...]
    args: tuple[Expression, ...] = ()
    #: A variable and a random object below this node, if there are any, for checks and messages.
    decision: Expression | None = None
    random: Expression | None = None
    #: Whether a parameter is below this node.
    varies = False
    #: Whether observations are.
    observed = False

    #: That of its array. SciPy's `block_diag` asks for it before version 1.17.
    dtype = np.dtype(object)
    __array_priority__ = 1000
    __pandas_priority__ = 5000
    __hash__ = object.__hash__

    def _link(self, shape: tuple[int, ...], args: Sequence[Expression]) -> None:
        self.shape, self.args = shape, tuple(args)
        for arg in reversed(self.args):
            self.decision = self.decision if arg.decision is None else arg.decision
            self.random = self.random if arg.random is None else arg.random
            self.varies = self.varies or arg.varies
            self.observed = self.observed or (arg.observed and arg.random is not None)

    def _compute(self, *values: Any) -> Any:
        """The node's value from those of its arguments: arrays of numbers or of SymPy objects."""
        raise NotImplementedError

    def _compute_draws(self, *values: Any) -> np.ndarray:
        """The same for a node with noise. Values with noise have a last axis for the draws."""
        return np.asarray(self._compute(*nodes.with_draws_axis(self.args, values)))

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> Any:
        """The sum of the moduli of the terms of each entry, from the operands' values and terms.

        None says that it is the modulus of the value itself.
        """
        return self._compute(*terms) if self.random is None else self._compute_draws(*terms)

    @property
    def _operands(self) -> tuple[Expression, ...]:
        """The nodes whose values `_compute_draws` takes."""
        return self.args

    @property
    def _numeric(self) -> bool:
        return self.decision is None and self.random is None

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.arange(self.size).reshape(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __add__(self, other: Any) -> Expression:
        return nodes.add(self, nodes.as_expression(other))

    def __radd__(self, other: Any) -> Expression:
        return nodes.add(nodes.as_expression(other), self)

    def __sub__(self, other: Any) -> Expression:
        return nodes.add(self, nodes.as_expression(other), -1)

    def __rsub__(self, other: Any) -> Expression:
        return nodes.add(nodes.as_expression(other), self, -1)

    def __neg__(self) -> Expression:
        return nodes.Add([self], [-1])

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        return nodes.multiply(self, nodes.factor(other, self))

    def __rmul__(self, other: Any) -> Expression:
        return nodes.multiply(nodes.factor(other, self), self)

    def __truediv__(self, other: Any) -> Expression:
        return nodes.divide(self, nodes.as_expression(other))

    def __rtruediv__(self, other: Any) -> Expression:
        return nodes.divide(nodes.as_expression(other), self)

    def __matmul__(self, other: Any) -> Expression:
        return nodes.matmul(self, nodes.as_expression(other))

    def __rmatmul__(self, other: Any) -> Expression:
        return nodes.matmul(nodes.as_expression(other), self)

    def __pow__(self, exponent: Any) -> Expression:
        return nodes.power(self, exponent)

    def __rpow__(self, base: Any) -> Expression:
        return nodes.power(nodes.as_expression(base), self)

    def __getitem__(self, key: Any) -> Expression:
        return nodes.index(self, key)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise ModelError(f"Fix an entry with ==, or use lm.bmat: {self} cannot be assigned to.")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"The scalar {self} has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[k] for k in range(len(self)))

    @property
    def T(self) -> Expression:
        return self if self.ndim < 2 else nodes.Arrange([self], self._positions.T, "transpose")

    @property
    def H(self) -> Expression:
        return nodes.Alias(self.T.conj(), "adjoint", [self])

    @property
    def real(self) -> Expression:
        return nodes.ComplexPart(self, "real")

    @property
    def imag(self) -> Expression:
        return nodes.ComplexPart(self, "imag")

    def conj(self) -> Expression:
        return nodes.ComplexPart(self, "conj")

    def reshape(self, *shape: Any, order: Any = "C") -> Expression:
        try:
            positions = self._positions.reshape(*shape, order=order)
        except (TypeError, ValueError) as error:
            raise ModelError(f"Cannot reshape {self} of shape {self.shape}: {error}.") from None
        return nodes.Arrange([self], positions, "reshape")

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Expression:
        summed = getattr(self, "summed", None) if axis is None and not keepdims else None
        return nodes.Sum(self, axis, keepdims) if summed is None else summed

    def flatten(self, order: Any = "C") -> Expression:
        return self.reshape(-1, order=order)

    ravel, conjugate = flatten, conj
    diagonal, trace, squeeze, swapaxes = map(
        _as_in_numpy, ("diagonal", "trace", "squeeze", "swapaxes")
    )
    mean, dot, cumsum, max, min = map(_as_in_numpy, ("mean", "dot", "cumsum", "max", "min"))

    def transpose(self, *axes: Any) -> Expression:
        return _as_in_numpy("transpose")(self, axes if axes[1:] else (*axes, None)[0])

    @property
    def value(self) -> Any:
        raise AttributeError(f"Read it from a result, as solution[{self}]: it holds no value.")

    def __and__(self, other: Any) -> NoReturn:
        raise ModelError(
            "Put each constraint in brackets, as in (a <= b) & (c <= d), or in a list."
        )

    __rand__ = __and__

    def __rshift__(self, other: Any) -> Constraint:
        return operators.compare(self, ">>", other)

    def __lshift__(self, other: Any) -> Constraint:
        return operators.compare(self, "<<", other)

    def __rrshift__(self, other: Any) -> Constraint:
        return operators.compare(other, ">>", self)

    def __rlshift__(self, other: Any) -> Constraint:
        return operators.compare(other, "<<", self)

    def __ge__(self, other: Any) -> Constraint:
        if hasattr(other, "_is_probability"):
            return NotImplemented
        return operators.compare(self, ">=", other)

    def __le__(self, other: Any) -> Constraint:
        if hasattr(other, "_is_probability"):  # As in p <= Prob(...).
            return NotImplemented
        return operators.compare(self, "<=", other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if other is None or isinstance(other, str):
            return NotImplemented
        return operators.compare(self, "==", other)

    def __gt__(self, other: Any) -> Constraint:
        return operators.compare(self, ">=", other, strictly=True)

    def __lt__(self, other: Any) -> Constraint:
        if hasattr(other, "_is_probability"):
            return NotImplemented
        return operators.compare(self, "<=", other, strictly=True)

    def __ne__(self, other: Any) -> NoReturn:
        raise ModelError(f"Use > or <: != on {self} is not a convex constraint.")

    def __bool__(self) -> NoReturn:
        raise ModelError(f"Use solution[...] for its numbers: {self} has no truth value.")

    def __float__(self) -> NoReturn:
        raise ModelError(
            "Build matrices with lm.bmat, use np.sqrt for math.sqrt, and read numbers with "
            f"solution[...]. {self} is an expression, and does not fit where a number must stand."
        )

    def __abs__(self) -> Expression:
        return operators.absolute(self)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return operators.numpy_array(self, dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return operators.numpy_ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return operators.numpy_function(function, args, kwargs)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (
            (tree.rebuild, (tree.flatten(self),)) if self.args else super().__reduce_ex__(protocol)
        )

    def __repr__(self) -> str:
        return operators.printed(self)

    def __format__(self, specification: str) -> str:
        text = repr(self)
        short = text if len(text) <= _SHORT else f"{text[: _SHORT - 25]} … {text[-22:]}"
        return format(short, specification)

    def _repr_latex_(self) -> str:
        return f"${operators.printed(self, latex=True)}$"

    def to_sympy(self) -> Any:
        """A SymPy expression or matrix, with a symbol for each entry of a leaf."""
        return operators.to_sympy(self)


# The nodes that the operators build are subclasses of Expression.
from . import nodes  # noqa: E402
