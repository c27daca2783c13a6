"""`Simplex`: its corners, or for a polynomial Pólya's coefficients.

Its coordinates are all weights but the last, less their mean.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..expressions.randoms import RandomLeaf
from ..uncertainty.elementary_functions import Coordinate, Formula, Function
from ..uncertainty.laws import BoundedFamily, UniformLaw
from .region import Counterpart, Hull, Region, bernstein

#: Pólya's degree is never raised past this.
DEGREE = 24


class Simplex(RandomLeaf):
    """`n` weights that are not negative and add up to one. Below level one, they are uniform.

    >>> A = lm.combination(lm.Simplex(3), [A1, A2, A3])  # a polytope
    """

    def __init__(self, n: int, *, name: str | None = None) -> None:
        super().__init__(n, name)
        self._require(self.ndim == 1 and self.size > 0, "n is the number of weights")
        n, mean = self.size, np.full(self.size, 1 / self.size)
        if n <= 2:  # An interval, or a point.
            self._define(
                mean, np.array([[0.5], [-0.5]]) if n == 2 else 0 * mean, [UniformLaw()], None, None
            )
            return
        variance = (n - 1) / n**2 / (n + 1)
        law = BoundedFamily(-1 / n, 1 - 1 / n, variance, variance)
        factor = np.vstack([np.eye(n - 1), -np.ones(n - 1)])
        self._define(mean, factor, [law], "arbitrary", None, region=_Weights(n - 1))


@dataclass(frozen=True, eq=False)
class _Weights(Region):
    """The simplex in `size` + 1 weights, by the deviations of all but the last from their mean."""

    size: int

    @property
    def _vertices(self) -> np.ndarray:
        return np.eye(self.size + 1, self.size) - 1 / (self.size + 1)

    def hull(self, powers: np.ndarray, most: int) -> Hull:
        degree = least = int(powers.sum(axis=1).max())
        while (
            least > 1 and degree < DEGREE and math.comb(degree + 1 + self.size, self.size) <= most
        ):
            degree += 1
        words = f"Pólya's coefficients of degree {degree}" if least > 1 else "corners"
        return Hull(bernstein(self._vertices, powers, degree), Counterpart(words, least == 1))

    def on_a_box(self) -> list[Formula]:
        """Each weight is a share of what those before it have left."""
        found, left = list[Formula](), tuple[Formula, ...]()
        for k in range(self.size):
            share = Coordinate(self, k, (0.0, 1.0))
            found.append(Function(np.positive, ((1.0, (*left, share)), (-1 / (self.size + 1), ()))))
            left += (Function(np.positive, ((1.0, ()), (-1.0, (share,)))),)
        return found

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.dirichlet(np.ones(self.size + 1), count)[:, :-1] - 1 / (self.size + 1)

    def from_gaussians(self, g: np.ndarray) -> np.ndarray:
        """Uniform weights from standard Gaussians.

        Each is a share of what those before it have left, by the quantiles of its beta law.
        """
        from scipy.special import log_ndtr

        left = np.exp(np.cumsum(log_ndtr(-g) / np.arange(self.size, 0, -1), axis=1))
        return np.asarray(-np.diff(left, axis=1, prepend=1) - 1 / (self.size + 1))

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        best = np.column_stack([directions, np.zeros(len(directions))]).argmax(axis=1)
        return np.asarray((best[:, None] == np.arange(self.size)) - 1 / (self.size + 1))

    def moment(self, powers: np.ndarray) -> float:
        """From those of the weights themselves: Π k! (n - 1)! / (n - 1 + Σ k)!."""
        used, n, mean = powers[powers > 0].tolist(), self.size + 1, 0.0
        for own in np.ndindex(*(power + 1 for power in used)):
            ways = math.prod(map(math.perm, used, own)) * (-1 / n) ** (sum(used) - sum(own))
            mean += ways / math.perm(n - 1 + sum(own), sum(own))
        return mean
