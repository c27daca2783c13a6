"""Maximize(Prob(...)): the greatest level that a method can promise, by bisection."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist
from typing import Any

from ..errors import ModelError
from ..solution import Solution
from ..verify.verdict import Undecided
from .bisection import boundary, possible_values
from .trials import FEASIBLE, Trials

#: The search runs over the Gaussian quantiles of the level: between these, and to this width.
LOWEST, HIGHEST, WIDTH = -7.0, 7.0, 2e-5
#: The number of levels that it can return, with the level one.
LEVELS = possible_values(HIGHEST - LOWEST, WIDTH) + 1
#: Where points without a verdict leave the level more open than this, the result is inaccurate.
OPEN = 1e-4
_level = NormalDist().cdf


def search(trials: Trials, level: Any, without: Callable[[], Solution]) -> Solution:
    """The solution at the greatest `level` that is feasible.

    `without` solves the other constraints alone.
    """
    found: dict[float, Solution] = {}

    def feasible(quantile: float) -> bool | None:
        try:
            found[quantile] = trials.solve({level: _level(quantile)})
        except ModelError:
            if not found:
                raise
            return False  # The method does not reach this level.
        return FEASIBLE.get(found[quantile].status)

    if not feasible(start := 0.0) and not feasible(start := LOWEST):
        return _no_level(found[0.0], without())
    with suppress(ModelError):  # Probability one needs a range for the noise.
        if start == 0 and (certain := trials.solve({level: 1.0})).status == "optimal":
            return replace(certain, objective=1.0, bound=1.0, history=[])
    good, bad = boundary(feasible, start, HIGHEST if start == 0 else 0.0, WIDTH)
    assert bad is not None
    best = replace(found[good], objective=_level(good), bound=_level(bad), history=[])
    if any(solution.status == "stopped" for solution in found.values()):
        return replace(
            best, status="stopped", message="This level is promised; the search was cut short."
        )
    if _level(bad) - _level(good) > OPEN:
        message = (
            f"This level is promised, and it is open whether up to {_level(bad):.6g} could be."
        )
        return replace(best, status="inaccurate", message=message)
    return best


def _no_level(half: Solution, others: Solution) -> Solution:
    """The result where the method reaches no level, from the solution of the `others` alone."""
    if others.status != "optimal":
        return replace(others, objective=-others.objective, bound=-others.bound, history=[])
    message = f"The constraints can hold, but the method can promise no level. {half.message}"
    status: Undecided = "stopped" if half.status == "stopped" else "inaccurate"
    return replace(others, status=status, message=message, objective=0.0, bound=1.0, history=[])
