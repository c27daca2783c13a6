"""Failures of events as they were written, counted over draws in batches of bounded size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..allocator import keep_freed_pages
from ..check.events import WrittenEvents
from ..clock import check_time
from ..expressions.applied import Applied
from ..expressions.evaluation import Inputs
from ..expressions.leaves import Parameter
from ..progress import progress
from ..uncertainty.drawing import Drawn, Draws
from .simulation import Simulation, batches


def noise_in_batches(
    randoms: Sequence[Any], design: Inputs, draws: Draws, samples: int, size: int
) -> Iterator[tuple[Inputs, int]]:
    """For each batch: the values of these random objects and functions of noise, and its length.

    `design` gives the values of the parameters in those functions. Each observation is used once.
    """
    keep_freed_pages()
    sources = [source_of(random, design) for random in randoms]
    for numbers in batches(draws.observed(sources), samples, size):
        yield noise_at(randoms, sources, draws, numbers), len(numbers)


def source_of(random: Any, design: Inputs) -> Any:
    """The source of a random object, or of a function of noise at the design's parameters."""
    if not isinstance(random, Applied):
        return random.source
    return random.bound({arg.uid: design(arg) for arg in random.args if isinstance(arg, Parameter)})


def noise_at(
    randoms: Sequence[Any], sources: Sequence[Any], draws: Draws, numbers: np.ndarray
) -> Inputs:
    """The values of the random objects at the draws with these numbers, along a last axis."""
    drawn: Drawn = {}
    values = {}
    for random, source in zip(randoms, sources):
        own = source.at(draws.of(source, random._label, numbers, drawn))
        values[random.uid] = np.ascontiguousarray(np.moveaxis(own, 0, -1))
    return lambda node: values[node.uid]


def simulated(events: WrittenEvents, draws: Draws, samples: int) -> list[Simulation]:
    """How often each event fails, or each of its entries, at so many new draws."""
    noise = noise_in_batches(events.randoms, events.design, draws, samples, events.batch)
    return counted(events, noise, samples)


def counted(
    events: WrittenEvents, noise: Iterable[tuple[Inputs, int]], expected: int
) -> list[Simulation]:
    """How often each event fails in these batches, which hold at most `expected` draws."""
    counts, total = [np.zeros(chance.shape, int) for chance in events.chances], 0
    with progress(expected, "draw") as advance:
        for values, count in noise:
            check_time()
            for own, failed in zip(counts, events.failures(values, count)):
                own += np.count_nonzero(failed, axis=-1)
            total += count
            advance(count)
    return [Simulation(own if own.shape else int(own), total) for own in counts]
