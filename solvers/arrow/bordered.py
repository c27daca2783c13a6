"""A Newton matrix that is block diagonal but for a border, as in a program with many draws.

Each draw has a few variables of its own. These are eliminated block by block, which leaves a dense
system in the shared variables, the equalities and the few long rows that join the draws.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs

from lmidsl.conic import Nonnegative, StandardForm

from .full import SHIFTS

#: With fewer variables, a dense factor takes no longer than the search for blocks.
SMALL = 300
#: What an entry of the blocks' rows costs, in multiplications of BLAS. So much does one of `Full`.
ENTRY = 200.0


@dataclass(frozen=True)
class Border:
    """A split of the variables into small independent `blocks` and the `shared` rest."""

    shared: np.ndarray
    #: The variables of each block. One past the last variable fills a short line.
    blocks: np.ndarray
    #: The inequalities that are kept out of the matrix, which they would fill.
    long: np.ndarray
    #: Roughly the multiplications of one factor, and the numbers that it stores.
    work: float
    size: float


def border(form: StandardForm) -> Border | None:
    """The split into shared variables and blocks. None where a dense factor is quicker."""
    matrices = any(batch.cone.axes > 1 for batch in form.layout.batches)
    return form.remember("border", lambda: _find(form)) if matrices else None


def _find(form: StandardForm) -> Border | None:
    """A row is long, and a variable shared, if it meets more than √n of the others."""
    from scipy.sparse.csgraph import connected_components

    layout, n = form.layout, len(form.c)
    if n < SMALL or sum(len(batch.rows) for batch in layout.batches) ** 2 < n:
        return None
    long = np.zeros(layout.rows, bool)
    for batch in layout.batches:
        if isinstance(batch.cone, Nonnegative):
            long[batch.rows] = form.row_lengths[batch.rows] > n**0.5
    rows = form.entry_rows()
    kept = ~(long | layout.equal)[rows]
    pairs = form.G.indices[kept], layout.cone_of[rows[kept]]
    uses = sparse.csr_array((np.ones(kept.sum(), bool), pairs), (n, layout.axes))
    counts = np.diff(uses.indptr)
    own = np.flatnonzero((counts > 0) & (counts <= n**0.5))
    links = uses[own]  # One graph over these variables, and then the cones.
    ends, nodes = np.pad(links.indptr, (0, layout.axes), "edge"), len(own) + layout.axes
    graph = sparse.csr_array((links.data, links.indices + len(own), ends), (nodes, nodes))
    labels = connected_components(graph, directed=False)[1][: len(own)]
    # Blocks up to some size stay, and the others join the border.
    sizes = np.bincount(labels)
    size, alike = np.unique(sizes[sizes > 0].astype(float), return_counts=True)
    order = n - np.cumsum(size * alike) + (long | layout.equal).sum()
    entries = np.cumsum(alike) * size * (size + order) + order**2
    work = entries * (ENTRY + size + order)
    if not len(work) or 2 * work.min() > n**3 / 6 + ENTRY * n**2:
        return None
    best = np.argmin(work)
    stay = sizes[labels] <= size[best]
    by_block = np.argsort(labels[stay], kind="stable")
    own, lengths = own[stay][by_block], np.unique(labels[stay], return_counts=True)[1]
    blocks = np.full((len(lengths), int(size[best])), n)
    blocks[np.arange(size[best]) < lengths[:, None]] = own
    return Border(
        np.setdiff1d(np.arange(n), own), blocks, np.flatnonzero(long), work[best], entries[best]
    )


class Bordered:
    """Row i holds the entries of variable i with the shared ones, and then with its own block."""

    def __init__(self, border: Border, order: int) -> None:
        self.shared, self.blocks = border.shared, border.blocks
        self.place = np.empty(order + 1, int)
        self.place[self.shared] = np.arange(len(self.shared))
        self.place[self.blocks] = len(self.shared) + np.arange(self.blocks.shape[1])
        self.H = np.zeros((order + 1, len(self.shared) + self.blocks.shape[1]))

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        places = rows.astype(int) * self.H.shape[1] + self.place[columns]
        np.add.at(self.H.ravel(), places.ravel(), values.ravel())

    def add_block(self, columns: np.ndarray, block: np.ndarray) -> None:
        self.add(columns[:, None], columns, block)


class Eliminated:
    """Solves (H + L'L)x - A'y = p and Ax = q, where L is the long rows, already scaled."""

    def __init__(self, matrix: Bordered, A: np.ndarray, L: np.ndarray) -> None:
        self.shared, self.blocks = matrix.shared, matrix.blocks
        H, k, width = matrix.H, len(self.shared), self.blocks.shape[1]
        rows = np.pad(np.vstack([A, L]), ((0, 0), (0, 1))).T
        # With u = -y and v = Lx, the whole system is symmetric.
        self.inverse = _inverse_roots(H[self.blocks, k:])
        side = np.concatenate([H[self.blocks, :k], rows[self.blocks]], axis=2)
        self.side = (self.inverse @ side).reshape(len(self.blocks) * width, -1)
        corner = np.diag(np.repeat([0.0, -1.0], [len(A), len(L)]))
        M = np.block([[H[self.shared, :k], rows[self.shared]], [rows[self.shared].T, corner]])
        M[np.arange(k), np.arange(k)] *= 1 + 1e-15
        M -= self.side.T @ self.side
        sizes = np.abs(M.diagonal())
        sizes[:k][sizes[:k] == 0] = 1
        sizes[k:] += M[k:, :k] ** 2 @ (1 / sizes[:k])
        self.unit = np.where(sizes > 0, sizes, 1) ** -0.5
        shifts = np.diag(np.where(np.arange(len(M)) < k, 1e-15, -1e-15))
        self.factors = dgetrf(M * self.unit * self.unit[:, None] + shifts)[:2] if len(M) else None

    def solve(self, p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k, x = len(self.shared), np.append(p, 0)
        own = (self.inverse @ x[self.blocks, None]).ravel()
        rest = np.concatenate([p[self.shared], q, np.zeros(len(self.unit) - k - len(q))])
        if self.factors is not None:
            rest = self.unit * dgetrs(*self.factors, self.unit * (rest - own @ self.side))[0]
        own -= self.side @ rest
        x[self.blocks, None] = self.inverse.mT @ own.reshape(*self.blocks.shape, 1)
        x[self.shared] = rest[:k]
        return x[:-1], -rest[k : k + len(q)]


def _inverse_roots(blocks: np.ndarray) -> np.ndarray:
    """The inverses of their Cholesky factors, with the least shift that lets all through."""
    within = np.arange(blocks.shape[1])
    diagonal = np.where(blocks[:, within, within] > 0, blocks[:, within, within], 1.0)
    for shift in SHIFTS:
        blocks[:, within, within] = (1 + shift) * diagonal
        with suppress(np.linalg.LinAlgError):
            return np.linalg.inv(np.linalg.cholesky(blocks))
    raise np.linalg.LinAlgError
