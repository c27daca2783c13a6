"""The risk of a design from draws: an estimate, and a bound from draws that it never saw."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..check.events import WrittenEvents
from ..expressions.evaluation import Inputs
from ..lowering.events import Event
from ..lowering.schur_forms import schur_form
from ..uncertainty.constants import normal_quantile
from ..uncertainty.drawing import Draws
from ..uncertainty.monomials import Monomials
from .bounds import concentration, risk_bound
from .bounds.numeric_block import numeric_blocks
from .counting import counted, noise_in_batches
from .simulation import Design, Simulation, batches, tolerated, upper_limit

#: The margin of a test falls with the root of the violations that it sees. It works through about
#: so many numbers, but sees at most so many violations, in at most so many draws.
WORK, VIOLATIONS, MOST = 2**26, 200_000, 5_000_000
#: A large event may take this much more work, to see a number of violations within the pair.
LONG_WORK, FEWER = 2**30, (4000, 12_500)
#: A test grows, to at most so many times its draws, where its margin would cost this share.
GROWTH, DEAR = 4, 0.05
#: With more decisions than this, a solve is dear, and a proof's shape is no rival to that from
#: draws.
MANY_DECISIONS = 50
#: A sample for many passes is kept if it has at most so many numbers, and is otherwise drawn again.
KEPT = 2**24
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
        return self.batches(self.count, KEPT)

    def batches(self, count: int, most_kept: float = KEPT / 16) -> Iterator[np.ndarray]:
        """The same for the first so many draws. A sample within `most_kept` numbers is kept."""
        width = 1 + max(len(self.monomials), self.monomials.starts[-1])
        size = int(np.clip(2**20 // width, 16, 20_000))
        stream = self._drawn(size)
        if not self._kept and (self.count * width <= most_kept or self.monomials.opaque):
            self._kept = list(stream)
        for values in self._kept or stream:
            yield values[:, :count]
            if (count := count - values.shape[1]) <= 0:
                return

    def _drawn(self, size: int) -> Iterator[np.ndarray]:
        draws = self.start()
        for numbers in batches(None, self.count, size):
            yield self.monomials.values(self.monomials.draw(draws, numbers))

    def first(self, count: int) -> np.ndarray:
        """The monomials' values at the first so many draws."""
        return np.hstack(list(self.batches(count)))


def _counts(design: Design, sample: Iterable[np.ndarray]) -> tuple[int, np.ndarray]:
    """How often the event fails in the sample, and how often each of its noisy blocks does."""
    size = design.batch
    return design.counts(v[:, k : k + size] for v in sample for k in range(0, v.shape[1], size))


@dataclass(eq=False)
class UnseenDraws:
    """The draws that test the designs for one chance constraint, and that nothing else sees.

    `start` begins the same draws each time. Those of a black box are kept, as they are dear.
    """

    count: int
    start: Callable[[], Draws]
    _kept: list[tuple[Inputs, int]] = field(default_factory=list)
    #: Each design that was tested, by its `id`, with what was found.
    tested: dict[int, tuple[np.ndarray, Simulation]] = field(default_factory=dict)

    def test(self, x: np.ndarray, written: Callable[[], WrittenEvents]) -> Simulation:
        """How often the event as written, or each of its entries, fails at the design x."""
        if id(x) not in self.tested:
            events = written()
            noise: Iterable[tuple[Inputs, int]] = self._kept or noise_in_batches(
                events.randoms, events.design, self.start(), self.count, events.batch
            )
            if any(random.source.opaque for random in events.randoms):
                noise = self._kept = list(noise)
            self.tested[id(x)] = x, counted(events, noise, self.count)[0]
        return self.tested[id(x)][1]


def _width(event: Event) -> int:
    """About how many numbers one draw works through."""
    monomials = event.monomials
    return int(max(len(monomials), monomials.starts[-1]) + sum(b.order**2 for b in event.blocks))


def _is_a_large_quadratic(event: Event) -> bool:
    """Whether the event is one Gaussian quadratic or Schur form in many decisions."""
    quadratic = event.monomials.degree <= 2 and event.monomials.gaussian and len(event.blocks) == 1
    large = len(event.decisions) > MANY_DECISIONS
    return quadratic and large and schur_form(event, event.blocks[0]) is not None


def most_draws(event: Event, count: int, events: int) -> int:
    """To how many draws a test of this `count` may grow."""
    return int(min(GROWTH * count, MOST, LONG_WORK / _width(event) / events))


def draws_for(event: Event, epsilon: float, proved: bool, events: int) -> int:
    """How many draws of a law test the design, for one of so many events."""
    monomials = event.monomials
    width = _width(event)
    least = np.clip(LONG_WORK * epsilon / width / events, *FEWER)
    violations = float(np.clip(WORK * epsilon / width / events, least, VIOLATIONS))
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
    """The draws of one event.

    `shaping` gives a design its shape, and `seen` estimates its risk and chooses among designs.
    They are the same where draws are dear. `unseen` may only test.
    """

    def __init__(
        self,
        event: Event,
        epsilon: float,
        delta: float,
        shaping: Sample,
        seen: Sample,
        unseen: UnseenDraws,
        proved: bool,
    ) -> None:
        self.event, self.epsilon, self.seen, self.unseen = event, epsilon, seen, unseen
        self.shaping, monomials = shaping, event.monomials
        #: Those of the seen draws that can fail, once the designs stay near one.
        self.near: np.ndarray | None = None
        lawful = proved and not any(source.sampler for source in monomials.sources)
        #: Whether the event is one Gaussian quadratic in many decisions, whose risk is computed.
        self.computed = lawful and _is_a_large_quadratic(event)
        self.rare = epsilon < RARE and lawful
        self.carried = self.rare and monomials.gaussian and monomials.degree == 1
        self.delta = delta / (1 + self.carried)
        #: The most draws that the test may grow to.
        self.most = unseen.count
        self._aim(to_pass=False)

    def _aim(self, to_pass: bool) -> None:
        """Sets the rate of failures to aim at, from the sizes of the two samples."""
        seen, unseen = self.seen.count, self.unseen.count
        #: The greatest rate that passes, and the standard error of the estimate against it.
        self.passing = tolerated(unseen, self.epsilon, self.delta) / unseen
        rate = max(self.passing, 1 / unseen)
        self.error = math.sqrt(rate * (1 - rate) * (1 / seen + 1 / unseen))
        #: The same in Φ⁻¹(1 - risk), and as a fraction of that.
        z = normal_quantile(rate)
        self.error_in_z = self.error * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
        self.error_in_factor = self.error_in_z / max(z, 1)
        #: The rate on `seen` to aim at.
        self.target = self.passing
        if self.computed:
            self.target, self.error_in_z = self.epsilon, 1e-3
        elif to_pass:
            self.target = max(self.passing - 1.3 * self.error, self.passing / 2)

    def aim_to_pass(self) -> None:
        """Lowers the target, so that about nine designs in ten pass at the first attempt."""
        self._aim(to_pass=True)

    def enlarge(self, elasticity: float) -> None:
        """Takes more draws, if the margin of the test would cost more than the share `DEAR`.

        The cost grows by `elasticity` percent for each percent by which the risk falls.
        """
        if self.most > self.unseen.count and self.target > 0:
            loss = elasticity * math.log(self.epsilon / self.target)
            if loss > DEAR:
                self.unseen.count = int(min(self.unseen.count * (loss / DEAR) ** 2, self.most))
                self.seen = replace(self.seen, count=int(2 * SHARE * self.unseen.count), _kept=[])
                self.aim_to_pass()

    def _seen_counts(
        self, event: Event, x: np.ndarray, allowances: list[np.ndarray]
    ) -> tuple[int, np.ndarray]:
        design = Design(event, x, allowances, reduced=True)
        return _counts(design, self.seen if self.near is None else [self.near])

    def of_blocks(self, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> np.ndarray:
        """The share of the seen draws at which each noisy block fails."""
        return self._seen_counts(event, x, allowances)[1] / self.seen.count

    def estimate(self, event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        """The design's risk on the seen draws, scaled to be ε where the design is on target."""
        if self.computed:
            return risk_bound(event, x, allowances)
        bounds = [risk_bound(event, x, allowances) if self.rare else 1.0]
        if self.target > 0:
            rate = self._seen_counts(event, x, allowances)[0] / self.seen.count
            bounds.append(rate * self.epsilon / self.target)
        if self.carried and (found := self._quantile(event, x, allowances)) is not None:
            # The rate at the quantile that the fresh draws will most likely allow.
            p = SEEN + (normal_quantile(self.delta) + 8) * math.sqrt(SEEN / RARE_DRAWS)
            bounds.append(concentration.beyond(found[0], p, found[1]))
        return min(1.0, *bounds)

    def confirmed(
        self,
        x: np.ndarray,
        allowances: list[np.ndarray],
        written: Callable[[], WrittenEvents],
        entry: int,
    ) -> float:
        """A bound on the risk that is wrong with a probability of at most δ.

        The event is that `entry` of the chance constraint which `written` evaluates.
        """
        bound = risk_bound(self.event, x, allowances) if self.rare or self.computed else 1.0
        if bound > self.epsilon and self.carried:
            bound = min(bound, self._carried_down(x, allowances))
        if bound > self.epsilon and self.passing >= 0:
            test = self.unseen.test(x, written)
            violations = np.ravel(test.violations)[entry]
            bound = min(bound, float(upper_limit(violations, test.samples, self.delta)))
        return bound

    def _carried_down(self, x: np.ndarray, allowances: list[np.ndarray]) -> float:
        """The bound that concentration gives from a level at which unseen draws do fail."""
        if (found := self._quantile(self.event, x, allowances)) is None:
            return 1.0
        s, lipschitz = found
        design = Design(self.event.scaled(1 / s), x, allowances, reduced=True)
        violations = _counts(design, Sample(self.event.monomials, RARE_DRAWS, self.unseen.start))[0]
        return concentration.beyond(s, upper_limit(violations, RARE_DRAWS, self.delta), lipschitz)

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
