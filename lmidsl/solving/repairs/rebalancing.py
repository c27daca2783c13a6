"""Multipliers balanced in the metric of their own cones, which a plain projection would leave."""

from __future__ import annotations

from ...conic import Answer, congruence
from ..least_squares import balanced_within
from ..work import Proposals, Work


def propose(work: Work) -> Proposals:
    if (answer := work.point) is None:
        return
    form, layout = work.form, work.form.layout
    designs = [verdict.x for verdict in work.verdicts[-1] if verdict.errors.primal <= 1]
    small = len(form.c) * layout.duals <= congruence.DENSE_LIMIT
    if designs and (small or congruence.stays_sparse(layout.batches)):
        z = balanced_within(form, answer.z + layout.dual_deficits(answer.z))
        yield Answer("optimal", designs[0], z)
