"""Newton steps that find the ranges of a ray's singular matrices to all digits.

G'z = 0 fixes those ranges to only half the digits, and to fewer where a mode grows slowly. The
other half comes from a direction x with S(x) U = 0 in each cone, where S(x) is the cone's part of
Gx and the columns of U span the range. For an unstable plant, x is a Lyapunov matrix that vanishes
on the unstable modes, and the steps turn U into their eigenvectors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...conic import PSD, Answer, Nonnegative, Zero, triangle
from ...conic.form import DENSE_LIMIT, TINY, StandardForm
from ...conic.scaling import scale
from .work import Proposals, Work

STEPS = 4
#: An eigenvalue below this share of the ray's largest is a solver's dust, and its vector is lost.
DUST = 1e-6
#: S(x) U counts as nearly zero below this share of its greatest size.
FLAT = 1e-2
#: A step ignores the singular values below this share of the greatest.
CUTOFF = 1e-12


@dataclass
class _Block:
    """One matrix Z = U W U' of the ray. The orthogonal `basis` has U in its first columns."""

    rows: np.ndarray
    #: For each variable, the matrix that it multiplies in this cone.
    data: np.ndarray
    basis: np.ndarray
    W: np.ndarray

    @property
    def multipliers(self) -> np.ndarray:
        U = self.basis[:, : len(self.W)]
        return triangle.pack_dual(U @ self.W @ U.T)

    def on_null_space_of(self, directions: np.ndarray) -> _Block:
        """The matrix zero, whose range is where each S(x) of these directions nearly vanishes."""
        order = len(self.basis)
        stacked = np.tensordot(directions.T, self.data, 1).reshape(-1, order)
        values, vectors = np.linalg.eigh(stacked.T @ stacked)
        rank = (values < (FLAT * np.abs(self.data).max()) ** 2).sum()
        return _Block(self.rows, self.data, vectors, np.zeros((rank, rank)))

    def move(self, dW: np.ndarray, B: np.ndarray) -> None:
        """Adds the packed dW to W, and V B to U, where V is the rest of the basis."""
        rank = len(self.W)
        U = self.basis[:, :rank] + self.basis[:, rank:] @ B.reshape(-1, rank)
        self.basis, R = np.linalg.qr(U, mode="complete")
        self.W = R[:rank] @ (self.W + triangle.unpack_dual(dW, rank)) @ R[:rank].T


def sharpened(work: Work, ray: np.ndarray) -> Proposals:
    """The ray after each step, unless the program is large or has a cone with a norm."""
    layout = work.form.layout
    has_norms = any(not isinstance(own.cone, PSD | Nonnegative | Zero) for own in layout.batches)
    variables = len(work.form.c)
    if has_norms or not variables or (variables + layout.rows) ** 2 > DENSE_LIMIT:
        return
    scaled = scale(work.form, work.units)
    y = ray / scaled.dual(np.ones(layout.duals), 0)
    blocks = _blocks(scaled.form, y / np.abs(y).max(initial=TINY))
    if not any(len(own.W) for own in blocks):
        return
    flat = _flat_directions(blocks)
    blocks = [own if len(own.W) else own.on_null_space_of(flat) for own in blocks]
    blocks = [own for own in blocks if len(own.W)]
    x = flat @ np.random.default_rng(0).normal(size=flat.shape[1])
    for _ in range(STEPS):
        x, y = _step(blocks, x), np.zeros(layout.rows)
        for block in blocks:
            y[block.rows] = block.multipliers
        if not np.isfinite(y).all() or work.driver.expired:
            return
        yield Answer("infeasible", z=scaled.dual(y, 0))


def _blocks(form: StandardForm, y: np.ndarray) -> list[_Block]:
    """The matrices of the ray, without their dust. A scalar row is a matrix of order one."""
    G, blocks = form.G.toarray(), []
    for batch in form.layout.batches:
        for rows in batch.rows:
            values, vectors = np.linalg.eigh(triangle.unpack_dual(y[rows], batch.cone.axes))
            values, vectors = values[::-1], vectors[:, ::-1]
            data = triangle.unpack(G[rows].T, batch.cone.axes)
            blocks.append(_Block(rows, data, vectors, np.diag(values[np.abs(values) > DUST])))
    return blocks


def _flat_directions(blocks: list[_Block]) -> np.ndarray:
    """Columns that span the x for which each S(x) U is nearly zero.

    What the blocks leave of G'y is for the matrices that were lost in the dust to balance. They too
    vanish on x, so x is orthogonal to that residual.
    """
    on_ranges = [own.data @ own.basis[:, : len(own.W)] for own in blocks]
    flat = linalg.null_space(np.hstack([own.reshape(len(own), -1) for own in on_ranges]).T, FLAT)
    residual = sum(triangle.pack(own.data) @ own.multipliers for own in blocks)
    return flat @ linalg.null_space((residual @ flat)[None]) if flat.size else flat


def _step(blocks: list[_Block], x: np.ndarray) -> np.ndarray:
    """Moves the blocks towards G'y = 0 and S(x) U = 0, and returns the x that goes with them."""
    of_balance, of_products, on_ranges, lengths = [], [], [], []
    residual = np.zeros(len(x))
    for block in blocks:
        rank, data = len(block.W), block.basis.T @ block.data @ block.basis
        inner, outer = data[:, :rank, :rank], data[:, rank:, :rank]
        residual += np.tensordot(inner, block.W)
        of_balance += [triangle.pack(inner), 2 * (outer @ block.W).reshape(len(x), -1)]
        of_turn = np.kron(np.tensordot(x, data, 1)[:, rank:], np.eye(rank))
        of_products.append(np.hstack([np.zeros((len(of_turn), triangle.length(rank))), of_turn]))
        on_ranges.append(data[:, :, :rank].reshape(len(x), -1).T)
        lengths += [triangle.length(rank), of_turn.shape[1]]
    products = np.vstack(on_ranges)
    jacobian = np.block(
        [
            [*of_balance, np.zeros((len(x), len(x)))],
            [linalg.block_diag(*of_products), products],
        ]
    )
    residual = np.append(residual, products @ x)
    step = -linalg.lstsq(jacobian, residual, CUTOFF, lapack_driver="gelsy")[0]
    *moves, dx = np.split(step, np.cumsum(lengths))
    for block, dW, B in zip(blocks, moves[::2], moves[1::2]):
        block.move(dW, B)
    return x + dx
