"""All rows that are linear in a box, together: a₀ + Σ (middle a - radius |a|) >= 0.

The terms without a decision count as one. Terms that are equal up to their sign share one variable,
as those of a lower and an upper limit do.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..expansion.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.events import Event
from ..lowering.recovery import SHARED
from ..risk.certainty import BoxRows


def box_rows(event: Event) -> list[int]:
    """The numbers of the event's blocks that are rows, and linear in a box."""
    bounded = np.isfinite(event.monomials.supports).all(axis=1)
    rows = (k for k, block in enumerate(event.blocks) if block.order == 1 and not block.equal)
    return [k for k in rows if bounded[event.blocks[k].monomials].all()]


def lower(builder: Builder, events: list[tuple[int, Event, list[int]]]) -> list[BoxRows]:
    """Adds the rows of several events.

    Each is given as its owner, itself and the numbers of its rows.
    """
    found = [_of(event, numbers) for _, event, numbers in events]
    marked = [(owner, k) for owner, _, numbers in events for k in numbers]
    whole, ends = stacked([own.terms for own in found]), np.vstack([own.ends for own in found])
    firsts = np.cumsum([0, *(len(own.numbers) for own in found)])
    owners, count = np.concatenate([own.owners + k for own, k in zip(found, firsts)]), len(marked)
    radii, builder.owner = np.ptp(ends, axis=1) / 2, SHARED

    def summed(weights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weights, (rows, columns)), (count, columns.max() + 1))

    moving = whole.columns(whole.keys > 0).filled() & (radii > 0)
    slacks = whole.mapped(summed(ends.mean(axis=1), owners, np.arange(whole.height)))
    if len(which := np.flatnonzero(moving)):
        firsts, places = _up_to_sign(whole.take(which))
        terms, moduli = whole.take(which[firsts]), builder.variables(len(firsts))
        builder.nonnegative(stacked([moduli - terms, moduli + terms]))
        slacks = slacks - moduli.mapped(summed(radii[which], owners[which], places))
    fixed = np.bincount(owners, radii * np.abs(whole.constants()) * ~moving)
    if len(which := np.flatnonzero(fixed)):
        # As a number it could cancel the constant, and hide the terms whose rounding decides a tie.
        swings = builder.variables(len(which))
        builder.nonnegative(swings - Coefficients.constant(fixed[which]))
        slacks = slacks - swings.mapped(summed(np.ones(len(which)), which, np.arange(len(which))))
    builder.owner = np.array(marked)[:, 0]
    placed = builder.nonnegative(slacks)[:, None]
    for (builder.owner, k), row in zip(marked, placed):
        builder.mark(k, row, 1.0)
    return found


def _of(event: Event, numbers: list[int]) -> BoxRows:
    blocks = [event.blocks[k] for k in numbers]
    rows = np.repeat(np.arange(len(blocks)), [block.matrices.height for block in blocks])
    ends = np.ones((len(rows), 2))
    ends[1:][rows[1:] == rows[:-1]] = event.monomials.supports[
        np.concatenate([b.monomials for b in blocks])
    ]
    return BoxRows(numbers, stacked([block.matrices for block in blocks]), rows, ends)


def _up_to_sign(terms: Coefficients) -> tuple[np.ndarray, np.ndarray]:
    """The rows that differ by more than a sign, and for each row which of those it is."""
    rows, columns, values = terms.triplets()
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows, np.arange(terms.height + 1))
    columns, values = columns[order], values[order] * np.sign(values[order][starts[rows]])
    kinds: dict[bytes, int] = {}
    places = [
        kinds.setdefault(columns[a:b].tobytes() + values[a:b].tobytes(), len(kinds))
        for a, b in zip(starts.tolist(), starts[1:].tolist())
    ]
    return np.unique(places, return_index=True)[1], np.array(places)
