"""Tests of a numeric matrix, at the precision that its numbers came in."""

from __future__ import annotations

import numpy as np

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
