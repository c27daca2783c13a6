"""The loop of Newton's method, for all chance constraints of a model together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..approximation.method import Method, SolvedProgram, Task
from ..approximation.search import Search, Surrogates
from ..progress import progress
from ..risk.sampling import Sampling
from .programs import Start, Step
from .shaper import Shaper, Stage

#: The most solves: for a first design, to widen it, for the steps on few draws, and on all.
STARTS, WIDENINGS, FIRST_STEPS, LAST_STEPS = 10, 3, 40, 12
SOLVES = STARTS + WIDENINGS + 2 * FIRST_STEPS + LAST_STEPS
#: The steps end once one changes the cost by less than these shares of what the noise costs: on few
#: draws, and on all.
FIRST_GAIN, LAST_GAIN = 4e-3, 1e-3
#: A step may miss its aim, at this many times the price of the noise for each unit of excess.
PENALTY = 3.0


class LastSteps(NamedTuple):
    """The tasks with their last steps, and whether the cost and the risks had settled by then."""

    surrogates: dict[int, Task]
    settled: bool


def shaped(search: Search, samplings: Mapping[int, Sampling], rest: Surrogates) -> LastSteps | None:
    """The tasks `rest`, with the last Newton step in place of each one that is sampled.

    None if no program on the way had a design.
    """
    steps = _Steps(search, {k: Shaper(search.tasks[k], own) for k, own in samplings.items()}, rest)
    if not steps.start():
        return None
    steps.converge(FIRST_STEPS, FIRST_GAIN)
    if any(shaper.is_rare for shaper in steps.shapers.values()):
        steps.begin("few draws")
        steps.converge(FIRST_STEPS, FIRST_GAIN)
    steps.begin("all draws")
    settled = steps.converge(LAST_STEPS, LAST_GAIN)
    last = {}
    for k, shaper in steps.shapers.items():
        step = shaper.step(steps.x)
        shaper.sampling.enlarge(shaper.slope * steps.price / (abs(steps.value) or math.inf))
        shift = math.log(shaper.factor_on_other_draws(steps.x))
        last[k] = replace(step, shift=shift, longest=max(step.longest, 2 * shaper.depth))
    return LastSteps(steps.surrogates(last), settled)


class _Steps:
    """The state of Newton's method: `x` is the present design, and `value` its objective."""

    def __init__(self, search: Search, shapers: dict[int, Shaper], rest: Surrogates) -> None:
        self.search, self.shapers, self.rest = search, shapers, rest
        self.x, self.value = np.ones(1), math.nan
        #: The rate at which the objective grows with the logarithm of a factor on all noise.
        self.price = 0.0

    def penalty(self, k: int) -> float:
        """What a step of task k pays for letting the norm of its depths grow by its own size.

        That is as much as shifting its gauges by their mean depth.
        """
        return PENALTY * self.price * self.shapers[k].depth or 1.0

    def surrogates(self, methods: Mapping[int, Method]) -> dict[int, Task]:
        own = {k: replace(self.search.tasks[k], method=method) for k, method in methods.items()}
        return {**self.rest, **own}

    def solve(self, methods: Mapping[int, Method]) -> SolvedProgram:
        return self.search.at(self.surrogates(methods), np.ones(len(self.rest)))

    def begin(self, stage: Stage) -> None:
        for shaper in self.shapers.values():
            shaper.begin(stage)

    def start(self) -> bool:
        """Finds a design whose blocks are definite at the centre. Says whether there is one."""
        draws, stretch = 1, 1.0
        for _ in range(STARTS):
            starts = {k: shaper.start(draws, stretch) for k, shaper in self.shapers.items()}
            solved = self.solve(starts)
            if solved.verdict.status == "unbounded":
                draws *= 4
            elif solved.x is None:
                stretch /= 2
            else:
                self._widen(starts, solved)
                return True
        return False

    def _widen(self, starts: Mapping[int, Start], solved: SolvedProgram) -> None:
        """Takes the solved design, and then those of wider starts for as long as they have one."""
        for left in range(WIDENINGS, -1, -1):
            if solved.x is None:
                return
            self.x, self.value = solved.x, solved.value
            self.price = self._price(solved)
            wider = {k: own.widened(starts[k], self.x) for k, own in self.shapers.items()}
            if not left or all(wider[k] is starts[k] for k in starts):
                return
            starts, solved = wider, self.solve(wider)

    def converge(self, most: int, gain: float) -> bool:
        """Takes at most so many steps, and says whether the cost and the risks have settled."""
        steps: dict[int, Step] = {}
        with progress(most, "step") as advance:
            for _ in range(most):
                steps = steps or {k: _short(own.step(self.x)) for k, own in self.shapers.items()}
                steps = {
                    k: replace(own, penalty=self.penalty(k), excess=[]) for k, own in steps.items()
                }
                solved = self.solve(steps)
                advance(1)
                if solved.x is None:  # The design before it meets a step with no shift.
                    if max(step.shift for step in steps.values()) < gain:
                        return False
                    steps = {k: replace(own, shift=own.shift / 3) for k, own in steps.items()}
                else:
                    before = self.value
                    self._move(steps, solved)
                    shifts = [s.shift for k, s in steps.items() if s.shift > 0 or solved.binds(k)]
                    on_level = max(map(abs, shifts), default=0) < 5 * gain
                    if (
                        on_level
                        and abs(self.value - before) <= gain * self.price + solved.tolerance
                    ):
                        return True
                    steps = {}
        return False

    def _price(self, solved: SolvedProgram) -> float:
        """The price of the noise, by the multipliers of a solved program."""
        total = 0.0
        for k, shaper in self.shapers.items():
            gauge = np.fmax(shaper.quantile, 1) if shaper.matrices else 1
            for block, dual in zip(shaper.task.event.blocks, solved.duals(k)):
                total += block.weights(shaper.centre[1:]) @ block.at(self.x) @ dual * gauge
        return abs(total)

    def _move(self, steps: Mapping[int, Step], solved: SolvedProgram) -> None:
        """Goes as far towards the solved design as the true depths allow."""
        assert solved.x is not None
        excesses = {k: sum(e.at(solved.x).item() for e in s.excess) for k, s in steps.items()}
        value = solved.value - sum(self.penalty(k) * own for k, own in excesses.items())
        missed = max(excesses.values()) > 0.01  # Then the multipliers only repeat the penalty.
        self.price = 2 * (self.price or 1) if missed else self._price(solved)
        size, length = min(len(self.x), len(solved.x)), 1.0
        refusing: set[int] = set()
        while True:
            x = self.x[:size] + length * (solved.x[:size] - self.x[:size])
            now = {
                k
                for k, shaper in self.shapers.items()
                if not shaper.accepts(x, length * steps[k].shift, length * excesses[k])
            }
            refusing |= now
            if not now or length < 0.1:
                break
            length /= 2
        for k, shaper in self.shapers.items():
            shaper.learn(k not in refusing, excesses[k])
        self.x, self.value = x, self.value + length * (value - self.value)


def _short(step: Step) -> Step:
    """The step with its shift cut to the range in which its model holds."""
    return replace(step, shift=float(np.clip(step.shift, -step.longest, step.longest)))
