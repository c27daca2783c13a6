"""The judge that samples: an estimate on one sample, and a bound from fresh draws."""

from __future__ import annotations

import math

import numpy as np

from ..lowering.events import Event
from ..uncertainty.constants import normal_quantile
from ..uncertainty.drawing import Draws
from .judges import concentration, judge
from .judges.frozen import frozen
from .simulation import Design, upper_limit

#: Draws are set for this many expected violations, within the two bounds on their number.
VIOLATIONS, FEWEST, MOST = 50_000, 100_000, 5_000_000
#: An estimate takes this fraction of the draws of one bound.
SHARE = 0.25
#: Below this level, few draws fail, and a bound is carried down from a level that they can see.
RARE, SEEN, RARE_DRAWS = 2e-4, 1e-3, 1_000_000


class Sampling:
    def __init__(self, event: Event, epsilon: float, delta: float, rng: np.random.Generator):
        self.event, self.epsilon, self.rng, self.seed = (
            event,
            epsilon,
            rng,
            int(rng.integers(2**62)),
        )
        event.monomials.draw(Draws(np.random.default_rng(0)), np.arange(2))  # Before any solve.
        monomials = event.monomials
        lawful = not any(source.sampler for source in monomials.sources)
        self.rare = epsilon < RARE and lawful
        self.carried = self.rare and monomials.gaussian and monomials.degree == 1
        self.delta = delta / (1 + self.carried)
        self.samples = int(np.clip(VIOLATIONS / epsilon, FEWEST, MOST))
        self.target = self._target(epsilon, self.samples, SHARE)

    def _target(self, level: float, samples: int, share: float) -> float:
        """The rate that would pass, less two standard errors of the estimate."""
        sigmas = normal_quantile(self.delta) + 2 * math.sqrt(1 + 1 / share)
        return level - sigmas * math.sqrt(level * (1 - level) / samples)

    def estimate(self, x: np.ndarray, lifts: list[np.ndarray]) -> float:
        """About the bound that `confirmed` would give."""
        bounds = [judge(self.event, x, lifts) if self.rare else 1.0]
        if self.target > 0:
            design, rng = (
                Design(self.event, x, lifts, reduced=True),
                np.random.default_rng(self.seed),
            )
            bounds.append(
                design.simulate(rng, int(SHARE * self.samples)).rate * self.epsilon / self.target
            )
        if self.carried and (found := self._quantile(x, lifts)) is not None:
            p = SEEN**2 / self._target(SEEN, RARE_DRAWS, 0.1)
            bounds.append(concentration.beyond(found[0], p, found[1]))
        return min(1.0, *bounds)

    def confirmed(self, x: np.ndarray, lifts: list[np.ndarray]) -> float:
        """A bound that is wrong with a probability of at most δ."""

        def limit(event: Event, samples: int) -> float:
            fresh = Design(event, x, lifts, reduced=True).simulate(self.rng, samples)
            return float(upper_limit(fresh.violations, fresh.samples, self.delta))

        bound = judge(self.event, x, lifts) if self.rare else 1.0
        if bound > self.epsilon and self.carried and (found := self._quantile(x, lifts)):
            s, lipschitz = found
            p = limit(self.event.scaled(1 / s), RARE_DRAWS)
            bound = min(bound, concentration.beyond(s, p, lipschitz))
        if bound > self.epsilon and self.target > 0:
            bound = min(bound, limit(self.event, self.samples))
        return bound

    def _quantile(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, float] | None:
        """An s that f(ζ) = λ_max(Σ ζB) exceeds about as often as SEEN, and f's steepest slope."""
        rng, count = np.random.default_rng(self.seed), RARE_DRAWS // 10
        blocks = frozen(self.event, x, lifts)
        matrices = [block.whitened for block in blocks if block.whitened is not None]
        if len(matrices) < len(blocks) or not all(B.size for B in matrices):
            return None
        found = []
        for values in Design(self.event, x, lifts).draws(rng, count):
            sums = (
                np.tensordot(values[1 + b.block.monomials].T, B, 1)
                for b, B in zip(blocks, matrices)
            )
            found.append(np.max([np.linalg.eigvalsh(M)[:, -1] for M in sums], axis=0))
        s = float(np.quantile(np.concatenate(found), 1 - SEEN))
        return (s, max(concentration.sizes(B)[1] for B in matrices)) if s > 0 else None
