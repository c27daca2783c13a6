"""Products of coefficients, of which one factor holds no decision."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..errors import Limits, ModelError
from .coefficients import SMALL, STRIDE, Coefficients, prefer_dense
from .parametrization import Parametrization


@dataclass(frozen=True)
class Algebra:
    """A monomial is a number in base `base`, with a digit 1 + k for each factor ζ_k.

    The digits fall from the last place to the first, so that each monomial has one number.
    """

    base: int
    limits: Limits
    parametrization: Parametrization | None = None

    def factors(self, monomials: np.ndarray) -> np.ndarray:
        """The coordinates in each monomial, falling, and padded with -1."""
        digits: list[np.ndarray] = []
        while monomials.any() or not digits:
            monomials, digit = np.divmod(monomials, self.base)
            digits.append(digit - 1)
        return np.stack(digits, axis=-1)

    def _keys(self, plain: np.ndarray, other: np.ndarray) -> np.ndarray:
        if self.parametrization is not None and (own := plain % STRIDE).any():
            rest = other % STRIDE
            return self._keys(plain - own, other - rest) + self.parametrization.product(own, rest)
        if not plain.any() or other.max(initial=0) < STRIDE:
            return plain + other
        both = np.hstack([self.factors(plain // STRIDE), self.factors(other // STRIDE)]) + 1
        degree = int(np.count_nonzero(both, axis=1).max())
        if self.base**degree * STRIDE >= 2**63:
            raise ModelError(
                f"A polynomial of degree {degree} in {self.base - 1} random coordinates is more "
                "than lmidsl can expand. Draw the products themselves, as one lm.Sampled."
            )
        digits = -np.sort(-both, axis=1)[:, :degree]
        return digits @ self.base ** np.arange(degree) * STRIDE + other % STRIDE

    def multiply(
        self, plain: Coefficients, left: np.ndarray, other: Coefficients, right: np.ndarray
    ) -> Coefficients:
        """Entry k is plain[left[k]] * other[right[k]]."""
        if plain.height == 1 and plain.dense and plain.keys.tolist() == [0]:
            return other.take(right) * plain.matrix[0, 0]
        plain = plain.take(left)
        if plain.dense and other.dense and plain.stored * len(other.keys) <= SMALL:
            return self._merged(
                plain.matrix[:, :, None] * other.matrix[right][:, None], plain, other
            )
        rows, columns, values = plain.triplets()
        return self._apply(len(left), rows, columns, right[rows], values, plain, other)

    def matmul(
        self, plain: Coefficients, other: Coefficients, sizes: tuple[int, int, int], on_left: bool
    ) -> Coefficients:
        """An m×k matrix times a k×n one, for `sizes` (m, k, n). `plain` is on either side."""
        (m, k, n), p, q = sizes, len(plain.keys), len(other.keys)
        filled = max(plain.stored, other.stored)
        if plain.dense and other.dense and m * n * p * q <= max(SMALL, 2 * filled):
            if on_left:
                product = plain.matrix.reshape(m, k, p).mT @ other.matrix.reshape(k, n * q)
                cube = product.reshape(m, p, n, q).swapaxes(1, 2)
            else:
                cube = plain.matrix.reshape(k, n * p).T @ other.matrix.reshape(m, k, q)
            return self._merged(cube.reshape(m * n, p, q), plain, other)
        # Each entry of one factor meets those of the other that are not zero and share its index.
        (entries, columns, values), present = plain.triplets(), other.filled()
        inner, outer = np.nonzero(present.reshape(k, n) if on_left else present.reshape(m, k).T)
        i, j = np.divmod(entries, max(k if on_left else n, 1))
        starts = np.searchsorted(inner, np.arange(k + 1))
        first, copies = starts[j if on_left else i], np.diff(starts)[j if on_left else i]
        self.limits.check_entries(int(copies.sum()), "A matrix product")
        along = outer[
            np.repeat(first - np.cumsum(copies) + copies, copies) + np.arange(copies.sum())
        ]
        i, j, columns, values = (np.repeat(own, copies) for own in (i, j, columns, values))
        rows, sources = (
            (i * n + along, j * n + along) if on_left else (along * n + j, along * k + i)
        )
        return self._apply(m * n, rows, columns, sources, values, plain, other)

    def _apply(
        self,
        height: int,
        rows: np.ndarray,
        columns: np.ndarray,
        sources: np.ndarray,
        values: np.ndarray,
        plain: Coefficients,
        other: Coefficients,
    ) -> Coefficients:
        """Row rows[t] gains values[t] * (monomial columns[t] of `plain`) * other[sources[t]]."""
        p, q = len(plain.keys), len(other.keys)
        counts = (
            np.count_nonzero(other.matrix, axis=1) if other.dense else np.diff(other.matrix.indptr)
        )
        filled = min(int(counts[sources].sum()), height * p * q)
        self.limits.check_entries(filled, "A product", "Use sparse data, or fewer variables. ")
        if other.dense and prefer_dense(height * p * q, filled):
            operator = sparse.csr_array(
                (values, (rows * p + columns, sources)), (height * p, other.height)
            )
            return self._merged((operator @ other.matrix).reshape(height, p, q), plain, other)
        places, lines = np.unique(rows * p + columns, return_inverse=True)
        operator = sparse.csr_array((values, (lines, sources)), (len(places), other.height))
        product = (operator @ sparse.csr_array(other.matrix)).tocoo()
        rows, columns = np.divmod(places[product.row], max(p, 1))
        if plain.keys.tolist() == [0]:
            matrix = sparse.csr_array((product.data, (rows, product.col)), shape=(height, q))
            return Coefficients(matrix, other.keys).tidy()
        keys = self._keys(plain.keys[columns], other.keys[product.col])
        return Coefficients.from_triplets(rows, keys, product.data, height)

    def _merged(self, cube: np.ndarray, plain: Coefficients, other: Coefficients) -> Coefficients:
        """From (entries, columns of plain, columns of other)."""
        height, p, q = cube.shape
        keys = self._keys(np.repeat(plain.keys, q), np.tile(other.keys, p))
        matrix = cube.reshape(height, p * q)
        if (keys[1:] <= keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            keys, starts = np.unique(keys[order], return_index=True)
            matrix = np.add.reduceat(matrix[:, order], starts, axis=1)
        return Coefficients(matrix, keys).tidy()
