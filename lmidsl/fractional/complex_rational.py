"""`ComplexRational`: a complex matrix with linear fractional terms, kept as its real form.

The real form has the block [[a, -b], [b, a]] in the place of each entry a + ib. It keeps sums,
products and inverses, and that of a Hermitian matrix is PSD exactly when the matrix is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..expressions.nodes import Arrange
from . import rational
from .rational import Rational, on_a_diagonal


@dataclass(frozen=True, eq=False)
class ComplexRational:
    """It has the operations of a `Rational`, whose other operand may be one."""

    form: Rational

    @classmethod
    def certain(cls, matrix: Any) -> ComplexRational:
        """From complex numbers, or a complex expression without noise."""
        if isinstance(matrix, np.ndarray):
            return cls(Rational(real_form(matrix)))
        places = np.arange(matrix.size).reshape(matrix.shape)
        positions = np.kron(places, np.ones((2, 2), int))
        positions += matrix.size * np.tile([[0, 2], [1, 0]], matrix.shape)
        return cls(Rational(Arrange([matrix.real, matrix.imag, -matrix.imag], positions, "list")))

    @classmethod
    def of(cls, matrix: Rational | ComplexRational) -> ComplexRational:
        """The same matrix, which may have been a real one."""
        if isinstance(matrix, ComplexRational):
            return matrix
        places = np.arange(matrix.shape[0] * matrix.shape[1]).reshape(matrix.shape)
        return cls(rational.arranged([matrix], np.kron(places + 1, np.eye(2, dtype=int)) - 1))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(n // 2 for n in self.form.shape)

    @property
    def is_certain(self) -> bool:
        return self.form.is_certain

    @property
    def is_numeric(self) -> bool:
        return self.form.is_numeric

    @property
    def T(self) -> ComplexRational:
        return ComplexRational(self.form.T).conj()

    def conj(self) -> ComplexRational:
        left, right = (Rational(np.diag(np.tile([1.0, -1], n))) for n in self.shape)
        return ComplexRational(left @ self.form @ right)

    def part(self, imaginary: bool) -> Rational:
        """Its real or its imaginary part."""
        rows, columns = (np.eye(n) for n in self.form.shape)
        return Rational(rows[int(imaginary) :: 2]) @ self.form @ Rational(columns[:, ::2])

    def scaled(self, factor: float) -> ComplexRational:
        return ComplexRational(self.form.scaled(factor))

    def __add__(self, other: ComplexRational) -> ComplexRational:
        return ComplexRational(self.form + other.form)

    def __matmul__(self, other: Rational | ComplexRational) -> ComplexRational:
        return ComplexRational(self.form @ ComplexRational.of(other).form)

    def mapped(self, S: Any) -> ComplexRational:
        """The product with a sparse matrix on the left."""
        form = sparse.kron(S.real, np.eye(2)) + sparse.kron(S.imag, [[0, -1], [1, 0]])
        return ComplexRational(self.form.mapped(sparse.csr_array(form)))

    def inverse(self) -> ComplexRational | None:
        """None if the matrix may be singular."""
        return None if (found := self.form.inverse()) is None else ComplexRational(found)

    def entrywise(self, other: ComplexRational) -> ComplexRational:
        """The product entry by entry, with one of the same shape or with a scalar."""
        if self.shape == (1, 1) or other.shape == (1, 1):
            scalar, matrix = (self, other) if self.shape == (1, 1) else (other, self)
            if scalar.is_numeric:
                return arranged([scalar], on_a_diagonal(np.zeros(matrix.shape[0], int))) @ matrix
            return matrix @ arranged([scalar], on_a_diagonal(np.zeros(matrix.shape[1], int)))
        numeric, rest = (self, other) if self.is_numeric else (other, self)
        places = np.arange(self.shape[0] * self.shape[1])
        flat = arranged([numeric], on_a_diagonal(places)) @ arranged([rest], places[:, None])
        return arranged([flat], places.reshape(self.shape))


def arranged(parts: Sequence[ComplexRational], positions: np.ndarray) -> ComplexRational:
    """The matrix whose entry k is entry `positions[k]` of all parts in a row, or zero for -1."""
    blocks, start = [], 0
    for part in parts:
        rows, columns = part.shape
        places = start + np.arange(4 * rows * columns).reshape(rows, 2, columns, 2)
        blocks.append(places.swapaxes(1, 2).reshape(-1, 2, 2))
        start += 4 * rows * columns
    # Block by block, a transpose would take several copies of each parameter.
    rows, columns = parts[0].shape
    if np.array_equal(positions.T, np.arange(rows * columns).reshape(rows, columns)):
        return parts[0].T
    whole = np.concatenate([*blocks, np.full((1, 2, 2), -1)])[positions].swapaxes(1, 2)
    shape = 2 * len(positions), 2 * positions.shape[1]
    return ComplexRational(rational.arranged([part.form for part in parts], whole.reshape(shape)))


def real_form(matrix: np.ndarray) -> np.ndarray:
    """The real form of some complex numbers."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def complex_form(form: np.ndarray) -> np.ndarray:
    """W'MW, with W = I ⊗ (1, -i)/√2. It undoes `real_form`, and is PSD wherever M is."""
    real, imaginary = form[::2, ::2] + form[1::2, 1::2], form[1::2, ::2] - form[::2, 1::2]
    return np.asarray(real + 1j * imaginary) / 2
