"""calibrated: one set of draws shapes the design, and another gives the promise.

The shape comes from Newton steps on draws, or from a proof where that is cheaper. The search of
tight then scales it to its level, by an estimate from draws. A design is accepted only on draws
that it never saw, on the model as written, by a one-sided Clopper-Pearson bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from ..approximation import sharing, tail
from ..approximation.holdout import Holdout, observed_in, shaping_share
from ..approximation.method import Method, Solve, SolvedProgram, Task, check_sampling, generator
from ..approximation.search import JOINT_STEPS, Search, Trial
from ..clock import OutOfTime, until
from ..errors import ModelError
from ..lowering.events import Event
from ..lowering.recovery import place_of
from ..newton import steps
from ..newton.programs import Step
from ..risk.sampling import (
    MANY_DECISIONS,
    SHARE,
    Sample,
    Sampling,
    UnseenDraws,
    draws_for,
    most_draws,
)
from ..risk.simulation import whole_count
from ..uncertainty.drawing import Draws
from .exact import Exact
from .robust import Robust
from .scenario import Scenario
from .worst_points import WorstPoints

#: The designs that are tested, as steps from the one that the search found towards safety, in
#: standard errors of its estimate. A law's are tried from the boldest, and share δ.
ATTEMPTS = (0.0, 1.5, 6.0, 30.0)
#: Those of observations are tested from the safest until one fails, which costs no confidence.
#: After the far ones they go evenly through so many errors each way, so many errors apart, and
#: with factors at least so far apart.
FAR, NEAR, APART, FINEST = (400, 40, 12, 7), 4.5, 0.3, 0.003
#: With many decisions each of those solves takes long, and they are this many times as far apart.
COARSER = 2.5
#: No step scales the noise by more than e to this power.
FARTHEST = 2.5
#: The factor on the noise at which a proof is first tried, as the rival of a shape from draws.
USUAL = 0.7
#: Where nothing is confirmed and nothing is proved, scenario decides, with this part of δ.
FALLBACK = 10
#: The most solves of all stages together.
SOLVES = (
    2 * JOINT_STEPS
    + tail.SOLVES
    + steps.SOLVES
    + sharing.SOLVES
    + len(FAR)
    + int(2 * NEAR / APART)
    + 2
)
_STOPPED = "The search was stopped at a limit."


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
        from . import resolve

        return resolve(self.base)

    def settle(self, event: Event, epsilon: float) -> Method:
        event.monomials.require_one_law()
        return self if event.blocks else Exact()

    def _proof(self, task: Task) -> Method | None:
        """The base, if it applies."""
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
        estimator = _Samplings(spared, own, proofs, {k: share or 0 for k, share in shares.items()})
        search = Search(spared, solve, estimator, SOLVES)
        try:
            _shape(search, estimator.of, proofs)
            # A shape needs no verdict. Each design that is tested has a solve of its own.
            search.best = search.best or search.unverified
            tested = (_in_sequence if shares else _until_one_passes)(search, estimator.of)
            if tested is None and search.proved is None and len(proofs) == len(own):
                base = search.attempt(_as_proved(search, proofs), np.ones(len(proofs)))
                if not base.solved.optimal:
                    return base.solved
        except OutOfTime:
            if search.proved is None:
                raise
            return search.proved.solved.withdrawn("stopped", f"{_STOPPED} This is the base result.")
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
    """A remark, where the test of some observations lets only a part of the allowed
    risk be used.
    """
    for k, own in samplings.items():
        if (
            own.passing < 0.85 * own.epsilon
            and solved.binds(k)
            and id(solved.x) in own.unseen.tested
        ):
            test = own.unseen.tested[id(solved.x)][1]
            return (
                f"the risk is estimated at {np.max(test.rate):.2g} where {own.epsilon:.6g} is "
                "allowed, as "
                f"{test.samples:,} held-back observations can confirm no more with confidence "
                "1 - δ. A larger delta, or more data, would lower the cost"
            )
    return ""


class _Samplings:
    """The risk estimator of the search, with the draws of each task."""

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


def _as_proved(search: Search, proofs: Mapping[int, Method]) -> dict[int, Task]:
    return {k: replace(search.tasks[k], method=proof) for k, proof in proofs.items()}


def _shape(search: Search, samplings: Mapping[int, Sampling], proofs: Mapping[int, Method]) -> None:
    """Finds the best design by the seen draws: shaped on draws, and then by the rival proofs."""
    proved = _as_proved(search, proofs)
    surrogates = {k: proved.get(k, search.tasks[k]) for k in samplings}
    drawn = {k: own for k, own in samplings.items() if k not in proofs or _may_gain(own, proofs[k])}
    # A convex function with no matrix form has no eigenvalues for Newton's method to follow.
    curved = any(block.recourse for own in drawn.values() for block in own.event.blocks)
    if drawn and (found := (tail if curved else steps).shaped(search, drawn, surrogates)):
        search.run(surrogates := found[0], found[1])
    if not any(isinstance(own.method, Calibrated) for own in (surrogates | proved).values()):
        small = all(
            own.computed or len(own.event.decisions) <= MANY_DECISIONS for own in drawn.values()
        )
        if drawn.keys() & proofs.keys() and (small or search.best is None):
            near, before = {k: own.near for k, own in samplings.items()}, search.best
            for own in samplings.values():
                own.near = None
            start = np.array([USUAL if k in proofs else 1 for k in surrogates])
            search.run(surrogates | proved, start, rival=True)
            for k, own in samplings.items() if search.best is before else ():
                own.near = near[k]
        elif not drawn:
            search.run(surrogates)
    if search.best is not None:
        sharing.share(search, [k for k in proofs if not search.best.surrogates[k].method.samples])


def _may_gain(sampling: Sampling, proof: Method) -> bool:
    """Whether draws may give a better shape than the proof's program.

    One decision has no shape, and Gaussian rows that share no noise have their true shape already.
    """
    event = sampling.event
    separate = sum(len(block.monomials) for block in event.blocks) == len(event.monomials)
    true = len(event.decisions) < 2 or (
        isinstance(proof, Exact) and separate and proof.is_sharp(event)
    )
    return not true and sampling.passing > 0


def _step(search: Search, samplings: Mapping[int, Sampling], errors: float) -> Trial:
    """The best surrogates of the search, so many standard errors safer."""
    assert search.best is not None
    _, surrogates, factors, _ = search.best
    if not errors:
        return search.best
    steps = np.array(
        [0.007 if samplings[k].rare else samplings[k].error_in_factor for k in surrogates]
    )
    factors = factors * np.exp(np.clip(errors * steps, -FARTHEST, FARTHEST))
    solved = search.at(surrogates, factors := np.minimum(factors, search.greatest(surrogates)))
    return Trial(solved, surrogates, factors, solved.risks)


def _tested(search: Search, samplings: Mapping[int, Sampling], trial: Trial) -> Trial:
    """With the bounds of the draws that it has not seen, where its certificates do not do."""
    solved, risks = trial.solved, list(trial.certified)
    assert solved.x is not None
    for k, sampling in samplings.items():
        if risks[k].bound > sampling.epsilon:
            written = partial(search.solve.written, solved, search.tasks[k])
            entry = place_of(search.tasks[k].owner)[1]
            bound = sampling.confirmed(solved.x, solved.allowances[k], written, entry)
            risks[k] = replace(risks[k], bound=bound, confidence=1 - sampling.delta)
    return trial._replace(solved=replace(solved, risks=risks))


def _until_one_passes(search: Search, samplings: Mapping[int, Sampling]) -> SolvedProgram | None:
    for errors in ATTEMPTS if search.best else ():
        trial = _step(search, samplings, errors)
        if not trial.solved.optimal:
            continue
        if search.proved is not None and not search.beats(trial, search.proved):
            return None
        if search.passes(trial := _tested(search, samplings, trial)):
            with until(math.inf):  # A design that has passed is not lost to the clock.
                return search.with_shares(trial)
    return None


def _seems_safe(samplings: Mapping[int, Sampling], trial: Trial) -> bool:
    """Whether the design passes on the seen draws. A surrogate can mislead far from its own."""
    x, allowances = trial.solved.x, trial.solved.allowances
    assert x is not None
    return all(
        own.estimate(own.event, x, allowances[k]) <= own.epsilon for k, own in samplings.items()
    )


def _in_sequence(search: Search, samplings: Mapping[int, Sampling]) -> SolvedProgram | None:
    """The test chooses the design, so it promises the level and no less."""
    kept, stopped = None, False
    apart = max(APART, FINEST / max(own.error_in_factor for own in samplings.values()))
    if any(len(own.event.decisions) > MANY_DECISIONS for own in samplings.values()):
        apart *= COARSER
    try:
        for errors in (*FAR, *np.arange(NEAR, -NEAR, -apart)) if search.best else ():
            trial = _step(search, samplings, errors)
            if trial.solved.optimal and (errors < NEAR or _seems_safe(samplings, trial)):
                if not search.passes(trial := _tested(search, samplings, trial)):
                    break
                kept = trial
    except OutOfTime:
        if kept is None:
            raise
        stopped = True
    if kept is None:
        return None
    message = f"{_STOPPED} This design has passed its test."
    solved = kept.solved.withdrawn("stopped", message) if stopped else search.with_shares(kept)
    risks = [
        replace(risk, bound=samplings[k].epsilon)
        if k in samplings and risk.confidence < 1
        else risk
        for k, risk in enumerate(solved.risks)
    ]
    return replace(solved, risks=risks)
