"""The five cones of a `StandardForm`.

Methods work on a batch of equal cones: one cone to each row of the array.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from . import triangle

#: Arrow cones are quicker to test as whole matrices while their orders cubed add up to this.
_WHOLE = 30_000


@dataclass(frozen=True)
class Cone:
    """A cone over `size` rows.

    It has `axes` positive factors d that keep it: row r may be multiplied by d[a[r]] * d[b[r]],
    where (a, b) is `pairs()`. For a matrix cone that is a diagonal congruence.
    """

    @property
    def rows(self) -> int:
        raise NotImplementedError

    @property
    def axes(self) -> int:
        return 1

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.rows, int), np.zeros(self.rows, int)

    def dual_rows(self) -> np.ndarray:
        """The row that each entry of a dual multiplies."""
        return np.arange(self.rows)

    def centre(self) -> np.ndarray:
        """Its identity: a point inside it, if it has an inside."""
        e = np.zeros(self.rows)
        e[: triangle.length(self.axes)] = triangle.pack(np.eye(self.axes))
        return e

    def transform(self, T: np.ndarray, s: np.ndarray) -> np.ndarray:
        """T S T' for each matrix S of the rows, with one T for each cone. That keeps the cone."""
        d = self.axes
        if d == 1:
            return s * T[:, 0] ** 2
        M = triangle.unpack(s.reshape(*s.shape[:-1], -1, triangle.length(d)), d)
        return triangle.pack(T[:, None] @ M @ T[:, None].mT).reshape(s.shape)

    def transform_dual(self, T: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The adjoint of `transform`."""
        return z * T[:, 0] ** 2

    def deficit(self, s: np.ndarray) -> np.ndarray:
        """A small e for which s + e is in the cone."""
        raise NotImplementedError

    def dual_deficit(self, z: np.ndarray) -> np.ndarray:
        """A small e for which z + e is in the dual cone."""
        return self.deficit(z)

    def separator(self, s: np.ndarray) -> np.ndarray:
        """A z in the dual cone with s @ z < 0 where s is outside the cone. Not for Arrow."""
        return self.deficit(s)


@dataclass(frozen=True)
class _Vector(Cone):
    size: int

    @property
    def rows(self) -> int:
        return self.size


@dataclass(frozen=True)
class Zero(_Vector):
    """s = 0."""

    def centre(self) -> np.ndarray:
        return np.zeros(self.size)

    def deficit(self, s: np.ndarray) -> np.ndarray:
        return -s

    def dual_deficit(self, z: np.ndarray) -> np.ndarray:
        return np.zeros_like(z)


@dataclass(frozen=True)
class Nonnegative(_Vector):
    """s >= 0."""

    def centre(self) -> np.ndarray:
        return np.ones(self.size)

    def deficit(self, s: np.ndarray) -> np.ndarray:
        return np.maximum(-s, 0)


@dataclass(frozen=True)
class SecondOrder(_Vector):
    """s[0] >= norm(s[1:])."""

    def deficit(self, s: np.ndarray) -> np.ndarray:
        e = np.zeros(s.shape)
        e[:, 0] = np.maximum(np.sqrt(np.square(s[:, 1:]).sum(axis=1)) - s[:, 0], 0)
        return e

    def separator(self, s: np.ndarray) -> np.ndarray:
        z = -s
        z[:, 0] = np.maximum(np.linalg.norm(s[:, 1:], axis=1), z[:, 0])
        return z * (self.deficit(s)[:, :1] > 0)


@dataclass(frozen=True)
class PSD(Cone):
    """A positive semidefinite matrix, as its lower triangle row by row, with no scaling.

    A dual holds the plain multiplier of each row: twice the dual matrix off its diagonal.
    """

    order: int

    @property
    def rows(self) -> int:
        return triangle.length(self.order)

    @property
    def axes(self) -> int:
        return self.order

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return triangle.pairs(self.order)

    def transform_dual(self, T: np.ndarray, z: np.ndarray) -> np.ndarray:
        return triangle.pack_dual(T.mT @ triangle.unpack_dual(z, self.order) @ T)

    def deficit(self, s: np.ndarray) -> np.ndarray:
        return triangle.pack(_negative_part(triangle.unpack(s, self.order)))

    def dual_deficit(self, z: np.ndarray) -> np.ndarray:
        return triangle.pack_dual(_negative_part(triangle.unpack_dual(z, self.order)))

    def separator(self, s: np.ndarray) -> np.ndarray:
        return self.deficit(s) * triangle.multiplicity(self.order)


@dataclass(frozen=True)
class Arrow(Cone):
    """Symmetric Q0, Q1, ..., Ql, a triangle each, with Q0 ⪰ Σ Qi Q0⁻¹ Qi.

    The cone is the slice U = V = Q0 of {U ⪰ Σ Qi' V⁻¹ Qi}. The multipliers of its own rows do
    not show that they lie in the dual cone, so a dual is longer: it multiplies U and V (a
    triangle each) and then each whole Qi. With these as matrices P, R and 2 Zi, membership is
    R ⪰ Σ Zi P⁻¹ Zi'.
    """

    order: int
    terms: int

    @property
    def rows(self) -> int:
        return (self.terms + 1) * triangle.length(self.order)

    @property
    def axes(self) -> int:
        return self.order

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        i, j = triangle.pairs(self.order)
        return np.tile(i, self.terms + 1), np.tile(j, self.terms + 1)

    def dual_rows(self) -> np.ndarray:
        length = triangle.length(self.order)
        whole = length * np.arange(1, self.terms + 1)[:, None, None] + triangle.square(self.order)
        return np.concatenate([np.arange(length), np.arange(length), whole.ravel()])

    def matrices(self, s: np.ndarray) -> np.ndarray:
        return triangle.unpack(s.reshape(*s.shape[:-1], self.terms + 1, -1), self.order)

    def dual_matrices(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """P, R and the Zi."""
        d, n = self.order, triangle.length(self.order)
        whole = z[:, 2 * n :].reshape(len(z), self.terms, d, d) / 2
        return triangle.unpack_dual(z[:, :n], d), triangle.unpack_dual(z[:, n : 2 * n], d), whole

    def transform_dual(self, T: np.ndarray, z: np.ndarray) -> np.ndarray:
        P, R, Z = self.dual_matrices(z)
        whole = 2 * (T.mT[:, None] @ Z @ T[:, None]).reshape(len(z), -1)
        return np.hstack([*(triangle.pack_dual(T.mT @ M @ T) for M in (P, R)), whole])

    def deficit(self, s: np.ndarray) -> np.ndarray:
        Q = self.matrices(s)
        e = np.zeros_like(s)
        identity = triangle.pack(np.eye(self.order))
        e[:, : len(identity)] = _least_shift(Q[:, 0], Q[:, 0], Q[:, 1:])[:, None] * identity
        return e

    def dual_deficit(self, z: np.ndarray) -> np.ndarray:
        P, R, Z = self.dual_matrices(z)
        e = np.zeros_like(z)
        identity = np.tile(triangle.pack(np.eye(self.order)), 2)
        e[:, : len(identity)] = _least_shift(R, P, Z.swapaxes(-1, -2))[:, None] * identity
        return e


def _negative_part(matrices: np.ndarray) -> np.ndarray:
    with suppress(np.linalg.LinAlgError):
        return 0 * np.linalg.cholesky(matrices)
    if len(matrices) == 1 and matrices.shape[-1] > 100:
        from scipy.linalg import eigh

        values, vectors = eigh(matrices[0], subset_by_value=(-np.inf, 0), check_finite=False)
        return (vectors * -values @ vectors.T)[None]
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(-values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _least_shift(U: np.ndarray, V: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Within a factor of two, the least t >= 0 with U + tI ⪰ Σ Qi' (V + tI)⁻¹ Qi."""
    count, terms, order = Q.shape[:3]
    if count * (order * (terms + 1)) ** 3 <= _WHOLE:
        return _least_shift_of_the_whole(U, V, Q)
    values, vectors = np.linalg.eigh(V)
    rotated = vectors.swapaxes(-1, -2)[:, None] @ Q

    def lacking(t: np.ndarray) -> np.ndarray:
        """The shift that U needs once V is shifted by t."""
        shifted = values + t[:, None]
        root = np.sqrt(np.where(shifted > 0, shifted, 1.0))
        B = (rotated / root[:, None, :, None]).reshape(count, -1, order)
        least = np.linalg.eigvalsh(U - B.mT @ B)[:, 0]
        return np.where(shifted[:, 0] > 0, -least, np.inf)

    first = np.maximum(lacking(np.zeros(count)), 0)
    if (first <= 1e-10 * values[:, -1]).all():
        return first  # Too small to be worth a search.
    enough = 2 * sum(np.sqrt(np.square(M).reshape(count, -1).sum(axis=1)) for M in (U, V, Q))
    halvings = np.zeros(count)
    for step in (32, 16, 8, 4, 2, 1):
        shift = enough * 2.0 ** -(halvings + step)
        halvings += step * (lacking(shift) <= shift)
    return np.where(first == 0, 0.0, enough * 2.0**-halvings)


def _least_shift_of_the_whole(U: np.ndarray, V: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """The same t, as minus the least eigenvalue of [[U, Q'], [Q, I ⊗ V]] where that is negative."""
    count, terms, order = Q.shape[:3]
    whole, others = np.zeros((count, terms + 1, order, terms + 1, order)), np.arange(1, terms + 1)
    whole[:, 0, :, 0], whole[:, 1:, :, 0], whole[:, others, :, others] = U, Q, V
    whole = whole.reshape(count, (terms + 1) * order, -1)  # LAPACK reads its lower triangle.
    with suppress(np.linalg.LinAlgError):
        return 0 * np.linalg.cholesky(whole)[:, 0, 0]
    return np.maximum(-np.linalg.eigvalsh(whole)[:, 0], 0)
