"""The one way to draw: scenario, calibrated, `simulate` and `sample` all come here.

Separate objects are independent. So each set of observations is taken in an order of its own.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .source import Source

#: The coordinates, as (count, coordinates), of the sources that have been drawn, by their `id`.
Drawn = dict[int, np.ndarray]


class Draws:
    """With `prefer_sampler`, a sampler takes the place of a source's observations."""

    def __init__(self, rng: np.random.Generator, prefer_sampler: bool = False) -> None:
        self.rng, self.prefer_sampler = rng, prefer_sampler
        self._orders: dict[int, np.ndarray] = {}

    def observed(self, sources: Iterable[Source]) -> int | None:
        """How many draws the observations allow, each used once. None if there are none."""
        origins = (own for source in sources for own in source.origins)
        return min((len(own.observed) for own in origins if self._listed(own)), default=None)

    def _listed(self, source: Source) -> bool:
        return source.observations is not None and not (self.prefer_sampler and source.sampler)

    def of(self, source: Source, label: str, numbers: np.ndarray, drawn: Drawn) -> np.ndarray:
        """The draws with these numbers, in step with all in `drawn`.

        Observations come again once all have been used, in a new order.
        """
        if id(source) in drawn:
            return drawn[id(source)]
        if source.parents:
            values = (own.at(self.of(own, name, numbers, drawn)) for own, name in source.parents)
            zeta = source.derived(label, *values)
        elif self._listed(source):
            order = self._orders.get(id(source), np.zeros(0, int))
            if (rounds := (numbers.max() - len(order)) // len(source.observed) + 1) > 0:
                more = np.tile(np.arange(len(source.observed)), (rounds, 1))
                order = np.append(order, self.rng.permuted(more, axis=1))
            self._orders[id(source)], zeta = order, source.observed[order[numbers]]
        else:
            zeta = source.draw(self.rng, len(numbers), label)
        drawn[id(source)] = zeta
        return zeta
