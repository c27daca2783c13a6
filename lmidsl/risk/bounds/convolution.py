"""A bound for a scalar sum of terms ax + qx², in independent coordinates of known laws.

Each term is rounded up to a grid, and their laws are convolved under an exponential tilt, which
keeps the digits of a small risk. What the circular convolution folds over only adds to the bound.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from ...uncertainty.laws import DiscreteLaw, Law, log_mean_exp
from .numeric_block import NumericBlock

#: An unbounded coordinate is cut off where its tail is this small. That mass counts as failure.
_CUT = 1e-22
_Term = tuple[Law, float, float]


def _tails(law: Law, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = law.tails(x)
    assert found is not None
    return found


def _range(law: Law, a: float, q: float) -> tuple[float, float]:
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
    """An upper bound on the probability that the block fails. It is 1 where this does not apply."""
    first, second = block.factors.T
    if block.block.order > 1 or block.laws is None or ((second >= 0) & (second != first)).any():
        return 1.0
    if any(law.tails(np.zeros(1)) is None for law in set(block.laws)):
        return 1.0
    slack, coefficients = block.triangles[0, 0], np.zeros((2, len(block.laws)))
    coefficients[1 * (second >= 0), np.searchsorted(block.coordinates, first)] = -block.triangles[
        1:, 0
    ]
    terms = Counter(t for t in zip(block.laws, *coefficients.tolist()) if t[1] or t[2])
    if not terms:
        return float(slack < 0)
    counts, ranges = np.array(list(terms.values())), np.array([_range(*term) for term in terms])
    cut = _CUT * sum(
        n for (law, _, _), n in terms.items() if not math.isfinite(np.ptp(law.support))
    )
    excess = counts @ ranges[:, 1] - slack + 1e-15 * (counts @ np.abs(ranges[:, 1]))
    if excess <= 0:
        return cut
    law, a, q = next(iter(terms))
    if counts.sum() == 1 and not q and not isinstance(law, DiscreteLaw):  # Nothing to convolve.
        edge = (slack - 1e-13 * abs(slack)) / a
        return float(_tails(law, np.array([edge]))[int(a > 0)][0]) * (1 + 1e-12)
    # A term that is this far below its greatest value cannot take part in a failure.
    # The grid is no finer than whole numbers can count, though the excess may be mere rounding.
    excess = max(excess, 1e-9 * np.abs(ranges).max())
    lows = np.maximum(ranges[:, 0], ranges[:, 1] - 1.01 * excess)
    widths = ranges[:, 1] - lows

    thetas = np.geomspace(0.1, 1e3 * counts.sum(), 150) / math.sqrt(counts @ widths**2)
    cumulant = -thetas * slack
    for term, count, low, high, width in zip(terms, counts, lows, ranges[:, 1], widths):
        k, p = _rounded(term, low, high, width / 200)
        cumulant += count * log_mean_exp(thetas[:, None] * (k[p > 0] - 0.5) * width / 200, p[p > 0])
    best = int(np.clip(np.argmin(cumulant - np.log(thetas)), 1, len(thetas) - 2))
    theta, spread = (
        thetas[best],
        math.sqrt(abs(np.gradient(np.gradient(cumulant, thetas), thetas)[best])),
    )
    size = 2 ** int(np.clip(math.log2(effort / 8 / len(terms)), 10, 17))
    step = max((14 / theta + 6 * spread) / size, widths.max() / (8 * size))

    spectrum, logarithm, bias = np.ones(size // 2 + 1, complex), 0.0, 0.0
    for term, count, low, high, least in zip(terms, counts, lows, ranges[:, 1], ranges[:, 0]):
        k, p = _rounded(term, low, high, step)
        k, p = k[p > 0], p[p > 0]
        tilted = np.log(p) + theta * step * k
        weights = np.exp(tilted - tilted.max())
        logarithm += count * (tilted.max() + math.log(weights.sum()))
        spectrum *= np.fft.rfft(np.bincount(k % size, weights / weights.sum(), size)) ** count
        if low == least:
            bias += count * max(p @ k - term[2] * term[0].variance[0] / step - 1e-6, 0)
    # The roundings lie in [0, step], so by Hoeffding their sum is rarely far below its mean.
    rare = min(cumulant.min(), 0) - 14
    gain = bias - math.sqrt(-rare * counts.sum() / 2)
    cut += math.exp(rare) * (gain > 0)
    if not math.isfinite(slack / step + max(gain, 0)):
        return 1.0
    start = math.floor(slack / step + max(gain, 0) - 1e-6) + 1
    masses = np.fft.irfft(spectrum, size)[(start + np.arange(size)) % size]
    total = (masses + 1e-15 * (20 + counts.sum())) @ np.exp(-theta * step * np.arange(size))
    return float(total * np.exp(logarithm - theta * step * start) * (1 + 1e-9) + cut)
