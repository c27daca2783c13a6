"""The first stage of calibrated: the best design by the draws that it may see."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...approximation import sharing, tail
from ...approximation.method import Method, Task
from ...approximation.search import Search, Surrogates
from ...newton import steps
from ...risk.sampling import MANY_DECISIONS, Sampling
from ..exact import Exact

#: The factor on the noise at which a proof is first tried, as the rival of a shape from draws.
USUAL = 0.7


def as_proved(search: Search, proofs: Mapping[int, Method]) -> dict[int, Task]:
    """The tasks that have a proof, each with that as its method."""
    return {k: replace(search.tasks[k], method=proof) for k, proof in proofs.items()}


def shape(search: Search, samplings: Mapping[int, Sampling], proofs: Mapping[int, Method]) -> None:
    """Leaves the best design by the seen draws in `search.best`, if there is one.

    The shapes from draws come first. The programs of the `proofs` then compete on small events.
    """
    proved = as_proved(search, proofs)
    surrogates = {k: proved.get(k, search.tasks[k]) for k in samplings}
    drawn = {k: own for k, own in samplings.items() if k not in proofs or _may_gain(own, proofs[k])}
    if drawn:
        surrogates = _on_draws(search, drawn, surrogates)
    all_have_a_program = all(own is not search.tasks[k] for k, own in (surrogates | proved).items())
    small = all(own.computed or _is_small(own) for own in drawn.values())
    if not drawn:
        search.run(surrogates)
    elif all_have_a_program and drawn.keys() & proofs.keys() and (small or search.best is None):
        start = np.array([USUAL if k in proofs else 1 for k in surrogates])
        _run_as_a_rival(search, samplings.values(), surrogates | proved, start)
    if search.best is not None:
        sharing.share(search, [k for k in proofs if not search.best.surrogates[k].method.samples])


def _on_draws(
    search: Search, samplings: Mapping[int, Sampling], rest: dict[int, Task]
) -> dict[int, Task]:
    """Runs the search on shapes from draws, and returns the tasks `rest` with the best of those.

    Newton's steps need eigenvalues, and a quantile that moves smoothly. So a program with a cone
    for each bad draw takes a convex function with no matrix form. On small events it also competes
    where the steps did not settle, or the noise is discrete. In such noise the steps only serve to
    share the risk of a joint event.
    """
    small = all(own.passing > 0 and _is_small(own) for own in samplings.values())
    curved = any(block.recourse for own in samplings.values() for block in own.event.blocks)
    discrete = small and all(map(_is_discrete, samplings.values()))
    joint = any(len(own.event.blocks) > 1 for own in samplings.values())
    if not curved and (joint or not discrete):
        if (found := steps.shaped(search, samplings, rest)) is not None:
            search.run(rest := found.surrogates, np.ones(len(rest)))
        if not small or (found is not None and found.settled and not discrete):
            return rest
    if (rival := tail.shaped(search, samplings, rest)) is None:
        return rest
    _run_as_a_rival(search, samplings.values(), *rival)
    return rival[0] if search.best is None else dict(search.best.surrogates)


def _is_small(sampling: Sampling) -> bool:
    return len(sampling.event.decisions) <= MANY_DECISIONS


def _is_discrete(sampling: Sampling) -> bool:
    """Whether some term of its noise takes few values among 200 draws, so its risk has jumps."""
    values = np.sort(sampling.shaping.first(200)[1:], axis=1)
    distinct = 1 + np.count_nonzero(np.diff(values, axis=1), axis=1)
    return bool(((distinct > 1) & (4 * distinct < values.shape[1])).any())


def _run_as_a_rival(
    search: Search, samplings: Collection[Sampling], surrogates: Surrogates, start: np.ndarray
) -> None:
    """Runs the search on other surrogates, whose designs may fail at any of the seen draws."""
    near, before = [own.near for own in samplings], search.best
    for own in samplings:
        own.near = None
    search.run(surrogates, start, rival=True)
    if search.best is before:
        for own, draws in zip(samplings, near):
            own.near = draws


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
