"""The bounds t >= r² of an objective's squares, put right after a step has moved r.

Such a bound is the block [[at, r], [r, k]] ⪰ 0, where t stands nowhere else and k is a constant.
So t can mend the block, and the multiplier of k its dual, with no effect on any other constraint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...conic import PSD, StandardForm
from ...verify.feasibility import ROUNDING


class _Bounds(NamedTuple):
    """For each bound: its three rows, their three multipliers, and the entry of G that has t."""

    rows: np.ndarray
    duals: np.ndarray
    entries: np.ndarray


def _bounds(form: StandardForm) -> _Bounds | None:
    def find() -> _Bounds | None:
        batch = next((own for own in form.layout.batches if own.cone == PSD(2)), None)
        if batch is None:
            return None
        lengths = form.row_lengths[batch.rows]
        fitting = np.flatnonzero((lengths[:, 0] == 1) & (lengths[:, 2] == 0))
        entries = form.G.indptr[batch.rows[fitting, 0]]
        alone = np.bincount(form.G.indices)[form.G.indices[entries]] == 1
        fitting = fitting[alone]
        return _Bounds(batch.rows[fitting], batch.duals[fitting], entries[alone])

    return form.remember("bounds of squares", find)


def raised(form: StandardForm, x: np.ndarray) -> np.ndarray:
    """x with each t that is below its square raised just above it."""
    if (bounds := _bounds(form)) is None:
        return x
    corner, r, k = (form.operators[0] @ x + form.h)[bounds.rows].T
    lacking, a = (1 + ROUNDING) * r**2 / k - corner, form.G.data[bounds.entries]
    if not (short := (k > 0) & (a != 0) & (lacking > ROUNDING * corner)).any():
        return x
    x = x.copy()
    x[form.G.indices[bounds.entries[short]]] += lacking[short] / a[short]
    return x


def completed(form: StandardForm, z: np.ndarray) -> np.ndarray:
    """z with the multiplier of each k raised until the dual block is PSD."""
    if (bounds := _bounds(form)) is None:
        return z
    of_t, of_r, of_k = z[bounds.duals].T
    least = np.where(of_t > 0, (1 + ROUNDING) * (of_r / 2) ** 2 / of_t, 0)
    z = z.copy()
    z[bounds.duals[:, 2]] = np.maximum(of_k, least)
    return z
