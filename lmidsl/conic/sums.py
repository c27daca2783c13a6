"""Products with a sparse matrix whose rounding does not grow with the length of its rows.

Added one after another, thousands of equal terms are off by far more than the rounding of their
total. Added in pairs, as NumPy does, they are not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

#: A row of more entries is added in pairs, unless all such rows have too many to be copied.
LONG, TOO_MANY = 250, 5_000_000


class Pairwise:
    """A matrix whose long rows are summed pairwise in a product."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.long = matrix, np.zeros(0, int)
        if sparse.issparse(matrix):
            by_rows = matrix.format == "csr"
            counts = np.diff(matrix.indptr) if by_rows else np.bincount(matrix.indices)
            if counts[counts > LONG].sum() <= TOO_MANY:
                self.long = np.flatnonzero(counts > LONG)
        if len(self.long):
            self.rows = sparse.csr_array(matrix[self.long])

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        product = np.asarray(self.matrix @ vector)
        if len(self.long):
            terms = self.rows.data * vector[self.rows.indices]
            product[self.long] = np.add.reduceat(terms, self.rows.indptr[:-1])
        return product
