"""The most likely failures: the points nearest to the origin at which a margin is zero.

The distance is the reliability index (Hasofer and Lind, 1974). There is often one such point for
each row, and for each mode of an LMI, so the search starts from many.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .limit_state import STEP, LimitState

#: The rows are linearised at the origin and at so many pairs of random points.
PAIRS = 4
#: The most steps from one start. A point has settled once a step moves it by less than this share.
STEPS, SETTLED = 14, 3e-3
#: The shares of the way to the steepest direction that a step tries.
TURNS = np.array([0, 0.1, 0.3, 0.6, 1, 2, 5])
#: Points within this many deviations of each other are the same.
SAME = 0.2
#: However many Gaussians there are, at least so many starts are followed at a time.
FEWEST = 6
#: The share of the evaluations that the first starts may take.
FIRST = 1 / 3
#: A start is beyond a point's tangent plane if it reaches this share of the way to it.
BEYOND = 0.98
#: A ray is followed so many deviations beyond the nearest point, and then halved so often.
FARTHER, HALVINGS = 2.5, 7
#: So many wide draws meet each of the likeliest ways to fail about ten times, at this index.
WIDE_DRAWS, WIDE_INDEX = 1600, 2.5


class DesignPoints(NamedTuple):
    """Each point with its row, the nearest first. An index is negative if the origin fails.

    `complete` is false if the search ran out of evaluations while it still found new points.
    """

    points: np.ndarray
    rows: np.ndarray
    indices: np.ndarray
    complete: bool


def design_points(
    state: LimitState, failing: np.ndarray, budget: float, rng: np.random.Generator
) -> DesignPoints:
    """The design points that about `budget` evaluations of the margins find, at most.

    The first starts are the given `failing` points and the zeros of each row's tangents. Those may
    all lead to a few of many ways to fail. So the search goes on from wide draws that fail, for as
    long as these lead to new points.
    """
    search, end = _Search(state, budget * FIRST), state.evaluations + budget
    first_end = state.evaluations + budget * FIRST
    points, rows, flat = _linearised(state, rng)
    search.add(points[flat], rows[flat])  # A flat row has only the one point.
    seen = np.vstack([_along_the_axes(state, failing), failing[: 4 * search.batch]])
    starts = np.vstack([seen, points[~flat]])
    for _ in search.batches(starts, np.append(state.margins(seen).argmin(axis=0), rows[~flat])):
        if state.evaluations > first_end:
            search.along_rays(points[~flat], rows[~flat])
            break
    complete = True
    if len(search.rows) and not flat.all():
        for new in search.batches(*_wide_failures(state, search.found().indices[0], rng)):
            if not new or state.evaluations > end:
                complete = not new
                break
    return search.found()._replace(complete=complete)


class _Search:
    """The distinct design points that are known so far, each with its row."""

    def __init__(self, state: LimitState, budget: float) -> None:
        self.state = state
        #: So many starts are followed at a time. Even with all their steps they fit the budget.
        self.batch = max(int(budget / (state.size + len(TURNS)) / STEPS), FEWEST)
        self.signs = np.where(state.margins(np.zeros((1, state.size)))[:, 0] < 0, -1.0, 1.0)
        self.points, self.rows = np.zeros((0, state.size)), np.zeros(0, int)

    def add(self, points: np.ndarray, rows: np.ndarray) -> int:
        """Takes in these points, and returns by how many the distinct ones have grown."""
        before = len(self.rows)
        points, rows = np.vstack([self.points, points]), np.append(self.rows, rows)
        order = np.argsort(self.signs[rows] * np.linalg.norm(points, axis=1))
        kept = _distinct(points, rows, order)
        self.points, self.rows = points[kept], rows[kept]
        return len(kept) - before

    def found(self) -> DesignPoints:
        indices = self.signs[self.rows] * np.linalg.norm(self.points, axis=1)
        return DesignPoints(self.points, self.rows, indices, complete=True)

    def batches(self, starts: np.ndarray, rows: np.ndarray) -> Iterator[int]:
        """Follows the starts a batch at a time, and yields how many new points each batch gave."""
        waiting = _in_turns(rows)
        while len(waiting := waiting[~self._explains(starts[waiting], rows[waiting])]):
            own, waiting = waiting[: self.batch], waiting[self.batch :]
            ends, reached = _descended(self.state, starts[own], rows[own], self.signs[rows[own]])
            yield self.add(ends[reached], rows[own][reached])

    def along_rays(self, starts: np.ndarray, rows: np.ndarray) -> None:
        """Takes in the point at which the ray through each start leaves its row's safe set.

        That needs no gradient, and is the design point of any function of one linear form.
        """
        length = max(self.found().indices[:1].sum(), 0) + FARTHER
        ends = starts * length / (np.linalg.norm(starts, axis=1, keepdims=True) + 1e-300)
        own = _distinct(ends, rows, np.flatnonzero(~self._explains(ends, rows)))
        own = own[self.state.of_own_rows(ends[own, None], rows[own])[:, 0] < 0]
        inside, outside, rows = 0 * ends[own], ends[own], rows[own]
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            failed = self.state.of_own_rows(middle[:, None], rows) < 0
            inside, outside = np.where(failed, inside, middle), np.where(failed, middle, outside)
        self.add(outside, rows)

    def _explains(self, starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Marks the starts that lie beyond the tangent plane at a known point of their row."""
        beyond = starts @ self.points.T >= BEYOND * np.square(self.points).sum(axis=1)
        return np.asarray((beyond & (rows[:, None] == self.rows)).any(axis=1))


def _wide_failures(
    state: LimitState, index: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws that fail, with their rows, once the noise is so wide that `index` is `WIDE_INDEX`."""
    points = max(index / WIDE_INDEX, 1) * rng.standard_normal((WIDE_DRAWS, state.size))
    margins = state.margins(points)
    failed = margins.min(axis=0) < 0
    return points[failed], margins.argmin(axis=0)[failed]


def _linearised(
    state: LimitState, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest zero of each row's tangent at several points, nearest first.

    With each comes its row, and whether all tangents of that row have been the same.
    """
    spread = 1.5 * rng.standard_normal((PAIRS, state.size))
    found = []
    for base in np.vstack([np.zeros(state.size), spread, -spread]):
        near = state.margins(base + 100 * STEP * np.eye(state.size + 1, state.size, k=-1))
        slopes = (near[:, 1:] - near[:, :1]) / (100 * STEP)
        with np.errstate(all="ignore"):
            found.append(slopes * ((slopes @ base - near[:, 0]) / (slopes**2).sum(axis=1))[:, None])
    points = np.array(found)
    lengths = np.linalg.norm(points, axis=2)
    flat = (np.linalg.norm(points - points[0], axis=2) <= 1e-6 * (1 + lengths[0])).all(axis=0)
    usable = np.isfinite(lengths) & ~(flat & (np.arange(len(points)) > 0)[:, None])
    bases, rows = np.nonzero(usable)
    order = np.argsort(lengths[usable], kind="stable")
    points, flat = points[bases, rows][order], flat[rows][order]
    # The tangent of a curved row may have its zero absurdly far out.
    shrink = np.where(flat, 1, np.minimum(1, 6 / (lengths[usable][order] + 1e-300)))
    return points * shrink[:, None], rows[order], flat


def _along_the_axes(state: LimitState, failing: np.ndarray) -> np.ndarray:
    """The points that fail by one Gaussian alone, as heavy tails do.

    They lie a little farther out than any coordinate of the `failing` points.
    """
    if not len(failing):
        return failing
    points = np.vstack([np.eye(state.size), -np.eye(state.size)]) * (np.abs(failing).max() + 0.5)
    return np.asarray(points[state.margins(points).min(axis=0) < 0])


def _in_turns(rows: np.ndarray) -> np.ndarray:
    """An order in which each row comes once before any comes again."""
    order = np.argsort(rows, kind="stable")
    turns = np.empty(len(rows), int)
    turns[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return np.argsort(turns, kind="stable")


def _descended(
    state: LimitState, points: np.ndarray, rows: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point after the steps of Rackwitz and Fiessler, and whether its margin is about zero.

    A step takes its distance from the tangent, and turns as far as lowers the margin most.
    """
    points, moving = points.copy(), np.arange(len(points))
    reached = np.zeros(len(points), bool)
    for _ in range(STEPS):
        if not len(moving):
            break
        now, sign = points[moving], signs[moving, None]
        margins, slopes = state.slopes(now, rows[moving])
        steepness = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
        radius = np.linalg.norm(now, axis=1, keepdims=True) + 1e-300
        downhill = -sign * slopes / steepness
        with np.errstate(all="ignore"):
            gap = sign * margins[:, None] / steepness
        distance = np.clip(gap + (downhill * now).sum(1, keepdims=True), radius / 2, 2 * radius + 1)
        turned = (now / radius)[:, None] + TURNS[:, None] * (downhill - now / radius)[:, None]
        turned *= distance[:, None] / (np.linalg.norm(turned, axis=2, keepdims=True) + 1e-300)
        best = (sign * state.of_own_rows(turned, rows[moving])).argmin(axis=1)
        points[moving] = turned[np.arange(len(moving)), best]
        reached[moving] = np.abs(gap[:, 0]) < 0.1
        moved = np.linalg.norm(points[moving] - now, axis=1) > SETTLED * (1 + radius[:, 0])
        moving = moving[moved & slopes.any(axis=1)]
    return points, reached


def _distinct(points: np.ndarray, rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The indices in this `order`, without points that repeat an earlier one of their row."""
    kept: dict[int, list[int]] = {}
    for k in order.tolist():
        earlier = kept.setdefault(int(rows[k]), [])
        if (np.linalg.norm(points[earlier] - points[k], axis=1) > SAME).all():
            earlier.append(k)
    return order[np.isin(order, [k for own in kept.values() for k in own])]


def polished(state: LimitState, point: np.ndarray, row: int) -> np.ndarray:
    """A design point to all its digits, by SciPy's SLSQP. The point itself if that goes astray."""
    from scipy.optimize import minimize

    rows, moves = np.array([row]), 10 * STEP * np.eye(state.size)

    def slopes(g: np.ndarray) -> np.ndarray:
        near = state.of_own_rows(np.vstack([g + moves, g - moves])[None], rows)[0]
        return np.asarray((near[: state.size] - near[state.size :]) / (20 * STEP * unit))

    def margin(g: np.ndarray) -> float:
        return float(state.of_own_rows(g[None, None], rows)[0, 0] / unit)

    unit = 1.0
    unit = float(np.linalg.norm(steepest := slopes(point)))
    if not unit:
        return point
    size = float(point @ point) + 1
    if abs(margin(point)) < 1e-9 and np.allclose(
        steepest * (steepest @ point), unit**2 * point, 0, 1e-8 * unit**2
    ):
        return point
    found = minimize(
        lambda g: (g @ g / 2, g),
        point,
        jac=True,
        method="SLSQP",
        constraints={"type": "eq", "fun": margin, "jac": slopes},
        options={"ftol": 1e-14 * size, "maxiter": 60},
    ).x
    near = np.linalg.norm(found) <= np.linalg.norm(point) + 0.2
    return np.asarray(found) if near and abs(margin(found)) < 1e-6 else point
