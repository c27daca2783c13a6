"""The solver is asked for multipliers that expose a face, and the program is solved there."""

from __future__ import annotations

from functools import partial

from ...conic.backend import Settings
from ..backends.running import RAYS
from . import exposing, reduction
from .work import Proposals, Work

#: A first answer that misses its gap by less than this factor is refined before a face is sought.
FAR = 100


def propose(work: Work) -> Proposals:
    if not (work.answers and work.may_solve and work.form.small):
        return
    solves, miss = len(work.answers), min(max(verdict.errors[1:]) for verdict in work.verdicts[-1])
    # A ray that fails is far more often a rough ray than a sign of a face.
    due = solves > 3 if work.answers[-1].status in RAYS else solves > 1 or miss > FAR
    curved = not work.form.layout.scalar.all()  # Rows need no interior.
    find = partial(exposing.solved_for, solve=partial(work.run, settings=Settings()))
    if due and curved and work.first_time("hidden face"):
        yield from reduction.on_face(work, find)
    if solves > 1 and curved and work.point and work.first_time("hidden face about an answer"):
        nearest = min(work.verdicts[-1], key=lambda verdict: verdict.errors.primal)
        yield from reduction.on_face(work, find, nearest.x)
