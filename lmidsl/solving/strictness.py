"""Strict inequalities: a step from the optimum without them towards a point that meets them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .. import verify
from ..conic.form import TINY, StandardForm
from ..conic.scaling import Units
from ..verify import Verdict
from .repairs.work import Accept


def settled(
    form: StandardForm,
    units: Units,
    closed: Verdict,
    solve: Callable[[StandardForm], Verdict],
    accept: Accept,
) -> Verdict:
    """The verdict on a form with strict inequalities.

    `closed` is the verdict on the same form without their strictness.
    """
    if closed.status == "infeasible":
        return verify.never_strict(form, closed)
    if closed.status == "optimal" and closed.x is not None:
        verdict = verify.with_design(form, closed, closed.x)
        if verdict.decided and accept(verdict):
            return verdict
    inside = solve(verify.strict_part(form, units.axes))
    if inside.status == "infeasible":
        return verify.never_strict(form, inside)
    if not closed.decided:
        return replace(closed, form=form)
    if inside.status == "optimal" and inside.x is not None:
        if closed.status == "unbounded":
            return replace(closed, form=form)
        for x in _steps(verdict, inside.x[:-1] / inside.x[-1]):
            if (moved := verify.with_design(form, closed, x)).decided and accept(moved):
                return moved
    message = "No design was found that meets the strict inequalities by more than rounding."
    return closed.withdrawn("stopped" if inside.status == "stopped" else "inaccurate", message)


def _steps(edge: Verdict, inside: np.ndarray) -> Iterator[np.ndarray]:
    """Points between the optimum and a strictly feasible point, within each part's tolerance."""
    assert edge.x is not None
    parts, direction = edge.form.parts, inside - edge.x
    costs = np.abs(parts.total(parts.columns, edge.form.c * direction))
    allowed = (edge.tolerances - edge.gaps) / (costs + TINY)
    for factor in (0.1, 0.9):
        step = np.minimum(factor * allowed, 1)[parts.columns]
        yield (1 - step) * edge.x + step * inside
