"""The linear system of one iteration, reduced to the variables."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from .product import Product


class Factor:
    """Cholesky, with the least shift of the diagonal that lets it through. It overwrites M."""

    def __init__(self, M: np.ndarray) -> None:
        diagonal = np.where(M.diagonal() > 0, M.diagonal(), 1.0)
        for shift in (1e-15, 1e-13, 1e-11, 1e-9, 1e-7):
            np.fill_diagonal(M, (1 + shift) * diagonal)
            self.lower, failure = dpotrf(M.T, lower=True, clean=False, overwrite_a=True)
            if not failure:
                return
            M = np.where(np.tri(len(M), dtype=bool), M, M.T)  # One half is still as it was.
        raise np.linalg.LinAlgError

    def solve(self, b: np.ndarray) -> np.ndarray:
        return dpotrs(self.lower, b, lower=True)[0]


class Reduced:
    """Solves Hx - A'y = p and Ax = q, where A is the equalities.

    A'A joins H, so that it is definite wherever the whole system is regular.
    """

    def __init__(self, H: np.ndarray, A: np.ndarray) -> None:
        self.A = A
        if len(A):
            diagonal = H.diagonal()[A.any(axis=0)]
            typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
            self.penalty = typical / np.maximum((A**2).sum(axis=1), 1e-300)
            H += A.T @ (self.penalty[:, None] * A)
        self.factor = Factor(H)
        if len(A):
            self.lifted = self.factor.solve(A.T)
            self.schur = Factor(A @ self.lifted)

    def solve(self, p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(self.A):
            return self.factor.solve(p), q
        x = self.factor.solve(p + (self.penalty * q) @ self.A)
        y = self.schur.solve(q - self.A @ x)
        return x + self.lifted @ y, y


class Newton:
    """Solves G'W'u + A'y = p, Ax = q and WGx + u = r. Refinement undoes shifts and rounding."""

    def __init__(self, cones: Product, A: np.ndarray) -> None:
        self.cones, self.reduced = cones, Reduced(cones.gram(), A)
        #: Whether the factor has needed it so far.
        self.refined = False

    def solve(
        self, p: np.ndarray, q: np.ndarray, r: np.ndarray, enough: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and u, refined until the residuals are below `enough` or stop falling."""
        cones = self.cones
        x, y, u = np.zeros(len(p)), np.zeros(len(q)), r
        left_p, left_q = cones.scaled_adjoint(u) - p, q
        error = np.inf
        for _ in range(5):
            dx, dy = self.reduced.solve(left_p, left_q)
            new_u, equal = u - cones.scaled_times(dx), self.reduced.A @ dx
            if np.isinf(enough):
                return dx, dy, new_u
            left_p, left_q = cones.adjoint(cones.backward(new_u), y + dy) - p, left_q - equal
            last, error = error, max(np.abs(left_p).max(), np.abs(left_q).max(initial=0))
            if error < last:
                x, y, u = x + dx, y + dy, new_u
            if error <= enough or not error < last / 3:
                break
            self.refined = True
        return x, y, u
