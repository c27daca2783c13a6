"""The linear system of one iteration, reduced to the variables."""

from __future__ import annotations

import numpy as np

from .product import Product


class Newton:
    """Solves G'W'u + A'y = p, Ax = q and WGx + u = r. Refinement undoes shifts and rounding."""

    def __init__(self, cones: Product) -> None:
        self.cones, self.reduced = cones, cones.factored()
        #: Whether the factor has needed it so far.
        self.refined = False

    def solve(
        self, p: np.ndarray, q: np.ndarray, r: np.ndarray, enough: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and u, refined until the residuals are below `enough` or stop falling."""
        cones = self.cones
        x, y, u = np.zeros(len(p)), np.zeros(len(q)), r
        left_p, left_q = cones.scaled_adjoint(u) - p, q
        error = np.inf
        for _ in range(5):
            dx, dy = self.reduced.solve(left_p, left_q)
            new_u, equal = u - cones.scaled_times(dx), cones.A @ dx
            if np.isinf(enough):
                return dx, dy, new_u
            left_p, left_q = cones.adjoint(cones.backward(new_u), y + dy) - p, left_q - equal
            last, error = error, max(np.abs(left_p).max(), np.abs(left_q).max(initial=0))
            if error < last:
                x, y, u = x + dx, y + dy, new_u
            if error <= enough or not error < last / 3:
                break
            self.refined = True
        return x, y, u
