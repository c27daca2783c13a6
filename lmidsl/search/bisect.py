"""`bisect`: the edge of feasibility along one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

from ..errors import ModelError
from ..expressions.leaves import Parameter
from ..solution import Solution
from .bisection import MOST_UNDECIDED, boundary
from .trials import FEASIBLE, Searchable, Trials

#: The default tolerance. Its identity tells it from the same number as the user's own.
_FOUR_DIGITS = 1e-4
#: An edge at zero has no digits. It is found to this, or to this share of a range below one.
_NEAR_ZERO = 1e-8


def bisect(
    problem: Searchable,
    parameter: Parameter,
    low: float,
    high: float,
    *,
    tolerance: float = _FOUR_DIGITS,
    **solve_arguments: Any,
) -> Solution:
    """The solution at the last feasible value, from whichever end is feasible.

    `solution[parameter]` is that value. It is found to four digits, or if `tolerance` is given, to
    that fraction of `high - low`. `time_limit` covers the whole search. If neither end is feasible,
    this is the answer at `low`.

    >>> lm.bisect(problem, rate, 0, 5)[rate]
    """
    if (
        not isinstance(problem, Searchable)
        or not isinstance(parameter, Parameter)
        or parameter.shape
    ):
        raise ModelError("Write bisect(problem, parameter, low, high), with a scalar Parameter.")
    numbers = all(isinstance(value, Real) for value in (low, high, tolerance))
    if not (numbers and -math.inf < low < high < math.inf and 0 < tolerance < 1):
        raise ModelError(
            f"bisect needs numbers low < high and a tolerance between 0 and 1; got {low!r}, "
            f"{high!r} and {tolerance!r}."
        )
    count = 16 + math.ceil(-math.log2(tolerance)) + 2 * MOST_UNDECIDED
    trials, found = Trials.of(problem, solve_arguments, count, "bisect", "tolerance"), {}

    def feasible(value: float) -> bool | None:
        found[value] = trials.solve({parameter: value})
        return FEASIBLE.get(found[value].status)

    at_low, at_high = feasible(low), feasible(high)
    if at_low and at_high:
        raise ModelError(
            f"The problem is feasible at both {low:g} and {high:g}, so there is no edge between "
            "them. Widen the range."
        )
    if not (at_low or at_high):
        return trials.finished(found[high if at_high is None else low])
    ends, other = ((low, high), at_high) if at_low else ((high, low), at_low)
    if tolerance is _FOUR_DIGITS:
        good, bad, closed = _to_digits(feasible, ends, other is not None)
    else:
        good, bad = boundary(feasible, *ends, tolerance * (high - low), other is not None)
        closed = bad is not None and abs(bad - good) <= tolerance * (high - low)
    best = trials.finished(found[good])
    if closed:
        return best
    beyond = (
        "no value is proved infeasible"
        if bad is None
        else f"the first that is proved infeasible is {bad:.8g}"
    )
    note = f"The edge was not found to the tolerance: {good:.8g} is feasible, and {beyond}."
    return replace(best, status="stopped" if trials.driver.expired else "inaccurate", message=note)


def _to_digits(
    feasible: Callable[[float], bool | None], ends: tuple[float, float], proved: bool
) -> tuple[float, float | None, bool]:
    """`boundary` over asinh, whose steps are relative but near zero. Also says whether
    it closed.
    """
    width = abs(ends[1] - ends[0])
    unit = _NEAR_ZERO * min(width, 1)
    values = {math.asinh(end / unit): end for end in ends}

    def at(step: float) -> bool | None:
        return feasible(values.setdefault(step, unit * math.sinh(step)))

    first, second = (math.asinh(end / unit) for end in ends)
    digits = min(_FOUR_DIGITS / 2, _FOUR_DIGITS * abs(second - first))
    good, bad = boundary(at, first, second, digits, proved)
    if bad is None:
        return values[good], None, False
    about_zero = max(abs(values[good]), abs(values[bad])) <= _FOUR_DIGITS * min(width, 1)
    return values[good], values[bad], abs(bad - good) <= digits or (about_zero and good * bad <= 0)
