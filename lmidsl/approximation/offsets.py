"""The last step of tight: the centre of the noise is shifted, until the risk is at its level.

It takes the search's best design, and leaves a cheaper one there if it finds one. A factor on the
noise cannot reach a quantile that lies beyond the mean, and only creeps up on an atom of the law.
The risk bounds alone tell how far to shift, so each shift takes one solve.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import stacked
from ..lowering.events import Event
from .factors import LEAST
from .method import SolvedProgram, Task
from .search import Search, Surrogates

#: The most solves.
STEPS = 4
#: A move is bisected this many times: the first for one or two constraints, the second for many.
HALVINGS = (24, 7)
#: It is within so many standard deviations.
FARTHEST = 64.0


def spend(search: Search, surrogates: Surrogates) -> None:
    """Tries shifts from the best design of the search, or from these surrogates if it has none."""
    if (trial := search.best) is None:
        moved = {k: _far(surrogate) for k, surrogate in surrogates.items()}
        trial = search.attempt(moved, np.ones(len(moved)))
    for _ in range(STEPS - 1):
        if (solved := trial.solved).x is None:
            return
        moves = {k: found for k in trial.surrogates if (found := _move(search, k, solved))}
        if not moves:
            return
        moved = {k: solved.program.tasks[k] for k in trial.surrogates}
        moved = {k: replace(trial.surrogates[k], event=own.event) for k, own in moved.items()}
        for k, steps in moves.items():
            moved[k] = replace(moved[k], event=_moved(moved[k].event, search.tasks[k].event, steps))
        trial = search.attempt(moved, np.ones(len(moved)))


def _far(surrogate: Task) -> Task:
    """The surrogate with nearly no noise, shifted to the farthest that a quantile can lie.

    Cantelli's inequality gives that distance.
    """
    event, size = surrogate.event, 2 * math.sqrt(surrogate.epsilon / (1 - surrogate.epsilon))
    x = np.ones(1 + max(block.matrices.keys.max() for block in event.blocks))
    duals = [triangle.pack(np.eye(block.order)) for block in event.blocks]
    steps = [size * direction for direction in _directions(event, x, duals)]
    return replace(surrogate, event=_moved(event.scaled(LEAST), event, steps))


def _directions(event: Event, x: np.ndarray, duals: list[np.ndarray]) -> list[np.ndarray]:
    """For each block, the unit step in its monomials that helps it most."""
    slopes = [block.at(x)[1:] @ y for block, y in zip(event.blocks, duals)]
    return [slope / (np.linalg.norm(slope) or 1) for slope in slopes]


def _moved(event: Event, written: Event, steps: list[np.ndarray]) -> Event:
    """The event with its nominal matrices shifted.

    The shift is the noise of the `written` event, at these values of the monomials.
    """
    blocks = [
        replace(own, matrices=stacked([own.nominal + block.noise.mixed(step[None]), own.noise]))
        for own, block, step in zip(event.blocks, written.blocks, steps)
    ]
    return replace(event, blocks=blocks)


def _move(search: Search, k: int, solved: SolvedProgram) -> list[np.ndarray]:
    """For each block, the shift that would bring task k to its level.

    Empty if it is there already.
    """
    from scipy.special import ndtri

    task, x, risk = search.tasks[k], solved.x, solved.risks[k].bound
    assert x is not None
    passes = risk <= task.epsilon
    if passes and (
        ndtri(task.epsilon) - ndtri(risk) < 10 * search.estimator.close or not solved.binds(k)
    ):
        return []
    directions, blocks = _directions(task.event, x, solved.duals(k)), task.event.blocks
    drops = [triangle.unpack(d @ b.at(x)[1:], b.order) for b, d in zip(blocks, directions)]

    def holds(distance: float) -> bool:
        allowances = [
            allowance - distance * drop for allowance, drop in zip(solved.allowances[k], drops)
        ]
        return search.estimator.risk(k, task.event, x, allowances) <= task.epsilon

    halvings = int(np.clip(2 * HALVINGS[0] // len(search.tasks), *HALVINGS[::-1]))
    grain = 2.0**-halvings
    if passes and not holds(4 * grain):
        return []
    low, high = (0.0, 1.0) if passes else (-1.0, 0.0)
    while high < FARTHEST and passes and holds(high):
        low, high = high, 2 * high
    while low > -FARTHEST and not passes and not holds(low):
        low, high = 2 * low, low
    for _ in range(halvings):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return [(low - 2 * grain) * direction for direction in directions]
