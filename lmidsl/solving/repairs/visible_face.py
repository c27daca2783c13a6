"""A program is solved on the face that its data show: by a zero on a diagonal, or tr(CX) = 0."""

from __future__ import annotations

from . import exposing, reduction
from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    early = not work.answers and work.first_time("visible face")
    if early and work.form.small and exposing.candidates(work.form).nnz:
        yield from reduction.on_face(work, exposing.read_off)
