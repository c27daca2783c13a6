"""The second stage of calibrated: which designs are tested on unseen draws, and in what order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...approximation.method import SolvedProgram
from ...approximation.search import Search, Trial
from ...clock import OutOfTime, until
from ...lowering.recovery import place_of
from ...risk.sampling import (
    MANY_DECISIONS,
    Sampling,
)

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
STOPPED = "The search was stopped at a limit."


def _step(search: Search, samplings: Mapping[int, Sampling], errors: float) -> Trial:
    """The best trial of the search, solved again so many standard `errors` safer."""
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
    """The trial with the bounds of the test on unseen draws, where no certificate suffices."""
    solved, risks = trial.solved, list(trial.certified)
    assert solved.x is not None
    for k, sampling in samplings.items():
        if risks[k].bound > sampling.epsilon:
            written = partial(search.solve.written, solved, search.tasks[k])
            entry = place_of(search.tasks[k].owner)[1]
            bound = sampling.confirmed(solved.x, solved.allowances[k], written, entry)
            risks[k] = replace(risks[k], bound=bound, confidence=1 - sampling.delta)
    return trial._replace(solved=replace(solved, risks=risks))


def until_one_passes(search: Search, samplings: Mapping[int, Sampling]) -> SolvedProgram | None:
    """For laws: the first of the `ATTEMPTS`, from the boldest, that passes its test, or None."""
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


def in_sequence(search: Search, samplings: Mapping[int, Sampling]) -> SolvedProgram | None:
    """For observations: the last design that passes, of a fixed order from the safest, or None.

    The test stops at the first failure, so its many designs cost no confidence. As it chooses the
    design, the bound that it gives is the level itself.
    """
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
    message = f"{STOPPED} This design has passed its test."
    solved = kept.solved.withdrawn("stopped", message) if stopped else search.with_shares(kept)
    risks = [
        replace(risk, bound=samplings[k].epsilon)
        if k in samplings and risk.confidence < 1
        else risk
        for k, risk in enumerate(solved.risks)
    ]
    return replace(solved, risks=risks)
