"""`assess`: the slack, the proved risk and the simulated rate of a design from anywhere."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .check.constraints import is_lmi
from .check.events import Allowances
from .engine.least_bounds import least
from .engine.names import by_name, leaves_of
from .engine.postsolve import Postsolve
from .engine.rounding import SHORT, allowances_for_rounding, broken_row, failing_row
from .errors import FormatError, Limits, ModelError, SolverError
from .expressions import tree
from .expressions.applied import leaves
from .expressions.chance import Chance, Prob
from .expressions.data import numbers_of
from .expressions.expression import Expression
from .expressions.leaves import Parameter, Variable
from .expressions.nodes import Constant, dense
from .expressions.numeric_values import Values
from .formats import design
from .interop.cvxpy import twins
from .lowering.recovery import place_of
from .moments.bounds import UpperBound
from .problem import Maximize, Minimize, Problem
from .risk.bounds import risk_bound
from .risk.certificate import Risk, certify_rows
from .risk.simulation import Design
from .solution import Solution

#: A saved design takes at most so many bytes, and so many more for each of its numbers.
SPARE_BYTES, BYTES_A_NUMBER = 2**22, 400


def assess(values: Mapping[Any, Any] | None = None) -> Solution:
    """A design from anywhere, which answers what a solution does, but for duals and sensitivities.

    values: an array for each variable, ours or CVXPY's, and for any parameter. CVXPY's variables
    that are left out take their present values.

    >>> lm.assess({x: [0.2, 0.8]}).risk(enough).bound
    """
    if not isinstance(values, Mapping | None):
        raise ModelError(f"assess takes a dict from variable to array, not {values!r}.")
    given = {
        leaf.uid: leaf.twin.value for leaf in twins.KNOWN.values() if leaf.twin.value is not None
    }
    named = []
    for key, value in (values or {}).items():
        foreign = type(key).__module__.startswith("cvxpy.") and hasattr(key, "attributes")
        leaf = twins.ours(key) if foreign else key
        if not isinstance(leaf, Variable | Parameter):
            raise ModelError(f"assess takes values for variables and parameters, not for {key}.")
        given[leaf.uid] = _checked(leaf, value)
        named.append(leaf)
    named = named or [leaf for leaf in twins.KNOWN.values() if leaf.uid in given]
    postsolve = _Given({uid: np.array(dense(value)) for uid, value in given.items()}, named)
    return _Assessment(
        "assessed",
        "",
        "This design was given, and not solved for.",
        _parameters=postsolve.values,
        _postsolve=postsolve,
    )


def loaded(path: Any, objective: Expression | None, statements: Sequence[Any]) -> Solution:
    """The design in a saved file, whose names and shapes must be those of this model."""
    named = by_name(leaves_of(objective, statements))
    numbers = sum(leaf.size for own in named.values() for leaf in own.values())
    numbers += sum(8 + math.prod(item.shape) for item in statements if isinstance(item, Chance))
    record, arrays = design.read(path, SPARE_BYTES + BYTES_A_NUMBER * numbers)
    values = {}
    for key, ours in named.items():
        theirs = arrays[key]
        for name in sorted(theirs.keys() - ours.keys()):
            known = ", ".join(map(repr, ours)) or "none"
            raise FormatError(
                f"{path}: {name[:60]!r} is not among the problem's {key}, which are: {known}."
            )
        for name, leaf in ours.items():
            if name in theirs:
                try:
                    values[leaf] = _checked(leaf, theirs[name])
                except ModelError as error:
                    raise FormatError(f"{path}: {error}") from None
            elif key == "variables":
                raise FormatError(f"{path}: it has no value for the variable {name!r}.")
    found: Any = assess(values)
    found.saved, found._statements = record, statements
    found.message = "This design was loaded. What its file claims is in .saved, and is not checked."
    if objective is not None:
        with suppress(ModelError, SolverError):
            found.objective = float(np.real(found[objective]).item())
    return found


def _checked(leaf: Variable | Parameter, value: Any) -> np.ndarray:
    """The value as an array. Raises unless it has the shape and the symmetry of the leaf."""
    array = dense(numbers_of(value, f"The value of {leaf}"))
    if array.shape != leaf.shape:
        raise ModelError(f"{leaf} has shape {leaf.shape}, but its value has {array.shape}.")
    if isinstance(leaf, Variable):
        own = leaf._from_scalars(leaf._scalars(array))
        if np.abs(own - array).max(initial=0) > 1e-6 * np.abs(array).max(initial=0):
            kinds = {"Hermitian": leaf.hermitian, "real and symmetric": leaf.symmetric}
            kinds |= {"real and skew": leaf.skew, "real": True}
            kind = next(word for word, holds in kinds.items() if holds)
            raise ModelError(f"The value of {leaf} must be {kind}, as the variable is.")
    return array


@dataclass(frozen=True, repr=False)
class _AssessedRisk(Risk):
    """Where the bound is beyond the level, `message` names the row that fails, and by how much."""

    message: str = ""

    def __repr__(self) -> str:
        figures = repr(Risk(self.bound, self.confidence, self.allowance))
        return f"{figures}: {self.message}" if self.message else figures


class _Assessment(Solution):
    """What `assess` and `load` return: a `Solution` for a design that no solver has seen."""

    #: For a design that was loaded: the record of its file, and the constraints of its problem.
    saved: dict[str, Any] | None = None
    _statements: Sequence[Any] = ()

    def _rows(self) -> list[tuple[str, str]]:
        rows, given = [("status", self.status)], self._read
        rows += [("objective", f"{self.objective:.8g}")] if math.isfinite(self.objective) else []
        for item in self._statements:
            with suppress(ModelError):  # Such as a parameter that has no value.
                if isinstance(item, Chance):
                    rows.append(
                        ("drawn", failing_row(item, given.inputs(), given.allowances_of([item])))
                    )
                else:
                    rows.append(("broken", broken_row(item, given.inputs())))
        advice = "A design to assess: use [...], slack, risk, simulate, failure and sample."
        return [*[row for row in rows if row[1]][:14], ("note", advice)]


class _Given(Postsolve):
    """The postsolve of a design that was given.

    It knows no problem, so each question names its variables.
    """

    chances: list[Chance] = []  # noqa: RUF012

    def __init__(self, values: Values, named: list[Any]) -> None:
        self.values, self.limits, self._named = values, Limits(), named

    def leaves(self) -> list[Any]:
        return self._named

    def allowances_of(self, chances: Sequence[Chance]) -> Allowances:
        found = (allowances_for_rounding(chance, self.inputs()) for chance in chances)
        return {key: own for part in found for key, own in part.items()}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise ModelError("A design that was given has no duals and no list of variables.")

    def moments(self) -> dict[int, np.ndarray]:
        return {}

    def decision(self, variable: Variable) -> np.ndarray:
        if isinstance(variable, UpperBound):
            return least(variable, self)
        if variable.uid not in self.values and getattr(variable.twin, "value", None) is not None:
            return _checked(variable, variable.twin.value)
        if variable.uid not in self.values:
            raise ModelError(f"Give {variable} a value, as in assess({{{variable}: ...}}).")
        return variable._from_scalars(variable._scalars(self.values[variable.uid]))

    def _frozen(self, chance: Chance, shift: Any = None) -> Prob:
        """The event with numbers for its variables, and each constraint relaxed by `shift`."""

        def change(node: Expression) -> Expression | None:
            if isinstance(node, Variable):
                return Constant(self.value(node))
            return node if node.decision is None else None

        event = copy.copy(chance.event)
        event.constraints, event.method, event.maximized = [], None, None
        allowances = self.allowances_of([chance])
        for k, constraint in enumerate(map(copy.copy, chance.event.constraints)):
            slack = tree.substituted(constraint.slack, change)
            if (own := allowances.get((chance.uid, k))) is not None:
                slack = slack + (np.diag(own) if is_lmi(constraint) else own)
            constraint.slack = slack
            if shift is not None and constraint.symbol != "==":
                constraint.slack = slack + (
                    shift * np.eye(len(slack)) if constraint.is_matrix and slack.size > 1 else shift
                )
                constraint.strict = False
            event.constraints.append(constraint)
        return event

    def _parameters(self, problem: Problem) -> dict[Any, Any]:
        return {
            p: self.values[p.uid] for p in problem._parameters(None, None) if p.uid in self.values
        }

    def risk(self, chance: Chance) -> Risk:
        """A proved bound on the risk of the given design.

        It is the lesser of a direct bound and the level that the default method proves for it.
        """
        try:
            bounds, allowance = self._judged(chance), np.zeros(chance.shape)
        except ModelError as error:
            raise ModelError(f"Use simulate, as no proof applies here. {error}") from None
        epsilons = np.broadcast_to(chance._risk(self.values), chance.shape)
        if (bounds > epsilons).any():
            shift = Variable(chance.shape)
            shortest = Problem(
                Minimize(shift.sum()), [Chance(self._frozen(chance, shift), chance.probability)]
            )
            solution = shortest.solve(method="tight", parameters=self._parameters(shortest))
            if solution.status == "optimal":
                variables = (v for v in leaves(chance._slacks()) if isinstance(v, Variable))
                size = max([1.0, *(np.abs(self.decision(v)).max(initial=0) for v in variables)])
                short = (epsilons == 0) & (solution[shift] > 0) & (solution[shift] <= SHORT * size)
                # The least shift leaves a tie, at which a strict event fails.
                met = solution[shift] < -SHORT * size if chance.strict else solution[shift] <= 0
                bounds = np.where(met | short, np.minimum(bounds, epsilons), bounds)
                allowance = np.where(short, solution[shift], 0)
        if not chance.shape and bounds > epsilons:
            most_probable = Problem(Maximize(self._frozen(chance)))
            solution = most_probable.solve(parameters=self._parameters(most_probable))
            bounds = np.fmin(bounds, 1 - solution.objective)
        rounding = self.allowances_of([chance])
        for own in rounding.values():
            allowance = allowance + (own if chance.shape else own.max())
        figures = bounds, np.ones(chance.shape), allowance
        finding = failing_row(chance, self.inputs(), rounding) if (bounds > epsilons).any() else ""
        return _AssessedRisk(*(figures if chance.shape else map(float, figures)), message=finding)  # type: ignore[misc]

    def _judged(self, chance: Chance) -> np.ndarray:
        """A bound on the risk of each entry, from the bounds that take a finished design."""
        problem = Problem(None, [Chance(self._frozen(chance), chance.probability)])
        instance = problem._instance(None, self._parameters(problem), None)
        program, bounds = instance.program(instance.tasks), np.zeros(math.prod(chance.shape))
        x = program.forms.decisions(np.zeros(len(program.forms.columns)), instance.factors)
        instance.model.recovery.settle_atoms(x, instance.values)
        with np.errstate(all="ignore"):
            rows = instance.model.rows
            bounds[[place_of(owner)[1] for owner in rows.owners.tolist()]] = certify_rows(
                rows, x
            ).bound
        # A strict matrix with a row of zeros leaves a mark on the program, and no block.
        never = any((rows < 0).any() for rows in instance.model.builder.strict)
        for task in instance.tasks:
            event, bound = task.event, 1.0
            allowances = [np.zeros((block.order,) * 2) for block in event.all_blocks]
            steady = replace(event, blocks=[])
            ones = np.ones((1 + len(event.monomials), 1))
            if never or (event.steady and Design(steady, x, []).counts([ones])[0]):
                bound = 1.0
            elif not event.blocks:
                bound = 0.0
            elif task.method.tightens and not any(block.origin.strict for block in event.blocks):
                bound = risk_bound(event, x, allowances)
            bounds[place_of(task.owner)[1]] = bound
        return bounds.reshape(chance.shape)
