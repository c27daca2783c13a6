"""`Trials`: how every search runs its solves, and shares its time and its confidence among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from ..check.refutation import Refuted
from ..clock import OutOfTime, until
from ..engine.candidates import Candidates
from ..engine.template import Template
from ..errors import Limits, ModelError, unknown
from ..expressions.leaves import Parameter
from ..expressions.numeric_values import Values
from ..solution import Solution
from ..solving.driver import Driver

_DRIVER_ARGUMENTS = ("solver", "time_limit", "verbose", "solver_options", "limits")
#: Whether a status proves that a problem is feasible, or that it is not. Others prove neither.
FEASIBLE = {"optimal": True, "unbounded": True, "infeasible": False}


class Unchecked(NamedTuple):
    """A solution that no user may see, and the function that makes it one that they may."""

    solution: Solution
    checked: Callable[[], Solution]


class Searchable:
    """What a search needs of a `Problem`, which is the one subclass."""

    #: 1 if its objective is minimised, and -1 if it is maximised.
    _sense: int
    constraints: tuple[Any, ...]
    #: The chance constraint that stands for its objective, if that is a probability.
    _event: Any

    def _parameters(self, method: Any, limits: Limits | None) -> list[Parameter]:
        """All of its parameters."""
        raise NotImplementedError

    def _with(self, constraints: Sequence[Any]) -> Searchable:
        """The problem with other constraints."""
        raise NotImplementedError

    def _template(self, method: Any, limits: Limits | None) -> Template:
        """The template of the model as it was written."""
        raise NotImplementedError

    def _at(self, method: Any, parameters: Any, limits: Limits | None) -> tuple[Candidates, Values]:
        """The candidates that serve these parameters, and the values of all."""
        raise NotImplementedError

    def _solve(self, driver: Driver, method: Any, parameters: Any, choices: int = 1) -> Solution:
        """Its solution, for a caller who will choose one among `choices` results."""
        raise NotImplementedError

    def _try(
        self,
        driver: Driver,
        method: Any,
        parameters: Any,
        choices: int,
        within: float | None = None,
    ) -> Unchecked:
        """The solution without the check and the conflict, which only a returned answer needs."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Trials:
    """Solves of one problem at several values of some parameters.

    They share the `driver`, and so one time limit. They can return one of `count` results, and a
    method that samples divides its δ by that, so that its promise holds for whichever is chosen.
    `fixed` has the values of the other parameters, where the caller gave any.
    """

    problem: Searchable
    driver: Driver
    method: Any
    fixed: Mapping[Parameter, Any]
    count: int
    #: Whether the methods that sample have been given the same draws for every solve.
    rehearsed: bool = False
    #: If it is given, each returned design is a moderate one within this share of its optimum.
    within: float | None = None

    @classmethod
    def of(
        cls, problem: Searchable, arguments: Mapping[str, Any], count: int, caller: str, *own: str
    ) -> Trials:
        """From the keyword arguments of `solve`, as the function `caller` was given them.

        `own` names that function's other arguments, for the message about a misspelt one.
        """
        driver = driver_for(arguments, caller, *own)
        fixed = arguments.get("parameters") or {}
        return cls(
            problem,
            driver,
            arguments.get("method"),
            fixed,
            count,
            within=checked_share(arguments.get("within")),
        )

    def solve(self, values: Mapping[Parameter, Any]) -> Solution:
        """The solution at these values, with a full verdict."""
        given = {**self.fixed, **values}
        if self.within is None:
            return self.problem._solve(self.driver, self.method, given, self.count)
        return self.problem._try(self.driver, self.method, given, self.count, self.within).checked()

    def attempt(self, values: Mapping[Parameter, Any], driver: Driver | None = None) -> Unchecked:
        """An unchecked solution at these values.

        It takes one solve for each program, unless another `driver` is given.
        """
        return self.problem._try(
            driver or self.driver.quick(), self.method, {**self.fixed, **values}, self.count
        )

    def claim(self, values: Mapping[Parameter, Any]) -> bool | None:
        """Whether a solver says that the problem is feasible at these values. Nothing checks that.

        None if it does not say, or if a method solves several programs or samples.
        """
        if self.problem._event is not None:
            return None
        with suppress(OutOfTime, Refuted), until(self.driver.deadline):
            candidates, given = self.problem._at(
                self.method, {**self.fixed, **values}, self.driver.limits
            )
            instance = candidates.first(given, self.count)
            plain = not any(task.method.searches or task.method.samples for task in instance.tasks)
            if plain and not candidates.gaining(instance):
                program = instance.program(instance.tasks, self.driver.limits.available_memory())
                return self.driver.claim(*program.forms.at(instance.factors))
        return None

    def finished(self, solution: Solution) -> Solution:
        """The solution as the result of the whole search, with the time of all its solves."""
        return replace(solution, seconds=self.driver.seconds)


def driver_for(arguments: Mapping[str, Any], caller: str, *own: str) -> Driver:
    """A driver whose time starts now, from the keyword arguments of `solve`."""
    valid = (*_DRIVER_ARGUMENTS, "method", "parameters", "within")
    for name in arguments.keys() - set(valid):
        raise ModelError(unknown(f"argument of {caller}", name, (*valid, *own)))
    return Driver(*(arguments.get(name) for name in _DRIVER_ARGUMENTS))  # type: ignore[arg-type]


def checked_share(within: Any) -> float | None:
    if within is not None and not (isinstance(within, Real) and 0 < float(within) < math.inf):
        raise ModelError(f"within is a share of the optimum, such as 0.05, and not {within!r}.")
    return None if within is None else float(within)
