"""`Instance`: a model at given parameter values, with a method for each event, and its solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..approximation.batches import lower_all
from ..approximation.method import LoweredProgram, SolvedProgram, Task
from ..conic import Answer, StandardForm
from ..expansion.parametrization import Parametrization
from ..expressions.numeric_values import Values
from ..lowering.builder import Builder
from ..lowering.model import Model
from ..lowering.parametric_form import ParametricForm
from ..lowering.recovery import place_of
from ..methods.exact import lower_rows
from ..risk.certificate import Certificate, Risk, certify_rows
from ..risk.copies import certify_all
from ..risk.relaxation import greatest_allowance
from ..solving.driver import Driver
from ..verify import Verdict
from .checking import ModelCheck


class Route(NamedTuple):
    """How a candidate program follows from the first, by the `uid` of each chance constraint.

    Those in `boxed` get a likely box. Those in `read` are rewritten by the named `reading`.
    """

    boxed: frozenset[int] = frozenset()
    reading: str = ""
    read: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Instance:
    """A lowered model with its `tasks`, one for each event that is no single Gaussian row.

    epsilons: the allowed risks of the Gaussian rows.
    factors: the values of the parameter products, if the parameters were left open.
    lowered: holds the program of `tasks`, once it is made. All instances of a template share it.
    """

    model: Model
    tasks: list[Task]
    epsilons: np.ndarray
    parametrization: Parametrization | None
    values: Values
    factors: np.ndarray | None
    lowered: list[LoweredProgram]
    check: ModelCheck
    route: Route = Route()  # noqa: RUF009

    def builder(
        self, tasks: Sequence[Task], memory: float = np.inf
    ) -> tuple[Builder, np.ndarray, list[Certificate]]:
        """All cones, the rows that hold each Gaussian row, and the tasks' certificates."""
        builder = self.model.builder.copy()
        builder.memory = memory
        return (
            builder,
            lower_rows(builder, self.model.rows, self.epsilons),
            lower_all(tasks, builder),
        )

    def program(self, tasks: Sequence[Task], memory: float = np.inf) -> LoweredProgram:
        """The program with the cones of these tasks.

        `memory` is the bytes that a solver may take.
        """
        if tasks is self.tasks and self.lowered:
            return self.lowered[0]
        builder, heads, certificates = self.builder(tasks, memory)
        self._make_strict(builder, heads)
        cost = sum(builder.penalties, self.model.cost)
        forms = ParametricForm(builder, cost, self.parametrization)
        owners, marks = builder.row_owners(), builder.marks_by_owner()
        program = LoweredProgram(forms, tasks, certificates, owners, marks, heads)
        if tasks is self.tasks:
            self.lowered.append(program)
        return program

    def _make_strict(self, builder: Builder, heads: np.ndarray) -> None:
        """Marks as strict the cones that hold the nominal part of each strict event."""
        statements, events = self.model.recovery.statements, self.model.events
        if not any(statement.strict for statement in statements):
            return
        for owner, mark in builder.marks:
            if (block := events[owner].all_blocks[mark.block]).origin.strict:
                builder.owner = owner
                builder.strictly(mark.rows, block.order if mark.basis is None else len(mark.basis))
        numbers = [place_of(owner)[0] for owner in self.model.rows.owners.tolist()]
        rows = heads[[statements[number].strict for number in numbers]]
        builder.strictly(rows[rows >= 0])

    def certified(
        self, program: LoweredProgram, driver: Driver, given: Answer | None = None
    ) -> SolvedProgram:
        """Solves one program, until the verifier and all certificates pass.

        See `Driver.solve` for `given`.
        """
        form, typical = program.forms.at(self.factors)
        tried: list[SolvedProgram] = []

        def accept(verdict: Verdict) -> bool:
            tried[:] = [self._with_risks(program, verdict)]
            return tried[0].optimal

        verdict = driver.solve(form, typical, accept, given)
        rows = self.model.determinant
        if not verdict.decided and rows is not None and rows.min() >= 0 and given is None:
            growth = driver.solve(_by_trace(form, rows))
            verdict = replace(growth, form=form) if growth.status == "unbounded" else verdict
        if tried and tried[0].optimal and tried[0].verdict.x is verdict.x:
            return replace(tried[0], verdict=verdict)
        return self._with_risks(program, verdict)

    def _with_risks(self, program: LoweredProgram, verdict: Verdict) -> SolvedProgram:
        """The verdict with the risk of each event.

        A design whose certificate fails is no longer optimal.
        """
        if verdict.x is None:
            return SolvedProgram(verdict, program)
        x, recovery = program.forms.decisions(verdict.x, self.factors), self.model.recovery
        recovery.settle_atoms(x, self.values)
        risks, allowances = [], []
        with np.errstate(all="ignore"):
            rows = certify_rows(self.model.rows, x)
            failed = [
                (int(self.model.rows.owners[k]), rows.bound[k], self.epsilons[k])
                for k in np.flatnonzero(~(rows.bound <= self.epsilons))[:1]
            ]
            pairs = zip((task.event for task in program.tasks), program.certificates)
            for task, (bound, met, needed) in zip(program.tasks, certify_all(pairs, x)):
                risks.append(Risk(float(bound), allowance=greatest_allowance(needed)))
                allowances.append(needed)
                failed += [(task.owner, bound, task.epsilon)] if not met else []
        if failed and verdict.status == "optimal":
            owner, bound, epsilon = failed[0]
            message = (
                f"The answer passed the check, but its risk is proved only to be at most "
                f"{bound:.6g} and not {epsilon:.6g}, for {recovery.owner_label(owner)}."
            )
            verdict = verdict.withdrawn("inaccurate", message)
        return SolvedProgram(verdict, program, x, risks, allowances, rows)

    def within_levels(self, solved: SolvedProgram) -> SolvedProgram:
        """The result, which stays optimal only if every risk is within its level."""
        for task, risk in zip(self.tasks, solved.risks if solved.optimal else ()):
            if not risk.bound <= task.epsilon:
                message = (
                    f"The answer passed the check, but this program alone bounds a risk only by "
                    f"{risk.bound:.6g} and not by {task.epsilon:.6g}. Solve the problem itself."
                )
                return solved.withdrawn("inaccurate", message)
        return solved


def _by_trace(form: StandardForm, diagonal: np.ndarray) -> StandardForm:
    """The program that maximises the trace of a definite matrix, in place of its determinant.

    If the trace has no bound, nor has the determinant, whose root can grow too slowly for a ray to
    show.
    """
    strict = (
        diagonal if form.strict is None else np.append(diagonal, form.layout.heads[form.strict])
    )
    return form.sibling(-form.G[diagonal].sum(axis=0), None, form.h).strict_on(strict)
