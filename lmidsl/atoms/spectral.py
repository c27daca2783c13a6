"""Atoms of a symmetric or Hermitian matrix: its greatest eigenvalue, determinant and inverse."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.expression import Expression
from ..expressions.matrices import square
from ..expressions.nodes import Constant, as_expression
from ..expressions.precision import correlations, require_symmetric, semidefinite
from .atom import Atom

#: With ones on its diagonal, a matrix is singular where an eigenvalue is below the first number,
#: and indefinite where one is below minus the second.
SINGULAR, INDEFINITE = 1e-13, 1e-9
#: An atom's value outside its domain. Infinity would turn into NaN when it meets a zero.
OUTSIDE = 1e100


def _stack(value: np.ndarray) -> np.ndarray:
    """Matrices as (draws, rows, columns). A vector becomes a column, and a scalar 1×1."""
    rows = len(value) if value.ndim > 1 else 1
    return np.moveaxis(value.reshape(rows, -1, value.shape[-1]), -1, 0)


def _spectra(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The d, w and U with M = D U diag(w) U.H D for D = diag(d), so that units do not matter."""
    diagonal = np.abs(matrices.diagonal(axis1=1, axis2=2))
    units = np.sqrt(np.where(diagonal == 0, 1, diagonal))
    scaled = np.nan_to_num(matrices / units[:, None] / units[..., None])
    return units, *np.linalg.eigh(scaled)


def _inverse(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W with W.H W = M⁻¹, which is huge where M is singular, and whether each M is PSD."""
    units, values, vectors = _spectra(matrices)
    roots = np.sqrt(np.maximum(values, SINGULAR))
    return vectors.conj().mT / roots[..., None] / units[:, None], values[:, 0] >= -INDEFINITE


def _whitened(B: np.ndarray, matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W B for the W of `_inverse`, and whether each M is PSD.

    Where all are plainly definite, Cholesky factors give it at a fraction of the cost.
    """
    with suppress(np.linalg.LinAlgError):
        roots = np.linalg.cholesky(matrices)
        pivots, diagonals = (np.abs(M.diagonal(axis1=1, axis2=2)) for M in (roots, matrices))
        if (pivots**2 > INDEFINITE * diagonals).all():
            return np.linalg.solve(roots, B), np.ones(len(matrices), bool)
    W, inside = _inverse(matrices)
    return W @ B, inside


class _OfAMatrix(Atom):
    """The last argument is the matrix."""

    def require_domain(self, *values: np.ndarray) -> None:
        require_symmetric(np.atleast_2d(values[-1]), f"The matrix of {self}")


class _OfASemidefiniteMatrix(_OfAMatrix):
    def require_domain(self, *values: np.ndarray) -> None:
        super().require_domain(*values)
        if not semidefinite(np.atleast_2d(values[-1])):
            raise ModelError(f"The matrix of {self} is not positive semidefinite.")


class LambdaMax(_OfAMatrix):
    """The greatest eigenvalue."""

    style = "lambda_max"

    def value(self, *values: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(np.nan_to_num(_stack(values[0]), nan=OUTSIDE))[:, -1]


def _log_det(value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln det M, which is -inf unless M is definite, and whether M is semidefinite."""
    units, values, _ = _spectra(_stack(value))
    with np.errstate(divide="ignore"):
        logarithms = np.log(np.maximum(values, 0) * units**2)
    return logarithms.sum(axis=1), values[:, 0] >= -INDEFINITE


def _log_det_terms(value: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Σ |M⁻¹|ᵢⱼ termsᵢⱼ, as the derivative of ln det M is M⁻¹."""
    W = _inverse(_stack(value))[0]
    return np.asarray((np.abs(W.conj().mT @ W) * _stack(terms)).sum(axis=(1, 2)))


class LogDet(_OfAMatrix):
    """ln det M."""

    style, convex = "log_det", False

    def value(self, *values: np.ndarray) -> np.ndarray:
        return _log_det(values[0])[0]

    def terms(self, values: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(np.abs(self.value(*values)) + _log_det_terms(values[0], terms[0]))


class DetRoot(_OfASemidefiniteMatrix):
    """(det M)^(1/d), for a matrix of order d."""

    style, convex = "det_root", False

    def value(self, *values: np.ndarray) -> np.ndarray:
        logarithm, inside = _log_det(values[0])
        # Without noise a cone holds the matrix, though only up to the rounding of its terms.
        inside |= self.random is None
        return np.where(inside, np.exp(logarithm / len(values[0])), -OUTSIDE)

    def terms(self, values: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> np.ndarray:
        root = self.value(*values)  # Its slope is infinite where the matrix is singular.
        return np.where(root == 0, OUTSIDE, root.clip(0) * _log_det_terms(values[0], terms[0]))


class InvQuad(_OfASemidefiniteMatrix):
    """B.H C⁻¹ B. It is a scalar if B is a vector."""

    style = "inv_quad"

    def value(self, *values: np.ndarray) -> np.ndarray:
        B, C = map(_stack, values)
        if len(C) == 1 and not self.shape:  # One product serves all draws.
            W, inside = _inverse(C)
            found = np.square(np.abs(W[0] @ B[..., 0].T)).sum(axis=0)[:, None, None]
        else:
            whitened, inside = _whitened(B, C)
            found = whitened.conj().mT @ whitened
        if self.random is not None:
            found = np.where(inside[:, None, None], found, OUTSIDE * np.eye(B.shape[-1]))
        return np.moveaxis(found, 0, -1) if self.shape else found[:, 0, 0].real

    def terms(self, values: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> np.ndarray:
        """With Y = C⁻¹B, the derivative is Y.H dB + dB.H Y - Y.H dC Y."""
        W, inside = _inverse(_stack(values[1]))
        Y = np.abs(W.conj().mT @ (W @ _stack(values[0])))
        mixed = Y.mT @ _stack(terms[0])
        found = mixed + mixed.mT + Y.mT @ _stack(terms[1]) @ Y
        if self.random is not None:
            found = found * inside[:, None, None]
        return np.moveaxis(found, 0, -1) if self.shape else found[:, 0, 0]

    def require_domain(self, *values: np.ndarray) -> None:
        super().require_domain(*values)
        C, units = correlations(np.atleast_2d(values[1]))
        B = np.reshape(values[0], (len(C), -1)) / units[:, None]
        if not semidefinite(
            np.block([[C, B], [B.conj().T, 2 * B.conj().T @ np.linalg.pinv(C) @ B]])
        ):
            raise ModelError(f"{self} is infinite: its matrix is singular where B is not zero.")


def _matrix_atom(kind: type[Atom], value: Any) -> Expression:
    base = as_expression(value)
    matrix = square(base if base.shape else base.reshape(1, 1), kind.style)
    if not matrix.size:
        raise ModelError(f"{kind.style} of an empty matrix has no value.")
    return kind([matrix])


def det_root(matrix: Any) -> Expression:
    """det(M)^(1/d), which is concave. It makes M positive semidefinite.

    >>> lm.Maximize(lm.det_root(P))
    """
    return _matrix_atom(DetRoot, matrix)


def log_det(matrix: Any) -> Expression:
    """ln det(M). It may be the whole objective, up to a factor and a constant.

    >>> lm.Maximize(lm.log_det(P))
    """
    return _matrix_atom(LogDet, matrix)


def lambda_max(matrix: Any) -> Expression:
    """The greatest eigenvalue of a symmetric matrix.

    >>> lm.lambda_max(P - A1) <= t
    """
    return _matrix_atom(LambdaMax, matrix)


def inv_quad(B: Any, C: Any = None) -> Expression:
    """B.H @ inv(C) @ B, for the smaller side of an inequality. It makes C positive semidefinite.

    >>> lm.inv_quad(x, P) <= t
    """
    outer = as_expression(B)
    rows = outer.shape[0] if outer.shape else 1
    inner = Constant(np.eye(rows)) if C is None else as_expression(C)
    if outer.ndim > 2 or inner.shape not in [(rows, rows), *([()] if rows == 1 else [])]:
        raise ModelError(
            f"inv_quad(B, C) is B.H @ inv(C) @ B, so for B of shape {outer.shape}, C must be "
            f"{rows}×{rows} and not {inner.shape}. For a multiple of I, write c * np.eye({rows})."
        )
    return InvQuad([outer, inner], outer.shape[1:] * 2)
