"""A norm whose radius has noise too: [[a, b'], [b, cC]], with a, b and c linear in Gaussian noise.

It holds where b'C⁻¹b <= ac and a + c >= 0. That is a quadratic and a row.
"""

from __future__ import annotations

import numpy as np

from ...conic import triangle
from . import inversion
from .numeric_block import NumericBlock


def bound(block: NumericBlock, effort: int) -> float:
    if block.block.order < 2 or not (block.linear and block.gaussian):
        return 1.0
    matrices, order = triangle.unpack(block.triangles, block.block.order), block.block.order
    bounds = [1.0]
    for corner in (0, order - 1):
        twin = (corner + order // 2) % order if block.block.doubled else corner
        if rest := [k for k in range(order) if k not in (corner, twin)]:
            a, b = matrices[:, corner, corner], matrices[:, corner, rest]
            bounds.append(_risk(a, b, matrices[:, rest][:, :, rest], effort))
    return min(bounds)


def _risk(a: np.ndarray, b: np.ndarray, C: np.ndarray, effort: int) -> float:
    """The bound for [[a, b'], [b, C]].

    Each array has its nominal part first, and then each coordinate's.
    """
    from scipy.special import ndtr

    c = C[:, 0, 0] / C[0, 0, 0]
    if not a[0] > 0 or not np.allclose(C, c[:, None, None] * C[0], rtol=1e-14, atol=0):
        return 1.0
    try:
        side = np.linalg.solve(np.linalg.cholesky(C[0] * (1 - 1e-13 * len(C[0]))), b.T)
    except np.linalg.LinAlgError:
        return 1.0
    Q = side.T @ side - (np.outer(a, c) + np.outer(c, a)) / 2
    values, vectors = np.linalg.eigh(Q[1:, 1:])
    values += 1e-15 * len(Q) * np.abs(values).max()
    both = a / a[0] + c
    negative = ndtr(-both[0] / np.linalg.norm(both[1:]))
    return inversion.bound(Q[0, 0], values, 2 * Q[0, 1:] @ vectors, effort) + float(negative)
