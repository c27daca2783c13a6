"""The immutable expression tree, its constraints, its expansion and its printing."""

# The base class and its nodes refer to each other, and must load in this order.
from .expression import Expression, operations  # isort: skip
from . import applied, atoms, constraints, expansion, formulas, interop, printing, squares, symbolic

__all__ = ["Expression"]

operations.absolute = lambda value: atoms.Atom("abs", [value], value.shape)
operations.apply = applied.apply
operations.compare = constraints.compare
operations.expanded_value = expansion.expanded_value
operations.formulas = formulas.formulas
operations.as_array = interop.as_array
operations.ufunc = interop.ufunc
operations.function = interop.function
operations.Printer = printing.Printer
operations.to_sympy = symbolic.to_sympy
operations.product, operations.matrix_product = squares.product, squares.matrix_product
operations.squared, operations.square_root = squares.squared, squares.square_root
