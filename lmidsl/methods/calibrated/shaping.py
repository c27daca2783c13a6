"""The first stage of calibrated: the best design by the draws that it may see."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...approximation import sharing, tail
from ...approximation.method import Method, Task
from ...approximation.search import Search
from ...newton import steps
from ...risk.sampling import MANY_DECISIONS, Sampling
from ..exact import Exact

#: The factor on the noise at which a proof is first tried, as the rival of a shape from draws.
USUAL = 0.7


def as_proved(search: Search, proofs: Mapping[int, Method]) -> dict[int, Task]:
    return {k: replace(search.tasks[k], method=proof) for k, proof in proofs.items()}


def shape(search: Search, samplings: Mapping[int, Sampling], proofs: Mapping[int, Method]) -> None:
    """Finds the best design by the seen draws: shaped on draws, and then by the rival proofs."""
    proved = as_proved(search, proofs)
    surrogates = {k: proved.get(k, search.tasks[k]) for k in samplings}
    drawn = {k: own for k, own in samplings.items() if k not in proofs or _may_gain(own, proofs[k])}
    # A convex function with no matrix form has no eigenvalues for Newton's method to follow.
    curved = any(block.recourse for own in drawn.values() for block in own.event.blocks)
    if drawn and (found := (tail if curved else steps).shaped(search, drawn, surrogates)):
        search.run(surrogates := found[0], found[1])
    if not any(own is search.tasks[k] for k, own in (surrogates | proved).items()):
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
