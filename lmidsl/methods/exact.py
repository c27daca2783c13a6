"""exact: P >= Φ⁻¹(1 - ε) |a|, for rows P + a'ζ >= 0 in standard Gaussian ζ.

Past ε = 1/2 noise helps, and that is not convex. Only the part of it with no decision counts then.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..approximation.scalar import Scalar
from ..conic import SecondOrder
from ..expressions.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.quadratics import Quadratic
from ..lowering.rows import GaussianRows
from ..risk import gaussian


def _distance(epsilon: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri

    return np.asarray(-ndtri(epsilon))


@dataclass(frozen=True)
class Exact(Scalar):
    name = "exact"
    tightens = True
    need = "row"
    tail = staticmethod(gaussian.exact)

    def obstacle(self, event: Event, epsilon: float) -> str | None:
        if reason := super().obstacle(event, epsilon):
            return reason
        return "the noise enters quadratically" if event.monomials.degree > 1 else None

    def cones(
        self, builder: Builder, row: Quadratic, room: Coefficients, epsilon: float
    ) -> np.ndarray:
        if epsilon > 0.5:
            fixed = row.linear.constants() * ~row.linear.columns(row.linear.keys > 0).filled()
            return builder.nonnegative(
                room - Coefficients.constant(np.linalg.norm(fixed) * _distance(epsilon))
            )
        return builder.arrow(room, row.linear * float(_distance(epsilon)), 1)


def lower_rows(builder: Builder, rows: GaussianRows, epsilons: np.ndarray) -> np.ndarray:
    """The same for a batch. Returns the two rows, or the one and -1, that hold each P."""
    count, heads = len(rows), np.full((len(rows), 2), -1)
    if not count:
        return heads
    distance = _distance(epsilons)
    # The terms of a row that hold no decision count as one, by their norm.
    moving = rows.noise.columns(rows.noise.keys > 0).filled()
    fixed = np.sqrt(np.bincount(rows.terms, (rows.noise.constants() * ~moving) ** 2, count))
    moving &= distance[rows.terms] > 0
    owner, sizes = rows.terms[moving], np.bincount(rows.terms[moving], minlength=count)
    terms = rows.noise.take(np.flatnonzero(moving)) * distance[owner]
    steady, starts = Coefficients.constant(fixed * distance), np.cumsum(sizes) - sizes
    whole, kinds = None, 2 * sizes + ((fixed > 0) & (sizes > 0))
    for kind in np.unique(kinds).tolist():
        own, (size, extra) = np.flatnonzero(kinds == kind), divmod(kind, 2)
        builder.owner = rows.owners[own]
        if kind <= 2:
            P, a = rows.nominal.take(own), terms.take(starts[own]) if size else steady.take(own)
            for side in range(1 + size):
                heads[own, side] = builder.nonnegative(P + a if side else P - a)
            continue
        whole = whole or stacked([rows.nominal, steady, terms])
        places = [own, *[count + own] * extra, 2 * count + starts[own, None] + np.arange(size)]
        cone = SecondOrder(1 + extra + size)
        heads[own, 0] = builder.add(whole.take(np.column_stack(places)), cone, len(own))[
            :: cone.size
        ]
    return heads
