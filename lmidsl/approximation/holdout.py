"""The holdout: which observations shape a design, and which are held back to test it.

Tables of one length are split at the same rows, so that columns of one table do not leak.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import ModelError
from ..lowering.events import Event
from ..risk.simulation import tolerated, upper_limit
from ..uncertainty.source import Source
from .method import Task


def observed_in(event: Event) -> list[Source]:
    origins = (own for source in event.monomials.sources for own in source.origins)
    return [source for source in origins if source.observations is not None]


def shaping_share(task: Task, delta: float) -> float | None:
    """The fraction of the observations that shapes the design.

    None if they are too few to be split.

    With V violations in all and n decisions, a design that is shaped on v of them loses about n/v,
    and its test 1/√(V - v). The sum is least near v = √(n V^1.5) / 3.
    """
    count = min(len(source.observed) for source in observed_in(task.event))
    decisions = max(len(task.event.decisions), 1)
    share = min(math.sqrt(decisions / math.sqrt(count * task.epsilon)) / 3, 0.5)
    held = count - math.ceil(share * count)
    # A test that can allow only a violation or two is no match for scenario, where that applies.
    least = 3 if upper_limit(decisions - 1, count, delta) <= task.epsilon else 1
    enough = share * count >= 2 * decisions and tolerated(held, task.epsilon, delta) >= least
    return share if enough else None


class Holdout:
    """For each length of table, the rows that are `seen` by the design and the `unseen` rest."""

    def __init__(self, shares: Iterable[tuple[Task, float]], rng: np.random.Generator) -> None:
        least: dict[int, float] = {}
        sources: dict[int, Source] = {}
        for task, share in shares:
            for source in observed_in(task.event):
                sources[id(source)], length = source, len(source.observed)
                least[length] = min(share, least.get(length, 1))
        self._parts = {
            length: np.split(rng.permutation(length), [math.ceil(share * length)])
            for length, share in least.items()
        }
        _require_no_leak(list(sources.values()))

    def seen(self, length: int) -> np.ndarray:
        return self._parts[length][0]

    def unseen(self, length: int) -> np.ndarray:
        """A table that shapes nothing is held back whole."""
        return self._parts[length][1] if length in self._parts else np.arange(length)


def _require_no_leak(sources: Sequence[Source]) -> None:
    """Raises if two tables hold the same observations in different rows.

    The design could then see in one table what is held back in the other.

    Such tables are known by their first columns, most of whose values occur once in each.
    """
    firsts = [source.observed[:, 0] + source.mean[0].real for source in sources]
    for a, b in itertools.combinations(firsts if len(firsts) <= 50 else (), 2):
        if len(a) == len(b) and np.array_equal(a, b):
            continue
        once = [v[counts == 1] for v, counts in (np.unique(w, return_counts=True) for w in (a, b))]
        if 2 * len(np.intersect1d(once[0], once[1])) > min(len(a), len(b)):
            raise ModelError(
                "Two lm.Sampled objects hold the same observations in other rows, so none can be "
                "held back from the design. Make one object, and use it in all constraints."
            )
