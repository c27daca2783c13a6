"""A bound for several blocks together: the sum of their risks, less overlaps of Gaussian rows.

The overlap of each pair along the heaviest spanning tree may be taken off (Hunter, 1976).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .numeric_block import NumericBlock

#: The tree spans this many of the riskiest rows.
ROWS = 1000


def bound(blocks: Sequence[NumericBlock], risks: np.ndarray) -> float:
    """An upper bound on the probability that some block fails, from their own `risks`."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.special import ndtr, owens_t

    monomials = blocks[0].event.monomials
    rows = [
        block
        for block in (blocks[k] for k in np.argsort(-risks)[:ROWS])
        if block.block.order == 1 and block.linear and block.triangles[0, 0] > 0
        if block.triangles[1:].any()
    ]
    if len(rows) < 2 or not monomials.gaussian:
        return float(risks.sum())
    A = np.zeros((len(rows), len(monomials)))
    for a, row in zip(A, rows):
        a[row.block.monomials] = row.triangles[1:, 0] / row.triangles[0, 0]
    h = 1 / np.linalg.norm(A, axis=1)[:, None]
    # A lesser correlation gives a lesser overlap, so it is rounded down.
    rho = np.clip((h * A) @ (h * A).T - 1e-12, -1 + 1e-12, 1)
    half = ndtr(-h) / 2 - owens_t(h, (h.T - rho * h) / (h * np.sqrt(1 - rho**2)))
    overlaps = np.nan_to_num(half + half.T - 1e-9 * (ndtr(-h) + ndtr(-h.T)))
    tree = minimum_spanning_tree(-np.triu(np.maximum(overlaps, 0), 1) / (risks.max() + 1e-300))
    return float(risks.sum() + tree.sum() * (risks.max() + 1e-300))
