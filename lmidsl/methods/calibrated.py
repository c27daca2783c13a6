"""calibrated: shrink the safety distance of a base method as far as simulation allows.

The search runs on one sample. A design is accepted only on fresh draws, by a one-sided
Clopper-Pearson bound, with δ shared among the attempts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ModelError
from ..lowering.events import Event
from ..risk.certificate import Risk
from ..risk.simulation import Design, upper_limit
from ..uncertainty.constants import normal_quantile
from .base import Method, Outcome, Solve, Task, check_sampling, for_some, generator

SEARCH_STEPS = 14
#: Each attempt at acceptance widens the distance that the search found by one of these factors.
ATTEMPTS = (1.0, 1.01, 1.05, 1.25)
#: Draws are set for this many expected violations, within the two bounds on their number.
VIOLATIONS, FEWEST, MOST = 50_000, 100_000, 5_000_000
#: The search takes this fraction of the draws of one attempt.
SEARCH_SHARE = 0.25


class _Search:
    """One constraint's factor, kept between one that is too low and one that is high enough."""

    def __init__(self, task: Task, method: Calibrated) -> None:
        self.event, self.rng = task.event, generator(method.seed, task)
        self.seed, self.epsilon = int(self.rng.integers(2**62)), task.epsilon
        self.delta, self.confidence = method.delta / task.choices / len(ATTEMPTS), 1 - method.delta
        self.samples = int(np.clip(VIOLATIONS / task.epsilon, FEWEST, MOST))
        # The rate that passes, less two standard errors of the search's own estimate.
        sigmas = normal_quantile(self.delta) + 2 * math.sqrt(1 + 1 / SEARCH_SHARE)
        self.target = task.epsilon - sigmas * math.sqrt(
            task.epsilon * (1 - task.epsilon) / self.samples
        )
        self.low, self.high = 0.0, 1.0
        self.shrink = 1.0
        self.settled = self.target <= 0

    def observe(self, design: Design | None, too_low: bool) -> bool:
        """Moves the factor on. Says whether the design looked safe."""
        guess, safe = 0.0, not too_low
        if design is not None:
            samples = int(SEARCH_SHARE * self.samples)
            rate = design.simulate(np.random.default_rng(self.seed), samples).rate
            safe = rate <= self.target
            if 0 < rate < 0.5 and 0 < self.target < 0.5:
                # In a Gaussian tail the distance is proportional to the quantile.
                ratio = normal_quantile(self.target) / normal_quantile(rate)
                guess, self.settled = (
                    self.shrink * ratio * 1.001,
                    self.settled or (safe and ratio > 0.997),
                )
        self.low, self.high = (self.low, self.shrink) if safe else (self.shrink, self.high)
        self.settled = self.settled or self.high - self.low < 0.002 * self.high
        if self.settled:
            self.shrink = self.high
        else:
            self.shrink = guess if self.low < guess < self.high else (self.low + self.high) / 2
        return safe

    def accept(self, design: Design) -> Risk | None:
        fresh = design.simulate(self.rng, self.samples)
        bound = upper_limit(fresh.violations, fresh.samples, self.delta)
        return Risk(bound, self.confidence) if bound <= self.epsilon else None


@dataclass(frozen=True)
class Calibrated(Method):
    """The promise holds with confidence 1 - `delta`, for the law that is sampled."""

    base: str | Method = "weighted"
    delta: float = 1e-6
    seed: int | None = None
    name = "calibrated"
    depth = 0
    samples = True

    def __post_init__(self) -> None:
        check_sampling(self.delta, self.seed)
        if self._base.samples:
            raise ModelError(
                f"The base of Calibrated must be a proof, such as weighted, not {self.base!r}."
            )

    @property
    def _base(self) -> Method:
        from .names import resolve

        return resolve(self.base)

    def settle(self, event: Event, epsilon: float) -> Method:
        return replace(self, base=self._base.settle(event, epsilon))

    def first(self, task: Task) -> tuple[Task, list[str]]:
        first, notes = self._base.first(replace(task, method=self._base))
        note = (
            f"shrinks the safety distance of {self._base.name} as far as fresh draws "
            f"allow, with δ = {self.delta:g}"
        )
        return first, [note, *notes]

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> Outcome:
        own = {k: task.method for k, task in enumerate(tasks) if isinstance(task.method, cls)}
        searches = {k: _Search(tasks[k], method) for k, method in own.items()}
        solve_with = for_some(tasks, solve, 1 + SEARCH_STEPS + len(ATTEMPTS))
        for k in own:
            tasks[k].event.monomials.draw(
                np.random.default_rng(0), 2, None
            )  # Fails before any solve.

        def at(shrinks: dict[int, float]) -> Outcome:
            return solve_with(
                {
                    k: replace(
                        tasks[k], method=own[k]._base, event=tasks[k].event.scaled(shrinks[k])
                    )
                    for k in own
                }
            )

        def design(outcome: Outcome, k: int) -> Design | None:
            return (
                None if outcome.x is None else Design(tasks[k].event, outcome.x, outcome.lifts[k])
            )

        shrinks = dict.fromkeys(own, 1.0)
        base = outcome = at(shrinks)
        best: tuple[Outcome, dict[int, float]] | None = None
        for _ in range(SEARCH_STEPS):
            if outcome.result.status == "stopped" or base.result.status == "unbounded":
                return base.restated(outcome.result.status, outcome.result.message)
            too_low = outcome.result.status == "unbounded"
            safe = [search.observe(design(outcome, k), too_low) for k, search in searches.items()]
            if outcome.optimal and all(safe) and (best is None or outcome.value < best[0].value):
                best = outcome, shrinks
            if shrinks == (shrinks := {k: search.shrink for k, search in searches.items()}):
                break
            outcome = at(shrinks)

        gain = base.tolerance / 100
        for factor in ATTEMPTS:
            if best is None:
                break
            outcome = (
                best[0] if factor == 1 else at({k: min(1, factor * s) for k, s in best[1].items()})
            )
            if not outcome.optimal or (base.optimal and outcome.value >= base.value - gain):
                break
            assert outcome.x is not None
            risks = list(outcome.risks)
            for k, search in searches.items():
                risks[k] = Risk(1.0)
                if risks[k].bound > search.epsilon:
                    risks[k] = (
                        search.accept(Design(search.event, outcome.x, outcome.lifts[k])) or risks[k]
                    )
            if all(risks[k].bound <= search.epsilon for k, search in searches.items()):
                return replace(outcome, risks=risks)
        note = (
            " Calibration found nothing better that fresh draws confirm, so "
            "this is the base result."
        )
        return base.restated(base.result.status, base.result.message + note)
