"""`Calibrated`: its options, its two stages, and what it falls back on."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from ...approximation import sharing, tail
from ...approximation.holdout import observed_in, shaping_share
from ...approximation.method import Method, Solve, SolvedProgram, Task, check_sampling
from ...approximation.search import JOINT_STEPS, Search
from ...clock import OutOfTime
from ...errors import ModelError
from ...lowering.events import Event
from ...newton import steps
from ...newton.programs import Step
from ...risk.sampling import (
    Sampling,
)
from ...risk.simulation import whole_count
from ..exact import Exact
from ..robust import Robust
from ..scenario import Scenario
from ..worst_points import WorstPoints
from .samplings import Samplings
from .shaping import as_proved, shape
from .testing import APART, FAR, NEAR, STOPPED, in_sequence, until_one_passes

#: Where nothing is confirmed and nothing is proved, scenario decides, with this part of δ.
FALLBACK = 10
#: The most solves of all stages together.
SOLVES = (
    3 * JOINT_STEPS
    + tail.SOLVES
    + steps.SOLVES
    + sharing.SOLVES
    + len(FAR)
    + int(2 * NEAR / APART)
    + 2
)


@dataclass(frozen=True)
class Calibrated(Method):
    """The promise holds with confidence 1 - `delta`, for the law that is sampled or observed.

    base: the proof whose shape is tried too, where it applies.
    draws: how many draws of a law test the design. A quarter as many more shape it.
    executor: a `concurrent.futures.Executor` that calls the black boxes of `apply`.

    >>> problem.solve(method=lm.methods.Calibrated("auto", delta=1e-3, seed=0))
    """

    base: str | Method = "weighted"
    delta: float = 1e-6
    seed: int | None = None
    _: KW_ONLY
    draws: int | None = None
    executor: Executor | None = None
    name = "calibrated"
    searches = True
    samples = True
    need = "draws"

    def __post_init__(self) -> None:
        check_sampling(self.delta, self.seed)
        if self.draws is not None:
            whole_count(self.draws, "draws")
        if not isinstance(self.executor, Executor | None):
            raise ModelError(
                f"executor must be a concurrent.futures.Executor, not {self.executor!r}."
            )
        if self._base.samples:
            raise ModelError(
                f"The base of Calibrated must be a proof, such as weighted, not {self.base!r}."
            )

    @property
    def _base(self) -> Method:
        from .. import resolve

        return resolve(self.base)

    def settle(self, event: Event, epsilon: float) -> Method:
        event.monomials.require_one_law()
        return self if event.blocks else Exact()

    def _proof(self, task: Task) -> Method | None:
        """The method that the base settles on for this task, or None if no proof can be scaled."""
        event, monomials = task.event, task.event.monomials
        if observed_in(event) or monomials.spare or any(block.recourse for block in event.blocks):
            return None
        try:
            proof = self._base.settle(event, task.epsilon)
        except ModelError:
            return None
        # A factor on a function's value is no factor on its argument, so a range cannot be scaled.
        return None if isinstance(proof, Robust | WorstPoints) else proof

    def first(self, task: Task) -> tuple[Task, list[str]]:
        test = "observations that are held back" if observed_in(task.event) else "fresh draws"
        if (proof := self._proof(task)) is None:
            note = f"shapes the design on the worst draws, and tests it on {test}"
            first = Scenario().first(task)[0]
            return first, [f"{note}, with δ = {self.delta:g}. The event has these blocks"]
        first, notes = proof.first(replace(task, method=proof))
        note = (
            f"scales the noise in the program of {proof.name}, or in one of the worst draws, as "
            f"far as {test} allow, with δ = {self.delta:g}"
        )
        return first, [note, *notes]

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        """Shapes a design, and returns the cheapest one that passes its test on unseen draws.

        If none does, it returns the design of the base's proof, or else that of scenario.
        """
        own = {k: task.method for k, task in enumerate(tasks) if isinstance(task.method, cls)}
        shares = {
            k: shaping_share(tasks[k], method.delta / tasks[k].choices)
            for k, method in own.items()
            if observed_in(tasks[k].event)
        }

        def by_scenario(which: Collection[int], choices: int) -> SolvedProgram:
            others = {
                k: replace(tasks[k], method=Scenario(own[k].delta, own[k].seed)) for k in which
            }
            rest = (others.get(k, task) for k, task in enumerate(tasks))
            return solve([replace(task, choices=task.choices * choices) for task in rest])

        if None in shares.values():  # Scenario holds nothing back, so it needs fewer.
            return by_scenario(shares, 1)
        spared = [replace(task, choices=task.choices / (1 - 1 / FALLBACK)) for task in tasks]
        proofs = {k: proof for k, method in own.items() if (proof := method._proof(tasks[k]))}
        estimator = Samplings(spared, own, proofs, {k: share or 0 for k, share in shares.items()})
        search = Search(spared, solve, estimator, SOLVES)
        try:
            shape(search, estimator.of, proofs)
            # A shape needs no verdict. Each design that is tested has a solve of its own.
            search.best = search.best or search.unverified
            tested = (in_sequence if shares else until_one_passes)(search, estimator.of)
            if tested is None and search.proved is None and len(proofs) == len(own):
                base = search.attempt(as_proved(search, proofs), np.ones(len(proofs)))
                if not base.solved.optimal:
                    return base.solved
        except OutOfTime:
            if search.proved is None:
                raise
            return search.proved.solved.withdrawn("stopped", f"{STOPPED} This is the base result.")
        if tested is not None:
            risks = list(tested.risks)
            for k in (k for k in own if risks[k].confidence < 1):
                risks[k] = replace(risks[k], confidence=1 - own[k].delta)
            remark = _price_of_few_observations(tested, {k: estimator.of[k] for k in shares})
            return replace(tested, risks=risks, history=(tested.value,), remark=remark)
        if search.proved is not None:
            note = " Fresh draws confirm nothing better, so this is the base result."
            return search.proved.solved.saying(search.proved.solved.verdict.message + note)
        last = search.without_design or search.latest
        local = any(isinstance(task.method, Step) for task in last.program.tasks)
        return (
            last
            if last.verdict.status == "infeasible" and not local
            else by_scenario(own, FALLBACK)
        )


def _price_of_few_observations(solved: SolvedProgram, samplings: Mapping[int, Sampling]) -> str:
    """A remark for the user, where the held-back observations confirm only part of the risk."""
    for k, own in samplings.items():
        if (
            own.passing < 0.85 * own.epsilon
            and solved.binds(k)
            and id(solved.x) in own.unseen.tested
        ):
            test = own.unseen.tested[id(solved.x)][1]
            return (
                f"the risk is estimated at {np.max(test.rate):.2g} where {own.epsilon:.6g} is "
                f"allowed, as {test.samples:,} held-back observations can confirm no more with "
                "confidence 1 - δ. A larger delta, or more data, would lower the cost"
            )
    return ""
