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


def semidefinite(matrix: np.ndarray) -> bool:
    scaled = correlations(matrix)[0]
    symmetric = np.abs(scaled - scaled.conj().T).max(initial=0) <= 1e-6
    least = np.linalg.eigvalsh(scaled).min(initial=0)
    return bool(symmetric and least >= -precision(matrix) * len(matrix))


def factor(P: Any) -> Any:
    """A sparse R with R.H R = P, if P is sparse and definite but for its zero rows. Or None."""
    from scipy.sparse.linalg import splu

    n = P.shape[0]
    if not sparse.issparse(P) and (n < 100 or 10 * np.count_nonzero(P) > n * n):
        return None
    P = sparse.csc_array(P)
    diagonal = P.diagonal().real
    used = np.flatnonzero(abs(P).sum(axis=0))
    if not len(used) or diagonal[used].min() <= 0:
        return None
    units = np.sqrt(diagonal[used])
    scaled = (P[used][:, used] / units / units[:, None]).tocsc()
    if abs(scaled - scaled.conj().T).max() > 1e-14:
        return None
    try:  # With pivots on the diagonal, this is Cholesky's method.
        found = splu(scaled, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = found.U.diagonal().real
    if pivots.min() < 1e-12 or not np.array_equal(found.perm_r, found.perm_c):
        return None
    R = sparse.coo_array(found.U / np.sqrt(pivots)[:, None])
    columns = np.argsort(found.perm_c)[R.col]
    return sparse.csr_array((R.data * units[columns], (R.row, used[columns])), (len(used), n))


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
