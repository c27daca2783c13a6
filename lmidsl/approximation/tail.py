"""A design shaped on draws by one convex program, for events that Newton steps serve badly.

Each of the worst draws gets the cones of the event, and the mean of their violations is
bounded, with a factor κ on the noise:

    F̄ + κ(F(ζᵢ) - F̄) + (β + eᵢ) S ⪰ 0,     eᵢ >= 0,     β + Σ eᵢ / tail <= 0.

S measures a violation: it is F̄ at the last design. F̄ is the matrix at the mean of the draws that
are safest, so some κ reaches any quantile. None of this is a promise: that comes from other draws.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..risk.certificate import Bounds, Certificate
from ..risk.sampling import Sampling
from ..risk.simulation import Design
from ..uncertainty.source import INFINITE
from .method import Method, Task
from .points import at_points
from .search import Search, Surrogates

#: The mean of a tail of this many times ε lies near the quantile of ε: on it, for uniform noise.
WIDER = 2.0
#: The tails have as many draws as so many entries of the program pay for: each within the pair.
ENTRIES, TAIL = 60_000, (100, 3000)
#: More than so many for each decision gain less than a percent.
PER_DECISION = 130
#: The program takes the worst draws, this many times the tail.
NEAR = 1.5
#: The most solves for a first design, and then for each of the two sizes of the sample.
STARTS, ROUNDS = 10, 5
SOLVES = STARTS + 2 * ROUNDS
#: The rounds end once a program held this fraction of its design's tail. The next has the rest.
SETTLED = 0.8


@dataclass(frozen=True, eq=False)
class DrawnSurrogate(Method, Certificate):
    """A program that is shaped on draws.

    `origin` has a one, and then each monomial at the centre.
    """

    event: Event
    origin: np.ndarray

    name = "calibrated"
    samples = True

    @property
    def centre(self) -> np.ndarray:  # type: ignore[override]
        return self.origin[1:]

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        """It bounds nothing. It asks only for the allowances with which the centre holds."""
        event, centre = replace(self.event, steady=[]), self.origin[:, None]
        held = [not Design(event, own, allowances).counts([centre])[0] for own in x.T]
        return np.ones(len(held)), np.array(held)

    def describe(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class Tail(DrawnSurrogate):
    """`values` is (1 + monomials, draws), and `chosen` has the draws of each block.

    With no `measures`, each chosen draw must hold.
    """

    values: np.ndarray
    chosen: list[np.ndarray]
    factor: float = 1.0
    measures: list[np.ndarray] | None = None
    tail: float = 1.0

    def scaled(self, task: Task, factor: float) -> Task:
        return replace(task, method=replace(self, factor=self.factor * factor))

    def lower(self, task: Task, builder: Builder) -> Certificate:
        draws, centre = np.unique(np.concatenate(self.chosen)), self.origin
        if self.measures is not None:
            beta, excess = builder.variables(1), builder.variables(len(draws))
            mean = excess.mapped(np.full((1, len(draws)), 1 / self.tail))
            builder.nonnegative(stacked([excess, beta * -1 - mean]))
            shifts = excess + beta.take(np.zeros(len(draws), int))
        for k, (block, chosen) in enumerate(zip(self.event.blocks, self.chosen)):
            own, more = np.append(0, block.monomials + 1), None
            moves = self.values[np.ix_(own, chosen)].T - centre[own]
            if self.measures is not None:
                places = np.append(-1, np.searchsorted(draws, chosen))
                more = _times(shifts.take(places), triangle.pack(self.measures[k]))
            points = centre[own] + self.factor * np.vstack([0 * centre[own], moves])
            at_points(builder, k, block, points, more)
        return self


def _times(scalars: Coefficients, matrix: np.ndarray) -> Coefficients:
    places = np.repeat(np.arange(scalars.height), len(matrix))
    return scalars.take(places) * np.tile(matrix, scalars.height)


def entries_of_a_draw(event: Event) -> float:
    """In the program, with the larger cones weighted as they weigh on a solver."""
    return sum(
        b.length * b.order * max(len(b.decisions), 1)
        + (b.recourse.rows.stored if b.recourse else 0)
        for b in event.blocks
    )


class _Shaper:
    """The rounds of one constraint."""

    def __init__(self, task: Task, sampling: Sampling, entries: float) -> None:
        event, self.task, self.target = task.event, task, sampling.target
        self.level = min(WIDER * task.epsilon, (1 + task.epsilon) / 2)
        # A draw is chosen for the blocks that it fails, which is about one.
        tail = np.clip(entries * len(event.blocks) / entries_of_a_draw(event), *TAIL)
        tail = min(tail, PER_DECISION * max(len(event.decisions), 1))
        count = min(sampling.seen.count, tail / self.level, 2**23 / (1 + len(event.monomials)))
        values = sampling.seen.first(int(count))
        self.values = values[
            :, (np.abs(values) < INFINITE).all(axis=0)
        ]  # No design meets the rest.
        # Where draws are short, a wider tail has less noise than it has bias.
        widest = max(self.level, min(2 * self.level, 0.25))
        self.level = max(min(tail / count, widest), min(TAIL[0], count / 8) / count, self.level)
        self.few = 2 * len(event.decisions) + 10

    def start(self, draws: int, factor: float) -> Tail:
        """Each of a few draws must hold."""
        chosen = np.arange(min(draws * self.few, self.values.shape[1]))
        centre, event = np.median(self.values[:, :1000], axis=1), self.task.event
        return Tail(event, centre, self.values, [chosen] * len(event.blocks), factor)

    def after(
        self, last: Tail, x: np.ndarray, allowances: list[np.ndarray], part: int, draws: int
    ) -> tuple[Tail, bool]:
        """The next shape, on one `part` of the draws, and whether the last had seen enough.

        It keeps the draws of a start, as those of a tail alone bound the design on one side only.
        """
        event, design = self.task.event, Design(self.task.event, x, allowances)
        count = max(self.values.shape[1] // part, int(TAIL[0] / self.level))
        values = self.values[:, :count]
        count, tail = values.shape[1], self.level * values.shape[1]
        centre = last.origin[:, None]
        measures = [_measure(design, k, centre, values) for k in range(len(event.blocks))]
        margins = np.array([_margins(design, k, S, values) for k, S in enumerate(measures)])
        order = np.argsort(least := margins.min(axis=0), kind="stable")

        centre = values[:, order[int(self.task.epsilon * count) :]].mean(axis=1, keepdims=True)
        measures = [_measure(design, k, centre, values) for k in range(len(event.blocks))]
        margins = np.array([_margins(design, k, S, values) for k, S in enumerate(measures)])
        order = np.argsort(least := margins.min(axis=0), kind="stable")
        room = min(_margins(design, k, S, centre)[0] for k, S in enumerate(measures))
        # The κ at which this design would bind just when its rate is on target.
        quantile, mean = (
            least[order[int(max(self.target, 0) * count)]],
            least[order[: math.ceil(tail)]].mean(),
        )
        factor = max((room - quantile) / (room - mean), 1e-3) if room > mean else last.factor

        near, chosen, had = order[: math.ceil(NEAR * tail)], [], np.zeros(count, bool)
        same = last.measures is not None and last.values.shape == values.shape
        for own, before, block in zip(margins, last.chosen, event.blocks):
            worst = np.argsort(own, kind="stable")[: len(block.decisions) + 2]
            worst = np.append(worst, np.arange(min(draws * self.few, count)))
            chosen.append(np.union1d(near[own[near] <= least[near[-1]]], worst))
            if same:
                chosen[-1] = np.union1d(chosen[-1], before)
                had[before[own[before] == least[before]]] = True
        settled = had[order[: math.ceil(tail)]].mean() >= SETTLED
        return Tail(event, centre[:, 0], values, chosen, factor, measures, tail), settled


def _measure(design: Design, k: int, centre: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The matrix at the centre, made definite."""
    block: Block = design.blocks[k]
    S = triangle.unpack(design.matrices(centre, k)[:, 0], block.order)
    diagonal = triangle.square(block.order).diagonal()
    spread = np.median(np.abs(design.matrices(values[:, :200], k)[diagonal]), axis=1)
    size = np.maximum(np.abs(S.diagonal()), 1e-3 * spread)
    root = np.sqrt(np.where(size > 0, size, size.max() or 1))
    eigenvalues, vectors = np.linalg.eigh(S / root / root[:, None])
    vectors = root[:, None] * vectors
    return np.asarray(vectors * np.maximum(np.abs(eigenvalues), 1e-6) @ vectors.T)


def _margins(design: Design, k: int, S: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The greatest m with F ⪰ mS, at each draw."""
    W, found = np.linalg.inv(np.linalg.cholesky(S)), []
    for start in range(0, values.shape[1], design.batch):
        F = triangle.unpack(design.matrices(values[:, start : start + design.batch], k).T, len(S))
        found.append(F[:, 0, 0] / S[0, 0] if len(S) == 1 else np.linalg.eigvalsh(W @ F @ W.T)[:, 0])
    return np.concatenate(found)


def shaped(
    search: Search, samplings: Mapping[int, Sampling], rest: Surrogates
) -> tuple[dict[int, Task], np.ndarray] | None:
    """The surrogates `rest` with a tail for each of the samplings, and factors to start from.

    None if no program on the way had a design.
    """
    entries = ENTRIES / len(samplings)
    shapers = {k: _Shaper(search.tasks[k], sampling, entries) for k, sampling in samplings.items()}
    factors = np.ones(len(rest))

    def surrogates(tails: Mapping[int, Tail]) -> dict[int, Task]:
        return {
            k: replace(search.tasks[k], method=tails[k]) if k in tails else shape
            for k, shape in rest.items()
        }

    draws, factor = 1, 1.0
    tails = {k: shaper.start(draws, factor) for k, shaper in shapers.items()}
    for _ in range(STARTS):
        solved = search.at(surrogates(tails), factors)
        if solved.x is not None:
            break
        if solved.verdict.status == "unbounded":
            draws *= 8
        else:
            factor, factors = factor / 2, np.where([k in shapers for k in rest], 1, factors * 0.7)
        tails = {k: shaper.start(draws, factor) for k, shaper in shapers.items()}
    if solved.x is None:
        return None
    # An eighth of the draws finds the place cheaply, where that is still a tail.
    large = any(shaper.level * shaper.values.shape[1] > 4 * TAIL[0] for shaper in shapers.values())
    for part in (8, 1) if large else (1,):
        for round in range(ROUNDS + 1):
            assert solved.x is not None
            x, allowances = solved.x, solved.allowances
            found = {
                k: s.after(tails[k], x, allowances[k], part, draws) for k, s in shapers.items()
            }
            tails = {k: tail for k, (tail, _) in found.items()}
            if round == ROUNDS or all(settled for _, settled in found.values()):
                break
            if (again := search.at(surrogates(tails), factors)).x is not None:
                solved = again
            elif again.verdict.status == "unbounded":
                draws, tails = 8 * draws, {k: replace(t, measures=None) for k, t in tails.items()}
            else:
                return surrogates(tails), factors
    return surrogates(tails), factors
