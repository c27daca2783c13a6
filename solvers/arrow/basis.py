"""A longer basis for a PSD block, in which its constraint matrices have fewer entries.

Each vector v that joins the unit vectors turns cvv' into one entry, and so it does with
c(ve' + ev') for a unit vector e. The matrices of A'P + PA are two such terms, with A's rows as v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lmidsl.conic import triangle

#: A row with this many entries costs more than the one entry that replaces it.
LONG = 16
#: A matrix with more long rows than this is taken to be dense.
FEW = 4


@dataclass(frozen=True)
class Entries:
    """Those with i >= j of several symmetric matrices, in the unit vectors and then `vectors`."""

    owner: np.ndarray
    i: np.ndarray
    j: np.ndarray
    values: np.ndarray
    vectors: np.ndarray

    @property
    def order(self) -> int:
        return sum(self.vectors.shape)


def shortened(data: sparse.csc_array, d: int) -> Entries:
    """`data` has a column for each matrix, with its triangle."""
    counts, vectors = np.diff(data.indptr), list[np.ndarray]()
    (i, j), values = triangle.entry(data.indices.astype(np.int64)), data.data.copy()
    owner, kept = np.repeat(np.arange(len(counts)), counts), np.ones(len(i), bool)
    for k in np.flatnonzero(counts >= 6)[:d]:
        own = slice(data.indptr[k], data.indptr[k + 1])
        if (found := _rank_one(d, i[own], j[own], values[own])) is not None:
            kept[own.start + 1 : own.stop] = False
            i[own.start] = j[own.start] = d + len(vectors)
            values[own.start] = found[1]
            vectors.append(found[0])
    entries = Entries(owner[kept], i[kept], j[kept], values[kept], np.reshape(vectors, (-1, d)))
    return _without_long_rows(entries) if counts.max() >= LONG else entries


def _rank_one(
    d: int, i: np.ndarray, j: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """v and c with A = cvv'."""
    rows = i[i == j]
    if len(rows) < 3 or len(i) != triangle.length(len(rows)):
        return None
    pivot, v = np.flatnonzero(i == j)[0], np.zeros(d)
    own = (i == i[pivot]) | (j == i[pivot])
    v[(i + j - i[pivot])[own]] = values[own] / values[pivot]
    fits = np.allclose(values[pivot] * v[i] * v[j], values, rtol=1e-14, atol=0)
    return (v, values[pivot]) if fits else None


def _without_long_rows(old: Entries) -> Entries:
    """A matrix with one long row gives a vector. Any long row that is a multiple of one goes."""
    order, d, count = old.order, old.vectors.shape[1], old.owner[-1] + 1
    rows, mirrored = old.owner * order + old.i, old.owner * order + old.j
    lengths = np.bincount(np.append(rows, mirrored), minlength=count * order)
    long = lengths.reshape(count, order) >= LONG
    long &= long.sum(axis=1, keepdims=True) <= FEW
    owner, row = np.nonzero(long)
    if not (alone := long.sum(axis=1)[owner] == 1).any():
        return old
    halved = np.tile(old.values * np.where(old.i == old.j, 0.25, 1), 2)
    places = np.append(rows, mirrored), np.append(old.j, old.i)
    lines = sparse.csr_array((halved, places), (count * order, order))[long.ravel()][
        :, :d
    ].toarray()
    vectors = _commonest(lines[alone], 2 * d)

    # Where two long rows cross, an entry is the sum of two terms, and tells nothing of either.
    clear = ~long[owner, :d]
    lines *= clear
    products, squares = lines @ vectors.T, clear @ vectors.T**2 + 1e-300
    fits = products**2 > (1 - 1e-12) * squares * (lines**2).sum(axis=1, keepdims=True)
    if not len(line := np.flatnonzero(fits.any(axis=1))):
        return old
    best = fits[line].argmax(axis=1)
    factors, owner, row = products[line, best] / squares[line, best], owner[line], row[line]
    used, best = np.unique(best, return_inverse=True)

    # What these terms leave of the old entries, if it is more than rounding.
    terms = factors[:, None] * vectors[used[best]] * (1 + (row[:, None] == np.arange(d)))
    i, j = np.maximum(row[:, None], np.arange(d)), np.minimum(row[:, None], np.arange(d))
    keys = np.append(rows * order + old.j, (owner[:, None] * order + i) * order + j)
    keys, place = np.unique(keys, return_inverse=True)
    parts = np.append(old.values, -terms)
    left = np.bincount(place, parts)
    kept = np.abs(left) > 1e-14 * np.bincount(place, np.abs(parts))
    rest = (*np.unravel_index(keys[kept], (count, order, order)), left[kept])
    owner, i, j, values = map(np.append, rest, (owner, order + best, row, factors))
    return Entries(owner, i, j, values, np.vstack([old.vectors, vectors[used]]))


def _commonest(lines: np.ndarray, most: int) -> np.ndarray:
    """The directions that most lines have."""
    lines = lines / np.take_along_axis(lines, np.abs(lines).argmax(axis=1)[:, None], 1)
    _, first, counts = np.unique(lines.round(10), axis=0, return_index=True, return_counts=True)
    return np.asarray(lines[first[np.argsort(-counts, kind="stable")[:most]]])
