"""The way back from a program's numbers to the user's variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..atoms.atom import Atom
from ..atoms.spectral import LogDet
from ..errors import ModelError
from ..expansion.coefficients import Coefficients
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf, Parameter, Variable
from ..expressions.numeric_values import Values, evaluate, numeric_value
from ..expressions.printing import distinct_names
from .deterministic import Dual

#: An owner is the number of a statement, or that of one entry of a chance constraint: this plus
#: the statement's number times 2³² plus the entry. The objective is -1.
_ENTRIES = 2**62
#: The owner of rows that only define a variable, which several statements may use.
SHARED = -2


def owner_of(number: int, entries: np.ndarray) -> np.ndarray:
    return _ENTRIES + (number << 32) + entries


def place_of(owner: int) -> tuple[int, int]:
    """The statement and the entry."""
    return divmod(owner - _ENTRIES, 2**32) if owner >= _ENTRIES else (owner, 0)


def place_of_all(owners: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The same for the owners of entries of chance constraints, as two arrays."""
    return np.divmod(np.array(owners, np.int64) - _ENTRIES, 2**32)


@dataclass(frozen=True, eq=False)
class Recovery:
    """Decisions are numbered from 1, and `x[0]` is 1. `atoms` pairs each with its variable."""

    variables: list[Variable]
    starts: dict[int, int]
    statements: tuple[Constraint | Chance, ...]
    duals: dict[int, Dual]
    atoms: list[tuple[Atom, Coefficients]]

    def scalars(self, variable: Variable, x: np.ndarray) -> np.ndarray:
        if variable.uid not in self.starts:
            raise ModelError(f"The variable {variable} is not part of the problem that was solved.")
        return x[self.starts[variable.uid] :][: variable._count]

    def value(self, expression: Expression, x: np.ndarray, values: Values) -> np.ndarray:
        def leaf(node: Leaf) -> np.ndarray:
            if isinstance(node, Parameter):
                return numeric_value(node, values)
            if isinstance(node, Variable):
                return node._from_scalars(self.scalars(node, x))
            raise ModelError(
                f"{expression} holds the random {node}, so it has no one value. Use sample."
            )

        return evaluate(expression, leaf)

    def settle_atoms(self, x: np.ndarray, values: Values) -> None:
        """Gives the variable of each atom its true value, of which the solver has only a bound."""
        for atom, variable in self.atoms:
            if not isinstance(atom, LogDet):
                columns = variable.matrix
                overlap = (columns.conj().T @ self.value(atom, x, values).ravel()).real
                x[variable.keys] = overlap / (abs(columns) ** 2).sum(axis=0)

    def names(self) -> list[str]:
        return distinct_names(self.variables)

    def statement(self, owner: int) -> Constraint | Chance | None:
        """None for the objective, and for the domain of a variable."""
        number = place_of(owner)[0]
        return self.statements[number] if 0 <= number < len(self.statements) else None

    def owner_label(self, owner: int) -> str:
        if owner < 0:
            return "the domain of the objective"
        if owner >= _ENTRIES:
            number, entry = place_of(owner)
            chance = self.statements[number]
            assert isinstance(chance, Chance)
            index = ", ".join(map(str, np.unravel_index(entry, chance.shape or 1)))
            return f"entry [{index}] of {chance.label}" if chance.shape else chance.label
        if owner < len(self.statements):
            return self.statements[owner].label
        variable = self.variables[owner - len(self.statements)]
        return (
            f"{variable} being "
            f"{' and '.join(['psd'] * variable.psd + ['nonneg'] * variable.nonneg)}"
        )
