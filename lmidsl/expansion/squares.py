"""A product of two decisions, where it is a convex or concave quadratic.

Constant factors are taken off both sides. What is left of one side must be a constant matrix times
the conjugate of the other, but for a constant term, and that is read from their coefficients.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..atoms import derived
from ..atoms.atom import Atom
from ..atoms.derived import quad_form, root
from ..atoms.entrywise import Abs, Squares
from ..atoms.norms import Norm, SumSquares, norm, sum_squares
from ..atoms.spectral import DetRoot, inv_quad
from ..errors import Limits, ModelError
from ..expressions import tree
from ..expressions.applied import apply
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.nodes import Add, Alias, Arrange, Constant, MatMul, Multiply, Shown, stack
from ..expressions.values import numeric_value
from .coefficients import STRIDE, Coefficients, stacked
from .expansion import Expansion


def generic_values(expansion: Expansion, seed: int) -> dict[int, np.ndarray]:
    """For each parameter, a value with no structure but that of being real."""
    rng, values = np.random.default_rng(seed), {}
    for parameter in expansion.parameters:
        real, imaginary = rng.uniform(0.5, 1, (2, *parameter.shape))
        is_complex = np.iscomplexobj(parameter.value)
        values[parameter.uid] = np.asarray(real + 1j * imaginary if is_complex else real)
    return values


def _coefficients(a: Expression, b: Expression) -> list[Coefficients]:
    """Those of a's conjugate above those of b, for two values of any parameters."""
    expansion = Expansion([a, b], Limits())
    runs = (expansion.run(generic_values(expansion, seed)) for seed in range(1 + expansion.varies))
    return [stacked([run[id(a)].part("conj"), run[id(b)]]) for run in runs]


def _halves(runs: list[Coefficients], split: int, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    """As arrays with columns of size one: all of them, or only those of the decisions."""
    chosen = [run if whole else run.columns(run.keys % STRIDE > 0) for run in runs]
    both = np.hstack([own.array() / own.column_sizes().clip(1e-300) for own in chosen])
    return both[:split], both[split:]


def _near(a: np.ndarray, b: np.ndarray) -> bool:
    return bool((np.abs(a - b) <= 1e-12 * np.abs(a).max(axis=1, keepdims=True, initial=0)).all())


def _equal(runs: list[Coefficients], split: int) -> bool:
    """Without an array of either, as both may be large."""
    halves = [(r.take(np.arange(split)), r.take(np.arange(split, r.height))) for r in runs]
    return 2 * split == runs[0].height and not any(len((a - b).keys) for a, b in halves)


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
    """Entry by entry."""
    (first, left), (second, right) = _scalars_off(a, True), _scalars_off(b, True)
    if left.shape == right.shape:
        runs = _coefficients(left, right)
        if _equal(runs, left.size):
            squares = square(right)
            plain = all(isinstance(factor, int) and factor == 1 for factor in (first, second))
            return squares if plain else Shown(first * second * squares, "multiply", [a, b])
        A, B = _halves(runs, left.size, False)
        ratios = (A * B.conj()).sum(axis=1) / (np.abs(B) ** 2).sum(axis=1).clip(1e-300)
        if _near(A, ratios.real[:, None] * B) and not _has_atoms(left, right):
            l0, r0 = _at_zero(left), _at_zero(right)
            whole = (
                ratios.real.reshape(left.shape) * square(right - r0) + l0 * right + (left - l0) * r0
            )
            return Shown(first * second * whole, "multiply", [a, b])
    raise _not_a_square(a, b)


def _has_atoms(*expressions: Expression) -> bool:
    return any(isinstance(n, Atom) and not n._numeric for n in tree.ordered(expressions))


def matrix_product(a: Expression, b: Expression) -> Expression:
    """Of a row and a column, or of two matrices into a square one."""
    shape = a.shape[:-1] + b.shape[1:]
    (first, after, left), (second, before, right) = _matrices_off(a, 1), _matrices_off(b, 0)
    left, right = left.reshape(-1, left.shape[-1]), right.reshape(len(right), -1)
    if len(left) != right.shape[1]:
        raise _not_a_square(a, b)
    middle: Any = None
    for matrix in [*after[::-1], *before]:
        middle = matrix if middle is None else middle @ matrix
    try:
        found = _sandwich(left, middle, right)
        if (
            found is None
            and (found := _sandwich(right.H, None if middle is None else middle.H, left.H))
            is not None
        ):
            found = found.H
    except ModelError:
        found = None
    if found is None:
        raise _not_a_square(a, b)
    plain = all(isinstance(factor, int) and factor == 1 for factor in (first, second))
    whole = found if plain else first * second * found
    shown = Shown(whole if whole.shape == shape else whole.reshape(shape), "matmul", [a, b])
    if (traced := getattr(found, "traced", None)) is not None:
        shown.traced = first * second * traced
    return shown


def _sandwich(left: Expression, middle: Expression | None, right: Expression) -> Expression | None:
    """left @ middle @ right, if left.H is K @ right and a constant."""
    runs, k = _coefficients(left.T, right), len(right)
    if _equal(runs, left.size):
        return _quadratic(right, middle)
    for whole in (True, False):
        A, B = _halves(runs, left.size, whole)
        A, B = A.reshape(left.shape[1], -1), B.reshape(k, -1)
        units = np.linalg.norm(B, axis=1, keepdims=True).clip(1e-300)
        inverse = np.linalg.pinv(B / units, 1e-13) / units.T
        if not _near(A, (K := A @ inverse) @ B) or _has_atoms(left, right):
            continue
        # Only what `right` can reach counts, so the matrix need be definite only there.
        P = (K.conj().T if middle is None else K.conj().T @ middle) @ (B @ inverse)
        if whole:
            return _quadratic(right, Constant(P) if middle is None else P)
        l0, r0 = _at_zero(left), _at_zero(right)
        inner = np.eye(k) if middle is None else middle
        square = _quadratic(right - r0, Constant(P) if middle is None else P)
        return square + l0 @ inner @ right + (left - l0) @ inner @ r0
    return None


def _quadratic(X: Expression, P: Expression | None) -> Expression:
    """X.H @ P @ X. Of a column, only the symmetric part of a real P counts."""
    column = X.shape[1] == 1
    if P is None:
        return sum_squares(X) if column else _gram(X)
    if P.varies:
        return quad_form(X, P) if column else _gram(apply(derived.square_root, P) @ X)
    value = P.value if isinstance(P, Constant) else numeric_value(P, {})
    if column and not np.iscomplexobj(value) and not _coefficients(X, X)[0].complex:
        value = (value + value.T) / 2
    sign = 1 if value.trace().real >= 0 else -1
    return quad_form(X, value) if column else sign * _gram(root(sign * value) @ X)


def _gram(X: Expression) -> Expression:
    shown = Shown(inv_quad(X), "inv_quad", [X])
    shown.traced = sum_squares(X)
    return shown


def _not_a_square(a: Expression, b: Expression) -> ModelError:
    names = f"{a.decision} and {b.decision}"
    return ModelError(
        "Change variables (as in Y = K @ Q), use lm.inv_quad for B' C⁻¹ B, or make one factor a "
        f"Parameter and try its values with lm.sweep. The product of {a} and {b} multiplies two "
        f"decisions, {'both unnamed' if names == 'var and var' else names}, and is no "
        "convex square."
    )
