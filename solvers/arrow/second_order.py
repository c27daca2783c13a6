"""Second-order cones, with the scaling of Nesterov and Todd.

It is W = β [[w0, w1'], [w1, I + w1 w1' / (1 + w0)]], for a w with w0² - |w1|² = 1.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .cone import Cones, step_to


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)[..., None]


def _radius(v: np.ndarray) -> np.ndarray:
    tail = np.sqrt(_dot(v[:, 1:], v[:, 1:]))
    if (v[:, :1] <= tail).any():
        raise np.linalg.LinAlgError
    return np.sqrt((v[:, :1] - tail) * (v[:, :1] + tail))


def _boost(w: np.ndarray, v: np.ndarray) -> np.ndarray:
    head = _dot(w, v)
    result = v + w * ((head + v[..., :1]) / (1 + w[..., :1]))
    result[..., :1] = head
    return result


class SecondOrderCones(Cones):
    def __init__(self, size: int) -> None:
        self.rows = self.duals = np.arange(size)
        self.weight, self.identity = np.ones(size), np.eye(1, size)[0]
        self.mirror = 2 * self.identity - 1

    def rescale(self, s: np.ndarray, z: np.ndarray) -> None:
        a, b = _radius(s), _radius(z)
        self.w = (z / b + self.mirror * s / a) / np.sqrt(2 + 2 * _dot(s, z) / (a * b))
        self.beta, self.radius = np.sqrt(b / a), np.sqrt(a * b)
        self.point = self.beta * _boost(self.w, s)

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self.beta[:, None] * _boost(self.w[:, None], v)

    def backward(self, v: np.ndarray) -> np.ndarray:
        return self.forward(v)

    def target(self, mu: float, ds: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """Solves point ∘ u = mu e - ds ∘ dz, in the cone's Jordan product."""
        right = -(ds[:, :1] * dz + dz[:, :1] * ds)
        right[:, :1] = mu - _dot(ds, dz)
        head = _dot(self.mirror * self.point, right) / self.radius**2
        u = (right - head * self.point) / self.point[:, :1]
        u[:, :1] = head
        return u

    def reach(self, ds: np.ndarray, dz: np.ndarray, most: float) -> float:
        # In coordinates in which the point is the identity.
        v = _boost(self.mirror * self.point / self.radius, np.stack([ds, dz])) / self.radius
        return step_to((v[..., 0] - np.linalg.norm(v[..., 1:], axis=-1)).min(), most)

    def sparse_gram(self, G: sparse.csr_array) -> np.ndarray | sparse.csr_array:
        """W'W is β² (2 w w' - J)."""
        count, width = self.w.shape
        pointers = width * np.arange(count + 1)
        w = sparse.csr_array(((self.beta * self.w).ravel(), np.arange(count * width), pointers)) @ G
        rest = G.T @ (sparse.diags_array((self.beta**2 * self.mirror).ravel()) @ G)
        if 20 * (np.diff(w.indptr) ** 2.0).sum() < G.shape[1] ** 2 * count:
            return 2 * (w.T @ w) - rest
        dense, entries = w.toarray() * np.sqrt(2), rest.tocoo()
        gram = dense.T @ dense
        gram[entries.row, entries.col] -= entries.data
        return gram
