"""`Trials`: how every search runs its solves, and shares its time and its confidence among them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..errors import Limits, ModelError, unknown
from ..expressions.leaves import Parameter
from ..solution import Solution
from ..solving.driver import Driver

_DRIVER_ARGUMENTS = ("solver", "time_limit", "verbose", "solver_options", "limits")
#: Whether a status proves that a problem is feasible, or that it is not. Others prove neither.
FEASIBLE = {"optimal": True, "unbounded": True, "infeasible": False}


class Searchable:
    """What a search needs of a `Problem`, which is the one subclass."""

    #: 1 if its objective is minimised, and -1 if it is maximised.
    _sense: int

    def _parameters(self, method: Any, limits: Limits | None) -> list[Parameter]:
        """All of its parameters."""
        raise NotImplementedError

    def _solve(self, driver: Driver, method: Any, parameters: Any, choices: int = 1) -> Solution:
        """Its solution, for a caller who will choose one among `choices` results."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Trials:
    """Solves of one problem at several values of some parameters.

    They share the `driver`, and so one time limit. There are at most `count` of them, and a method
    that samples divides its δ by that, so that its promise holds for whichever is chosen.
    `fixed` has the values of the other parameters, where the caller gave any.
    """

    problem: Searchable
    driver: Driver
    method: Any
    fixed: Mapping[Parameter, Any]
    count: int

    @classmethod
    def of(
        cls, problem: Searchable, arguments: Mapping[str, Any], count: int, caller: str, *own: str
    ) -> Trials:
        """From the keyword arguments of `solve`, as the function `caller` was given them.

        `own` names that function's other arguments, for the message about a misspelt one.
        """
        driver = driver_for(arguments, caller, *own)
        fixed = arguments.get("parameters") or {}
        return cls(problem, driver, arguments.get("method"), fixed, count)

    def solve(self, values: Mapping[Parameter, Any]) -> Solution:
        """The solution at these values, with a full verdict."""
        return self.problem._solve(self.driver, self.method, {**self.fixed, **values}, self.count)

    def finished(self, solution: Solution) -> Solution:
        """The solution as the result of the whole search, with the time of all its solves."""
        return replace(solution, seconds=self.driver.seconds)


def driver_for(arguments: Mapping[str, Any], caller: str, *own: str) -> Driver:
    """A driver whose time starts now, from the keyword arguments of `solve`."""
    valid = (*_DRIVER_ARGUMENTS, "method", "parameters")
    for name in arguments.keys() - set(valid):
        raise ModelError(unknown(f"argument of {caller}", name, (*valid, *own)))
    return Driver(*(arguments.get(name) for name in _DRIVER_ARGUMENTS))  # type: ignore[arg-type]
