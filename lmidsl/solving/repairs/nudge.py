"""A design that is a hair outside its cones is moved just inside them, without a solver.

The step is the least one in the metric of the slack: it lifts the small eigenvalues, and the large
ones give way.
"""

from __future__ import annotations

import numpy as np

from ...conic import PSD, Answer, Nonnegative, StandardForm, Zero, triangle
from ...conic.bridges import bridge
from ...conic.form import DENSE_LIMIT, TINY
from ...verify.feasibility import ROUNDING, Slack
from .least_squares import meeting
from .work import CLOSE, Proposals, Work

STEPS = 3


def propose(work: Work) -> Proposals:
    """Proposes up to `STEPS` designs, each moved further inside the cones, with the same dual."""
    if work.point is None:
        return
    form, start = work.form, min(work.verdicts[-1], key=lambda verdict: max(verdict.errors[1:]))
    # As one matrix, a cone has about this many entries.
    entries = sum(
        (cone.rows / cone.axes) ** 2 * 2
        for cone in form.cones
        if not isinstance(cone, Zero | Nonnegative)
    )
    small = (entries + len(form.h)) * len(form.c) <= DENSE_LIMIT
    if start.x is None or not (
        small and start.errors.primal <= CLOSE and max(start.errors[1:]) <= 1
    ):
        return
    matrices, x = bridge(form, (Zero, Nonnegative, PSD), "whole").form, start.x
    margin = 2 * ROUNDING * max(start.errors.primal, 100)
    for _ in range(STEPS):
        x = meeting(form, x + _step(matrices, x, margin), form.layout.equal, work.units)
        yield Answer("optimal", x, start.z)


def _step(form: StandardForm, x: np.ndarray, margin: float) -> np.ndarray:
    """Towards eigenvalues of at least `margin`, in matrices whose diagonal terms are one."""
    slack, data, goal = Slack(form, x), form.G.toarray().T, np.zeros(len(form.h))
    for batch in form.layout.batches:
        d, unit = batch.cone.axes, (slack.sizes[batch.axes][:, None] + TINY**0.5) ** -0.5
        values, vectors = np.linalg.eigh(
            triangle.unpack(slack.values[batch.rows], d) * unit * unit.mT
        )
        weights = np.maximum(values, 0) + margin
        T = (vectors / np.sqrt(weights)[:, None]).mT * unit
        data[:, batch.rows] = batch.cone.transform(T, data[:, batch.rows])
        wanted = -values if isinstance(batch.cone, Zero) else np.maximum(margin - values, 0)
        goal[batch.rows] = triangle.pack((wanted / weights)[:, None] * np.eye(d))
    norms = np.linalg.norm(data, axis=1) + TINY
    return np.asarray(np.linalg.lstsq(data.T / norms, goal, 1e-14)[0] / norms)
