"""calibrated: the search of tight, with a judge that samples.

The search runs on one sample. A design is accepted only on fresh draws, by a one-sided
Clopper-Pearson bound, with δ shared among the attempts.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..approximation.method import Method, Solve, SolvedProgram, Task, check_sampling, generator
from ..approximation.search import Search
from ..clock import OutOfTime
from ..errors import ModelError
from ..lowering.events import Event
from ..risk.sampling import Sampling
from .scenario import Scenario

#: Each attempt at acceptance multiplies the factors that the search found by one of these.
ATTEMPTS = (1.0, 1.01, 1.05, 1.25)
#: The search's own estimate is no better than this, in Φ⁻¹(1 - risk).
CLOSE = 8e-3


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
        from . import resolve

        return resolve(self.base)

    def settle(self, event: Event, epsilon: float) -> Method:
        event.monomials.require_one_law()
        sources = event.monomials.sources
        if any(source.parents or source.observations is not None for source in sources):
            return Scenario(self.delta, self.seed)  # No proof can shape it.
        return replace(self, base=self._base.settle(event, epsilon))

    def first(self, task: Task) -> tuple[Task, list[str]]:
        first, notes = self._base.first(replace(task, method=self._base))
        note = (
            f"scales the noise in the program of {self._base.name} as far as fresh draws "
            f"allow, with δ = {self.delta:g}"
        )
        return first, [note, *notes]

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        own = {k: task.method for k, task in enumerate(tasks) if isinstance(task.method, cls)}
        judges = {
            k: Sampling(
                tasks[k].event,
                tasks[k].epsilon,
                method.delta / tasks[k].choices / len(ATTEMPTS),
                generator(method.seed, tasks[k]),
            )
            for k, method in own.items()
        }

        def estimate(k: int, solved: SolvedProgram) -> float:
            assert solved.x is not None
            return judges[k].estimate(solved.x, solved.lifts[k])

        search = Search(tasks, {k: method._base for k, method in own.items()}, solve, len(ATTEMPTS))
        search.run(estimate, CLOSE)
        base = search.base
        with suppress(OutOfTime):
            for factor in ATTEMPTS if search.best is not None and not search.stopped else ():
                assert search.best is not None
                factors = np.minimum(factor * search.best.factors, 1)
                solved = search.best.solved if factor == 1 else search.at(factors)
                ones = np.ones(len(factors))
                gains = factors.min() < 1 and (
                    not base.optimal or search.gains(solved, factors, base, ones)
                )
                if not (solved.optimal and gains):
                    break
                assert solved.x is not None
                risks = list(solved.risks)
                for k, judge in judges.items():
                    if risks[k].bound > judge.epsilon:
                        bound = judge.confirmed(solved.x, solved.lifts[k])
                        risks[k] = replace(risks[k], bound=bound, confidence=1 - own[k].delta)
                if all(risks[k].bound <= judge.epsilon for k, judge in judges.items()):
                    history = [base.value] * base.optimal + [solved.value]
                    return replace(solved, risks=risks, history=tuple(history))
            if not search.stopped:
                note = " Fresh draws confirm nothing better, so this is the base result."
                return base.saying(base.verdict.message + note)
        return base.withdrawn(
            "stopped", f"The search was stopped at a limit. {base.verdict.message}"
        )
