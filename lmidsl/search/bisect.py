"""`bisect`: the edge of feasibility along one parameter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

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
        width, count = None, possible_values(*_steps(low, high)[1:])
    else:
        width, count = tolerance * (high - low), possible_values(1, tolerance)
    trials = Trials.of(problem, solve_arguments, count, "bisect", "tolerance")
    return _Bisection(trials, parameter, low, high, width).solution()


class _Edge(NamedTuple):
    """The last feasible value, the first infeasible one, and whether they are close enough."""

    good: float
    bad: float | None
    closed: bool


class _Bisection:
    """One search from `low` to `high`, to that `width`, or with none to four digits."""

    def __init__(
        self, trials: Trials, parameter: Parameter, low: float, high: float, width: float | None
    ) -> None:
        self.trials, self.parameter = trials, parameter
        self.low, self.high, self.width = low, high, width
        self._verdicts = replace(trials, driver=trials.driver.without_conflicts(), within=None)
        self._found: dict[float, Solution] = {}

    def solution(self) -> Solution:
        """The solution at the last feasible value, or at an end if neither is feasible."""
        low, high = self.low, self.high
        if (ends := self._by_the_solvers_word()) is not None:
            return self._at_the_edge(self._edge(self._feasible, ends, True))
        at_low, at_high = self._feasible(low), self._feasible(high)
        if at_low and at_high:
            raise ModelError(
                f"The problem is feasible at both {low:g} and {high:g}, so there is no edge "
                "between them. Widen the range."
            )
        if not (at_low or at_high):
            return self._returned(high if at_high is None else low)
        ends, proved = (low, high) if at_low else (high, low), None not in (at_low, at_high)
        return self._at_the_edge(self._edge(self._feasible, ends, proved))

    def _by_the_solvers_word(self) -> tuple[float, float] | None:
        """A verified feasible and infeasible value, near the edge that unchecked claims lead to."""
        claims = self._claimed(self.low), self._claimed(self.high)
        if claims not in ((True, False), (False, True)):
            return None
        whole = (self.low, self.high) if claims[0] else (self.high, self.low)
        good, bad, _ = self._edge(self._claimed, whole, True)
        return borne_out(self._feasible, (good, whole[1] if bad is None else bad), whole)

    def _claimed(self, value: float) -> bool | None:
        # A zero would change the pattern of the program, which would then be compiled again.
        value = value or _NEAR_ZERO * ((self.low + self.high) or self.high)
        return self.trials.claim({self.parameter: value})

    def _feasible(self, value: float) -> bool | None:
        """Whether the problem is verified to be feasible there. None if that is undecided."""
        if value not in self._found:
            self._found[value] = self._verdicts.solve({self.parameter: value})
        return FEASIBLE.get(self._found[value].status)

    def _edge(self, feasible: Decide, ends: tuple[float, float], proved: bool) -> _Edge:
        """The edge between a feasible end and another, which may be `proved` infeasible."""
        if self.width is None:
            return _to_digits(feasible, ends, proved, (self.low, self.high))
        good, bad = boundary(feasible, *ends, self.width, proved)
        return _Edge(good, bad, bad is not None and abs(bad - good) <= self.width)

    def _returned(self, value: float) -> Solution:
        """The solution for the user. It is solved again for a conflict, or for `within`."""
        found = self._found[value]
        if self.trials.within is not None or found.status == "infeasible":
            found = self.trials.solve({self.parameter: value})
        return self.trials.finished(found)

    def _at_the_edge(self, edge: _Edge) -> Solution:
        """The solution at the feasible side, which is no longer optimal if the edge is open."""
        best = self._returned(edge.good)
        if edge.closed:
            return best
        beyond = (
            "no value is proved infeasible"
            if edge.bad is None
            else f"the first that is proved infeasible is {edge.bad:.8g}"
        )
        note = (
            f"The edge was not found to the tolerance: {edge.good:.8g} is feasible, and {beyond}."
        )
        status = "stopped" if self.trials.driver.expired else "inaccurate"
        return replace(best, status=status, message=note)


def _steps(low: float, high: float) -> tuple[float, float, float]:
    """For a search on asinh(value / unit): the unit, the length of the range, and the last step."""
    unit = _NEAR_ZERO * min(high - low, 1)
    length = math.asinh(high / unit) - math.asinh(low / unit)
    return unit, length, min(_FOUR_DIGITS / 2, _FOUR_DIGITS * length)


def _to_digits(
    feasible: Decide, ends: tuple[float, float], proved: bool, whole: tuple[float, float]
) -> _Edge:
    """The edge between the `ends`, to four digits, in a search of the `whole` range.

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
        return _Edge(values[good], None, False)
    about_zero = max(abs(values[good]), abs(values[bad])) <= _FOUR_DIGITS * min(width, 1)
    closed = abs(bad - good) <= digits or (about_zero and good * bad <= 0)
    return _Edge(values[good], values[bad], closed)
