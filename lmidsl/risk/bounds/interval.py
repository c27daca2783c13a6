"""A bound for blocks that are linear in one coordinate.

They hold on an interval, and the bound is the probability outside it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .numeric_block import NumericBlock

_THETA = np.geomspace(1e-3, 1e4, 600)


def bound(blocks: Sequence[NumericBlock]) -> float:
    """A bound on the probability that the coordinate leaves the interval where all hold, or 1."""
    if not all(block.linear for block in blocks):
        return 1.0
    if len(np.unique(np.concatenate([block.coordinates for block in blocks]))) != 1:
        return 1.0
    slopes = [np.zeros(1)]
    for block in blocks:
        if block.whitened is None:
            return 1.0
        slopes.append(np.linalg.eigvalsh(block.whitened[0]))
    (law,), values = blocks[0].event.monomials.laws(blocks[0].coordinates), np.concatenate(slopes)
    values = np.array([values.min(), values.max()]) + 1e-13 * np.abs(values).max() * np.array(
        [-1, 1]
    )
    low, high = np.where(values == 0, [-np.inf, np.inf], 1 / values)
    if (tails := law.tails(np.array([low, high]))) is not None:
        return float(tails[0][0] + tails[1][1]) * (1 + 1e-12)
    # For a family of laws, Chernoff's bound on each side that its support reaches.
    return sum(
        float(np.exp(np.nanmin(law.cumulant(sign * _THETA) - sign * _THETA * end)))
        for sign, end, reach in zip((-1, 1), (low, high), law.support)
        if sign * end < sign * reach
    )
