"""The check of an answer (docs/solvers.md). It sees the program and the answer's numbers alone.

Every size here is taken at the answer: that of a constraint from its own value and terms, and
that of the objective from itself and the multipliers. So no other constraint can loosen it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic.form import StandardForm

#: A cone must hold once its diagonal is raised by this fraction of itself,
FEASIBILITY = 1e-7
#: and by this fraction of its terms. For a scalar row, that is all there is.
ROUNDING = 1e-13
#: The share of its terms below which the constant of an LMI tightens the check.
SWAMPED = 1e-2
#: The cost of each variable must be balanced to this fraction of the terms in that balance.
BALANCE = 1e-6
#: The gap and all that the residuals could hide, as a fraction of the objective.
OPTIMALITY = 1e-5
#: An optimum of zero has no size of its own. It must be known to within this, at the least.
ZERO = 1e-6
#: An answer is fragile where the multipliers make this much more of the rounding than is usual.
MAGNIFIED = 1e3
_TINY = 1e-280


@dataclass(frozen=True)
class Check:
    """Three errors, each as a multiple of its tolerance.

    For each part of the form: `errors` is how far its objective may be off, and `goals` the error
    that would settle it whatever offsets and other terms the objective has.
    """

    primal: float
    dual: float
    gap: float
    value: float
    errors: np.ndarray
    goals: np.ndarray
    sharp: bool
    #: The change of the objective that the check takes for none.
    tolerance: float
    #: Whether large multipliers magnify the rounding, as they do where there is no interior.
    fragile: bool = False

    @property
    def worst(self) -> float:
        errors = (self.primal, self.dual, self.gap)
        return np.inf if np.isnan(errors).any() else max(errors)

    @property
    def passed(self) -> bool:
        return self.worst <= 1

    def __str__(self) -> str:
        errors = {"primal residual": self.primal, "dual residual": self.dual, "gap": self.gap}
        over = [
            f"{name} {size:.3g} times its tolerance"
            for name, size in errors.items()
            if not size <= 1
        ]
        return ", ".join(over) or "residuals, cones and gap are within tolerance"


def slack(form: StandardForm, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row at x, and its terms: the sum of the moduli of its summands."""
    G, _, moduli, _ = form.operators
    return G @ x + form.h, moduli @ np.abs(x) + np.abs(form.h)


def violations(
    form: StandardForm, s: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the slack s lacks, as multiples of each row's tolerance, and those tolerances."""
    layout, share = form.layout, _binding_share(form, s, terms)
    own, sizes = FEASIBILITY * np.minimum(share / SWAMPED, 1), layout.largest(terms)
    rounding = np.minimum(ROUNDING, own)
    # Where rounding could hide the constant, the cones must hold by more than rounding.
    s = s * ((layout.first == layout.second) | ~(np.abs(s) <= np.min(rounding) / 10 * terms))
    s[layout.heads] -= (rounding < ROUNDING / 10) * ROUNDING / 10 * sizes
    tolerances = layout.spread(own * np.abs(s[layout.heads]) + rounding * sizes + _TINY)
    return form.layout.deficits(s, tolerances), tolerances


def _binding_share(form: StandardForm, s: np.ndarray, terms: np.ndarray) -> np.ndarray | float:
    """The least share that the constant of a binding LMI has in its terms, for each axis's part.

    In P ⪰ I, the I is all that keeps P from a singular solution of the homogeneous constraints.
    So while such an LMI binds, the cones of its part are held to the scale of its constant.
    """
    layout, parts = form.layout, form.parts
    sizes, shares = terms[layout.heads] + _TINY, np.zeros(layout.axes)
    np.maximum.at(shares, layout.leaders, np.abs(form.h * ~layout.scalar)[layout.heads] / sizes)
    shares = shares[layout.leaders]
    if not (swamped := (shares > 0) & (shares < SWAMPED)).any():
        return 1.0
    lowered = s.copy()
    lowered[layout.heads] -= SWAMPED * np.abs(s[layout.heads])
    binds = swamped & (
        layout.largest(np.abs(form.layout.deficits(lowered, layout.spread(sizes)))) > 0
    )
    least = 1 / np.maximum(parts.largest(parts.axes[binds], 1 / shares[binds]), 1)
    return np.where(layout.scalar[layout.heads], 1, least[parts.axes])


def check_point(form: StandardForm, x: np.ndarray, z: np.ndarray) -> Check:
    (_, transposed, _, moduli_transposed), layout = form.operators, form.layout
    parts, lengths = form.parts, np.abs(x)
    s, terms = slack(form, x)
    deficit, sizes = violations(form, s, terms)

    y, lacking = layout.multipliers(z), layout.multipliers(form.layout.dual_deficits(z))
    residual, weights = form.c - transposed @ y, form.layout.dual_sizes(y)
    balance = np.abs(form.c) + moduli_transposed @ weights + _TINY
    dual = (np.abs(residual - transposed @ lacking) / balance).max(initial=0) / BALANCE

    def by_cone(products: np.ndarray) -> np.ndarray:
        sums = np.bincount(layout.leaders[layout.first], products, layout.axes)
        return parts.total(parts.axes, np.abs(sums))

    slackness = by_cone(s * y) + by_cone(deficit * sizes * y)
    # What the dual's errors hide if the optimum is as far away again.
    hidden = by_cone(s * lacking) + parts.total(parts.columns, np.abs(residual) * lengths)
    values, errors = parts.total(parts.columns, form.c * x), slackness + hidden
    rounding = ROUNDING / 10 * parts.total(parts.rows, terms * np.abs(y))
    value, noise = float(values.sum() + form.c0), float(rounding.sum())
    # Large multipliers must not pass a rough objective off as rounding.
    own = ROUNDING / 10 * (np.abs(form.c) @ lengths + abs(form.c0))
    noise = own + min(noise, 10 * OPTIMALITY * abs(value) + ZERO * (abs(value) <= noise))
    tolerance = OPTIMALITY * abs(value) + noise
    curved = parts.total(parts.axes, np.abs(s * y * ~layout.scalar)[layout.heads])
    goals = OPTIMALITY * np.minimum(np.abs(values), curved) + rounding
    usual = ROUNDING / 10 * (parts.total(parts.columns, np.abs(form.c) * lengths) + curved)
    magnified = rounding > np.minimum(MAGNIFIED * usual, OPTIMALITY * np.abs(values) + ZERO)
    # Neither the rest of the objective nor an offset excuses a part that is far from its goal.
    most = 10 * goals + OPTIMALITY / 100 * np.abs(values) + ZERO * (np.abs(values) <= 10 * errors)
    return Check(
        float(np.abs(deficit).max(initial=0)),
        float(dual),
        float(np.max(slackness / (most + _TINY), initial=errors.sum() / (tolerance + _TINY))),
        value,
        errors,
        goals,
        bool((slackness <= goals + _TINY).all()),
        tolerance,
        bool((magnified & (curved > 0)).any()),
    )


def check_infeasible(form: StandardForm, z: np.ndarray) -> bool:
    """Whether the ray has G'z = 0 up to rounding, lies in the dual cone, and has h'z < 0."""
    layout, (_, transposed, _, moduli_transposed) = form.layout, form.operators
    y, lacking = layout.multipliers(z), np.abs(layout.multipliers(form.layout.dual_deficits(z)))
    weights = form.layout.dual_sizes(y)
    balanced = np.abs(transposed @ y) <= ROUNDING * (moduli_transposed @ weights)
    inside = lacking <= FEASIBILITY * weights
    doubt = np.abs(form.h) @ (ROUNDING * np.abs(y) + lacking)
    # Where the cones with a constant play a tiny part, the errors of the others may be all of it.
    cones = layout.leaders[layout.first]
    own = moduli_transposed @ (weights * (np.bincount(cones, form.h != 0) > 0)[cones])
    share = (own / (moduli_transposed @ weights + _TINY)).max() if own.any() else 1
    error = (lacking / (weights + _TINY)).max() + ROUNDING
    doubt = max(doubt, error * (np.abs(form.h) @ np.abs(y)) / share)
    return bool(balanced.all() and inside.all() and -(form.h @ y) > 10 * doubt)


def check_unbounded(form: StandardForm, x: np.ndarray) -> bool:
    """Whether the ray has Gx in the cone up to rounding, and c'x < 0."""
    G, _, moduli, _ = form.operators
    sizes = form.layout.spread(ROUNDING * form.layout.largest(moduli @ np.abs(x)) + _TINY)
    inside = np.abs(form.layout.deficits(G @ x, sizes)).max(initial=0) <= 1
    return bool(inside and -(form.c @ x) > 10 * ROUNDING * (np.abs(form.c) @ np.abs(x)))
