"""Risk allocation in a joint event: at the optimum, risk has the same price in all blocks.

Block j has the risk Φ(-z). Scaling its noise by s moves z to z + a(s - 1), at a cost of p s. The
search's estimator gives z and the slope a, and the multipliers give p. At the same total risk, the
least cost has p = ν a φ(z) for one ν.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from .method import SolvedProgram
from .search import Search

#: The most solves that move the shares, and those that then find the common factor again.
ROUNDS, STEPS = 3, 5
SOLVES = ROUNDS + STEPS
#: One round scales a block by at most this, as its slope is known only nearby.
REACH = 1.5
#: The slope is taken over this scaling of the noise.
NEARBY = 1.05
#: A round is worth its solve if it should save this fraction of what the noise costs.
WORTH = 1e-3


def share(search: Search, which: Collection[int]) -> None:
    """Moves risk between the blocks of these tasks, starting from the best design of the search."""
    if (trial := search.best) is None:
        return
    start = trial.surrogates
    for _ in range(ROUNDS):
        found = {k: _scales(search, k, trial.solved) for k in which}
        if not (scales := {k: own for k, own in found.items() if own is not None}):
            break
        surrogates = {
            k: replace(surrogate, event=surrogate.event.scaled(scales[k]))
            if k in scales
            else surrogate
            for k, surrogate in trial.surrogates.items()
        }
        if (trial := search.attempt(surrogates, trial.factors)).solved.x is None:
            return
    if trial.surrogates is not start:
        search.run(trial.surrogates, trial.factors, STEPS)


def _scales(search: Search, k: int, solved: SolvedProgram) -> np.ndarray | None:
    """A factor on the noise of each block, or None if there is little to gain."""
    from scipy.optimize import brentq
    from scipy.special import ndtr, ndtri

    task, x, allowances = search.tasks[k], solved.x, solved.allowances[k]
    if len(task.event.blocks) < 2 or not solved.binds(k) or x is None:
        return None
    prices = solved.prices(k)
    binding = prices > 1e-6 * prices.max()
    if binding.sum() < 2:
        return None
    least = 1e-4 * task.epsilon / len(prices)

    def risks(factors: float | np.ndarray) -> np.ndarray:
        """If the design were made for the noise of each block times its factor."""
        return search.estimator.of_blocks(k, task.event.scaled(1 / factors), x, allowances)

    z, nearer = (-ndtri(np.clip(risks(s), least, 0.5))[binding] for s in (1.0, 1 / NEARBY))
    prices, slopes = prices[binding], np.maximum((z - nearer) / (1 - 1 / NEARBY), z / 4 + 0.1)

    def scales(log_price: float) -> np.ndarray:
        best = np.sqrt(2 * np.maximum(log_price + np.log(slopes / prices), 0))
        return np.clip(1 + (np.minimum(best, -ndtri(least)) - z) / slopes, 1 / REACH, REACH)

    def excess(log_price: float) -> float:
        return float((ndtr(-z - slopes * (scales(log_price) - 1)) - ndtr(-z)).sum())

    ends = math.log(prices.min()) - 50, math.log(prices.max()) + 500
    if not excess(ends[0]) > 0 > excess(ends[1]):
        return None
    whole = np.ones(len(binding))
    whole[binding] = scales(brentq(excess, *ends))
    # Bounded noise has no tail to go on with: a block is scaled only until its risk is gone.
    if (gone := binding & (risks(whole) == 0)).any():
        low = np.where(gone, 1 / REACH, whole)
        for _ in range(8):
            safe = risks(middle := (low + whole) / 2) == 0
            low, whole = np.where(safe, low, middle), np.where(safe, middle, whole)
    return whole if prices @ (1 - whole[binding]) > WORTH * prices.sum() else None
