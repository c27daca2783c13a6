"""The gauges of a matrix block at a design, and the quadratic model of its tail.

With F̄ the block at the centre, the gauges of a draw ζ are the eigenvalues of F̄ - F(ζ) relative to
F̄. For an eigenvector u with u'F̄u = 1, a step Δ in the design changes its gauge g by -u'M(Δ)u,
where M = F(ζ) - (1 - g)F̄.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..check.constraints import positive_definite
from ..clock import check_time
from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Block

#: F̄ counts as at least this share of its diagonal, so that a singular one has gauges too.
FLOOR = 1e-7
#: The turning of the eigenvectors is worked out for so many of those in the tail.
TURNING = 300
#: Draws are taken in batches whose matrices have about so many entries, to stay in the cache.
_BATCH = 2**20


class MatrixBlock:
    """Block `number` of an event, with its coefficients arranged for many gradients at once."""

    def __init__(self, number: int, block: Block) -> None:
        self.number, self.block = number, block
        #: The places of its own monomials among those of the event, with the number one first.
        self.own = np.append(0, block.monomials + 1)
        moving = block.matrices.columns(block.matrices.keys > 0)
        self.keys, whole = moving.keys, sparse.csr_array(moving.matrix)
        filled = moving.filled().reshape(-1, block.length)
        self._entries = np.flatnonzero(filled.any(axis=0))
        self._terms = []
        for k in np.flatnonzero(filled.any(axis=1)):
            entries = np.flatnonzero(filled[k])
            term = whole[k * block.length + entries].T.tocsr()
            columns = np.flatnonzero(np.diff(term.indptr))
            term = term[columns]
            term = term.toarray() if 8 * term.nnz > np.prod(term.shape) else term
            self._terms.append((k, np.searchsorted(self._entries, entries), columns, term))

    def gradients(self, u: np.ndarray, v: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The gradients of u'(Σ weights[k] Sₖ(x))v in the decisions x.

        Each column of u, v and `weights` gives one.
        """
        i, j = triangle.entry(self._entries)
        products = (u[i] * v[j] + u[j] * v[i]) * np.where(i == j, 0.5, 1)[:, None]
        found = np.zeros((len(self.keys), u.shape[1]))
        for k, entries, columns, term in self._terms:
            found[columns] += (term @ products[entries]) * weights[k]
        return found


class MatrixGauges:
    """The gauges of one block at the design x, from the `centre` of the event's monomials."""

    def __init__(self, block: MatrixBlock, x: np.ndarray, centre: np.ndarray) -> None:
        self.block, self.x, self.centre = block, x, centre[block.own]
        matrices = triangle.unpack(block.block.at(x), block.block.order)
        self.mean = np.tensordot(self.centre, matrices, 1)
        self.white = _whitener(self.mean, matrices[1:])
        noise = self.white @ matrices[1:] @ self.white.T
        # The noise may act in few directions, as in a Schur complement. The others have gauge 0.
        directions = noise / (np.linalg.norm(noise, axis=(1, 2), keepdims=True) + 1e-300)
        sizes, vectors = np.linalg.eigh((directions @ directions).sum(axis=0))
        self.rank = max(int((sizes > 1e-12 * sizes[-1]).sum()), 1)
        self.basis = vectors[:, ::-1]
        inside = self.basis[:, : self.rank]
        self._noise = (inside.T @ noise @ inside).reshape(len(noise), -1).T

    def _relative(self, values: np.ndarray, dtype: type = float) -> np.ndarray:
        """F̄ - F(ζ) in coordinates in which F̄ = I, as (rank, rank, draws)."""
        moves = self.centre[1:, None] - values[self.block.own[1:]]
        whole = self._noise.astype(dtype) @ moves.astype(dtype)
        return whole.reshape(self.rank, self.rank, -1)

    def measure(self, values: np.ndarray, edge: float) -> tuple[np.ndarray, float]:
        """The greatest gauge of each draw, or 0 below the edge, and the sum of squared depths."""
        gauges, squares, diagonal = np.zeros(values.shape[1]), 0.0, np.arange(self.rank)
        for start in range(0, len(gauges), size := max(_BATCH // self.rank**2, 16)):
            check_time()
            part = values[:, start : start + size]
            with np.errstate(all="ignore"):
                below = -self._relative(part, np.float32)
                below[diagonal, diagonal] += edge
            beyond = np.flatnonzero(~positive_definite(below))
            own = np.linalg.eigvalsh(np.moveaxis(self._relative(part[:, beyond]), -1, 0))
            gauges[start + beyond] = own[:, -1]
            squares += np.square(np.log(own[own > edge] / edge)).sum()
        return gauges, squares

    def model(
        self, tail: np.ndarray, edge: float, damping: float, rng: np.random.Generator
    ) -> MatrixModel:
        """The model of the depths at the draws `tail`. `damping` weighs a relative change of F̄."""
        gauges, vectors = np.linalg.eigh(np.moveaxis(self._relative(tail), -1, 0))
        draw, place = np.nonzero(gauges > edge)
        if not len(draw):
            return MatrixModel(self)
        back = self.white.T @ self.basis
        g, u = gauges[draw, place], back[:, : self.rank] @ vectors[draw, :, place].T
        depths = np.log(g / edge)
        weights = tail[self.block.own][:, draw] - (1 - g) * self.centre[:, None]
        # One more unknown is the shift, by which all depths grow as the edge moves down.
        slopes = np.vstack([self.block.gradients(u, u, weights) / -g, np.ones(len(g))])
        size = float(np.linalg.norm(depths))
        along = slopes @ depths / size
        across = slopes - np.outer(along, depths / size)
        gram = across @ across.T
        chosen = rng.permutation(len(g))[:TURNING]
        for part in np.array_split(chosen, 1 + len(chosen) * len(back) // 2000):
            own = gauges[draw[part]], vectors[draw[part]], g[part], u[:, part], weights[:, part]
            turning = self._turning(*own, edge)
            gram[:-1, :-1] += turning @ turning.T * (len(g) / len(chosen))
        gram[:-1, :-1] += damping * size**2 * self._metric()
        price = (u * (depths / g / size)) @ u.T
        return MatrixModel(self, size, along, _root(gram), _root(price))

    def _turning(
        self,
        gauges: np.ndarray,
        vectors: np.ndarray,
        g: np.ndarray,
        u: np.ndarray,
        weights: np.ndarray,
        edge: float,
    ) -> np.ndarray:
        """Columns whose squares are the curvature that comes from each u turning to the others."""
        back, rest = self.white.T @ self.basis, len(self.white) - self.rank
        others = np.pad(gauges, ((0, 0), (0, rest)))
        outside = np.broadcast_to(back[:, self.rank :], (len(g), len(back), rest))
        directions = np.concatenate([back[:, : self.rank] @ vectors, outside], axis=2)

        def slope(gauge: np.ndarray) -> np.ndarray:
            return np.log(np.maximum(gauge, edge) / edge) / np.maximum(gauge, edge)

        k, b = np.nonzero(others < g[:, None])
        gaps = np.maximum(g[k] - others[k, b], 1e-12)
        factors = np.sqrt(2 * np.maximum(slope(g[k]) - slope(others[k, b]), 0) / gaps)
        return self.block.gradients(u[:, k], directions[k, :, b].T, weights[:, k] * factors)

    def _metric(self) -> np.ndarray:
        """The Gram matrix of Δ ↦ F̄^-½ F̄(Δ) F̄^-½."""
        mean, block = self.block.block.matrices.mixed(self.centre[None]), self.block
        columns = np.zeros((len(block.keys), block.block.length))
        moving = mean.keys > 0
        columns[np.searchsorted(block.keys, mean.keys[moving])] = mean.array().T[moving]
        changes = self.white @ triangle.unpack(columns, block.block.order) @ self.white.T
        flat = changes.reshape(len(changes), block.block.order**2)
        return np.asarray(flat @ flat.T)


@dataclass(frozen=True, eq=False)
class MatrixModel:
    """The norm of the depths after a step δ = (Δ, shift) is about ‖(size + along'δ, across δ)‖.

    Adding C to the block lowers its first entry by tr(price C price').
    """

    at: MatrixGauges
    size: float = 0.0
    along: np.ndarray | None = None
    across: np.ndarray | None = None
    price: np.ndarray | None = None

    @property
    def squares(self) -> float:
        return self.size**2

    def lower(self, builder: Builder, shift: float) -> list[Coefficients]:
        """Keeps F̄ above half of what it is, and returns the rows whose norm models the depths."""
        at, block = self.at, self.at.block
        half = Coefficients.constant(triangle.pack(at.mean) / 2)
        mean = block.block.matrices.mixed(at.centre[None])
        builder.mark(block.number, builder.blocks(mean - half, block.block.order), 1.0)
        if self.along is None or self.across is None or self.price is None:
            return []

        def affine(matrix: np.ndarray) -> Coefficients:
            constants = matrix[:, -1] * shift - matrix[:, :-1] @ at.x[block.keys]
            return Coefficients(matrix[:, :-1], block.keys) + Coefficients.constant(constants)

        first = builder.variables(1)
        row = builder.nonnegative(
            first - affine(self.along[None]) - Coefficients.constant(self.size)
        )
        for direction in self.price:
            builder.mark(block.number, row, 1.0, direction[None])
        return [stacked([first, affine(self.across)])]


def _whitener(mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """W with W F̄ W' = I, where F̄ counts as at least `FLOOR` of its diagonal."""
    sizes = np.abs(mean.diagonal()) + FLOOR * np.abs(noise.diagonal(axis1=1, axis2=2)).max(axis=0)
    units = np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1))
    values, vectors = np.linalg.eigh(mean / units / units[:, None])
    return np.asarray((vectors / np.sqrt(np.maximum(values, FLOOR))).T / units)


def _root(gram: np.ndarray) -> np.ndarray:
    """A triangular R with R'R = gram, but for a share of 1e-10 of its diagonal."""
    units = np.sqrt(gram.diagonal())
    safe = np.where(units > 0, units, 1)
    root = linalg.cholesky(gram / safe / safe[:, None] + 1e-10 * np.eye(len(gram)))
    return np.asarray(root * units)[units > 0]
