"""tight: the default program, with its noise scaled down as far as a close bound allows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..approximation import offsets, sharing
from ..approximation.method import Method, Solve, SolvedProgram, Task
from ..approximation.search import JOINT_STEPS, STEPS, Search, Trial
from ..clock import OutOfTime
from ..lowering.events import Event
from ..risk.bounds import of_blocks, risk_bound
from ..risk.relaxation import greatest_allowance, hidden_noise
from .auto import Auto
from .exact import Exact
from .lifted import Lifted
from .robust import Robust, is_bounded
from .worst_points import WorstPoints


class _TrueLaw:
    """The risk of a design, by the closest proved bound for the stated laws."""

    #: About half a percent of the risk.
    close = 2e-3
    quick = False

    def risk(self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        return risk_bound(event, x, allowances)

    def of_blocks(
        self, k: int, event: Event, x: np.ndarray, allowances: list[np.ndarray]
    ) -> np.ndarray:
        return of_blocks(event, x, allowances)


@dataclass(frozen=True)
class Tight(Method):
    """A proof that spends nearly all of the allowed risk, in about ten solves.

    >>> problem.solve(method=lm.methods.Tight())
    """

    name = "tight"
    need = "row"
    searches = True

    def settle(self, event: Event, epsilon: float) -> Method:
        base = Auto().settle(event, epsilon)
        if isinstance(base, Robust):
            return WorstPoints()
        exact = not event.blocks or (isinstance(base, Exact) and len(event.blocks) == 1)
        return base if exact or not base.tightens else _Tightened(base)

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        """The cheapest design that the search finds whose proved risks are within their levels."""
        surrogates = {
            k: replace(task, method=task.method.base)
            for k, task in enumerate(tasks)
            if isinstance(task.method, _Tightened)
        }
        steps = STEPS if len(surrogates) == 1 else JOINT_STEPS
        most = steps + sharing.SOLVES + offsets.STEPS
        search = Search(tasks, solve, _TrueLaw(), most)
        try:
            search.run(surrogates, steps=steps)
            # A lifted block has a second surrogate, which gets the solves that are left.
            plain = Lifted(plain=True)
            others = {
                k: replace(s, method=plain) for k, s in surrogates.items() if s.method == Lifted()
            }
            if others and 1 < search.solves < steps - 2:
                start = None if search.best is None else 0.8 * search.best.factors
                search.run(surrogates | others, start, steps - search.solves)
            assert search.first is not None
            if search.first.solved.verdict.status != "unbounded":
                sharing.share(search, surrogates)
                offsets.spend(search, surrogates)
            best = search.first.solved
            if search.best is not None:
                unrelaxed = _without_idle_allowances(search.best.solved, surrogates)
                best = search.with_shares(search.best._replace(solved=unrelaxed))
        except OutOfTime:
            if (trial := search.best or search.first) is None:
                raise
            best = trial.solved
            found = (
                "This is the best proved design so far." if search.best else best.verdict.message
            )
            best = best.withdrawn("stopped", f"The search was stopped at a limit. {found}")
        # The first program is the default's, which is safe even if its answer was not verified.
        lost = [own for own in (search.unverified, search.first) if _has_a_doubtful_design(own)]
        least = min((own.solved.cost(own.surrogates) for own in lost if own), default=np.inf)
        if best.optimal and least < best.cost(surrogates) - 100 * best.tolerance_of(surrogates):
            message = "This design is proved, but a cheaper one of the search was not verified."
            best = best.withdrawn("inaccurate", message)
        return replace(best, history=tuple(search.history))


def _has_a_doubtful_design(trial: Trial | None) -> bool:
    return trial is not None and trial.solved.x is not None and not trial.solved.optimal


def _without_idle_allowances(solved: SolvedProgram, tasks: Mapping[int, Task]) -> SolvedProgram:
    """The result without the allowances that only the scaled noise needed, and not the true one."""
    risks, allowances = list(solved.risks), list(solved.allowances)
    for k, task in tasks.items():
        count = len(task.event.blocks)
        if solved.x is None or not any(own.any() for own in allowances[k][:count]):
            continue
        if any(hidden_noise(block, solved.x) for block in task.event.blocks):
            continue
        least = [0 * own for own in allowances[k][:count]] + allowances[k][count:]
        if (bound := risk_bound(task.event, solved.x, least)) <= task.epsilon:
            risks[k] = replace(risks[k], bound=bound, allowance=greatest_allowance(least))
            allowances[k] = least
    return replace(solved, risks=risks, allowances=allowances)


@dataclass(frozen=True)
class _Tightened(Tight):
    """Tight, once it has settled on the `base` method whose program it scales."""

    base: Method = field(default_factory=Auto)

    def gains_by_a_box(self, event: Event, by_default: bool) -> bool:
        plain = event.monomials.degree == 1 and all(block.order == 1 for block in event.blocks)
        return self.base.gains_by_a_box(event, by_default) or (not plain and is_bounded(event))

    def first(self, task: Task) -> tuple[Task, list[str]]:
        note = f"scales the noise in the program of {self.base.name} as far as the true risk allows"
        return replace(task, method=self.base), [note]
