"""Replacing cones by linear images: the one mechanism behind every cone bridge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..cones import Cone, Nonnegative, Zero
from ..form import StandardForm
from ..rewrite import Rewrite


@dataclass(frozen=True)
class Substitution:
    """One cone's replacement: `T s + E w` lies in `cones`, for some new variables w.

    T and E are (rows, columns, values). The columns of T count the old cone's dual entries, so
    the old dual is T' times the new one.
    """

    cones: tuple[Cone, ...]
    T: tuple[np.ndarray, np.ndarray, np.ndarray]
    E: tuple[np.ndarray, np.ndarray, np.ndarray] = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    variables: int = 0


def substitute(
    form: StandardForm, rule: Callable[[Cone], Substitution | None], key: Any
) -> Rewrite:
    """Apply `rule`, named by `key`, to every cone. If it changes any, it must leave no Arrow."""
    found = form.remember(("bridge", key), lambda: _pattern(form, rule))
    if found is None:
        return Rewrite(form)
    pattern, places, new, old, factor = found
    n, layout = len(form.c), form.layout
    entries = pattern.G.data * np.append(form.G.data, 1)[places]
    h = np.bincount(new, factor * form.h[layout.dual_rows[old]], len(pattern.h))
    duals = layout.duals
    return Rewrite(
        pattern.sibling(np.append(form.c, pattern.c[n:]), entries, h, form.c0),
        lambda x, weight: x[:n],
        lambda z, weight: np.bincount(old, factor * z[new], duals),
    )


def _pattern(
    form: StandardForm, rule: Callable[[Cone], Substitution | None]
) -> tuple[StandardForm, np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
    """The new form for a G of ones, the old place of each of its entries or -1, and T."""
    layout = form.layout
    substitutions = [rule(batch.cone) for batch in layout.batches]
    if not any(substitutions):
        return None
    cones: list[Cone] = []
    maps, extras = [], []
    height = width = 0
    for batch, substitution in zip(layout.batches, substitutions):
        size, count = batch.cone.rows, len(batch.rows)
        substitution = substitution or Substitution(
            (batch.cone,), (np.arange(size), np.arange(size), np.ones(size))
        )
        rows = sum(cone.rows for cone in substitution.cones)
        copies = np.arange(count)[:, None]
        i, j, value = substitution.T
        maps.append((height + rows * copies + i, batch.duals[:, j], np.tile(value, count)))
        i, j, value = substitution.E
        columns = width + substitution.variables * copies + j
        extras.append((height + rows * copies + i, columns, np.tile(value, count)))
        only = substitution.cones[0]
        if len(substitution.cones) == 1 and isinstance(only, Zero | Nonnegative):
            cones.append(type(only)(count * rows))
        else:
            cones += substitution.cones * count
        height += count * rows
        width += count * substitution.variables

    new, old, factor = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*maps))
    source = layout.dual_rows[old]
    # Entry k of T copies row source[k] of G, so this lists those rows' entries one after another.
    starts, counts = form.G.indptr[source], form.row_lengths[source]
    entries = np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    i, j, value = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*extras))
    n, values = len(form.c), np.concatenate([np.repeat(factor, counts), value])
    cells = (np.append(np.repeat(new, counts), i), np.append(form.G.indices[entries], n + j))
    order = sparse.csr_array((np.arange(len(values)), cells), shape=(height, n + width))
    places = np.append(entries, np.full(len(value), -1))[order.data]
    order.data = values[order.data]
    pattern = StandardForm(np.zeros(n + width), order, np.zeros(height), tuple(cones))
    return pattern, places, new, old, factor
