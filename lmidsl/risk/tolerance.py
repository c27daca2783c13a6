"""The one place where a chance constraint is held to a tolerance and not exactly.

Where the nominal matrix is singular in a direction that no noise touches, no solver can return
it exactly PSD. Such a direction is lifted by the feasibility tolerance, like any deterministic
constraint. A direction in which the noise is small but real is not, however large the other terms.
"""

from __future__ import annotations

import numpy as np

from ..conic import triangle
from ..lowering.events import Block
from ..solving.check import FEASIBILITY

#: The levels that are tried in turn. The first allows for rounding alone.
LEVELS = (0.0, 0.01, 1.0)
_ROUNDING = 1e-14
#: Noise below this fraction of what its coefficients would typically give has vanished.
_VANISHED = 1e-4
#: A direction counts as singular up to this multiple of its lift.
_SINGULAR = 100


def lift(
    block: Block, centre: np.ndarray, x: np.ndarray, units: np.ndarray, level: float
) -> np.ndarray:
    """What is added to the block. `units` is the typical size of each decision."""
    d, weights = block.order, block.weights(centre)

    def magnitudes(sizes: np.ndarray) -> np.ndarray:
        return block.matrices.magnitude(sizes).reshape(-1, block.length)

    diagonal = triangle.square(d).diagonal()
    actual = magnitudes(np.abs(x))
    size = actual.sum(axis=0)[diagonal]
    rounding = np.diag(_ROUNDING * size + 1e-300)
    if not level:
        return rounding
    # Only a row without a constant takes its size from the units, as in the check of an answer.
    typical = magnitudes(np.maximum(np.abs(x), units))
    constant = block.matrices.constants()[diagonal] != 0
    whole = triangle.unpack(typical.sum(axis=0), d)
    size = np.where(constant, size, whole.diagonal())
    size = np.where(size > 0, size, whole.max(axis=1))
    ratio = np.sqrt(size[:, None] / size)
    values = block.at(x)
    noise, potential = (
        (triangle.unpack(rows[1:].sum(axis=0), d) * ratio).max(axis=1)
        for rows in (np.abs(values), typical)
    )
    allowed = 3 * FEASIBILITY * size
    allowed = np.where(
        noise > _VANISHED * potential, np.minimum(allowed, _VANISHED * noise), allowed
    )
    root = np.sqrt(level * allowed)
    nominal = triangle.unpack(weights @ values, d) / root / root[:, None]
    eigenvalues, vectors = np.linalg.eigh(nominal)
    singular = root[:, None] * vectors[:, eigenvalues < _SINGULAR]
    return rounding + singular @ singular.T
