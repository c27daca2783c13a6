"""A guess at which constraints bind. Those are met exactly, and the others get no multiplier.

A vertex, or the tip of a cone, has no size of its own, so its gap must close to rounding.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...conic.form import StandardForm
from ...conic.scaling import Units
from .least_squares import ZEROS, balanced, meeting
from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    if (answer := work.point) is None:
        return
    form = work.form
    for binding, z in guesses(form, answer.x, answer.z, work.units):
        z = balanced(form, z + form.layout.dual_deficits(z), form.c)
        yield replace(answer, x=meeting(form, answer.x, binding, work.units), z=z)
        # Meeting the rows can break a cone beside them, where only the multipliers were at fault.
        if work.verdicts[-1][-1].errors.primal > 1 >= work.verdicts[-1][0].errors.primal:
            yield replace(answer, z=z)


def guesses(
    form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows whose slack is zero, and z without the multipliers that are."""
    layout, rows = form.layout, form.operators[0] @ x + form.h
    s = np.abs(rows)[layout.heads] / units.axes
    y = np.abs(layout.multipliers(z)[layout.heads]) * units.axes / units.objective[form.parts.axes]
    scalar, equal = layout.scalar[layout.heads], layout.equal[layout.heads]
    for zero in ZEROS:
        tight = np.where(scalar, s < y, s < zero) if form.c.any() else s < zero
        idle = np.where(scalar & ~equal, y < s, y < zero * (1e-2 if zero == ZEROS[0] else 1))
        yield layout.touching(tight), z * ~layout.touching(idle)[layout.dual_rows]
    # As for rows, a whole cone is idle if it has more room than it has multipliers.
    lowered = rows / layout.spread(units.axes)
    lowered[layout.heads] -= np.bincount(layout.leaders, y)[layout.leaders]
    lacking = layout.deficits(lowered, np.ones(layout.rows))
    busy = layout.equal | (layout.by_cone(lacking != 0) > 0)[layout.cone_of]
    yield busy & layout.scalar, z * busy[layout.dual_rows]
