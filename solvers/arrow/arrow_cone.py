"""Arrow cones: U ⪰ Σ Qi' V⁻¹ Qi, whose dual is R ⪰ Σ Zi P⁻¹ Zi'.

The barrier -ln det(U - Σ Qi' V⁻¹ Qi) - ln det V has parameter 2d, however many terms there are.
The cone is not self-scaled, but a scaling with W s = W⁻ᵀ z has a closed form:

1. Qi → Qi - V Mi, with the matching change of U, keeps the cone. Take Mi midway between
   V⁻¹ Qi and -Zi P⁻¹, which agree on the central path. After it, Zi = V⁻¹ Qi P.
2. Scale (U, P) and (V, R) as two PSD cones, to diagonal matrices λ and ν.
3. Scale Qi to ν^(-1/2) Qi λ^(1/2).

The Qi are stored side by side as one array [row, term, column], times √2, so that products from
the left, from the right and summed over the terms are each one long matrix product.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from functools import reduce

import numpy as np

from lmidsl.conic import Arrow, triangle

from .cone import CHUNK, Cones, step_to
from .semidefinite import congruence, diagonal, divide, least_slope, nesterov_todd

#: Fractions of the longest step that the two PSD parts allow, tried in turn.
_BACKTRACK = np.concatenate([[0.9999, 0.99, 0.97, 0.94], 0.9 ** np.arange(1, 60) ** 1.3])


class ArrowCones(Cones):
    """Below, Q and Z stand for the stored arrays, which carry the √2: hence the halves."""

    def __init__(self, cone: Arrow) -> None:
        d, n = cone.order, triangle.length(cone.order)
        self.order, square = d, triangle.square(d).ravel()
        whole = np.arange(cone.terms * d * d).reshape(cone.terms, d, d).swapaxes(0, 1).ravel()
        self.duals = np.concatenate([square, n + square, 2 * n + whole])
        self.rows = cone.dual_rows()[self.duals]
        self.weight = np.append(np.ones(2 * d * d), np.full(len(whole), np.sqrt(2)))
        self.identity = np.append(np.tile(np.eye(d).ravel(), 2), np.zeros(len(whole)))

    def _split(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """U, V, and the Qi side by side."""
        d, shape = self.order, (*v.shape[:-1], self.order, -1)
        U, V, Q = v[..., : d * d], v[..., d * d : 2 * d * d], v[..., 2 * d * d :]
        return U.reshape(shape), V.reshape(shape), Q.reshape(shape)

    def _tall(self, Q: np.ndarray) -> np.ndarray:
        """The rows of all Qi, one below the other."""
        return Q.reshape(*Q.shape[:-2], -1, self.order)

    def _right(self, Q: np.ndarray, M: np.ndarray) -> np.ndarray:
        """Each Qi M."""
        product = self._tall(Q) @ M
        return product.reshape(*product.shape[:-2], *Q.shape[-2:])

    def _inner(self, A: np.ndarray, B: np.ndarray) -> np.ndarray:
        """Σ Ai' Bi."""
        A, B = self._tall(A), self._tall(B)
        # BLAS is several times slower on a thin product that leaves the cache.
        step = max(1, CHUNK // (8 * self.order))
        parts = (
            A[..., k : k + step, :].mT @ B[..., k : k + step, :]
            for k in range(0, A.shape[-2], step)
        )
        return reduce(np.add, parts)

    def _join(self, *parts: np.ndarray) -> np.ndarray:
        return np.concatenate([part.reshape(*part.shape[:-2], -1) for part in parts], axis=-1)

    def rescale(self, s: np.ndarray, z: np.ndarray) -> None:
        (U, V, Q), (P, R, Z) = self._split(s), self._split(z)
        inverse_v, inverse_p = (np.linalg.inv(np.linalg.cholesky(M)) for M in (V, P))
        white_q, white_z = inverse_v @ Q, self._right(Z, inverse_p.mT)
        C, D = inverse_v.mT @ white_q, -self._right(white_z, inverse_p)
        self.M, E = (C + D) / 2, (C - D) / 2
        VE = V @ E
        sheared_u = U + (self._inner(E, VE) - self._inner(white_q, white_q)) / 2
        sheared_r = R + (self._right(E, P) @ E.mT - white_z @ white_z.mT) / 2
        self.RU, self.lam = nesterov_todd(sheared_u, P)
        self.RV, self.nu = nesterov_todd(V, sheared_r)
        self.left = self.RV.mT / np.sqrt(self.nu)[:, :, None]
        self.right = self.RU * np.sqrt(self.lam)[:, None]
        #: Takes a scaled Q back to the coordinates of step 2, and its inverse a scaled Z.
        ratio = np.sqrt(self.nu[:, :, None] / self.lam[:, None])
        self.ratio = np.tile(ratio, Q.shape[-1] // self.order)
        self.off = self._right(self.left @ VE, self.right)
        self.point = self._join(diagonal(self.lam), diagonal(self.nu), self.off)

    def forward(self, v: np.ndarray) -> np.ndarray:
        self.forward_into(v, result := np.empty(v.shape))
        return result

    def forward_into(self, v: np.ndarray, out: np.ndarray) -> None:
        (U, V, Q), (scaled_u, scaled_v, scaled_q) = self._split(v), self._split(out)
        rest = (V.reshape(len(v), -1, self.order) @ self.M).reshape(Q.shape)
        np.subtract(Q, rest, out=rest)
        cross = self._inner(self.M[:, None], np.add(Q, rest, out=scaled_q)) / 4
        scaled_u[:] = congruence(self.RU, U - cross - cross.mT)
        scaled_v[:] = congruence(self.RV, V)
        turned = rest.reshape(len(v), -1, self.order) @ self.right
        np.matmul(self.left[:, None], turned.reshape(Q.shape), out=scaled_q)

    def backward(self, v: np.ndarray) -> np.ndarray:
        (P, R, Z), M = self._split(v), self.M[:, None]
        P, R = congruence(self.RU.mT, P), congruence(self.RV.mT, R)
        Z = self._right(self.left.mT[:, None] @ Z, self.right.mT[:, None])
        P = (P + P.mT) / 2
        whole = Z - self._right(M, P)
        R = R - (Z + whole) @ M.mT / 2
        return self._join(P, (R + R.mT) / 2, whole)

    def target(self, mu: float, ds: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """The central path is UP + ΣQ'Z = μI, VR + ΣQZ' = μI and QP + VZ = 0."""
        (U, V, Q), (P, R, Z) = self._split(ds), self._split(dz)
        Q, Z, nu = Q * self.ratio, Z / self.ratio, self.nu[:, :, None]
        C = self.off * self.ratio / nu
        inverse = mu * np.linalg.inv(diagonal(self.lam) - self._inner(C, nu * C) / 2)
        pull = self._right(C, inverse)
        return self._join(
            inverse - divide(U @ P + self._inner(Q, Z) / 2, self.lam),
            diagonal(mu / self.nu) + pull @ C.mT / 2 - divide(V @ R + Q @ Z.mT / 2, self.nu),
            -(pull + (self._right(Q, P) + V @ Z) / nu) * self.ratio,
        )

    def reach(self, ds: np.ndarray, dz: np.ndarray, most: float) -> float:
        (U, V, Q), (P, R, Z) = self._split(ds), self._split(dz)
        most = step_to(min(least_slope(self.lam, U, P), least_slope(self.nu, V, R)), most)
        lam, nu = diagonal(self.lam), diagonal(self.nu)
        Q, Z = Q * self.ratio, Z / self.ratio
        start_q, start_z = self.off * self.ratio, self.off / self.ratio

        def primal(step: float) -> None:
            white = np.linalg.inv(np.linalg.cholesky(nu + step * V)) @ (start_q + step * Q)
            np.linalg.cholesky(lam + step * U - self._inner(white, white) / 2)

        def dual(step: float) -> None:
            white = np.linalg.inv(np.linalg.cholesky(lam + step * P))
            white = self._right(start_z + step * Z, white.mT)
            np.linalg.cholesky(nu + step * R - white @ white.mT / 2)

        steps = _within(dual, _within(primal, most * _BACKTRACK))
        return float(steps[0]) if len(steps) else 0.0


def _within(factor: Callable[[float], None], steps: np.ndarray) -> np.ndarray:
    """Of falling steps, those at which the factors exist. The first few are the likely ones."""

    def passes(k: int) -> bool:
        try:
            factor(steps[k])
        except np.linalg.LinAlgError:
            return False
        return True

    low, high = 0, 0
    while high < len(steps) and not passes(high):
        low, high = high + 1, high + 4
    return steps[bisect_left(range(len(steps)), True, low, min(high, len(steps)), key=passes) :]
