"""The second test: the design meets each constraint without noise, and has the stated objective."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..expressions.applied import leaves
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.nodes import dense
from .constraints import clearly_fails, has_a_cholesky_factor, is_lmi, margins
from .refutation import refuted
from .translation import evaluation_within

#: An entry may be off by the first share of its own terms, and by the second of its neighbours'.
TOLERANCE, OF_THE_LARGEST = 1e-8, 1e-13
#: The objective may lie outside the range from its bound to its stated value by this share.
OBJECTIVE_TOLERANCE = 1e-5


def errors_of(terms: np.ndarray) -> np.ndarray:
    """By how much each entry with these terms may be off before the check refutes it."""
    terms = np.nan_to_num(terms, nan=1e200, posinf=1e200)
    largest = terms.reshape(-1, terms.shape[-1]).max(axis=0, initial=0)
    return np.asarray(TOLERANCE * terms + OF_THE_LARGEST * largest)


def _domain(variable: Variable) -> list[Constraint]:
    """The constraints that a variable's own `psd` and `nonneg` stand for."""
    found = [Constraint(variable, symbol, variable) for symbol in (">>", ">=")]
    wanted = zip(found, (variable.psd, variable.nonneg), ("psd", "nonneg"))
    return [own.named(f"{variable} being {word}") for own, given, word in wanted if given]


class DesignTest:
    """The second test: the design meets each constraint without noise, as it was written.

    The objective on the tree must also have the value that the solution states.
    """

    def __init__(
        self,
        objective: Expression | None,
        constraints: Sequence[Constraint],
        variables: Sequence[Variable],
        flattened: Evaluation | None,
    ) -> None:
        self.objective = objective
        self.constraints = [
            *constraints,
            *(own for v in variables if v.psd or v.nonneg for own in _domain(v)),
        ]
        roots = [constraint.slack for constraint in self.constraints]
        self._evaluation = evaluation_within(
            flattened, roots if objective is None else [*roots, objective]
        )

    def run(self, design: Inputs, of_moments: Inputs, stated: float, bound: float) -> None:
        """Raises `Refuted` if the design breaks a constraint, or has another objective.

        The objective as written must lie between the `bound` and the `stated` value.
        """
        evaluation = self._evaluation
        steady = evaluation.steady(design)
        values = evaluation.of_roots(steady)

        @cache
        def terms() -> list[Any]:
            return evaluation.terms(steady, of_moments, design)

        def errors(k: int) -> np.ndarray:
            return errors_of(np.asarray(dense(terms()[k]))[..., None])

        for k, constraint in enumerate(self.constraints):
            slack = np.asarray(dense(values[k]))[..., None]
            if _plainly_holds(constraint, slack):
                continue
            if clearly_fails(constraint, np.nan_to_num(slack), errors(k)).any():
                least = np.nanmin(margins(constraint, slack))
                finding = f"the design breaks {constraint.label} by {-least:.3g}"
                raise refuted(finding, _point(constraint.slack, design))
        if self.objective is None:
            return
        written = float(np.real(dense(values[-1])).item())
        excess = max(written - max(stated, bound), min(stated, bound) - written)
        excess -= OBJECTIVE_TOLERANCE * abs(stated)
        if excess > 0 and excess > errors(-1).item():
            finding = f"the objective {self.objective} is {written:.9g}, and not {stated:.9g}"
            raise refuted(finding, _point(self.objective, design))


def _plainly_holds(constraint: Constraint, slack: np.ndarray) -> bool:
    """Whether it holds with no allowance for rounding, which would take longer to work out."""
    if not is_lmi(constraint):
        return bool(margins(constraint, slack).min(initial=0) >= 0)
    return has_a_cholesky_factor(slack[..., 0] + slack[..., 0].conj().T)


def _point(root: Expression, design: Inputs) -> list[tuple[Any, Any]]:
    """Each variable in the expression with its value, for the message of a refutation."""
    return [(leaf, design(leaf)) for leaf in leaves([root]) if isinstance(leaf, Variable)]
