"""The algebra of L Δ (I - DΔ)⁻¹ R, for a block diagonal Δ of norm at most one.

Sums, products and inverses of such models are such models (Zhou, Doyle and Glover, chapter 10).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..clock import check_time
from ..expressions.matrices import kron, vstack

#: A direction below this share of the others is rounding, and so is a sum below it of its terms.
NEGLIGIBLE = 1e-13


class Uncertain(NamedTuple):
    """A real number in [-1, 1], or a matrix of norm at most one, which may be `transposed`."""

    identity: Hashable
    name: str
    rows: int = 1
    columns: int = 1
    transposed: bool = False

    @property
    def is_scalar(self) -> bool:
        return self.rows == self.columns == 1

    @property
    def T(self) -> Uncertain:
        if self.is_scalar:
            return self
        return self._replace(rows=self.columns, columns=self.rows, transposed=not self.transposed)


@dataclass(frozen=True, eq=False)
class Fraction:
    """L Δ (I - DΔ)⁻¹ R, with the `blocks` down the diagonal of Δ. One may stand several times.

    L and D are numbers. R is numbers, or an expression of the decisions and the parameters.
    """

    blocks: tuple[Uncertain, ...]
    L: np.ndarray
    D: np.ndarray
    R: Any

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.R, np.ndarray)

    @property
    def T(self) -> Fraction:
        """The transpose of a numeric one."""
        return Fraction(tuple(block.T for block in self.blocks), self.R.T, self.D.T, self.L.T)

    def places(self) -> dict[Uncertain, tuple[np.ndarray, np.ndarray]]:
        """For each distinct block, its rows and its columns in Δ, with a line for each copy."""
        found, row, column = defaultdict(list), 0, 0
        for block in self.blocks:
            found[block].append((row, column))
            row, column = row + block.rows, column + block.columns
        return {
            block: (starts[:, :1] + np.arange(block.rows), starts[:, 1:] + np.arange(block.columns))
            for block, starts in ((block, np.array(own)) for block, own in found.items())
        }

    def at(self, values: dict[Hashable, np.ndarray], R: np.ndarray) -> np.ndarray:
        """Its value for these values of the blocks, by identity, and of R."""
        delta = self.delta(values)
        return np.asarray(self.L @ delta @ np.linalg.solve(np.eye(len(R)) - self.D @ delta, R))

    def delta(self, values: dict[Hashable, np.ndarray]) -> np.ndarray:
        own = [values[b.identity].T if b.transposed else values[b.identity] for b in self.blocks]
        return np.asarray(linalg.block_diag(np.zeros((0, 0)), *own))

    def times_identity(self, order: int) -> Fraction:
        """For a scalar: that times the identity."""
        eye = np.eye(order)
        R = np.kron(eye, self.R) if self.is_numeric else kron(eye, self.R)
        return Fraction(self.blocks * order, np.kron(eye, self.L), np.kron(eye, self.D), R)

    def reduced(self) -> Fraction:
        """The same matrix, without the copies that L cannot see, nor those that R cannot reach."""
        seen = _observable(self)
        return _observable(seen.T).T if seen.is_numeric else seen


class Sandwich(NamedTuple):
    """The product a b', which has noise on both sides of its decisions, as A'PA has.

    The decisions stand in the R of `a`, and `b` is numeric.
    """

    a: Fraction
    b: Fraction

    @property
    def middle(self) -> Any:
        """The Q of Nₐ Q Nᵦ', where N is L Δ (I - DΔ)⁻¹."""
        return self.a.R @ self.b.R.T

    @property
    def T(self) -> Sandwich:
        return Sandwich(replace(self.b, R=self.middle.T), replace(self.a, R=np.eye(len(self.a.D))))


def joined(term: Fraction, sandwiches: Sequence[Sandwich]) -> tuple[Fraction, Any]:
    """One reduced fraction N R and a matrix Q, for which N R + N Q N' is the sum of all these."""
    parts = [term, *(side for own in sandwiches for side in own)]
    ends = np.cumsum([len(part.D) for part in parts])
    # With the identity as R, the reduction leaves in R how each old copy follows from those kept.
    lines = np.split(np.eye(ends[-1]), ends[:-1])
    bare = [replace(part, R=own) for part, own in zip(parts, lines)]
    whole = _observable(added(bare, (len(term.L), ends[-1])))
    first, *maps = np.split(whole.R, ends[:-1], axis=1)
    R = first @ term.R if term.blocks else np.zeros((len(first), term.R.shape[1]))
    Q = sum(a @ own.middle @ b.T for own, a, b in zip(sandwiches, maps[::2], maps[1::2]))
    return replace(whole, R=R), Q


def product(A: np.ndarray, B: Any) -> Any:
    """A @ B, with zeros where numbers cancel to rounding."""
    if not isinstance(B, np.ndarray):
        return A @ B
    whole = A @ B
    return np.where(np.abs(whole) > NEGLIGIBLE * (np.abs(A) @ np.abs(B)), whole, 0)


def _below_each_other(parts: Sequence[Any]) -> Any:
    """The parts stacked as rows, whether they are numbers or expressions."""
    numeric = all(isinstance(part, np.ndarray) for part in parts)
    return np.vstack(parts) if numeric else vstack([part for part in parts if len(part)])


def added(parts: Sequence[Fraction], shape: tuple[int, ...]) -> Fraction:
    """The sum of the parts, which have this shape."""
    return Fraction(
        tuple(block for part in parts for block in part.blocks),
        np.hstack([np.zeros((shape[0], 0)), *(part.L for part in parts)]),
        linalg.block_diag(np.zeros((0, 0)), *(part.D for part in parts)),
        _below_each_other([np.zeros((0, shape[1])), *(part.R for part in parts)]),
    )


def in_series(A: np.ndarray, a: Fraction, B: Any, b: Fraction) -> Fraction:
    """(A + a)(B + b) - AB, for a numeric a."""
    D = np.block([[a.D, product(a.R, b.L)], [np.zeros((len(b.D), a.D.shape[1])), b.D]])
    R = _below_each_other([product(a.R, B), b.R])
    return Fraction(a.blocks + b.blocks, np.hstack([a.L, product(A, b.L)]), D, R)


def inverted(inverse: np.ndarray, a: Fraction) -> Fraction:
    """(A + a)⁻¹ - A⁻¹, from the inverse of A."""
    L = -product(inverse, a.L)
    return replace(a, L=L, D=a.D + product(a.R, L), R=product(a.R, inverse))


def may_be_singular(a: Fraction) -> bool:
    """Whether a search finds values of the blocks at which I - DΔ has no inverse.

    That is so on the way to any Δ at which DΔ has a real eigenvalue of modulus one or more.
    """
    rng, blocks = (
        np.random.default_rng(0),
        {b.identity: b.T if b.transposed else b for b in a.blocks},
    )
    for trial in range(2 + 10 * len(blocks) if a.D.any() else 0):
        check_time()
        values = {}
        for identity, block in blocks.items():
            own = rng.standard_normal((block.rows, block.columns)) + 10 * (trial == 0)
            values[identity] = own / np.linalg.norm(own, 2)
        roots = np.linalg.eigvals(a.D @ a.delta(values))
        if ((np.abs(roots.imag) < 1e-4) & (np.abs(roots.real) > 1 - 1e-9)).any():
            return True
    return False


def _observable(a: Fraction) -> Fraction:
    """Kalman's reduction, within the copies of each block: those that L sees, also through D."""
    places, seen, rank = a.places(), a.L, -1
    while True:
        check_time()
        kept, lines = [], []
        for block, (rows, columns) in places.items():
            pivots, basis = _row_space(seen[:, rows].swapaxes(1, 2).reshape(-1, len(rows)))
            kept += [(block, rows[pivot]) for pivot in pivots]
            own = np.zeros((len(pivots) * block.columns, len(a.D)))
            own[:, columns.ravel()] = (
                basis if block.columns == 1 else np.kron(basis, np.eye(block.columns))
            )
            lines.append(own)
        E = np.vstack([np.zeros((0, len(a.D))), *lines])
        through = product(E, a.D) if a.D.any() else np.zeros((len(E), a.D.shape[1]))
        if len(kept) in (rank, len(a.blocks)) or not through.any():
            break
        seen, rank = np.vstack([seen, through]), len(kept)
    if len(kept) == len(a.blocks):
        return a
    rows = np.concatenate([np.zeros(0, int), *(own for _, own in kept)])
    R = product(E, a.R) if len(E) else np.zeros((0, a.R.shape[1]))
    return Fraction(tuple(block for block, _ in kept), a.L[:, rows], through[:, rows], R)


def _row_space(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Independent columns of M, and the B with M = M[:, those] B."""
    M = M[M.any(axis=1)]
    used = np.flatnonzero(M.any(axis=0))
    if len(used) < 2:
        return used, np.eye(M.shape[1])[used]
    scaled = M[:, used] / np.abs(M).max(axis=1, keepdims=True)
    sizes = np.linalg.norm(scaled, axis=0)
    R, order = linalg.qr(scaled / sizes, mode="r", pivoting=True)
    rank = int((np.abs(R.diagonal()) > 10 * NEGLIGIBLE).sum())
    within = linalg.solve_triangular(R[:rank, :rank], R[:rank])
    within[np.abs(within) < 10 * NEGLIGIBLE] = 0
    basis = np.zeros((rank, M.shape[1]))
    basis[:, used[order]] = within * sizes[order] / sizes[order[:rank], None]
    return used[order[:rank]], basis
