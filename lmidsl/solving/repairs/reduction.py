"""Facial reduction: solving a program with no interior on the face that holds it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ... import verify
from ...conic.form import StandardForm
from ...conic.scaling import Units, equilibrate, scale
from ...verify import Verdict
from ...verify.feasibility import Slack
from .least_squares import ZEROS, balanced_within, meeting, without_rounding
from .work import Proposals, Work

#: Multiples of the exposing multipliers that may complete those of the face to a dual.
COMPLETIONS = (1e1, 1e3)


def on_face(
    work: Work, find: Callable[[StandardForm], np.ndarray | None], origin: np.ndarray | None = None
) -> Proposals:
    """Proposes the verdict on a face, if `find` gives multipliers that expose one.

    `find` gets the equilibrated form about the `origin`, as an offset makes every face look thin.
    """
    form, layout, units, moved = work.form, work.form.layout, work.units, work.form
    if origin is not None:
        moved = form.sibling(form.c, None, without_rounding(Slack(form, origin)))
        units = equilibrate(moved)
    # One unit for all parts, so that their costs still add up.
    units = replace(units, objective=np.full(form.parts.count, units.objective.max()))
    scaled = scale(form, units)
    y = find(scale(moved, units).form)
    if y is None or (face := verify.Face.exposed_by(form, units, y)) is None:
        return

    def on_the_program(inner: Verdict) -> Verdict:
        if inner.x is None:
            return face.on_the_program(inner)
        for x in _designs(form, face.rewrite.primal(inner.x, 1), units):
            if (verdict := face.on_the_program(inner, x)).decided:
                break
        return verdict

    def accept(inner: Verdict) -> bool:
        return (verdict := on_the_program(inner)).decided and work.accept(verdict)

    if not (inner := work.driver.solve(face.rewrite.form, accept=accept)).decided:
        return
    verdict = on_the_program(inner)
    if verdict.z is not None:
        z = verdict.z / scaled.dual(np.ones(layout.duals), 1)
        exposing = (y / np.bincount(layout.dual_rows))[layout.dual_rows] * (np.abs(z).max() or 1)
        if verdict.status == "infeasible":  # For the conflict, in which the face has its part.
            verdict = replace(verdict, z=scaled.dual(z + exposing, 0))
        for multiple in COMPLETIONS if verdict.status == "optimal" else ():
            whole = balanced_within(scaled.form, z + multiple * exposing, 1e3 * multiple)
            assert verdict.x is not None
            if (dual := verify.optimal(form, verdict.x, scaled.dual(whole, 1))).decided:
                verdict = replace(verdict, z=dual.z, attained=True)
                break
    yield verdict


def _designs(form: StandardForm, x: np.ndarray, units: Units) -> Iterator[np.ndarray]:
    """x, then x with the rounding taken off its zeros, and then the origin."""
    layout = form.layout
    yield meeting(form, x, layout.equal, units)
    slack = np.abs(form.operators[0] @ x + form.h)[layout.heads] / units.axes
    for zero in ZEROS:
        yield meeting(form, x, layout.touching(slack < zero), units)
    yield 0 * x
