"""`Instance`: a model at given values, with a method for each event, and its solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..approximation.batches import lower_all
from ..approximation.method import LoweredProgram, SolvedProgram, Task
from ..conic import StandardForm
from ..expressions.openings import Openings
from ..expressions.values import Values
from ..lowering.forms import Forms
from ..lowering.model import Model
from ..methods.exact import lower_rows
from ..risk.certificate import Risk, certify_rows
from ..risk.copies import certify_all
from ..risk.tolerance import allowance
from ..solving.driver import Driver
from ..solving.verdict import Result, moved_inward

#: The hair by which a safety distance is widened, so that the solver's tolerance fits inside.
#: A compiled program gets a wider one, as it may go to a solver that is not ours.
MARGIN, COMPILED_MARGIN = 1e-7, 2e-6
#: A margin that did not suffice grows by this factor, at most so many times.
WIDENING, WIDENINGS = 20.0, 8


@dataclass(frozen=True, eq=False)
class Instance:
    """epsilons: those of the Gaussian rows. factors: those of the open decisions.

    programs: those of `tasks` by their margin. All instances of one template share them.
    """

    model: Model
    tasks: list[Task]
    epsilons: np.ndarray
    openings: Openings | None
    values: Values
    factors: np.ndarray | None
    programs: dict[float, LoweredProgram]

    def program(
        self, tasks: Sequence[Task], margin: float, memory: float = np.inf
    ) -> LoweredProgram:
        """`memory` is what a solver may take, if the program is for one."""
        if tasks is self.tasks and margin in self.programs:
            return self.programs[margin]
        builder = self.model.builder.copy()
        builder.memory = memory
        heads = lower_rows(builder, self.model.rows, self.epsilons, margin)
        certificates = lower_all(tasks, builder, margin)
        forms = Forms(builder, self.model.cost, self.openings)
        program = LoweredProgram(
            forms,
            tasks,
            certificates,
            builder.row_owners(),
            builder.marks_by_owner(),
            heads,
            margin,
        )
        if tasks is self.tasks and margin in (0, MARGIN, COMPILED_MARGIN):
            self.programs[margin] = program
        return program

    def search(self, tasks: Sequence[Task], driver: Driver) -> SolvedProgram:
        searching = [task.method for task in tasks if task.method.depth is not None]
        if not searching:
            memory = driver.limits.available_memory()
            return self.certified(self.program(tasks, MARGIN, memory), driver)
        outermost = min(searching, key=lambda method: method.depth or 0)
        return outermost.search(tasks, lambda inner: self.search(inner, driver))

    def certified(self, program: LoweredProgram, driver: Driver) -> SolvedProgram:
        """Solves with a margin that lets the certificates hold, and has no say in the verdict."""

        def attempt(program: LoweredProgram) -> tuple[SolvedProgram, bool]:
            form, typical = program.forms.at(self.factors)
            result = driver.solve(form, typical)
            solved, checked = self.solved(program, form, result), result.status == "optimal"
            if checked and not solved.optimal and (moved := moved_inward(form, result)):
                inside = self.solved(program, form, moved)
                solved = inside if inside.optimal else solved
            return solved, checked

        (first, checked), margin = attempt(program), program.margin
        status = first.result.status
        if not (program.tasks or len(self.epsilons)) or status in ("unbounded", "stopped"):
            return first
        if not checked or self._costly(first):
            bare, bare_checked = attempt(self.program(program.tasks, 0.0))
            if not bare_checked and status != "infeasible":
                return bare if checked or bare.result.status == "infeasible" else first
            first, checked, margin = bare, bare_checked, 1e-11
        solved = first
        if checked and not first.optimal:
            wider = attempt(self.program(program.tasks, margin * WIDENING))[0]
            if wider.optimal and wider.value - first.value <= first.tolerance:
                return wider
            driver = driver.exacting()
            solved = attempt(first.program)[0]
        for _ in range(WIDENINGS):
            if solved.optimal or not checked:
                break
            margin *= WIDENING
            solved, checked = attempt(self.program(program.tasks, margin))
            if solved.value - first.value > first.tolerance:
                return first
        if solved.optimal:
            return solved
        if driver.expired and first.result.status == "inaccurate":
            return first.restated("stopped", first.result.message)
        return first

    def _costly(self, solved: SolvedProgram) -> bool:
        """Whether the multipliers say that the margin moved the objective."""
        form, program, result, x = solved.form, solved.program, solved.result, solved.x
        assert result.x is not None and result.z is not None and x is not None
        y = np.append(form.layout.multipliers(result.z), 0)
        # First a cheap overestimate: the margin's share of every matrix of every event.
        most = np.abs(y[program.heads].sum(axis=1) * self.model.rows.nominal.at(x)).sum()
        most += 3 * sum(map(solved.stake, range(len(program.tasks))))
        if program.margin * most <= solved.tolerance / 2:
            return False
        bare = self.program(program.tasks, 0.0).forms.at(self.factors)[0]
        if bare.G.shape != form.G.shape or bare.cones != form.cones:
            return True
        price = y[:-1] @ ((bare.G @ result.x - form.G @ result.x) + (bare.h - form.h))
        return bool(price > solved.tolerance / 2)

    def solved(self, program: LoweredProgram, form: StandardForm, result: Result) -> SolvedProgram:
        """Adds the risks. A checked answer whose certificate fails is no longer optimal."""
        if result.x is None:
            return SolvedProgram(result, program, form)
        x, recovery = program.forms.decisions(result.x, self.factors), self.model.recovery
        recovery.settle_atoms(x, self.values)
        risks, lifts = [], []
        with np.errstate(all="ignore"):
            rows = certify_rows(self.model.rows, x)
            failed = [
                (int(self.model.rows.owners[k]), rows.bound[k], self.epsilons[k])
                for k in np.flatnonzero(~(rows.bound <= self.epsilons))[:1]
            ]
            pairs = zip((task.event for task in program.tasks), program.certificates)
            for task, (bound, met, needed) in zip(program.tasks, certify_all(pairs, x)):
                risks.append(Risk(float(bound), allowance=allowance(needed)))
                lifts.append(needed)
                failed += [(task.owner, bound, task.epsilon)] * (not met)
        if failed and result.status == "optimal":
            owner, bound, epsilon = failed[0]
            message = (
                f"The answer passed the check, but its risk is proved only to be at most "
                f"{bound:.6g} and not {epsilon:.6g}, for {recovery.owner_label(owner)}."
            )
            result = replace(result, status="inaccurate", message=message)
        value = float(form.c @ result.x + form.c0) if result.x is not None else np.inf
        return SolvedProgram(result, program, form, x, value, risks, lifts, rows)

    def within_levels(self, solved: SolvedProgram) -> SolvedProgram:
        """The last guard of the promise. One program of a search does not pass it alone."""
        for task, risk in zip(self.tasks, solved.risks if solved.optimal else ()):
            if not risk.bound <= task.epsilon:
                message = (
                    f"The answer passed the check, but this program alone bounds a risk only by "
                    f"{risk.bound:.6g} and not by {task.epsilon:.6g}. Solve the problem itself."
                )
                return solved.restated("inaccurate", message)
        return solved
