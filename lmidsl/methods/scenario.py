"""scenario: the constraint at N draws, for the least N with BinomialCDF(n - 1; N, ε) <= δ.

n counts the scalar decisions in the constraint. The solver sees only the draws that an earlier
round violated most, so memory does not grow with the program that N draws would make.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..approximation.method import Method, Solve, SolvedProgram, Task, check_sampling, generator
from ..approximation.points import at_points
from ..conic import triangle
from ..errors import ModelError
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk.certificate import Bounds, Certificate, Risk
from ..risk.simulation import Design, holds, upper_limit
from ..uncertainty.drawing import Draws

ROUNDS = 200


def sample_count(decisions: int, epsilon: float, delta: float) -> int:
    low, high = 0, decisions
    while upper_limit(decisions - 1, high, delta) > epsilon:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (low, middle)
            if upper_limit(decisions - 1, middle, delta) <= epsilon
            else (middle, high)
        )
    return high


def _decisions(event: Event, others: Sequence[Event] = ()) -> int:
    """Those of the event, and of all others that shared observations link it to."""

    def arrays(event: Event) -> list[np.ndarray]:
        sources = (own for source in event.monomials.sources for own in source.origins)
        return [source.observations for source in sources if source.observations is not None]

    def share(a: Event, b: Event) -> bool:
        # Two objects that were given the same numbers, in any arrangement, share them too.
        return any(np.isin(p, q).any() for p in arrays(a) for q in arrays(b))

    linked, rest = [event], [other for other in others if other is not event and arrays(other)]
    for member in linked:
        linked += [other for other in rest if share(member, other)]
        rest = [other for other in rest if other not in linked]
    keys = [block.matrices.keys for member in linked for block in member.blocks]
    return max(len(np.unique(np.concatenate([[0], *keys]))) - 1, 1)


@dataclass(frozen=True, eq=False)
class _Round(Method, Certificate):
    """One round: for each block, the monomials' values at the draws that it must hold for."""

    event: Event
    values: list[np.ndarray]
    centre: np.ndarray
    name = "scenario"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        for k, (block, values) in enumerate(zip(self.event.blocks, self.values)):
            at_points(builder, k, block, values)
        return self

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> Bounds:
        held = np.ones(x.shape[1], bool)
        for block, values, lift in zip(self.event.blocks, self.values, lifts):
            held &= [holds(block.at(own), lift, values.T, block.order).all() for own in x.T]
        return np.ones(len(held)), held

    def describe(self) -> list[str]:
        return []


class _Sample:
    """The draws of one constraint, and those that each block has been given so far."""

    def __init__(self, task: Task, method: Scenario, others: Sequence[Event], draws: Draws) -> None:
        self.event, monomials = task.event, task.event.monomials
        self.decisions, self.delta = _decisions(task.event, others), method.delta / task.choices
        count, observed = (
            sample_count(self.decisions, task.epsilon, self.delta),
            draws.observed(monomials.sources),
        )
        if observed is not None and task.stream:
            raise ModelError(
                "A search by tight, iterative or calibrated needs new draws at each step, which "
                'fixed observations cannot give. Use method="auto" for the other constraints.'
            )
        if observed is not None and observed < count:
            raise ModelError(
                f"The scenario method needs {count} observations for "
                f"{self.decisions} scalar decisions, "
                f"ε = {task.epsilon:g} and δ = {self.delta:g}, and there are {observed}. "
                "Collect more, or allow a larger risk or delta."
            )
        self.count = count = observed or count
        task.limits.check_entries(
            count * monomials.starts[-1],
            f"Drawing {count:,} scenarios",
            'Use method="weighted", whose size does not depend on ε. ',
        )
        draws.rng = generator(method.seed, task)
        self.zeta = monomials.draw(draws, np.arange(count))
        self.step = max(10, self.decisions + 1)
        first = np.arange(min(count, 2 * self.step))
        self.chosen = [first] * len(self.event.blocks)
        self.centre = monomials.values(self.zeta[:, first])[1:].mean(axis=1)
        self.risk = Risk(upper_limit(self.decisions - 1, count, self.delta), 1 - method.delta)

    def method(self) -> _Round:
        values = [
            np.unique(
                self.event.monomials.values(self.zeta[:, chosen])[
                    np.append(0, block.monomials + 1)
                ].T,
                axis=0,
            )
            for block, chosen in zip(self.event.blocks, self.chosen)
        ]
        return _Round(self.event, values, self.centre)

    def widen(self) -> bool:
        """Twice the draws, for a round that gave no design to go by."""
        sizes = [len(chosen) for chosen in self.chosen]
        self.chosen = [np.union1d(c, np.arange(min(self.count, 2 * len(c)))) for c in self.chosen]
        return sizes != [len(chosen) for chosen in self.chosen]

    def add_violated(self, design: Design) -> bool:
        """Gives each block the draws that violate it most. Says whether there were any."""
        found: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in self.chosen]
        for start in range(0, self.count, design.batch):
            values = self.event.monomials.values(self.zeta[:, start : start + design.batch])
            for k, block in enumerate(self.event.blocks):
                bad = np.flatnonzero(~design.holds(values, k))
                if len(bad):
                    whole = triangle.unpack(design.matrices(values[:, bad], k).T, block.order)
                    nominal = block.weights(self.centre) @ design.triangles[k]
                    scale = np.sqrt(
                        np.abs(triangle.unpack(nominal, block.order).diagonal()) + 1e-100
                    )
                    found[k].append(
                        (np.linalg.eigvalsh(whole / scale / scale[:, None])[:, 0], start + bad)
                    )
        for k, parts in enumerate(found):
            if parts:
                margins, draws = map(np.concatenate, zip(*parts))
                worst = draws[np.unique(margins, return_index=True)[1][: self.step]]
                self.chosen[k] = np.union1d(self.chosen[k], worst)
        return any(found)


@dataclass(frozen=True)
class Scenario(Method):
    """The promise holds with confidence 1 - `delta`, for the law that is sampled."""

    delta: float = 1e-6
    seed: int | None = None
    name = "scenario"
    depth = 3
    samples = True
    need = "draws"

    def __post_init__(self) -> None:
        check_sampling(self.delta, self.seed)

    def settle(self, event: Event, epsilon: float) -> Method:
        event.monomials.require_one_law()
        return self

    def first(self, task: Task) -> tuple[Task, list[str]]:
        decisions, delta = _decisions(task.event), self.delta / task.choices
        observed = Draws(np.random.default_rng()).observed(task.event.monomials.sources)
        count = observed or sample_count(decisions, task.epsilon, delta)
        ones = [np.ones((1, 1 + len(block.monomials))) for block in task.event.blocks]
        notes = [
            f"constants: N = {count} draws for n = {decisions} scalar decisions and δ = {delta:g}",
            "cover: none needed. The most violated draws join round by "
            "round, each with these blocks",
        ]
        return replace(task, method=_Round(task.event, ones, np.zeros(0))), notes

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        draws = Draws(np.random.default_rng())  # Shared observations come in the same order.
        samples = {
            k: _Sample(task, task.method, [other.event for other in tasks], draws)
            for k, task in enumerate(tasks)
            if isinstance(task.method, cls)
        }
        before: list[int] = []
        for _ in range(ROUNDS):
            solved = solve(
                [
                    replace(t, method=samples[k].method()) if k in samples else t
                    for k, t in enumerate(tasks)
                ]
            )
            if solved.verdict.status == "unbounded":
                grown = [sample.widen() for sample in samples.values()]
            elif solved.x is not None and solved.verdict.status != "stopped":
                x, lifts = solved.x, solved.lifts
                grown = [s.add_violated(Design(s.event, x, lifts[k])) for k, s in samples.items()]
                if solved.optimal and not any(grown):
                    risks = [
                        replace(samples[k].risk, allowance=r.allowance) if k in samples else r
                        for k, r in enumerate(solved.risks)
                    ]
                    return replace(solved, risks=risks)
            else:
                return solved
            sizes = [len(chosen) for sample in samples.values() for chosen in sample.chosen]
            if not any(grown) or sizes == before:
                break
            before = sizes
        if not solved.optimal:
            return solved
        message = "Some draws were still violated when the scenario method gave up."
        return solved.withdrawn("inaccurate", message)
