"""Cholesky factors of a stack of matrices, of which some may have none."""

from __future__ import annotations

from contextlib import suppress

import numpy as np


def cholesky(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factors for each place on the first axis, and whether they exist.

    Where not, they are I.
    """
    try:
        roots = np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        roots = np.full(stack.shape, np.nan)
        for root, matrices in zip(roots, stack):
            with suppress(np.linalg.LinAlgError):
                root[:] = np.linalg.cholesky(matrices)
    found = np.asarray(np.isfinite(roots).reshape(len(stack), -1).all(axis=1))
    roots[~found] = np.eye(stack.shape[-1])
    return roots, found
