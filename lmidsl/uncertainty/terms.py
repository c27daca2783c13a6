"""The centred terms of a quadratic polynomial: X, XY for independent X and Y, and X² - E X²."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .laws import Law, MomentFamily, Normal, bennett, log_mean_exp, minus_log

#: Makes Γ as large as the paper's bound on a product of subgaussians allows for its τ.
_ALPHA = 0.2645


@dataclass(frozen=True)
class Term:
    """X alone, its product with a `second` coordinate, or its centred `square`."""

    first: Law
    second: Law | None = None
    square: bool = False

    @property
    def kind(self) -> str:
        return "square" if self.square else "linear" if self.second is None else "product"

    @property
    def range(self) -> tuple[float, float]:
        """Of the monomial, before it is centred."""
        a, b = self.first.support
        if self.square:
            two_valued = self.first.variance[0] >= b * b and a == -b
            return b * b if two_valued else 0.0, max(a * a, b * b)
        if self.second is None:
            return a, b
        c, d = self.second.support
        return min(a * d, b * c), max(a * c, b * d)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.range[1] - self.range[0])

    @property
    def mean(self) -> tuple[float, float]:
        """The least and the greatest mean of the monomial."""
        return self.first.variance if self.square else (0.0, 0.0)

    def cumulant(self, theta: np.ndarray) -> np.ndarray:
        """An upper bound on ln E exp(θξ), and inf where none is known."""
        if self.square:
            bounds = _square_bounds(self.first, theta)
        elif self.second is not None:
            bounds = _product_bounds(self, self.first, self.second, theta)
        else:
            bounds = [self.first.cumulant(theta)]
        if self.bounded:
            bounds.append(theta**2 * (self.range[1] - self.range[0]) ** 2 / 8)
        return np.min([np.full(theta.shape, np.inf), *bounds], axis=0)

    def published(self) -> tuple[float, float] | None:
        """The paper's (Γ, v), with Γ = θ̄v, where it has them."""
        law, v = self.first, self.first.exponent
        if self.bounded:
            return math.inf, (self.range[1] - self.range[0]) / math.sqrt(8)
        if self.kind == "linear":
            if isinstance(law, MomentFamily):
                return law.reach * math.sqrt(0.5), math.sqrt(0.5)
            return None if v is None else (math.inf, v)
        if isinstance(law, Normal) and (self.square or isinstance(self.second, Normal)):
            return (0.93, 2.0) if self.square else (0.89, 1.0)
        if not isinstance(law, MomentFamily) or v is None:
            return None
        if self.square:
            least, most = (v * math.sqrt(45 * v * v - variance) for variance in law.variance)
            return most / (8 * v * v), least
        if isinstance(self.second, MomentFamily) and self.second.exponent == v:
            constant = 8 * v * v / (1 - _ALPHA) ** 1.5
            return _ALPHA / (4 * v * v) * constant, constant
        return None


def _square_bounds(law: Law, theta: np.ndarray) -> list[np.ndarray]:
    """Upper bounds on log E exp(θ(X² - E X²)), for X of this law. There may be none."""
    if (own := law.square_cumulant(theta)) is not None:
        return [own]
    least, most = law.variance
    top = max(end**2 for end in law.support)
    if math.isfinite(top):
        # Worst is X² on {0, top}. The cumulant is concave in its mean, with this maximiser.
        t = theta * top
        p = np.clip(1 / t - 1 / np.expm1(np.minimum(t, 700)), least / top, most / top)[..., None]
        return [
            log_mean_exp(
                t[..., None] * np.concatenate([-p, 1 - p], -1), np.concatenate([1 - p, p], -1)
            )
        ]
    if law.exponent is None:
        return []
    # E exp(tX²) <= (1 - 4v²t)^(-1/2), and (exp(y) - 1 - y) / y² rises, so any t >= |θ| serves.
    scale = 4 * law.exponent**2

    def ratio(t: np.ndarray) -> np.ndarray:
        return (np.expm1(minus_log(scale * t) / 2) - t * least) / t**2

    grid = np.linspace(0.001, 0.999, 999) / scale
    return [theta**2 * ratio(np.maximum(np.abs(theta), grid[np.argmin(ratio(grid))]))]


def _product_bounds(term: Term, first: Law, second: Law, theta: np.ndarray) -> list[np.ndarray]:
    """Upper bounds on log E exp(θXY), for independent X and Y. There may be none."""
    bounds = []
    for law, other in ((first, second), (second, first)):
        # E exp(θXY) is the mean over X of a convex function, which the atoms bound.
        if (atoms := law.atoms()) is not None:
            bounds.append(log_mean_exp(other.cumulant(theta[..., None] * atoms[0]), atoms[1]))
        if other.exponent is not None:
            # It is also at most E exp(v²θ²X²).
            t, square = (other.exponent * theta) ** 2, Term(law, square=True)
            if square.bounded:
                bounds.append(square.cumulant(t) + t * law.variance[1])
    if term.bounded:
        bounds.append(bennett(theta, *term.range, first.variance[1] * second.variance[1]))
    if first.exponent is not None and second.exponent is not None:
        bounds.append(minus_log((2 * first.exponent * second.exponent * theta) ** 2) / 2)
    return bounds
