"""A set that cones describe, {z : h + Az + Cv ∈ K for some v}, and its counterparts by duality.

S₀ + Σ zⱼSⱼ ⪰ 0 holds on it if there is a symmetric Yₖ for each row k, together in the dual cones,
with Σ AₖⱼYₖ = Sⱼ, Σ CₖⱼYₖ = 0 and S₀ ⪰ Σ hₖYₖ. For a scalar row that loses nothing, if the set is a
polyhedron or has an interior. For an LMI it is only safe.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from ..conic import triangle
from ..conic.cones import Nonnegative, SecondOrder, Zero
from ..conic.form import TINY, StandardForm
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..uncertainty.laws import Law
from .region import Counterpart, Region, SlackMatrix

_DUALITY = "conic duality"
#: The check's members are mixtures of so many that lie on the edge.
EDGE_POINTS = 6
#: An elimination may cost three digits.
WORST_CONDITION = 1e3


class SetSearch(Protocol):
    """What a solver finds out about the set along one direction."""

    def member(self, direction: np.ndarray) -> np.ndarray:
        """One that lies about farthest, or any if the set has no end there."""

    def reach(self, direction: np.ndarray) -> float:
        """A proved bound on `direction @ z` over the set, which may be infinite."""


@dataclass(frozen=True, eq=False)
class ConicRegion(Region):
    """The set of the z that some v completes to a point of the `form`.

    The first `size` columns of the form are z, and the others are v.
    """

    form: StandardForm
    search: SetSearch
    size: int = 1
    _found: dict[bytes, np.ndarray] = field(default_factory=dict)

    has_a_law = False

    def worst_of_a_row(
        self, builder: Builder, coordinates: np.ndarray, slopes: Coefficients
    ) -> tuple[Coefficients, str]:
        return self._price(builder, coordinates, slopes, 1) * -1, _DUALITY

    def take(
        self, builder: Builder, slack: SlackMatrix, powers: np.ndarray, terms: Coefficients
    ) -> Counterpart | None:
        if powers.sum(axis=1).max() > 1:
            return None
        price = self._price(builder, powers.argmax(axis=1), terms, slack.order)
        slack.triangle = slack.triangle - price
        return Counterpart(_DUALITY, slack.order == 1)

    def _price(
        self, builder: Builder, coordinates: np.ndarray, terms: Coefficients, order: int
    ) -> Coefficients:
        """Adds the Yₖ for the triangles `terms` of these coordinates, and returns Σ hₖYₖ."""
        form, length = self.form, triangle.length(order)
        places = np.full((len(form.c), length), -1)
        places[coordinates] = np.arange(terms.height).reshape(-1, length)
        S = terms.take(places.ravel())
        # A solver meets equalities only nearly, and to mend them pushes singular matrices out of
        # their cone. Numbers on their bounds are easy to mend, and their equalities stay sparse.
        solve = _by_equalities if order == 1 else _by_elimination
        Y = solve(builder, form.G, S, length)
        self._keep_in_dual_cones(builder, Y, order)
        return _combined(form.h[None], Y, length)

    def _keep_in_dual_cones(self, builder: Builder, triangles: Coefficients, order: int) -> None:
        """Requires Σ sₖYₖ ⪰ 0 for every s in the cones, of a triangle Yₖ for each row."""
        length, start = triangle.length(order), 0
        for cone in self.form.cones:
            Y = triangles.take(start + np.arange(cone.rows * length))
            start += Y.height
            if isinstance(cone, Nonnegative):
                builder.psd(Y, order)
            elif isinstance(cone, SecondOrder):
                builder.arrow(Y.take(np.arange(length)), Y.take(np.arange(length, Y.height)), order)
            elif not isinstance(cone, Zero):
                i, j = triangle.pairs(cone.axes)
                Y = Y * np.repeat(np.where(i == j, 1.0, 0.5), length)  # Its row stands twice.
                blocks, within = triangle.square(cone.axes), triangle.square(order)
                whole = blocks[:, None, :, None] * length + within[None, :, None, :]
                size = cone.axes * order
                builder.psd(Y.take(triangle.pack(whole.reshape(size, size))), size)

    def members(self, rng: np.random.Generator, count: int) -> np.ndarray:
        edge = self.farthest(np.random.default_rng(0).standard_normal((EDGE_POINTS, self.size)))
        return rng.dirichlet(np.full(EDGE_POINTS, 0.3), count) @ edge

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        for direction in directions:
            if direction.tobytes() not in self._found:
                self._found[direction.tobytes()] = self.search.member(direction)
        found = [self._found[direction.tobytes()] for direction in directions]
        return np.reshape(found, directions.shape)


def _combined(weights: np.ndarray | sparse.sparray, Y: Coefficients, length: int) -> Coefficients:
    """The triangles Σₖ weightsⱼₖYₖ, of triangles Yₖ that have this length."""
    return Y.mapped(sparse.kron(sparse.csr_array(weights), sparse.eye_array(length), "csr"))


def _by_equalities(
    builder: Builder, G: sparse.csr_array, S: Coefficients, length: int
) -> Coefficients:
    """New triangles Yₖ, which equalities hold to Σₖ GₖⱼYₖ = Sⱼ."""
    Y = builder.variables(G.shape[0] * length)
    builder.vanish(_combined(G.T, Y, length) - S)
    return Y


def _by_elimination(
    builder: Builder, G: sparse.csr_array, S: Coefficients, length: int
) -> Coefficients:
    """Triangles Yₖ with Σₖ GₖⱼYₖ = Sⱼ. Those of a basis of G's rows follow from the others.

    Where the rows hold no well-conditioned basis, as for a set with no end, equalities do it.
    """
    rows, (count, width) = G.toarray(), G.shape
    if count < width:
        return _by_equalities(builder, G, S, length)
    balanced = rows / (np.abs(rows).max(axis=0) + TINY)
    balanced /= np.linalg.norm(balanced, axis=1, keepdims=True) + TINY
    order = linalg.qr(balanced.T, mode="r", pivoting=True)[1]
    basis, others = order[:width], order[width:]
    if np.linalg.cond(balanced[basis]) > WORST_CONDITION:
        return _by_equalities(builder, G, S, length)
    free = builder.variables(len(others) * length)
    rest = S - _combined(rows[others].T, free, length)
    found = stacked([_combined(np.linalg.inv(rows[basis].T), rest, length), free])
    return found.take((np.argsort(order)[:, None] * length + np.arange(length)).ravel())


@dataclass(frozen=True, eq=False)
class CoordinateRange(Law):
    """All that is known of one coordinate of such a set. Two solves find it, on first use."""

    region: ConicRegion
    coordinate: int

    @cached_property
    def support(self) -> tuple[float, float]:
        axis = 1.0 * (np.arange(self.region.size) == self.coordinate)
        return -self.region.search.reach(-axis), self.region.search.reach(axis)
