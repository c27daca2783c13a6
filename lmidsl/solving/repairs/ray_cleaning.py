"""A ray without its small entries, and projected on its equations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...conic.backend import Answer
from ...conic.form import StandardForm
from ...conic.scaling import Units
from .least_squares import ZEROS, balanced, meeting
from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    answer = work.answers[-1] if work.answers else Answer("failed")
    if answer.status == "infeasible" and answer.z is not None:
        yield from _infeasible(work.form, answer.z, work.units)
    if answer.status == "unbounded" and answer.x is not None:
        yield from _unbounded(work.form, answer.x, work.units)


def _cuts(sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Marks ever more of the sizes as small beside the largest, and never the same twice."""
    count = -1
    for zero in (0, 1e-11, *ZEROS):
        small = sizes <= zero * sizes.max(initial=0)
        if count < (count := int(small.sum())):
            yield small


def _infeasible(form: StandardForm, z: np.ndarray, units: Units) -> Proposals:
    layout, parts = form.layout, form.parts
    gains = parts.total(parts.rows, form.h * layout.multipliers(z)) / units.objective
    z = z * (parts.rows == np.argmin(gains))[layout.dual_rows]
    for idle in _cuts(np.abs(layout.multipliers(z)[layout.heads]) * units.axes):
        kept = z * ~layout.touching(idle)[layout.dual_rows]
        yield Answer("infeasible", z=balanced(form, kept, 0 * form.c))


def _unbounded(form: StandardForm, x: np.ndarray, units: Units) -> Proposals:
    layout, parts = form.layout, form.parts
    gains = parts.total(parts.columns, form.c * x) / units.objective
    x = x * (parts.columns == np.argmin(gains))
    cone = form.sibling(form.c, None, 0 * form.h)
    slack = np.abs(form.operators[0] @ x)[layout.heads] / units.axes
    for small in _cuts(np.append(slack, np.abs(x) / units.variables)):
        binding = layout.touching(small[: layout.axes])
        yield Answer("unbounded", meeting(cone, x * ~small[layout.axes :], binding, units))
