"""Parameters left open: each product of parameters with a decision counts as one more decision.

All that follows the expansion is linear in the decisions, so it holds whatever those stand for.
Values for the parameters then give a factor for each, and the program is one sparse product away.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..expressions.expression import Expression
from ..expressions.nodes import dense
from .coefficients import Coefficients

#: Past this many products, expanding anew for each set of values is the cheaper way.
MOST = 200_000


class NeedsValues(Exception):
    """The model cannot be lowered before its parameters have values."""


class Parametrization:
    """The table of those products.

    The user's decisions end at `decisions`, and they start at `first`.

    A "slot" is a subexpression of parameters alone, whose entries are the numbers that get
    multiplied.
    """

    def __init__(self, decisions: int, first: int) -> None:
        self.decisions, self.first = decisions, first
        #: Each subexpression of parameters alone, with whether it is complex.
        self.slots: list[tuple[Expression, bool]] = []
        #: For each product: which of the slots' numbers it multiplies, and which decision.
        self._recipes: list[tuple[tuple[int, ...], int]] = []
        self._numbers: dict[tuple[tuple[int, ...], int], int] = {}
        self._count = 0

    @property
    def width(self) -> int:
        return self.first + len(self._recipes)

    def _number(self, recipe: tuple[tuple[int, ...], int]) -> int:
        if recipe not in self._numbers:
            self._numbers[recipe] = self.width
            self._recipes.append(recipe)
        return self._numbers[recipe]

    def _make_room(self, count: int) -> None:
        if len(self._recipes) + count > MOST:
            raise NeedsValues

    def slot(self, node: Expression, is_complex: bool) -> Coefficients:
        """The coefficients of an expression of parameters: a new column for each of its numbers."""
        self._make_room(count := node.size * (1 + is_complex))
        keys = [self._number(((self._count + k,), 0)) for k in range(count)]
        self.slots.append((node, is_complex))
        self._count += count
        values = np.repeat([1, 1j] if is_complex else [1.0], node.size)
        return Coefficients.from_triplets(
            np.arange(count) % max(node.size, 1), np.array(keys, int), values, node.size
        )

    def product(self, plain: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The column for each product of `plain` and `other`.

        `plain` holds only parameters, or is 0.
        """
        both = (plain > 0) & (other > 0)
        pairs, index = np.unique(plain[both] * self.width + other[both], return_inverse=True)
        self._make_room(len(pairs))
        found = []
        for a, b in zip(*(part.tolist() for part in np.divmod(pairs, self.width))):
            if self.decisions < b < self.first:
                raise NeedsValues  # The sign of its factor decides whether an atom stays convex.
            numbers, base = self._recipes[b - self.first] if b >= self.first else ((), b)
            numbers = tuple(sorted(numbers + self._recipes[a - self.first][0]))
            found.append(self._number((numbers, base)))
        result = plain + other
        result[both] = np.array(found, int)[index]
        return result

    def finish(self) -> None:
        """Sets `bases` and `table`.

        For each product they have the user's decision in it or 0, and the numbers of its slots.
        """
        self.bases = np.array([base for _, base in self._recipes], int)
        degree = max((len(numbers) for numbers, _ in self._recipes), default=0)
        padded = [numbers + (-1,) * (degree - len(numbers)) for numbers, _ in self._recipes]
        self.table = np.array(padded, int).reshape(len(padded), degree)

    def _numbers_in(self, results: dict[int, Any]) -> np.ndarray | None:
        """The numbers of all slots and then a one, if each is real or complex as it was."""
        parts = []
        for node, is_complex in self.slots:
            value = np.ravel(dense(results[id(node)]))
            if np.iscomplexobj(value) != is_complex:
                return None
            parts += [value.real, value.imag] if is_complex else [value]
        return np.concatenate([*parts, [1.0]])

    def factors(self, results: dict[int, Any]) -> np.ndarray | None:
        """The factor of each product, from the slots' values by `id`, if those fit."""
        numbers = self._numbers_in(results)
        return None if numbers is None else numbers[self.table].prod(axis=1)

    def slopes(self, results: dict[int, Any], weights: np.ndarray) -> list[np.ndarray]:
        """The derivative of `weights @ factors` in each slot.

        An imaginary part is that in its own.
        """
        numbers = self._numbers_in(results)
        assert numbers is not None
        flat, found, start = np.zeros(len(numbers)), [], 0
        for k, own in enumerate(self.table.T):
            np.add.at(flat, own, weights * numbers[np.delete(self.table, k, axis=1)].prod(axis=1))
        for node, is_complex in self.slots:
            parts = flat[start : (start := start + node.size * (1 + is_complex))]
            parts = parts[: node.size] + 1j * parts[node.size :] if is_complex else parts
            found.append(parts.reshape(node.shape))
        return found
