"""The design is projected on its equalities, and the multipliers on the balance of the costs."""

from __future__ import annotations

from dataclasses import replace

from ..least_squares import balanced, meeting
from ..work import CLOSE, Proposals, Work


def propose(work: Work) -> Proposals:
    if work.point is not None and not _at_a_vertex(work):
        yield from _projected(work)


def later(work: Work) -> Proposals:
    """At a vertex, the active set is the likelier repair, so it has gone first."""
    if work.point is not None and _at_a_vertex(work):
        yield from _projected(work)


def _at_a_vertex(work: Work) -> bool:
    """There the gap must close to rounding, which no solver's own answer comes near."""
    return work.verdicts[-1][0].errors.gap > 100


def _projected(work: Work) -> Proposals:
    form, answer = work.form, work.point
    x = meeting(form, answer.x, form.layout.equal, work.units)
    if x is not answer.x:
        yield replace(answer, x=x)
    if work.verdicts[-1][0 if x is answer.x else -1].errors.primal <= CLOSE:
        z = balanced(form, answer.z + form.layout.dual_deficits(answer.z), form.c)
        yield replace(answer, x=x, z=z)
