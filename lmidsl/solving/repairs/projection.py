"""The design is projected on its equalities, and the multipliers on the balance of the costs."""

from __future__ import annotations

from dataclasses import replace

from .active_set import guesses
from .least_squares import balanced, meeting
from .work import CLOSE, Proposals, Work


def propose(work: Work) -> Proposals:
    # At a vertex the gap must close to rounding, which takes the active set.
    if (answer := work.point) is None or work.verdicts[-1][0].errors.gap > 100:
        return
    form = work.form
    x, z = meeting(form, answer.x, form.layout.equal, work.units), answer.z
    if work.verdicts[-1][0].errors.dual > 1e3:  # So large a share is that of idle multipliers.
        z = next(guesses(form, answer.x, z, work.units))[1]
    if changed := x is not answer.x or z is not answer.z:
        yield replace(answer, x=x, z=z)
    if work.verdicts[-1][-1 if changed else 0].errors.primal <= CLOSE:
        z = balanced(form, answer.z + form.layout.dual_deficits(answer.z), form.c)
        yield replace(answer, x=x, z=z)
