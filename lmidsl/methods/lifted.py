"""lifted: each border becomes a scalar quadratic Q in Gaussian ζ (docs/mathematics.md).

In one or two coordinates, Q <= 0 on the ball of probability 1 - ε. In more, Q is split into parts,
and the bounds on their conditional values at risk add up to at most zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expressions.coefficients import Coefficients, stacked, total
from ..lowering.borders import Border, border
from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from ..lowering.matrices import bordered
from ..risk.certificate import Certificate
from ..risk.judged import JudgedCertificate
from ..uncertainty.constants import chi_quantile, normal_shortfall, square_shortfall
from .base import Method, Task

#: Up to this many coordinates, the ball is never worse than a tail bound.
BALL = 2
#: The new matrix has a variable for each pair of coordinates, and so serves up to this many.
COORDINATES = 100


class _Polynomial:
    """A border's corner as z'Az and its side as Bz, for z = (1, its own coordinates), and its C."""

    def __init__(self, event: Event, block: Block, found: Border) -> None:
        factors = np.pad(
            event.monomials.factors[block.monomials], ((1, 0), (0, 1)), constant_values=-1
        )
        used, (p, q) = np.unique(factors[:, :2].T, return_inverse=True)
        d, length = found.order, triangle.length(found.order)
        self.m, self.rank = len(used) - 1, d - 1
        self._terms = found.matrices.take(length * np.arange(len(p))) * np.where(p == q, 1, 0.5)
        self._places, self.curved = triangle.position(p, q), bool(q.any())
        side = np.full((d - 1, len(used)), -1)
        side[:, p[q == 0]] = triangle.square(d)[0, 1:, None] + length * np.flatnonzero(q == 0)
        self.B, self.C = found.matrices.take(side), found.matrices.take(triangle.square(d)[1:, 1:])

    @property
    def A(self) -> Coefficients:
        positions = np.full(triangle.length(self.m + 1), -1)
        positions[self._places] = np.arange(len(self._places))
        return self._terms.take(positions)

    def fixed_shape(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Where C = cC₀ and the noise of b is a constant B₁: U, σ and V with B₁ = U diag(σ) V.

        Then B₁'C⁻¹B₁ is V' diag(σ²) V / c, and the new matrix needs one variable and not m².
        """
        columns = np.arange(self.B.height).reshape(self.rank, self.m + 1)[:, 1:]
        noise, C = self.B.take(columns), self.C.array() / self.C.column_sizes()
        if self.curved or noise.keys.any() or not C.size:
            return None
        signs = np.sign(C[0])
        if not np.allclose(C * signs, C[:, :1] * signs[0], rtol=1e-12, atol=0):
            return None
        try:
            root = np.linalg.cholesky((C[:, 0] * signs[0]).reshape(self.rank, -1))
        except np.linalg.LinAlgError:
            return None
        whitened = np.linalg.solve(root, noise.constants().reshape(columns.shape))
        U, sigma, V = np.linalg.svd(whitened, full_matrices=False)
        keep = sigma > 1e-14 * sigma[0]
        return (root @ U[:, keep], sigma[keep], V[keep]) if keep.any() else None


@dataclass(frozen=True)
class Lifted(Method):
    """`plain` takes Bernstein's bound alone: dearer as a proof, but at times the better shape."""

    plain: bool = False
    name = "lifted"
    tightens = True

    @staticmethod
    def applies(event: Event) -> bool:
        if event.monomials.degree > 2 or not event.monomials.gaussian:
            return False
        for block in event.blocks:
            if (found := border(event, block)) is None:
                return False
            if len(block.monomials) > COORDINATES and block.order > 1:
                polynomial = _Polynomial(event, block, found)
                if polynomial.m > COORDINATES and polynomial.fixed_shape() is None:
                    return False
        return True

    def lower(self, task: Task, builder: Builder, margin: float) -> Certificate:
        event, notes = task.event, []
        epsilon = task.epsilon / max(len(event.blocks), 1)
        for k, block in enumerate(event.scaled(1 + margin).blocks):
            found = border(event, block)
            assert found is not None
            polynomial = _Polynomial(event, block, found)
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
        return JudgedCertificate(event, task.epsilon, notes)


def _lift(
    builder: Builder, N: Coefficients, order: int, B: Coefficients, p: _Polynomial
) -> np.ndarray:
    """[[N, B'], [B, C]] ⪰ 0 for a triangle N. Returns the rows of the border's own triangle."""
    whole, size = bordered(N.take(triangle.square(order)), order, [(B, p.C, p.rank)] * (p.rank > 0))
    placed = builder.blocks(whole.take(triangle.pack(np.arange(size**2).reshape(size, size))), size)
    own = np.append(0, np.arange(order, size))
    return triangle.pack(triangle.unpack(placed, size)[own][:, own])


def _diagonal(entries: Coefficients, factors: np.ndarray) -> Coefficients:
    """The triangle of diag(factors * entries), for one entry or one for each."""
    index = np.arange(len(factors)) % entries.height
    return entries.take(triangle.pack(np.diag(index + 1)) - 1) * triangle.pack(np.diag(factors))


def _on_the_ball(builder: Builder, p: _Polynomial, epsilon: float) -> np.ndarray:
    """By the S-lemma, which is exact."""
    builder.nonnegative(mu := builder.variables(1))
    shift = _diagonal(mu, np.append(-(chi_quantile(epsilon, p.m) ** 2), np.ones(p.m)))
    return _lift(builder, p.A + shift, p.m + 1, p.B, p)


def _in_parts(builder: Builder, p: _Polynomial, epsilon: float, plain: bool) -> np.ndarray:
    """Q is z'(N - A)z. Where the fixed shape serves, it is taken in the coordinates Vζ."""
    m, level, square = p.m, -math.log(epsilon), triangle.square(p.m + 1)
    shape = p.fixed_shape() if p.rank else None
    if shape is not None:
        U, sigma, V = shape
        m, A = len(sigma), p.A
        builder.reserve(triangle.length(m + p.rank + 1))
        n, mu = builder.variables(m + 1), builder.variables(1)
        column = np.full(triangle.length(m + 1), -1)
        column[triangle.square(m + 1)[0]] = np.arange(m + 1)
        N = n.take(column) + _diagonal(mu, np.append(0, np.ones(m)))
        b, places = p.B.take(np.arange(p.rank) * (p.m + 1)), np.arange(p.rank * m).reshape(-1, m)
        B = stacked([b, Coefficients.constant(U)]).take(
            np.column_stack([np.arange(p.rank), p.rank + places])
        )
        rows, own = _lift(builder, N, m + 1, B, p), A.take(square[0, 1:])
        rest = [own - own.mapped(V.T @ V)] * (m < p.m and len(own.keys) > 0)
        a = stacked([n.take(1 + np.arange(m)) * sigma - own.mapped(V), *rest]) * 2
        constant, curve = (
            n.take(np.zeros(1, int)) - A.take(np.zeros(1, int)),
            _diagonal(mu, sigma**2),
        )
    else:
        Q = p.A * -1
        if p.rank:
            N = builder.variables(Q.height)
            rows, Q = _lift(builder, N, m + 1, p.B, p), Q + N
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
        a, curve = a - linear, curve - _diagonal(sphere, np.ones(m))
    if not plain and math.log(1 + min(m, p.rank or m)) < 0.5 + math.sqrt(level):
        if shape is None:
            builder.psd(flat := builder.variables(curve.height), m)
        else:
            builder.nonnegative(flat := builder.variables(m))
            flat = _diagonal(flat, np.ones(m))
        costs.append(flat.mapped(identity) * square_shortfall(epsilon, 1))
        curve = curve - flat
    builder.blocks(_diagonal(top, np.ones(m)) - curve, m)
    entries = (curve * np.sqrt(triangle.multiplicity(m))).take(np.flatnonzero(curve.filled()))
    spread = stacked([a * math.sqrt(0.5), entries]) * (2 * math.sqrt(level))
    costs.append(curve.mapped(identity))
    head = builder.arrow(total(costs, [-1] * len(costs)), spread, 1)
    return rows if p.rank else head
