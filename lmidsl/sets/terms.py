"""The terms of a block, as products of factors that each range over a set."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..errors import ModelError
from ..lowering.events import Block, Event
from ..uncertainty.elementary_functions import (
    Boxes,
    Coordinate,
    Formula,
    bases,
    is_analytic,
    range_of,
)
from .box import Interval
from .region import Counterpart, Hull, Region

#: A coordinate gets at least this many cells, or none: on fewer, a plain range is as good.
FEWEST_CELLS = 4


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k is the product of `factors` to the `powers[k]`: coordinates, and functions of them."""

    factors: list[Formula]
    powers: np.ndarray

    @classmethod
    def of(cls, event: Event, block: Block) -> Terms:
        if "terms" not in block.memo:
            products = event.monomials.formulas(block.monomials)
            columns = {f: k for k, f in enumerate(dict.fromkeys(itertools.chain(*products)))}
            powers = np.zeros((len(products), len(columns)), int)
            for own, product in zip(powers, products):
                for factor in product:
                    own[columns[factor]] += 1
            block.memo["terms"] = cls(list(columns), powers)
        found: Terms = block.memo["terms"]
        return found

    @cached_property
    def ranges(self) -> np.ndarray:
        """The least and greatest value of each factor."""
        ranges = np.array([range_of(factor) for factor in self.factors]).reshape(-1, 2)
        for factor, (low, high) in zip(self.factors, ranges):
            if isinstance(factor, Coordinate):
                continue
            bounded = np.isfinite([base.support for base in bases(factor)]).all()
            if np.isnan([low, high]).any() or (bounded and np.isinf([low, high]).any()):
                raise ModelError(
                    f"{factor.ufunc.__name__} is not finite on the whole "
                    "range of its argument, or that range is not known closely enough."
                )
        return ranges

    def range(self, powers: np.ndarray) -> tuple[float, float]:
        """The range of a product of the factors, if each moved on its own."""
        ends = [1.0]
        for k in np.flatnonzero(powers):
            low, high = self.ranges[k].tolist()
            own = [end ** int(powers[k]) for end in (low, high, min(max(low, 0), high))]
            ends = [a * b if a and b else 0.0 for a in (min(ends), max(ends)) for b in own]
        return min(ends), max(ends)

    def spanning_values(self) -> np.ndarray | None:
        """Rows (1, the terms) that span all values which those take together on a box.

        Where all factors are analytic, a combination that vanishes at enough random points vanishes
        everywhere. Otherwise, and on other sets, it is None.
        """
        coordinates = list(dict.fromkeys(base for f in self.factors for base in bases(f)))
        if any(_region(own) for own in coordinates) or not all(map(is_analytic, self.factors)):
            return None
        count, rng = 64 * (len(self.powers) + 4), np.random.default_rng(0)
        points = np.empty((len(coordinates), count))
        for row, own in zip(points, coordinates):
            low, high = np.clip(own.support, -3, 3)
            row[:] = rng.choice(own.values, count) if own.values else rng.uniform(low, high, count)
        boxes = Boxes(coordinates, points, points)
        products = ({f: int(p) for f, p in zip(self.factors, own) if p} for own in self.powers)
        values = np.column_stack([np.ones(count), *(boxes.product(own).low for own in products)])
        return _echelon(values) if np.isfinite(values).all() else None

    @cached_property
    def tangled(self) -> list[int]:
        """The factors that share a coordinate with another or with themselves, as m and 1/m do."""
        own = [[] if _region(f) else bases(f) for f in self.factors]
        uses = Counter(itertools.chain(*own))
        listed = [isinstance(f, Coordinate) for f in self.factors]
        return [
            k
            for k, mine in enumerate(own)
            if any(uses[base] > 1 or (base.values and not listed[k]) for base in mine)
        ]

    @cached_property
    def separate(self) -> bool:
        """Whether no function holds a coordinate of a ball or simplex, and so ignores its set."""
        functions = (f for f in self.factors if not isinstance(f, Coordinate))
        return not any(_region(base) for f in functions for base in bases(f))

    @cached_property
    def regions(self) -> list[RegionFactors]:
        """The factors by the set that they range over.

        A function of noise has an interval of its own.
        """
        members: dict[Region, list[int]] = defaultdict(list)
        found = []
        for k, factor in enumerate(self.factors):
            if region := _region(factor):
                members[region].append(k)
            else:
                low, high = self.ranges[k].tolist()
                found.append(
                    RegionFactors(Interval(low, high, getattr(factor, "values", ())), [k], [0])
                )
        for region, own in members.items():
            found.append(
                RegionFactors(region, own, [cast(Coordinate, self.factors[k]).index for k in own])
            )
        return found

    def cells(self, most: int) -> Hull | None:
        """A hull for the tangled factors, from affine bounds on a grid of `most` points."""
        coordinates = list(dict.fromkeys(b for k in self.tangled for b in bases(self.factors[k])))
        spread = [own for own in coordinates if not own.values]
        left = most / math.prod(len(own.values) or 1 for own in coordinates)
        count = int(left ** (1 / max(len(spread), 1)) / 2 + 1e-9)
        bounded = all(math.isfinite(np.ptp(own.support)) for own in spread)
        if not coordinates or not bounded or (count < FEWEST_CELLS if spread else left < 1):
            return None
        axes = []
        for own in coordinates:
            ends = np.linspace(*own.support, count + 1)
            sides = [(a, b, side) for a, b in itertools.pairwise(ends) for side in (-1, 1)]
            axes.append([(value, value, 0) for value in own.values] or sides)
        lows, highs, signs = np.array([*itertools.product(*axes)]).T
        boxes = Boxes(coordinates, lows, highs)
        found = [
            boxes.product({self.factors[k]: int(own[k]) for k in self.tangled if own[k]})
            for own in self.powers
        ]
        points = np.array([own.centre + (own.slopes * signs).sum(axis=0) for own in found]).T
        errors = np.array([own.error for own in found]).T
        if not np.isfinite(points + errors).all():
            return None
        words = f"{count ** len(spread)} cells" if spread else "all outcomes"
        return Hull(points, Counterpart(words, not spread), errors if errors.any() else None)


@dataclass(frozen=True, eq=False)
class RegionFactors:
    """The factors in `columns` are these `coordinates` of the region."""

    region: Region
    columns: list[int]
    coordinates: list[int]

    def powers(self, powers: np.ndarray) -> np.ndarray:
        own = np.zeros((len(powers), self.region.size), int)
        own[:, self.coordinates] = powers[:, self.columns]
        return own


def _region(formula: Formula) -> Region | None:
    return getattr(getattr(formula, "source", None), "region", None)


def _echelon(values: np.ndarray) -> np.ndarray:
    """A basis of the rows, in which each independent column has a row of its own."""
    from scipy.linalg import qr, solve_triangular

    sizes = np.linalg.norm(values, axis=0) + 1e-300
    R, order = qr(values / sizes, mode="r", pivoting=True)
    rank = int((np.abs(R.diagonal()) > 1e-14).sum())
    basis = np.zeros((rank, values.shape[1]))
    basis[:, order] = solve_triangular(R[:rank, :rank], R[:rank])
    basis[np.abs(basis) < 1e-12] = 0
    basis = basis * sizes / sizes[order[:rank], None]
    return np.asarray(basis[np.argsort(order[:rank])])
