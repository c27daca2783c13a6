"""Finding L and R where the terms of a matrix Δ are LΔR + (LΔR)', with one of them constant.

Whatever way that was written, the terms are l r' + r l' for the columns l of L and rows r of R. At
one generic design a term of rank two leaves two choices of l, and another design tells which.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.schur_forms import factors_of_rank_two
from ..lowering.subspaces import generic

#: What may be left of a term, as a share of the products that it is made of.
FIT = 2e-13
#: An entry of L or R that is below this share of the numbers it came from is zero.
ZERO = 1e-14


def factorised(
    terms: Coefficients, places: np.ndarray, order: int
) -> tuple[np.ndarray, Coefficients] | None:
    """L L' and the entries of R, in real form, or the same with the sides exchanged.

    None if none fit.

    `places` has the number of the triangle in `terms` of each entry of Δ, or -1. Its first axis has
    the real parts, and for a complex Δ in the real form of a matrix, the imaginary parts too.
    """
    used = places.max(axis=0) >= 0
    places, terms = places[:, used.any(axis=1)][:, :, used.any(axis=0)], terms.tidy()
    designs = generic(len(terms.keys), 2) / terms.column_sizes()[:, None]
    values = np.asarray(terms.matrix @ designs).T.reshape(2, -1, triangle.length(order))
    T = triangle.unpack(np.pad(values, ((0, 0), (0, 1), (0, 0)))[:, places], order)
    sizes = np.sqrt(np.abs(T).max(axis=(0, 1, 2, 3, 4)))
    sizes[sizes == 0] = 1
    solve = _real if len(places) == 1 else _complex
    for sign, flip in ((1, False), (-1, True)):
        own, index = (T.swapaxes(2, 3), places.swapaxes(1, 2)) if flip else (T, places)
        for L, operators in solve(own, sizes, sign):
            rows = np.arange(triangle.length(order))
            entries = [
                np.where(k[:, None] < 0, -1, k[:, None] * len(rows) + rows) for k in index[:, 0]
            ]
            eye = sparse.eye_array(index.shape[2])
            parts = [
                _mapped(terms.take(e), sparse.kron(eye, M, "csr"))
                for e, M in zip(entries, operators)
            ]
            R = parts[0] if len(parts) == 1 else parts[0] + parts[1]
            if len(parts) == 1:
                return L @ L.T, R
            q, d = index.shape[2], order // 2
            both, k = (
                stacked([R.part("real"), R.part("imag"), R.part("imag") * -1]),
                np.arange(q * d).reshape(q, d),
            )
            square = L @ L.conj().T
            whole = np.block([[square.real, -square.imag], [square.imag, square.real]])
            return whole, both.take(np.block([[k, k + 2 * q * d], [k + q * d, k]]))
    return None


def _mapped(terms: Coefficients, operator: sparse.csr_array) -> Coefficients:
    """`operator @ terms`, with zeros where sums cancel to rounding, so that R stays sparse."""
    R, sizes = operator @ terms.matrix, abs(operator) @ abs(terms.matrix)
    return Coefficients(R * (abs(R) > ZERO * sizes), terms.keys).tidy()


def _other(T: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The r with T = u r' + r u'."""
    Tu = T @ u / (u @ u)
    return np.asarray(Tu - u * (Tu @ u)[..., None] / (2 * u @ u))


def _real(
    T: np.ndarray, sizes: np.ndarray, sign: int
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """L, and the map from a triangle in the first row of Δ to its row of R."""
    T = T[:, 0] / sizes / sizes[:, None]
    mixed = np.tensordot(T[0], generic(T.shape[2], 1)[:, 0], (1, 0))
    for first in factors_of_rank_two(mixed[0]):
        L = _cleaned(_other(mixed, _other(mixed[0], first)))
        products = np.einsum("ia,njb->nijab", L, _other(T[:, 0], L[0]))
        if _agree(T, products + products.mT):
            d = len(sizes)
            units = triangle.unpack(np.eye(triangle.length(d)), d) / sizes / sizes[:, None]
            yield (L * sizes).T, [(_other(units, L[0]) * sizes).T]


def _complex(
    T: np.ndarray, sizes: np.ndarray, sign: int
) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """As `_real` for a complex Δ, whose real and imaginary terms together give l r' itself."""
    d = len(sizes) // 2
    sizes = np.maximum(sizes[:d], sizes[d:])

    def hermitian(M: np.ndarray) -> np.ndarray:
        return np.asarray((M[..., :d, :d] + 1j * M[..., d:, :d]) / sizes / sizes[:, None])

    N = (hermitian(T[:, 0]) - sign * 1j * hermitian(T[:, 1])) / 2
    L = _cleaned(np.einsum("ijab,jb->ia", N[0], generic(N.shape[2], d)))
    if L[0].any():
        left = L[0].conj() / np.linalg.norm(L[0]) ** 2
        if _agree(N, np.einsum("ia,njb->nijab", L, left @ N[:, 0])):
            units = left @ hermitian(triangle.unpack(np.eye(triangle.length(2 * d)), 2 * d))
            yield (L * sizes).T, [(units * sizes).T / 2, (units * sizes).T * -sign * 0.5j]


def _cleaned(L: np.ndarray) -> np.ndarray:
    return np.where(np.abs(L) > ZERO * np.abs(L).max(axis=1, keepdims=True), L, 0)


def _agree(T: np.ndarray, products: np.ndarray) -> bool:
    """Whether the terms equal the products up to rounding, each entry of Δ by its own size."""
    sizes = np.abs(T).max(axis=(0, -2, -1), keepdims=True)
    return bool((np.abs(T - products) <= FIT * T.shape[-1] * sizes).all())
