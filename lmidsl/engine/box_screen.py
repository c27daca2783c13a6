"""Whether a likely box is worth a solve, judged at the design that a tail bound has found.

A box is cautious where many terms add up, and a tail bound where one term leads. With many events
or many terms a second solve is dear, so it is made only if the design comes near to holding on the
box.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..approximation.method import SolvedProgram, Task
from ..conic import triangle
from ..lowering.events import Block
from ..lowering.fractional_choice import PARAMETERS
from ..uncertainty import likely_box

#: Up to so many events with few terms each, the box is always solved.
EVENTS = 8
#: The box is not solved if the noise on it is more than this many times what the design bears.
NEAR = 1.15
#: The steps of the search for the worst corner, and the events that are looked at, dearest first.
STEPS, LOOKED_AT = 2, 30


def applies(tasks: Sequence[Task]) -> bool:
    """Whether the box of these tasks is dear, and they are linear in coordinates with quantiles."""
    terms = max(len(block.monomials) for task in tasks for block in task.event.blocks)
    if len(tasks) <= EVENTS and terms < PARAMETERS:
        return False
    kinds = {id(task.event.monomials): task.event.monomials for task in tasks}.values()
    laws = {source.laws for own in kinds for source in own.sources if source.region is None}
    plain = all(
        own.degree == 1 and not any(s.region or s.parents for s in own.sources) for own in kinds
    )
    return plain and all(likely_box.is_one_law(law) for own in laws for law in own)


def may_be_cheaper(solved: SolvedProgram, numbers: Sequence[int]) -> bool:
    """Whether the box of the tasks with these numbers could beat this optimum."""
    assert solved.x is not None
    prices = {k: np.abs(solved.prices(k)) for k in numbers}
    gauges, weights = [], []
    for k in sorted(numbers, key=lambda k: -prices[k].sum())[:LOOKED_AT]:
        task = solved.program.tasks[k]
        monomials = task.event.monomials
        tail = task.epsilon / len(monomials) / 2
        ends = np.array(
            [likely_box.ends(law, tail) for law in monomials.laws(monomials.factors[:, 0])]
        )
        gauges += [_gauge(block, solved.x, ends[block.monomials]) for block in task.event.blocks]
        weights += prices[k].tolist()
    return not np.dot(weights, gauges) > NEAR * sum(weights)


def _gauge(block: Block, x: np.ndarray, ends: np.ndarray) -> float:
    """About the greatest share of the nominal matrix that the noise takes at a corner of the box.

    It is zero for terms of low rank, as of springs, for which the box is much the better bound.
    """
    matrices = triangle.unpack(block.at(x), block.order)
    values, vectors = np.linalg.eigh(matrices[0])
    white = vectors / np.sqrt(np.maximum(values, 1e-12 * abs(values[-1]) + 1e-200))
    terms = white.T @ matrices[1:] @ white
    if (
        block.order > 3
        and 2 * np.linalg.matrix_rank(terms[:PARAMETERS], rtol=1e-9).max() <= block.order
    ):
        return 0.0
    directions = np.linalg.eigh((terms @ terms).sum(axis=0))[1].T[-3:]
    for _ in range(STEPS):
        slopes = np.einsum("ka,jab,kb->kj", directions, terms, directions, optimize=block.order > 8)
        values, vectors = np.linalg.eigh(np.tensordot(np.where(slopes > 0, *ends.T), terms, 1))
        directions = vectors[:, :, 0]
    return float(-values.min())
