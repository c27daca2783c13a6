"""A program on a face of its cones. The data must be equilibrated, and small enough to be dense.

Every cone has a head: the matrix on its axes, which is PSD. If the head vanishes on the columns of
V, so does every matrix of the cone, and what is left to ask is a principal submatrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from . import triangle
from .cones import PSD, Arrow, Cone, Nonnegative, Zero
from .form import StandardForm
from .rewrite import Rewrite

#: A number is zero below the first share of its terms, and not zero above the second.
ZERO, CLEAR = 1e-11, 1e-6
#: For the first row of a cone, the columns V.
Ranges = dict[int, np.ndarray]


def product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A @ B, with zeros where all that is left is rounding."""
    result = A @ B
    return result * (np.abs(result) > ZERO * (np.abs(A) @ np.abs(B)))


def heads(form: StandardForm) -> Iterator[tuple[np.ndarray, int]]:
    """For each batch of cones, the rows of their heads and the order."""
    for batch in form.layout.batches:
        if not isinstance(batch.cone, Zero):
            yield batch.rows[:, : triangle.length(batch.cone.axes)], batch.cone.axes


def truncated(form: StandardForm, y: np.ndarray, cut: float) -> tuple[np.ndarray, Ranges]:
    """y without the eigenvalues below `cut`, and its ranges."""
    y, face = y * (np.abs(y) > ZERO * cut), Ranges()
    for rows, d in heads(form):
        rows = rows[y[rows].any(axis=1)]
        values, vectors = np.linalg.eigh(triangle.unpack_dual(y[rows], d))
        vectors = vectors * (np.abs(vectors) > ZERO) * (values > cut)[:, None]
        y[rows] = triangle.pack_dual(vectors * values[:, None] @ vectors.mT)
        face |= {int(r[0]): V[:, V.any(axis=0)] for r, V in zip(rows, vectors) if V.any()}
    return y, face


def restricted(form: StandardForm, face: Ranges) -> Rewrite | None:
    """The program on the face, with every equality solved. None if their rank is in doubt.

    A dual comes back with zeros for what was taken out, so it does not balance the cost.
    """
    layout, n = form.layout, len(form.c)
    data = np.column_stack([form.G.toarray(), form.h])
    keep, equalities, start = ~layout.equal, [data[layout.equal]], 0
    cones: list[Cone] = []
    for whole in form.cones:
        for cone in [Nonnegative(1)] * whole.rows if isinstance(whole, Nonnegative) else [whole]:
            rows, V, d = slice(start, start + cone.rows), face.get(start), cone.axes
            start += cone.rows
            if V is None:
                cones += [cone] if not isinstance(cone, Zero) else []
                continue
            matrices = triangle.unpack(data[rows].T.reshape(n + 1, -1, triangle.length(d)), d)
            equalities.append(product(matrices, V).reshape(n + 1, -1).T)
            left = linalg.qr(V.T, mode="r", pivoting=True)[1][V.shape[1] :]
            keep[rows] = np.isin(cone.pairs(), left).all(axis=0)
            if len(left) and isinstance(cone, PSD | Arrow):
                cones.append(replace(cone, order=len(left)))
    if (solved := _solutions(np.vstack(equalities))) is None:
        return None
    basis, conflict = solved
    data, cost = product(data[keep], basis), product(np.append(form.c, form.c0), basis)
    last = np.append(np.zeros(len(cost) - 1), -1 if conflict else 1)  # A constant row, 1 ≥ 0.
    data = np.vstack([data, last])
    G, entries = sparse.csr_array(data[:, :-1]), keep[layout.dual_rows]

    def dual(z: np.ndarray, weight: float) -> np.ndarray:
        full = np.zeros(layout.duals)
        full[entries] = z[:-1]
        return full

    smaller = StandardForm(cost[:-1], G, data[:, -1].copy(), (*cones, Nonnegative(1)), cost[-1])
    return Rewrite(smaller, lambda w, weight: basis[:-1] @ np.append(w, weight), dual)


def _solutions(equalities: np.ndarray) -> tuple[np.ndarray, bool] | None:
    """B for which (x, 1) = B (w, 1) solves them, w being some of x, and whether they conflict."""
    equalities = equalities[equalities.any(axis=1)]
    A, b, n = equalities[:, :-1], equalities[:, -1], equalities.shape[1] - 1
    if not A.any():
        return np.eye(n + 1), bool(b.any())
    Q, R, order = linalg.qr(A, mode="economic", pivoting=True)
    sizes = np.abs(R.diagonal() / R[0, 0])
    rank = int((sizes > CLEAR).sum())
    Q, scale = Q[:, :rank], np.append(np.ones(n - rank), np.abs(b).max())
    residual = np.abs(b - Q @ (b @ Q)).max() / (scale[-1] or 1)
    if (sizes[rank:] > ZERO).any() or ZERO < residual <= CLEAR:
        return None
    fixed = -linalg.solve_triangular(R[:rank, :rank], np.column_stack([R[:rank, rank:], b @ Q]))
    # Once refined, they meet each equality to the rounding of its own terms.
    left = A[:, order[:rank]] @ fixed + np.column_stack([A[:, order[rank:]], b])
    fixed -= linalg.solve_triangular(R[:rank, :rank], Q.T @ left)
    basis = np.zeros((n + 1, n + 1 - rank))
    basis[order[:rank]] = fixed * (np.abs(fixed) > ZERO * scale)
    basis[np.append(order[rank:], n)] = np.eye(n + 1 - rank)
    return basis, bool(residual > CLEAR)
