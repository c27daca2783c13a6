"""Whether one expression is a matrix times another, as their coefficients show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..errors import Limits
from ..expressions.expression import Expression
from ..expressions.numeric_values import Values
from .coefficients import STRIDE, Coefficients, stacked
from .expansion import Expansion, kinds_of
from .parametrization import NeedsValues

#: Two coefficients are the same if they differ by this share of the greatest in their row.
SAME = 1e-12


class Proportion(NamedTuple):
    """first = K @ second. `reach` projects on the values that the second can take, or is None."""

    K: Any
    reach: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Sides:
    """The coefficients of the conjugate of the first expression, and those of the second.

    Both have the same columns. `moving` marks those with a decision. `lines` has the number of rows
    of each expression, as a matrix.
    """

    first: Coefficients
    second: Coefficients
    moving: np.ndarray
    lines: tuple[int, int]

    @classmethod
    def for_any_values(cls, a: Expression, b: Expression) -> Sides | None:
        """With a column for each product of parameters. None if those are too many."""
        expansion = Expansion([a, b], Limits())
        if not expansion.varies:
            return cls._of(a, b, expansion.run({}), np.arange(expansion.width) > 0)
        try:
            results, products = expansion.run_open(kinds_of(expansion.parameters))
        except NeedsValues:
            return None
        return cls._of(a, b, results, np.append(np.arange(products.first), products.bases) > 0)

    @classmethod
    def at(cls, a: Expression, b: Expression, values: Values) -> Sides:
        """At these values of the parameters."""
        expansion = Expansion([a, b], Limits())
        return cls._of(a, b, expansion.run(values), np.arange(expansion.width) > 0)

    @classmethod
    def _of(
        cls, a: Expression, b: Expression, results: dict[int, Coefficients], decided: np.ndarray
    ) -> Sides:
        both = stacked([results[id(a)].part("conj"), results[id(b)]])
        first, second = (
            Coefficients(part, both.keys) for part in (both.matrix[: a.size], both.matrix[a.size :])
        )
        return cls(first, second, decided[both.keys % STRIDE], ((*a.shape, 1)[0], (*b.shape, 1)[0]))

    def swapped(self) -> Sides:
        return Sides(self.second, self.first, self.moving, self.lines[::-1])

    def of_the_decisions(self) -> Sides:
        """Without the terms that hold no decision."""
        own = np.flatnonzero(self.moving)
        first, second = (
            Coefficients(s.matrix[:, own], s.keys[own]) for s in (self.first, self.second)
        )
        return Sides(first, second, self.moving[own], self.lines)

    def are_equal(self) -> bool:
        return self.first.height == self.second.height and not len((self.first - self.second).keys)

    def _scaled(self, lines: tuple[int, int]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Both with so many rows, after each column is scaled to the size one."""
        sizes = np.maximum(self.first.column_sizes(), self.second.column_sizes()).clip(1e-300)
        A, B = (
            sparse.csr_array(
                (sparse.csr_array(side.matrix) / sizes).reshape(
                    (count, side.height * len(sizes) // count)
                )
            )
            for side, count in zip((self.first, self.second), lines)
        )
        return A, B

    def ratios(self) -> np.ndarray | None:
        """The real r with first = r * second, entry by entry, if there is one."""
        if not len(self.first.keys):
            return np.zeros(self.first.height)
        A, B = self._scaled((self.first.height, self.second.height))
        K = _diagonal(A, B)
        return K.diagonal() if _fits(A, K @ B) else None

    def matrix(self, dense: bool = True) -> Proportion | None:
        """K with first = K @ second, if there is one.

        Without `dense`, only if it is plain to see.
        """
        if not len(self.first.keys):
            return Proportion(sparse.csr_array(self.lines), None)
        A, B = self._scaled(self.lines)
        squares = (abs(B) ** 2).sum(axis=1)
        if np.bincount(B.indices).max(initial=0) <= 1 and squares.all():  # Its rows are orthogonal.
            K = sparse.csr_array(A @ B.conj().T / squares)
            return Proportion(K, None) if _fits(A, K @ B) else None
        if A.shape == B.shape and _fits(A, (K := _diagonal(A, B)) @ B):
            one_sign = (K.diagonal() >= 0).all() or (K.diagonal() <= 0).all()
            if one_sign:
                return Proportion(K, None)
        if not dense:
            return None
        units, whole = np.sqrt(squares)[:, None].clip(1e-300), B.toarray()
        inverse = np.linalg.pinv(whole / units, 1e-13) / units.T
        K = A @ inverse
        return Proportion(K, whole @ inverse) if _fits(A, sparse.csr_array(K @ whole)) else None


def _diagonal(A: sparse.csr_array, B: sparse.csr_array) -> sparse.csr_array:
    """The real diagonal K that brings K B nearest to A."""
    ratios = (A * B.conj()).sum(axis=1).real / (abs(B) ** 2).sum(axis=1).clip(1e-300)
    return sparse.diags_array(ratios, format="csr")


def _fits(A: sparse.csr_array, B: sparse.csr_array) -> bool:
    return bool((abs(A - B).max(axis=1).toarray() <= SAME * abs(A).max(axis=1).toarray()).all())
