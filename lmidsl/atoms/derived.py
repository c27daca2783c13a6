"""Functions that a user of CVXPY expects, written with the atoms and the affine functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.applied import apply
from ..expressions.expression import Expression
from ..expressions.matrices import square
from ..expressions.nodes import Arrange, Constant, Shown, as_expression, dense, rewritten
from ..expressions.numeric_values import numeric_value
from ..expressions.precision import correlations, factor, semidefinite
from .entrywise import Abs, Maximum
from .norms import sum_squares
from .spectral import lambda_max


def abs(value: Any) -> Expression:
    """The modulus of each entry.

    >>> lm.abs(x) <= t
    """
    base = as_expression(value)
    return Abs([base], base.shape)


def _broadcast(name: str, values: Sequence[Any]) -> tuple[list[Expression], tuple[int, ...]]:
    args = [as_expression(value) for value in values]
    try:
        if len(args) < 2:
            raise ValueError
        shape = np.broadcast_shapes(*(arg.shape for arg in args))
    except ValueError:
        shapes = ", ".join(str(arg.shape) for arg in args)
        raise ModelError(f"{name} takes two or more arrays that broadcast, not {shapes}.") from None
    zeros = Constant(np.zeros(shape))
    return [arg if arg.shape == shape else arg + zeros for arg in args], shape


def maximum(*values: Any) -> Expression:
    """The greatest of two or more arguments, entry by entry.

    >>> lm.maximum(x, 1 - x) <= t
    """
    return Shown(Maximum(*_broadcast("maximum", values)), "maximum", map(as_expression, values))


def minimum(*values: Any) -> Expression:
    """The least of two or more arguments, entry by entry. It is concave.

    >>> lm.minimum(x, 1 - x) >= t
    """
    args, shape = _broadcast("minimum", values)
    return Shown(-Maximum([-arg for arg in args], shape), "minimum", map(as_expression, values))


def pos(value: Any) -> Expression:
    """maximum(value, 0)

    >>> lm.pos(1 - x).sum() <= t
    """
    return Shown(maximum(value, 0), "pos", [as_expression(value)])


def sum(
    value: Any, axis: int | tuple[int, ...] | None = None, keepdims: bool = False
) -> Expression:
    """The sum of all entries, or along an `axis`, as `np.sum`.

    >>> lm.sum(P, axis=0)
    """
    return as_expression(value).sum(axis, keepdims)


def lambda_min(matrix: Any) -> Expression:
    """The least eigenvalue of a symmetric matrix.

    >>> lm.lambda_min(P) >= t
    """
    base = as_expression(matrix)
    return Shown(
        -lambda_max(-square(base if base.shape else base.reshape(1, 1), "lambda_min")),
        "lambda_min",
        [base],
    )


def root(P: Any) -> Any:
    """R with R.H R = P. It is sparse if P is."""
    return square_root(P) if (R := factor(P)) is None else R


def square_root(P: Any) -> np.ndarray:
    """R with R.H R = P, as a dense square array even where P is singular."""
    if not semidefinite(P if np.ndim(P) == 2 else np.atleast_2d(P)):
        raise ModelError(
            "quad_form(x, P) of a decision x is convex only for a symmetric P that is positive "
            "semidefinite, and concave for a constant one that is negative semidefinite."
        )
    P = np.atleast_2d(dense(P))
    if np.count_nonzero(P) == np.count_nonzero(P.diagonal()):
        return np.diag(np.sqrt(np.abs(P.diagonal())))
    scaled, units = correlations(P)  # So that entries in any units count.
    values, vectors = np.linalg.eigh(scaled)
    return np.asarray(np.sqrt(np.maximum(values, 0))[:, None] * vectors.conj().T * units)


def quad_form(x: Any, P: Any) -> Expression:
    """x.H @ P @ x

    With a decision in x, P must be semidefinite and hold none. It may be sparse.

    >>> lm.quad_form(x, np.eye(2)) <= t
    """
    shown = [as_expression(x), as_expression(P)]
    vector = shown[0].reshape(-1)
    if shown[1].shape not in [(vector.size,) * 2, *([()] if vector.size == 1 else [])]:
        raise ModelError(
            f"quad_form(x, P) needs a P of order {vector.size}, not of shape {shown[1].shape}."
        )
    matrix = shown[1] if shown[1].shape else shown[1].reshape(1, 1)
    if vector.decision is None:
        return Shown((vector.H @ (matrix @ vector)).real, "quad_form", shown)
    if not matrix._numeric:
        raise ModelError(
            f"quad_form({shown[0]}, {shown[1]}) has a decision in x, so P must be numbers or "
            "parameters. For x.H @ inv(C) @ x with a decision in C, use lm.inv_quad(x, C)."
        )
    if matrix.varies:
        return rewritten(
            sum_squares(apply(square_root, matrix) @ vector), "quad_form", shown, _form
        )
    value = matrix.value if isinstance(matrix, Constant) else numeric_value(matrix, {})
    sign = 1 if value.trace().real >= 0 else -1
    return rewritten(
        sign * sum_squares(Constant(root(sign * value)) @ vector), "quad_form", shown, _form
    )


def _form(x: np.ndarray, P: Any) -> Any:
    return np.vdot(x, P @ np.ravel(x) if np.ndim(P) else P * x).real


def _subsystems(name: str, matrix: Any, dims: Any, axis: int) -> tuple[Expression, np.ndarray]:
    """The matrix, and its positions with an axis for each subsystem's row and then its column."""
    base = square(matrix, name)
    try:
        if math.prod(dims) != len(base) or not 0 <= axis < len(dims):
            raise ValueError
        return base, base._positions.reshape(*dims, *dims)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} needs dims whose product is the order {len(base)}, and an axis among them; "
            f"got {dims!r} and {axis!r}."
        ) from None


def partial_trace(matrix: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """The trace over subsystem `axis` of a matrix on a tensor product with these `dims`.

    >>> lm.partial_trace(lm.kron(P, A1), [2, 2], axis=1)
    """
    base, positions = _subsystems("partial_trace", matrix, dims, axis)
    order = len(base) // dims[axis]
    diagonal = positions.diagonal(axis1=axis, axis2=len(dims) + axis).reshape(order, order, -1)
    return Shown(Arrange([base], diagonal, "index", "…").sum(-1), "partial_trace", [base])


def partial_transpose(matrix: Any, dims: Sequence[int], axis: int = 0) -> Expression:
    """The transpose of subsystem `axis` alone.

    >>> lm.partial_transpose(lm.kron(P, A1), [2, 2]) >> 0
    """
    base, positions = _subsystems("partial_transpose", matrix, dims, axis)
    return Arrange(
        [base], positions.swapaxes(axis, len(dims) + axis).reshape(base.shape), "partial_transpose"
    )


#: The atom for each of NumPy's functions that, of noise alone, is an ordinary function of noise.
OF_NUMPY: dict[Any, Callable[..., Expression]] = {
    np.absolute: abs,
    np.maximum: maximum,
    np.minimum: minimum,
}
