"""The judge that samples: an estimate on one sample, and a bound from draws that it never saw."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..lowering.events import Event
from ..uncertainty.constants import normal_quantile
from ..uncertainty.drawing import Draws
from ..uncertainty.monomials import Monomials
from .bounds import concentration, risk_bound
from .bounds.numeric_block import numeric_blocks
from .simulation import Design, batches, tolerated, upper_limit

#: A bound works through about this many numbers. Its margin falls with the root of the violations
#: that it sees, which are kept within the pair. It never has more draws than the last.
WORK, VIOLATIONS, MOST = 2**26, (12_500, 200_000), 5_000_000
#: The violations for a black box, and for one that takes more than so many seconds a draw.
BLACK_BOX, SLOW_BOX, SLOW = 4000, 250, 3e-4
#: Where no proof can stand in, a bound sees at least this many, however many draws that takes.
FEWEST = 50
#: An estimate takes this fraction of the draws of one bound.
SHARE = 0.25
#: Below this level, few draws fail, and a bound is carried down from a level that they can see.
RARE, SEEN, RARE_DRAWS = 2e-4, 1e-3, 1_000_000


@dataclass(eq=False)
class Sample:
    """So many draws of some monomials. `start` begins the same draws each time.

    They are kept if they are few or dear, and are otherwise drawn again.
    """

    monomials: Monomials
    count: int
    start: Callable[[], Draws]
    _kept: list[np.ndarray] = field(default_factory=list)

    def __iter__(self) -> Iterator[np.ndarray]:
        """The monomials' values, a batch at a time."""
        if self._kept:
            yield from self._kept
            return
        monomials, draws, kept = self.monomials, self.start(), []
        width = 1 + max(len(monomials), monomials.starts[-1])
        for numbers in batches(None, self.count, int(np.clip(2**20 // width, 16, 20_000))):
            values = monomials.values(monomials.draw(draws, numbers))
            if self.count * width <= 2**24 or monomials.opaque:
                kept.append(values)
            yield values
        self._kept = kept

    def first(self, count: int) -> np.ndarray:
        found, size = [], 0
        for values in list(self) if self.monomials.opaque else self:
            found.append(values[:, : count - size])
            if (size := size + values.shape[1]) >= count:
                break
        return np.hstack(found)

    def counts(self, design: Design) -> tuple[int, np.ndarray]:
        size = design.batch
        return design.counts(v[:, k : k + size] for v in self for k in range(0, v.shape[1], size))


def draws_for(event: Event, epsilon: float, proved: bool) -> int:
    """How many a bound takes from a law."""
    monomials = event.monomials
    width = max(len(monomials), monomials.starts[-1]) + sum(b.order**2 for b in event.blocks)
    violations = float(np.clip(WORK * epsilon / width, *VIOLATIONS))
    seconds = []
    for seed in range(3):  # These also show before any solve whether it can be drawn.
        start = time.perf_counter()
        monomials.draw(Draws(np.random.default_rng(seed)), np.arange(4))
        seconds.append((time.perf_counter() - start) / 4)
    if monomials.opaque:
        violations = SLOW_BOX if min(seconds) > SLOW else min(BLACK_BOX, 200_000 * epsilon)
        violations = max(violations, SLOW_BOX)
    return int(max(min(violations / epsilon, MOST), 0 if proved else FEWEST / epsilon))


class Sampling:
    """`seen` may shape a design and choose among designs. `unseen` may only test them."""

    def __init__(
        self, event: Event, epsilon: float, delta: float, seen: Sample, unseen: Sample, proved: bool
    ) -> None:
        self.event, self.epsilon, self.seen, self.unseen = event, epsilon, seen, unseen
        monomials = event.monomials
        lawful = proved and not any(source.sampler for source in monomials.sources)
        self.rare = epsilon < RARE and lawful
        self.carried = self.rare and monomials.gaussian and monomials.degree == 1
        self.delta = delta / (1 + self.carried)
        #: The greatest rate that passes, and the standard error of the estimate against it.
        self.passing = tolerated(unseen.count, epsilon, self.delta) / unseen.count
        rate = max(self.passing, 1 / unseen.count)
        self.error = math.sqrt(rate * (1 - rate) * (1 / seen.count + 1 / unseen.count))
        #: The same in Φ⁻¹(1 - risk), and as a fraction of that.
        z = normal_quantile(rate)
        self.error_in_z = self.error * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        self.error_in_factor = self.error_in_z / max(z, 1)
        #: The rate on `seen` to aim at.
        self.target = self.passing

    def aim_to_pass(self) -> None:
        """So that about nine designs in ten do, at the first attempt."""
        self.target = max(self.passing - 1.3 * self.error, self.passing / 2)

    def of_blocks(self, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> np.ndarray:
        return self.seen.counts(Design(event, x, allowances, reduced=True))[1] / self.seen.count

    def estimate(self, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        """A figure that is ε where the design is on target."""
        bounds = [risk_bound(event, x, allowances) if self.rare else 1.0]
        if self.target > 0:
            rate = self.seen.counts(Design(event, x, allowances, reduced=True))[0] / self.seen.count
            bounds.append(rate * self.epsilon / self.target)
        if self.carried and (found := self._quantile(event, x, allowances)) is not None:
            # The rate at the quantile that the fresh draws will most likely allow.
            p = SEEN + (normal_quantile(self.delta) + 8) * math.sqrt(SEEN / RARE_DRAWS)
            bounds.append(concentration.beyond(found[0], p, found[1]))
        return min(1.0, *bounds)

    def confirmed(self, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        """A bound that is wrong with a probability of at most δ."""

        def limit(event: Event, sample: Sample) -> float:
            violations = sample.counts(Design(event, x, allowances, reduced=True))[0]
            return float(upper_limit(violations, sample.count, self.delta))

        bound = risk_bound(self.event, x, allowances) if self.rare else 1.0
        if (
            bound > self.epsilon
            and self.carried
            and (found := self._quantile(self.event, x, allowances))
        ):
            s, lipschitz = found
            sample = Sample(self.event.monomials, RARE_DRAWS, self.unseen.start)
            p = limit(self.event.scaled(1 / s), sample)
            bound = min(bound, concentration.beyond(s, p, lipschitz))
        if bound > self.epsilon and self.passing >= 0:
            bound = min(bound, limit(self.event, self.unseen))
        return bound

    def _quantile(
        self, event: Event, x: np.ndarray, allowances: list[np.ndarray]
    ) -> tuple[float, float] | None:
        """An s that f(ζ) = λ_max(Σ ζB) exceeds about as often as SEEN, and f's steepest slope."""
        blocks = numeric_blocks(event, x, allowances)
        matrices = [block.whitened for block in blocks if block.whitened is not None]
        if len(matrices) < len(blocks) or not all(B.size for B in matrices):
            return None
        found, rng = [], self.seen.start().rng
        for values in Design(event, x, allowances).draws(rng, RARE_DRAWS // 10):
            sums = (
                np.tensordot(values[1 + b.block.monomials].T, B, 1)
                for b, B in zip(blocks, matrices)
            )
            found.append(np.max([np.linalg.eigvalsh(M)[:, -1] for M in sums], axis=0))
        s = float(np.quantile(np.concatenate(found), 1 - SEEN))
        return (s, max(concentration.sizes(B)[1] for B in matrices)) if s > 0 else None
