"""The best design of one attempt, with the best multipliers of another."""

from __future__ import annotations

from ...conic.backend import Answer
from ..work import Proposals, Work


def propose(work: Work) -> Proposals:
    verdicts = [verdict for own in work.verdicts for verdict in own]
    designs = [verdict for verdict in verdicts if verdict.errors.primal <= 1]
    if designs and len(work.answers) > 1:
        cheapest = min(designs, key=lambda verdict: verdict.value)
        highest = max(verdicts, key=lambda verdict: verdict.bound)
        if highest.z is not None and highest is not cheapest:
            yield Answer("optimal", cheapest.x, highest.z)
