"""exact: P >= Φ⁻¹(1 - ε) |a|, for rows P + a'ζ >= 0 in standard Gaussian ζ.

Past ε = 1/2 noise helps, and that is not convex. Only the part of it with no decision counts then.

The rows of a joint event share ε. Where |a| holds no decision, the share is a decision too:
Φ⁻¹(1 - share) is convex, so its chords lie above it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..approximation.method import Task
from ..approximation.scalar import Scalar
from ..conic import SecondOrder
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.quadratics import Quadratic
from ..lowering.rows import GaussianRows
from ..risk import gaussian

#: The chords on each side of an equal share. Together they cost about a thousandth of a distance.
CHORDS_BELOW, CHORDS_ABOVE = 2.0 ** -np.array([9, 7, 5, 3.5, 2.5, 1.7, 1.1, 0.6, 0.3]), 12


def _distance(epsilon: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri

    return np.asarray(-ndtri(epsilon))


@dataclass(frozen=True)
class Exact(Scalar):
    """The Gaussian quantile of each row, as a second-order cone."""

    name = "exact"
    tightens = True
    need = "row"
    tail = staticmethod(gaussian.exact)

    def obstacle(self, event: Event, epsilon: float) -> str | None:
        if reason := super().obstacle(event, epsilon):
            return reason
        return "the noise enters quadratically" if event.monomials.degree > 1 else None

    def cones(
        self, builder: Builder, row: Quadratic, slack: Coefficients, epsilon: float
    ) -> np.ndarray:
        if epsilon > 0.5:
            fixed = row.linear.constants() * ~row.linear.columns(row.linear.keys > 0).filled()
            return builder.nonnegative(
                slack - Coefficients.constant(np.linalg.norm(fixed) * _distance(epsilon))
            )
        return builder.arrow(slack, row.linear * float(_distance(epsilon)), 1)

    def is_sharp(self, event: Event) -> bool:
        """Whether the program itself gives each row the share of the risk that is best."""
        return len(event.blocks) in (1, len(_sharing(event)))

    def batch_key(self, event: Event) -> Hashable:
        return tuple(_sharing(event).items())

    def rows(self, task: Task, builder: Builder, rows: list[Quadratic]) -> dict[int, np.ndarray]:
        spreads, equal = _sharing(task.event), task.epsilon / max(len(rows), 1)
        placed = {
            k: self.cones(builder, row, row.block.nominal, equal)
            for k, row in enumerate(rows)
            if k not in spreads
        }
        if spreads:
            distances = _shared_distances(builder, len(spreads), equal)
            slacks = stacked([rows[k].block.nominal for k in spreads])
            own = builder.nonnegative(slacks - distances * np.array([*spreads.values()]))
            placed |= zip(spreads, own[:, None])
        return placed


def _sharing(event: Event) -> dict[int, float]:
    """The deviation of each row in which no decision multiplies the noise, if there are several."""
    spreads = {
        k: float(np.linalg.norm(block.noise.constants()))
        for k, block in enumerate(event.blocks if event.blocks[1:] else ())
        if not block.noise.tidy().keys.any()
    }
    return spreads if len(spreads) > 1 else {}


def _shared_distances(builder: Builder, count: int, equal: float) -> Coefficients:
    """New variables d with Σ Φ(-d) <= `count` · `equal`, by chords of Φ⁻¹(1 - share)."""
    nodes = np.append(CHORDS_BELOW, np.geomspace(1, count, CHORDS_ABOVE + 1))
    heights = np.maximum(_distance(nodes * equal), 0)
    slopes = np.diff(heights) / np.diff(nodes)
    distances, shares = builder.variables(count), builder.variables(count)
    row, chord = np.divmod(np.arange(count * len(slopes)), len(slopes))
    chords = shares.take(row) * slopes[chord] + Coefficients.constant(
        (heights[:-1] - slopes * nodes[:-1])[chord]
    )
    least = Coefficients.constant(np.full(count, nodes[0]))
    left = Coefficients.constant(float(count)) - shares.mapped(np.ones((1, count)))
    builder.nonnegative(stacked([distances.take(row) - chords, shares - least, left]))
    return distances


def lower_rows(builder: Builder, rows: GaussianRows, epsilons: np.ndarray) -> np.ndarray:
    """Adds P >= Φ⁻¹(1 - ε) |a| for a batch of single rows.

    Returns, for each, the two rows of the program that hold P, or the one row and -1.
    """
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
    # A distance that cancels the constant of its row would hide the terms that its risk rests on.
    constants = rows.nominal.constants()
    cancels = np.abs(constants - fixed * distance) < 1e-6 * np.abs(constants)
    if len(which := np.flatnonzero(cancels & (sizes == 0))):
        builder.owner, distances = rows.owners[which], builder.variables(len(which))
        builder.nonnegative(distances - steady.take(which))
        places = np.arange(count)
        places[which] = count + np.arange(len(which))
        steady = stacked([steady, distances]).take(places)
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
        parts = [
            own,
            *([count + own] if extra else []),
            2 * count + starts[own, None] + np.arange(size),
        ]
        cone = SecondOrder(1 + extra + size)
        heads[own, 0] = builder.add(whole.take(np.column_stack(parts)), cone, len(own))[
            :: cone.size
        ]
    return heads
