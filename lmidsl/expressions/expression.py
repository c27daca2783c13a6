"""`Expression`: the operators that users write. They follow NumPy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NoReturn, SupportsIndex

import numpy as np

from ..errors import ModelError
from . import tree

if TYPE_CHECKING:
    from .constraints import Constraint


#: What an expression hands on to the modules that are built on it. The package fills it in.
operations = SimpleNamespace()


class Expression:
    """An array that is affine in the decisions and polynomial in the noise. It never changes."""

    shape: tuple[int, ...]
    args: tuple[Expression, ...] = ()
    #: A variable and a random object below this node, if there are any, for checks and messages.
    decision: Expression | None = None
    random: Expression | None = None
    #: Whether a parameter is below this node.
    varies = False
    #: Whether observations are.
    observed = False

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
        return nodes.Multiply(self, nodes.factor(other, self))

    def __rmul__(self, other: Any) -> Expression:
        return nodes.Multiply(nodes.factor(other, self), self)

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
        raise ModelError(f"{self} cannot be assigned to. Fix an entry with ==, or use lm.bmat.")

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
        return nodes.Part(self, "real")

    @property
    def imag(self) -> Expression:
        return nodes.Part(self, "imag")

    def conj(self) -> Expression:
        return nodes.Part(self, "conj")

    def reshape(self, *shape: Any, order: Any = "C") -> Expression:
        try:
            positions = self._positions.reshape(*shape, order=order)
        except (TypeError, ValueError) as error:
            raise ModelError(f"Cannot reshape {self} of shape {self.shape}: {error}.") from None
        return nodes.Arrange([self], positions, "reshape")

    def sum(self, axis: int | tuple[int, ...] | None = None, keepdims: bool = False) -> Expression:
        return nodes.Sum(self, axis, keepdims)

    def __rshift__(self, other: Any) -> Constraint:
        return operations.compare(self, ">>", other)

    def __lshift__(self, other: Any) -> Constraint:
        return operations.compare(self, "<<", other)

    def __rrshift__(self, other: Any) -> Constraint:
        return operations.compare(other, ">>", self)

    def __rlshift__(self, other: Any) -> Constraint:
        return operations.compare(other, "<<", self)

    def __ge__(self, other: Any) -> Constraint:
        return operations.compare(self, ">=", other)

    def __le__(self, other: Any) -> Constraint:
        if hasattr(other, "_is_probability"):  # As in p <= Prob(...).
            return NotImplemented
        return operations.compare(self, "<=", other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if other is None or isinstance(other, str):
            return NotImplemented
        return operations.compare(self, "==", other)

    def __gt__(self, other: Any) -> Constraint:
        return operations.compare(self, ">=", other, strictly=True)

    def __lt__(self, other: Any) -> Constraint:
        if hasattr(other, "_is_probability"):
            return NotImplemented
        return operations.compare(self, "<=", other, strictly=True)

    def __ne__(self, other: Any) -> NoReturn:
        raise ModelError(f"!= on {self} is not a convex constraint. Use > or <.")

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{self} has no truth value. Use solution[...] for its numbers.")

    def __float__(self) -> NoReturn:
        raise ModelError(
            f"{self} is an expression, not a number, and does not fit into a NumPy array or a "
            "math function. Build matrices with lm.bmat, and read numbers with solution[...]."
        )

    def __abs__(self) -> Expression:
        return operations.absolute(self)

    def __array__(self, *args: Any, **kwargs: Any) -> np.ndarray:
        return operations.as_array(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return operations.ufunc(ufunc, method, inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return operations.function(function, args, kwargs)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (
            (tree.rebuild, (tree.flatten(self),)) if self.args else super().__reduce_ex__(protocol)
        )

    def __repr__(self) -> str:
        return operations.Printer().show(self)

    def _repr_latex_(self) -> str:
        return f"${operations.Printer(latex=True).show(self)}$"

    def to_sympy(self) -> Any:
        """A SymPy expression or matrix, with a symbol for each entry of a leaf."""
        return operations.to_sympy(self)


# The nodes that the operators build are subclasses of Expression.
from . import nodes  # noqa: E402
