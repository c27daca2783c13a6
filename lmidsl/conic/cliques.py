"""Chordal decomposition: a sparse PSD matrix is a sum of PSD matrices on its cliques.

Each entry has its home in the last clique that holds it. In any other it is a new variable, which
is taken off at its home.
"""

from __future__ import annotations

import heapq
from collections import Counter

import numpy as np
from scipy import sparse

from . import triangle
from .bridges import bridged_size
from .cones import PSD, Cone
from .form import StandardForm
from .rewrite import Rewrite

#: A block below this order, or fuller than this, has nothing to gain.
SMALL, FULL = 16, 0.5
#: A dual's diagonal is raised by this fraction, so that it is definite and can be completed.
RAISED = 1e-8
#: A clique's own indices, and those that it shares with its parent. Children come first.
Clique = tuple[list[int], list[int]]


def _work(order: int) -> float:
    rows = triangle.length(order)
    return 500 + rows**2 + 2e-4 * rows**3


def _split_blocks(form: StandardForm) -> dict[int, list[Clique]]:
    """By first row, the blocks whose cliques are at most a quarter of the work."""

    def find() -> dict[int, list[Clique]]:
        found, filled = {}, (form.row_lengths > 0) | (form.h != 0)
        for batch in form.layout.batches:
            if isinstance(batch.cone, PSD) and (d := batch.cone.order) >= SMALL:
                for first, own in zip(batch.rows[:, 0].tolist(), filled[batch.rows]):
                    if own.mean() < FULL:
                        cliques = _cliques(d, *triangle.entry(np.flatnonzero(own)))
                        if 4 * sum(_work(len(a) + len(b)) for a, b in cliques) < _work(d):
                            found[first] = cliques
        return found

    if not any(isinstance(b.cone, PSD) and b.cone.order >= SMALL for b in form.layout.batches):
        return {}
    # Siblings share the pattern of G, but not that of h.
    key = np.packbits((form.h != 0) & (form.layout.first != form.layout.second)).tobytes()
    if (last := form.memo.get("cliques")) is None or last[0] != key:
        last = form.memo["cliques"] = key, find()
    return last[1]


def splits(form: StandardForm) -> bool:
    return bool(_split_blocks(form))


def clique_orders(form: StandardForm) -> Counter[int]:
    """How many PSD blocks there are of each order, after the bridges and the decomposition."""
    orders = bridged_size(form)[0].copy()
    for cliques in _split_blocks(form).values():
        orders[sum(len(own) for own, _ in cliques)] -= 1
        orders.update(len(own) + len(shared) for own, shared in cliques)
    return +orders


def _cliques(order: int, i: np.ndarray, j: np.ndarray) -> list[Clique]:
    """By elimination of the least degree. A clique joins its parent where that is less work."""
    neighbours: list[set[int]] = [set() for _ in range(order)]
    for a, b in zip(i[i != j].tolist(), j[i != j].tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    heap = [(len(own), k) for k, own in enumerate(neighbours)]
    heapq.heapify(heap)
    left, cliques = set(range(order)), list[Clique]()
    while heap:
        degree, k = heapq.heappop(heap)
        if k not in left or degree != len(own := neighbours[k]):
            continue
        if 2 * degree >= len(left) > SMALL:
            cliques.append((sorted(left), []))  # What is left fills in.
            break
        left.remove(k)
        cliques.append(([k], sorted(own)))
        for other in own:
            neighbours[other] |= own
            neighbours[other] -= {k, other}
            heapq.heappush(heap, (len(neighbours[other]), other))
    home, kept = {k: n for n, (own, _) in enumerate(cliques) for k in own}, []
    for mine, shared in cliques:
        if shared:
            parent = cliques[min(home[k] for k in shared)]
            size = len(parent[0]) + len(parent[1])
            if _work(size + len(mine)) <= _work(size) + _work(len(mine) + len(shared)):
                parent[0].extend(mine)
                continue
        kept.append((mine, shared))
    return kept


def decomposed(form: StandardForm) -> Rewrite:
    """The form with its sparse PSD blocks split into cliques. It must have no Arrow cone."""
    if not (blocks := _split_blocks(form)):
        return Rewrite(form)
    cones: list[Cone] = []
    sources, copies, start, n = [], [], 0, len(form.c)
    for cone in form.cones:
        cliques = blocks.get(start, []) if isinstance(cone, PSD) else []
        if not cliques:
            cones.append(cone)
            sources.append(start + np.arange(cone.rows))
            copies.append(np.zeros(cone.rows, bool))
        for own, shared in cliques:
            indices = np.array(own + shared)
            i, j = triangle.pairs(len(indices))
            cones.append(PSD(len(indices)))
            sources.append(start + triangle.position(indices[i], indices[j]))
            copies.append(j >= len(own))
        start += cone.rows
    source, copy = np.concatenate(sources), np.concatenate(copies)
    homes, moved = np.flatnonzero(~copy), np.flatnonzero(copy)
    home = np.zeros(len(form.h), int)
    home[source[homes]] = homes
    ends = np.append(moved, home[source[moved]]), np.tile(np.arange(len(moved)), 2)
    moves = sparse.csr_array((np.repeat([1.0, -1.0], len(moved)), ends), (len(source), len(moved)))
    data = sparse.diags_array(1.0 * ~copy) @ form.G[source]
    G, c = sparse.hstack([data, moves], format="csr"), np.append(form.c, np.zeros(len(moved)))
    split = StandardForm(c, G, form.h[source] * ~copy, tuple(cones), form.c0)
    if form.P is not None:
        split.P = sparse.block_diag([form.P, sparse.csc_array((len(moved),) * 2)], "csc")

    def dual(z: np.ndarray, weight: float) -> np.ndarray:
        whole = np.zeros(len(form.h))
        whole[source[homes]] = z[homes]
        for first, cliques in blocks.items():
            d = sum(len(own) for own, _ in cliques)
            rows = slice(first, first + triangle.length(d))
            whole[rows] = triangle.pack_dual(
                _completed(triangle.unpack_dual(whole[rows], d), cliques)
            )
        return whole

    return Rewrite(split, lambda x, weight: x[:n], dual)


def _completed(Z: np.ndarray, cliques: list[Clique]) -> np.ndarray:
    """The PSD matrix of greatest determinant that agrees with Z on the cliques."""
    Z[np.diag_indices(len(Z))] *= 1 + RAISED
    done = np.zeros(len(Z), bool)
    for own, shared in reversed(cliques):
        if shared:
            corner, done[shared] = Z[np.ix_(shared, shared)], False
            sizes = np.sqrt(np.abs(corner.diagonal()))[:, None] + 1e-100
            scaled = np.linalg.lstsq(corner / sizes / sizes.T, Z[np.ix_(shared, own)] / sizes)[0]
            Z[own] = np.where(done, (scaled / sizes).T @ Z[shared], Z[own])
            Z[:, own] = Z[own].T
        done[own + shared] = True
    return Z
