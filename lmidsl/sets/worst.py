"""The worst values of the noise for a finished design, or a proof that it has none that fail.

Sets in which the block is affine give their corners. The other coordinates are cut into cells. A
cell is safe if the affine bounds on the terms hold at its corners, with room for their errors.
Those fall with the square of its width.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..clock import check_time
from ..uncertainty.elementary_functions import Boxes, Coordinate, Formula, bases
from .box import Interval
from .counterpart import product
from .terms import Terms

#: The most corners of one cell, with those of the affine sets, and the most coordinates of cells.
CORNERS, COORDINATES = 2**17, 5
#: The most entries of matrices that one search may go through, beyond its first cells.
EFFORT = 1e7
#: So many of the worst points are returned.
WORST = 10


class TooMany(Exception):
    """The search would go through more than it may."""


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """Where the terms of a block range.

    `corners` has their affine parts, and `curved` their other factors.
    """

    corners: np.ndarray
    coordinates: list[Coordinate]
    curved: list[dict[Formula, int]]

    @classmethod
    def of(cls, terms: Terms) -> SearchSpace | None:
        """The search space of these terms, or None for a set with neither corners nor a box.

        Raises `TooMany`.
        """
        hulls, formulas = [], dict[int, Formula]()
        for group in terms.regions:
            hull = group.region.hull(group.powers(terms.powers), 0)
            if hull is None or not terms.separate:
                return None
            if hull.counterpart.exact and group.columns[0] not in terms.tangled:
                hulls.append(hull)
            elif isinstance(group.region, Interval):
                formulas[group.columns[0]] = terms.factors[group.columns[0]]
            elif (mapped := group.region.on_a_box()) is not None:
                formulas |= {k: mapped[own] for k, own in zip(group.columns, group.coordinates)}
            else:
                return None
        coordinates = list(dict.fromkeys(base for f in formulas.values() for base in bases(f)))
        if not all(math.isfinite(np.ptp(own.support)) for own in coordinates):
            return None
        count = math.prod(len(hull.points) for hull in hulls) * 2 ** len(coordinates)
        cells = math.prod(len(own.values) or 1 for own in coordinates)
        if count * cells > CORNERS or len(coordinates) > COORDINATES:
            raise TooMany
        corners = reduce(product, hulls).points if hulls else np.ones((1, len(terms.powers)))
        curved = [{f: int(own[k]) for k, f in formulas.items() if own[k]} for own in terms.powers]
        return cls(corners, coordinates, curved)

    def first_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The lows and highs of the first cells, as (coordinates, cells)."""
        axes = [[(v, v) for v in own.values] or [own.support] for own in self.coordinates]
        cells = [*itertools.product(*axes)]
        lows, highs = np.array(cells).reshape(len(cells), len(axes), 2).T
        return lows, highs

    def curved_at(self, points: np.ndarray) -> np.ndarray:
        """The curved factors of each term, as (points, terms), at (coordinates, points)."""
        boxes = Boxes(self.coordinates, points, points)
        return np.array([boxes.product(own).low for own in self.curved]).T

    def some(self, count: int) -> np.ndarray:
        """The terms at so many points that are spread over the set."""
        rng, (lows, highs) = np.random.default_rng(count), self.first_cells()
        cells = rng.integers(lows.shape[1], size=count)
        shares = rng.uniform(-0.5, 1.5, (len(lows), count)).clip(0, 1)
        points = lows[:, cells] + shares * (highs - lows)[:, cells]
        return np.asarray(self.curved_at(points) * rng.choice(self.corners, count))

    def size(self, matrices: np.ndarray) -> np.ndarray:
        """How far the curved terms move the matrix, from the nominal one and those of the terms."""
        if not any(not own.values for own in self.coordinates):
            return np.zeros(matrices.shape[1:])
        swings = np.ptp(self.some(200), axis=0) * [bool(own) for own in self.curved]
        return np.tensordot(swings, _moduli(matrices[1:]), 1)

    def worst(self, matrices: np.ndarray, margin: np.ndarray, strict: bool) -> np.ndarray:
        """The terms at the points where the matrix is most below `margin`. Raises `TooMany`.

        If none is returned, the matrix is PSD at every point, up to its rounding.
        """
        order = matrices.shape[-1]
        reach = np.append(1, np.abs(self.some(200)).max(axis=0))
        root = np.sqrt(reach @ np.abs(matrices.diagonal(axis1=1, axis2=2)))
        live = np.abs(matrices).any(axis=(0, 1))
        if (root[live] == 0).any() or not live.any():
            return self.some(WORST if live.any() or strict else 0)
        scale = np.outer(root[live], root[live])
        matrices, margin = (M[..., live, :][..., live] / scale for M in (matrices, margin))
        floor = 1e-15 * order * (1 if strict else -4)
        return _Cells(self, matrices, margin, floor).search(order)


class _Cells:
    """Branch and bound on the cells of a space, for eigenvalues below the `floor`.

    `matrices` has the nominal matrix, and then that of each term.
    """

    def __init__(
        self, space: SearchSpace, matrices: np.ndarray, margin: np.ndarray, floor: float
    ) -> None:
        self.space, self.matrices, self.margin, self.floor = space, matrices, margin, floor
        self.moduli, n = _moduli(matrices[1:]), len(space.coordinates)
        #: The corners of a cell, as the side that each takes of each coordinate.
        self.signs = np.array([*itertools.product((-1, 1), repeat=n)]).reshape(2**n, n)
        #: The terms at the worst points so far, and their least eigenvalues, the worst first.
        self.found, self.depths = np.zeros((0, len(space.curved))), np.zeros(0)

    def search(self, order: int) -> np.ndarray:
        """Halves the cells that may hold a worse point until none is left, and returns `found`.

        Its effort is counted at the `order` of the whole block, with any rows that are zero.
        """
        space, (lows, highs) = self.space, self.space.first_cells()
        work = len(self.signs) * len(space.corners) * (order**2 + len(space.curved))
        spent, widths = -20.0 * lows.shape[1] * work, (highs - lows)[:, :1]
        while cells := lows.shape[1]:
            if (spent := spent + cells * work) > EFFORT:
                if len(self.found):
                    break
                raise TooMany
            open_cells = np.zeros(cells, bool)
            for own in np.array_split(np.arange(cells), min(cells, 1 + cells * work // 2**22)):
                check_time()
                self._try_the_corners(lows[:, own], highs[:, own])
                open_cells[own] = self._may_be_worse(lows[:, own], highs[:, own])
            if not open_cells.any():
                break
            lows, highs = _halved(lows[:, open_cells], highs[:, open_cells], widths)
            spent += EFFORT / 200  # So that a cell that never closes ends the search too.
        return self.found

    def _least(self, values: np.ndarray, less: np.ndarray) -> np.ndarray:
        """The least eigenvalues of the matrix minus `less`, where the curved factors have `values`.

        It goes from (cells, their corners, terms) to (cells, their corners, corners of the sets).
        """
        terms = values[:, :, None] * self.space.corners
        F = np.tensordot(terms, self.matrices[1:], 1) + self.matrices[0] - less
        return np.linalg.eigvalsh(np.nan_to_num(F, nan=-1e100).clip(-1e100, 1e100))[..., 0]

    def _try_the_corners(self, low: np.ndarray, high: np.ndarray) -> None:
        """Keeps those corners of these cells that are among the worst points so far."""
        (n, cells), corners = low.shape, len(self.signs)
        points = np.where(self.signs.T[:, None] < 0, low[..., None], high[..., None])
        values = self.space.curved_at(points.reshape(n, cells * corners))
        seen = self._least(values.reshape(cells, corners, -1), self.margin).reshape(len(values), -1)
        point, corner = np.nonzero(seen < self.floor)
        found = np.vstack([self.found, values[point] * self.space.corners[corner]])
        depths, firsts = np.unique(np.append(self.depths, seen[point, corner]), return_index=True)
        self.found, self.depths = found[firsts[:WORST]], depths[:WORST]

    def _may_be_worse(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Marks the cells that are not proved safe.

        With a violation in hand, it marks only those that could be clearly worse.
        """
        if not (high > low).any():
            return np.zeros(low.shape[1], bool)
        boxes = Boxes(self.space.coordinates, low, high)
        bounds = [boxes.product(term) for term in self.space.curved]
        affine = np.array([own.centre + self.signs @ own.slopes for own in bounds]).T
        errors = np.array([own.error for own in bounds]).T[:, None, None]
        room = np.tensordot(errors * np.abs(self.space.corners), self.moduli, 1)
        sure = self._least(affine, room).min(axis=(1, 2))
        return np.asarray(~(sure >= min([self.floor, *(1.1 * self.depths[:1])])))


def _halved(
    lows: np.ndarray, highs: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell cut in two, across the coordinate in which it has most of the whole `widths`."""
    shares = (highs - lows) / np.where(widths > 0, widths, 1)
    cut, middles = np.arange(len(lows))[:, None] == shares.argmax(axis=0), (lows + highs) / 2
    return (
        np.hstack([lows, np.where(cut, middles, lows)]),
        np.hstack([np.where(cut, middles, highs), highs]),
    )


def _moduli(matrices: np.ndarray) -> np.ndarray:
    """Each symmetric matrix with its eigenvalues replaced by their moduli."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray(vectors * np.abs(values)[..., None, :] @ vectors.mT)
