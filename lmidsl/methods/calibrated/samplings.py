"""The draws of each chance constraint of a calibrated solve: those it may see, and the rest."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...approximation.holdout import Holdout
from ...approximation.method import Method, Task, generator
from ...errors import ModelError
from ...lowering.events import Event
from ...lowering.recovery import place_of
from ...risk.sampling import (
    SHARE,
    Sample,
    Sampling,
    UnseenDraws,
    draws_for,
    most_draws,
)
from ...uncertainty.drawing import Draws
from .testing import ATTEMPTS

if TYPE_CHECKING:
    from .method import Calibrated


class Samplings:
    """The risk estimator of the search. `of` has the `Sampling` of each calibrated task.

    `shares` has, for each task with observations, the part of them that may shape the design.
    """

    quick = True

    def __init__(
        self,
        tasks: Sequence[Task],
        methods: Mapping[int, Calibrated],
        proofs: Mapping[int, Method],
        shares: Mapping[int, float],
    ) -> None:
        self.of: dict[int, Sampling] = {}
        rngs = {k: generator(method.seed, tasks[k]) for k, method in methods.items()}
        split = Holdout(((tasks[k], share) for k, share in shares.items()), rngs[min(rngs)])
        samples: dict[Hashable, tuple[Sample, Sample]] = {}
        tests: dict[Hashable, UnseenDraws] = {}
        for k, method in methods.items():
            event, epsilon = tasks[k].event, tasks[k].epsilon
            seeds = rngs[k].integers(2**62, size=3)
            seen, unseen, shaping = (
                partial(_draws, seed, part, method.executor)
                for seed, part in zip(seeds, (split.seen, split.unseen, split.seen))
            )
            if k in shares:
                counts = [
                    start().observed(event.monomials.sources) or 0 for start in (seen, unseen)
                ]
            else:
                count = int(method.draws or draws_for(event, epsilon, k in proofs, len(methods)))
                counts = [max(int(SHARE * count), 1), count]
                tasks[k].limits.check_entries(count, f"A test of ε = {epsilon:g} on draws")
            # The entries of one chance constraint share their draws. Each has its own part of δ.
            statement = place_of(tasks[k].owner)[0]
            if (key := (statement, id(event.monomials), counts[0])) not in samples:
                own = Sample(event.monomials, counts[0], seen)
                dear = k in shares or event.monomials.opaque
                samples[key] = own if dear else Sample(event.monomials, counts[0], shaping), own
            test = tests.setdefault((statement, counts[1]), UnseenDraws(counts[1], unseen))
            delta = method.delta / tasks[k].choices / (1 if shares else len(ATTEMPTS))
            self.of[k] = sampling = Sampling(
                event, epsilon, delta, *samples[key], test, k in proofs
            )
            if sampling.passing <= 0 and k not in proofs:
                raise ModelError(
                    f"{counts[1]} draws cannot confirm ε = {epsilon:g} with δ = {method.delta:g}. "
                    f"Give Calibrated at least draws={(5 - 1.2 * np.log(delta)) / epsilon:.0f}."
                )
            if not shares:
                sampling.aim_to_pass()
            if not (shares or method.draws or event.monomials.opaque):
                sampling.most = most_draws(event, counts[1], len(methods))
        errors = [own.error_in_z for own in self.of.values() if not own.rare]
        self.close = max(errors, default=8e-3)

    def risk(self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        return self.of[k].estimate(event, x, allowances)

    def of_blocks(
        self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]
    ) -> np.ndarray:
        return self.of[k].of_blocks(event, x, allowances)


def _draws(seed: int, part: Callable[[int], np.ndarray], executor: Executor | None) -> Draws:
    return Draws(np.random.default_rng(seed), part=part, executor=executor)
