"""A scalar block as a₀ + a'ζ + ζ'Bζ <= 0."""

from __future__ import annotations

import numpy as np

from ..conic import triangle
from .events import Block, Event


class Quadratic:
    """A scalar block in its parts: `linear` is -a, and `matrix` is the triangle of -B.

    `entries` are those of -B, weighted so that their Euclidean norm is the Frobenius norm of B.
    """

    def __init__(self, event: Event, block: Block) -> None:
        factors = event.monomials.factors[block.monomials]
        first, second = (
            factors[:, 0],
            factors[:, 1] if factors.shape[1] > 1 else -1 + 0 * factors[:, 0],
        )
        quadratic = np.flatnonzero(second >= 0)
        self.block, self.linear = block, block.noise.take(np.flatnonzero(second < 0))
        half = np.where(first == second, 1.0, 0.5)[quadratic]
        self.entries = block.noise.take(quadratic) * np.sqrt(half)
        used, (i, j) = np.unique([first[quadratic], second[quadratic]], return_inverse=True)
        self.order = len(used)
        positions = np.full(triangle.length(self.order), -1)
        positions[triangle.position(i, j)] = np.arange(len(quadratic))
        self.matrix = (self.entries * np.sqrt(half)).take(positions)

    def sizes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """|a| and the Frobenius norm of B, for each design."""
        a, B = (np.hypot.reduce(rows.at(x), initial=0) for rows in (self.linear, self.entries))
        return a, B
