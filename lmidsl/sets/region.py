"""`Region`: what a set must offer, so that a constraint can be made to hold on all of it.

The constraint is S₀ + Σ mₖSₖ ⪰ 0, where each term mₖ is a product of the set's coordinates.
`powers` has a line for each term, with the power of each coordinate in it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..clock import check_time
from ..conic import triangle
from ..expansion.coefficients import Coefficients
from ..lowering.builder import Builder
from ..lowering.matrices import bordered, principal
from ..uncertainty.elementary_functions import Formula


class Counterpart(NamedTuple):
    """The name of a robust counterpart, for `explain`, and whether it loses nothing."""

    words: str
    exact: bool


class Hull(NamedTuple):
    """Points whose convex hull holds every value that the terms take together, a line for each.

    With `errors`, each term may be off by so much.
    """

    points: np.ndarray
    counterpart: Counterpart
    errors: np.ndarray | None = None


@dataclass(eq=False)
class SlackMatrix:
    """A matrix that must be PSD, from which each set takes what its terms need.

    It stands for `triangle` - Σ B'C⁻¹B over its `borders`, each of which is (B, C, order of C).
    """

    triangle: Coefficients
    order: int
    #: Whether it is the real form of a complex matrix.
    doubled: bool
    borders: list[tuple[Coefficients, Coefficients, int]] = field(default_factory=list)

    def close(self, builder: Builder) -> np.ndarray:
        """Requires it to be PSD, as one Schur complement.

        Returns the program's rows of its triangle.
        """
        whole, size = bordered(
            self.triangle.take(triangle.square(self.order)), self.order, self.borders
        )
        lower = whole.take(triangle.pack(np.arange(size**2).reshape(size, size)))
        return builder.blocks(lower, size)[principal(np.arange(self.order))]


class Region:
    """A set of coordinates.

    It gives a `hull`, or can `take` its terms from a slack matrix, or both.
    """

    size = 1
    #: Whether it is all real matrices within a spectral or Frobenius norm.
    round = False
    #: Whether it is all complex matrices within such a norm.
    round_and_complex = False
    #: Whether it is drawn uniformly below level one. Otherwise it has no law at all.
    has_a_law = True

    def hull(self, powers: np.ndarray, most: int) -> Hull | None:
        """The exact hull of the fewest points, or else a safe one of about `most`.

        None if it has neither.
        """
        return None

    def take(
        self, builder: Builder, slack: SlackMatrix, powers: np.ndarray, terms: Coefficients
    ) -> Counterpart | None:
        """Adds multipliers, and takes from the slack what these `terms` need for all members.

        Returns None, and adds nothing, if it cannot.
        """
        return None

    def worst_of_a_row(
        self, builder: Builder, coordinates: np.ndarray, slopes: Coefficients
    ) -> tuple[Coefficients, str]:
        """A lower bound on Σ slopes[k] z[coordinates[k]] over the set.

        It holds new multipliers, and is exact at their best values.

        It comes with the name of the counterpart. A set without it leaves its rows to `hull` and
        `take`.
        """
        raise NotImplementedError

    def on_a_box(self) -> list[Formula] | None:
        """Its coordinates as formulas that map a box onto it, for a search of its worst point."""
        return None

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Uniform draws, as (count, coordinates)."""
        raise NotImplementedError

    def members(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Some members for the check, as (count, coordinates). They need follow no law."""
        return self.draw(rng, count)

    def from_gaussians(self, g: np.ndarray) -> np.ndarray | None:
        """Uniform members as a smooth function of as many standard Gaussians, if one is known."""
        return None

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        """For each row of (count, coordinates), a member that lies farthest in that direction."""
        raise NotImplementedError

    def moment(self, powers: np.ndarray) -> float | None:
        """The mean of one monomial, if it is known."""
        return None


def bernstein(vertices: np.ndarray, powers: np.ndarray, degree: int) -> np.ndarray:
    """The coefficients of each monomial in Bernstein's basis of this degree, on a simplex.

    Those are Pólya's, scaled so that all of the number one's are one. Each comes from a multiset of
    vertices: it is the mean over all ways of handing those out to the monomial's factors.
    """
    padded = np.column_stack([vertices, np.ones(len(vertices))])
    counts = np.column_stack([powers, degree - powers.sum(axis=1)])
    factors = np.array([np.repeat(np.arange(counts.shape[1]), own) for own in counts])
    found: dict[tuple[int, ...], Any] = {(): np.ones(len(powers))}
    for k in range(degree):
        check_time()
        values = padded[:, factors[:, k]]
        found = {
            own: sum(
                own.count(v)
                / (k + 1)
                * values[v]
                * found[own[: own.index(v)] + own[own.index(v) + 1 :]]
                for v in set(own)
            )
            for own in combinations_with_replacement(range(len(vertices)), k + 1)
        }
    return np.array([*found.values()])
