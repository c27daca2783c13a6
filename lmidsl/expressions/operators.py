"""Where Python's operators on an expression lead out of the tree.

`abs(x)` is an atom, `x * x` is a square, and `np.sum(x)` is a call of NumPy's. Python looks for
these on the class of `x`, while what they build is defined in folders that are built on that class.
So each is imported at its call. This is the only file that imports upwards, and the import rules
name each of its imports.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .constraints import Constraint
    from .expression import Expression


def compare(left: Any, symbol: str, right: Any, strictly: bool = False) -> Constraint:
    from . import constraints

    return constraints.compare(left, symbol, right, strictly)


def printed(expression: Expression, latex: bool = False) -> str:
    from .printing import Printer

    return Printer(latex).show(expression)


def apply(function: Any, *arguments: Any) -> Any:
    from . import applied

    return applied.apply(function, *arguments)


def absolute(base: Expression) -> Expression:
    from ..atoms import derived

    return derived.abs(base)


def product(a: Expression, b: Expression) -> Expression:
    """`a * b`, where both hold decisions."""
    from ..expansion import squares

    return squares.product(a, b)


def matrix_product(a: Expression, b: Expression) -> Expression:
    """`a @ b`, where both hold decisions."""
    from ..expansion import squares

    return squares.matrix_product(a, b)


def power(base: Expression, exponent: float) -> Expression:
    """`base ** exponent`, where the base holds decisions."""
    from ..expansion import squares

    return squares.power(base, exponent)


def numpy_ufunc(ufunc: Any, method: str, inputs: Any, options: Any) -> Any:
    from ..interop import numpy_calls

    return numpy_calls.ufunc(ufunc, method, inputs, options)


def numpy_function(function: Any, args: Any, options: Any) -> Any:
    from ..interop import numpy_calls

    return numpy_calls.function(function, args, options)


def numpy_array(expression: Expression, dtype: Any) -> Any:
    from ..interop import numpy_calls

    return numpy_calls.as_array(expression, dtype)


def to_sympy(expression: Expression) -> Any:
    from ..interop import symbolic

    return symbolic.to_sympy(expression)


def make_pandas_yield() -> None:
    from ..interop import pandas_patch

    pandas_patch.install()
