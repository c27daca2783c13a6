"""A design against draws of the noise, in batches of bounded size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..clock import check_time
from ..conic import triangle
from ..errors import ModelError
from ..lowering.borders import border
from ..lowering.events import Event
from .tolerance import ROUNDING

#: Numbers in the largest array of one batch.
_BATCH = 2**20


@dataclass(frozen=True)
class Simulation:
    """`violations` among `samples` draws. `low` and `high` are the Clopper-Pearson interval."""

    violations: Any
    samples: int
    confidence: float = 0.99

    @property
    def rate(self) -> Any:
        return self.violations / self.samples

    @property
    def low(self) -> Any:
        return 1 - upper_limit(
            self.samples - self.violations, self.samples, (1 - self.confidence) / 2
        )

    @property
    def high(self) -> Any:
        return upper_limit(self.violations, self.samples, (1 - self.confidence) / 2)

    def __repr__(self) -> str:
        rate, low, high = (
            np.array2string(np.asarray(v), formatter={"float": "{:.4g}".format}, threshold=12)
            for v in (self.rate, self.low, self.high)
        )
        return f"Simulation(rate={rate}, low={low}, high={high}, samples={self.samples})"


def upper_limit(hits: Any, samples: int, delta: float) -> Any:
    """The probability under which so few hits have a chance of only `delta`."""
    from scipy.special import betainccinv

    limit = np.where(
        hits >= samples, 1, betainccinv(hits + 1, np.maximum(samples - hits, 1), delta)
    )
    return limit if limit.shape else float(limit)


def whole_count(samples: Any) -> int:
    valid = isinstance(samples, int | float | np.number) and 1 <= samples < 1e15
    if not valid or samples != int(samples):
        raise ModelError(f"samples must be a positive whole number, not {samples!r}.")
    return int(samples)


def _definite(triangles: np.ndarray, order: int) -> np.ndarray:
    """For (entries, draws): Cholesky on all draws at once, and whether it went through."""
    L = np.empty((order, order, triangles.shape[1]))
    good, square = np.ones(triangles.shape[1], bool), triangle.square(order)
    with np.errstate(all="ignore"):
        for j in range(order):
            column = triangles[square[j:, j]] - np.einsum("ikn,kn->in", L[j:, :j], L[j, :j])
            good &= column[0] > 0
            L[j:, j] = column / np.sqrt(column[0])
    return good


def holds(triangles: np.ndarray, lift: np.ndarray, values: np.ndarray, order: int) -> np.ndarray:
    """Whether lift + Σ values[k] triangles[k] is PSD at each draw, up to that sum's rounding."""
    matrices = triangles.T @ values + triangle.pack(lift)[:, None]
    if order == 1:
        return np.asarray(matrices[0] >= 0)
    diagonal = triangle.square(order).diagonal()
    matrices[diagonal] += 1e-15 * order * np.abs(triangles[:, diagonal].T) @ np.abs(values) + 1e-300
    return _definite(matrices, order)


class Design:
    """The blocks of an event at fixed decisions, each raised by its lift.

    With `reduced`, a border is tested as the scalar that its Schur complement is.
    """

    def __init__(
        self, event: Event, x: np.ndarray, lifts: list[np.ndarray], reduced: bool = False
    ) -> None:
        self.event = event
        self.monomials, self.blocks = event.monomials, event.all_blocks
        self.triangles = [block.at(x) for block in self.blocks]
        self.lifts = lifts or [np.zeros((block.order,) * 2) for block in self.blocks]
        self.scalars: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for k, block in enumerate(event.blocks if reduced else ()):
            found = border(event, block) if block.order > 1 else None
            if found is not None and (scalar := found.at(x, self.lifts[k])) is not None:
                self.scalars[k] = scalar
        widths = [
            len(self.monomials),
            len(self.blocks),
            self.monomials.starts[-1],
            *(b.order ** (2 - (k in self.scalars)) for k, b in enumerate(self.blocks)),
        ]
        self.batch = int(np.clip(_BATCH // (1 + max(widths)), 16, 20_000))

    def to_rounding(self, x: np.ndarray) -> None:
        """For probability one: a coefficient that is within its rounding counts as zero."""
        for block, triangles in zip(self.blocks, self.triangles):
            sizes = block.matrices.magnitude(x).reshape(triangles.shape)
            triangles[np.abs(triangles) <= ROUNDING * sizes] = 0

    def _own(self, values: np.ndarray, k: int) -> np.ndarray:
        monomials = self.blocks[k].monomials
        return values if len(monomials) + 1 == len(values) else values[np.append(0, monomials + 1)]

    def matrices(self, values: np.ndarray, k: int) -> np.ndarray:
        """(entries, draws) of block k, from the monomials' values."""
        return self.triangles[k].T @ self._own(values, k) + triangle.pack(self.lifts[k])[:, None]

    def holds(self, values: np.ndarray, k: int) -> np.ndarray:
        if k in self.scalars:
            (corner, W), own = self.scalars[k], self._own(values, k)
            return np.asarray(corner @ own >= np.square(W @ own).sum(axis=0))
        return holds(self.triangles[k], self.lifts[k], self._own(values, k), self.blocks[k].order)

    def draws(self, rng: np.random.Generator, samples: int) -> Iterator[np.ndarray]:
        """The monomials' values, a batch at a time. Observations are used once each."""
        observed = self.monomials.observed(without_sampler=True)
        samples = whole_count(samples) if observed is None else min(whole_count(samples), observed)
        order = None if observed is None else rng.permutation(observed)
        for start in range(0, samples, self.batch):
            check_time()
            count = min(self.batch, samples - start)
            rows = None if order is None else order[start : start + count]
            yield self.monomials.values(self.monomials.draw(rng, count, rows, prefer_sampler=True))

    def simulate(
        self, rng: np.random.Generator, samples: int, shape: tuple[int, ...] = ()
    ) -> Simulation:
        """With a shape, each entry of the chance constraint is counted on its own."""
        entries = np.array([block.origin.entry * bool(shape) for block in self.blocks], int)
        scalars = [k for k, block in enumerate(self.blocks) if block.order == 1]
        places = [np.append(0, self.blocks[k].monomials + 1) for k in scalars]
        rows = sparse.csr_array(
            (
                np.concatenate([np.zeros(0), *(self.triangles[k][:, 0] for k in scalars)]),
                np.concatenate([np.zeros(0, int), *places]),
                np.cumsum([0, *map(len, places)]),
            ),
            (len(scalars), 1 + len(self.monomials)),
        )
        lifts = np.array([self.lifts[k][0, 0] for k in scalars])[:, None]
        count, equal = (
            len(entries),
            np.array([self.blocks[k].equal for k in scalars], bool)[:, None],
        )
        owners = sparse.csr_array(
            (np.ones(count), (entries, np.arange(count))), (math.prod(shape), count)
        )
        violations, total = np.zeros(math.prod(shape), int), 0
        for values in self.draws(rng, samples):
            failed = np.empty((count, values.shape[1]), bool)
            slacks = rows @ values + lifts
            failed[scalars] = ~(slacks >= 0) | (equal & (slacks != 0))
            for k in set(range(count)).difference(scalars):
                failed[k] = ~self.holds(values, k)
            violations += np.count_nonzero(owners @ failed, axis=1)
            total += values.shape[1]
        return Simulation(violations.reshape(shape) if shape else int(violations[0]), total)

    def margins(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        """The least eigenvalue at each draw."""
        found = []
        for values in self.draws(rng, samples):
            least = np.full(values.shape[1], np.inf)
            for k, block in enumerate(self.blocks):
                whole = triangle.unpack(self.matrices(values, k).T, block.order)
                least = np.minimum(least, np.linalg.eigvalsh(whole)[:, 0])
            found.append(least)
        return np.concatenate(found)
