"""The check of an answer. It uses the program and the answer's numbers, never the solver's word.

Small residuals alone prove little: in a badly scaled program a residual of 1e-9 may meet a
variable of 1e9. So each residual is also weighed by what it multiplies, which bounds its
effect on the objective.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..conic.form import StandardForm
from ..conic.scaling import Units, scale
from .recentre import local_effect

#: A constraint may be violated by this fraction of the size of its terms.
FEASIBILITY = 1e-7
#: Dual feasibility likewise.
DUAL_FEASIBILITY = 1e-6
#: The gap and the effect of all residuals together, as a fraction of the objective.
OPTIMALITY = 1e-5
#: The same for an objective of zero, in its equilibrated unit.
ZERO_OBJECTIVE = 1e-7
#: A ray must rule out every point up to the inverse of this, in equilibrated units.
CERTIFICATE = 1e-7
#: Terms that cancel excuse a violation only up to this multiple of the constraint's constant.
CANCELLATION = 1e3


@dataclass(frozen=True)
class Check:
    """Three errors, each as a multiple of its tolerance, and the dual moved into its cone."""

    primal: float
    dual: float
    gap: float
    z: np.ndarray
    #: The objective differs from zero, but by too little to be known to full relative accuracy.
    coarse: bool = False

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


def deficits(form: StandardForm, s: np.ndarray) -> np.ndarray:
    """What must be added to s to reach the cone."""
    e = np.zeros_like(s)
    for batch in form.layout.batches:
        e[batch.rows] = batch.cone.deficit(s[batch.rows])
    return e


def into_dual_cone(form: StandardForm, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """z moved into the dual cone, in coordinates where rows of those sizes have size one."""
    sizes = sizes[form.layout.dual_rows]
    scaled = z * sizes
    for batch in form.layout.batches:
        scaled[batch.duals] += batch.cone.dual_deficit(scaled[batch.duals])
    return scaled / sizes


def row_sizes(form: StandardForm, terms: np.ndarray, units: Units) -> np.ndarray:
    """The size against which each row's violation is measured, given |G| |x|.

    It is the size of the terms on the axis's diagonal. An axis with no constant has no size of
    its own when its variables vanish, and falls back on its unit.
    """
    layout = form.layout
    diagonal = np.flatnonzero(layout.first == layout.second)
    total, constant = np.zeros((2, layout.axes))
    np.maximum.at(total, layout.first[diagonal], (terms + np.abs(form.h))[diagonal])
    np.maximum.at(constant, layout.first[diagonal], np.abs(form.h[diagonal]))
    capped = np.minimum(total, CANCELLATION * np.maximum(constant, units.axes))
    own = constant > 1e-13 * units.axes
    return layout.row_factors(np.sqrt(np.where(own, capped, np.maximum(total, units.axes))))


def check_point(form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units) -> Check:
    magnitudes = form.with_entries(np.abs(form.G.data))
    sizes = row_sizes(form, magnitudes @ np.abs(x), units)
    s = form.G @ x + form.h
    deficit = deficits(form, s / sizes)
    primal = float(np.abs(deficit).max(initial=0)) / FEASIBILITY
    if not form.c.any():
        return Check(primal, 0.0, 0.0, np.zeros_like(z))

    z = into_dual_cone(form, z, sizes)
    y = form.layout.multipliers(z)
    residual = form.c - form.transposed @ y
    terms = np.abs(form.c) + magnitudes.T @ np.abs(y) + units.objective / units.variables
    dual = float((np.abs(residual) / terms).max()) / DUAL_FEASIBILITY

    deficit *= sizes
    gained = sum(np.abs((deficit * y)[b.rows].sum(axis=1)).sum() for b in form.layout.batches)
    gap, value = abs((s + deficit) @ y) + gained, abs(form.c @ x)
    allowed = OPTIMALITY * value + ZERO_OBJECTIVE * units.objective
    # What the dual residual hides if the optimum is as far away again. Entry by entry is cheap,
    # but overstates it where large variables cancel.
    hidden = np.abs(residual) @ np.abs(x)
    if gap < allowed < gap + hidden and dual <= 1:
        scaled = scale(form, units).form
        slack = s / form.layout.row_factors(np.sqrt(units.axes))
        hidden = min(hidden, local_effect(scaled, slack, residual * units.variables))
    error = float(gap + hidden)
    return Check(primal, dual, error / allowed, z, bool(OPTIMALITY * value < error < value / 10))


def check_infeasible(form: StandardForm, z: np.ndarray, units: Units) -> np.ndarray | None:
    """The ray moved into the dual cone, if it has G'z = 0 and h'z < 0."""
    z = into_dual_cone(form, z, form.layout.row_factors(np.sqrt(units.axes)))
    y = form.layout.multipliers(z)
    gain = -(form.h @ y)
    residual = np.abs(form.transposed @ y * units.variables).max(initial=0)
    beyond_rounding = gain > 1e-12 * (np.abs(form.h) @ np.abs(y))
    return z / gain if beyond_rounding and residual <= CERTIFICATE * gain else None


def check_unbounded(form: StandardForm, x: np.ndarray, units: Units) -> bool:
    """Whether the ray has Gx in the cone and c'x < 0."""
    gain = -(form.c @ x)
    s = form.G @ x / form.layout.row_factors(np.sqrt(units.axes))
    residual = np.abs(deficits(form, s)).max(initial=0)
    beyond_rounding = gain > 1e-12 * (np.abs(form.c) @ np.abs(x))
    return bool(beyond_rounding and residual <= CERTIFICATE * gain / units.objective)
