"""The search of tight and calibrated: the cheapest design whose risk is within its level.

A surrogate is a task with a method of one program, which stands in for a chance constraint. The
search scales its noise by a factor κ, solves, and asks an estimator for the risk of the design.
Whatever is done to a surrogate, the estimator sees the event as it was written.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from ..clock import OutOfTime
from ..lowering.events import Event
from ..progress import progress
from ..risk.certificate import Risk
from .factors import Factors
from .method import Solve, SolvedProgram, Task, for_some

#: The most solves of one run, for one chance constraint and for several.
STEPS, JOINT_STEPS = 11, 20
#: A shape that is no proof at κ = 1 may be scaled up this far.
GREATEST = 16.0

Surrogates = Mapping[int, Task]


class RiskEstimator(Protocol):
    """Gives the risk of a design for task k: of the whole `event`, or of each of its blocks."""

    #: A risk is close enough to its level within this of Φ⁻¹(1 - risk).
    close: float
    #: Whether a risk costs much less than a solve, and may be asked for to save one.
    quick: bool

    def risk(self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> float: ...

    def of_blocks(
        self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]
    ) -> np.ndarray: ...


class Trial(NamedTuple):
    """One solved program of a search, with the surrogates and factors that it was solved for.

    The risks in `solved` are the estimator's.
    """

    solved: SolvedProgram
    surrogates: Surrogates
    factors: np.ndarray
    #: The risks by its certificates alone.
    certified: list[Risk]


@dataclass(eq=False)
class Search:
    """One search, with its best designs so far.

    `most` bounds the solves of all its runs together. A time limit ends it with `OutOfTime`.
    """

    tasks: Sequence[Task]
    solve: Solve
    estimator: RiskEstimator
    most: int
    history: list[float] = field(default_factory=list)
    #: The first trial, the cheapest that passed by its certificates, and the cheapest that passed.
    first: Trial | None = None
    proved: Trial | None = None
    best: Trial | None = None
    #: The cheapest that was within its levels, but was not verified.
    unverified: Trial | None = None
    solves: int = 0
    #: The last program, and the last that had no design.
    latest: SolvedProgram = field(init=False)
    without_design: SolvedProgram | None = None

    def __post_init__(self) -> None:
        self._solve = for_some(self.tasks, self.solve, self.most)

    def at(self, surrogates: Surrogates, factors: np.ndarray) -> SolvedProgram:
        """Solves with these surrogates and factors.

        A certificate holds only for the event as it was written, so a changed event gets the risk
        1.
        """
        own = {
            k: surrogate.method.scaled(surrogate, float(factor))
            for (k, surrogate), factor in zip(surrogates.items(), factors)
        }
        self.solves += 1
        assert self.solves <= self.most
        solved = self._solve(own)
        while solved.x is not None and sum(task.method.amend(solved.x) for task in own.values()):
            solved = self._solve(own)
        struck = {k for k, task in own.items() if task.event is not self.tasks[k].event}
        risks = [replace(r, bound=1.0) if k in struck else r for k, r in enumerate(solved.risks)]
        self.latest = solved = replace(solved, risks=risks)
        self.without_design = solved if solved.x is None else self.without_design
        if solved.verdict.status == "stopped":
            self.first = self.first or Trial(solved, surrogates, factors, risks)
            raise OutOfTime
        return solved

    def beats(self, new: Trial, old: Trial) -> bool:
        """Whether the new trial is cheaper.

        Where others are drawn anew each time, the factors decide.
        """
        others = (task for k, task in enumerate(self.tasks) if k not in new.surrogates)
        if new.surrogates is old.surrogates and any(task.method.samples for task in others):
            return bool(new.factors.sum() < old.factors.sum())
        return new.solved.cost(new.surrogates) < old.solved.cost(old.surrogates)

    def greatest(self, surrogates: Surrogates) -> np.ndarray:
        """The greatest factor of each. A proof needs none above one."""
        proofs = [
            s.event is self.tasks[k].event and not s.method.samples for k, s in surrogates.items()
        ]
        return np.where(proofs, 1, GREATEST)

    def attempt(self, surrogates: Surrogates, factors: np.ndarray) -> Trial:
        """Solves, estimates the risks, and keeps the design if it is the best so far."""
        solved = self.at(surrogates, factors)
        trial = Trial(solved, surrogates, factors, solved.risks)
        self.first = self.first or trial
        if solved.optimal and self.passes(trial):
            self.proved = (
                trial if self.proved is None or self.beats(trial, self.proved) else self.proved
            )
            self._keep(trial)  # The estimator may run out of time.
        if solved.x is not None:
            risks = list(solved.risks)
            for k in surrogates:
                bound = self.estimator.risk(k, self.tasks[k].event, solved.x, solved.allowances[k])
                risks[k] = replace(risks[k], bound=min(risks[k].bound, bound))
            self._keep(trial := trial._replace(solved=replace(solved, risks=risks)))
        if self.best is not None:
            self.history.append(self.best.solved.value)
        return trial

    def passes(self, trial: Trial) -> bool:
        risks = trial.solved.risks
        return bool(risks) and all(
            risks[k].bound <= self.tasks[k].epsilon for k in trial.surrogates
        )

    def _keep(self, trial: Trial) -> None:
        if not self.passes(trial):
            return
        if not trial.solved.optimal:
            if self.unverified is None or self.beats(trial, self.unverified):
                self.unverified = trial
        elif self.best is None or not self.beats(self.best, trial):
            self.best = trial

    def run(
        self,
        surrogates: Surrogates,
        start: np.ndarray | None = None,
        steps: int = 0,
        rival: bool = False,
    ) -> None:
        """Seeks the least factors on these surrogates that pass, in at most `steps` solves.

        A `rival` of the best design so far gives up once it is on course to cost more than that.
        """
        steps = steps or (STEPS if len(surrogates) == 1 else JOINT_STEPS)
        levels = np.array([self.tasks[k].epsilon for k in surrogates])
        factors = Factors(levels, self.estimator.close, self.greatest(surrogates))
        factors.now, passed = (factors.now if start is None else start), False
        with progress(steps, "solve") as advance:
            for step in range(steps):
                solved = (trial := self.attempt(surrogates, factors.now)).solved
                unbounded = solved.verdict.status == "unbounded"
                if unbounded and (factors.now == factors.top).all():
                    return
                if solved.x is None:
                    going = factors.without_design(too_low=unbounded or passed)
                else:
                    passed = passed or self.passes(trial)
                    bounds = np.array([solved.risks[k].bound for k in surrogates])
                    if rival and self._loses(trial):
                        return
                    binding = np.array([solved.binds(k) for k in surrogates])
                    if self.estimator.quick and not step:
                        factors.sloped(
                            bounds, [self._risk_at(k, solved, 0.97) for k in surrogates], 0.97
                        )
                    going = factors.observe(bounds, binding, steps - step - 1)
                advance(1)
                if not going:
                    return

    def _risk_at(self, k: int, solved: SolvedProgram, scale: float) -> float:
        """About the risk of the design that `scale` times this factor would give."""
        assert solved.x is not None
        return self.estimator.risk(
            k, self.tasks[k].event.scaled(1 / scale), solved.x, solved.allowances[k]
        )

    def _loses(self, trial: Trial) -> bool:
        """Whether it would fail at the factors at which it costs as much as the best."""
        if self.best is None or self.best.surrogates is trial.surrogates:
            return False
        solved, binding = trial.solved, list(filter(trial.solved.binds, trial.surrogates))
        excess = solved.cost(trial.surrogates) - self.best.solved.cost(self.best.surrogates)
        if not 2 * abs(excess) < (price := sum(solved.prices(k).sum() for k in binding)):
            return False
        scale = 1 - excess / price
        return all(self._risk_at(k, solved, scale) > self.tasks[k].epsilon for k in binding)

    def with_shares(self, trial: Trial) -> SolvedProgram:
        solved, risks = trial.solved, list(trial.solved.risks)
        for k in trial.surrogates:
            if solved.x is not None and (event := self.tasks[k].event).blocks[1:]:
                shares = self.estimator.of_blocks(k, event, solved.x, solved.allowances[k])
                risks[k] = replace(risks[k], shares=tuple(shares.tolist()))
        return replace(solved, risks=risks)
