"""Arrow cones as PSD blocks. A second-order cone is an Arrow cone of order one."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .. import triangle
from ..cones import PSD, Arrow, SecondOrder
from .substitution import Substitution


def _parts(cone: Arrow | SecondOrder) -> tuple[int, int, np.ndarray, np.ndarray, np.ndarray]:
    """The order, the number of terms, and the dual entries that stand for U, V and the Qi."""
    if isinstance(cone, SecondOrder):
        head = np.zeros(1, int)
        return 1, cone.size - 1, head, head, np.arange(1, cone.size)
    d, n = cone.order, triangle.length(cone.order)
    return d, cone.terms, np.arange(n), n + np.arange(n), 2 * n + np.arange(cone.terms * d * d)


@lru_cache(maxsize=16)
def whole(cone: Arrow | SecondOrder) -> Substitution:
    """One block, with Q0 down its block diagonal and Q1, ..., Ql in its first block column."""
    d, terms, U, V, Q = _parts(cone)
    i, j = triangle.pairs(d)
    offsets = d * np.arange(1, terms + 1)[:, None]
    a, b = np.divmod(np.arange(d * d), d)
    rows = np.concatenate(
        [
            triangle.position(i, j),
            triangle.position(offsets + i, offsets + j).ravel(),
            triangle.position(offsets + a, b).ravel(),
        ]
    )
    columns = np.concatenate([U, np.tile(V, terms), Q])
    return Substitution((PSD(d * (terms + 1)),), (rows, columns, np.ones(len(rows))))


@lru_cache(maxsize=16)
def schur(cone: Arrow | SecondOrder) -> Substitution:
    """[[Wi, Qi], [Qi, Q0]] ⪰ 0 for each i, where Wl is Q0 less the new variables W1, ..., Wl-1."""
    d, terms, U, V, Q = _parts(cone)
    if terms < 2:
        return whole(cone)
    i, j = triangle.pairs(d)
    a, b = np.divmod(np.arange(d * d), d)
    starts = triangle.length(2 * d) * np.arange(terms)[:, None]
    corner = starts + triangle.position(i, j)
    rows = np.concatenate(
        [
            corner[-1],
            (starts + triangle.position(d + i, d + j)).ravel(),
            (starts + triangle.position(d + a, b)).ravel(),
        ]
    )
    count = corner[:-1].size
    return Substitution(
        (PSD(2 * d),) * terms,
        (rows, np.concatenate([U, np.tile(V, terms), Q]), np.ones(len(rows))),
        (
            np.concatenate([corner[:-1].ravel(), np.tile(corner[-1], terms - 1)]),
            np.tile(np.arange(count), 2),
            np.repeat([1.0, -1.0], count),
        ),
        count,
    )
