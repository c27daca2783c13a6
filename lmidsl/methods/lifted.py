"""lifted: for norms and Schur complements in Gaussian noise (docs/mathematics.md).

A new matrix variable turns each block into a scalar quadratic Q <= 0 in the noise. In one or two
coordinates, that must hold on the ball of probability 1 - ε. In more, Q is split into parts, and
the bounds on their conditional values at risk add up to at most zero.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation.method import Method, Task
from ..conic import triangle
from ..expansion.coefficients import Coefficients, stacked, total
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.polynomials import COORDINATES, Polynomial, diagonal, lift
from ..lowering.schur_forms import schur_bases, schur_form
from ..risk.certificate import Certificate
from ..risk.lifted_certificate import LiftedCertificate
from ..uncertainty.constants import ROUNDED_UP, chi_quantile, normal_shortfall, square_shortfall

#: Up to this many coordinates, the ball is never worse than a tail bound.
BALL = 2


@dataclass(frozen=True)
class Lifted(Method):
    """`plain` takes Bernstein's bound alone. That is dearer as a proof, but may scale better."""

    plain: bool = False
    name = "lifted"
    tightens = True

    @staticmethod
    def applies(event: Event) -> bool:
        if event.monomials.degree > 2 or not event.monomials.gaussian:
            return False
        for block in event.blocks:
            if (found := schur_form(event, block)) is None:
                return False
            if len(block.monomials) > COORDINATES and block.order > 1:
                polynomial = Polynomial(event, block, found)
                if polynomial.m > COORDINATES and polynomial.fixed_shape() is None:
                    return False
        return True

    def batch_key(self, event: Event) -> Hashable:
        fixed = []
        for block in event.blocks:
            if (found := schur_form(event, block)) and found.order > 1:
                factors = Polynomial(event, block, found).fixed_shape() or ()
                fixed.append(tuple(factor.tobytes() for factor in factors))
        return schur_bases(event), tuple(fixed)

    def lower(self, task: Task, builder: Builder) -> Certificate:
        event, notes = task.event, []
        epsilon = task.epsilon / max(len(event.blocks), 1)
        for k, block in enumerate(event.blocks):
            found = schur_form(event, block)
            assert found is not None
            polynomial = Polynomial(event, block, found)
            if polynomial.m <= BALL and not self.plain:
                rows = _on_the_ball(builder, polynomial, epsilon)
            else:
                rows = _in_parts(builder, polynomial, epsilon, self.plain)
            builder.mark(k, rows, 1.0, found.basis)
            how = "held on a ball" if polynomial.m <= BALL else "under Bernstein's bound, in parts"
            what = (
                "a scalar" if block.order == 1 else f"a border of order {found.order}, lifted to a"
            )
            notes.append(f"{what} quadratic in {polynomial.m} Gaussian coordinates, {how}")
        return LiftedCertificate(event, task.epsilon, notes)


def _on_the_ball(builder: Builder, p: Polynomial, epsilon: float) -> np.ndarray:
    """Requires Q <= 0 on the ball, by the S-lemma. Returns the rows that hold the block."""
    builder.nonnegative(mu := builder.variables(1))
    shift = diagonal(mu, np.append(-(chi_quantile(epsilon, p.m) ** 2) * ROUNDED_UP, np.ones(p.m)))
    return lift(builder, p.A + shift, p.m + 1, p.B, p)


def _in_parts(builder: Builder, p: Polynomial, epsilon: float, plain: bool) -> np.ndarray:
    """Requires a bound on the CVaR of Q = z'(N - A)z to be at most zero.

    Returns the block's rows.
    """
    m, level, square = p.m, -math.log(epsilon), triangle.square(p.m + 1)
    shape = p.fixed_shape() if p.rank else None
    if shape is not None:
        U, sigma, V = shape
        m, A = len(sigma), p.A
        builder.reserve(triangle.length(m + p.rank + 1))
        n, mu = builder.variables(m + 1), builder.variables(1)
        column = np.full(triangle.length(m + 1), -1)
        column[triangle.square(m + 1)[0]] = np.arange(m + 1)
        N = n.take(column) + diagonal(mu, np.append(0, np.ones(m)))
        b, places = p.B.take(np.arange(p.rank) * (p.m + 1)), np.arange(p.rank * m).reshape(-1, m)
        B = stacked([b, Coefficients.constant(U)]).take(
            np.column_stack([np.arange(p.rank), p.rank + places])
        )
        rows, own = lift(builder, N, m + 1, B, p), A.take(square[0, 1:])
        rest = [own - own.mapped(V.T @ V)] if m < p.m and len(own.keys) > 0 else []
        a = stacked([n.take(1 + np.arange(m)) * sigma - own.mapped(V), *rest]) * 2
        constant, curve = (
            n.take(np.zeros(1, int)) - A.take(np.zeros(1, int)),
            diagonal(mu, sigma**2),
        )
    else:
        Q = p.A * -1
        if p.rank:
            N = builder.variables(Q.height)
            rows, Q = lift(builder, N, m + 1, p.B, p), Q + N
        constant, a = Q.take(np.zeros(1, int)), Q.take(square[0, 1:]) * 2
        curve = Q.take(triangle.pack(square[1:, 1:]))

    builder.nonnegative(top := builder.variables(1))
    costs, identity = [constant, top * (2 * level)], triangle.pack(np.eye(m))[None]
    if not plain:
        # A linear part, a multiple of |ζ|², and in few dimensions a PSD part, have exact values.
        linear, sphere = builder.variables(a.height), builder.variables(1)
        builder.nonnegative(sphere)
        costs.append(builder.norm(linear) * normal_shortfall(epsilon))
        costs.append(sphere * square_shortfall(epsilon, m))
        a, curve = a - linear, curve - diagonal(sphere, np.ones(m))
    if not plain and math.log(1 + min(m, p.rank or m)) < 0.5 + math.sqrt(level):
        if shape is None:
            builder.psd(flat := builder.variables(curve.height), m)
        else:
            builder.nonnegative(flat := builder.variables(m))
            flat = diagonal(flat, np.ones(m))
        costs.append(flat.mapped(identity) * square_shortfall(epsilon, 1))
        curve = curve - flat
    builder.blocks(diagonal(top, np.ones(m)) - curve, m)
    entries = (curve * np.sqrt(triangle.multiplicity(m))).take(np.flatnonzero(curve.filled()))
    spread = stacked([a * math.sqrt(0.5), entries]) * (2 * math.sqrt(level))
    costs.append(curve.mapped(identity))
    head = builder.arrow(total(costs, [-1] * len(costs)), spread, 1)
    return rows if p.rank else head
