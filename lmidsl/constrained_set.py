"""`Set`: a random object that may take every value that meets some constraints."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .conic.bridges import bridge
from .conic.cones import PSD, Nonnegative, SecondOrder, Zero
from .conic.form import StandardForm
from .errors import ModelError, SolverError
from .expressions.chance import Chance
from .expressions.leaves import Parameter, Variable
from .expressions.numeric_values import Values, numeric_value
from .expressions.randoms import RandomLeaf
from .expressions.substitution import of_parameters
from .problem import Maximize, Problem
from .sets.conic import ConicRegion, CoordinateRange
from .sets.region import Region
from .solution import Solution
from .solving.driver import Driver
from .uncertainty.source import Sampler, Source


class _Unsettled(Region):
    """The region of a set whose parameters have no values yet."""

    has_a_law = False


class Set(RandomLeaf):
    """Every value of `variable` that meets the `constraints`. Other variables in them are helpers.

    Parameters may stand in the constraints. Only with a `sampler` can it be drawn.

    >>> budget = lm.Set(x, [abs(x) <= 1, lm.norm(x, 1) <= 1.5])
    """

    def __init__(
        self,
        variable: Variable,
        constraints: Any,
        *,
        sampler: Sampler | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(variable, Variable):
            raise ModelError(
                f"Set takes a Variable first, not {variable!r}. For an image of a set, apply the "
                "map outside: mean + factor @ lm.Set(z, constraints)."
            )
        super().__init__(variable.shape, name)
        self._variable, self._members = variable, Problem(None, constraints)
        for item in self._members.constraints:
            self._require(
                not isinstance(item, Chance),
                f"{item.label} is random, and a set's constraints are not",
            )
        self._settings = tuple(self._members._parameters(None, None))
        entries, scalars, values = variable._entries()
        factor = np.ones(self.size)
        if variable._count != self.size or np.iscomplexobj(values):
            factor = sparse.coo_array(
                (values, (entries, scalars)), (self.size, variable._count)
            ).toarray()
        self._define(np.zeros(self.size), factor, [], "arbitrary", sampler)
        if self._settings:  # Its members are known only once the parameters have values.
            self.source = replace(self.source, region=_Unsettled())
        else:
            self.source = self._source_at({})

    def _source_at(self, values: Values) -> Source:
        """The source of the set at these parameter values. Raises if the set is empty."""
        numbers = of_parameters({own.uid: numeric_value(own, values) for own in self._settings})  # type: ignore[attr-defined]
        variable, direction = self._variable, Parameter(self._variable._count)
        entries, scalars, factors = variable._entries()
        first = np.unique(scalars, return_index=True)[1]
        along = (variable.reshape(-1)[entries[first]] * factors[first].conj()).real @ direction
        problem = Problem(Maximize(along), [*map(numbers.statement, self._members.constraints)])
        nowhere = problem.solve(parameters={direction: np.zeros(variable._count)})
        self._require(nowhere.status != "infeasible", f"the set is empty. {nowhere.message[:-1]}")
        if nowhere.status != "optimal":
            raise SolverError(f"No member of {self._label} was found. {nowhere.message}")
        search = _Farthest(problem, variable, direction, variable._scalars(nowhere[variable]))
        region = ConicRegion(_cones_of(problem, direction), search, variable._count)
        laws = tuple(CoordinateRange(region, k) for k in range(region.size))
        return replace(self.source, laws=laws, region=region)


def _cones_of(problem: Problem, direction: Parameter) -> StandardForm:
    """The cones of its constraints. The objective makes the set's variable the first columns."""
    program = problem.compile(parameters={direction: np.ones(direction.shape)})
    form = program._whole()
    return bridge(form.sibling(form.c, None, form.h), (Zero, Nonnegative, SecondOrder, PSD)).form


@dataclass(frozen=True, eq=False)
class _Farthest:
    """The `SetSearch` of a set, by a `problem` that maximises along the `direction`."""

    problem: Problem
    variable: Variable
    direction: Parameter
    some_member: np.ndarray

    def member(self, direction: np.ndarray) -> np.ndarray:
        given = {self.direction: direction}
        # Among members that nearly tie, a proof of which is farthest takes many more solves.
        solution = self.problem._solve(Driver().quick(), None, given)
        if not _has_a_member(solution):
            solution = self.problem.solve(parameters=given)
        if not _has_a_member(solution):
            return self.some_member
        return self.variable._scalars(solution[self.variable])

    def reach(self, direction: np.ndarray) -> float:
        solution = self.problem.solve(parameters={self.direction: direction})
        return solution.bound if solution.status == "optimal" else math.inf


def _has_a_member(solution: Solution) -> bool:
    """Whether the solution's design is verified to meet the constraints, optimal or not."""
    return solution._postsolve is not None and solution._read.solved.verdict.errors.primal <= 1
