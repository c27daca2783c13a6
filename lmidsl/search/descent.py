"""A local minimum within bounds, by BFGS with a weak Wolfe search.

That suits a function with kinks, as an optimal value has (Lewis and Overton, 2013). The function
may be infinite, and its variables should be of order one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: The length of the first step, and the most points that one line search tries.
FIRST_STEP, TRIES = 0.1, 14
#: Wolfe's two conditions: the shares of the first slope that the fall, and the new slope, must
#: have.
FALL, FLATTER = 1e-4, 0.5
#: It ends where a step gains, and promises, less than the first share of the value. It also ends
#: where five steps, and one more for each variable, gain less than the second.
FLAT, STALLED = 1e-6, 1e-4
#: It starts afresh where its last run has gained this share, as BFGS can stick at a kink.
AGAIN = 1e-3
#: It forgets its curvature where the point has grown so many times, as along a valley without end.
GROWN = 4


class Iterate(NamedTuple):
    """A value, and the function that works out its gradient. That may be dear."""

    x: np.ndarray
    value: float
    gradient: Callable[[], np.ndarray]


Evaluate = Callable[[np.ndarray], Iterate]


def descend(
    evaluate: Evaluate, start: Iterate, low: np.ndarray, high: np.ndarray, noise: float = 0
) -> Iterate:
    """The local minimum that it reaches from the start.

    `noise` is the share of a value by which that may be off.
    """
    point = start
    while True:
        before = point.value
        point, smooth = _run(evaluate, point, low, high, noise)
        point = point if smooth or noise else _pulled_back(evaluate, point, low, high)
        if smooth or noise or not before - point.value > AGAIN * abs(point.value):
            return point


def _pulled_back(evaluate: Evaluate, point: Iterate, low: np.ndarray, high: np.ndarray) -> Iterate:
    """The point, halved for as long as that lowers its value. Far out, slopes hardly show that."""
    while np.linalg.norm(point.x) > FIRST_STEP:
        if not (nearer := evaluate(np.clip(point.x / 2, low, high))).value < point.value:
            break
        point = nearer
    return point


def _run(
    evaluate: Evaluate, point: Iterate, low: np.ndarray, high: np.ndarray, noise: float
) -> tuple[Iterate, bool]:
    """The last point of one run of BFGS, and whether its gradient is as good as zero."""
    slope, values, inverse = point.gradient(), [point.value], None
    farthest, stuck = GROWN * max(float(np.linalg.norm(point.x)), 1), 0
    while True:
        free = ~(((point.x <= low) & (slope > 0)) | ((point.x >= high) & (slope < 0)))
        # It is the change over a step as long as the point itself, so that far out is not flat.
        reach, size = max(float(np.linalg.norm(point.x)), 1), abs(point.value)
        steepness = reach * float(np.linalg.norm(slope[free]))
        if not np.isfinite(steepness) or steepness <= FLAT * size:
            return point, True
        if inverse is None:
            inverse = np.eye(len(slope)) * FIRST_STEP * reach**2 / steepness
        direction = -(inverse @ (slope * free)) * free
        gain = values[-2] - values[-1] if values[1:] else np.inf
        if max(gain / 10, -slope @ direction) <= max(FLAT, noise / 10) * size:
            return point, bool(steepness <= 1e-2 * size or len(slope) == 1)
        least_gain = max(noise, FLAT / 10) * size
        found, beyond = _line_search(evaluate, point, slope, direction, (low, high), least_gain)
        # At a kink no step helps. The slope on its far side then turns the next one along it.
        across = beyond if beyond is not None and not noise else found
        if across is None or (found is None and (stuck := stuck + 1) > len(slope) - 1):
            return point, False
        inverse = _updated(inverse, across.x - point.x, across.gradient() - slope)
        if found is None:
            continue
        point, slope, stuck = found, found.gradient(), 0
        values.append(point.value)
        if np.linalg.norm(point.x) > farthest:
            inverse, farthest = None, GROWN * float(np.linalg.norm(point.x))
        window = values[-(3 if noise else 6 + len(slope)) :]
        if len(window) < len(values) and window[0] - point.value <= max(STALLED, noise) * abs(
            point.value
        ):
            return point, False


def _updated(inverse: np.ndarray, step: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """The BFGS update of an inverse Hessian, where the gradient changed by `bend` over `step`."""
    if not (curvature := step @ bend) > 0:
        return inverse
    left = np.eye(len(step)) - np.outer(step, bend) / curvature
    return np.asarray(left @ inverse @ left.T + np.outer(step, step) / curvature)


def _line_search(
    evaluate: Evaluate,
    start: Iterate,
    slope: np.ndarray,
    direction: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    least_gain: float,
) -> tuple[Iterate | None, Iterate | None]:
    """The best point with enough of a fall, or None if nothing falls.

    If its slope is no flatter than the first, also the nearest finite point that went too far.
    """
    short, long, length, best, beyond = 0.0, np.inf, 1.0, None, None
    for _ in range(TRIES):
        x = np.clip(start.x + length * direction, *bounds)
        promised = slope @ (x - start.x)
        if (best is not None and np.array_equal(x, best.x)) or (
            long < np.inf and -promised < least_gain
        ):
            break
        found = evaluate(x)
        if not found.value < min(
            start.value + FALL * promised, np.inf if best is None else best.value
        ):
            long, beyond = length, found if found.value < np.inf else beyond
        else:
            best, short = found, length
            if found.gradient() @ (x - start.x) >= FLATTER * promised:
                return best, None
        length = (short + long) / 2 if long < np.inf else 2 * length
    return best, beyond
