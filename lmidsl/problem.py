"""`Problem`: an objective and constraints, as the user wrote them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from .approximation.method import Method
from .check.refutation import Refuted
from .clock import OutOfTime, until
from .conic import Backend
from .engine.candidates import Candidates
from .engine.contest import Result, best_of
from .engine.explanation import explanation
from .engine.instance import Instance
from .engine.template import Template, has_risk
from .errors import Limits, ModelError
from .expressions.chance import Chance, Prob, flattened
from .expressions.constraints import Constraint
from .expressions.data import refuse_cvxpy
from .expressions.leaves import Parameter
from .expressions.nodes import Constant, as_expression
from .expressions.numeric_values import Values, parameter_values
from .expressions.printing import Printer, latex_text
from .methods import resolve
from .program import ConicProgram, solution_of, solution_within, unchecked
from .search import maximum_probability
from .search.sensitivity import Resolvable
from .search.trials import Searchable, Trials, Unchecked, checked_share
from .solution import Solution
from .solving.driver import Driver

Parameters = Mapping[Parameter, Any] | None


class _Objective:
    """What `Minimize` and `Maximize` share."""

    maximize = False

    def __init__(self, expression: Any) -> None:
        if isinstance(expression, Prob):
            if not self.maximize or expression.shape:
                raise ModelError(
                    f"{expression} as an objective must be maximised, without each=True. To make "
                    "an event unlikely, maximise the probability of its opposite."
                )
            if expression.maximized is None:
                expression.maximized = expression >= Parameter(name="level")
                expression.maximized.warns = False
            self.expression: Any = expression
            return
        self.expression = as_expression(expression)
        if self.expression.size != 1:
            raise ModelError(
                f"An objective must be a scalar, but {self.expression} has shape "
                f"{self.expression.shape}. Use .sum(), lm.trace or lm.norm."
            )
        if self.expression.random is not None:
            side = ">=" if self.maximize else "<="
            raise ModelError(
                f"The objective {self.expression} is random. Take its mean with lm.E, or lm.CVaR, "
                "or bound it by a new variable t: "
                f"{type(self).__name__}(t) with Prob({self.expression} {side} t) >= 0.95."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expression})"


class Minimize(_Objective):
    """An objective: a convex scalar without noise.

    >>> lm.Minimize(lm.trace(P))
    """


class Maximize(_Objective):
    """An objective: a concave scalar without noise, or a `Prob(...)`.

    >>> lm.Maximize(lm.det_root(P))
    """

    maximize = True


def _statement(item: Any) -> Constraint | Chance:
    """The item as a constraint or a chance constraint. Raises with advice for anything else."""
    if isinstance(item, bool | np.bool_):  # What Python makes of a constraint between numbers.
        return (Constant(0) >= (0 if item else 1)).named(f"{item} (a comparison of plain numbers)")
    if isinstance(item, Prob):
        raise ModelError(f"{item} needs its level: write {item} >= 0.95.")
    if isinstance(item, Chance):
        resolve(item.event.method)
    elif not isinstance(item, Constraint):
        raise ModelError(f"{item!r} is not a constraint. Compare it with >>, <<, >=, <= or ==.")
    elif item.slack.random is not None:
        raise ModelError(
            f"The constraint {item.label} holds the random "
            f"{item.slack.random} but is outside Prob. "
            f"Say how often it must hold: lm.Prob({item}) >= 0.95, or >= 1 for always. "
            "For its mean, use lm.E."
        )
    return item


class Problem(Searchable):
    """`objective` is `Minimize(e)`, `Maximize(e)`, or None to find any feasible design.

    `constraints` is a list, which may be nested.

    >>> lm.Problem(lm.Minimize(t), [lm.Prob(lm.Gaussian() <= t) >= 0.95]).solve()
    """

    def __init__(self, objective: Minimize | Maximize | None = None, constraints: Any = ()) -> None:
        refuse_cvxpy(objective)
        if not isinstance(objective, _Objective | None):
            raise ModelError(
                "The objective must be lm.Minimize(...), lm.Maximize(...) "
                f"or None, not {objective!r}."
            )
        if isinstance(constraints, Mapping):
            raise ModelError(
                "The constraints must be a list. To name one, write constraint.named(...)."
            )
        self.objective = objective
        statements = map(_statement, flattened(() if constraints is None else constraints))
        self.constraints = tuple({item.uid: item for item in statements}.values())
        self._kept: tuple[Any, Sequence[Any], Candidates] | None = None

    def __getattr__(self, name: str) -> NoReturn:
        moved = {"value": "objective", "status": "status", "solver_stats": "seconds"}
        if name in moved:
            raise AttributeError(f"Read it from the result, as problem.solve().{moved[name]}.")
        raise AttributeError(f"'Problem' object has no attribute {name!r}")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    @property
    def _event(self) -> Chance | None:
        """What stands for the objective, if that is a probability."""
        return getattr(getattr(self.objective, "expression", None), "maximized", None)

    @property
    def _sense(self) -> int:  # type: ignore[override]
        return -1 if isinstance(self.objective, Maximize) else 1

    @cached_property
    def _at_a_level(self) -> Problem:
        """For `Maximize(Prob(...))`: the feasibility problem with that level as a parameter."""
        return Problem(None, [*self.constraints, self._event])

    def _parameters(self, method: str | Method | None, limits: Limits | None) -> list[Parameter]:
        if self._event is None:
            return self._template(method, limits).lowering.expansion.parameters
        level = self._event.probability
        return [p for p in self._at_a_level._parameters(method, limits) if p is not level]

    def _candidates(
        self, method: str | Method | None, limits: Limits | None, risky: bool = True
    ) -> Candidates:
        """The candidates for this method, kept until the problem or an argument changes."""
        if not isinstance(limits, Limits | None):
            raise ModelError(f"limits must be a lm.Limits object, not {limits!r}.")
        key = resolve(method), limits or Limits(), risky
        kept, objective = self._kept, self.objective
        if kept is None or kept[0] != (key, objective) or kept[1] is not self.constraints:
            goal = None if objective is None else (objective.expression, objective.maximize)
            candidates = Candidates(Template(goal, self.constraints, *key))
            kept = self._kept = (key, objective), self.constraints, candidates
        return kept[2]

    def _template(self, method: str | Method | None, limits: Limits | None) -> Template:
        own = self if self._event is None else self._at_a_level
        return own._candidates(method, limits).written

    def _at(
        self, method: str | Method | None, parameters: Parameters, limits: Limits | None
    ) -> tuple[Candidates, Values]:
        """The candidates that serve these parameters, and the values of all."""
        if self._event is not None:
            raise ModelError(
                "Maximize(Prob(...)) is a search over many programs. To compile or explain one, "
                "put Prob(...) >= level among the constraints."
            )
        template = self._template(method, limits)
        values = parameter_values(template.lowering.expansion.parameters, parameters)
        risky = all(has_risk(chance._risk(values)) for chance in template.varying)
        return self._candidates(method, limits, risky), values

    def _instance(
        self, method: str | Method | None, parameters: Parameters, limits: Limits | None
    ) -> Instance:
        candidates, values = self._at(method, parameters, limits)
        return candidates.first(values)

    def _with(self, constraints: Sequence[Any]) -> Problem:
        return Problem(self.objective, constraints)

    def _solve(
        self, driver: Driver, method: str | Method | None, parameters: Parameters, choices: int = 1
    ) -> Solution:
        return self._try(driver, method, parameters, choices).checked()

    def _try(
        self,
        driver: Driver,
        method: str | Method | None,
        parameters: Parameters,
        choices: int,
        within: float | None = None,
    ) -> Unchecked:
        """Solves, and leaves the check on the model as written for when it is asked for."""

        def from_here(solution: Solution) -> Solution:
            solver = driver.backends[0] if driver.named else None
            solution._method = resolve(method).name
            solution._derivative = Resolvable(self, method, solver, driver.limits)
            return solution

        if (event := self._event) is not None:
            if within is not None:
                raise ModelError(
                    "within does not apply to Maximize(Prob(...)). Ask for a lower level."
                )
            found = from_here(self._most_probable(event, driver, method, parameters, choices))
            return Unchecked(found, lambda: found)
        values: Values = {}

        def or_its_status(work: Callable[[], Any]) -> Any:
            try:
                with until(driver.deadline):
                    return work()
            except OutOfTime:
                status, message = "stopped", "Out of time before an answer."
            except Refuted as error:
                status, message = "failed", str(error)
            return Solution(status, "", message, seconds=driver.seconds, _parameters=values)

        def solved() -> Result:
            candidates, given = self._at(method, parameters, driver.limits)
            values.update(given)
            return best_of(candidates, given, driver, choices)

        def checked() -> Solution:
            if within is not None:
                return from_here(solution_within(result, within, driver))
            return from_here(solution_of(result.instance, result.solved, driver))

        if isinstance(result := or_its_status(solved), Solution):
            return Unchecked(result, lambda: result)
        return Unchecked(
            unchecked(result.instance, result.instance.within_levels(result.solved), driver),
            lambda: or_its_status(checked),
        )

    def _most_probable(
        self,
        event: Chance,
        driver: Driver,
        method: str | Method | None,
        parameters: Parameters,
        choices: int,
    ) -> Solution:
        """The solution of `Maximize(Prob(...))`, for which `event` has a parameter as its level."""
        known = self._parameters(method, driver.limits)
        given = parameter_values(known, parameters)
        values = {own: given[own.uid] for own in known}

        def without_the_event() -> Solution:
            bare = Problem(None, self.constraints)
            used = bare._parameters(method, driver.limits)
            return bare._solve(driver, method, {own: values[own] for own in used})

        count = choices * maximum_probability.LEVELS
        trials = Trials(self._at_a_level, driver, method, values, count)
        found = maximum_probability.search(trials, event.probability, without_the_event)
        return trials.finished(found)

    def solve(
        self,
        solver: str | Backend | None = None,
        method: str | Method | None = None,
        parameters: Parameters = None,
        time_limit: float | None = None,
        verbose: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        *,
        limits: Limits | None = None,
        within: float | None = None,
    ) -> Solution:
        """`method` serves the chance constraints that name none. `time_limit` covers all solves.

        solver: a name such as "clarabel", or None to choose. `solver_options` go to a named one.
        parameters: values for this solve alone, as {parameter: value}.
        within: a share such as 0.05, for a well-conditioned design that near the optimum.

        >>> solution = problem.solve(method="tight", parameters={rate: 0.2}, time_limit=60)
        """
        driver = Driver(solver, time_limit, verbose, solver_options, limits)
        return self._try(driver, method, parameters, 1, checked_share(within)).checked()

    def compile(
        self,
        method: str | Method | None = None,
        parameters: Parameters = None,
        *,
        limits: Limits | None = None,
    ) -> ConicProgram:
        """The one program that `solve` would give a solver, to write or to solve later.

        >>> problem.compile().write("model.dat-s")
        """
        instance = self._instance(method, parameters, limits)
        tasks = []
        for task in instance.tasks:
            if (single := task.method.single) is None:
                raise ModelError(
                    f"The method {task.method.name} solves several programs, so it has no single "
                    "one to compile. Solve the problem and take solution.program, which is the "
                    'last; or compile with method="auto".'
                )
            tasks.append(replace(task, method=single))
        searching = any(task.method.searches for task in instance.tasks)
        program = instance.program(tasks if searching else instance.tasks)
        return ConicProgram(
            program.forms.at(instance.factors)[0], limits or Limits(), (instance, program)
        )

    def explain(
        self,
        method: str | Method | None = None,
        parameters: Parameters = None,
        *,
        limits: Limits | None = None,
    ) -> str:
        """For each chance constraint: its method, constants, cover and blocks.

        >>> text = problem.explain()
        """
        candidates, values = self._at(method, parameters, limits)
        first = candidates.first(values)
        return explanation(first, candidates.has_a_box(first))

    def load(self, path: str | os.PathLike[str]) -> Solution:
        """A design that `save` wrote, as `assess` gives it, with the file's record as `.saved`.

        Names and shapes must be this problem's. Nothing that the file claims is believed.

        >>> solution.save("design.json"); problem.load("design.json").risk(enough)
        """
        from .assessment import loaded  # To bound a risk, it solves problems in its turn.

        own = self if self._event is None else self._at_a_level
        return loaded(path, getattr(own.objective, "expression", None), own.constraints)

    def _lines(self, printer: Printer) -> list[tuple[str, str]]:
        if self.objective is None:
            lines = [("find", "")]
        else:
            inside = self.objective.expression
            text = inside._show(printer) if isinstance(inside, Prob) else printer.show(inside)
            lines = [(type(self.objective).__name__.lower(), text)]
        shown = self.constraints[:30]
        lines += [("" if k else "subject to", item._show(printer)) for k, item in enumerate(shown)]
        more = f"and {len(self.constraints) - len(shown)} more"
        return lines + (
            ([("", latex_text(more) if printer.latex else more)])
            if len(self.constraints) > len(shown)
            else []
        )

    def __repr__(self) -> str:
        return "\n".join(f"{word:11}{text}".rstrip() for word, text in self._lines(Printer()))

    def _repr_latex_(self) -> str:
        rows = r" \\ ".join(
            rf"\text{{{word}}} & {text}" for word, text in self._lines(Printer(latex=True))
        )
        return rf"$$\begin{{array}}{{ll}} {rows} \end{{array}}$$"
