"""The way back from a program's numbers to the user's variables, and to each risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ModelError
from ..expressions.atoms import Atom
from ..expressions.chance import Chance
from ..expressions.coefficients import Coefficients
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf, Parameter, Variable
from ..expressions.printing import distinct_names
from ..expressions.values import Values, current_value, evaluate
from ..lowering.deterministic import Dual
from ..methods.base import Certificate, Task
from ..risk import tolerance


@dataclass(frozen=True, eq=False)
class Recovery:
    """Decisions are numbered from 1, and `x[0]` is 1. `atoms` pairs each with its variable."""

    variables: list[Variable]
    starts: dict[int, int]
    values: Values
    statements: tuple[Constraint | Chance, ...]
    duals: dict[int, Dual]
    atoms: list[tuple[Atom, Coefficients]]

    def scalars(self, variable: Variable, x: np.ndarray) -> np.ndarray:
        if variable.uid not in self.starts:
            raise ModelError(f"The variable {variable} is not part of the problem that was solved.")
        return x[self.starts[variable.uid] :][: variable._count]

    def value(self, expression: Expression, x: np.ndarray) -> np.ndarray:
        def leaf(node: Leaf) -> np.ndarray:
            if isinstance(node, Parameter):
                return self.values[node.uid] if node.uid in self.values else current_value(node)
            if isinstance(node, Variable):
                return node._from_scalars(self.scalars(node, x))
            raise ModelError(
                f"{expression} holds the random {node}, so it has no one value. Use simulate."
            )

        return evaluate(expression, leaf)

    def settle_atoms(self, x: np.ndarray) -> None:
        """Gives the variable of each atom its true value, of which the solver has only a bound."""
        for atom, variable in self.atoms:
            if atom.kind != "log_det":
                columns = variable.array()
                overlap = (columns.conj().T @ self.value(atom, x).ravel()).real
                x[variable.keys] = overlap / (np.abs(columns) ** 2).sum(axis=0)

    def names(self) -> list[str]:
        return distinct_names(self.variables)

    def owner_label(self, owner: int) -> str:
        if owner < 0:
            return "the domain of the objective"
        if owner < len(self.statements):
            return self.statements[owner].label
        variable = self.variables[owner - len(self.statements)]
        return (
            f"{variable} being "
            f"{' and '.join(['psd'] * variable.psd + ['nonneg'] * variable.nonneg)}"
        )


def certify(
    task: Task, certificate: Certificate, x: np.ndarray
) -> tuple[float, bool, list[np.ndarray]]:
    """The bound, whether it is what the task asked for, and the least lifts that it needs."""
    best = 1.0, False, [np.zeros((block.order,) * 2) for block in task.event.all_blocks]
    for attempt, lifts in enumerate(tolerance.lifts(task.event, certificate.centre, x)):
        bound, met = certificate.evaluate(x, lifts[: len(task.event.blocks)])
        if met:
            return bound, met, lifts
        best = best if attempt else (bound, met, lifts)
    return best
