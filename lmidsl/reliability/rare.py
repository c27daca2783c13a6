"""The estimate of a rare risk, by importance sampling from a mixture that adapts to the event.

The mixture has Gaussians around the most likely failures, and laws that are fitted to draws that
failed. Subset simulation gives the first such draws, and rounds of sampling give better ones. Only
the last round is counted, so the estimate has no bias. It is no proof: every stage can miss a way
to fail.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ..check.events import WrittenEvents
from ..errors import ModelError, warn
from ..risk.simulation import Simulation, upper_limit, whole_count
from ..uncertainty.distributions import Distribution
from ..uncertainty.gaussian_maps import obstacle
from . import mixtures
from .design_points import DesignPoints, design_points
from .limit_state import LimitState, rows_of_entries
from .matrices import slopes_of_matrices
from .mixtures import Proposal, Round, Stretched, Tilted, effective, log_sum_exp
from .modes import Modes
from .subsets import subsets

#: The shares of all draws: for a level of subset simulation, at most for the search of the most
#: likely failures, for each round that adapts the mixture, and at least for the last.
LEVEL, SEARCH, ROUND, LAST = 0.01, 0.3, 0.05, 0.4
#: The most rounds. They end once the effective draws of one are this share of all its draws.
ROUNDS, EFFICIENT = 6, 0.08
#: Draws of a Markov chain count for this share of independent ones.
OF_A_CHAIN = 0.1
#: This share of the draws is spread evenly over all parts, in case the best ones miss something.
SPREAD = 0.25
#: The most Gaussians around most likely failures, and the most failures that a fit looks at.
CENTRES, FITTED = 1000, 6000
#: An estimate is doubted if it has fewer effective draws than this, or is so many times below
#: that of subset simulation.
TRUSTED, BELOW = 100, 10
#: Fewer draws than this cannot be shared among the stages.
FEWEST = 2000

_NONE_FOUND = "no failure was found, and a search cannot show that there is none"


@dataclass(frozen=True, repr=False)
class Estimate(Simulation):
    """`rate` is an estimate, with the standard `error`.

    `violations` counts the weighted draws that failed. `low` and `high` are estimates too, by the
    central limit theorem.
    """

    estimate: Any = 0.0
    error: Any = 0.0

    @property
    def rate(self) -> Any:
        return self.estimate

    @property
    def _factor(self) -> Any:
        """The interval is symmetric in the logarithm, which suits the skew of the weights."""
        deviations = NormalDist().inv_cdf((1 + self.confidence) / 2)
        return np.exp(deviations * self.error / np.maximum(self.estimate, 1e-300))

    @property
    def low(self) -> Any:
        return self.estimate / self._factor

    @property
    def high(self) -> Any:
        unseen = upper_limit(0, self.samples, (1 - self.confidence) / 2)
        return np.where(self.violations, np.minimum(self.estimate * self._factor, 1), unseen)[()]

    def __repr__(self) -> str:
        return f"{super().__repr__()}, an estimate by importance sampling and no proof"


class _Entry(NamedTuple):
    """The estimated risk of one entry, with its error, and any reason not to trust it."""

    violations: int
    estimate: float
    error: float
    doubt: str | None = None


def estimated(event: WrittenEvents, samples: Any, rng: np.random.Generator) -> Estimate:
    """The risk of the event's one chance constraint. Each entry gets `samples` evaluations."""
    (chance,), samples = event.chances, whole_count(samples)
    if samples < FEWEST:
        raise ModelError(f"rare=True needs at least samples={FEWEST}, not {samples}.")
    for random in event.randoms:
        own = random.source.sampler is not None and not isinstance(
            random.source.sampler, Distribution
        )
        if cause := obstacle(random.source) or ("is drawn by its sampler" if own else None):
            raise ModelError(
                f"{random._label} {cause}, and rare=True needs the density of one law. Name the "
                "law, or leave rare out."
            )
    entries = enumerate(rows_of_entries(event))
    found = [_of_an_entry(LimitState(event, rows), k, samples, rng) for k, rows in entries]
    for doubt in dict.fromkeys(own.doubt for own in found if own.doubt):
        warn(f"The estimate for {chance.label} cannot be trusted: {doubt}.")
    violations, estimate, error = (
        np.reshape([own[k] for own in found], chance.shape)[()] for k in range(3)
    )
    return Estimate(violations, samples, estimate=estimate, error=error)


def _of_an_entry(state: LimitState, entry: int, samples: int, rng: np.random.Generator) -> _Entry:
    """The estimate for one entry of the event, from about so many evaluations in all."""
    if not state.size:
        fails = int(state.fails(np.zeros((1, 0)), entry)[0])
        return _Entry(fails * samples, float(fails), 0.0)
    failing, rough = subsets(state, max(int(LEVEL * samples), 100), rng)
    found = design_points(state, failing, SEARCH * samples, rng)
    around = _around(found)
    if not (around or len(failing)):
        return _Entry(0, 0.0, 0.0, _NONE_FOUND)
    parts, shares = _adapted(state, entry, around, failing, int(ROUND * samples), rng)
    draws = max(samples - state.evaluations, int(LAST * samples))
    weights = _weighted(state, entry, parts, shares, draws, rng, keep=False)[1]
    estimate = float(weights.sum())
    error = math.sqrt(max(float(weights @ weights) - estimate**2 / draws, 0))
    doubt = _doubt(weights, rough)
    complete = found.complete or any(isinstance(part, Modes) for part in parts)
    if not complete and parts[shares.argmax()] is around[0]:
        doubt = doubt or "it has more ways to fail than were found. Give it more samples"
    return _Entry(len(weights), min(estimate, 1), error, doubt)


def _adapted(
    state: LimitState,
    entry: int,
    around: list[Proposal],
    failing: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> tuple[list[Proposal], np.ndarray]:
    """The parts of the mixture and their shares, after some rounds of so many draws.

    A part earns its share on draws that it was not fitted to.
    """
    parts = around + _fitted(state, failing, np.ones(len(failing)), OF_A_CHAIN * len(failing), rng)
    seen, worth, leader = np.zeros((0, state.size)), np.zeros(0), None
    for left in reversed(range(ROUNDS)):
        # The newest fit of the kind that did best gets half of the draws.
        shares = np.ones(len(parts))
        shares[[k for k, part in enumerate(parts) if type(part) is leader][-1:]] = len(parts)
        shares /= shares.sum()
        points, weights = _weighted(state, entry, parts, shares, draws, rng)
        if not weights.any():
            break
        weights = weights / weights.max()
        best, count = _best_shares(parts, points, weights), effective(weights)
        shares, leader = SPREAD / len(parts) + (1 - SPREAD) * best, type(parts[best.argmax()])
        if not left or count >= EFFICIENT * draws:
            break
        # Each round counts for as many draws as it is worth.
        seen, worth = np.vstack([seen, points]), np.append(worth, weights * count / weights.sum())
        heaviest = np.argsort(-worth)[:FITTED]
        evened = mixtures.tempered(worth[heaviest], max(3 * state.size, TRUSTED))
        if left == ROUNDS - 1:  # These are dear, so they wait until the others have fallen short.
            fails = partial(state.fails, entry=entry)
            around = around + [Modes.fitted(own, fails, rng) for own in slopes_of_matrices(state)]
        kept = [] if parts[best.argmax()] in around else [parts[best.argmax()]]
        parts = around + kept + _fitted(state, seen[heaviest], evened, effective(evened), rng)
    return parts, shares


def _around(found: DesignPoints) -> list[Proposal]:
    """Standard Gaussians at the design points, weighted by the risks of their tangent planes."""
    from scipy.special import log_ndtr

    if not len(found.indices):
        return []
    logs = log_ndtr(-found.indices[:CENTRES])
    shares = np.exp(logs - logs[0])
    kept = np.flatnonzero(shares > 1e-5)
    centres = found.points[kept] * (found.indices[kept, None] > 0)
    return [Round(centres, np.ones(len(kept)), shares[kept] / shares[kept].sum())]


def _fitted(
    state: LimitState,
    points: np.ndarray,
    weights: np.ndarray,
    count: float,
    rng: np.random.Generator,
) -> list[Proposal]:
    """Several proposals, fitted to weighted failures that are worth `count` independent ones."""
    if not len(points):
        return []
    return [
        mixtures.around_the_origin(points, weights),
        mixtures.clusters(points, weights, count, rng),
        Stretched.fitted(points, weights, count),
        *([Tilted.fitted(points, weights, count, state.cuts)] if state.cuts else []),
    ]


def _weighted(
    state: LimitState,
    entry: int,
    parts: Sequence[Proposal],
    shares: np.ndarray,
    draws: int,
    rng: np.random.Generator,
    keep: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The failures among so many draws of the mixture, if they are to be kept, and their weights.

    The weights add up to an estimate of the risk.
    """
    points, weights, size = [np.zeros((0, state.size))], [], max(2**21 // state.size, 100)
    for start in range(0, draws, size):
        counts = rng.multinomial(min(size, draws - start), shares)
        own = [part.draws_with_factors(count, rng) for part, count in zip(parts, counts)]
        drawn, factors = map(np.concatenate, zip(*own))
        fails = state.fails(drawn, entry)
        failed = drawn[fails]
        logs = np.column_stack([part.log_ratio(failed) for part in parts]) + np.log(shares)
        weights.append(factors[fails] * np.exp(-log_sum_exp(logs)) / draws)
        points += [failed] if keep else []
    return np.vstack(points), np.concatenate(weights)


def _best_shares(parts: Sequence[Proposal], points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shares of the proposals under which the weighted failures are likeliest."""
    logs = np.column_stack([part.log_ratio(points) for part in parts])
    ratios, shares = (
        np.exp(logs - logs.max(axis=1, keepdims=True)),
        np.full(len(parts), 1 / len(parts)),
    )
    for _ in range(20):
        shares = shares * (weights / (ratios @ shares + 1e-300) @ ratios) / weights.sum()
    return np.asarray(shares / shares.sum())


def _doubt(weights: np.ndarray, rough: float) -> str | None:
    """Why the estimate cannot be trusted, by the last round's weights, or None.

    `rough` is the estimate of subset simulation.
    """
    if not weights.any():
        return _NONE_FOUND
    if (count := effective(weights / weights.max())) < TRUSTED:
        return f"its weights are so uneven that they count for only {count:.0f} draws"
    if BELOW * weights.sum() < rough:
        return f"subset simulation found {rough:.2g}, so it may miss a way to fail"
    return None
