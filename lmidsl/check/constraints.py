"""Whether a constraint holds, from the value of its slack. This is the one place that decides it.

A slack has a last axis for the draws of the noise, of length one if there is none.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..expressions.constraints import Constraint

#: Up to this order, Cholesky's method is quicker across all draws than by LAPACK at each.
_ACROSS_DRAWS = 40


def is_lmi(constraint: Constraint) -> bool:
    return constraint.is_matrix and constraint.slack.size > 1


def margins(constraint: Constraint, slack: np.ndarray) -> np.ndarray:
    """By how much the constraint holds at each draw, which is negative for a violation.

    For an LMI it is the least eigenvalue. Otherwise each entry has its own: its value, or for an
    equality minus its modulus.
    """
    if constraint.symbol == "==":
        return 0.0 - np.abs(slack)
    if is_lmi(constraint):
        matrices = np.moveaxis(_hermitian(slack), -1, 0)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        least = np.linalg.eigvalsh(np.where(finite[:, None, None], matrices, 0))[:, 0]
        return np.where(finite, least, np.nan)
    if constraint.active is None:
        return slack.real
    return np.where(constraint.active[..., None], slack.real, np.inf)


def least_margin(constraint: Constraint, slack: Any) -> float:
    """The least of its `margins`, for one value of its slack with no axis for the draws."""
    found = margins(constraint, np.asarray(slack)[..., None])
    return float(found.min(initial=0 if constraint.symbol == "==" else np.inf))


def row_labels(constraints: Sequence[Constraint]) -> list[tuple[Constraint, str]]:
    """For each of their `margins` in a row: its constraint, and that one's label with the entry."""
    found = []
    for constraint in constraints:
        if constraint.is_matrix or constraint.slack.size == 1:
            found.append((constraint, constraint.label))
            continue
        label = constraint.label
        pattern = "{1}{0}" if constraint.name is not None else "entry {0} of {1}"
        found += [
            (constraint, pattern.format(list(k), label)) for k in np.ndindex(constraint.slack.shape)
        ]
    return found


def fails(
    constraint: Constraint, slack: np.ndarray, forgiven: Any = 0.0, strict: bool = False
) -> np.ndarray:
    """Marks the draws at which an LMI fails, or the entries and draws at which another does.

    `forgiven` is added to each entry, or to the diagonal of an LMI. It has a last axis as the slack
    has. With `strict`, a tie fails. So does NaN.
    """
    if is_lmi(constraint):
        diagonal = np.arange(len(slack))
        matrices = _hermitian(slack)
        matrices[diagonal, diagonal] += forgiven + (0 if strict else 1e-290)
        return ~positive_definite(matrices)
    room = margins(constraint, slack) + forgiven
    return np.asarray(~(room > 0 if strict else room >= 0))


def _hermitian(slack: np.ndarray) -> np.ndarray:
    whole = np.add(slack, slack.swapaxes(0, 1).conj(), dtype=np.result_type(slack, float))
    whole *= 0.5
    return np.asarray(whole)


def positive_definite(matrices: np.ndarray) -> np.ndarray:
    """Marks the draws at which (order, order, draws) is positive definite. It is overwritten."""
    if len(matrices) <= _ACROSS_DRAWS:
        return _definite(matrices)
    return np.array([*map(has_a_cholesky_factor, np.moveaxis(matrices, -1, 0))], bool)


def _definite(matrices: np.ndarray) -> np.ndarray:
    """Whether Cholesky's method goes through on (order, order, draws), which it overwrites."""
    good = np.ones(matrices.shape[-1], bool)
    with np.errstate(all="ignore"):
        for j in range(len(matrices)):
            column = matrices[j:, j]
            if j:
                column -= np.einsum("ikn,kn->in", matrices[j:, :j], matrices[j, :j].conj())
            good &= column[0].real > 0
            column /= np.sqrt(column[0].real)
    return good


def has_a_cholesky_factor(matrix: np.ndarray) -> bool:
    """Whether one Hermitian matrix is finite and positive definite."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix).all())


def clearly_fails(
    constraint: Constraint, slack: np.ndarray, errors: np.ndarray, allowance: Any = 0.0
) -> np.ndarray:
    """As `fails`, where each entry of the slack may be off by its `errors`, whatever their sign.

    Negative errors ask instead whether it may fail.
    """
    if not is_lmi(constraint):
        return fails(constraint, slack, errors + allowance)
    diagonal = np.arange(len(slack))
    beside = ~np.eye(len(slack), dtype=bool)[..., None]
    cleaned = np.where(beside & (np.abs(slack) <= errors), 0, slack)
    return fails(constraint, cleaned, len(slack) * errors[diagonal, diagonal] + allowance)
