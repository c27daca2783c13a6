"""The sets of a cover, with the constants of the tail bound (docs/mathematics.md).

A cover splits the terms of the noise into weighted sets, each of mutually independent terms.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..lowering.events import Event
from ..uncertainty import constants
from ..uncertainty.covers import Sets
from ..uncertainty.monomials import Monomials


@dataclass(frozen=True, eq=False)
class CoverSet:
    """The monomials of one set with the v of each, and the set's weight, Γ and τ."""

    members: np.ndarray
    v: np.ndarray
    weight: float
    gamma: float
    tau: float
    #: For a τ that does not come from the moment condition: the risk at any τ, and its name.
    tail: Callable[[float], float] | None = None
    words: str = ""

    def risk(self, stretch: float, dimension: float) -> float:
        """The bound d·exp(-(γτ' - γ²)) at the best γ <= Γ, with τ' = `stretch` · τ."""
        if self.tail is not None:
            return self.tail(min(stretch, 1e100) * self.tau)
        return dimension * math.exp(-constants.exponent(self.gamma, stretch * self.tau))

    def describe(self, monomials: Monomials) -> str:
        if self.words:
            return self.words
        kinds = Counter((monomials.terms[k].kind, float(v)) for k, v in zip(self.members, self.v))
        terms = [f"{count} {kind} (v = {v:.4g})" for (kind, v), count in kinds.most_common(4)]
        terms += ["others"] if len(kinds) > 4 else []
        gamma = "∞" if self.gamma > 1e3 else f"{self.gamma:.4g}"
        return f"weight {self.weight:.4g}, Γ = {gamma}, τ = {self.tau:.5g}: {', '.join(terms)}"


def published(event: Event, epsilon: float, cover: Sets) -> tuple[list[CoverSet], float]:
    """The sets with the paper's constants, which share one Γ, and the bound's dimension d."""
    monomials = event.monomials
    dimension = max(1, sum(block.share * block.order for block in event.blocks))
    level = math.log(dimension / epsilon)
    pairs = {term: constants.published(term, level) for term in set(monomials.terms)}
    gamma = min(
        (pairs[monomials.terms[k]][0] for members, _ in cover for k in members), default=1.0
    )
    tau = constants.quantile(gamma, level)
    groups = [
        CoverSet(
            np.array(members),
            np.array([pairs[monomials.terms[k]][1] for k in members]),
            weight,
            gamma,
            tau,
        )
        for members, weight in cover
    ]
    return groups, dimension


def sharp(monomials: Monomials, cover: Sets, level: float) -> list[CoverSet]:
    """The sets with the least constants that we can prove, each with the best γ for itself."""
    groups = []
    for members, weight in cover:
        counts = Counter(monomials.terms[k] for k in members)
        gamma, each = constants.tuned(tuple(counts.items()), level)
        of = dict(zip(counts, each))
        v = np.array([of[monomials.terms[k]] for k in members])
        groups.append(
            CoverSet(np.array(members), v, weight, gamma, constants.quantile(gamma, level))
        )
    return groups


def or_ball(monomials: Monomials, groups: list[CoverSet], epsilon: float) -> list[CoverSet]:
    """The sets, or for terms linear in Gaussian noise the chi quantile as τ, if that is less."""
    if len(groups) == 1 and monomials.degree == 1 and monomials.gaussian:
        (group,), radius = groups, constants.chi_quantile(epsilon, len(monomials))
        if radius < group.tau * group.v.min():
            words = f"the ball of radius {radius:.5g} in {len(monomials)} Gaussian coordinates"
            tail = partial(constants.chi_tail, len(monomials))
            return [
                CoverSet(group.members, np.ones(len(group.v)), 1.0, math.inf, radius, tail, words)
            ]
    return groups
