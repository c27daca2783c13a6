"""A problem at given parameter values: lowering its chance constraints, and solving to the end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..conic.form import Layout, describe
from ..errors import ModelError
from ..expressions.coefficients import Coefficients
from ..formats import Objective
from ..lowering.builder import Builder
from ..lowering.recovery import Recovery
from ..methods.base import Outcome, Task
from ..program import ConicProgram, Lowered
from ..solution import Solution
from ..solving.driver import Driver
from .diagnosis import explained

#: The hair by which a safety distance is widened, so that the solver's tolerance fits inside.
#: A compiled program gets a wider one, as it may go to a solver that is not ours.
MARGIN, COMPILED_MARGIN = 1e-7, 2e-6
#: A margin that did not suffice grows by this factor, at most so many times.
WIDENING, WIDENINGS = 20.0, 8


@dataclass(frozen=True, eq=False)
class Model:
    builder: Builder
    cost: Coefficients
    objective: Objective
    tasks: list[Task]
    recovery: Recovery

    def program(self, tasks: Sequence[Task], margin: float) -> ConicProgram:
        builder, certificates = self.builder.copy(), []
        for task in tasks:
            builder.owner = task.number
            certificates.append(task.method.lower(task, builder, margin))
        lowered = Lowered(
            self, list(tasks), certificates, builder.columns, builder.row_owners(), margin
        )
        return ConicProgram(builder.form(self.cost), self.objective, builder.limits, lowered)

    def compile(self) -> ConicProgram:
        for task in self.tasks:
            if task.method.depth is not None:
                raise ModelError(
                    f"The method {task.method.name} solves several "
                    "programs, so it has no single one to "
                    "compile. Solve the problem and take solution.program, which is the last; or "
                    'compile with method="weighted".'
                )
        return self.program(self.tasks, COMPILED_MARGIN)

    def solve(self, driver: Driver) -> Solution:
        return Solution(explained(self.search(self.tasks, driver), driver, self.tasks))

    def search(self, tasks: Sequence[Task], driver: Driver) -> Outcome:
        searching = [task.method for task in tasks if task.method.depth is not None]
        if not searching:
            return self.certified(self.program(tasks, MARGIN), driver)
        outermost = min(searching, key=lambda method: method.depth or 0)
        return outermost.search(tasks, lambda inner: self.search(inner, driver))

    def certified(self, program: ConicProgram, driver: Driver) -> Outcome:
        """Solves with a margin that lets the certificates hold, and has no say in the verdict."""
        assert program._lowered is not None
        tasks, margin = program._lowered.tasks, program._lowered.margin

        def at(margin: float) -> tuple[Outcome, bool]:
            own = self.program(tasks, margin)
            result = driver.solve(own._form)
            return own._outcome(result), result.status == "optimal"

        result = driver.solve(program._form)
        first, checked = program._outcome(result), result.status == "optimal"
        if not tasks or result.status in ("unbounded", "stopped"):
            return first
        if not checked or self._costly(first, margin):
            bare, bare_checked = at(0.0)
            if not bare_checked and result.status != "infeasible":
                return first if bare.result.status != "infeasible" and not checked else bare
            first, checked, margin = bare, bare_checked, 1e-11
        outcome = first
        for _ in range(WIDENINGS):
            if outcome.optimal or not checked:
                break
            margin *= WIDENING
            outcome, checked = at(margin)
            if outcome.value - first.value > first.tolerance:
                return first
        if outcome.optimal:
            return outcome
        if driver.expired and first.result.status == "inaccurate":
            return first.restated("stopped", first.result.message)
        return first

    def _costly(self, outcome: Outcome, margin: float) -> bool:
        """Whether the multipliers say that the margin moved the objective."""
        form, lowered, result = outcome.program._form, outcome.program._lowered, outcome.result
        assert result.x is not None and result.z is not None
        y = form.layout.multipliers(result.z)
        terms = form.operators[2] @ np.abs(result.x) + np.abs(form.h)
        if margin * (np.abs(y) @ terms) <= outcome.tolerance / 2:
            return False
        bare = self.program(lowered.tasks, 0.0)._form
        if bare.G.shape != form.G.shape or bare.cones != form.cones:
            return True
        price = y @ ((bare.G - form.G) @ result.x + (bare.h - form.h))
        return bool(price > outcome.tolerance / 2)

    def explain(self) -> str:
        builder, lines = self.builder.copy(), []
        for task in self.tasks:
            first, notes = task.method.first(task)
            start = builder.copy()
            start.cones = []
            certificate = first.method.lower(first, start, MARGIN)
            start.cones, added = builder.cones + start.cones, Layout(tuple(start.cones))
            builder = start
            blocks = ", ".join(describe(batch.cone, len(batch.rows)) for batch in added.batches)
            details = [f"method: {task.method.name}, for a risk of at most ε = {task.epsilon:.6g}"]
            details += [*notes, *certificate.describe(), f"blocks: {blocks or 'none'}"]
            lines += [self.recovery.owner_label(task.number), *(f"  {line}" for line in details)]
        lines = lines or ["There is no chance constraint."]
        return "\n".join([*lines, f"program: {builder.form(self.cost).describe()}"])
