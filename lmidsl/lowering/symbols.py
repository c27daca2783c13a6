"""The common form of several events, with a symbol for each row in which they differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..expansion.coefficients import Coefficients, stacked
from .events import Block


def common_form(events: Sequence[Sequence[Block]]) -> tuple[list[Block], Coefficients]:
    """Blocks in symbols 1, 2, ..., and the rows that those stand for, one event after another.

    A row that is the same number in all events stays that number, and rows that are equal in each
    event share a symbol. So zeros, common matrices and multiples of I are kept.
    """
    given, count = stacked([block.matrices for blocks in events for block in blocks]), len(events)
    height, (rows, columns, values) = given.height // count, given.triplets()
    beside = sparse.csr_array(
        (values, (rows % height, rows // height * len(given.keys) + columns)),
        (height, count * len(given.keys)),
    )
    constants = given.constants().reshape(count, height)
    varies = given.columns(given.keys > 0).filled().reshape(count, height)
    varies = (varies | (constants != constants[0])).any(axis=0)
    keys, known = np.zeros(height, int), dict[bytes, int]()
    for row in np.flatnonzero(varies).tolist():
        own = slice(*beside.indptr[row : row + 2])
        content = beside.indices[own].tobytes() + beside.data[own].tobytes()
        keys[row] = known.setdefault(content, 1 + len(known))
    entries = np.where(varies, 1.0, constants[0])
    form = Coefficients.from_triplets(np.arange(height), keys, entries, height)
    ends = np.cumsum([block.matrices.height for block in events[0]])
    blocks = [
        replace(block, matrices=form.take(np.arange(end - block.matrices.height, end)))
        for block, end in zip(events[0], ends)
    ]
    firsts = np.unique(np.append(0, keys), return_index=True)[1][1:] - 1
    return blocks, given.take(height * np.arange(count)[:, None] + firsts)
