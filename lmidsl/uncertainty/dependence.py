"""What is known about the dependence among the entries of one random object."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import ModelError, unknown
from . import covers, graphs
from .covers import Sets


class Knowledge:
    """Dependence among entries 0, 1, ... This base class says that all are independent."""

    total = True

    def independent(self, entries: Sequence[int]) -> bool:
        """Whether these distinct entries are known to be mutually independent."""
        return True

    def cover(self, entries: Sequence[int], power: float = 0.5) -> Sets:
        """A cover of these entries, with a small Σ weight · size^power."""
        return covers.combined([(entries, 1.0)])


class _Graph(Knowledge):
    """Entries may depend on each other only along the edges of a graph."""

    def __init__(self, size: int, edges: Iterable[Sequence[int]]) -> None:
        neighbours = [0] * size
        for a, b in edges:
            if a != b:
                neighbours[a] |= 1 << b
                neighbours[b] |= 1 << a
        self.neighbours, self.total = tuple(neighbours), not any(neighbours)

    def independent(self, entries: Sequence[int]) -> bool:
        mask = graphs.bits(entries)
        return not any(self.neighbours[entry] & mask for entry in entries)

    def cover(self, entries: Sequence[int], power: float = 0.5) -> Sets:
        return _graph_cover(self.neighbours, tuple(entries), power)


_graph_cover = lru_cache(maxsize=16)(graphs.cover)


class _Listed(Knowledge):
    """Only subsets of the listed sets are independent."""

    def __init__(self, size: int, sets: Iterable[Sequence[int]], given: Sets | None = None) -> None:
        self.sets, self.given = [frozenset(members) for members in sets], given
        self.total = size <= 1 or any(len(members) == size for members in self.sets)

    def independent(self, entries: Sequence[int]) -> bool:
        return len(entries) < 2 or any(members.issuperset(entries) for members in self.sets)

    def cover(self, entries: Sequence[int], power: float = 0.5) -> Sets:
        wanted = frozenset(entries)
        if self.given is not None:
            return covers.combined((wanted.intersection(m), weight) for m, weight in self.given)
        pool = [members for members, _ in covers.combined((m & wanted, 1) for m in self.sets)]
        pool += [(entry,) for entry in sorted(wanted.difference(*self.sets))]
        if sum(map(len, pool)) == len(wanted):
            return covers.combined((members, 1.0) for members in pool)
        if sum(2 ** min(len(members), 60) for members in pool) > graphs.ENUMERATED:
            return covers.cheapest(pool, power, exact=False)[0]
        subsets = {
            tuple(entry for k, entry in enumerate(members) if mask >> k & 1)
            for members in pool
            for mask in range(1, 2 ** len(members))
        }
        return covers.cheapest(sorted(subsets), power, exact=True)[0]


def _listed(items: Any, what: str) -> list[Any]:
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise ModelError(f"Expected {what}, not {items!r}.")
    return list(items)


class Dependence:
    """An entry is named by its flat index, or by a tuple with one index for each axis."""

    def bind(self, size: int, index: Callable[[Any], int]) -> Knowledge:
        raise NotImplementedError


class DependenceGraph(Dependence):
    """Every set of entries with no edge inside it is mutually independent.

    `edges` is pairs of entries, or a NetworkX graph. Pairwise independence is not enough.

    >>> lm.Bounded(3, dependence=lm.DependenceGraph([(0, 1), (1, 2)]))
    """

    def __init__(self, edges: Any) -> None:
        self.nodes = list(edges.nodes) if hasattr(edges, "nodes") else []
        pairs = _listed(edges.edges() if hasattr(edges, "edges") else edges, "pairs of entries")
        self.edges = [tuple(_listed(edge, "an edge as a pair of entries")) for edge in pairs]
        for edge in self.edges:
            if len(edge) != 2:
                raise ModelError(f"An edge of a DependenceGraph is a pair of entries, not {edge}.")

    def bind(self, size: int, index: Callable[[Any], int]) -> Knowledge:
        for node in self.nodes:
            index(node)
        return _Graph(size, [(index(a), index(b)) for a, b in self.edges])


class IndependentSets(Dependence):
    """The entries within each set are mutually independent. Nothing else is known.

    >>> lm.Bounded(3, dependence=lm.IndependentSets([[0, 1], [1, 2]]))
    """

    def __init__(self, sets: Iterable[Iterable[Any]]) -> None:
        self.sets = [_listed(one, "a set of entries") for one in _listed(sets, "a list of sets")]

    def bind(self, size: int, index: Callable[[Any], int]) -> Knowledge:
        return _Listed(size, [[index(entry) for entry in members] for members in self.sets])


class Cover(Dependence):
    """Pairs (mutually independent entries, weight). Each entry's weights must add up to one.

    >>> lm.Bounded(3, dependence=lm.Cover([([0, 1], 1), ([2], 1)]))
    """

    def __init__(self, sets: Iterable[tuple[Iterable[Any], float]]) -> None:
        self.sets: list[tuple[list[Any], float]] = []
        for item in _listed(sets, "a list of (indices, weight)"):
            try:
                members, weight = item
                weight = float(weight)
            except (TypeError, ValueError):
                raise ModelError(f"A Cover is made of (indices, weight), not {item!r}.") from None
            if not 0 < weight < np.inf:
                raise ModelError(f"The weights of a Cover must be positive, not {weight}.")
            self.sets.append((_listed(members, "a set of entries"), weight))

    def bind(self, size: int, index: Callable[[Any], int]) -> Knowledge:
        sets = [([index(entry) for entry in members], weight) for members, weight in self.sets]
        totals = np.zeros(size)
        for members, weight in sets:
            if len(set(members)) < len(members):
                raise ModelError(f"A set of the Cover holds an entry twice: {members}.")
            totals[members] += weight
        for entry in np.flatnonzero(np.abs(totals - 1) > 1e-9):
            raise ModelError(
                f"The Cover is not exact: the weights of the sets that hold entry {entry} add up "
                f"to {totals[entry]:.10g}, not 1. With IndependentSets, lmidsl finds the weights."
            )
        return _Listed(size, [members for members, _ in sets], covers.combined(sets))


def knowledge(dependence: Dependence | str | None, shape: tuple[int, ...]) -> Knowledge:
    """What the user's `dependence=` says about the entries of an array of this shape."""
    size = int(np.prod(shape))

    def index(entry: Any) -> int:
        try:
            parts = tuple(
                map(operator.index, entry if isinstance(entry, tuple | list) else [entry])
            )
            return int(np.ravel_multi_index(parts, shape if len(parts) > 1 else (size,)))
        except (TypeError, ValueError):
            raise ModelError(
                f"The dependence names the index {entry!r}, which is out of range for shape "
                f"{shape}: entries are counted from 0 to {size - 1}."
            ) from None

    if isinstance(dependence, Dependence):
        return dependence.bind(size, index)
    if hasattr(dependence, "edges"):
        return DependenceGraph(dependence).bind(size, index)
    if dependence is None or (isinstance(dependence, str) and dependence == "independent"):
        return Knowledge()
    if isinstance(dependence, str) and dependence == "arbitrary":
        return _Listed(size, [])
    choices = (
        "independent",
        "arbitrary",
        "DependenceGraph(...)",
        "IndependentSets(...)",
        "Cover(...)",
    )
    raise ModelError(unknown("dependence", dependence, choices))
