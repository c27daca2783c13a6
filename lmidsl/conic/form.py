"""`StandardForm`: the plain data that a backend or a file sees."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from . import triangle
from .cones import PSD, Cone, Nonnegative, SecondOrder, Zero
from .sums import Pairwise

T = TypeVar("T")
#: Stands for a size of zero, so that one can divide by it.
TINY = 1e-280
#: Faces and whole congruences fill G in, so they are made only up to this many cells.
DENSE_LIMIT = 2_000_000
#: Forms of one pattern with at most this many rows share their memo, as a loop makes many of them.
ALIKE = 200


@dataclass(frozen=True)
class Batch:
    """All cones equal to `cone`, with the rows, dual entries and axes of one in each line."""

    cone: Cone
    rows: np.ndarray
    duals: np.ndarray
    axes: np.ndarray


class Layout:
    """Where each cone of a product lies. Linear rows count as cones of size one.

    Every cone is seen as a symmetric matrix. An "axis" is one place on its diagonal, and each row
    lies on a pair of axes.
    """

    def __init__(self, cones: tuple[Cone, ...]) -> None:
        found: dict[Cone, list[tuple[int, int, int, int]]] = {}
        lengths: dict[Cone, int] = {}
        self.rows = self.duals = self.axes = 0
        for cone in cones:
            linear = isinstance(cone, Zero | Nonnegative)
            unit, count = (type(cone)(1), cone.rows) if linear else (cone, 1)  # type: ignore[call-arg]
            if unit not in lengths:
                lengths[unit] = len(unit.dual_rows())
            if count:
                found.setdefault(unit, []).append((count, self.rows, self.duals, self.axes))
            self.rows += count * unit.rows
            self.duals += count * lengths[unit]
            self.axes += count * unit.axes
        self.batches: list[Batch] = []
        self.dual_rows = np.empty(self.duals, np.int64)
        self.first, self.second = np.empty((2, self.rows), np.int64)
        #: For each axis, the row on its diagonal and the first axis of its cone.
        self.heads, self.leaders = np.empty((2, self.axes), np.int64)
        #: Marks the equalities, and all rows that are a cone of their own.
        self.equal, self.scalar = np.zeros((2, self.rows), bool)
        self.centre = np.empty(self.rows)
        for unit, runs in found.items():
            counts, *starts = np.array(runs).T
            within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            rows, duals, axes = (
                (np.repeat(start, counts) + within)[:, None] + np.arange(width)
                for start, width in zip(starts, (unit.rows, lengths[unit], unit.axes))
            )
            self.batches.append(Batch(unit, rows, duals, axes))
            self.dual_rows[duals] = rows[:, unit.dual_rows()]
            a, b = unit.pairs()
            self.first[rows], self.second[rows] = axes[:, a], axes[:, b]
            self.heads[axes] = rows[:, np.flatnonzero(a == b)[: unit.axes]]
            self.leaders[axes] = axes[:, :1]
            self.equal[rows] = isinstance(unit, Zero)
            self.scalar[rows] = unit.rows == 1
            self.centre[rows] = unit.centre()
        self.diagonal = np.flatnonzero(self.first == self.second)
        #: For each row, the first axis of its cone.
        self.cone_of = self.leaders[self.first]

    @cached_property
    def leading_rows(self) -> np.ndarray:
        """For each row, the first of its cone that lies on the same axes."""
        leading = np.arange(self.rows)
        for batch in self.batches:
            shared = np.arange(batch.cone.rows) % triangle.length(batch.cone.axes)
            leading[batch.rows] = batch.rows[:, shared]
        return leading

    def row_factors(self, axes: np.ndarray) -> np.ndarray:
        """The factor on each row that comes from a factor on each axis."""
        return axes[self.first] * axes[self.second]

    def largest(self, rows: np.ndarray) -> np.ndarray:
        """For each axis, the largest of these values among the rows that lie on it alone."""
        found = np.zeros(self.axes)
        np.maximum.at(found, self.first[self.diagonal], rows[self.diagonal])
        return found

    def spread(self, axes: np.ndarray) -> np.ndarray:
        """The size of each row, where the diagonal has these sizes."""
        return self.row_factors(np.sqrt(axes))

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        """A dual as one multiplier for each row."""
        return z if self.duals == self.rows else np.bincount(self.dual_rows, z, self.rows)

    def by_cone(self, rows: np.ndarray) -> np.ndarray:
        """The sum of these values over each cone, at its first axis."""
        return np.bincount(self.cone_of, rows, self.axes)

    def touching(self, axes: np.ndarray) -> np.ndarray:
        """Marks the rows that lie on one of the marked axes."""
        return np.asarray(axes[self.first] | axes[self.second])

    def dual_sizes(self, y: np.ndarray) -> np.ndarray:
        """The size of each multiplier: the most that the diagonal of its cone allows it."""
        return np.maximum(self.spread(np.abs(y[self.heads])), np.abs(y))

    def deficits(self, s: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """What must be added to s to reach the cones, as multiples of the rows' sizes."""
        e = _finite(s / sizes)
        if np.isnan(e).any():
            return np.full(len(e), 1e60)
        for batch in self.batches:
            if (own := e[batch.rows]).any():
                e[batch.rows] = batch.cone.deficit(own)
        return e

    def dual_deficits(self, z: np.ndarray) -> np.ndarray:
        """What must be added to z to reach the dual cones."""
        sizes = self.spread(self.largest(np.abs(self.multipliers(z))) + TINY)[self.dual_rows]
        e = _finite(z / sizes)
        for batch in self.batches:
            if (own := e[batch.duals]).any():
                e[batch.duals] = batch.cone.dual_deficit(own)
        return e * sizes


def _finite(values: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values, -1e60), 1e60)


_small_layout = lru_cache(maxsize=32)(Layout)


@lru_cache(maxsize=32)
def _shared_memo(*pattern: Hashable) -> dict[Hashable, Any]:
    return {}


@dataclass(frozen=True)
class Parts:
    """The programs that share no variable within a form: which has each axis, row and column."""

    count: int
    axes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray

    def total(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(owners, values, self.count).astype(float, copy=False)

    def largest(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        found = np.zeros(self.count)
        np.maximum.at(found, owners, values)
        return found


@dataclass(eq=False)
class StandardForm:
    """minimise c'x + c0 subject to Gx + h in K, where K is the product of `cones`.

    Its dual is: maximise c0 - h'z subject to G'z = c and z in the dual cone of K.
    """

    c: np.ndarray
    G: sparse.csr_array
    h: np.ndarray
    cones: tuple[Cone, ...]
    c0: float = 0.0
    #: What has been worked out from the cones and the pattern of G. Siblings share it.
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    #: The same for the values of G, which siblings with the same G share.
    kept: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    #: Only for a backend that asks for it: the upper triangle of P in a further cost x'Px / 2.
    P: sparse.csc_array | None = field(default=None, init=False, repr=False)
    #: Marks the axes on which the cones must hold strictly. Siblings and rewrites drop it.
    strict: np.ndarray | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if len(self.h) <= ALIKE and self.G.nnz <= 10 * ALIKE and self.G.has_sorted_indices:
            pattern = (a.tobytes() for a in (self.G.indptr, self.G.indices, self.h != 0))
            self.memo = _shared_memo(self.cones, self.G.shape, *pattern)

    def __getstate__(self) -> dict[str, Any]:
        return {k: getattr(self, k) for k in ("c", "G", "h", "cones", "c0", "strict")} | {
            "memo": {},
            "kept": {},
        }

    def remember(self, key: Hashable, make: Callable[[], T]) -> T:
        """The cached result of `make`, which may depend only on the cones and G's pattern."""
        if key not in self.memo:
            self.memo[key] = make()
        return self.memo[key]

    def keep(self, name: str, key: Any, make: Callable[[], T]) -> T:
        """The cached result of `make`, which may depend on G's values and the key.

        Only the last key is kept under each name.
        """
        if (last := self.kept.get(name)) is None or last[0] != key:
            last = self.kept[name] = key, make()
        return last[1]

    def sibling(
        self, c: np.ndarray, entries: np.ndarray | None, h: np.ndarray, c0: float = 0.0
    ) -> StandardForm:
        """Other numbers in the same pattern. With no `entries`, G stays."""
        G = self.G if entries is None else self.with_entries(entries)
        other = object.__new__(StandardForm)  # The constructor would look up the memo again.
        other.c, other.G, other.h, other.cones, other.c0 = c, G, h, self.cones, c0
        other.memo, other.kept = self.memo, self.kept if entries is None else {}
        return other

    def strict_on(self, rows: np.ndarray) -> StandardForm:
        """The same form, in which these rows of the cones' diagonals are strict."""
        if not len(rows):
            return self
        other = self.sibling(self.c, None, self.h, self.c0)
        other.strict = np.isin(self.layout.heads, rows) & ~self.layout.equal[self.layout.heads]
        return other

    @cached_property
    def layout(self) -> Layout:
        make = _small_layout if len(self.h) < 20_000 else Layout
        return self.remember("layout", lambda: make(self.cones))

    @cached_property
    def parts(self) -> Parts:
        return self.remember("parts", self._parts)

    def _parts(self) -> Parts:
        from scipy.sparse.csgraph import connected_components

        layout, n = self.layout, len(self.c)
        cones = layout.cone_of
        # One graph over the columns and the rows, in which each row also leads to its cone's first.
        ends = np.append(
            np.zeros(n, self.G.indptr.dtype), self.G.indptr + np.arange(len(cones) + 1)
        )
        links = np.insert(self.G.indices, self.G.indptr[1:], n + layout.heads[cones])
        graph = sparse.csr_array((np.ones(len(links)), links, ends), (n + len(cones),) * 2)
        count, labels = connected_components(graph, directed=False)
        return Parts(count, labels[n + layout.heads], labels[n:], labels[:n])

    @cached_property
    def operators(self) -> tuple[Pairwise, Pairwise, Any, Any]:
        """G, G', |G| and |G|' for products with vectors: dense where that is quicker."""
        return self.keep("operators", None, self._operators)

    def _operators(self) -> tuple[Pairwise, Pairwise, Any, Any]:
        if len(self.h) * len(self.c) <= 20_000:
            G = self.G.toarray()
            moduli = np.abs(G)
        else:
            G, moduli = self.G, self.with_entries(np.abs(self.G.data))
        return Pairwise(G), Pairwise(G.T), moduli, moduli.T

    @property
    def small(self) -> bool:
        """Whether G may be treated as a dense matrix."""
        return 0 < len(self.h) * len(self.c) <= DENSE_LIMIT

    @property
    def row_lengths(self) -> np.ndarray:
        return np.asarray(self.G.indptr[1:] - self.G.indptr[:-1])

    def entry_rows(self) -> np.ndarray:
        """The row of each stored entry of G."""
        return np.repeat(np.arange(len(self.h), dtype=self.G.indptr.dtype), np.diff(self.G.indptr))

    def with_entries(self, data: np.ndarray) -> sparse.csr_array:
        """A matrix with the pattern of G."""
        other = copy.copy(self.G)  # The constructor would check the pattern again.
        other.data = data
        return other

    def describe(self) -> str:
        cones = ", ".join(describe(batch.cone, len(batch.rows)) for batch in self.layout.batches)
        return f"{len(self.c)} variables, {self.G.nnz} nonzeros; {cones or 'no constraints'}"


def describe(cone: Cone, count: int) -> str:
    if isinstance(cone, Zero | Nonnegative):
        return f"{count * cone.size} {'equalities' if isinstance(cone, Zero) else 'inequalities'}"
    if isinstance(cone, SecondOrder):
        return f"{count} × second-order cone of size {cone.size}"
    if isinstance(cone, PSD):
        return f"{count} × PSD block of order {cone.order}"
    terms = cone.rows // (cone.axes * (cone.axes + 1) // 2) - 1
    return f"{count} × Arrow block of order {cone.axes} with {terms} terms"
