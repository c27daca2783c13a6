"""scenario: the constraint at N draws, for the least N with BinomialCDF(n - 1; N, ε) <= δ.

n counts the scalar decisions in the constraint. The solver sees only the draws that an earlier
round violated most, so memory does not grow with the program that N draws would make.

With fewer observations than N, the risk is judged after the solve, by how many of them the design
rests on (Campi and Garatti, "Wait-and-judge scenario optimization", 2018).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..approximation.holdout import observed_in
from ..approximation.method import Method, Solve, SolvedProgram, Task, check_sampling, generator
from ..approximation.points import at_points
from ..clock import check_time
from ..conic import triangle
from ..errors import ModelError
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..risk.certificate import Bounds, Certificate, Risk
from ..risk.simulation import Design, upper_limit
from ..uncertainty.drawing import Draws
from ..uncertainty.source import INFINITE

ROUNDS = 200
#: An interior-point solver fixes a design to about the root of its gap.
SAME = 1e-3


def sample_count(decisions: int, epsilon: float, delta: float) -> int:
    """The least N with BinomialCDF(decisions - 1; N, ε) <= δ."""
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


def after_the_solve(support: int, count: int, delta: float) -> float:
    """The risk of a design that `support` of the draws alone would give too.

    It is 1 - t, where C(N, s) t^(N - s) = δ / (N + 1) Σ C(i, s) t^(i - s) over s <= i <= N.
    """
    from scipy.optimize import brentq
    from scipy.special import gammaln, logsumexp

    if support >= count:
        return 1.0
    more = np.arange(count - support + 1)
    choices = gammaln(support + more + 1) - gammaln(more + 1)

    def excess(log_t: float) -> float:
        terms = choices + more * log_t
        return float(terms[-1] - logsumexp(terms) - np.log(delta / (count + 1)))

    return float(-np.expm1(brentq(excess, -700, 0, xtol=1e-15)))


def _decisions(event: Event, others: Sequence[Event] = ()) -> int:
    """The number of scalar decisions in the event, and in all that share observations with it."""

    def arrays(event: Event) -> list[np.ndarray]:
        return [own.observations for own in observed_in(event) if own.observations is not None]

    def overlap(first: int, second: int) -> bool:
        # Two objects that were given the same numbers, in any arrangement, share them too.
        return bool(np.isin(known[first], known[second]).any())

    tables = {own: frozenset(map(id, arrays(own))) for own in (event, *others)}
    known = {id(array): array for own in tables for array in arrays(own)}
    reached, pending = set[int](), list(tables[event])
    while pending:
        check_time()
        reached.add(table := pending.pop())
        near = {k for k in known.keys() - reached if overlap(table, k)}
        joined = {k for own in set(tables.values()) if table in own for k in own}
        pending = list((near | joined | set(pending)) - reached)
    linked = [own for own, held in tables.items() if own is event or held & reached]
    return max(len(np.unique(np.concatenate([member.decisions for member in linked]))), 1)


@dataclass(frozen=True, eq=False)
class _Round(Method, Certificate):
    """One round: for each block, the monomials' values at the draws that it must hold for."""

    event: Event
    values: list[np.ndarray]
    centre: np.ndarray
    #: For each block, the numbers of those draws, and the rows of the program that they went to.
    numbers: list[np.ndarray] = field(default_factory=list)
    rows: dict[int, np.ndarray] = field(default_factory=dict)
    name = "scenario"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        for k, (block, values) in enumerate(zip(self.event.blocks, self.values)):
            self.rows[k] = at_points(builder, k, block, values)
        return self

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        held = []
        for own in x.T:
            design = Design(replace(self.event, steady=[]), own, allowances)
            held.append(all(design.holds(v.T, k).all() for k, v in enumerate(self.values)))
        return np.ones(len(held)), np.array(held)

    def support(self, solved: SolvedProgram) -> list[np.ndarray]:
        """For each block, the draws whose multipliers are not negligible."""
        assert solved.x is not None
        weights = []
        for k, block in enumerate(self.event.blocks):
            sizes = block.matrices.magnitude(solved.x).reshape(-1, block.length).sum(axis=0)
            weights.append(np.abs(solved.multipliers[self.rows[k]]) @ sizes)
        least = 1e-5 * max(own.max() for own in weights)
        return [
            numbers[own >= min(least, own.max())] for numbers, own in zip(self.numbers, weights)
        ]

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
        self.task, self.needed = task, count
        #: Whether it is judged after the solve.
        self.waits = observed is not None and observed < count
        if self.waits and after_the_solve(1, observed or 0, self.delta) > task.epsilon:
            raise self.too_few(observed or 0, 1)
        self.count = count = observed or count
        task.limits.check_entries(
            count * monomials.starts[-1],
            f"Drawing {count:,} scenarios",
            'Use method="weighted", whose size does not depend on ε. ',
        )
        draws.rng = generator(method.seed, task)
        self.zeta = monomials.draw(draws, np.arange(count))
        if (np.abs(self.zeta) >= INFINITE).any():
            raise ModelError(
                "A function of the noise is infinite at some draws, and scenario needs each. "
                'Use method="calibrated", which counts those as failures.'
            )
        blocks = max(1, sum(len(own.blocks) for own in others))
        #: The draws that a round adds to each block. A design rests on at most one for each
        #: decision, in all blocks of all events together.
        self.step = max(10, self.decisions // blocks + 1)
        first = np.arange(min(count, 2 * self.step))
        self.chosen = [first] * len(self.event.blocks)
        self.centre = monomials.values(self.zeta[:, first])[1:].mean(axis=1)
        self.risk = Risk(upper_limit(self.decisions - 1, count, self.delta), 1 - method.delta)

    def too_few(self, count: int, support: int | None) -> ModelError:
        """The error for too few observations, of which the design rests on at least `support`."""
        risk = upper_limit(self.decisions - 1, count, self.delta)
        rests = f"the design rests on at least {support} of them"
        if support is not None:
            risk = min(risk, after_the_solve(support, count, self.delta))
        return ModelError(
            f"A promise from observations alone needs {self.needed} observations for "
            f"{self.decisions} scalar decisions, ε = {self.task.epsilon:g} and δ = {self.delta:g}, "
            f"and there are {count}. As {rests if support else 'they fix no one design'}, these "
            f"support a risk of {min(risk, 1):.3g} at best. Collect more, or allow a larger risk "
            "or delta."
        )

    def method(self) -> _Round:
        values, numbers = [], []
        for block, chosen in zip(self.event.blocks, self.chosen):
            own = self.event.monomials.values(self.zeta[:, chosen])[
                np.append(0, block.monomials + 1)
            ]
            distinct, firsts = np.unique(own.T, axis=0, return_index=True)
            values.append(distinct)
            numbers.append(chosen[firsts])
        return _Round(self.event, values, self.centre, numbers)

    def widen(self) -> bool:
        """Doubles the draws, after a round that gave no design. Returns whether there were more."""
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
                    nominal = design.matrices(np.append(1, self.centre)[:, None], k)[:, 0]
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
    """The promise holds with confidence 1 - `delta`, for the law that is sampled.

    `seed` fixes the draws. Every draw must hold, so calibrated is usually cheaper.

    >>> problem.solve(method=lm.methods.Scenario(delta=1e-3, seed=0))
    """

    delta: float = 1e-6
    seed: int | None = None
    name = "scenario"
    searches = True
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
        solved = _rounds(tasks, samples, solve)
        if solved.optimal and any(sample.waits for sample in samples.values()):
            _judge(tasks, samples, solve, solved)
        risks = [
            replace(samples[k].risk, allowance=risk.allowance) if k in samples else risk
            for k, risk in enumerate(solved.risks)
        ]
        return replace(solved, risks=risks) if solved.optimal else solved


def _solved(tasks: Sequence[Task], samples: Mapping[int, _Sample], solve: Solve) -> SolvedProgram:
    return solve(
        [replace(t, method=samples[k].method()) if k in samples else t for k, t in enumerate(tasks)]
    )


def _rounds(tasks: Sequence[Task], samples: Mapping[int, _Sample], solve: Solve) -> SolvedProgram:
    """Solves and adds violated draws, until all hold. Only then is the result optimal."""
    before: list[int] = []
    for _ in range(ROUNDS):
        solved = _solved(tasks, samples, solve)
        if solved.verdict.status == "unbounded":
            grown = [sample.widen() for sample in samples.values()]
        elif solved.x is not None and solved.verdict.status != "stopped":
            x, allowances = solved.x, solved.allowances
            grown = [s.add_violated(Design(s.event, x, allowances[k])) for k, s in samples.items()]
            if solved.optimal and not any(grown):
                return solved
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


def _judge(
    tasks: Sequence[Task], samples: Mapping[int, _Sample], solve: Solve, solved: SolvedProgram
) -> None:
    """Sets the risk of each sample that has too few observations for a promise in advance.

    That needs its support alone, the draws that the design rests on, to give the same design.
    """
    observed = {k: s for k, s in samples.items() if observed_in(s.event)}
    for k, sample in observed.items():
        round = solved.program.certificates[k]
        assert isinstance(round, _Round)
        sample.chosen, sample.step = round.support(solved), 1
    alone = _rounds(tasks, samples, solve)
    rows: dict[frozenset[int], set[int]] = defaultdict(set)
    for sample in observed.values():
        rows[frozenset(map(id, observed_in(sample.event)))].update(
            np.concatenate(sample.chosen).tolist()
        )
    support = sum(map(len, rows.values()))
    same = alone.optimal and all(_agree(s.event, solved, alone) for s in observed.values())
    for sample in (sample for sample in observed.values() if sample.waits):
        risk = after_the_solve(support, sample.count, sample.delta)
        if not same or risk > sample.task.epsilon:
            raise sample.too_few(sample.count, support if same else None)
        sample.risk = replace(sample.risk, bound=risk)


def _agree(event: Event, first: SolvedProgram, second: SolvedProgram) -> bool:
    """Whether the designs give the event the same matrices, as far as a solver fixes a design."""
    assert first.x is not None and second.x is not None
    pairs = [(block.at(first.x), block.at(second.x)) for block in event.blocks]
    pairs += [(first.x[b.decisions], second.x[b.decisions]) for b in event.blocks if b.recourse]
    return all(np.abs(a - b).max(initial=0) <= SAME * np.abs(a).max(initial=0) for a, b in pairs)
