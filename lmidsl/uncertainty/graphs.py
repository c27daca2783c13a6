"""Covers of a dependence graph. A set of vertices is an integer with one bit for each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .covers import Sets, cheapest, combined, cost, merged

#: With at most this many independent sets, the linear program sees them all.
ENUMERATED = 20_000
#: Larger graphs get a colouring alone; smaller ones also this many rounds of new sets.
PRICED_VERTICES, ROUNDS = 150, 25


def bits(vertices: Iterable[int]) -> int:
    return sum(1 << vertex for vertex in set(vertices))


def _members(mask: int) -> list[int]:
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


def cover(neighbours: Sequence[int], vertices: Sequence[int], power: float) -> Sets:
    """Weighted independent sets that cover the `vertices`, as cheap as the effort allows."""
    colouring = _best_colouring(neighbours, vertices, power)
    if len(colouring) == 1:
        return colouring
    every = _independent_sets(neighbours, bits(vertices))
    if every is not None:
        fractional = cheapest(every, power, exact=True)[0]
    elif len(parts := _components(neighbours, bits(vertices))) > 1:
        # Many components share the effort that one graph would get.
        large = len(vertices) > PRICED_VERTICES and len(parts) > 300
        part_cover = _best_colouring if large else cover
        fractional = merged([part_cover(neighbours, part, power) for part in parts])
    elif len(vertices) <= PRICED_VERTICES:
        fractional = _priced(neighbours, vertices, colouring, power)
    else:
        return colouring
    # Each set is a block of the program, so more of them must earn their place.
    gain = 1e-9 if every is not None else 0.01
    return (
        fractional if cost(fractional, power) < (1 - gain) * cost(colouring, power) else colouring
    )


def greedy_colouring(neighbours: Sequence[int], order: Iterable[int]) -> list[list[int]]:
    classes: list[list[int]] = []
    masks: list[int] = []
    for vertex in order:
        k = next((k for k, mask in enumerate(masks) if not mask & neighbours[vertex]), len(masks))
        if k == len(masks):
            classes.append([])
            masks.append(0)
        classes[k].append(vertex)
        masks[k] |= 1 << vertex
    return classes


def _best_colouring(neighbours: Sequence[int], vertices: Sequence[int], power: float) -> Sets:
    """Greedy in a few orders, each again class by class, which never adds a colour."""
    by_degree = sorted(vertices, key=lambda vertex: -neighbours[vertex].bit_count())
    by_search = [v for part in _components(neighbours, bits(vertices)) for v in part]
    found = []
    for order in (vertices, by_degree, by_search):
        for again in range(4):
            classes = greedy_colouring(neighbours, order)
            found.append(combined((members, 1.0) for members in classes))
            classes = sorted(classes, key=len, reverse=True) if again % 2 == 0 else classes[::-1]
            order = [vertex for members in classes for vertex in members]
    return min(found, key=lambda sets: cost(sets, power))


def _components(neighbours: Sequence[int], left: int) -> list[list[int]]:
    """Each in breadth-first order."""
    parts = []
    while left:
        part = _members(left & -left)
        left &= left - 1
        for vertex in part:
            part += _members(neighbours[vertex] & left)
            left &= ~neighbours[vertex]
        parts.append(part)
    return parts


def _independent_sets(neighbours: Sequence[int], vertices: int) -> list[tuple[int, ...]] | None:
    found: list[tuple[int, ...]] = []
    stack: list[tuple[tuple[int, ...], int]] = [((), vertices)]
    while stack:
        members, allowed = stack.pop()
        if 2 ** len(members) > ENUMERATED or len(found) > ENUMERATED:
            return None
        for vertex in _members(allowed):
            allowed &= ~(1 << vertex)
            found.append((*members, vertex))
            stack.append((found[-1], allowed & ~neighbours[vertex]))
    return found


def _priced(neighbours: Sequence[int], vertices: Sequence[int], start: Sets, power: float) -> Sets:
    """Column generation: greedy sets of the vertices that the linear program prices highest."""
    rng = np.random.default_rng(0)
    pool = dict.fromkeys(members for members, _ in start)
    best = start
    for _ in range(ROUNDS):
        sets, prices = cheapest(list(pool), power, exact=False)
        best = min(best, sets, key=lambda sets: cost(sets, power))
        for _ in range(10):
            noisy = (prices[list(vertices)] + 0.1 * prices.mean()) * rng.uniform(
                0.5, 1.5, len(vertices)
            )
            order = [vertices[k] for k in np.argsort(-noisy)]
            pool[tuple(sorted(greedy_colouring(neighbours, order)[0]))] = None
    return best
