"""The search of tight and calibrated: the least factors κ on the noise whose design still passes."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..clock import OutOfTime
from ..risk.certificate import Risk
from .factors import Factors
from .method import Method, Solve, SolvedProgram, Task, for_some

#: The most solves for one chance constraint, and for several.
STEPS, JOINT_STEPS = 11, 20
#: A risk is close enough to its level within this of Φ⁻¹(1 - risk): about half a percent of it.
CLOSE = 2e-3

#: The risk of task k, in a solved program that has a design.
Judge = Callable[[int, SolvedProgram], float]


class Passed(NamedTuple):
    """A solved program, its factors, and its risks with the judge's figures in them."""

    solved: SolvedProgram
    factors: np.ndarray
    risks: list[Risk]


@dataclass(eq=False)
class Search:
    """`bases` is the method that shapes the design, for each task whose factor is sought."""

    tasks: Sequence[Task]
    bases: Mapping[int, Method]
    solve: Solve
    #: How many further solves the caller may ask of `at`.
    spare: int = 0
    history: list[float] = field(default_factory=list)
    #: The solved program at κ = 1, and the cheapest that passed.
    base: SolvedProgram = field(init=False)
    best: Passed | None = None
    #: The least objective of a design that was within its levels, but was not verified.
    unverified: float = np.inf
    stopped: bool = False
    solves: int = 0

    def __post_init__(self) -> None:
        self.steps = STEPS if len(self.bases) == 1 else JOINT_STEPS
        self._solve = for_some(self.tasks, self.solve, self.steps + self.spare)

    def at(self, factors: np.ndarray) -> SolvedProgram:
        """A certificate holds for the true event only at κ = 1, so the others are struck."""
        own = {
            k: replace(self.tasks[k], method=base, event=self.tasks[k].event.scaled(float(factor)))
            for (k, base), factor in zip(self.bases.items(), factors)
        }
        solved = self._solve(own)
        self.solves += 1
        scaled = {k for k, factor in zip(self.bases, factors) if factor < 1}
        risks = [replace(r, bound=1.0) if k in scaled else r for k, r in enumerate(solved.risks)]
        return replace(solved, risks=risks)

    def gains(
        self, new: SolvedProgram, factors: np.ndarray, old: SolvedProgram, before: np.ndarray
    ) -> bool:
        """Where other constraints are drawn anew for each solve, objectives do not compare."""
        if any(task.method.samples for k, task in enumerate(self.tasks) if k not in self.bases):
            return bool(factors.sum() <= before.sum())
        return new.cost(self.bases) <= old.cost(self.bases)

    def run(self, judge: Judge, close: float = CLOSE) -> None:
        """A second run, with other bases, has the solves that the first has left."""
        from tqdm import tqdm

        if not self.solves:
            self.base = self.at(np.ones(len(self.bases)))
        shown = sys.stderr is not None and sys.stderr.isatty()
        bar = tqdm(total=self.steps, unit="solve", delay=2, leave=False) if shown else None
        self.stopped = True
        try:
            with suppress(OutOfTime):
                self._iterate(judge, close, (lambda: None) if bar is None else bar.update)
        finally:
            if bar is not None:
                bar.close()

    def _iterate(self, judge: Judge, close: float, tick: Callable[[], object]) -> None:
        levels = np.array([self.tasks[k].epsilon for k in self.bases])
        factors, solved = Factors(levels, close), self.base
        if self.solves > 1:
            factors.now = factors.now if self.best is None else 0.8 * self.best.factors
            solved = self.at(factors.now)
        elif solved.optimal and all(solved.risks[k].bound <= e for k, e in zip(self.bases, levels)):
            self.best = Passed(solved, factors.now, solved.risks)
        while True:
            status = solved.verdict.status
            if status == "stopped":
                return
            if self.base.verdict.status == "unbounded":
                break
            if solved.x is None:
                going = factors.without_design(too_low=status == "unbounded" or bool(self.best))
            else:
                risks = list(solved.risks)
                for k in self.bases:
                    risks[k] = replace(risks[k], bound=min(risks[k].bound, judge(k, solved)))
                bounds = np.array([risks[k].bound for k in self.bases])
                cheaper = self.best is None or self.gains(solved, factors.now, *self.best[:2])
                if solved.optimal and (bounds <= levels).all() and cheaper:
                    self.best = Passed(solved, factors.now, risks)
                elif not solved.optimal and (bounds <= levels).all():
                    self.unverified = min(self.unverified, solved.value)
                binding = np.array([solved.binds(k) for k in self.bases])
                going = factors.observe(bounds, binding, self.steps - self.solves)
            self.history += [] if self.best is None else [self.best.solved.value]
            tick()
            if not going or self.solves >= self.steps:
                break
            solved = self.at(factors.now)
        self.stopped = False
