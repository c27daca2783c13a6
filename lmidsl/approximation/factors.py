"""The search for the factors κ on the noise at which each chance constraint just meets its level.

Φ⁻¹(1 - risk) is nearly linear in κ, so Broyden's method finds them. Where a risk is 0 or 1, or
moves in steps, that constraint's factor is bisected.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

#: A factor is known well enough within this fraction.
NARROW = 2e-3
#: Where the program is infeasible down to this factor, the search gives up.
LEAST = 0.02


class Factors:
    """The state of that search. `now` has the factors to solve with next."""

    def __init__(self, levels: np.ndarray, close: float, top: np.ndarray) -> None:
        """`close` is the accuracy in Φ⁻¹(1 - risk), and `top` the greatest value of each factor."""
        from scipy.special import ndtri

        self.goal, self.close, count = -ndtri(levels), close, len(levels)
        self.now, self.top = np.ones(count), top
        #: The last factor that failed, the last that passed, and the least with no design.
        self.low, self.high, self.ceiling = np.zeros(count), top, np.full(count, np.inf)
        self.rough = np.zeros(count, bool)
        self.slopes = np.zeros((count, count))
        self.last: tuple[np.ndarray, np.ndarray] | None = None

    def sloped(self, risks: np.ndarray, nearby: Sequence[float], scale: float) -> None:
        """Takes first slopes from the risks that `scale` times the factors would have."""
        from scipy.special import ndtri

        with np.errstate(all="ignore"):
            slopes = (ndtri(nearby) - ndtri(risks)) / ((1 - scale) * self.now)
        self.slopes = np.diag(np.where(np.isfinite(slopes), slopes, 0))

    def without_design(self, too_low: bool) -> bool:
        """Moves on after a solve that gave no design. Returns whether another solve is worth it."""
        if too_low:
            self.low, self.now = self.now, (self.now + self.high) / 2
        else:
            self.ceiling = self.high = self.now
            self.now = (self.now + (self.low if self.last is None else self.last[0])) / 2
        return bool(self.now.max() > LEAST and (self.high - self.low > NARROW * self.high).any())

    def observe(self, risks: np.ndarray, binding: np.ndarray, left: int) -> bool:
        """Moves on from the risks of the last design, with so many solves `left`.

        Returns whether to go on.
        """
        from scipy.special import ndtri

        now, z = self.now, -ndtri(risks)
        passed, finite = z >= self.goal, np.isfinite(z)
        top = np.minimum(self.ceiling, self.top)
        # Where other factors have moved, an end of the bracket may turn out to be false.
        self.low = np.where(passed, np.where(self.low >= now, 0.98 * now, self.low), now)
        self.high = np.where(
            passed, now, np.where(self.high <= now, np.minimum(1.02 * now, top), self.high)
        )
        known = self.slopes.diagonal() > 0
        if self.last is not None:
            moved, change = now - self.last[0], np.where(finite, z, np.nan) - self.last[1]
            self.rough |= finite & (moved != 0) & (change == 0)
            own = known & np.isfinite(change)
            if (size := moved[own] @ moved[own]) > 0:
                inner = np.ix_(own, own)
                error = change[own] - self.slopes[inner] @ moved[own]
                self.slopes[inner] += np.outer(error, moved[own]) / size
        fresh = np.flatnonzero(finite & ~(self.slopes.diagonal() > 0.05))
        self.slopes[fresh] = 0
        self.slopes[fresh, fresh] = np.maximum(z, 1)[fresh] / now[fresh]
        self.last = now, z

        # Towards the end, the aim moves to the safe side so that all pass at once.
        close = self.close * 3 ** max(0, 4 - left)
        bracketed = self.rough | ~finite | (len(now) == 1)
        narrow = bracketed & (self.high - self.low < NARROW * self.high)
        done = passed & (~binding | (z <= self.goal + close) | narrow)
        if done.all() or (narrow & ~passed & (self.high >= self.ceiling)).any():
            return False
        smooth = finite & ~self.rough & (binding | ~passed) & ~(done & (now >= self.top))
        wanted, inner = (self.goal + close / 2 - z)[smooth], np.ix_(smooth, smooth)
        guess = now.copy()
        guess[smooth] += np.linalg.lstsq(self.slopes[inner], wanted, 1e-3)[0]
        guess = np.clip(guess, now / 3, np.minimum(2 * now, (now + self.ceiling) / 2).clip(max=top))
        middle = np.where(self.low > 0, (self.low + self.high) / 2, 0.7 * self.high)
        middle = np.minimum(middle, 2 * now)
        outside = bracketed & ~done & ~((self.low < guess) & (guess < self.high))
        guess = np.where(outside, middle, guess)
        self.now = np.where(
            bracketed & ~passed & (narrow | (left == 1) & (len(now) > 1)), self.high, guess
        )
        return bool((self.now != now).any())
