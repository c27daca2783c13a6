"""Facial reduction: solving a program with no interior on the face that holds it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..conic.backend import Answer
from ..conic.congruence import DENSE_LIMIT
from ..conic.dualisation import dualised
from ..conic.faces import ZERO, restricted
from ..conic.form import StandardForm
from ..conic.scaling import Units, equilibrate, scale
from . import polish
from .check import check_point, slack, violations
from .exposing import Exposed
from .verdict import Result, verdict

Find = Callable[[StandardForm], Exposed | None]
Solve = Callable[[StandardForm], Result]
Reduction = Callable[[StandardForm, Units, Find, Solve], Result | None]
#: Multiples of the exposing direction and of the identity that may complete a dual,
ATTAINING = ((1e1, 0.0), (1e3, 0.0))
#: and that may come close to one that is not attained.
APPROACHING = (*ATTAINING, (1e8, 2e-8), (1e10, 2e-8))
_NOTE = "The program has no interior, and was reduced to a face of its cones. "


def fits(form: StandardForm) -> bool:
    return 0 < len(form.h) * len(form.c) <= DENSE_LIMIT


def has_interior(form: StandardForm, x: np.ndarray, solve: Solve) -> bool:
    """Whether a point lies inside the curved cones by far more than the check allows."""
    inward = form.layout.centre * ~form.layout.scalar
    allowed = violations(form, *slack(form, x))[1] * inward
    found = solve(replace(form, c=0 * form.c, h=form.h - 100 * allowed))
    if found.status != "optimal" or found.x is None:
        return False
    s, terms = slack(form, found.x)
    allowed = violations(form, s, terms)[1] * inward  # Further out, the check allows more.
    return bool(np.abs(violations(form, s - 10 * allowed, terms)[0]).max() <= 1)


def on_face(
    form: StandardForm,
    units: Units,
    find: Find,
    solve: Solve,
    multiples: Sequence[tuple[float, float]] = ATTAINING,
) -> Result | None:
    """The result on the face that `find` exposes, with its point checked on the form itself."""
    unit = units.objective.max()  # One for all parts, so that their costs still add up.
    units = replace(units, objective=np.full_like(units.objective, unit))
    scaled, layout = scale(form, units), form.layout
    exposed = find(scaled.form)
    step = exposed and restricted(scaled.form, exposed[1])
    if not exposed or not step:
        return None
    smaller = step.form
    result = solve(replace(smaller, c=unit * smaller.c, c0=unit * smaller.c0 + form.c0))
    if result.status not in ("optimal", "infeasible", "unbounded"):
        return None
    result = replace(result, message=_NOTE + result.message.removeprefix(_NOTE), attained=False)
    inner = step.back(Answer(result.status, result.x, result.z))
    directions = np.array([exposed[0], layout.centre]) / np.bincount(layout.dual_rows)
    if inner.z is None:
        return replace(result, x=scaled.back(inner).x)
    z = inner.z / unit
    directions = directions[:, layout.dual_rows] * (np.abs(z).max() or 1)
    if inner.x is None or result.check is None:
        clear = _gains(scaled.form, step.primal(np.zeros(len(smaller.c)), 1), z)
        return replace(result, z=scaled.dual(z + directions[0], 0)) if clear else None
    x = _feasible(form, scaled.primal(inner.x, 1), units)
    allowed = result.check.tolerance * (1 - result.check.gap)
    if x is None or form.c @ x + form.c0 > result.check.value + allowed + _rounding(form, x):
        return None
    if check_point(form, x, scaled.dual(z, 1)).fragile:
        return None
    for multiple in multiples:
        whole = polish.balanced_within(scaled.form, z + multiple @ directions, 1e3 * multiple[0])
        if (check := check_point(form, x, whole := scaled.dual(whole, 1))).passed:
            return replace(result, x=x, z=whole, check=check, attained=True)
    return replace(result, x=x, z=scaled.dual(z, 1))


def on_dual_face(form: StandardForm, units: Units, find: Find, solve: Solve) -> Result | None:
    """The same for a dual with no interior. The whole answer is checked on the form itself."""
    layout = form.layout
    if layout.duals != layout.rows or layout.equal.all():
        return None
    dual, back = dualised(form)
    if not fits(dual):
        return None
    result = on_face(dual, equilibrate(dual), find, solve, APPROACHING)
    if result is None or result.status != "optimal":
        return None
    result = verdict(form, back(Answer(result.status, result.x, result.z)), units, result.solver)
    return result if result.status == "optimal" else None


def _gains(form: StandardForm, origin: np.ndarray, z: np.ndarray) -> bool:
    """Whether a ray on the face gains more than is left of the terms that cancelled on the way."""
    (s, terms), y = slack(form, origin), form.layout.multipliers(z)
    doubt = ZERO * np.abs(y) + np.abs(form.layout.multipliers(form.layout.dual_deficits(z)))
    return bool(-s @ y >= 10 * terms @ doubt)


def _rounding(form: StandardForm, x: np.ndarray) -> float:
    return float(1e-14 * (np.abs(form.c) @ np.abs(x) + abs(form.c0)))


def _feasible(form: StandardForm, x: np.ndarray, units: Units) -> np.ndarray | None:
    """x with rounding taken off its zeros, or else the origin, if either passes."""
    layout = form.layout
    faces = polish.faces(form, x, np.zeros(layout.duals), units)
    guesses = [(x, layout.equal), *((x, rows) for rows, _ in faces), (0 * x, layout.equal)]
    for start, tight in guesses:
        moved = polish.onto(form, start, tight, units)
        if np.abs(violations(form, *slack(form, moved))[0]).max() <= 1:
            return moved
    return None
