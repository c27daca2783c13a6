"""A product of two expressions that both hold decisions, where it is a convex or concave quadratic.

Constant factors are taken off both sides. What is left of one side must be a matrix K times the
conjugate of the other, but for a term without decisions. `proportion.py` finds K from their
coefficients. Where K changes with the parameters, it is found anew at each solve.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..atoms import derived
from ..atoms.atom import Atom
from ..atoms.derived import quad_form, root
from ..atoms.entrywise import Abs, Squares
from ..atoms.norms import Norm, SumSquares, norm, sum_squares
from ..atoms.spectral import DetRoot, inv_quad
from ..errors import ModelError
from ..expressions import tree
from ..expressions.applied import Applied, apply, leaves
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter, Variable
from ..expressions.nodes import (
    Add,
    Alias,
    Arrange,
    Constant,
    MatMul,
    Multiply,
    Shown,
    as_expression,
    dense,
    rewritten,
    stack,
)
from ..expressions.numeric_values import numeric_value
from ..expressions.precision import semidefinite
from .expansion import may_be_complex
from .proportion import Proportion, Sides


def _at_zero(expression: Expression) -> Expression:
    def change(node: Expression) -> Expression | None:
        if isinstance(node, Variable):
            return Constant(np.zeros(node.shape))
        return node if node.decision is None else None

    return tree.substituted(expression, change)


def _bare(node: Expression) -> Expression:
    while isinstance(node, Alias):
        node = node.args[0]
    return node


def _scalars_off(node: Expression, whole: bool) -> tuple[Any, Expression]:
    """A numeric factor and the rest. The factor is one number, unless `whole`."""
    inner = _bare(node)
    if isinstance(inner, Add) and inner.signs == (-1,):
        factor, rest = _scalars_off(inner.args[0], whole)
        return -1 * factor, rest
    for own, other in (inner.args, inner.args[::-1]) if isinstance(inner, Multiply) else ():
        if own._numeric and (not own.shape or (whole and other.shape == node.shape)):
            factor, rest = _scalars_off(other, whole)
            return own * factor, rest
    return 1, node


def _matrices_off(node: Expression, side: int) -> tuple[Any, list[Expression], Expression]:
    """A number, the matrices on this side from the outermost in, and the rest."""
    factor, node = _scalars_off(node, False)
    inner = _bare(node)
    if isinstance(inner, MatMul) and inner.args[side]._numeric and inner.args[side].ndim == 2:
        more, matrices, rest = _matrices_off(inner.args[1 - side], side)
        return factor * more, [inner.args[side], *matrices], rest
    return factor, [], node


def square(base: Expression) -> Expression:
    """The squared modulus of each entry."""
    if base.size == 1:
        return sum_squares(base).reshape(base.shape) if base.shape else sum_squares(base)
    if base.random is None:
        each: Expression = Squares([base], base.shape)
    else:
        each = stack([sum_squares(entry) for entry in base.reshape(-1)]).reshape(base.shape)
    shown = Shown(each, "power", [base, Constant(2)])
    shown.summed = sum_squares(base)
    return shown


def squared(base: Expression) -> Expression:
    inner = _bare(base)
    if isinstance(inner, Abs):
        return square(inner.args[0])
    if isinstance(inner, Norm) and inner.order is None:
        return sum_squares(inner.args[0])
    return product(base, base)


def power(base: Expression, exponent: float) -> Expression:
    """`base ** exponent` for the exponents 0.5, 2 and 4."""
    if exponent == 0.5:
        return square_root(base)
    return squared(base) if exponent == 2 else squared(squared(base))


def square_root(base: Expression) -> Expression:
    """A norm, of a sum of squares. Otherwise it is concave."""
    factor, rest = _scalars_off(base, False)
    inner = _bare(rest)
    while isinstance(inner, Arrange) and inner.size == inner.args[0].size == len(inner.args) == 1:
        factor, inner = (factor * (found := _scalars_off(inner.args[0], False))[0]), _bare(found[1])
    if isinstance(inner, SumSquares):
        return norm(np.sqrt(factor) * inner.args[0]).reshape(base.shape)
    unit = np.diag([1.0, 0])
    roots = [DetRoot([entry * unit + unit[::-1, ::-1]]) for entry in base.reshape(-1)]
    return Shown(stack(roots).reshape(base.shape), "sqrt", [base])


def product(a: Expression, b: Expression) -> Expression:
    """`a * b`, entry by entry."""
    (first, left), (second, right) = _scalars_off(a, True), _scalars_off(b, True)
    if left.shape != right.shape:
        raise _not_a_square(a, b)
    sides = Sides.for_any_values(left, right)
    if sides is not None and sides.are_equal():
        if _is_one(first, second):
            return _as_written(square(right), "multiply", a, b)
        whole = square(right)
    else:
        ratios: Any = None if sides is None else sides.of_the_decisions().ratios()
        if ratios is not None and not _has_atoms(left, right):
            ratios = ratios.reshape(left.shape)
        elif _may_depend_on_the_values(left, right):
            ratios = _at_each_solve(_Ratios(left, right, partial(_not_a_square, a, b)), left.shape)
        else:
            raise _not_a_square(a, b)
        l0, r0 = _at_zero(left), _at_zero(right)
        whole = ratios * square(right - r0) + l0 * right + (left - l0) * r0
    return _as_written(first * second * whole, "multiply", a, b)


def _is_one(*factors: Any) -> bool:
    return all(isinstance(factor, int) and factor == 1 for factor in factors)


def _as_written(value: Expression, style: str, a: Expression, b: Expression) -> Shown:
    """The square that stands for a product, with that product for the check."""
    node = rewritten(value, style, [a, b], np.multiply if style == "multiply" else np.matmul)
    node.summed = getattr(value, "summed", None)
    return node


def _has_atoms(*expressions: Expression) -> bool:
    return any(isinstance(n, Atom) and not n._numeric for n in tree.ordered(expressions))


def _may_depend_on_the_values(left: Expression, right: Expression) -> bool:
    """Whether some values of the parameters could make a square of the product."""
    own, other = ({v.uid for v in leaves([e]) if isinstance(v, Variable)} for e in (left, right))
    return (left.varies or right.varies) and own == other and not _has_atoms(left, right)


def matrix_product(a: Expression, b: Expression) -> Expression:
    """`a @ b`, of a row and a column, or of two matrices into a square one."""
    shape = a.shape[:-1] + b.shape[1:]
    (first, after, left), (second, before, right) = _matrices_off(a, 1), _matrices_off(b, 0)
    left, right = left.reshape(-1, left.shape[-1]), right.reshape(len(right), -1)
    if len(left) != right.shape[1]:
        raise _not_a_square(a, b)
    middle: Any = None
    for matrix in [*after[::-1], *before]:
        middle = matrix if middle is None else middle @ matrix
    try:
        found = _weighted_sum(a, b) if a.ndim == b.ndim == 1 else None
        if found is not None:
            return _as_written(found, "matmul", a, b)
        found = _sandwich(left, middle, right, partial(_not_a_square, a, b))
    except ModelError:
        found = None
    if found is None:
        raise _not_a_square(a, b)
    whole = found if _is_one(first, second) else first * second * found
    shown = _as_written(whole if whole.shape == shape else whole.reshape(shape), "matmul", a, b)
    if (traced := getattr(found, "traced", None)) is not None:
        shown.traced = first * second * traced
    return shown


def _weighted_sum(a: Expression, b: Expression) -> Expression | None:
    """`e @ (w * e)` as Σ w |e|², where the weights w hold parameters."""
    (first, left), (second, right) = _scalars_off(a, True), _scalars_off(b, True)
    weights = as_expression(first * second)
    if not (weights.varies and weights.shape) or left.shape != right.shape:
        return None
    sides = Sides.for_any_values(left, right)
    return (weights * square(right)).sum() if sides is not None and sides.are_equal() else None


def _sandwich(
    left: Expression,
    middle: Expression | None,
    right: Expression,
    refusal: Callable[[], ModelError],
) -> Expression | None:
    """`left @ middle @ right` as a square.

    That needs one side's adjoint to be a matrix times the other side, plus a constant.
    """
    sides = Sides.for_any_values(left.T, right)
    if sides is not None and sides.are_equal():
        return _quadratic(right, middle)
    if _has_atoms(left, right):
        return None
    choices = () if sides is None else (sides, sides.of_the_decisions())
    for dense_too, side in itertools.product((False, True), choices):
        if (found := side.matrix(dense_too)) is not None:
            return _completed(left, middle, right, found, side is sides)
        if (found := side.swapped().matrix(dense_too)) is not None:
            turned = None if middle is None else middle.H
            return _completed(right.H, turned, left.H, found, side is sides).H
    if not _may_depend_on_the_values(left, right):
        return None
    whole = left if middle is None else left @ middle
    signed = _at_each_solve(_SignedRoot(whole, right, refusal), (len(right) + 1, len(right)))
    l0, r0 = _at_zero(whole), _at_zero(right)
    square = _quadratic(signed[1:] @ (right - r0), None)
    return signed[0, 0].real * square + l0 @ right + (whole - l0) @ r0


def _completed(
    left: Expression, middle: Expression | None, right: Expression, found: Proportion, whole: bool
) -> Expression:
    """The product as a square.

    Unless the proportion holds for the `whole` sides, their terms without a decision add what is
    linear.
    """
    # Only what `right` can reach counts, so the matrix need be definite only there.
    P = Constant(found.K.conj().T) if middle is None else Constant(found.K.conj().T) @ middle
    P = P if found.reach is None else P @ found.reach
    if whole:
        return _quadratic(right, P)
    l0, r0 = _at_zero(left), _at_zero(right)
    head, tail = (right, r0) if middle is None else (middle @ right, middle @ r0)
    return _quadratic(right - r0, P) + l0 @ head + (left - l0) @ tail


def _quadratic(X: Expression, P: Expression | None) -> Expression:
    """X.H @ P @ X. Of a real column, only the symmetric part of a real P counts."""
    column = X.shape[1] == 1
    if P is None:
        return sum_squares(X) if column else _gram(X)
    if P.varies:
        return quad_form(X, P) if column else _gram(apply(derived.square_root, P) @ X)
    value = P.value if isinstance(P, Constant) else numeric_value(P, {})
    if column and not np.iscomplexobj(value) and _is_real(X):
        value = (value + value.T) / 2
    sign = 1 if value.trace().real >= 0 else -1
    return quad_form(X, value) if column else sign * _gram(root(sign * value) @ X)


def _is_real(X: Expression) -> bool:
    if not any(may_be_complex(node) for node in tree.ordered([X])):
        return not any(np.iscomplexobj(getattr(leaf, "_value", 0)) for leaf in leaves([X]))
    sides = Sides.for_any_values(X, X)
    return sides is not None and sides.are_equal()


@dataclass(frozen=True, eq=False)
class _OfTheValues:
    """A function of the parameters of two sides, which raises the `refusal` if it finds none."""

    left: Expression
    right: Expression
    refusal: Callable[[], ModelError]

    @property
    def parameters(self) -> list[Parameter]:
        return [p for p in leaves([self.left, self.right]) if isinstance(p, Parameter)]

    def _sides(self, left: Expression, values: Sequence[Any]) -> Sides:
        known = {p.uid: np.asarray(value) for p, value in zip(self.parameters, values)}
        return Sides.at(left, self.right, known).of_the_decisions()


class _Ratios(_OfTheValues):
    """For each entry, the real number by which the decisions on the two sides differ."""

    def __call__(self, *values: Any) -> np.ndarray:
        if (ratios := self._sides(self.left, values).ratios()) is None:
            raise self.refusal()
        return ratios.reshape(self.left.shape)


class _SignedRoot(_OfTheValues):
    """R with left @ right = s (R right).H (R right), below a first row that is filled with s."""

    def __call__(self, *values: Any) -> np.ndarray:
        sides = self._sides(self.left.T, values)
        if (found := sides.matrix()) is None:
            raise self.refusal()
        P = dense(found.K).conj().T
        P = P if found.reach is None else P @ found.reach
        if self.right.shape[1] == 1 and not (sides.first.complex or sides.second.complex):
            P = (P + P.T) / 2
        sign = 1 if P.trace().real >= 0 else -1
        if not semidefinite(sign * P):
            raise self.refusal()
        return np.vstack([np.full(len(P), sign), derived.square_root(sign * P)])


def _at_each_solve(function: _OfTheValues, shape: tuple[int, ...]) -> Expression:
    return Applied(function, function.parameters, shape)  # type: ignore[arg-type]


def _gram(X: Expression) -> Expression:
    shown = Shown(inv_quad(X), "inv_quad", [X])
    shown.traced = sum_squares(X)
    return shown


def _not_a_square(a: Expression, b: Expression) -> ModelError:
    names = f"{a.decision} and {b.decision}"
    return ModelError(
        "Change variables (as in Y = K @ Q), use lm.inv_quad for B' C⁻¹ B, or make one factor a "
        f"Parameter and search over it with lm.tune or lm.sweep. The product of {a} and {b} "
        "multiplies two "
        f"decisions, {'both unnamed' if names == 'var and var' else names}, and is no "
        "convex square."
    )
