"""A block at a list of points of the noise: draws, corners or outcomes."""

from __future__ import annotations

import numpy as np

from ..expressions.coefficients import stacked
from ..lowering.builder import Builder
from ..lowering.events import Block


def at_points(builder: Builder, number: int, block: Block, values: np.ndarray) -> None:
    """Each line of `values` has one, and then the block's monomials.

    A row gets a variable for its nominal part. At a point far from the mean that part cancels, and
    only so does the verifier see the terms whose rounding decides a tie.
    """
    builder.reserve(len(values) * block.length * len(block.matrices.keys) * block.matrices.dense)
    if block.order > 1:
        builder.mark(number, builder.psd(block.matrices.mixed(values), block.order), 1.0)
        return
    nominal = builder.variables(1)
    builder.mark(number, builder.nonnegative(block.nominal - nominal), 1.0)
    builder.nonnegative(stacked([nominal, block.noise]).mixed(values))
