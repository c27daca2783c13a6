"""`Solution`: a checked result, in the user's own terms."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import display
from .errors import ModelError, SolverError
from .expressions.chance import Chance, Prob
from .expressions.constraints import Constraint
from .expressions.nodes import as_expression
from .methods.base import Outcome, Risk
from .risk.simulation import Design, Simulation

if TYPE_CHECKING:
    from .program import ConicProgram, Lowered


def _within_levels(outcome: Outcome) -> Outcome:
    """The last guard of the promise. One program of a sampling method does not pass it alone."""
    if outcome.optimal and outcome.risks:
        for task, risk in zip(outcome.program._lowered.tasks, outcome.risks):
            if not risk.bound <= task.epsilon:
                message = (
                    f"The answer passed the check, but this program alone bounds a risk only by "
                    f"{risk.bound:.6g} and not by {task.epsilon:.6g}. Solve the problem itself."
                )
                return outcome.restated("inaccurate", message)
    return outcome


class Solution:
    """status: "optimal" only if the answer passed the check and every risk is within its level.

    The others are "inaccurate", "infeasible", "unbounded", "stopped" and "failed".
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome = _within_levels(outcome)
        self.status, self.solver, self.message = (
            outcome.result.status,
            outcome.result.solver,
            outcome.result.message,
        )

    @property
    def program(self) -> ConicProgram:
        """The program whose answer this is: for a method that solves several, the last it kept."""
        if self._outcome.program is None:
            raise SolverError(f"There is no program: the status is {self.status}. {self.message}")
        program: ConicProgram = self._outcome.program
        return program

    @property
    def objective(self) -> float:
        """Infinite if the problem is infeasible or unbounded, and NaN if there is no design."""
        if self._outcome.x is not None:
            return self.program._objective.value(self._outcome.value)
        if self.status not in ("infeasible", "unbounded"):
            return math.nan
        return self.program._objective.value(math.inf if self.status == "infeasible" else -math.inf)

    @property
    def history(self) -> list[float]:
        """The objective after each step of the iterative method, or the one objective."""
        return [self.program._objective.value(v) for v in self._outcome.history] or [self.objective]

    @property
    def variables(self) -> dict[str, Any]:
        """The value of each variable by name. A file's columns are "x" unless it names them."""
        x, lowered = self._x, self.program._lowered
        if lowered is not None:
            recovery = lowered.model.recovery
            return {name: self[v] for name, v in zip(recovery.names(), recovery.variables)}
        document = self.program._document()
        values = {name: float(x[1 + column]) for column, name in document.names.items()}
        for name, factor, column in document.solved:
            values[name] = values.get(name, 0.0) + factor * float(
                x[0 if column is None else 1 + column]
            )
        return values or {"x": x[1:].copy()}

    @property
    def _x(self) -> np.ndarray:
        if self._outcome.x is None:
            raise SolverError(f"There is no design: the status is {self.status}. {self.message}")
        return self._outcome.x

    @property
    def _lowered(self) -> Lowered:
        if self.program._lowered is None:
            raise ModelError(
                "This program was read from a file. Its values are in solution.variables."
            )
        return self.program._lowered

    def __getitem__(self, expression: Any) -> Any:
        """The value of an expression: a NumPy array, or a NumPy scalar."""
        expression = as_expression(expression)
        if expression._numeric and self._outcome.program is None:
            return self._parameters[expression.uid][()]
        x = np.ones(1) if expression._numeric else self._x
        return np.array(self._lowered.model.recovery.value(expression, x))[()]

    __iter__ = None
    #: The parameters of a sweep's point that failed before it had a program.
    _parameters: dict[int, np.ndarray]

    def dual(self, constraint: Constraint) -> Any:
        """The multiplier: PSD or nonnegative, or for an equality that of left - right."""
        self._x  # noqa: B018
        duals, z = self._lowered.model.recovery.duals, self._outcome.result.z
        if isinstance(constraint, Chance):
            raise ModelError(
                f"{constraint.label} is a chance constraint, which has a risk and no dual."
            )
        if getattr(constraint, "uid", None) not in duals or z is None:
            raise ModelError(f"{constraint!r} is not a constraint of the problem that was solved.")
        y = self.program._form.layout.multipliers(z)
        if (logarithm := self.program._objective.logarithm) is not None:
            y = y * abs(logarithm[0]) / max(abs(self._outcome.value), 1e-300)
        return duals[constraint.uid].value(y)[()]

    def _place(self, chance: Chance) -> int | None:
        if not isinstance(chance, Chance):
            raise ModelError(f"Expected a chance constraint, Prob(...) >= p, not {chance!r}.")
        statements = self._lowered.model.recovery.statements
        uids = [statements[task.number].uid for task in self._lowered.tasks]
        return uids.index(chance.uid) if chance.uid in uids else None

    def risk(self, chance: Chance) -> Risk:
        """A bound on the probability of violation, from the returned numbers."""
        self._x  # noqa: B018
        if (place := self._place(chance)) is None:
            raise ModelError(
                f"{chance.label} is not part of the problem that was solved. Use simulate."
            )
        return self._outcome.risks[place]

    def simulate(
        self, chance: Chance, samples: int = 100_000, seed: Any = None, *, confidence: float = 0.99
    ) -> Simulation:
        """The observed rate of violation. The constraint need not be one of the problem's."""
        if not 0 < confidence < 1:
            raise ModelError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        return replace(
            self._design(chance).simulate(np.random.default_rng(seed), samples),
            confidence=confidence,
        )

    def _design(self, chance: Chance) -> Design:
        x = self._x
        if (place := self._place(chance)) is not None and self.risk(chance).allowance:
            return Design(self._lowered.tasks[place].event, x, self._outcome.lifts[place])
        from .lowering.model import Compiler

        recovery = self._lowered.model.recovery
        compiler = Compiler(
            None, [Prob(chance.event.constraints) >= 0.5], "scenario", self.program._limits
        )
        model = compiler.model({p: self[p] for p in compiler.expansion.parameters}, settle=False)
        own = np.ones(model.builder.count)
        for variable in model.recovery.variables:
            model.recovery.scalars(variable, own)[:] = recovery.scalars(variable, x)
        model.recovery.settle_atoms(own)
        return Design(model.tasks[0].event, own, [])

    def _risks(self) -> list[tuple[Constraint | Chance, Risk]]:
        if not self._outcome.risks:
            return []
        statements = self._lowered.model.recovery.statements
        return [
            (statements[task.number], risk)
            for task, risk in zip(self._lowered.tasks, self._outcome.risks)
        ]

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("status", self.status), ("solver", self.solver or "none")]
        if self._outcome.x is not None:
            rows.insert(1, ("objective", f"{self.objective:.8g}"))
            for chance, risk in self._risks():
                basis = (
                    "proved"
                    if risk.confidence == 1
                    else f"with confidence 1 - {1 - risk.confidence:.2g}"
                )
                if risk.allowance:
                    basis += f", once relaxed by {risk.allowance:.2g}"
                rows.append(
                    (
                        "risk",
                        f"at most {risk.bound:.6g}, {basis}, for {display.clipped(chance.label)}",
                    )
                )
            values = list(self.variables.items())
            rows += [(name, display.numbers(value)) for name, value in values[:12]]
            rows += [("…", f"{len(values) - 12} more variables")] * (len(values) > 12)
        return rows + [("message", self.message)] * (self.status != "optimal")

    def __repr__(self) -> str:
        return display.text(self._rows())

    def _repr_html_(self) -> str:
        return display.html(self._rows())
