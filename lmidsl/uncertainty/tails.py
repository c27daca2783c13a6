"""The paper's tail bounds, for numeric matrices.

Each ξ_i has mean zero and meets the moment condition: ln E exp(θ ξ_i) <= v_i² θ² for |θ| < θ_i.
The default v is that of a standard Gaussian, and of any law on [-1, 1].
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ModelError
from .constants import exponent
from .covers import cost
from .dependence import Dependence, knowledge

_V = math.sqrt(0.5)


def matrix_tail_bound(
    matrices: ArrayLike,
    t: float,
    *,
    v: ArrayLike = _V,
    theta: ArrayLike = math.inf,
    dependence: Dependence | str | None = None,
) -> float:
    """A bound on the probability that Σ ξ_i A_i has an eigenvalue above t (Theorem 3.2).

    >>> lm.matrix_tail_bound([A1, A2], 4)
    """
    squares, gamma = _squares(matrices, v, theta)
    sets = knowledge(dependence, (len(squares),)).cover(range(len(squares)))
    spread = sum(weight * _root_norm(squares[list(members)]) for members, weight in sets)
    return _bound(squares.shape[1], gamma, t, spread)


def chromatic_tail_bound(
    matrices: ArrayLike,
    t: float,
    *,
    v: ArrayLike = _V,
    theta: ArrayLike = math.inf,
    dependence: Dependence | str | None = None,
) -> float:
    """The same from the fractional chromatic number alone (Corollary 3.4).

    >>> lm.chromatic_tail_bound([A1, A2], 6, dependence="arbitrary")
    """
    squares, gamma = _squares(matrices, v, theta)
    sets = knowledge(dependence, (len(squares),)).cover(range(len(squares)), 0)
    return _bound(squares.shape[1], gamma, t, cost(sets, 0) * _root_norm(squares))


def scalar_tail_bound(
    coefficients: ArrayLike,
    t: float,
    *,
    v: ArrayLike = _V,
    theta: ArrayLike = math.inf,
    dependence: Dependence | str | None = None,
) -> float:
    """A bound on the probability that Σ ξ_i a_i exceeds t.

    >>> lm.scalar_tail_bound(np.ones(100), 35)
    """
    matrices = np.reshape(coefficients, (-1, 1, 1))
    return matrix_tail_bound(matrices, t, v=v, theta=theta, dependence=dependence)


def _squares(matrices: ArrayLike, v: ArrayLike, theta: ArrayLike) -> tuple[np.ndarray, float]:
    """The matrices v²A², and the least product vθ. It refuses bad arguments."""
    try:
        A = np.asarray(matrices) * 1.0
        constants, reach = (np.broadcast_to(np.asarray(k, float), A.shape[:1]) for k in (v, theta))
    except (TypeError, ValueError):
        raise ModelError(
            "Expected numeric matrices, and one v and theta or one for each."
        ) from None
    if A.ndim != 3 or A.shape[1] != A.shape[2] or not A.size or not np.isfinite(A).all():
        raise ModelError(f"Expected a stack of finite square matrices, not shape {A.shape}.")
    if np.abs(A - A.conj().mT).max() > 1e-9 * np.abs(A).max():
        raise ModelError("The matrices of a tail bound must be symmetric.")
    if not ((constants > 0) & np.isfinite(constants) & (reach > 0)).all():
        raise ModelError("v and theta must be positive.")
    return constants[:, None, None] ** 2 * (A @ A), float((constants * reach).min())


def _root_norm(squares: np.ndarray) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(squares.sum(axis=0))[-1], 0))


def _bound(order: int, gamma: float, t: float, spread: float) -> float:
    if math.isnan(t):
        raise ModelError("The threshold t of a tail bound is NaN.")
    if t < 0 or spread == 0:
        return float(t < 0)
    return min(1.0, order * math.exp(-exponent(gamma, t / spread)))
