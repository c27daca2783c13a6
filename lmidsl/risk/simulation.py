"""Counts the draws at which an event's lowered blocks fail, and gives intervals for counts."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..check.constraints import positive_definite
from ..clock import check_time
from ..conic import triangle
from ..errors import ModelError
from ..lowering.events import Block, Event
from ..lowering.schur_forms import schur_form
from ..uncertainty.drawing import Draws

#: Numbers in the largest array of one batch.
_BATCH = 2**20
#: Draws in one batch, and matrices in one test, at most. More would not stay in the cache.
_DRAWS = 20_000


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
    """Clopper and Pearson's upper limit: the p at which so few hits have the chance `delta`."""
    from scipy.special import betainccinv

    limit = np.where(
        hits >= samples, 1, betainccinv(hits + 1, np.maximum(samples - hits, 1), delta)
    )
    return limit if limit.shape else float(limit)


def tolerated(samples: int, epsilon: float, delta: float) -> int:
    """The most violations among the draws whose upper limit is within ε, or -1."""
    return bisect_right(range(samples), epsilon, key=lambda k: upper_limit(k, samples, delta)) - 1


def whole_count(samples: Any, name: str = "samples") -> int:
    valid = isinstance(samples, int | float | np.number) and 1 <= samples < 1e15
    if not valid or samples != int(samples):
        raise ModelError(f"{name} must be a positive whole number, not {samples!r}.")
    return int(samples)


def batches(observed: int | None, samples: int, size: int) -> Iterator[np.ndarray]:
    """The numbers of the draws, so many at a time, and no more than were observed."""
    samples = min(whole_count(samples), observed or samples)
    for start in range(0, int(samples), size):
        check_time()
        yield np.arange(start, min(start + size, int(samples)))


def _definite(triangles: np.ndarray, order: int) -> np.ndarray:
    """Marks the positive definite matrices among (..., entries of a triangle, draws)."""
    entries = np.moveaxis(triangles, -2, 0)
    whole = entries.reshape(len(entries), -1)[triangle.square(order)]
    return positive_definite(whole).reshape(entries.shape[1:])


def holds(
    triangles: np.ndarray, allowance: np.ndarray, values: np.ndarray, order: int
) -> np.ndarray:
    """Marks the draws at which allowance + Σ values[k] triangles[k] is PSD, up to rounding.

    A first axis on all three arguments is for several blocks.
    """
    matrices = triangles.mT @ values
    if allowance.any():
        matrices += triangle.pack(allowance)[..., None]
    if order == 1:
        return np.asarray(matrices[..., 0, :] >= 0)
    held = _definite(matrices, order)
    # Few fail, so only their rounding is worked out.
    again = np.flatnonzero(~held.reshape(-1, held.shape[-1]).all(axis=0))
    matrices, diagonal = matrices[..., again], triangle.square(order).diagonal()
    sizes = np.abs(triangles[..., diagonal].mT) @ np.abs(values[..., again])
    matrices[..., diagonal, :] += 1e-15 * order * sizes + 1e-300
    held[..., again] = _definite(matrices, order)
    return held


def _against_ties(block: Block, triangles: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """The allowance, less twice the rounding that `holds` forgives if the block is strict."""
    if not block.origin.strict:
        return allowance
    sizes = np.abs(triangle.unpack(triangles[0], block.order).diagonal())
    return allowance - np.diag(2e-15 * block.order * sizes + 1e-290)


class Design:
    """The blocks of an event at fixed decisions, each raised by its allowance.

    With `reduced`, a Schur form is tested as the scalar that its Schur complement is.
    """

    def __init__(
        self, event: Event, x: np.ndarray, allowances: list[np.ndarray], reduced: bool = False
    ) -> None:
        self.event, self.x = event, x
        self.monomials, self.blocks = event.monomials, event.all_blocks
        self.triangles = [block.at(x) for block in self.blocks]
        for k, block in enumerate(self.blocks):
            if block.recourse is not None:  # Its variables count as more monomials.
                self.triangles[k] = np.vstack([self.triangles[k], block.recourse.part.array().T])
        self.allowances = allowances or [np.zeros((block.order,) * 2) for block in self.blocks]
        self.allowances = [*map(_against_ties, self.blocks, self.triangles, self.allowances)]
        self.scalars: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        for k, block in enumerate(event.blocks if reduced else ()):
            found = schur_form(event, block) if block.order > 1 and not block.recourse else None
            if found is not None and (scalar := found.at(x, self.allowances[k])) is not None:
                self.scalars[k] = scalar
        widths = [
            len(self.monomials),
            len(self.blocks),
            self.monomials.starts[-1],
            *(block.recourse.rows.height for block in event.blocks if block.recourse),
            *(b.order ** (2 - (k in self.scalars)) for k, b in enumerate(self.blocks)),
        ]
        self.batch = int(np.clip(_BATCH // (1 + max(widths)), 16, _DRAWS))

    def _own(self, values: np.ndarray, k: int) -> np.ndarray:
        monomials, recourse = self.blocks[k].monomials, self.blocks[k].recourse
        own = values if len(monomials) + 1 == len(values) else values[np.append(0, monomials + 1)]
        return own if recourse is None else np.vstack([own, recourse.values(self.x, own)])

    def matrices(self, values: np.ndarray, k: int) -> np.ndarray:
        """(entries, draws) of block k, from the monomials' values."""
        return (
            self.triangles[k].T @ self._own(values, k) + triangle.pack(self.allowances[k])[:, None]
        )

    def holds(self, values: np.ndarray, k: int) -> np.ndarray:
        if k in self.scalars:
            (corner, W), own = self.scalars[k], self._own(values, k)
            return np.asarray(corner @ own >= np.square(W @ own).sum(axis=0))
        return holds(
            self.triangles[k], self.allowances[k], self._own(values, k), self.blocks[k].order
        )

    def draws(self, rng: np.random.Generator, samples: int) -> Iterator[np.ndarray]:
        """The monomials' values, a batch at a time. Observations are used once each."""
        draws = Draws(rng, prefer_sampler=True)
        for numbers in batches(draws.observed(self.monomials.sources), samples, self.batch):
            yield self.monomials.values(self.monomials.draw(draws, numbers))

    def _alike(self) -> Iterator[np.ndarray]:
        """The numbers of the blocks that are tested together: all rows, and matrices by shape."""
        shapes = defaultdict(list)
        for k, block in enumerate(self.blocks):
            terms = len(block.monomials) * (block.order > 1)
            shapes[block.order, terms, k + 1 if k in self.scalars or block.recourse else 0].append(
                k
            )
        for (order, terms, _), members in shapes.items():
            most = min(_DRAWS, _BATCH // max(order**2, terms)) // self.batch or 1
            yield from np.array_split(members, 1 if order == 1 else -(-len(members) // most))

    def _test(self, members: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From the monomials' values to whether each of these blocks holds at each draw."""
        blocks, allowances = (
            [self.blocks[k] for k in members],
            np.array([self.allowances[k] for k in members]),
        )
        triangles, order = [self.triangles[k] for k in members], blocks[0].order
        places = [np.append(0, block.monomials + 1) for block in blocks]
        if (order > 1 or blocks[0].recourse) and len(members) == 1:
            return lambda values: self.holds(values, members[0])
        if order > 1:
            stack, index = np.array(triangles), np.array(places)
            return lambda values: holds(stack, allowances, values[index], order)
        rows = sparse.csr_array(
            (np.vstack(triangles)[:, 0], np.concatenate(places), np.cumsum([0, *map(len, places)])),
            (len(members), 1 + len(self.monomials)),
        )
        most = np.array([[0 if block.equal else np.inf] for block in blocks])
        return lambda values: ((slacks := rows @ values + allowances[:, 0]) >= 0) & (slacks <= most)

    def failures(self, batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """For each batch of the monomials' values, where each block fails: (blocks, draws)."""
        tests = [(own, self._test(own)) for own in self._alike()]
        for values in batches:
            failed = np.empty((len(self.blocks), values.shape[1]), bool)
            for members, test in tests:
                failed[members] = ~test(values)
            yield failed

    def counts(self, batches: Iterable[np.ndarray]) -> tuple[int, np.ndarray]:
        """How often the event fails, and how often each noisy block does."""
        whole, each = 0, np.zeros(len(self.blocks), int)
        for failed in self.failures(batches):
            whole, each = whole + int(failed.any(axis=0).sum()), each + failed.sum(axis=1)
        return whole, each[: len(self.event.blocks)]
