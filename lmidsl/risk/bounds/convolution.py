"""A bound for a scalar sum of terms ax + qx², in independent coordinates of known laws.

Each term is rounded up to a grid, and their laws are convolved under an exponential tilt, which
keeps the digits of a small risk. What the circular convolution folds over only adds to the bound.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...uncertainty.laws import DiscreteLaw, Law, log_mean_exp
from .numeric_block import NumericBlock

#: An unbounded coordinate is cut off where its tail is this small. That mass counts as failure.
_CUT = 1e-22
#: The law of x, a and q.
_Term = tuple[Law, float, float]


class _Summand(NamedTuple):
    """So many copies of a term, which lies between `least` and `high` and is raised to `low`."""

    term: _Term
    copies: int
    least: float
    low: float
    high: float

    def rounded(self, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The multiples of the step that it is rounded up to, and their probabilities."""
        k, p = _rounded(self.term, self.low, self.high, step)
        return k[p > 0], p[p > 0]


def _tails(law: Law, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probabilities below and above each x."""
    found = law.tails(x)
    assert found is not None
    return found


def _range(law: Law, a: float, q: float) -> tuple[float, float]:
    """The least and the greatest ax + qx², for x within its support or its cut."""
    steps = np.geomspace(1, 1e3, 200)
    reach = steps[np.argmax(_tails(law, -steps)[0] + _tails(law, steps)[1] <= _CUT)]
    low, high = law.support if math.isfinite(np.ptp(law.support)) else (-reach, reach)
    x = np.array([low, high, np.clip(-a / (2 * q), low, high) if q else low])
    return float((a * x + q * x * x).min()), float((a * x + q * x * x).max())


def _rounded(term: _Term, low: float, high: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers k and their probabilities, for the term rounded up to k·step and to `low`."""
    law, a, q = term
    if isinstance(law, DiscreteLaw):
        x, p = law.atoms()
        return np.ceil(np.maximum(a * x + q * x * x, low) / step + 1e-9).astype(np.int64), p
    k = np.arange(math.ceil(low / step), math.ceil(high / step) + 1)
    if not q:
        above = _tails(law, k * step / a)[int(a > 0)]
    else:
        half = -(a + np.copysign(np.sqrt(np.maximum(a * a + 4 * q * k * step, 0)), a)) / 2
        real = (a * a + 4 * q * k * step > 0) & (half != 0)
        first, second = np.sort([half / q, -k * step / np.where(real, half, 1)], axis=0)
        (under, over), (below, beyond) = _tails(law, first), _tails(law, second)
        between = np.where(first > 0, over - beyond, below - under)
        above = np.where(real, under + beyond if q > 0 else between, q > 0)
    return k, np.maximum(-np.diff(above, prepend=1), 0)


def bound(block: NumericBlock, effort: int) -> float:
    """An upper bound on the probability that the block fails. It is 1 where this does not apply.

    The block fails where the sum of its terms exceeds its slack. More `effort` gives a finer grid.
    """
    if (terms := _terms(block)) is None:
        return 1.0
    slack = block.triangles[0, 0]
    if not terms:
        return float(slack < 0)
    counts, ranges = np.array(list(terms.values())), np.array([_range(*term) for term in terms])
    unbounded = sum(n for (law, _, _), n in terms.items() if not math.isfinite(np.ptp(law.support)))
    excess = counts @ ranges[:, 1] - slack + 1e-15 * (counts @ np.abs(ranges[:, 1]))
    if excess <= 0:
        return _CUT * unbounded
    law, a, q = next(iter(terms))
    if counts.sum() == 1 and not q and not isinstance(law, DiscreteLaw):  # Nothing to convolve.
        edge = (slack - 1e-13 * abs(slack)) / a
        return float(_tails(law, np.array([edge]))[int(a > 0)][0]) * (1 + 1e-12)
    # A term that is more than the excess below its greatest value cannot take part in a failure.
    # The grid is no finer than whole numbers can count, though the excess may be mere rounding.
    excess = max(excess, 1e-9 * np.abs(ranges).max())
    summands = [
        _Summand(term, count, least, max(least, high - 1.01 * excess), high)
        for term, count, (least, high) in zip(terms, counts, ranges)
    ]
    return _convolved(summands, slack, effort) + _CUT * unbounded


def _terms(block: NumericBlock) -> Counter[_Term] | None:
    """How often each term occurs in the block, or None if it is no such sum."""
    first, second = block.factors.T
    if block.block.order > 1 or block.laws is None or ((second >= 0) & (second != first)).any():
        return None
    if any(law.tails(np.zeros(1)) is None for law in set(block.laws)):
        return None
    coefficients, places = np.zeros((2, len(block.laws))), np.searchsorted(block.coordinates, first)
    coefficients[1 * (second >= 0), places] = -block.triangles[1:, 0]
    return Counter(term for term in zip(block.laws, *coefficients.tolist()) if term[1] or term[2])


def _tilt(summands: list[_Summand], slack: float) -> tuple[float, float, float]:
    """The θ under whose tilt the sum lies about the slack, and the deviation of the tilted sum.

    The third is the logarithm of Chernoff's bound. All are rough, and only choose the grid.
    """
    counts, widths = np.array([(own.copies, own.high - own.low) for own in summands]).T
    thetas = np.geomspace(0.1, 1e3 * counts.sum(), 150) / math.sqrt(counts @ widths**2)
    cumulant = -thetas * slack
    for own, step in zip(summands, widths / 200):
        k, p = own.rounded(step)
        cumulant += own.copies * log_mean_exp(thetas[:, None] * (k - 0.5) * step, p)
    best = int(np.clip(np.argmin(cumulant - np.log(thetas)), 1, len(thetas) - 2))
    variance = np.gradient(np.gradient(cumulant, thetas), thetas)[best]
    return thetas[best], math.sqrt(abs(variance)), cumulant.min()


def _convolved(summands: list[_Summand], slack: float, effort: int) -> float:
    """An upper bound on the probability that their sum exceeds the slack."""
    theta, spread, chernoff = _tilt(summands, slack)
    size = 2 ** int(np.clip(math.log2(effort / 8 / len(summands)), 10, 17))
    widest = max(own.high - own.low for own in summands)
    step = max((14 / theta + 6 * spread) / size, widest / (8 * size))

    # The transform of the tilted sum, the logarithm of its mass, and the mean of all roundings.
    spectrum, logarithm, bias = np.ones(size // 2 + 1, complex), 0.0, 0.0
    for own in summands:
        (law, _, q), (k, p) = own.term, own.rounded(step)
        tilted = np.log(p) + theta * step * k
        weights = np.exp(tilted - tilted.max())
        logarithm += own.copies * (tilted.max() + math.log(weights.sum()))
        spectrum *= np.fft.rfft(np.bincount(k % size, weights / weights.sum(), size)) ** own.copies
        if own.low == own.least:
            bias += own.copies * max(p @ k - q * law.variance[0] / step - 1e-6, 0)

    # Each rounding lies in [0, step]. So by Hoeffding's inequality they add up to `gain` steps or
    # more, but for a probability of exp(rare), and the rounded sum must exceed the slack by that.
    count, rare = sum(own.copies for own in summands), min(chernoff, 0) - 14
    gain = max(bias - math.sqrt(-rare * count / 2), 0)
    if not math.isfinite(slack / step + gain):
        return 1.0
    start = math.floor(slack / step + gain - 1e-6) + 1
    masses = np.fft.irfft(spectrum, size)[(start + np.arange(size)) % size]
    total = (masses + 1e-15 * (20 + count)) @ np.exp(-theta * step * np.arange(size))
    beyond = total * np.exp(logarithm - theta * step * start) * (1 + 1e-9)
    return float(beyond + math.exp(rare) * (gain > 0))
