"""Convex and concave functions. Each is lowered where the model that it stands in stays convex."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from ..expressions.expression import Expression
from ..expressions.matrices import square
from ..expressions.nodes import Alias, Constant, as_expression, dense
from ..expressions.precision import require_symmetric, semidefinite
from ..expressions.values import numeric_value


class Atom(Expression):
    def __init__(
        self, kind: str, args: Sequence[Expression], shape: tuple[int, ...] = (), order: Any = None
    ) -> None:
        self._link(shape, args)
        self.kind, self.order = kind, order

    def _link(self, shape: tuple[int, ...], args: Sequence[Expression]) -> None:
        super()._link(shape, args)
        if self.decision is None and self.random is not None:
            self.decision = self  # It expands like one, so it cannot multiply another.

    @property
    def convex(self) -> bool:
        return self.kind not in ("det_root", "log_det")

    @property
    def entrywise(self) -> bool:
        """Whether each entry is convex on its own. Otherwise a matrix is convex as one."""
        return self.kind in ("abs", "squares", "maximum", "norms", "CVaR")

    @property
    def nonnegative(self) -> bool:
        floors = [arg for arg in self.args if arg._numeric and not arg.varies]
        if self.kind == "maximum":
            return any((numeric_value(arg, {}) >= 0).all() for arg in floors)
        return self.kind in ("abs", "squares", "norms", "norm", "sum_squares")

    def _check(self, *values: np.ndarray) -> None:
        """With no decision in it, no cone will say what its arguments must be."""
        matrix = np.atleast_2d(values[-1])
        if self.kind in ("lambda_max", "det_root", "log_det", "inv_quad"):
            require_symmetric(matrix, f"The matrix of {self}")
        if self.kind in ("det_root", "inv_quad") and not semidefinite(matrix):
            raise ModelError(f"The matrix of {self} is not positive semidefinite.")
        if self.kind == "inv_quad":
            B = np.reshape(values[0], (len(matrix), -1))
            if not semidefinite(
                np.block([[matrix, B], [B.conj().T, 2 * np.atleast_2d(_inv_quad(B, matrix))]])
            ):
                raise ModelError(f"{self} is infinite: its matrix is singular where B is not zero.")
        if self.kind in ("maximum", "CVaR") and any(np.iscomplex(v).any() for v in values):
            raise ModelError(f"{self} is complex, and complex numbers have no order. Take .real.")

    def at_draws(self, *values: np.ndarray) -> np.ndarray:
        """Each argument has the draws as its first axis. Outside its domain it is huge, or tiny."""
        first = values[0]
        flat = first.reshape(len(first), -1)
        if self.kind in ("abs", "squares", "maximum", "norms"):
            return np.asarray(self._compute(*values))
        if self.kind == "sum_squares" or (self.kind == "norm" and self.order is None):
            return np.linalg.norm(flat, axis=1) ** (2 if self.kind == "sum_squares" else 1)
        if self.kind == "norm":
            return np.linalg.norm(first, self.order, axis=(1, 2) if first.ndim > 2 else 1)
        if self.kind == "lambda_max":
            return np.linalg.eigvalsh(first)[:, -1]
        found = np.array([self._compute(*own) for own in zip(*values)])
        if self.kind != "CVaR":
            outside = [not semidefinite(np.atleast_2d(matrix)) for matrix in values[-1]]
            found[outside] = (1e100 if self.convex else -1e100) * (
                np.eye(len(self)) if self.shape else 1
            )
        return found

    def _compute_draws(self, *values: Any) -> np.ndarray:
        count = max(len(v) for arg, v in zip(self.args, values) if arg.random is not None)
        pairs = zip(self.args, map(dense, values))
        return self.at_draws(*(np.broadcast_to(v, (count, *arg.shape)) for arg, v in pairs))

    def _compute(self, *values: Any) -> Any:
        first = dense(values[0])
        if self._numeric:
            self._check(*map(dense, values))
        if self.kind in ("abs", "squares"):
            return np.abs(first) ** (1 if self.kind == "abs" else 2)
        if self.kind == "maximum":
            return reduce(np.maximum, (np.real(dense(value)) for value in values))
        if self.kind == "norms":
            return np.linalg.norm(first, axis=-1)
        if self.kind == "CVaR":
            order = np.argsort(-first.real)
            shares = np.diff(np.minimum(np.cumsum(values[2][order]), values[1]), prepend=0)
            return shares @ first.real[order] / values[1]
        if self.kind == "norm":
            return (
                np.linalg.norm(first if self.order else np.ravel(first), self.order)
                if first.size
                else 0.0
            )
        if self.kind == "sum_squares":
            return np.sum(np.abs(first) ** 2)
        if self.kind == "inv_quad":
            B = np.reshape(first, (len(first) if first.ndim else 1, -1))
            value = _inv_quad(B, np.atleast_2d(dense(values[1])))
            return value if self.shape else value[0, 0].real
        if self.kind == "lambda_max":
            return np.linalg.eigvalsh(first)[-1]
        try:
            logarithm = 2 * np.log(np.linalg.cholesky(first).diagonal().real).sum()
        except np.linalg.LinAlgError:
            logarithm = -math.inf
        return logarithm if self.kind == "log_det" else math.exp(logarithm / len(first))


def _inv_quad(B: np.ndarray, C: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.where(C.diagonal() == 0, 1, np.abs(C.diagonal())))[:, None]
    return (B / scale).conj().T @ np.linalg.pinv(C / scale / scale.T) @ (B / scale)


def _matrix_atom(kind: str, value: Any) -> Expression:
    base = as_expression(value)
    matrix = square(base if base.shape else base.reshape(1, 1), kind)
    if not matrix.size:
        raise ModelError(f"{kind} of an empty matrix has no value.")
    return Atom(kind, [matrix])


def det_root(matrix: Any) -> Expression:
    """det(M)^(1/d), which is concave. It makes M positive semidefinite.

    >>> lm.Maximize(lm.det_root(P))
    """
    return _matrix_atom("det_root", matrix)


def log_det(matrix: Any) -> Expression:
    """ln det(M). It may be the whole objective, up to a factor and a constant.

    >>> lm.Maximize(lm.log_det(P))
    """
    return _matrix_atom("log_det", matrix)


def lambda_max(matrix: Any) -> Expression:
    """The greatest eigenvalue of a symmetric matrix.

    >>> lm.lambda_max(P - A1) <= t
    """
    return _matrix_atom("lambda_max", matrix)


def norm(value: Any, ord: Any = None) -> Expression:
    """As `np.linalg.norm`: Euclidean or Frobenius, or for `ord` 1, 2, inf, "fro" or "nuc".

    >>> lm.norm(A @ x - 1, 1) <= t
    """
    base = as_expression(value)
    base = base if base.shape else base.reshape(1)
    allowed = (None, 1, 2, math.inf) + ("fro", "nuc") * (base.ndim == 2)
    if ord not in allowed or (ord is not None and base.ndim > 2):
        raise ModelError(unknown(f"norm for shape {base.shape}", ord, map(str, allowed)))
    euclidean = ord == "fro" or (ord == 2 and base.ndim == 1)
    return Atom("norm", [base], order=None if euclidean else ord)


def sum_squares(value: Any) -> Expression:
    """The sum of the squared moduli of the entries.

    >>> lm.Minimize(lm.sum_squares(A @ x - 1))
    """
    base = as_expression(value)
    if base.decision is None:
        return Alias((base.conj() * base).real.sum(), "sum_squares", [base])
    return Atom("sum_squares", [base])


def inv_quad(B: Any, C: Any = None) -> Expression:
    """B.H @ inv(C) @ B, for the smaller side of an inequality. It makes C positive semidefinite.

    >>> lm.inv_quad(x, P) <= t
    """
    outer = as_expression(B)
    rows = outer.shape[0] if outer.shape else 1
    inner = Constant(np.eye(rows)) if C is None else as_expression(C)
    if outer.ndim > 2 or inner.shape not in [(rows, rows), *[()] * (rows == 1)]:
        raise ModelError(
            f"inv_quad(B, C) is B.H @ inv(C) @ B, so for B of shape {outer.shape}, C must be "
            f"{rows}×{rows} and not {inner.shape}. For a multiple of I, write c * np.eye({rows})."
        )
    return Atom("inv_quad", [outer, inner], outer.shape[1:] * 2)
