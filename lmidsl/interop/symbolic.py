"""To and from SymPy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum, RowNorms, Squares
from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import DetRoot, InvQuad, LogDet
from ..errors import ModelError
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf, Parameter, Variable
from ..expressions.nodes import ComplexPart, Constant, Shown, as_expression, dense
from ..expressions.printing import Printer

#: These are converted as they are shown, and not through what they are made of.
_NAMED = ("E", "cov", "std", "CVaR", "quad_form", "trace_of_cov")


def to_sympy(root: Expression) -> Any:
    """The expression in SymPy, with a symbol for each entry of a leaf."""
    import sympy

    printer = Printer()
    owners: dict[str, int] = {}

    def each(function: Any, array: Any) -> np.ndarray:
        return np.asarray(np.frompyfunc(function, 1, 1)(array), object)

    def number(value: complex) -> Any:
        real, imaginary = (
            sympy.Integer(v) if v.is_integer() else sympy.Float(v) for v in (value.real, value.imag)
        )
        return real + sympy.I * imaginary

    def symbols(leaf: Leaf) -> np.ndarray:
        name = printer.name(leaf)
        while owners.setdefault(name, leaf.uid) != leaf.uid:
            name += "'"  # Two objects of one name must stay two symbols.
        hermitian = isinstance(leaf, Variable) and leaf.hermitian
        mirrored = hermitian or (isinstance(leaf, Variable) and leaf.symmetric)
        paired = getattr(getattr(leaf, "source", None), "paired", False)
        real = not (paired or (isinstance(leaf, Parameter) and np.iscomplexobj(leaf.value)))
        array = np.empty(leaf.shape, object)
        for k in np.ndindex(leaf.shape):
            if getattr(leaf, "skew", False) and k[0] >= k[1]:
                array[k] = -array[k[::-1]] if k[0] > k[1] else sympy.Integer(0)
            elif mirrored and k[0] > k[1]:
                array[k] = sympy.conjugate(array[k[::-1]])
            else:
                kind = {"real": True} if real and not (hermitian and k[0] != k[1]) else {}
                array[k] = sympy.Symbol("_".join([name, *map(str, k)]), **kind)
        return array

    def visit(node: Expression, values: list[np.ndarray]) -> np.ndarray:
        if isinstance(node, Constant):
            return each(lambda v: number(complex(v)), dense(node.value))
        if isinstance(node, Leaf):
            return symbols(node)
        if isinstance(node, Applied) or _is_named(node):
            return _named(node, values)
        if isinstance(node, Abs | Maximum):
            function = sympy.Abs if isinstance(node, Abs) else sympy.Max
            return np.asarray(np.frompyfunc(function, len(values), 1)(*values), object)
        if isinstance(node, Squares | RowNorms):
            squares = each(lambda entry: abs(entry) ** 2, values[0])
            return squares if isinstance(node, Squares) else each(sympy.sqrt, squares.sum(axis=-1))
        if isinstance(node, ComplexPart):
            return each(
                {"real": sympy.re, "imag": sympy.im, "conj": sympy.conjugate}[node.kind], values[0]
            )
        if isinstance(node, Atom):
            return np.array(
                _atom(node, [sympy.Matrix(np.atleast_1d(v).tolist()) for v in values]), object
            )
        return each(sympy.sympify, node._compute(*values))

    def children(node: Any) -> Any:
        return node.shown if isinstance(node, Applied) or _is_named(node) else node.args

    array = tree.fold(root, visit, children)
    if not array.ndim:
        return array[()]
    return sympy.Matrix(array.tolist()) if array.ndim <= 2 else sympy.Array(array.tolist())


def _is_named(node: Expression) -> bool:
    return isinstance(node, Shown) and node.style in _NAMED


def _named(node: Any, values: list[np.ndarray]) -> np.ndarray:
    """SymPy's own function where it has one, and otherwise an undefined one of that name."""
    import sympy

    name, first = node.style, values[0] if values else np.zeros(0)
    if name == "quad_form":
        x = sympy.Matrix(np.ravel(first).tolist())
        return np.array((x.H * sympy.Matrix(np.atleast_2d(values[1]).tolist()) * x)[0], object)
    if name == "cov" and node.shape:
        return np.frompyfunc(sympy.Function(name), 2, 1).outer(np.ravel(first), np.ravel(first))
    if name in ("E", "std", "cov") or isinstance(getattr(node, "function", None), np.ufunc):
        known = {"reciprocal": lambda v: 1 / v, "power": sympy.Pow, "absolute": sympy.Abs}
        own = getattr(sympy, name.replace("arc", "a"), None) if name not in _NAMED else None
        function = known.get(name) or (
            own if isinstance(own, sympy.FunctionClass) else sympy.Function(name)
        )
        return np.asarray(np.frompyfunc(function, len(values), 1)(*values), object)
    arguments = [sympy.ImmutableDenseNDimArray(v.tolist()) if v.ndim else v[()] for v in values]
    array = np.empty(node.shape, object)
    for k in np.ndindex(node.shape):
        array[k] = sympy.Function("_".join([name, *map(str, k)]))(*arguments)
    return array


def _atom(node: Atom, values: list[Any]) -> Any:
    """The atom in SymPy, from the SymPy matrices of its arguments."""
    import sympy

    M = values[0]
    if isinstance(node, InvQuad):
        product = M.H * values[1].inv() * M
        return product.tolist() if node.shape else product[0]
    if isinstance(node, DetRoot | LogDet):
        return sympy.log(M.det()) if isinstance(node, LogDet) else sympy.root(M.det(), M.rows)
    if isinstance(node, Norm) and node.order is not None:
        return sympy.Function(f"norm_{node.order}")(sympy.ImmutableMatrix(M))
    if not isinstance(node, Norm | SumSquares):
        return sympy.Function(node.style)(*map(sympy.ImmutableMatrix, values))
    squares = sum(abs(entry) ** 2 for entry in M)
    return squares if isinstance(node, SumSquares) else sympy.sqrt(squares)


def from_sympy(matrix: Any, symbols: Mapping[Any, Any]) -> Expression:
    """A SymPy expression or matrix, with each symbol replaced by a number or an expression.

    It must be affine in the symbols that stand for decisions and polynomial in the random ones.
    A `MatrixSymbol` takes a matrix.

    >>> lm.from_sympy(sympy.Symbol("s") + 1, {sympy.Symbol("s"): t})
    """
    import sympy

    if not isinstance(matrix, sympy.Basic | sympy.MatrixBase):
        raise ModelError(
            f"from_sympy takes a SymPy expression or matrix, not {type(matrix).__name__}."
        )
    matrix = matrix.as_explicit() if isinstance(matrix, sympy.MatrixExpr) else matrix
    shape = tuple(matrix.shape) if isinstance(matrix, sympy.MatrixBase) else ()
    known: dict[Any, Expression] = {}
    for symbol, value in symbols.items():
        expression = as_expression(value)
        if isinstance(symbol, sympy.MatrixSymbol | sympy.MatrixBase):
            if expression.shape not in (tuple(symbol.shape), (np.prod(symbol.shape),)):
                raise ModelError(
                    f"{symbol} has shape {symbol.shape}, but {expression} has {expression.shape}."
                )
            expression = expression.reshape(*map(int, symbol.shape))
            known |= {symbol[k]: expression[k] for k in np.ndindex(expression.shape)}
        elif not isinstance(symbol, sympy.Expr) or expression.size != 1:
            raise ModelError(
                f"from_sympy maps a symbol to a scalar; got {symbol!r} to {expression}."
            )
        else:
            known[symbol] = expression.reshape(()) if expression.shape else expression
    numbers = {
        symbol: sympy.sympify(value.value[()])
        for symbol, value in known.items()
        if isinstance(value, Constant)
    }

    def convert(term: Any) -> Expression:
        if term in known:
            return known[term]
        if term.is_number:
            value = complex(term) if term.is_finite else np.nan
            return Constant(value if value.imag else value.real)
        if term.is_Add or term.is_Mul:
            result, *rest = map(convert, term.args)
            for part in rest:
                result = result + part if term.is_Add else result * part
            return result
        if term.is_Pow and term.exp.is_number and term.exp.is_real:
            return convert(term.base) ** float(term.exp)
        parts = {sympy.conjugate: "conj", sympy.re: "real", sympy.im: "imag"}
        if term.func in parts:
            return ComplexPart(convert(term.args[0]), parts[term.func])
        if term.is_symbol:
            raise ModelError("it has no value. Give it one in the dict of symbols")
        raise ModelError(f"{term.func.__name__} is not a polynomial operation")

    # One product for each distinct monomial, with its numbers gathered into a matrix.
    gathered: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(shape, complex))
    for k in np.ndindex(shape):
        entry = sympy.expand((matrix[k] if shape else matrix).xreplace(numbers))
        for term in sympy.Add.make_args(entry):
            factor, monomial = term.as_independent(*term.free_symbols, as_Add=False)
            gathered[monomial][k] += complex(factor) if factor.is_finite else np.nan
    total: Expression = Constant(np.zeros(shape)) if not gathered else Constant(0)
    for monomial, factors in gathered.items():
        try:
            total = total + convert(monomial) * (factors if factors.imag.any() else factors.real)
        except ModelError as error:
            raise ModelError(
                f"from_sympy needs entries that are affine in the decisions and polynomial in the "
                f"random symbols, and cannot take {monomial}: {str(error).rstrip('.')}."
            ) from None
    return total
