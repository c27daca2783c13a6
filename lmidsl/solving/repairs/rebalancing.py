"""Multipliers balanced in the metric of their own cones, which a plain projection would leave."""

from __future__ import annotations

from ...conic import Answer
from .least_squares import balanced_within
from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    if (answer := work.point) is None:
        return
    form, layout = work.form, work.form.layout
    designs = [verdict.x for verdict in work.verdicts[-1] if verdict.errors.primal <= 1]
    if designs and form.small:
        z = balanced_within(form, answer.z + layout.dual_deficits(answer.z))
        yield Answer("optimal", designs[0], z)
