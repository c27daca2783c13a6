"""The gauges of an event's scalar rows at a design, and the model of their tail.

A row a(x)'ζ >= 0 has the gauge (mean - value) / mean, with its mean taken at the centre. A mean and
its noise may vanish together, as for an idle generator, so a row is not linearised. It keeps the
convex form mean >= κ·deviation, with κ and a correction for its skew from the draws.

A draw counts once, for the row that has its greatest gauge. The draws of one row are its *group*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Event

#: A mean counts as at least this share of what its terms could be. Below that, the row is idle.
FLOOR = 1e-7
#: A row outside the tail keeps at least so many times the κ of those inside it.
GUARD = 1.2
#: A row gets its cone once its κ has been within this factor of what it must keep.
NEAR = 1.3
#: The most by which one step may change the logarithm of a row's κ.
REACH = 0.3
#: A row gets its cone from the start if it has so few decisions, or all rows so few entries.
FEW_DECISIONS, FEW_ENTRIES = 3, 30_000


class Rows:
    """The blocks of order one of an event. `sample` has draws of its monomials."""

    def __init__(self, event: Event, sample: np.ndarray, epsilon: float) -> None:
        self.numbers = [k for k, block in enumerate(event.blocks) if block.order == 1]
        self.blocks = [event.blocks[k] for k in self.numbers]
        self.terms = stacked([block.matrices for block in self.blocks])
        #: For each term, its place among the event's monomials. Those of a row lie together.
        self.places = np.concatenate([np.append(0, b.monomials + 1) for b in self.blocks])
        self.starts = np.cumsum([0, *(1 + len(block.monomials) for block in self.blocks)])
        self.width = len(sample)
        #: Whether the event is one row, which shares its risk with nothing.
        self.alone = len(event.blocks) == 1
        self.covariance = _covariance(sample)
        #: Draws of which about two lie where a row on its own has a twentieth of the risk.
        self.sample = sample[:, : math.ceil(40 / epsilon)]
        #: Marks the rows that have a cone in the program. The others only keep a positive mean.
        self.kept = np.array([len(block.decisions) <= FEW_DECISIONS for block in self.blocks])
        self.kept |= self.terms.stored <= FEW_ENTRIES
        self._deviations: dict[int, Coefficients] = {}

    def matrix(self, terms: np.ndarray) -> sparse.csr_array:
        """A number for each term, as (rows, monomials)."""
        return sparse.csr_array((terms, self.places, self.starts), (len(self.blocks), self.width))

    def at_points(self, points: np.ndarray) -> Coefficients:
        """Each row where its monomials have these values, of which there is one for each term."""
        each = (points, np.arange(len(points)), self.starts)
        return self.terms.mapped(sparse.csr_array(each, (len(self.blocks), len(points))))

    def deviations(self, builder: Builder, which: np.ndarray) -> Coefficients:
        """For each of these rows, its standard deviation, or a new variable that bounds it."""
        found = []
        for j in which.tolist():
            if j not in self._deviations:
                own = self.blocks[j].monomials + 1
                root = _root(self.covariance[own][:, own].toarray())
                parts = self.blocks[j].noise.mapped(root)
                if 0 < len(parts.keys) < parts.height:  # The same norm, from fewer rows.
                    parts = Coefficients(np.linalg.qr(parts.array(), mode="r"), parts.keys)
                self._deviations[j] = parts
            parts = self._deviations[j]
            fixed = Coefficients.constant(np.linalg.norm(parts.constants()))
            found.append(builder.norm(parts) if parts.keys.any() else fixed)
        return stacked(found)

    def require(self, builder: Builder, rows: Coefficients, which: np.ndarray) -> None:
        """Makes these forms of the rows `which` nonnegative, and records them for the duals."""
        for j, placed in zip(which.tolist(), builder.nonnegative(rows)[:, None]):
            builder.mark(self.numbers[j], placed, 1.0)

    def guard(
        self, builder: Builder, centre: np.ndarray, kappa: np.ndarray | float, which: np.ndarray
    ) -> None:
        """Requires mean >= κ·deviation of the marked rows that are kept."""
        if len(own := np.flatnonzero(which & self.kept)):
            means = self.at_points(centre[self.places]).take(own)
            self.require(
                builder,
                means - self.deviations(builder, own) * np.broadcast_to(kappa, len(which))[own],
                own,
            )


class RowGauges:
    """The gauges of the rows at the design x, from the `centre` of the event's monomials."""

    def __init__(self, rows: Rows, x: np.ndarray, centre: np.ndarray) -> None:
        self.rows, self.centre = rows, centre
        self.slopes = rows.matrix(rows.terms.at(x))
        self.means = self.slopes @ centre
        largest = np.where(np.arange(len(x)) > 0, np.abs(x[rows.terms.keys]).max(), 1)
        floors = FLOOR * (rows.matrix(rows.terms.magnitude(largest)) @ np.abs(centre))
        #: The mean that a gauge is measured by.
        self.scales = np.maximum(self.means, 0) + floors + 1e-300

    @cached_property
    def kappas(self) -> np.ndarray:
        """Each row's mean over its deviation."""
        variances = (self.slopes @ self.rows.covariance * self.slopes).sum(axis=1)
        return np.asarray(self.scales / (np.sqrt(np.maximum(variances, 0)) + 1e-9 * self.scales))

    @cached_property
    def _relative(self) -> sparse.csr_array | np.ndarray:
        matrix = sparse.csr_array(self.slopes / self.scales[:, None])
        return matrix.toarray() if 10 * matrix.nnz > np.prod(matrix.shape) else matrix

    def _each(self, values: np.ndarray) -> np.ndarray:
        """The gauges, as (rows, draws)."""
        return np.asarray(self._relative @ (self.centre[:, None] - values))

    def measure(self, values: np.ndarray, edge: float) -> tuple[np.ndarray, float]:
        """The greatest gauge of each draw, and the sum of their squared depths."""
        parts = np.array_split(values, 1 + values.shape[1] * len(self.means) // 2**19, axis=1)
        gauges = np.concatenate([self._each(part).max(axis=0) for part in parts])
        return gauges, float(np.square(np.log(gauges[gauges > edge] / edge)).sum())

    def keep_near(self, wanted: np.ndarray | float) -> bool:
        """Keeps the rows whose κ is near the wanted one.

        Says if one that had no cone is below it.
        """
        missed = ~self.rows.kept & (self.kappas < wanted)
        self.rows.kept = self.rows.kept | (self.kappas < NEAR * wanted)
        return bool(missed.any())

    def model(
        self, tail: np.ndarray, edge: float, damping: float, rng: np.random.Generator
    ) -> RowModel:
        """The model of the depths at the draws `tail`. More `damping` allows a shorter step."""
        gauges = self._each(tail)
        inside = gauges.max(axis=0) > edge
        tail, gauges = tail[:, inside], gauges[:, inside]
        greatest, leaders = gauges.max(axis=0), gauges.argmax(axis=0)
        depths = np.log(greatest / edge)
        groups, group_of, counts = np.unique(leaders, return_inverse=True, return_counts=True)
        skews, gaps = np.zeros(len(self.rows.places)), np.zeros((len(groups), len(gauges)))
        stiffness = np.full(len(gauges), 5 * damping)
        for k, j in enumerate(groups.tolist()):
            own, terms = np.flatnonzero(group_of == k), slice(*self.rows.starts[j : j + 2])
            edges = (tail[:, own] - self.centre[:, None]) / greatest[own]
            skews[terms], size = self._skew(terms, edges, depths[own])
            stiffness[j] += 2 * size / self.kappas[j]
            ratios = np.quantile(gauges[:, own[:200]] / greatest[own[:200]], 0.75, axis=1)
            gaps[k] = -np.log(np.maximum(ratios, 1e-3))
        usual = float(np.median(self.kappas[leaders])) if len(leaders) else 0.0
        means = np.bincount(group_of, depths) / counts
        reach = REACH / (1 + 5 * damping)
        farthest = np.sort(self._each(self.rows.sample), axis=1)[:, -2:].mean(axis=1) * self.kappas
        return RowModel(
            self,
            np.maximum(GUARD * usual, farthest),
            reach,
            skews,
            stiffness,
            groups,
            counts,
            means,
            gaps,
            float(depths @ depths),
        )

    @cached_property
    def elliptical(self) -> np.ndarray:
        """For each term, its monomial where an elliptical law would most likely fail its row."""
        rows = self.rows
        owners = np.repeat(np.arange(len(self.means)), np.diff(rows.starts))
        directions = (self.slopes @ rows.covariance)[owners, rows.places]
        return np.asarray(-directions * (self.kappas**2 / self.scales)[owners])

    def _skew(
        self, terms: slice, edges: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """How far a row's failures lie from the `elliptical` point, and that in deviations.

        `edges` are its draws, pulled back to the edge of the safe set. As much of the answer as
        chance alone could explain is taken off, in the manner of James and Stein.
        """
        own, weights = self.rows.places[terms], weights / weights.sum()
        variances = self.rows.covariance.diagonal()[own]
        units, mean = np.where(variances > 0, variances, 1), edges[own] @ weights
        scatter = (np.square(edges[own] - mean[:, None]) @ weights / units).sum()
        chance = scatter * (weights @ weights) / max(1 - weights @ weights, 1e-9)
        skew = mean - self.elliptical[terms]
        seen = (skew**2 / units).sum()
        trusted = max(1 - chance / seen, 0) if len(weights) > 4 and seen > 0 else 0
        return trusted * skew, trusted * math.sqrt(seen)


@dataclass(frozen=True, eq=False)
class RowModel:
    """Each row that is modelled gets a variable s, by which the logarithm of its κ grows.

    The depths of group k fall by t[k] <= s[j] + gaps[k, j] for all rows j, as another row takes
    over where it comes nearer. Rows outside the model keep their κ above their `guards`.
    """

    at: RowGauges
    guards: np.ndarray
    reach: float
    #: For each term, the correction of its monomial for the skew of the law.
    skews: np.ndarray
    #: For each row, how many times more than by its deviation alone it pays for turning its noise.
    stiffness: np.ndarray
    #: The row, the number of draws and the mean depth of each group.
    groups: np.ndarray
    counts: np.ndarray
    depths: np.ndarray
    gaps: np.ndarray
    #: The sum of the squared depths.
    squares: float

    @property
    def size(self) -> float:
        """The norm of the depths, without their spread within the groups."""
        return float(np.sqrt(self.counts @ self.depths**2))

    def lower(self, builder: Builder, shift: float) -> list[Coefficients]:
        """Adds the rows' cones, and returns the rows whose norm models the depths."""
        at, rows, factor = self.at, self.at.rows, np.exp(shift)
        modelled = at.kappas < 1.02 * self.guards
        modelled[self.groups] = True
        rows.guard(builder, at.centre, self.guards * factor, ~modelled)
        if len(others := np.flatnonzero(~modelled & ~rows.kept)):
            halves = Coefficients.constant(at.means[others] / 2)
            builder.nonnegative(rows.at_points(at.centre[rows.places]).take(others) - halves)
        if not len(own := np.flatnonzero(modelled)):
            return []
        moves = self.skews - np.repeat(self.stiffness, np.diff(rows.starts)) * at.elliptical
        needed = rows.deviations(builder, own) * (factor * at.kappas[own])
        spare = rows.at_points(at.centre[rows.places] + factor * moves).take(own)
        spare = spare - needed * (1 + self.stiffness[own])
        if rows.alone:
            rows.require(builder, spare, own)
            return []
        s, t = builder.variables(len(own)), builder.variables(len(self.groups))
        rows.require(builder, spare - s * (factor * at.scales[own]), own)
        k, j = np.nonzero(self.gaps[:, own] < 2 * self.reach)
        takeovers = s.take(j) - t.take(k) + Coefficients.constant(self.gaps[k, own[j]])
        most = Coefficients.constant(np.full(len(self.groups), self.reach)) - t
        builder.nonnegative(stacked([takeovers, most, spare + needed * self.reach]))
        return [(Coefficients.constant(self.depths) - t) * np.sqrt(self.counts)]


def _covariance(sample: np.ndarray) -> sparse.csr_array:
    """That of the rows of `sample`. It is diagonal unless some correlation is more than chance."""
    centred = sample - sample.mean(axis=1, keepdims=True)
    variances = np.square(centred).mean(axis=1)
    if len(sample) <= 2000:
        covariance = centred @ centred.T / sample.shape[1]
        chance = np.square(centred) @ np.square(centred).T / sample.shape[1] ** 2
        if (np.triu(covariance**2, 1) > 30 * chance).any():
            return sparse.csr_array(covariance)
    return sparse.diags_array(variances, format="csr")


def _root(covariance: np.ndarray) -> np.ndarray | sparse.csr_array:
    """R with R'R the covariance, without the rows that are zero."""
    units = np.sqrt(covariance.diagonal())
    if np.count_nonzero(covariance) == np.count_nonzero(units):
        return sparse.diags_array(units, format="csr")
    safe = np.where(units > 0, units, 1)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    kept = values > 1e-12 * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * units)
