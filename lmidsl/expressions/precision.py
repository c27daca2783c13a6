"""Tests of a numeric matrix, at the precision that its numbers came in."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError


def precision(array: np.ndarray) -> float:
    """Data are kept in double precision, but those that came in single still fit it exactly."""
    with np.errstate(over="ignore"):
        single = array.astype(np.complex64 if np.iscomplexobj(array) else np.float32)
    return 2e-7 if np.array_equal(single, array) else 1e-10


def correlations(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with a diagonal of ones, so that entries in any units count, and its units."""
    diagonal = np.abs(matrix.diagonal())
    units = np.sqrt(np.where(diagonal != 0, diagonal, np.abs(matrix).max(initial=0) or 1))
    return matrix / units / units[:, None], units


def semidefinite(matrix: Any) -> bool:
    if sparse.issparse(matrix):
        scaled = _sparse_correlations(matrix)[0]
        found = _cholesky(scaled, precision(matrix.data) * matrix.shape[0])
        return bool(abs(scaled - scaled.conj().T).max() <= 1e-6 and found and found[0].min() > 0)
    scaled = correlations(matrix)[0]
    symmetric = np.abs(scaled - scaled.conj().T).max(initial=0) <= 1e-6
    least = np.linalg.eigvalsh(scaled).min(initial=0)
    return bool(symmetric and least >= -precision(matrix) * len(matrix))


def factor(P: Any) -> Any:
    """A sparse R with R.H R = P, if P is sparse and semidefinite up to rounding. Or None."""
    n = P.shape[0]
    if not sparse.issparse(P) and (n < 100 or 10 * np.count_nonzero(P) > n * n):
        return None
    scaled, units = _sparse_correlations(P)
    if (found := _cholesky(scaled, 5e-16)) is None:
        return None
    pivots, U = found
    # A pivot that a slightly larger shift multiplies stands for a zero eigenvalue.
    shifted = _cholesky(scaled, 1e-13) if pivots.min() < 1e-13 * n else None
    kept = np.flatnonzero(pivots > (np.abs(shifted[0]) / 10 if shifted else 0))
    R = U[kept] / np.sqrt(pivots[kept])[:, None]
    fits = len(kept) and abs(R.conj().T @ R - scaled).max() <= 1e-13 * n
    return sparse.csr_array(R * units) if fits else None


def _sparse_correlations(P: Any) -> tuple[sparse.csc_array, np.ndarray]:
    P = sparse.csc_array(P)
    units = np.sqrt(np.where(P.diagonal() != 0, np.abs(P.diagonal()), abs(P).max() or 1))
    return (P / units / units[:, None]).tocsc(), units


def _cholesky(P: sparse.csc_array, shift: float) -> tuple[np.ndarray, sparse.csr_array] | None:
    """d and U with U.H diag(d)⁻¹ U = P + shift I, by elimination with pivots on the diagonal."""
    from scipy.sparse.linalg import splu

    shifted = (P + shift * sparse.eye_array(P.shape[0])).tocsc()
    try:
        found = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    if not np.array_equal(found.perm_r, found.perm_c):
        return None
    return found.U.diagonal().real, sparse.csr_array(found.U[:, found.perm_c])


def first_asymmetry(value: np.ndarray) -> tuple[int, int] | None:
    """Only what is far beyond rounding. The lowering looks closer, coefficient by coefficient."""
    found = np.argwhere(np.abs(value - value.conj().T) > 1e-6 * np.abs(value).max(initial=0))
    return (int(found[0, 0]), int(found[0, 1])) if len(found) else None


def require_symmetric(value: np.ndarray, what: str) -> None:
    if (entry := first_asymmetry(value)) is not None:
        raise asymmetric(what, *entry)


def asymmetric(what: str, i: int, j: int) -> ModelError:
    cause = (
        f"entry ({i}, {j}) differs from entry ({j}, {i})"
        if i != j
        else f"entry ({i}, {i}) is not real"
    )
    return ModelError(
        "Check the transposes, and that matrix variables have symmetric=True. lm.he(M) is M + M.H. "
        f"{what} is not symmetric (Hermitian): {cause}."
    )
