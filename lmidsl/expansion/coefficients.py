"""What an expression expands to: a row for each entry, a column for each key.

A key is `monomial * STRIDE + decision`, where monomial 0 and decision 0 stand for the number 1.
The matrix is dense where it is small or full, and sparse otherwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError

STRIDE = 2**24
#: A matrix of at most this many cells is dense, because sparse operations have a fixed cost.
SMALL = 40_000
#: A sum is zero if it is below this share of its terms.
CANCELLED = 2e-15


def check_decisions(count: int) -> None:
    if count >= STRIDE:
        raise ModelError(f"The model has {count:,} scalar decisions; the limit is {STRIDE:,}.")


def distinct(numbers: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose hash table is many times slower on whole numbers."""
    rising = np.sort(numbers)
    return np.concatenate([rising[:1], rising[1:][rising[1:] != rising[:-1]]])


def prefer_dense(cells: float, filled: float) -> bool:
    return cells <= max(SMALL, 3 * filled)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Rows that are affine in the decisions and polynomial in the noise.

    Their value is `matrix` times the values of the `keys`.
    """

    matrix: Any
    #: Rising, one for each column.
    keys: np.ndarray

    @classmethod
    def constant(cls, value: Any) -> Coefficients:
        if sparse.issparse(value):
            column = sparse.csr_array(value.reshape((value.shape[0] * value.shape[1], 1)))
            return cls(column, np.zeros(1, np.int64)).tidy()
        return cls(np.reshape(value, (-1, 1)), np.zeros(1, np.int64))

    @classmethod
    def from_triplets(
        cls, rows: np.ndarray, keys: np.ndarray, values: np.ndarray, height: int
    ) -> Coefficients:
        """Repeated places add up."""
        given, keys = keys, distinct(keys.astype(np.int64, copy=False))
        columns = keys.searchsorted(given)
        if height * len(keys) <= SMALL:
            matrix = np.zeros((height, len(keys)), np.result_type(values, float))
            np.add.at(matrix, (rows, columns), values)
            return cls(matrix, keys).tidy()
        return cls(
            sparse.csr_array((values, (rows, columns)), shape=(height, len(keys))), keys
        ).tidy()

    @property
    def height(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @property
    def stored(self) -> int:
        return int(self.matrix.size)

    @property
    def complex(self) -> bool:
        return bool(self.matrix.dtype.kind == "c")

    def array(self) -> np.ndarray:
        return self.matrix if self.dense else self.matrix.toarray()

    def tidy(self) -> Coefficients:
        """The same rows without zero columns, dense or sparse as suits them."""
        matrix = self.matrix
        if self.dense:
            used = matrix.any(axis=0)
            return self if used.all() else Coefficients(matrix[:, used], self.keys[used])
        if not matrix.data.all():
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        if matrix.nnz * 8 < len(self.keys):
            columns, indices = np.unique(matrix.indices, return_inverse=True)
        else:
            used = np.bincount(matrix.indices, minlength=len(self.keys)) > 0
            columns, indices = np.flatnonzero(used), (np.cumsum(used) - 1)[matrix.indices]
        if len(columns) < len(self.keys):
            shape = (self.height, len(columns))
            matrix = sparse.csr_array((matrix.data, indices, matrix.indptr), shape=shape)
        dense = prefer_dense(self.height * len(columns), matrix.nnz)
        return Coefficients(matrix.toarray() if dense else matrix, self.keys[columns])

    def triplets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and value of each nonzero, row by row."""
        if self.dense:
            rows, columns = np.nonzero(self.matrix)
            return rows, columns, self.matrix[rows, columns]
        rows = np.repeat(np.arange(self.height), np.diff(self.matrix.indptr))
        return rows, self.matrix.indices, self.matrix.data

    def constants(self) -> np.ndarray:
        """The part of each row that holds neither a decision nor noise."""
        if not len(self.keys) or self.keys[0]:
            return np.zeros(self.height)
        first = self.matrix[:, :1]
        return np.asarray(first if self.dense else first.toarray())[:, 0]

    def filled(self) -> np.ndarray:
        """Marks the rows that are not zero."""
        return self.matrix.any(axis=1) if self.dense else np.diff(self.matrix.indptr) > 0

    def take(self, rows: np.ndarray) -> Coefficients:
        """The given rows, where -1 is a row of zeros."""
        rows = rows.ravel()
        if len(rows) == self.height and (rows == np.arange(self.height)).all():
            return self
        present = rows >= 0
        if not present.any():
            return Coefficients(np.zeros((len(rows), 0)), self.keys[:0])
        width = len(self.keys)
        if self.dense and prefer_dense(len(rows) * width, int(present.sum()) * width):
            matrix = self.matrix[rows]
            matrix[~present] = 0
            return Coefficients(matrix, self.keys).tidy()
        matrix = sparse.csr_array(self.matrix) if self.dense else self.matrix
        starts = matrix.indptr[rows * present]
        counts = (matrix.indptr[rows * present + 1] - starts) * present
        pointers = np.concatenate([[0], np.cumsum(counts)])
        entries = np.repeat(starts - pointers[:-1], counts) + np.arange(pointers[-1])
        values, columns = matrix.data[entries], matrix.indices[entries]
        if len(rows) * len(entries) <= SMALL:
            where = np.repeat(np.arange(len(rows)), counts)
            return Coefficients.from_triplets(where, self.keys[columns], values, len(rows))
        taken = sparse.csr_array((values, columns, pointers), shape=(len(rows), width))
        return Coefficients(taken, self.keys).tidy()

    def columns(self, keep: np.ndarray) -> Coefficients:
        return Coefficients(self.matrix[:, np.flatnonzero(keep)], self.keys[keep]).tidy()

    def mapped(self, operator: Any) -> Coefficients:
        """`operator @` the rows."""
        if self.dense or sparse.issparse(operator):
            return Coefficients(operator @ self.matrix, self.keys).tidy()
        return Coefficients(sparse.csr_array(operator) @ self.matrix, self.keys).tidy()

    def mixed(self, weights: Any) -> Coefficients:
        """Combinations of equally long groups of rows: group i is Σⱼ weights[i, j] · group j."""
        count, groups = weights.shape
        length = self.height // groups
        if self.dense:
            flat = weights @ self.matrix.reshape(groups, length * len(self.keys))
            return Coefficients(flat.reshape(count * length, len(self.keys)), self.keys).tidy()
        return self.mapped(sparse.kron(sparse.csr_array(weights), sparse.eye_array(length), "csr"))

    def mixed_to_rounding(self, weights: Any) -> Coefficients:
        """As `mixed`, where a coefficient that cancels to rounding is zero.

        At a corner of a set, such a remainder could be all there is of a constraint, and scaling
        would then take it for data.
        """
        found = self.mixed(weights)
        sizes = Coefficients(abs(self.matrix), self.keys).mixed(abs(weights))
        rows, columns, values = found.triplets()
        places = np.searchsorted(sizes.keys, found.keys)[columns]
        kept = np.abs(values) > CANCELLED * sizes.matrix[rows, places] if len(rows) else rows > 0
        if kept.all():
            return found
        return Coefficients.from_triplets(
            rows[kept], found.keys[columns[kept]], values[kept], found.height
        )

    def __mul__(self, factor: Any) -> Coefficients:
        """By a number, or by one for each row."""
        if isinstance(factor, int | float) or np.ndim(factor) == 0:
            if factor == 1:
                return self
            scaled = Coefficients(self.matrix * factor, self.keys)
            return scaled if factor else scaled.tidy()
        if self.dense:
            return Coefficients(self.matrix * factor[:, None], self.keys)
        return self.mapped(sparse.diags_array(factor, dtype=np.result_type(factor, float)))

    def __add__(self, other: Coefficients) -> Coefficients:
        return total([self, other], [1, 1])

    def __sub__(self, other: Coefficients) -> Coefficients:
        return total([self, other], [1, -1])

    def part(self, kind: str) -> Coefficients:
        """The "real" part, the "imag" part or the "conj". Decisions and monomials are real."""
        if not self.complex:
            return self * 0 if kind == "imag" else self
        matrix = self.matrix.conj() if kind == "conj" else getattr(self.matrix, kind)
        return Coefficients(matrix.copy(), self.keys).tidy()

    def column_sizes(self) -> np.ndarray:
        """The largest modulus in each column."""
        if self.dense:
            return np.abs(self.matrix).max(axis=0, initial=0)
        sizes = np.zeros(len(self.keys))
        np.maximum.at(sizes, self.matrix.indices, np.abs(self.matrix.data))
        return sizes

    def finite(self) -> bool:
        return bool(np.isfinite(self.matrix if self.dense else self.matrix.data).all())

    def at(self, x: np.ndarray) -> np.ndarray:
        """The rows' values, with no noise in them. `x[0]` is 1, and each column is a design."""
        return np.asarray(self.matrix @ x[self.keys])

    def grouped(self, x: np.ndarray, length: int) -> np.ndarray:
        """The same in groups of rows: (groups, length), or (groups, designs, length)."""
        return self.at(x).reshape(-1, length, *x.shape[1:]).swapaxes(1, -1)

    def magnitude(self, x: np.ndarray) -> np.ndarray:
        """For each row, the sum of the moduli of its terms."""
        return np.asarray(abs(self.matrix) @ np.abs(x[self.keys]))


def _joined(
    parts: Sequence[Coefficients], signs: Sequence[float], starts: Sequence[int], height: int
) -> Coefficients:
    """The sum of the parts, each beginning at its own row."""
    keys = parts[0].keys
    same = all(part.keys is keys or part.keys.tobytes() == keys.tobytes() for part in parts[1:])
    if not same:
        keys = distinct(np.concatenate([part.keys for part in parts]))
    if prefer_dense(height * len(keys), sum(part.stored for part in parts)):
        matrix = np.zeros((height, len(keys)), complex if any(p.complex for p in parts) else float)
        for part, sign, start in zip(parts, signs, starts):
            columns: Any = slice(None) if same else keys.searchsorted(part.keys)
            if not same and len(columns) and columns[-1] - columns[0] == len(columns) - 1:
                columns = slice(columns[0], columns[-1] + 1)
            matrix[start : start + part.height, columns] += (
                part.array() if sign == 1 else sign * part.array()
            )
        return Coefficients(matrix, keys)
    pieces = []
    for part, sign, start in zip(parts, signs, starts):
        rows, columns, values = part.triplets()
        pieces.append((rows + start, np.searchsorted(keys, part.keys)[columns], sign * values))
    rows, columns, values = map(np.concatenate, zip(*pieces))
    return Coefficients(
        sparse.csr_array((values, (rows, columns)), shape=(height, len(keys))), keys
    )


def total(parts: Sequence[Coefficients], factors: Sequence[float]) -> Coefficients:
    """Σ factor * part, for parts of one height."""
    if len(parts) == 1:
        return parts[0] * factors[0]
    return _joined(parts, factors, [0] * len(parts), parts[0].height).tidy()


def stacked(parts: Sequence[Coefficients]) -> Coefficients:
    if len(parts) == 1:
        return parts[0]
    ends = [0, *accumulate(part.height for part in parts)]
    return _joined(parts, [1] * len(parts), ends, ends[-1])
