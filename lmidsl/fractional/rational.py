"""`Rational`: a matrix as its nominal part plus linear fractional terms, with its operations.

A term has its decisions on one side, so that the other side is numbers. One whose decisions are on
its left is kept as the transpose of one that has them on its right. Decisions between two numeric
terms make a sandwich, which no further noise may multiply.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..expressions.nodes import Arrange, as_expression
from . import models
from .models import Fraction, Sandwich, product

#: A model with more rows and columns of Δ than this is given up.
MOST_STATES = 1500
#: Some rows and some columns of a matrix, in their new order. A zero stands where there is a -1.
Selection = tuple[np.ndarray, np.ndarray]


class NotRational(Exception):
    """The noise enters in a way that no linear fractional model of ours has."""


def _states(terms: Sequence[Fraction]) -> int:
    return sum(max(term.D.shape) for term in terms)


@dataclass(frozen=True, eq=False)
class Rational:
    """nominal + Σ direct + (Σ flipped)' + Σ sandwiches. `nominal` is numbers or an expression."""

    nominal: Any
    direct: tuple[Fraction, ...] = ()
    flipped: tuple[Fraction, ...] = ()
    sandwiches: tuple[Sandwich, ...] = ()

    def __post_init__(self) -> None:
        if _states(sum(self.sandwiches, self.direct + self.flipped)) > MOST_STATES:
            raise NotRational

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.nominal.shape)

    @property
    def is_certain(self) -> bool:
        return not (self.direct or self.flipped or self.sandwiches)

    @property
    def is_numeric(self) -> bool:
        terms = sum(self.sandwiches, self.direct + self.flipped)
        return isinstance(self.nominal, np.ndarray) and all(term.is_numeric for term in terms)

    @property
    def T(self) -> Rational:
        sandwiches = tuple(own.T for own in self.sandwiches)
        return Rational(self.nominal.T, self.flipped, self.direct, sandwiches)

    def __add__(self, other: Rational) -> Rational:
        direct, flipped = self.direct + other.direct, self.flipped + other.flipped
        sandwiches = self.sandwiches + other.sandwiches
        return Rational(self.nominal + other.nominal, direct, flipped, sandwiches)

    def scaled(self, factor: Any) -> Rational:
        """Times a number, or a scalar expression without noise."""
        direct, flipped = (
            tuple(replace(term, R=term.R * factor) for term in terms)
            for terms in (self.direct, self.flipped)
        )
        sandwiches = tuple(Sandwich(replace(a, R=a.R * factor), b) for a, b in self.sandwiches)
        return Rational(self.nominal * factor, direct, flipped, sandwiches)

    def as_one(self) -> Fraction:
        """All terms as one, which has its decisions on the right."""
        if self.sandwiches or not all(term.is_numeric for term in self.flipped):
            raise NotRational
        return models.added(
            [*self.direct, *(term.T for term in self.flipped)], self.shape
        ).reduced()

    def __matmul__(self, other: Rational) -> Rational:
        if other.is_certain:
            return self._times(other.nominal)
        if other.is_numeric and not all(term.is_numeric for term in self.direct):
            return self._around_decisions(other)
        if self.is_numeric and not all(term.is_numeric for term in other.flipped):
            return (other.T @ self.T).T
        both_flipped = other.is_numeric and not (self.direct or other.direct)
        if self.is_certain or not self.is_numeric or both_flipped:
            if not (self.is_certain or other.is_numeric):
                raise NotRational
            return (other.T @ self.T).T
        whole = models.in_series(self.nominal, self.as_one(), other.nominal, other.as_one())
        return Rational(product(self.nominal, other.nominal), _present(whole.reduced()))

    def _around_decisions(self, other: Rational) -> Rational:
        """The product with a numeric uncertain matrix, where our noise has decisions after it."""
        zero = np.zeros(self.shape)
        tied, rest = Rational(zero, self.direct), replace(self, direct=())
        sandwich = Sandwich(tied.as_one(), other.T.as_one())
        return rest @ other + replace(tied._times(other.nominal), sandwiches=(sandwich,))

    def _times(self, X: Any) -> Rational:
        """The product with a matrix that has no noise, on the right."""
        if not isinstance(X, np.ndarray):
            direct = [] if self.is_certain else _present(self.as_one())
            return Rational(self.nominal @ X, tuple(replace(own, R=own.R @ X) for own in direct))

        def times(R: Any) -> Any:
            return product(R, X) if isinstance(R, np.ndarray) else R @ X

        # An element's matrix has a low rank, so most copies of its parameter drop out here.
        direct = [replace(term, R=times(term.R)).reduced() for term in self.direct]
        flipped = [replace(term, L=product(X.T, term.L)) for term in self.flipped]
        sandwiches = [Sandwich(a, replace(b, L=product(X.T, b.L))) for a, b in self.sandwiches]
        return Rational(times(self.nominal), tuple(direct), tuple(flipped), tuple(sandwiches))

    def mapped(self, S: Any) -> Rational:
        """The product with a sparse matrix on the left."""
        terms = [replace(term, L=S @ term.L) for term in _present(self.as_one())]
        return Rational(S @ self.nominal, tuple(terms))

    def times_identity(self, order: int) -> Rational:
        """For a scalar: that times the identity."""
        terms = [term.reduced() for term in self.direct + self.flipped]
        if self.sandwiches or order * _states(terms) > MOST_STATES:
            raise NotRational
        copies = tuple(term.times_identity(order) for term in terms)
        return Rational(self.nominal * np.eye(order), copies)

    def inverse(self) -> Rational | None:
        """None if the matrix may be singular."""
        if not self.is_numeric:
            raise NotRational
        sizes = np.abs(self.nominal).max(axis=1, keepdims=True) + 1e-300
        if (
            np.linalg.cond(self.nominal / sizes / np.abs(self.nominal / sizes).max(0).clip(1e-300))
            > 1e14
        ):
            return None
        inverse = np.linalg.inv(self.nominal)
        whole = models.inverted(inverse, self.as_one())
        return None if models.may_be_singular(whole) else Rational(inverse, _present(whole))

    def entrywise(self, other: Rational) -> Rational:
        """The product entry by entry, with one of the same shape or with a scalar."""
        if self.shape != (1, 1) and (other.shape == (1, 1) or not self.is_numeric):
            return other._entrywise(self)
        return self._entrywise(other)

    def _entrywise(self, other: Rational) -> Rational:
        """The product entry by entry, where this factor is the scalar or the numeric one."""
        rows, columns = other.shape
        if self.shape != (1, 1):
            if rows < columns:
                return self.T._entrywise(other.T).T
            positions = np.arange(rows * columns).reshape(rows, columns)
            parts = [
                arranged([self], on_a_diagonal(own)) @ arranged([other], own[:, None])
                for own in positions.T
            ]
            return arranged(parts, np.arange(rows * columns).reshape(columns, rows).T)
        if self.is_certain:
            return other.scaled(self.nominal.reshape(()))
        if not (self.is_numeric or other.is_certain and other.is_numeric):  # noqa: RUF021
            return other @ self.times_identity(columns)
        direct = self.times_identity(rows) @ replace(other, flipped=())
        if not other.flipped:
            return direct
        flipped = Rational(np.zeros((columns, rows)), other.flipped)
        return direct + (self.times_identity(columns) @ flipped).T


def _present(term: Fraction) -> tuple[Fraction, ...]:
    """The term, unless it has no blocks left."""
    return (term,) if term.blocks else ()


def on_a_diagonal(positions: np.ndarray) -> np.ndarray:
    """For `arranged`: the positions of a diagonal matrix that has these on its diagonal."""
    return np.diag(positions + 1) - 1


def arranged(parts: Sequence[Rational], positions: np.ndarray) -> Rational:
    """The matrix whose entry k is entry `positions[k]` of all parts in a row, or zero for -1."""
    nominals = [part.nominal for part in parts]
    if all(isinstance(own, np.ndarray) for own in nominals):
        nominal: Any = np.concatenate([*map(np.ravel, nominals), [0.0]])[positions]
    else:
        nominal = Arrange([*map(as_expression, nominals)], positions, "index", "…")
    direct, flipped, sandwiches, start = list[Fraction](), list[Fraction](), list[Sandwich](), 0
    for part in parts:
        size = part.shape[0] * part.shape[1]
        own = (positions >= start) & (positions < start + size)
        i, j = np.divmod(positions - start, max(part.shape[1], 1))
        start += size
        for terms, source in ((part.direct, (i, j)), (part.flipped, (j, i))):
            if terms and own.any():
                rows, columns = source
                a = _selections(own, rows, columns)
                b = _selections(own.T, rows.T, columns.T)
                # As the terms are oriented, unless the other way takes fewer copies of them.
                turn = len(b) < len(a) or (len(b) == len(a) and terms is part.flipped)
                (flipped if turn else direct).extend(_selected(terms, b if turn else a))
        for selection in _selections(own, i, j) if part.sandwiches else ():
            for sandwich in part.sandwiches:
                sides = (replace(s, L=_rows_of(s.L, k)) for s, k in zip(sandwich, selection))
                sandwiches.append(Sandwich(*sides))
    return Rational(nominal, tuple(direct), tuple(flipped), tuple(sandwiches))


def _selections(own: np.ndarray, i: np.ndarray, j: np.ndarray) -> list[Selection]:
    """Few selections from M whose sum has M[i, j] at the places `own`, and zeros elsewhere."""
    found: dict[bytes, Selection] = {}
    for column in np.flatnonzero(own.any(axis=0)):
        for source in np.unique(j[own[:, column], column]):
            rows = np.where(own[:, column] & (j[:, column] == source), i[:, column], -1)
            _, columns = found.setdefault(rows.tobytes(), (rows, np.full(own.shape[1], -1)))
            columns[column] = source
    return list(found.values())


def _rows_of(M: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """These rows of M, with zeros for -1."""
    return np.where(rows[:, None] >= 0, M[rows], 0.0)


def _columns_of(M: Any, columns: np.ndarray) -> Any:
    """These columns of some numbers or an expression, with zeros for -1."""
    if isinstance(M, np.ndarray):
        return _rows_of(M.T, columns).T
    positions = np.arange(len(M))[:, None] * M.shape[1] + columns
    return Arrange([M], np.where(columns >= 0, positions, -1), "index", "…")


def _selected(terms: Sequence[Fraction], selections: list[Selection]) -> list[Fraction]:
    """For each term, the reduced sum of all these selections from it."""
    found = []
    for term in terms:
        parts = (
            replace(term, L=_rows_of(term.L, rows), R=_columns_of(term.R, columns))
            for rows, columns in selections
        )
        whole = _reduced_sum(parts) if len(selections) > 1 else next(parts)
        if whole.blocks and whole.L.any():
            found.append(whole)
    return found


def _reduced_sum(parts: Iterable[Fraction]) -> Fraction:
    """The sum of some parts. It is reduced as it grows, so that a large one is given up early."""
    held: list[Fraction] = []
    for part in parts:
        shape = len(part.L), part.R.shape[1]
        held.append(part.reduced())
        if _states(held) > MOST_STATES:
            held = [models.added(held, shape).reduced()]
            if _states(held) > MOST_STATES:
                raise NotRational
    return models.added(held, shape).reduced()
