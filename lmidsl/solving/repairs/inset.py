"""The first solve has its cones moved inward by a hair, so that its design lies inside them.

That is also the margin which lets the certificate of a chance constraint hold. It changes only the
constants that the solver sees, so its multipliers are those of the program as written.
"""

from __future__ import annotations

from .work import Proposals, Work


def propose(work: Work) -> Proposals:
    if not work.answers:
        yield work.solve(inset=True)


def retract(work: Work) -> Proposals:
    """Solves without the inward move, which leaves no point in a program with no interior."""
    if len(work.answers) == 1 and work.point is None and work.backend.inset and work.may_solve:
        yield work.solve()
