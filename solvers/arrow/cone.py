"""What the method asks of a batch of equal cones."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

#: Numbers in one temporary array: large enough for BLAS, small enough for the cache.
CHUNK = 2**17


class Cones(ABC):
    """Each cone is a vector of `width` numbers, with whole matrices in place of triangles.

    Entry e of it is `weight[e]` times the form's row `rows[e]`, and adds `weight[e]` times its
    dual to the form's dual entry `duals[e]`. Arrays are (cones, width), or (cones, columns, width).
    """

    rows: np.ndarray
    duals: np.ndarray
    weight: np.ndarray
    identity: np.ndarray
    #: W s and W⁻ᵀ z, which the scaling W makes equal.
    point: np.ndarray

    @abstractmethod
    def rescale(self, s: np.ndarray, z: np.ndarray) -> None:
        """Find the scaling W. Raises LinAlgError if s or z has left its cone."""

    @abstractmethod
    def forward(self, v: np.ndarray) -> np.ndarray:
        """W v, for (cones, columns, width)."""

    def forward_into(self, v: np.ndarray, out: np.ndarray) -> None:
        out[:] = self.forward(v)

    @abstractmethod
    def backward(self, v: np.ndarray) -> np.ndarray:
        """W' v, for (cones, columns, width)."""

    @abstractmethod
    def target(self, mu: float, ds: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """Scaled: -mu times the barrier's gradient, less the second-order term of ds, dz."""

    @abstractmethod
    def reach(self, ds: np.ndarray, dz: np.ndarray, most: float) -> float:
        """Up to `most`, about the longest step along scaled ds and dz that stays in the cones."""

    def sparse_gram(self, G: sparse.csr_array) -> np.ndarray | sparse.csr_array:
        """G'W'WG for sparse data, a few columns at a time."""
        count, width = self.point.shape
        columns, n = G.T.tocsr(), G.shape[1]
        gram = np.empty((n, n))
        step = max(1, 8 * CHUNK // (count * width))
        for start in range(0, n, step):
            part = columns[start : start + step].toarray().reshape(-1, count, width).swapaxes(0, 1)
            scaled = self.backward(self.forward(part)).swapaxes(1, 2).reshape(count * width, -1)
            gram[:, start : start + step] = columns @ scaled
        return gram


def step_to(slope: float, most: float) -> float:
    """The longest step, up to `most`, with 1 + step * slope >= 0."""
    return most if slope * most >= -1 else -1 / slope
