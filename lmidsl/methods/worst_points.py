"""tight at probability one: a cutting-set method, which adds the worst noise in rounds.

The program on some values is a relaxation, so a design of it that holds for all is the true
optimum. Where the worst value may lie inside the set, a small margin lets the search prove that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..approximation.method import Method, Solve, SolvedProgram, Task
from ..approximation.points import at_points
from ..conic import triangle
from ..expansion.coefficients import Coefficients
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk.certainty import Demand, RobustCertificate
from ..risk.certificate import Certificate
from ..sets.terms import Terms
from ..sets.worst import SearchSpace, TooMany
from .robust import Robust, demand

ROUNDS = 100
#: The margins that are tried in turn, as shares of how far the curved terms move the matrix.
MARGINS = (2e-6, 5e-5, 1e-3)


@dataclass(eq=False)
class _Known:
    """The values that one block has been given, and the margin that it must keep at them."""

    space: SearchSpace
    values: np.ndarray
    margin: np.ndarray
    #: The place of its share among the margins.
    level: int = 0

    def add(self, terms: np.ndarray) -> None:
        more = np.column_stack([np.ones(len(terms)), terms])
        self.values = np.unique(np.vstack([self.values, more]), axis=0)

    def holds(self, matrices: np.ndarray, strict: bool) -> bool:
        """Whether the block holds for every value.

        If not, the worst values join. Raises `TooMany`.
        """
        size = self.space.size(matrices)
        while True:
            self.margin = MARGINS[self.level] * size
            try:
                self.add(worst := self.space.worst(matrices, self.margin / 2, strict))
                return not len(worst)
            except TooMany:
                if self.level + 1 == len(MARGINS) or not size.any():
                    raise
                self.level += 1


@dataclass(frozen=True, eq=False)
class _AtPoints(Method):
    """One round: some blocks must hold only at given `points`, and the others for every value."""

    points: Mapping[int, tuple[np.ndarray, np.ndarray]]
    name = "tight"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        demands = []
        for k, block in enumerate(task.event.blocks):
            if k not in self.points:
                demands.append(demand(builder, task.event, k))
                continue
            values, margin = self.points[k]
            less = Coefficients.constant(-np.tile(triangle.pack(margin), len(values)))
            at_points(builder, k, block, values, less, corners=block.order > 1)
            exact = not margin.any()
            mixed = block.matrices.mixed_to_rounding if block.order > 1 else block.matrices.mixed
            demands.append(Demand("the worst points", exact, corners=mixed(values)))
        return RobustCertificate(task.event, demands, whole=False)


@dataclass(frozen=True)
class WorstPoints(Method):
    """Solves at a few values of the noise, adds the worst for that design, and repeats."""

    name = "tight"
    searches = True

    def settle(self, event: Event, epsilon: float) -> Method:
        Robust().settle(event, epsilon)
        return self

    @property
    def single(self) -> Method:
        return Robust()

    def first(self, task: Task) -> tuple[Task, list[str]]:
        note = "where this program is only safe, the worst corners or cells join in rounds"
        return replace(task, method=Robust()), [note]

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        """Solves on some values of the noise, and adds the worst ones until none fails."""
        own = [k for k, task in enumerate(tasks) if isinstance(task.method, cls)]
        plain = [replace(t, method=Robust()) if k in own else t for k, t in enumerate(tasks)]
        safe, known, missed = solve(plain), dict[tuple[int, int], _Known](), False
        if safe.verdict.status in ("unbounded", "stopped") or any(t.method.samples for t in tasks):
            return safe
        for k in own:
            certificate = safe.program.certificates[k].alone
            assert isinstance(certificate, RobustCertificate)
            for b, (block, was) in enumerate(zip(tasks[k].event.blocks, certificate.demands)):
                try:
                    space = None if was.exact else SearchSpace.of(Terms.of(tasks[k].event, block))
                except TooMany:
                    space = None
                missed = missed or (space is None and not was.exact)
                if space is not None:
                    values, margin = (
                        np.ones((0, 1 + len(block.monomials))),
                        np.zeros((block.order,) * 2),
                    )
                    known[k, b] = _Known(space, values, margin)
                    known[k, b].add(space.some(12))
        try:
            found = _rounds(plain, solve, known) if known else None
        except TooMany:
            found = None
        if found is not None and (not safe.optimal or found.value < safe.value):
            safe = found
        if missed or (known and found is None):
            note = (
                "Some constraint has its safe counterpart, and not its true worst case: it has "
                "more coordinates than the search can serve, or a set without corners."
            )
            return replace(safe.saying(f"{safe.verdict.message} {note}"), remark=note)
        return safe


def _rounds(
    tasks: Sequence[Task], solve: Solve, known: Mapping[tuple[int, int], _Known]
) -> SolvedProgram | None:
    """A design that holds for every value, or an infeasible relaxation. None if the rounds fail."""
    stalls = 0
    for round in range(ROUNDS):
        points: dict[int, dict[int, tuple[np.ndarray, np.ndarray]]] = {k: {} for k, _ in known}
        for (k, b), own in known.items():
            points[k][b] = own.values, own.margin
        solved = solve(
            [
                replace(t, method=_AtPoints(points[k])) if k in points else t
                for k, t in enumerate(tasks)
            ]
        )
        status = solved.verdict.status
        if status == "unbounded" and round < 4:
            for own in known.values():
                own.add(own.space.some(3 * len(own.values)))
            continue
        if status == "stopped":
            return solved
        if solved.x is None:
            exact = not any(own.margin.any() for own in known.values())
            return solved if status == "infeasible" and exact else None
        held, before = [], sum(len(own.values) for own in known.values())
        for (k, b), own in known.items():
            block = tasks[k].event.blocks[b]
            matrices = triangle.unpack(block.at(solved.x), block.order)
            matrices[0] += solved.allowances[k][b]
            held.append(own.holds(matrices, block.origin.strict))
        if all(held):
            risks = [
                replace(r, bound=0.0) if k in points else r for k, r in enumerate(solved.risks)
            ]
            return replace(solved, risks=risks) if solved.optimal else None
        stalls += before == sum(len(own.values) for own in known.values())
        if stalls > 2 * len(MARGINS):  # Only a new margin can help a round that adds no value.
            return None
    return None
