"""The solver is asked for a ray as the solution of a program, where its own ray failed."""

from __future__ import annotations

from ..running import RAYS
from ..work import Proposals, Work


def propose(work: Work) -> Proposals:
    claimed = work.answers and work.answers[-1].status in RAYS
    if claimed and work.may_solve and work.first_time(f"ray search by {work.backend.name}"):
        yield work.solve(ray=True)
