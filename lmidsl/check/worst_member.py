"""A local search for the member of the noise's range at which an event has the least margin.

It is the method of Frank and Wolfe: from the slope of a margin, go towards the member that lies
farthest downhill. For a row that is linear in the noise, one step finds the worst member.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..clock import check_time
from ..expressions.chance import Chance
from ..expressions.evaluation import Evaluation, Inputs
from . import members
from .events import Allowances, WrittenEvents

#: The step of a difference quotient, in coordinates whose range is about one.
_STEP = 1e-5
#: The shares of the way to the farthest member that are tried.
_LENGTHS = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 1])


class Ranges:
    """An event as a function of the coordinates of its random objects, joined in one vector."""

    def __init__(self, chance: Chance, design: Inputs, allowances: Allowances) -> None:
        evaluation = Evaluation(chance._slacks(), lambda node: hasattr(node, "_evaluate"))
        self.event = WrittenEvents([chance], design, allowances, evaluation)
        self.randoms = self.event.randoms
        self._ends = np.cumsum([0, *(own.source.coordinates for own in self.randoms)])
        self.size = int(self._ends[-1])

    def parts(self, points: np.ndarray) -> list[np.ndarray]:
        return [points[:, a:b] for a, b in zip(self._ends, self._ends[1:])]

    def each(
        self, function: Callable[[Any, np.ndarray], np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        """`function` of each source and its own columns of the points, joined again."""
        found = (function(own.source, part) for own, part in zip(self.randoms, self.parts(points)))
        return np.hstack([points[:, :0], *found])

    def noise(self, points: np.ndarray) -> Inputs:
        pairs = zip(self.randoms, self.parts(points))
        values = {own.uid: np.moveaxis(own.source.at(part), 0, -1) for own, part in pairs}
        return lambda node: values[node.uid]

    def margins(self, points: np.ndarray) -> np.ndarray:
        """(rows, points)"""
        parts = np.array_split(points, -(-len(points) // self.event.batch))
        return np.hstack([self.event.margins(self.noise(part), len(part)) for part in parts])


def worst_members(
    ranges: Ranges, rng: np.random.Generator, draws: int, searches: int, steps: int
) -> np.ndarray:
    """Values of the noise at which the event has small margins, as (count, coordinates).

    The first are `draws` from the edge of its range. The rest are the ends of `searches` of so many
    `steps`, from those draws at which a row has the least margin beside its own spread.
    """
    directions = rng.standard_normal((draws, ranges.size))
    points = ranges.each(members.farthest, directions)
    # Half go between two members, as the worst of a curved function may lie inside.
    shares = rng.random((draws // 2, 1))
    points[: draws // 2] = shares * points[: draws // 2] + (1 - shares) * points[::-1][: draws // 2]
    points = ranges.each(members.nearest, points)
    with np.errstate(all="ignore"):
        room = np.nan_to_num(ranges.margins(points), nan=np.inf, posinf=np.inf)
        spread = np.nan_to_num(np.ptp(room, axis=1, keepdims=True), posinf=0)
        scaled = np.where(spread > 0, room / spread, np.inf)
    if not steps or not scaled.size:
        return points
    # Each row gets a search before any gets a second.
    ranks = scaled.argsort(axis=1).argsort(axis=1)
    order = np.lexsort((scaled.ravel(), ranks.ravel()))
    rows, starts = np.divmod(order[np.isfinite(scaled.ravel()[order])][:searches], draws)
    return np.vstack([points, _descended(ranges, points[starts], rows, steps)])


def _descended(
    ranges: Ranges, points: np.ndarray, rows: Sequence[int] | np.ndarray, steps: int
) -> np.ndarray:
    """Each point after so many steps on the margin of its own row."""
    count = np.arange(len(points))

    def room(groups: np.ndarray) -> np.ndarray:
        found = ranges.margins(groups.reshape(-1, ranges.size)).reshape(-1, *groups.shape[:2])
        return np.asarray(found[rows, count])

    for _ in range(steps if len(points) else 0):
        check_time()
        moves = _STEP * np.eye(ranges.size + 1, ranges.size, k=-1)
        with np.errstate(all="ignore"):
            near = room((1 - 10 * _STEP) * points[:, None] + moves)
            downhill = np.nan_to_num(near[:, :1] - near[:, 1:], posinf=0, neginf=0)
        ends = ranges.each(members.farthest, downhill)
        lengths = _LENGTHS[:, None]
        tried = ((1 - lengths) * points[:, None] + lengths * ends[:, None]).reshape(-1, ranges.size)
        tried = ranges.each(members.nearest, tried).reshape(len(points), len(_LENGTHS), -1)
        best = np.nan_to_num(room(tried), nan=np.inf).argmin(axis=1)
        if not best.any():
            break
        points = tried[count, best]
    return points
