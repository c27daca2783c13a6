"""Upper bounds on the true risk of a finished design, one a file. None draws, so each is a proof.

A bound that does not apply returns 1. `effort` is about how many numbers one may work through.
"""

from __future__ import annotations

import numpy as np

from ...clock import check_time
from ...lowering.events import Event
from . import chernoff, concentration, cone, convolution, enumeration, interval, inversion, union
from .numeric_block import NumericBlock, numeric_blocks

#: About how many numbers one bound may work through: for a search, and for a remark.
THOROUGH, CHEAP = 2**23, 2**17


def risk_bound(
    event: Event, x: np.ndarray, allowances: list[np.ndarray], effort: int = THOROUGH
) -> float:
    """The least of all bounds on the risk of the design x.

    Each block is first raised by its allowance.
    """
    blocks = numeric_blocks(event, x, allowances)
    with np.errstate(all="ignore"):
        together = (
            union.bound(blocks, _each(blocks, effort)),
            interval.bound(blocks),
            enumeration.bound(blocks, effort),
        )
    return _least(*together)


def of_blocks(event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> np.ndarray:
    """A bound on the risk of each block of the event on its own."""
    with np.errstate(all="ignore"):
        return _each(numeric_blocks(event, x, allowances), THOROUGH)


def _each(blocks: list[NumericBlock], effort: int) -> np.ndarray:
    return np.array([_block(block, max(effort // len(blocks), CHEAP)) for block in blocks])


def _block(block: NumericBlock, effort: int) -> float:
    check_time()
    if block.gaussian and (form := block.quadratic) is not None:
        return _least(inversion.bound(*form, effort))
    return _least(
        interval.bound([block]),
        convolution.bound(block, effort),
        chernoff.bound(block),
        chernoff.subgaussian(block),
        concentration.bound(block),
        cone.bound(block, effort),
        enumeration.bound([block], effort),
    )


def _least(*bounds: float) -> float:
    """The least of the bounds and 1. One whose arithmetic broke down, to NaN, does not count."""
    return float(min([1.0, *(bound for bound in bounds if bound >= 0)]))
