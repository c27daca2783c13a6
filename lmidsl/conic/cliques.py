"""The cliques into which a chordal decomposition would split each PSD block."""

from __future__ import annotations

import heapq
from collections import Counter

import numpy as np

from . import triangle
from .bridges import bridged_size
from .cones import PSD
from .form import StandardForm

#: A block below this order, or fuller than this, has nothing to gain.
SMALL, FULL = 16, 0.5


def clique_orders(form: StandardForm) -> Counter[int]:
    """How many PSD blocks there are of each order, after the bridges and the decomposition."""

    def count() -> Counter[int]:
        orders = bridged_size(form)[0].copy()
        filled = (np.diff(form.G.indptr) > 0) | (form.h != 0)
        for batch in form.layout.batches:
            if isinstance(batch.cone, PSD) and (d := batch.cone.order) >= SMALL:
                for own in filled[batch.rows]:
                    if own.mean() < FULL:
                        orders[d] -= 1
                        orders.update(_cliques(d, *triangle.entry(np.flatnonzero(own))))
        return +orders

    return form.remember("cliques", count)


def _cliques(order: int, i: np.ndarray, j: np.ndarray) -> list[int]:
    """The sizes of the greatest cliques that elimination by least degree leaves."""
    neighbours: list[set[int]] = [set() for _ in range(order)]
    for a, b in zip(i[i != j].tolist(), j[i != j].tolist()):
        neighbours[a].add(b)
        neighbours[b].add(a)
    heap = [(len(own), k) for k, own in enumerate(neighbours)]
    heapq.heapify(heap)
    left, sizes, within = set(range(order)), [], [-1] * order
    while heap:
        degree, k = heapq.heappop(heap)
        if k not in left or degree != len(own := neighbours[k]):
            continue
        if 2 * degree >= len(left) > SMALL:
            return [*sizes, len(left)]  # What is left fills in.
        left.remove(k)
        sizes += [degree + 1] * (within[k] != degree)
        for other in own:
            before = len(neighbours[other])
            neighbours[other] |= own
            neighbours[other] -= {k, other}
            within[other] = degree - 1 if len(neighbours[other]) == degree - 1 else -1
            if len(neighbours[other]) != before:
                heapq.heappush(heap, (len(neighbours[other]), other))
    return sizes
