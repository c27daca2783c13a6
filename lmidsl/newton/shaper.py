"""`Shaper`: one chance constraint through the Newton steps, with its draws and its last design."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from ..approximation.method import Task
from ..risk.sampling import Sampling
from ..uncertainty.constants import normal_quantile
from ..uncertainty.source import INFINITE
from .matrices import MatrixBlock, MatrixGauges
from .programs import Start, Step
from .rows import RowGauges, Rows

#: The tail holds at most this many times as many draws as fail.
TAIL = 6
#: Between two passes over all draws, only so many times the tail are looked at.
POOL = 2.5
#: For a rare level, a pass keeps this share of all draws in reserve, or at most so many numbers.
RESERVE, RESERVED_NUMBERS = 0.01, 2**22
#: The draws in the tail for the first steps, and for each decision in the last ones, up to the
#: most.
FIRST_TAIL, PER_DECISION, MOST_TAIL = 1500, 25, 8000
#: A first design holds at so many draws. It is then widened to failures among so many others.
FIRST_DRAWS, FOR_WIDENING = 10, 2000
#: The failures that it is widened to, by their rank from the worst, as shares of all of them.
RANKS = np.array([0, 0.03, 0.1, 0.25])
#: The damping of the first step, and its range.
DAMPING, DAMPINGS = 0.05, (1e-4, 20.0)
#: The steps for a rare level begin at this one, whose wider tail has more ways to fail.
COMMON = 0.01
#: So many of all draws are looked at beside the pool.
ORDINARY = 5000
Stage = Literal["common", "few draws", "all draws"]


class Gauges:
    """The gauges of all blocks of an event at one design."""

    def __init__(self, shaper: Shaper, x: np.ndarray) -> None:
        self.matrices = [MatrixGauges(block, x, shaper.centre) for block in shaper.matrices]
        self.rows = None if shaper.rows is None else RowGauges(shaper.rows, x, shaper.centre)
        self.parts: list[MatrixGauges | RowGauges] = [*self.matrices]
        if self.rows is not None:
            self.parts.append(self.rows)

    def measure(self, values: np.ndarray, edge: float) -> tuple[np.ndarray, float]:
        """Each draw's greatest gauge, and the sum of the squared depths beyond the edge.

        A gauge below the edge may be given as 0.
        """
        gauges, squares = zip(*(part.measure(values, edge) for part in self.parts))
        return np.max(gauges, axis=0), sum(squares)

    def greatest(
        self, batches: Iterable[np.ndarray], share: float, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """About that share of the `count` draws, which have the greatest gauges, and those."""
        kept, gauges, edge, seen = [], np.zeros(0), 1e-9, 0
        size = math.ceil(share * count)
        for values in batches:
            for part in np.array_split(values, [] if seen else [math.ceil(60 / share)], axis=1):
                own = self.measure(part, edge)[0]
                kept.append(part[:, own > edge])
                gauges, seen = np.append(gauges, own[own > edge]), seen + part.shape[1]
                # Chance alone hardly puts half as many again beyond the quantile that is sought.
                most = min(math.ceil(1.5 * share * seen) + 10, size)
                if len(gauges) > 1.2 * most:
                    best = np.sort(np.argsort(-gauges)[:most])
                    kept, gauges = [np.hstack(kept)[:, best]], gauges[best]
                    edge = max(edge, gauges.min() * (1 - 1e-9))
        return np.hstack(kept), gauges


class Shaper:
    """Makes the program of each step for one chance constraint, from the last step's design."""

    def __init__(self, task: Task, sampling: Sampling) -> None:
        self.task, self.sampling, event = task, sampling, task.event
        first = sampling.shaping.first(20_000)
        self.first = first = _finite(first)
        self.matrices = [MatrixBlock(k, b) for k, b in enumerate(event.blocks) if b.order > 1]
        self.rows = (
            Rows(event, first, task.epsilon) if len(self.matrices) < len(event.blocks) else None
        )
        # Neither a heavy tail nor a rare value should pull the centre out of the safe set.
        spreads = np.abs(first - np.median(first, axis=1, keepdims=True))
        sizes = (spreads / (np.quantile(spreads, 0.9, axis=1, keepdims=True) + 1e-300)).max(axis=0)
        self.centre = first[:, sizes <= np.quantile(sizes, 1 - task.epsilon)].mean(axis=1)
        self.rng, self.damping = np.random.default_rng(0), DAMPING
        #: The greatest shift that a step asks of a matrix, as a multiple of the mean depth.
        self.stride = 1.0
        #: How many draws this stage has, and for a rare level the worst of them, the worst first.
        self.count = 0
        self.reserve: np.ndarray | None = None
        self.begin("common")
        #: The draws that are looked at, and the number of steps since they were chosen.
        self.pool, self.age = first, math.inf
        #: Of the last step: the gauge that is to become one, the edge of the tail, and the sum and
        #: the root mean of the squared depths.
        self.quantile = self.edge = self.squares = self.depth = math.nan
        #: By how many percent the gauge grows for each percent by which fewer draws exceed it.
        self.slope = math.nan

    @property
    def risk(self) -> float:
        """The share of the draws that is to fail."""
        if self.is_rare and self.stage == "common":
            return COMMON
        return max(self.sampling.target, self.task.epsilon / 4)

    @property
    def is_rare(self) -> bool:
        return self.task.epsilon < COMMON / 4

    @property
    def tail_share(self) -> float:
        return min(TAIL * self.risk, self.risk + (1 - self.risk) / 4)

    def begin(self, stage: Stage) -> None:
        """Takes the level, the draws and the tail of this stage."""
        self.stage, self.age, tail = stage, math.inf, float(FIRST_TAIL)
        before = self.count
        if stage == "all draws":
            tail = np.clip(PER_DECISION * len(self.task.event.decisions), 3 * tail, MOST_TAIL)
        self.count = min(math.ceil(tail / self.tail_share), self.sampling.shaping.count)
        if self.count != before:
            self.reserve = None

    def start(self, draws: int, stretch: float) -> Start:
        """The first program, on `draws` times the usual number, with noise times `stretch`."""
        few = self.first[:, : draws * FIRST_DRAWS]
        moves = stretch * (few - few.mean(axis=1, keepdims=True))
        if self.rows is not None and draws > 1:
            self.rows.kept = np.ones_like(self.rows.kept)
        kappa = stretch * max(normal_quantile(self.risk / len(self.task.event.blocks) ** 0.5), 0.5)
        return Start(self.task.event, self.centre, self.centre[:, None] + moves, self.rows, kappa)

    def widened(self, start: Start, x: np.ndarray) -> Start:
        """The start, with a few more draws that its design x clearly fails, if there are any.

        A few random draws leave some sides of the noise out. The steps only find a local optimum,
        and from such a start it is often one that has given up the wrong side.
        """
        if not self.matrices:
            return start
        draws = self.first[:, :FOR_WIDENING]
        gauges = Gauges(self, x).measure(draws, 1.0)[0]
        allowed = int(self.risk * len(gauges))
        failed = np.argsort(-gauges)[allowed : np.count_nonzero(gauges > 1.05)]
        if not len(failed):
            return start
        chosen = failed[np.unique((RANKS * len(failed)).astype(int))]
        return replace(start, points=np.hstack([start.points, draws[:, chosen]]))

    def step(self, x: np.ndarray) -> Step:
        """The program of a step from the design x."""
        gauges = Gauges(self, x)
        fresh = self.age >= (3 if self.rows is None and not self.is_rare else 1)
        if not fresh:
            floor = 0.95 * self.edge / max(self.quantile, 1)
            found = gauges.measure(self.pool, floor)[0]
            fresh = (found > floor).sum() <= self.tail_share * self.count
        if fresh:
            self.pool, found = self._new_pool(gauges)
        self.age = 1 if fresh else self.age + 1
        self.quantile = _quantile(found, self.risk * self.count)
        edge = _quantile(found, self.tail_share * self.count)
        edge = _centred(found, edge, self.quantile) if self.stage == "all draws" else edge
        self.edge = float(np.clip(edge, self.quantile / 3, self.quantile * 0.999))
        tail = self.pool[:, found > self.edge]
        self.slope = math.log(self.quantile / self.edge) / math.log(
            max(tail.shape[1] / (self.risk * self.count), 2)
        )
        models = [part.model(tail, self.edge, self.damping, self.rng) for part in gauges.parts]
        self.squares = sum(model.squares for model in models)
        self.depth = math.sqrt(self.squares / max(tail.shape[1], 1))
        longest = self.stride * self.depth if self.matrices else 2.5
        return Step(self.task.event, self.centre, models, math.log(self.quantile), longest)

    def _new_pool(self, gauges: Gauges) -> tuple[np.ndarray, np.ndarray]:
        """The draws with the greatest gauges, `POOL` times as many as the tail, and those gauges.

        At a rare level they are a tiny share of all draws. They are then taken from a reserve of
        bad draws, which is chosen anew only once the pool reaches into its better half.
        """
        batches = map(_finite, self.sampling.shaping.batches(self.count))
        size = math.ceil(POOL * self.tail_share * self.count)
        reserved = min(RESERVE * self.count, RESERVED_NUMBERS / len(self.first))
        if reserved < 8 * size:
            return gauges.greatest(batches, POOL * self.tail_share, self.count)
        if self.reserve is not None:
            found = gauges.measure(self.reserve, 0.5 * self.edge / max(self.quantile, 1))[0]
            ranks = np.argsort(-found)[:size]
            if found[ranks].all() and np.quantile(ranks, 0.98) < self.reserve.shape[1] / 2:
                return self.reserve[:, ranks], found[ranks]
        draws, found = gauges.greatest(batches, reserved / self.count, self.count)
        order = np.argsort(-found)
        self.reserve = draws[:, order]
        return self.reserve[:, :size], found[order[:size]]

    def accepts(self, x: np.ndarray, shift: float, excess: float) -> bool:
        """Whether the true depths at x, with the edge moved by the shift, are about as modelled.

        The pool may hold only one way to fail. So some ordinary draws stand for all the others.
        """
        gauges, edge = Gauges(self, x), self.edge * math.exp(-shift)
        allowed = (1 + excess) ** 2 * self.squares + 1e-12
        if gauges.measure(self.pool, edge)[1] > 1.15 * allowed:
            return False
        ordinary = self.first[:, :ORDINARY]
        beyond = (gauges.measure(ordinary, edge)[0] > edge).sum()
        return bool(beyond <= 3 * (1 + excess) * self.tail_share * ordinary.shape[1] + 5)

    def learn(self, accepted: bool, excess: float) -> None:
        """Adapts the damping and the stride to how the last step went."""
        self.damping = float(np.clip(self.damping * (1 / 3 if accepted else 3), *DAMPINGS))
        self.stride = self.stride * 1.5 if accepted and excess < 0.01 else max(self.stride / 2, 0.7)

    def factor_on_other_draws(self, x: np.ndarray) -> float:
        """The quantile of the gauges at x, on the draws that estimate the risk.

        From here on, only those of them that are near the edge are counted, for designs near x.
        """
        gauges, seen = Gauges(self, x), self.sampling.seen
        share = min(3 * self.risk + 20 / seen.count, 1)
        near, found = gauges.greatest(seen.batches(seen.count), share, seen.count)
        rate = max(self.sampling.passing, 1 / seen.count)
        self.sampling.error_in_factor = self.slope * self.sampling.error / rate
        self.sampling.near = None if seen is self.sampling.shaping else near
        return _quantile(found, self.risk * seen.count)


def _finite(values: np.ndarray) -> np.ndarray:
    """The draws at which no function of the noise is infinite. No design meets the others."""
    finite = (np.abs(values) < INFINITE).all(axis=0)
    return values if finite.all() else values[:, finite]


def _quantile(gauges: np.ndarray, beyond: float) -> float:
    """The gauge that so many draws exceed. Where the noise does no harm, it is a small number."""
    ordered = np.sort(gauges)[::-1]
    return max(float(ordered[min(int(beyond), len(ordered) - 1)]), 1e-6) if len(ordered) else 1e-6


def _centred(gauges: np.ndarray, edge: float, quantile: float) -> float:
    """The least edge from this one on whose tail, weighted by depth, centres on the quantile.

    The true gradient of the risk is decided by the draws that only just fail, so that tail has it.
    """
    for own in np.geomspace(edge, quantile, 12)[:-3]:
        depths = np.log(gauges[gauges > own] / own)
        if depths @ depths >= math.log(quantile / own) * depths.sum():
            break
    return float(own)
