"""A box is a product of intervals. On one interval, a polynomial has an exact counterpart.

With v = (I, zI, z²I, ...), write F(z) as v'Qv. Then F ⪰ 0 on [a, b] exactly when some D ⪰ 0 and
skew G make Q - (V - aU)'D(bU - V) + U'GV symmetric and PSD, where Vv = zUv (Markov and Lukács).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..expansion.coefficients import Coefficients, total
from ..lowering.builder import Builder
from .region import Counterpart, Hull, Region, SlackMatrix, bernstein

#: The greatest order of that matrix, and the most pieces for Bernstein's coefficients.
ORDER, PIECES = 80, 32


@dataclass(frozen=True)
class Interval(Region):
    """The numbers from `low` to `high`, or only the `values`, if those are listed."""

    low: float
    high: float
    values: tuple[float, ...] = ()

    def hull(self, powers: np.ndarray, most: int) -> Hull | None:
        degree = int(powers.max())
        if not math.isfinite(self.high - self.low):
            return None
        if degree == 1 or self.values:
            points = np.array(self.values if degree > 1 else (self.low, self.high))
            return Hull(points[:, None] ** powers[:, 0], Counterpart("corners", True))
        pieces = 2 ** int(math.log2(min(max((most - 1) // degree, 1), PIECES)))
        ends = pairwise(np.linspace(self.low, self.high, pieces + 1))
        parts = [bernstein(np.array(own)[:, None], powers, degree) for own in ends]
        points = np.vstack([parts[0][:1], *(part[1:] for part in parts)])
        return Hull(points, Counterpart("Bernstein's coefficients", False))

    def take(
        self, builder: Builder, slack: SlackMatrix, powers: np.ndarray, terms: Coefficients
    ) -> Counterpart | None:
        """Requires the slack plus a polynomial of degree two or more to be PSD on the interval.

        Q, D and G are those of the formula above. The first block of that matrix goes into the
        slack, and the rest is its border.
        """
        degree, d = int(powers.max()), slack.order
        half = (degree + 1) // 2
        if (
            degree < 2
            or self.values
            or (half + 1) * d > ORDER
            or not math.isfinite(self.high - self.low)
        ):
            return None
        # In u = (z - middle) / radius on [-1, 1], whose powers are all of one size.
        middle, radius, k = (
            (self.low + self.high) / 2,
            (self.high - self.low) / 2,
            np.arange(degree + 1),
        )
        choices = np.array([[math.comb(p, own) for p in powers[:, 0]] for own in k])
        F = terms.mixed(
            choices * middle ** np.maximum(powers.T - k[:, None], 0) * radius ** k[:, None]
        )
        size, n = (half + 1) * d, half * d
        (i, a), (j, b) = (np.divmod(index, d) for index in np.indices((size, size)))
        near = (np.abs(i - j) <= 1) & (i + j <= degree)
        Q = F.take(np.where(near, (i + j) * triangle.length(d) + triangle.position(a, b), -1))
        Q = Q * np.where(i == j, 1, 0.5).ravel()

        builder.psd(D := builder.variables(triangle.length(n)), n)
        D, (row, column) = D.take(triangle.square(n)), np.indices((n, n))
        places = np.where(
            row == column,
            -1,
            triangle.position(np.maximum(row, column) - 1, np.minimum(row, column)),
        )
        G = builder.variables(triangle.length(n - 1)).take(places) * np.sign(row - column).ravel()
        U, V = sparse.eye_array(n, size), sparse.eye_array(n, size, k=d)
        multipliers = [
            D.mapped(sparse.kron(V, V).T - sparse.kron(U, U).T),
            G.mapped(sparse.kron(U, V).T - sparse.kron(V, U).T),
        ]
        whole, index = total([Q, *multipliers], [1, 1, 1]), np.arange(size**2).reshape(size, size)
        slack.triangle = slack.triangle + whole.take(triangle.pack(index[:d, :d]))
        slack.borders.append((whole.take(index[d:, :d]), whole.take(index[d:, d:]), n))
        return Counterpart("a sum of squares on an interval", True)
