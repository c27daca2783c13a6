"""moments: for every law with the given means and covariance (docs/mathematics.md).

Rows and LMIs that are linear in the noise take P ⪰ τY and an Arrow block, with τ² = min(d/ε - 1,
m/ε). A quadratic or a Schur complement takes the exact program of Zymler, Kuhn and Rustem.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..approximation import tail_bound
from ..approximation.method import Method, Task
from ..conic import triangle
from ..errors import ModelError
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.polynomials import COORDINATES, Polynomial, diagonal, lift
from ..lowering.schur_forms import schur_bases, schur_form
from ..risk import chebyshev
from ..risk.certificate import Certificate
from ..risk.groups import CoverSet
from ..uncertainty.constants import ROUNDED_UP


def _lifts(event: Event) -> bool:
    """Whether the exact program applies, and has something to gain."""
    monomials = event.monomials
    known = all(
        low == high for s in monomials.sources for low, high in (law.variance for law in s.laws)
    )
    if not known or any(schur_form(event, block) is None for block in event.blocks):
        return False
    few = len(monomials) <= COORDINATES and any(block.order > 1 for block in event.blocks)
    return monomials.degree == 2 or few


@dataclass(frozen=True)
class WorstCase(Method):
    """A proof for the worst law that has the stated first two moments."""

    name = "moments"

    def settle(self, event: Event, epsilon: float) -> Method:
        monomials = event.monomials
        for source, label in zip(monomials.sources, monomials.labels):
            if not source.laws or not (source.uncorrelated or source.knowledge.total):
                raise ModelError(
                    f"{label} stands beside lm.Moments, so its covariance is needed, and that is "
                    "not known. Join both in one lm.Moments(mean=, cov=)."
                )
        if monomials.degree > 2 or (monomials.degree == 2 and not _lifts(event)):
            raise ModelError(
                "With lm.Moments, the constraint must be linear in the noise, or a scalar "
                "quadratic or a Schur complement in noise whose variances are all known."
            )
        return self

    def batch_key(self, event: Event) -> Hashable:
        if _lifts(event):
            return tuple(event.monomials.terms), schur_bases(event)
        return tail_bound.batch_key(event, []), tail_bound.bases(
            event, [range(len(event.monomials))]
        )

    def lower(self, task: Task, builder: Builder) -> Certificate:
        """Adds Chebyshev's bound for a linear event, and otherwise a program for each block.

        That is β + ⟨Ω, M⟩/ε <= 0 for the second moments Ω, where M ⪰ 0 is a quadratic that lies
        above the loss less β.
        """
        event, monomials = task.event, task.event.monomials
        if not _lifts(event):
            d, m = sum(block.share * block.order for block in event.blocks), len(monomials)
            v = np.sqrt([term.first.variance[1] for term in monomials.terms])
            tau = math.sqrt(min(d / task.epsilon - 1, m / task.epsilon))
            tail = partial(chebyshev.linear, d, m)
            words = f"Chebyshev's bound on {m} uncorrelated terms, with τ = {tau:.5g}"
            group = CoverSet(np.arange(m), v, 1.0, math.inf, tau, tail, words)
            return tail_bound.lower(task, builder, [group], d)
        epsilon = task.epsilon / len(event.blocks) / ROUNDED_UP
        for k, block in enumerate(event.blocks):
            found = schur_form(event, block)
            assert found is not None
            p = Polynomial(event, block, found)
            M, beta = builder.variables(triangle.length(p.m + 1)), builder.variables(1)
            builder.psd(M, p.m + 1)
            second = np.append(1, monomials.variances(p.coordinates))
            builder.nonnegative(
                beta * -1 - M.mapped(triangle.pack(np.diag(second))[None] / epsilon)
            )
            N = p.A + M + diagonal(beta, np.eye(p.m + 1)[0])
            builder.mark(k, lift(builder, N, p.m + 1, p.B, p), 1.0, found.basis)
        return chebyshev.QuadraticCertificate(event, task.epsilon)
