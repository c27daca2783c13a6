"""Elementary functions of the coordinates, and bounds on them over boxes.

A formula is equal to another that is written the same way, so `1 / m` is one thing however often
it is written.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

#: Each of these is monotone, and convex or concave, on either side of zero.
PLAIN = {"positive", "absolute", "fabs", "square", "sqrt", "cbrt", "reciprocal", "power"}
PLAIN |= {"exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "erf", "erfc", "expit"}
PLAIN |= {"sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"}
PLAIN |= {"deg2rad", "radians", "rad2deg", "degrees"}
#: These bend at the first number and turn, or have a pole, at the second, and again every π.
PERIODIC = {"sin": (0.0, math.pi / 2), "cos": (math.pi / 2, 0.0), "tan": (0.0, math.pi / 2)}
#: The range of a formula with a coordinate in several places comes from so many cells.
CELLS = 4096


@dataclass(frozen=True)
class Coordinate:
    """One coordinate of a source. Its `values` are all that it takes, if those are listed."""

    source: Any
    index: int
    support: tuple[float, float]
    values: tuple[float, ...] = ()


@dataclass(frozen=True)
class Function:
    """A NumPy function of a polynomial. `exponent` is for `np.power`."""

    ufunc: np.ufunc
    argument: Polynomial
    exponent: float = 1.0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        more = [self.exponent] if self.ufunc is np.power else []
        return np.asarray(self.ufunc(values, *more))


Formula = Coordinate | Function
#: Pairs of a number and the factors that it multiplies.
Polynomial = tuple[tuple[float, tuple[Formula, ...]], ...]


def bases(formula: Formula) -> list[Coordinate]:
    """Its coordinates, once for each place in which they stand. A power is one place."""
    if isinstance(formula, Coordinate):
        return [formula]
    return [base for _, own in formula.argument for f in dict.fromkeys(own) for base in bases(f)]


def is_analytic(formula: Formula) -> bool:
    """Whether it has no kink, as the modulus has."""
    if isinstance(formula, Coordinate):
        return True
    inner = (f for _, own in formula.argument for f in own)
    if formula.ufunc.__name__ in ("absolute", "fabs") or not all(map(is_analytic, inner)):
        return False
    root = formula.ufunc.__name__ in ("sqrt", "power", "arcsin", "arccos")  # sqrt(m²) has one too.
    low, high = range_of(Function(np.positive, formula.argument)) if root else (1, 1)
    return bool(
        -1 < low and high < 1 if formula.ufunc.__name__.startswith("arc") and root else low > 0
    )


class Enclosure(NamedTuple):
    """Bounds on a function over boxes, which lie along the last axis.

    With u in [-1, 1] across a box, it is within `error` of `centre` + `slopes`'u, and between `low`
    and `high`. An error of NaN or infinity says that there is no such bound.
    """

    centre: np.ndarray
    slopes: np.ndarray
    error: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def reach(self) -> np.ndarray:
        return np.asarray(np.abs(self.slopes).sum(axis=0) + self.error)


class Boxes:
    """Encloses formulas over boxes, whose `lows` and `highs` are (coordinates, boxes)."""

    def __init__(self, coordinates: Iterable[Coordinate], lows: np.ndarray, highs: np.ndarray):
        self._none: np.ndarray = np.zeros(lows.shape)
        self._known: dict[Formula, Enclosure] = {}
        for k, (coordinate, low, high) in enumerate(zip(coordinates, lows, highs)):
            slopes = self._none.copy()
            with np.errstate(all="ignore"):
                slopes[k], centre = (high - low) / 2, (low + high) / 2
            self._known[coordinate] = Enclosure(centre, slopes, np.zeros(len(low)), low, high)

    def product(self, powers: Mapping[Formula, int]) -> Enclosure:
        one = np.ones(self._none.shape[-1])
        found = Enclosure(one, self._none, 0 * one, one, one)
        with np.errstate(all="ignore"):
            for formula, power in powers.items():
                whole = Function(np.power, ((1.0, (formula,)),), power) if power > 1 else formula
                found = _times(found, self._of(whole))
        return found

    def _of(self, formula: Formula) -> Enclosure:
        if formula not in self._known:
            assert isinstance(formula, Function)
            self._known[formula] = _through(formula, self._sum(formula.argument))
        return self._known[formula]

    def _sum(self, polynomial: Polynomial) -> Enclosure:
        zero = np.zeros(self._none.shape[-1])
        centre, slopes, error, ends, size = zero, self._none, zero, np.array([zero, zero]), zero
        for number, factors in polynomial:
            own = self.product(Counter(factors))
            centre, slopes = centre + number * own.centre, slopes + number * own.slopes
            own_ends = np.sort([number * own.low, number * own.high], axis=0)
            error, ends = error + abs(number) * own.error, ends + own_ends
            size = size + np.nan_to_num(np.abs(own_ends), posinf=0).max(axis=0)
        reach = np.abs(slopes).sum(axis=0) + error
        if (corners := _on_a_set(polynomial)) is not None:
            ends = np.array([np.fmax(ends[0], corners[0]), np.fmin(ends[1], corners[1])])
        ends = np.array([np.fmax(ends[0], centre - reach), np.fmin(ends[1], centre + reach)])
        ends[np.abs(ends) < 4e-16 * size] = 0  # As for sqrt(m - 0.7), where m starts at 0.7.
        return Enclosure(centre, slopes, error, ends[0], np.maximum(*ends))


def _on_a_set(polynomial: Polynomial) -> tuple[float, float] | None:
    """The range of an affine function of the coordinates of balls and simplices, if it is one.

    A box around such a set would give a wider range.
    """
    slopes: dict[Any, np.ndarray] = {}
    ends = np.zeros(2)
    for number, factors in polynomial:
        if not factors:
            ends += number
        elif len(factors) > 1 or not isinstance(own := factors[0], Coordinate):
            return None
        elif (region := getattr(own.source, "region", None)) is None:
            ends += np.sort(number * np.array(own.support))
        else:
            slopes.setdefault(region, np.zeros(region.size))[own.index] += number
    for region, slope in slopes.items():
        ends += region.farthest(np.array([-slope, slope])) @ slope
    return (ends[0], ends[1]) if slopes else None


def _times(a: Enclosure, b: Enclosure) -> Enclosure:
    ends = np.array([np.where((p == 0) | (q == 0), 0, p * q) for p in a[3:] for q in b[3:]])
    error = np.abs(a.centre) * b.error + np.abs(b.centre) * a.error + a.reach * b.reach
    slopes = a.centre * b.slopes + b.centre * a.slopes
    return Enclosure(a.centre * b.centre, slopes, error, ends.min(axis=0), ends.max(axis=0))


def _through(f: Function, a: Enclosure) -> Enclosure:
    """The enclosure of f(a), by the chord of f.

    Where f is convex or concave, it leaves its chord by at most twice as much as in the middle. A
    point of inflection splits the range in two such parts.
    """
    low, high, name = a.low, a.high, f.ufunc.__name__
    bend = turn = np.clip(0, low, high)
    if periodic := name in PERIODIC:
        bend, turn = (
            np.minimum(at + math.pi * np.ceil((low - at) / math.pi), high) for at in PERIODIC[name]
        )
    turns = [turn, *([np.minimum(turn + math.pi, high)] if periodic else [])]
    points = np.array([low, high, *turns])
    # A range that ends at zero comes from below, which decides the sign of a pole there.
    values = f(np.where((points == 0) & (high == 0) & (low < 0), -0.0, points + 0.0))
    least, most = values.min(axis=0), values.max(axis=0)
    if name in ("sin", "cos"):
        least, most = (np.where(high - low < 7, end, far) for end, far in ((least, -1), (most, 1)))
    pole = turn < high if name == "tan" else (low < 0) & (high > 0) & np.isinf(values[2])
    least, most = np.where(pole, -np.inf, least), np.where(pole, np.inf, most)

    slope = np.where(high > low, (values[1] - values[0]) / (high - low), 0)

    def off(x: np.ndarray) -> np.ndarray:
        return np.asarray(f(x) - values[0] - slope * (x - low))

    kink = off(bend)
    bulges = [2 * off((end + bend) / 2) - kink for end in (low, high)]
    above = np.maximum(kink, 0) + np.max([0 * kink, *bulges], axis=0)
    below = np.minimum(kink, 0) + np.min([0 * kink, *bulges], axis=0)
    centre = values[0] + slope * (a.centre - low) + (above + below) / 2
    error = (above - below) / 2 + np.abs(slope) * a.error
    flat = ~(error <= (most - least) / 2) | (periodic & (bend + math.pi < high)) | pole
    return Enclosure(
        np.where(flat, (least + most) / 2, centre),
        np.where(flat, 0, slope * a.slopes),
        np.where(flat, (most - least) / 2, error),
        least,
        most,
    )


def range_of(formula: Formula) -> tuple[float, float]:
    """The least and the greatest value of a formula, or NaN outside a domain.

    They are exact where each coordinate stands once.
    """
    if isinstance(formula, Coordinate):
        return formula.support
    coordinates = list(dict.fromkeys(bases(formula)))
    ends = np.array([coordinate.support for coordinate in coordinates]).reshape(-1, 2)
    repeated = len(coordinates) < len(bases(formula)) and np.isfinite(ends).all()
    count = int(CELLS ** (1 / len(coordinates))) if repeated else 1
    lows, highs = ends[:, :1], ends[:, 1:]
    if count > 1:
        grid, cells = (
            np.linspace(ends[:, 0], ends[:, 1], count + 1).T,
            np.indices([count] * len(ends)),
        )
        lows, highs = (
            np.take_along_axis(grid, cells.reshape(len(ends), -1) + k, 1) for k in (0, 1)
        )
    found = Boxes(coordinates, lows, highs).product({formula: 1})
    return float(found.low.min()), float(found.high.max())
