"""The cones of the HKM method. For a primal direction ds, the dual's is centre - z - D(ds)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dlauum, dpotrf, dtrtri

from lmidsl.conic import StandardForm, triangle
from lmidsl.conic.form import Batch

from .bordered import Bordered
from .cone import step_to
from .full import Full
from .gram import Gram, together
from .product import ConeBatch

#: From this order on, a step's length comes from Lanczos's method and not from all eigenvalues.
LANCZOS = 70


class Scaled(ConeBatch):
    """Any cone, with the scaling W of Nesterov and Todd: D is W'W."""

    def prepare(self, s: np.ndarray, z: np.ndarray) -> None:
        self.cones.rescale(s, z)

    def _forward(self, v: np.ndarray) -> np.ndarray:
        return self.cones.forward(v[:, None])[:, 0]

    def weighted(self, ds: np.ndarray) -> np.ndarray:
        return self.cones.backward(self.cones.forward(ds[:, None]))

    def centre(self, mu: float, ds: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """After the step that aims at zero, whose scaled directions add up to minus the point."""
        scaled = self._forward(ds)
        self._target = self.cones.target(mu, scaled, -self.cones.point - scaled)
        return self.cones.backward(self._target[:, None])

    def reach(
        self, ds: np.ndarray, dz: np.ndarray, most: float, final: bool
    ) -> tuple[float, float]:
        primal = self._forward(ds)
        dual = (self._target if final else 0) - self.cones.point - primal
        return self.cones.reach(primal, 0 * primal, most), self.cones.reach(0 * dual, dual, most)


class Matrices:
    """PSD blocks, with the direction of Helmberg, Kojima and Monteiro.

    D(dS) is Z dS S⁻¹, made symmetric. That needs Cholesky factors and products alone.
    """

    def __init__(self, form: StandardForm, batch: Batch, start: int) -> None:
        self.order, self.count = batch.cone.axes, len(batch.rows)
        square = triangle.square(self.order).ravel()
        self.rows, self.duals = batch.rows[:, square].ravel(), batch.duals[:, square].ravel()
        self.weight = np.ones(len(self.rows))
        self.identity = np.tile(np.eye(self.order).ravel(), self.count)
        self.span = slice(start, start + len(self.rows))
        #: Some of the blocks, their variables, and their share of the Newton matrix.
        self.grams: list[tuple[int | slice, np.ndarray, Callable[..., np.ndarray]]] = []
        if found := together(form.G[batch.rows.ravel()], self.order):
            self.grams.append((slice(None), *found))
        for k, rows in enumerate(() if found else batch.rows):
            if (data := form.G[rows[0] : rows[-1] + 1]).nnz:
                gram = Gram(data, self.order)
                self.grams.append((k, gram.columns, gram))

    def of(self, v: np.ndarray) -> np.ndarray:
        return v[self.span].reshape(self.count, self.order, self.order)

    def prepare(self, S: np.ndarray, Z: np.ndarray) -> None:
        self.Z, self.roots = Z, np.empty((2, *S.shape))
        for root, M in zip(self.roots.reshape(-1, *S.shape[1:]), (*S, *Z)):
            upper, failure = dpotrf(M.T)
            if failure:
                raise np.linalg.LinAlgError
            root[:] = dtrtri(upper, overwrite_c=True)[0].T
        if self.order < LANCZOS:
            self.inverse = self.roots[0].mT @ self.roots[0]
        else:
            halves = np.array([dlauum(root.T)[0].T for root in self.roots[0]])
            self.inverse = halves + np.tril(halves, -1).mT

    def add_gram(self, H: Full | Bordered) -> None:
        for blocks, columns, gram in self.grams:
            H.add_block(columns, gram(self.Z[blocks], self.inverse[blocks]))

    def weighted(self, dS: np.ndarray) -> np.ndarray:
        return _symmetric(self.Z @ (dS @ self.inverse))

    def centre(self, mu: float, dS: np.ndarray, dZ: np.ndarray) -> np.ndarray:
        return mu * self.inverse - _symmetric(dZ @ (dS @ self.inverse))

    def reach(
        self, dS: np.ndarray, dZ: np.ndarray, most: float, final: bool
    ) -> tuple[float, float]:
        steps = np.stack([dS, dZ])
        if self.order < LANCZOS:
            slopes = np.linalg.eigvalsh(self.roots @ steps @ self.roots.mT).min(axis=(1, 2))
        else:
            slopes = _least(self.roots, steps, 16 if final else 6).min(axis=1)
        return step_to(slopes[0], most), step_to(slopes[1], most)


def _symmetric(M: np.ndarray) -> np.ndarray:
    M += M.mT
    M /= 2
    return M


def _least(roots: np.ndarray, M: np.ndarray, steps: int) -> np.ndarray:
    """About the least eigenvalue of each root M root'. A step that it overrates is halved later."""
    *shape, d, _ = M.shape
    basis, T = np.empty((*shape, steps + 1, d)), np.zeros((*shape, steps + 1, steps))
    start = np.cos(np.arange(d) ** 2.0)
    basis[..., 0, :] = start / np.linalg.norm(start)
    for k in range(steps):
        v, known = basis[..., k : k + 1, :] @ roots @ M @ roots.mT, basis[..., : k + 1, :]
        overlaps = v @ known.mT
        v -= overlaps @ known
        v -= v @ known.mT @ known  # Once is not enough near a multiple of I.
        length = np.sqrt(v @ v.mT)
        length *= length > 1e-8 * np.abs(overlaps[..., k:])
        T[..., k, k], T[..., k + 1, k] = overlaps[..., 0, k], length[..., 0, 0]
        basis[..., k + 1 : k + 2, :] = v / np.where(length > 0, length, np.inf)
    return np.asarray(1.005 * np.linalg.eigvalsh(T[..., :steps, :])[..., 0])
