"""A block at a list of points of the noise: draws, corners or outcomes."""

from __future__ import annotations

import numpy as np

from ..expansion.coefficients import Coefficients, stacked, total
from ..lowering.builder import Builder
from ..lowering.events import Block


def at_points(
    builder: Builder,
    number: int,
    block: Block,
    values: np.ndarray,
    more: Coefficients | None = None,
    corners: bool = False,
) -> np.ndarray:
    """Requires the block to be PSD at each point. Returns the program's rows, as (points, entries).

    Each line of `values` has a one, and then the block's monomials at a point. `more` is added to
    the matrices. With `corners`, a coefficient that cancels to rounding is zero.

    A scalar row gets a variable for its nominal part. At a point far from the mean that part
    cancels, and only so does the verifier see the terms whose rounding decides a tie.
    """
    builder.reserve(len(values) * block.length * len(block.matrices.keys) * block.matrices.dense)
    matrices = block.matrices
    if block.order == 1:
        nominal = builder.variables(1)
        builder.mark(number, builder.nonnegative(block.nominal - nominal), 1.0)
        matrices = stacked([nominal, block.noise])
    parts = [
        matrices.mixed_to_rounding(values) if corners else matrices.mixed(values),
        *([] if more is None else [more]),
    ]
    if block.recourse is not None:
        parts.append(block.recourse.lower(builder, values))
    rows = builder.psd(total(parts, [1] * len(parts)), block.order)
    if block.order > 1:
        builder.mark(number, rows, 1.0)
    return rows.reshape(len(values), -1)
