"""`bisect`: the edge of feasibility along one parameter."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

from .engine.bisection import DOUBTS, FEASIBLE, boundary
from .errors import ModelError
from .expressions.leaves import Parameter
from .problem import Problem, driver_for
from .solution import Solution


def bisect(
    problem: Problem,
    parameter: Parameter,
    low: float,
    high: float,
    *,
    tolerance: float = 1e-4,
    **solve_arguments: Any,
) -> Solution:
    """The solution at the last feasible value, from whichever end is feasible.

    `solution[parameter]` is that value. `tolerance` is a fraction of `high - low`, and
    `time_limit` covers the whole search. If neither end is feasible, this is the answer at `low`.
    """
    if not isinstance(problem, Problem) or not isinstance(parameter, Parameter) or parameter.shape:
        raise ModelError("Write bisect(problem, parameter, low, high), with a scalar Parameter.")
    numbers = all(isinstance(value, Real) for value in (low, high, tolerance))
    if not (numbers and -math.inf < low < high < math.inf and 0 < tolerance < 1):
        raise ModelError(
            f"bisect needs numbers low < high and a tolerance between 0 and 1; got {low!r}, "
            f"{high!r} and {tolerance!r}."
        )
    driver, found = driver_for(solve_arguments, "bisect"), {}
    choices = 4 + math.ceil(-math.log2(tolerance)) + 2 * DOUBTS

    def feasible(value: float) -> bool | None:
        values = {**(solve_arguments.get("parameters") or {}), parameter: value}
        found[value] = problem._solve(driver, solve_arguments.get("method"), values, choices)
        return FEASIBLE.get(found[value].status)

    at_low, at_high = feasible(low), feasible(high)
    if at_low and at_high:
        raise ModelError(
            f"The problem is feasible at both {low:g} and {high:g}, so there is no edge between "
            "them. Widen the range."
        )
    if not (at_low or at_high):
        return replace(found[high if at_high is None else low], seconds=driver.seconds)
    ends, other = ((low, high), at_high) if at_low else ((high, low), at_low)
    good, bad = boundary(feasible, *ends, tolerance * (high - low), other is not None)
    best = replace(found[good], seconds=driver.seconds)
    if bad is not None and abs(bad - good) <= tolerance * (high - low):
        return best
    beyond = (
        "no value is proved infeasible"
        if bad is None
        else f"the first that is proved infeasible is {bad:.8g}"
    )
    note = f"The edge was not found to the tolerance: {good:.8g} is feasible, and {beyond}."
    return replace(best, status="stopped" if driver.expired else "inaccurate", message=note)
