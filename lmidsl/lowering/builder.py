"""Collecting cones and new variables into a `StandardForm`."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..clock import check_time
from ..conic import PSD, Arrow, Cone, Nonnegative, SecondOrder, StandardForm, Zero, triangle
from ..errors import Limits, SolverError
from ..expansion.coefficients import Coefficients, check_decisions, stacked
from .matrices import components, principal

_ADVICE = "Try box=False, fewer perturbations or a sparser model. "


class Mark(NamedTuple):
    """Where a block's nominal matrix M went: `rows` hold `factor` times its triangle, once or more.

    With a `basis` T, they hold T M T'. The duals of a chance constraint are read from there.
    """

    block: int
    rows: np.ndarray
    factor: float
    basis: np.ndarray | None

    def dual(self, multipliers: np.ndarray, order: int) -> np.ndarray:
        """The multipliers of the block's triangle. Those of the program end with a zero."""
        size = order if self.basis is None else len(self.basis)
        y = self.factor * multipliers[self.rows].reshape(-1, triangle.length(size)).sum(axis=0)
        if self.basis is None:
            return y
        return triangle.pack_dual(self.basis.T @ triangle.unpack_dual(y, size) @ self.basis)


class Builder:
    """The cones of a program so far.

    Decisions 1 to `decisions` are the user's, and new ones start at `first`.
    """

    def __init__(self, decisions: int, first: int, limits: Limits) -> None:
        self.decisions, self.first, self.count, self.limits = decisions, first, first, limits
        self.parts: list[Coefficients] = []
        self.cones: list[Cone] = []
        #: The cone of each part, and how many of it.
        self.kinds: list[tuple[Cone, int]] = []
        #: The owner of what is being lowered, or of each of its cones, and that of each part.
        self.owner: Any = -1
        self.owners: list[Any] = []
        self.marks: list[tuple[int, Mark]] = []
        #: The rows on the diagonals that must hold strictly.
        self.strict: list[np.ndarray] = []
        #: The decisions of each matrix that was split by its pattern.
        self.patterned: list[np.ndarray] = []
        #: What a method adds to the objective of a program that is only a step on its way.
        self.penalties: list[Coefficients] = []
        #: The bytes that a solver may take.
        self.memory = math.inf
        self.rows = self.stored = 0

    def copy(self) -> Builder:
        other = copy.copy(self)
        for name in (
            "parts",
            "cones",
            "kinds",
            "owners",
            "marks",
            "strict",
            "patterned",
            "penalties",
        ):
            setattr(other, name, [*getattr(self, name)])
        return other

    def reserve(self, entries: float, memory: float = 0) -> None:
        """Refuse now if so many more entries, or bytes in a solver, would pass a limit."""
        check_time()
        if memory > self.memory:
            raise SolverError(
                f"The program needs about {memory / 1e9:.3g} GB of memory, and the limit is "
                f"{self.memory / 1e9:.3g} GB. {_ADVICE}To raise the limit, pass "
                f"limits=lm.Limits(memory={2 * memory:.0e})."
            )
        self.limits.check_entries(self.stored + entries, "The lowered program", _ADVICE)

    def variables(self, count: int) -> Coefficients:
        self.reserve(count)
        check_decisions(self.count + count)
        self.count += count
        identity = np.eye(count) if count <= 200 else sparse.eye_array(count, format="csr")
        return Coefficients(identity, np.arange(self.count - count, self.count))

    def add(self, rows: Coefficients, cone: Cone, count: int = 1) -> np.ndarray:
        """`count` equal cones, one after another. Returns the numbers of their rows."""
        if rows.height:
            self.reserve(max(rows.stored, rows.height))
            self.stored += max(rows.stored, rows.height)
            self.parts.append(rows)
            self.owners.append(self.owner)
            linear = isinstance(cone, Zero | Nonnegative)
            self.kinds.append((type(cone)(rows.height), 1) if linear else (cone, count))  # type: ignore[call-arg]
            if isinstance(cone, Zero | Nonnegative):
                joins = self.cones and type(self.cones[-1]) is type(cone)
                self.cones.append(type(cone)(rows.height + (self.cones.pop().rows if joins else 0)))
            else:
                self.cones += [cone] * count
            self.rows += rows.height
        return np.arange(self.rows - rows.height, self.rows)

    def since(self, part: int) -> tuple[Coefficients, tuple[Cone, ...]] | None:
        """The rows and cones from this part on, if there are any."""
        cones = tuple(cone for cone, count in self.kinds[part:] for _ in range(count))
        return (stacked(self.parts[part:]), cones) if cones else None

    def vanish(self, rows: Coefficients) -> np.ndarray:
        """Requires the rows to be zero.

        Returns where each went, or -1 for one that is zero anyway.
        """
        placed, filled = np.full(rows.height, -1), np.flatnonzero(rows.filled())
        placed[filled] = self.add(rows.take(filled), Zero(len(filled)))
        return placed

    def nonnegative(self, rows: Coefficients) -> np.ndarray:
        return self.add(rows, Nonnegative(rows.height))

    def psd(self, triangles: Coefficients, order: int) -> np.ndarray:
        """Requires one or more triangles of this order to be PSD.

        Returns the rows that they went to.
        """
        if order == 1:
            return self.nonnegative(triangles)
        return self.add(triangles, PSD(order), triangles.height // triangle.length(order))

    def blocks(self, matrix: Coefficients, order: int) -> np.ndarray:
        """Requires a triangle to be PSD, as the smallest diagonal blocks that its pattern allows.

        Returns the row that each entry went to, or -1.
        """
        placed = np.full(matrix.height, -1)
        self.patterned += [matrix.keys] if order > 1 else []
        filled, (i, j) = matrix.filled(), triangle.pairs(order)
        if order and filled.all():
            return self.psd(matrix, order)
        # A zero on the diagonal makes its row zero. Said so, the cone keeps an interior.
        forced = filled & ~(filled[i == j][i] & filled[i == j][j])
        if forced.any():
            placed[forced] = self.add(matrix.take(np.flatnonzero(forced)), Zero(int(forced.sum())))
        parts = components(filled & ~forced, order)
        for size in sorted({len(part) for part in parts}):
            entries = np.concatenate([principal(part) for part in parts if len(part) == size])
            placed[entries] = self.psd(matrix.take(entries), size)
        return placed

    def arrow(self, head: Coefficients, terms: Coefficients, order: int) -> np.ndarray:
        """head ⪰ Σ Q head⁻¹ Q over the triangles Q of `terms`, in the cheapest cone for it.

        Returns the rows that hold the head.
        """
        count = terms.height // head.height
        self.reserve(terms.stored)
        if count == 0:
            return self.psd(head, order)
        if count == 1:
            return self.psd(stacked([head - terms, head + terms]), order)
        cone = SecondOrder(1 + count) if order == 1 else Arrow(order, count)
        return self.add(stacked([head, terms]), cone)[: head.height]

    def strictly(self, rows: np.ndarray, order: int = 1) -> None:
        """Makes the triangles that went to these rows definite. A row of -1 is always zero."""
        rows = rows.reshape(-1, triangle.length(order))[
            :, triangle.square(order).diagonal()
        ].ravel()
        never = [self.nonnegative(Coefficients.constant(0.0))] if (rows < 0).any() else []
        self.strict += [rows, *never]

    def norm(self, rows: Coefficients) -> Coefficients:
        """A new variable that is at least the Euclidean norm of the rows."""
        self.arrow(bound := self.variables(1), rows, 1)
        return bound

    def mark(
        self, block: int, rows: np.ndarray, factor: float, basis: np.ndarray | None = None
    ) -> None:
        self.marks.append((self.owner, Mark(block, rows, factor, basis)))

    def marks_by_owner(self) -> dict[int, list[Mark]]:
        found = defaultdict(list)
        for owner, mark in self.marks:
            found[owner].append(mark)
        return dict(found)

    @property
    def columns(self) -> np.ndarray:
        """The decision in each column of the form."""
        return np.append(np.arange(1, self.decisions + 1), np.arange(self.first, self.count))

    def form(self, objective: Coefficients, columns: np.ndarray) -> StandardForm:
        """The program of all cones so far, in which these decisions are the `columns`."""
        place = np.full(self.count, -1, np.int32)
        place[columns] = np.arange(len(columns))
        cost = np.zeros(self.count)
        cost[objective.keys] = objective.array()[0]
        h, row = np.zeros(self.rows), 0
        values, indices, counts = [np.zeros(0)], [place[:0]], [np.zeros(1, int)]
        for part in self.parts:
            constant = int(len(part.keys) > 0 and part.keys[0] == 0)
            body, where = part.matrix[:, constant:], place[part.keys[constant:]]
            h[row : row + part.height] = part.constants()
            if part.dense:
                filled = body != 0
                values.append(body[filled])
                indices.append((where * filled)[filled])
                counts.append(filled.sum(axis=1))
            else:
                values.append(body.data)
                indices.append(where[body.indices])
                counts.append(np.diff(body.indptr))
            row += part.height
        pointers = np.cumsum(np.concatenate(counts))
        pointers = pointers.astype(np.int32) if pointers[-1] < 2**31 else pointers
        G = sparse.csr_array(
            (np.concatenate(values), np.concatenate(indices), pointers), (self.rows, len(columns))
        )
        G.sort_indices()
        G.eliminate_zeros()
        return StandardForm(cost[columns], G, h, tuple(self.cones), float(cost[0]))

    def row_owners(self) -> np.ndarray:
        pairs = zip(self.owners, self.parts)
        own = [(a := np.asarray(owner)).repeat(part.height // a.size) for owner, part in pairs]
        return np.concatenate([np.zeros(0, int), *own])
