"""A row that is linear in sets such as balls, and in boxes beside them.

The row a₀ + a'z holds on a product of sets if a₀, plus the least of each set's own part of a'z, is
not negative. The work grows with the number of coordinates, and not with its square.
"""

from __future__ import annotations

import numpy as np

from ..lowering.builder import Builder
from ..lowering.events import Block, Event
from .counterpart import envelopes
from .region import Region


def applies(event: Event, block: Block) -> bool:
    """Whether the block is such a row, with some set that is no box."""
    monomials = event.monomials
    if block.order > 1 or block.equal or (monomials.factors[block.monomials, 1:] >= 0).any():
        return False
    owners = monomials.owner[block.monomials, 0]
    regions = [monomials.sources[owner].region for owner in owners.tolist()]
    boxes = np.isfinite(event.monomials.supports[block.monomials]).all(axis=1)
    own = np.array(
        [r is not None and type(r).worst_of_a_row is not Region.worst_of_a_row for r in regions]
    )
    return bool(own.any() and (own | boxes).all())


def lower(builder: Builder, number: int, event: Event) -> str:
    """Adds the cones of the block of that number, and says what was used."""
    block, monomials, words = event.blocks[number], event.monomials, list[str]()
    owners, slack = monomials.owner[block.monomials, 0], block.nominal
    for owner in np.unique(owners).tolist():
        own, region = np.flatnonzero(owners == owner), monomials.sources[owner].region
        slopes = block.noise.take(own)
        if region is None:
            losses = envelopes(builder, slopes, event.monomials.supports[block.monomials[own]], 1)
            slack = slack - losses.mapped(np.ones((1, len(own))))
            continue
        coordinates = monomials.factors[block.monomials[own], 0] - monomials.starts[owner]
        worst, used = region.worst_of_a_row(builder, coordinates, slopes)
        slack, words = slack + worst, [*words, used]
    builder.mark(number, builder.nonnegative(slack), 1.0)
    return " and ".join(dict.fromkeys(words))
