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
from .bisection import borne_out, boundary, possible_values
from .trials import FEASIBLE, Searchable, Trials

#: The default tolerance. Its identity tells it from the same number as the user's own.
_FOUR_DIGITS = 1e-4
#: An edge at zero has no digits. It is found to this, or to this share of a range below one.
_NEAR_ZERO = 1e-8


Decide = Callable[[float], bool | None]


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
    if tolerance is _FOUR_DIGITS:
        count = possible_values(*_steps(low, high)[1:])
    else:
        count = possible_values(1, tolerance)
    trials = Trials.of(problem, solve_arguments, count, "bisect", "tolerance")
    verdicts = replace(trials, driver=trials.driver.without_conflicts(), within=None)
    found: dict[float, Solution] = {}

    def feasible(value: float) -> bool | None:
        if value not in found:
            found[value] = verdicts.solve({parameter: value})
        return FEASIBLE.get(found[value].status)

    def claimed(value: float) -> bool | None:
        # A zero would change the pattern of the program, which would then be compiled again.
        return trials.claim({parameter: value or _NEAR_ZERO * ((low + high) or high)})

    def returned(value: float) -> Solution:
        again = trials.within is not None or found[value].status == "infeasible"
        return trials.finished(trials.solve({parameter: value}) if again else found[value])

    def edge(
        decide: Decide, ends: tuple[float, float], proved: bool
    ) -> tuple[float, float | None, bool]:
        if tolerance is _FOUR_DIGITS:
            return _to_digits(decide, ends, proved, (low, high))
        good, bad = boundary(decide, *ends, tolerance * (high - low), proved)
        return good, bad, bad is not None and abs(bad - good) <= tolerance * (high - low)

    # The solver's own word finds the edge, and verdicts must then bear it out.
    ends, proved = None, True
    if (claims := (claimed(low), claimed(high))) in ((True, False), (False, True)):
        whole = (low, high) if claims[0] else (high, low)
        good, bad, _ = edge(claimed, whole, True)
        ends = borne_out(feasible, (good, whole[1] if bad is None else bad), whole)
    if ends is None:
        at_low, at_high = feasible(low), feasible(high)
        if at_low and at_high:
            raise ModelError(
                f"The problem is feasible at both {low:g} and {high:g}, so there is no edge "
                "between them. Widen the range."
            )
        if not (at_low or at_high):
            return returned(high if at_high is None else low)
        ends, proved = (low, high) if at_low else (high, low), None not in (at_low, at_high)
    good, bad, closed = edge(feasible, ends, proved)
    best = returned(good)
    if closed:
        return best
    beyond = (
        "no value is proved infeasible"
        if bad is None
        else f"the first that is proved infeasible is {bad:.8g}"
    )
    note = f"The edge was not found to the tolerance: {good:.8g} is feasible, and {beyond}."
    return replace(best, status="stopped" if trials.driver.expired else "inaccurate", message=note)


def _steps(low: float, high: float) -> tuple[float, float, float]:
    """For a search on asinh(value / unit): the unit, the length of the range, and the last step."""
    unit = _NEAR_ZERO * min(high - low, 1)
    length = math.asinh(high / unit) - math.asinh(low / unit)
    return unit, length, min(_FOUR_DIGITS / 2, _FOUR_DIGITS * length)


def _to_digits(
    feasible: Decide, ends: tuple[float, float], proved: bool, whole: tuple[float, float]
) -> tuple[float, float | None, bool]:
    """The last feasible and the first infeasible value, and whether they agree to four digits.

    It bisects asinh of the value, whose steps are relative except near zero.
    """
    width = whole[1] - whole[0]
    unit, _, digits = _steps(*whole)
    values = {math.asinh(end / unit): end for end in ends}

    def at(step: float) -> bool | None:
        return feasible(values.setdefault(step, unit * math.sinh(step)))

    first, second = (math.asinh(end / unit) for end in ends)
    good, bad = boundary(at, first, second, digits, proved)
    if bad is None:
        return values[good], None, False
    about_zero = max(abs(values[good]), abs(values[bad])) <= _FOUR_DIGITS * min(width, 1)
    return values[good], values[bad], abs(bad - good) <= digits or (about_zero and good * bad <= 0)
