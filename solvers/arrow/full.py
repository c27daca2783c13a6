"""The Newton matrix as one dense array, and its factor."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

#: What a factor adds to the diagonal, as a share of it, until it goes through.
SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-7)


class Full:
    def __init__(self, order: int) -> None:
        self.H = np.zeros((order, order))

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        np.add.at(self.H, (rows, columns), values)

    def add_block(self, columns: np.ndarray, block: np.ndarray) -> None:
        """H[columns][:, columns] += block"""
        H = self.H
        if 2 * len(columns) < len(H):
            H.ravel()[(columns[:, None] * len(H) + columns).ravel()] += block.ravel()
        elif columns[-1] - columns[0] == len(columns) - 1 and (np.diff(columns) == 1).all():
            H[columns[0] : columns[-1] + 1, columns[0] : columns[-1] + 1] += block
        else:
            place, present = np.zeros(len(H), int), np.zeros(len(H))
            place[columns], present[columns] = np.arange(len(columns)), 1
            wide = block.take(place, 1)
            wide *= present
            H[columns] += wide


class Factor:
    """Cholesky, with the least shift of the diagonal that lets it through. It overwrites M."""

    def __init__(self, M: np.ndarray) -> None:
        diagonal = np.where(M.diagonal() > 0, M.diagonal(), 1.0)
        for shift in SHIFTS:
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
