"""A set that cones describe, {z : h + Az + Cv ∈ K for some v}, and its counterparts by duality.

S₀ + Σ zⱼSⱼ ⪰ 0 holds on it if there is a symmetric Yₖ for each row k, together in the dual cones,
with Σ AₖⱼYₖ = Sⱼ, Σ CₖⱼYₖ = 0 and S₀ ⪰ Σ hₖYₖ. For a scalar row that loses nothing, if the set is a
polyhedron or has an interior. For an LMI it is only safe.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..conic.cones import Nonnegative, SecondOrder, Zero
from ..conic.form import StandardForm
from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..uncertainty.laws import Law
from .region import Counterpart, Region, SlackMatrix

_DUALITY = "conic duality"
#: The check's members are mixtures of so many that lie on the edge.
EDGE_POINTS = 6


@dataclass(frozen=True, eq=False)
class ConicRegion(Region):
    """The first `size` columns of the form are z, and the others are v.

    `search` gives the member that lies farthest in one direction, and how far. That is infinite if
    the set has no end there, and the member is then any.
    """

    form: StandardForm
    search: Callable[[np.ndarray], tuple[np.ndarray, float]]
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
        Y = self._multipliers(builder, order)
        places = np.full((len(form.c), length), -1)
        places[coordinates] = np.arange(terms.height).reshape(-1, length)
        eye = sparse.eye_array(length)
        builder.vanish(Y.mapped(sparse.kron(form.G.T, eye, "csr")) - terms.take(places.ravel()))
        return Y.mapped(sparse.kron(form.h[None], eye, "csr"))

    def _multipliers(self, builder: Builder, order: int) -> Coefficients:
        """A triangle Yₖ for each row, such that Σ sₖYₖ ⪰ 0 for every s in the cones."""
        length, found = triangle.length(order), []
        for cone in self.form.cones:
            Y = builder.variables(cone.rows * length)
            if isinstance(cone, Nonnegative):
                builder.psd(Y, order)
            elif isinstance(cone, SecondOrder):
                builder.arrow(Y.take(np.arange(length)), Y.take(np.arange(length, Y.height)), order)
            elif not isinstance(cone, Zero):
                blocks, within = triangle.square(cone.axes), triangle.square(order)
                whole = blocks[:, None, :, None] * length + within[None, :, None, :]
                size = cone.axes * order
                builder.psd(Y.take(triangle.pack(whole.reshape(size, size))), size)
                i, j = triangle.pairs(cone.axes)
                Y = Y * np.repeat(np.where(i == j, 1.0, 2.0), length)  # Its row stands twice.
            found.append(Y)
        return stacked(found) if found else builder.variables(0)

    def members(self, rng: np.random.Generator, count: int) -> np.ndarray:
        edge = self.farthest(np.random.default_rng(0).standard_normal((EDGE_POINTS, self.size)))
        return rng.dirichlet(np.full(EDGE_POINTS, 0.3), count) @ edge

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        for direction in directions:
            if direction.tobytes() not in self._found:
                self._found[direction.tobytes()] = self.search(direction)[0]
        found = [self._found[direction.tobytes()] for direction in directions]
        return np.reshape(found, directions.shape)


@dataclass(frozen=True, eq=False)
class CoordinateRange(Law):
    """All that is known of one coordinate of such a set. Two solves find it, on first use."""

    region: ConicRegion
    coordinate: int

    @cached_property
    def support(self) -> tuple[float, float]:
        axis = 1.0 * (np.arange(self.region.size) == self.coordinate)
        return -self.region.search(-axis)[1], self.region.search(axis)[1]
