"""Facial reduction: solving a program with no interior on the face that holds it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..conic.backend import Answer
from ..conic.dualisation import dualised
from ..conic.faces import restricted
from ..conic.form import StandardForm
from ..conic.scaling import Units, equilibrate, scale
from . import polish
from .check import check_point, violations
from .exposing import Exposed
from .verdict import Result, verdict

Find = Callable[[StandardForm], Exposed | None]
Solve = Callable[[StandardForm], Result]
#: Multiples of the exposing direction that may complete a dual, and that may come close to one.
ATTAINING, APPROACHING = (1e1, 1e3), (1e1, 1e3, 1e5, 1e7)
_NOTE = "The program has no interior, and was reduced to a face of its cones. "


def on_face(
    form: StandardForm,
    units: Units,
    find: Find,
    solve: Solve,
    multiples: tuple[float, ...] = ATTAINING,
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
    direction = (exposed[0] / np.bincount(layout.dual_rows))[layout.dual_rows]
    if inner.z is None:
        return replace(result, x=scaled.back(inner).x)
    z = inner.z / unit
    direction *= np.abs(z).max() or 1
    if inner.x is None or result.check is None:
        return replace(result, z=scaled.dual(z + direction, 0))
    x = _feasible(form, scaled.primal(inner.x, 1), units)
    allowed = result.check.tolerance * (1 - result.check.gap)
    if x is None or form.c @ x + form.c0 > result.check.value + allowed + _rounding(form, x):
        return None
    for multiple in multiples:
        whole = polish.balanced_within(scaled.form, z + multiple * direction, 1e3 * multiple)
        if (check := check_point(form, x, whole := scaled.dual(whole, 1))).passed:
            return replace(result, x=x, z=whole, check=check, attained=True)
    return replace(result, x=x, z=scaled.dual(z, 1))


def on_dual_face(form: StandardForm, units: Units, find: Find, solve: Solve) -> Result | None:
    """The same for a dual with no interior. The whole answer is checked on the form itself."""
    layout = form.layout
    if layout.duals != layout.rows or layout.equal.all():
        return None
    dual, back = dualised(form)
    if not len(dual.c):
        return None
    result = on_face(dual, equilibrate(dual), find, solve, APPROACHING)
    if result is None or result.status != "optimal":
        return None
    return verdict(form, back(Answer(result.status, result.x, result.z)), units, result.solver)


def _rounding(form: StandardForm, x: np.ndarray) -> float:
    return float(1e-14 * (np.abs(form.c) @ np.abs(x) + abs(form.c0)))


def _feasible(form: StandardForm, x: np.ndarray, units: Units) -> np.ndarray | None:
    """x with rounding taken out of the equalities, if it then passes."""
    G, _, moduli, _ = form.operators
    faces = polish.faces(form, x, np.zeros(form.layout.duals), units)
    for tight in (form.layout.equal, *(rows for rows, _ in faces)):
        moved = polish.onto(form, x, tight, units)
        terms = moduli @ np.abs(moved) + np.abs(form.h)
        if np.abs(violations(form, G @ moved + form.h, terms)[0]).max() <= 1:
            return moved
    return None
