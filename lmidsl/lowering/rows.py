"""A model's chance constraints of one row that is linear in Gaussian noise, as one batch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..expansion.coefficients import STRIDE, Coefficients, stacked
from ..expansion.expansion import Expansion


@dataclass(frozen=True, eq=False)
class GaussianRows:
    """Row k is nominal[k] + Σ ζ_i noise[i] >= 0, over the i with `terms[i] == k`, which rises."""

    owners: np.ndarray
    nominal: Coefficients
    noise: Coefficients
    terms: np.ndarray
    #: For each i, the number of its ζ among all coordinates of the model.
    coordinates: np.ndarray

    def __len__(self) -> int:
        return len(self.owners)


def joined(batches: Sequence[GaussianRows]) -> GaussianRows:
    if not batches:
        none, nothing = np.zeros(0, int), Coefficients(np.zeros((0, 0)), np.zeros(0, int))
        return GaussianRows(none, nothing, nothing, none, none)
    starts = np.cumsum([0, *map(len, batches)])
    return GaussianRows(
        np.concatenate([batch.owners for batch in batches]),
        stacked([batch.nominal for batch in batches]),
        stacked([batch.noise for batch in batches]),
        np.concatenate([batch.terms + start for batch, start in zip(batches, starts)]),
        np.concatenate([batch.coordinates for batch in batches]),
    )


def gather(
    expansion: Expansion, parts: Sequence[Coefficients], owners: np.ndarray
) -> tuple[GaussianRows, np.ndarray]:
    """The batch of those real rows that belong in it, and the owners of the others."""
    triplets, start = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))], 0
    for part in parts:
        rows, columns, values = part.triplets()
        triplets.append((rows + start, part.keys[columns], values))
        start += part.height
    rows, keys, values = map(np.concatenate, zip(*triplets))
    codes, decisions = np.divmod(keys, STRIDE)
    # A monomial of degree one is 1 + its coordinate, and all others are larger.
    plain = np.concatenate([[True], expansion.standard_normal(), [False]])
    fits = np.bincount(rows, ~plain[np.minimum(codes, len(plain) - 1)], start) == 0
    kept, count = fits[rows], int(fits.sum())
    rows, codes = (np.cumsum(fits) - 1)[rows[kept]], codes[kept]
    decisions, values, noisy = decisions[kept], values[kept], codes > 0
    places, terms = np.unique(rows[noisy] * len(plain) + codes[noisy], return_inverse=True)
    batch = GaussianRows(
        owners[fits],
        Coefficients.from_triplets(rows[~noisy], decisions[~noisy], values[~noisy], count),
        Coefficients.from_triplets(terms, decisions[noisy], values[noisy], len(places)),
        places // len(plain),
        places % len(plain) - 1,
    )
    return batch, owners[~fits]
