"""Bisection in which only a checked answer counts, for either side."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

#: The most points that may end without a verdict before the search gives up.
MOST_UNDECIDED = 12


def boundary(
    feasible: Callable[[float], bool | None],
    good: float,
    bad: float,
    width: float,
    proved: bool = True,
) -> tuple[float, float | None]:
    """The last feasible value and the first infeasible one, at most `width` apart if they can be.

    `good` is feasible, and `bad` is not if that is `proved`; otherwise the second may be None. A
    point without a verdict only splits the interval: the search goes on in the widest stretch not
    yet tried.
    """
    undecided: list[float] = []
    while abs(bad - good) > width and len(undecided) < MOST_UNDECIDED:
        points = sorted([good, *undecided, bad])
        a, b = max(pairwise(points), key=lambda pair: pair[1] - pair[0])
        if len(undecided) > 1:  # Inside a band of doubt there is least to learn.
            a, b = max(points[:2], points[-2:], key=lambda pair: pair[1] - pair[0])
        if b - a < width / 4 or not a < (middle := (a + b) / 2) < b:
            break
        verdict = feasible(middle)
        if verdict is None:
            undecided.append(middle)
        else:
            good, bad, proved = (middle, bad, proved) if verdict else (good, middle, True)
            undecided = [point for point in undecided if min(good, bad) < point < max(good, bad)]
    return good, bad if proved else None


def possible_values(length: float, width: float) -> int:
    """How many values `boundary` can return on a range of this length, whatever the verdicts.

    It only halves intervals, and none below a quarter of the `width`. A method that samples shares
    its δ among all these values, and not only among those that are tried: on a table, or with a
    fixed seed, the sample that tests a value has also chosen it.
    """
    return math.ceil(8 * length / width) + 2


def borne_out(
    feasible: Callable[[float], bool | None],
    guessed: tuple[float, float],
    whole: tuple[float, float],
) -> tuple[float, float] | None:
    """A verified feasible value and an infeasible one near the two `guessed`, or None.

    Each moves towards its end of the `whole` range, in steps that grow eightfold, until it is
    verified.
    """
    found: dict[bool, float] = {}
    for wanted, start, end in zip((True, False), guessed, whole):
        value, step = start, abs(guessed[1] - guessed[0])
        while wanted not in found:
            if (verdict := feasible(value)) is not None:
                found[verdict] = value
            if value == end:
                break
            value = min(start + step, end) if end > start else max(start - step, end)
            step *= 8
    in_order = len(found) == 2 and (found[True] < found[False]) == (whole[0] < whole[1])
    return (found[True], found[False]) if in_order else None
