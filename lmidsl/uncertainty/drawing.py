"""The one way to draw: scenario, calibrated, `simulate` and `sample` all come here.

Separate objects are independent. So each set of observations is taken in an order of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from ..clock import check_time
from ..progress import progress
from .source import Source

#: The coordinates, as (count, coordinates), of the sources that have been drawn, by their `id`.
Drawn = dict[int, np.ndarray]


#: A black box gets its draws in at most this many parts, between which the clock is looked at.
PARTS = 200


@dataclass(eq=False)
class Draws:
    """A stream of draws.

    With `prefer_sampler`, a sampler takes the place of a source's observations.

    part: from the length of a table of observations, the rows that may be used.

    executor: calls the black boxes.
    """

    rng: np.random.Generator
    prefer_sampler: bool = False
    part: Callable[[int], np.ndarray] = np.arange
    executor: Executor | None = None
    _orders: dict[int, np.ndarray] = field(default_factory=dict)

    def observed(self, sources: Iterable[Source]) -> int | None:
        """How many draws the observations allow, each used once. None if there are none."""
        origins = (own for source in sources for own in source.origins if self._listed(own))
        return min((len(self.part(len(own.observed))) for own in origins), default=None)

    def _listed(self, source: Source) -> bool:
        return source.observations is not None and not (self.prefer_sampler and source.sampler)

    def of(self, source: Source, label: str, numbers: np.ndarray, drawn: Drawn) -> np.ndarray:
        """The draws with these numbers, in step with all in `drawn`.

        Observations come again once all have been used, in a new order.
        """
        if id(source) in drawn:
            return drawn[id(source)]
        if source.parents:
            values = [own.at(self.of(own, name, numbers, drawn)) for own, name in source.parents]
            zeta = source.standardised(self._derived(source, values))
        elif self._listed(source):
            order = self._orders.get(id(source), np.zeros(0, int))
            if numbers.max() >= len(order):
                rows = self.part(len(source.observed))
                more = np.tile(rows, ((numbers.max() - len(order)) // len(rows) + 1, 1))
                order = np.append(order, self.rng.permuted(more, axis=1))
            self._orders[id(source)], zeta = order, source.observed[order[numbers]]
        else:
            zeta = source.draw(self.rng, len(numbers), label)
        drawn[id(source)] = zeta
        return zeta

    def _derived(self, source: Source, parents: list[np.ndarray]) -> np.ndarray:
        assert source.derive is not None
        if not source.opaque:
            return source.derive(*parents)
        count, found = len(parents[0]), []
        parts = [np.array_split(values, min(PARTS, -(-count // 8))) for values in parents]
        results = (map if self.executor is None else self.executor.map)(source.derive, *parts)
        with progress(count, "draw") as advance:
            for values in results:
                found.append(values)
                advance(len(values))
                check_time()
        return np.concatenate(found)
