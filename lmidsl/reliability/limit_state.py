"""`LimitState`: the margins of an event as a function of independent standard Gaussians."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..check.constraints import is_lmi
from ..check.events import WrittenEvents
from ..clock import check_time
from ..expressions.evaluation import Inputs
from ..uncertainty.gaussian_maps import cuts, gaussian_map

#: The step of a difference quotient, in deviations.
STEP = 1e-6


def rows_of_entries(event: WrittenEvents) -> list[np.ndarray]:
    """For each entry of the one chance constraint, its rows among the event's margins."""
    (chance,) = event.chances
    rows, start = [], 0
    for constraint in chance.event.constraints:
        count = 1 if is_lmi(constraint) else constraint.slack.size
        own = start + np.arange(count)
        if chance.shape:
            own = np.broadcast_to(own.reshape(constraint.slack.shape), chance.shape)
        rows.append(own.reshape(int(np.prod(chance.shape)), -1))
        start += count
    return list(np.hstack(rows))


class LimitState:
    """The event fails where one of its `rows` has a negative margin. Points are (count, size).

    Each of its random objects must be a known function of Gaussians.
    """

    def __init__(self, event: WrittenEvents, rows: np.ndarray) -> None:
        self.event, self.rows, self.randoms = event, rows, event.randoms
        self._maps = [gaussian_map(random.source) for random in self.randoms]
        self._ends = np.cumsum([0, *(random.source.lawful for random in self.randoms)])
        self.size = int(self._ends[-1])
        #: For each Gaussian behind a discrete law, the values at which its outcome changes.
        self.cuts = {
            start + k: own
            for random, start in zip(self.randoms, self._ends.tolist())
            for k, own in cuts(random.source).items()
        }
        #: At how many points the event has been evaluated.
        self.evaluations = 0

    def parts(self, points: np.ndarray) -> list[np.ndarray]:
        """The columns of each random object."""
        return [points[..., a:b] for a, b in zip(self._ends, self._ends[1:])]

    def noise(self, points: np.ndarray) -> Inputs:
        values = {}
        for random, own, part in zip(self.randoms, self._maps, self.parts(points)):
            values[random.uid] = np.ascontiguousarray(np.moveaxis(own(part), 0, -1))
        return lambda node: values[node.uid]

    def _batches(self, points: np.ndarray) -> Iterator[tuple[Inputs, int]]:
        self.evaluations += len(points)
        for start in range(0, len(points), self.event.batch):
            check_time()
            part = points[start : start + self.event.batch]
            yield self.noise(part), len(part)

    def margins(self, points: np.ndarray) -> np.ndarray:
        """(rows, count). A margin that is not a number has failed."""
        with np.errstate(all="ignore"):
            found = [self.event.margins(*batch)[self.rows] for batch in self._batches(points)]
        whole = np.hstack([np.zeros((len(self.rows), 0)), *found])
        return np.nan_to_num(whole, nan=-1e100, posinf=1e100, neginf=-1e100)

    def fails(self, points: np.ndarray, entry: int) -> np.ndarray:
        """Marks the points at which that entry of the event fails, as `simulate` decides it."""
        with np.errstate(all="ignore"):
            found = [
                self.event.failures(*own)[0].reshape(-1, own[1])[entry]
                for own in self._batches(points)
            ]
        return np.concatenate(found)

    def of_own_rows(self, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For points (groups, count, size), the margin of each group's own row."""
        groups, count = points.shape[:2]
        found, step = [np.zeros((0, count))], max(2**22 // (count * len(self.rows)), 1)
        for start in range(0, groups, step):
            part = points[start : start + step]
            margins = self.margins(part.reshape(-1, self.size)).reshape(-1, len(part), count)
            found.append(margins[rows[start : start + step], np.arange(len(part))])
        return np.vstack(found)

    def slopes(self, points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The margin of each point's own row, and its gradient."""
        near = self.of_own_rows(
            points[:, None] + STEP * np.eye(self.size + 1, self.size, k=-1), rows
        )
        return near[:, 0], (near[:, 1:] - near[:, :1]) / STEP
