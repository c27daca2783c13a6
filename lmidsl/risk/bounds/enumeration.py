"""The exact risk under discrete noise with few outcomes: the probability of those that fail."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...conic import triangle
from ...uncertainty.laws import DiscreteLaw
from .numeric_block import NumericBlock


def bound(blocks: Sequence[NumericBlock], effort: int) -> float:
    """The exact risk, as the sum over the joint outcomes that fail. One if it does not apply."""
    coordinates = np.unique(np.concatenate([block.coordinates for block in blocks]))
    laws = blocks[0].event.monomials.independent_laws(coordinates) or []
    atoms = [law.atoms() for law in laws if isinstance(law, DiscreteLaw)]
    shape = [len(values) for values, _ in atoms]
    work = sum(block.block.order**2 + len(block.factors) for block in blocks)
    if len(atoms) < len(coordinates) or math.prod(shape) * work > effort:
        return 1.0
    index = np.indices(shape).reshape(len(shape), -1)
    zeta = np.array([*(values[k] for (values, _), k in zip(atoms, index)), np.ones(index.shape[1])])
    probabilities = np.prod([p[k] for (_, p), k in zip(atoms, index)], axis=0)
    failed = np.zeros(len(probabilities), bool)
    for block in blocks:
        places = np.where(block.factors < 0, -1, np.searchsorted(coordinates, block.factors))
        values, order = np.vstack([zeta[-1], zeta[places].prod(axis=1)]).T, block.block.order
        matrices = triangle.unpack(values @ block.triangles, order)
        sizes = np.abs(values) @ np.abs(block.triangles[:, triangle.square(order).diagonal()])
        # An outcome within rounding of the threshold counts as a failure. A zero row holds.
        scaled = matrices / np.sqrt(sizes[:, None] + 1e-280) / np.sqrt(sizes[..., None] + 1e-280)
        scaled += np.eye(order) * (sizes[:, None] == 0)
        failed |= ~(np.linalg.eigvalsh(np.clip(scaled, -2, 2))[:, 0] > 1e-14 * order)
    return float(probabilities[failed].sum() * (1 + 1e-13))
