"""Chernoff's bound, for families of laws and for dependent entries."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from ...uncertainty.constants import variance_proxy
from ...uncertainty.terms import Term
from . import inversion
from .numeric_block import NumericBlock


def bound(block: NumericBlock) -> float:
    """Chernoff's bound on the risk of a scalar row.

    It comes from each term's cumulant function, and Hölder's inequality across the cover.
    """
    if block.block.order > 1:
        return 1.0
    monomials, slack = block.event.monomials, block.triangles[0, 0]
    a = np.zeros(len(monomials))
    a[block.block.monomials] = -block.triangles[1:, 0]
    terms, live = monomials.terms, np.flatnonzero(a)
    worst = (a[live, None] * np.array([terms[k].range for k in live]).reshape(-1, 2)).max(axis=1)
    if worst.sum() + 1e-15 * np.abs(worst).sum() <= slack:
        return 0.0
    means = np.array([term.mean for term in terms])
    slack -= a @ means.mean(axis=1)
    slack -= sum(abs(a[own] @ np.ptp(means[own], axis=1)) / 2 for own in monomials.unknown_means())
    sets = [([k for k in members if a[k]], weight) for members, weight in monomials.cover()]
    sets = [(members, weight) for members, weight in sets if members]
    if slack <= 0 or not sets:
        return 1.0
    sizes = np.array([weight * np.linalg.norm(a[members]) for members, weight in sets])
    alike: dict[Term, list[tuple[float, float]]] = defaultdict(list)
    for (members, weight), share in zip(sets, sizes / sizes.sum()):
        for k in members:
            alike[terms[k]].append((a[k] * weight / share, share))
    theta = np.geomspace(1e-2, 1e4, 40) / sizes.sum()
    for _ in range(3):
        exponent = -theta * slack
        for term, pairs in alike.items():
            slopes, shares = np.array(pairs).T
            exponent = exponent + term.cumulant(theta[:, None] * slopes) @ shares
        best = int(np.argmin(np.nan_to_num(exponent, nan=np.inf)))
        theta = np.geomspace(theta[max(best - 1, 0)], theta[min(best + 1, len(theta) - 1)], 21)
    return math.exp(min(exponent[best] + 1e-9, 0))


def subgaussian(block: NumericBlock) -> float:
    """Chernoff's bound for a convex quadratic in subgaussian noise, by a Gaussian's cumulant."""
    if block.laws is None or (form := block.quadratic) is None:
        return 1.0
    (c, lam, b), variance = form, max(map(variance_proxy, set(block.laws)))
    if not math.isfinite(variance):
        return 1.0
    return inversion.chernoff(c, np.maximum(lam, 0) * variance, b * math.sqrt(variance))
