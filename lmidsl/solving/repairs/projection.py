"""The design is projected on its equalities, and the multipliers on the balance of the costs."""

from __future__ import annotations

from dataclasses import replace

from ..least_squares import balanced, meeting
from ..work import CLOSE, Proposals, Work


def propose(work: Work) -> Proposals:
    # At a vertex the gap must close to rounding, which takes the active set.
    if (answer := work.point) is None or work.verdicts[-1][0].errors.gap > 100:
        return
    form = work.form
    x = meeting(form, answer.x, form.layout.equal, work.units)
    if x is not answer.x:
        yield replace(answer, x=x)
    if work.verdicts[-1][0 if x is answer.x else -1].errors.primal <= CLOSE:
        z = balanced(form, answer.z + form.layout.dual_deficits(answer.z), form.c)
        yield replace(answer, x=x, z=z)
