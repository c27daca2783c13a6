"""Subset simulation (Au and Beck, 2001): draws that fail, from nothing but values of the margins.

Each level keeps the draws with the least margins, and grows Markov chains from them that stay
below that level.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .limit_state import LimitState

#: Each level keeps one draw in so many.
THINNING = 5
#: The most levels. They reach a risk of about 1e-17.
LEVELS = 24
#: The share of its moves that a chain should accept.
ACCEPTED = 0.35
#: Where the margins are flat and no level finds a failure, draws are spread so many times as wide.
SPREADS = (2, 3, 5)


class Subsets(NamedTuple):
    """Draws from the law given that it fails, of which there may be none, and a rough risk."""

    failing: np.ndarray
    risk: float


def subsets(state: LimitState, count: int, rng: np.random.Generator) -> Subsets:
    """Failures and a rough risk, from subset simulation with `count` draws at each level."""
    points = rng.standard_normal((count, state.size))
    margins = state.margins(points)
    # Rows in different units are compared by how many of their own deviations they have left.
    centres = np.median(margins, axis=1, keepdims=True)
    units = np.abs(margins - centres).clip(0, 1e90).mean(axis=1, keepdims=True)
    units = np.where(units > 0, units, 1e-9 * np.abs(centres) + 1e-200)

    def room(points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray((state.margins(points) / units).min(axis=0))

    with np.errstate(over="ignore"):
        rooms, risk, steps = (margins / units).min(axis=0), 1.0, [0.6, 0.6]
    for _ in range(LEVELS):
        level = np.sort(rooms)[count // THINNING]
        if last := level < 0:
            level = 0.0
        elif not (rooms < level).any():  # A discrete law leaves ties.
            break
        kept = np.flatnonzero(rooms < level)
        risk *= len(kept) / len(rooms)
        starts = rng.choice(kept, count // THINNING, replace=len(kept) < count // THINNING)
        chain = [(points[starts], rooms[starts])]
        for move in range(THINNING):
            (now, own), turns = chain[-1], move % 2
            tried = np.sqrt(1 - steps[turns] ** 2) * now + steps[turns] * rng.standard_normal(
                now.shape
            )
            if turns:  # It keeps its distance, which lets it go far where a norm fails all around.
                tried *= (np.linalg.norm(now, axis=1) / np.linalg.norm(tried, axis=1))[:, None]
            inside = (new := room(tried)) < level
            chain.append((np.where(inside[:, None], tried, now), np.where(inside, new, own)))
            steps[turns] = min(steps[turns] * np.exp(inside.mean() - ACCEPTED), 1)
        points, rooms = (np.concatenate(own) for own in zip(*chain[1:]))
        if last:
            break
    risk *= float(np.mean(rooms < 0))
    for spread in SPREADS:
        if not (rooms < 0).any():
            rooms = room(points := spread * rng.standard_normal((count, state.size)))
    return Subsets(rng.permutation(points[rooms < 0]), risk)
