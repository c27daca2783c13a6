"""Covers: weighted independent sets in which each index has a total weight of exactly one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

Sets = list[tuple[tuple[int, ...], float]]
#: Weights that differ by less are equal.
NO_WEIGHT = 1e-10


def combined(sets: Iterable[tuple[Iterable[int], float]]) -> Sets:
    """The cover with equal sets joined and empty ones dropped, the largest first."""
    weights: dict[tuple[int, ...], float] = {}
    for members, weight in sets:
        if key := tuple(sorted(members)):
            weights[key] = weights.get(key, 0.0) + float(weight)
    return sorted(weights.items(), key=lambda item: -len(item[0]))


def merged(covers: Sequence[Sets]) -> Sets:
    """One cover from those of groups that are independent of each other.

    Each cover's weights are laid along a line, and every stretch takes one set from each.
    """
    covers = [cover for cover in covers if cover]
    if len(covers) < 2:
        return covers[0] if covers else []
    ends = [np.cumsum([weight for _, weight in cover]) for cover in covers]
    cuts = np.unique(np.concatenate([[0.0], *ends]))
    cuts = cuts[np.append(True, np.diff(cuts) > NO_WEIGHT)]
    members: list[list[int]] = [[] for _ in cuts[1:]]
    for cover, end in zip(covers, ends):
        for stretch, k in enumerate(np.searchsorted(end, (cuts[:-1] + cuts[1:]) / 2)):
            if k < len(cover):
                members[stretch] += cover[k][0]
    return combined(zip(members, np.diff(cuts)))


def trimmed(sets: Sets) -> Sets:
    """An exact cover, from sets that give each index a weight of one or more."""
    members, weights = [set(indices) for indices, _ in sets], [weight for _, weight in sets]
    for index in sorted(set().union(*members)):
        holders = sorted(
            (k for k, m in enumerate(members) if index in m), key=lambda k: len(members[k])
        )
        excess = sum(weights[k] for k in holders) - 1
        for k in holders:
            if excess <= NO_WEIGHT:
                break
            if weights[k] > excess + NO_WEIGHT:
                members.append(set(members[k]))
                weights.append(weights[k] - excess)
                weights[k] = excess
            members[k].remove(index)
            excess -= weights[k]
    return combined(zip(members, weights))


def cost(sets: Sets, power: float) -> float:
    """Σ weight · size^power: the total weight for 0, and what equal terms cost for 1/2."""
    return sum(weight * len(members) ** power for members, weight in sets)


def cheapest(pool: Sequence[tuple[int, ...]], power: float, exact: bool) -> tuple[Sets, np.ndarray]:
    """The cover of least cost from the pool, by linear programming, and the price of each index.

    With `exact`, the pool holds every subset of its sets. Otherwise the result is trimmed.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    sizes = np.array([len(members) for members in pool])
    indices, rows = np.unique(np.concatenate(pool), return_inverse=True)
    holds = sparse.csc_array((np.ones(len(rows)), rows, np.append(0, np.cumsum(sizes))))
    ones = np.ones(len(indices))
    sides = {"A_eq": holds, "b_eq": ones} if exact else {"A_ub": -holds, "b_ub": -ones}
    result = linprog(sizes**power, **sides, method="highs-ds")
    weights = np.where(result.x > 1e-9, result.x, 0)
    weights /= min(
        1.0, (holds @ weights).min()
    )  # The solver's tolerance must leave no index short.
    prices = np.zeros(indices[-1] + 1)
    prices[indices] = result.eqlin.marginals if exact else -result.ineqlin.marginals
    return trimmed([(pool[k], weights[k]) for k in np.flatnonzero(weights).tolist()]), prices
