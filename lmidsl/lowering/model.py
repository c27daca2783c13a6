"""From a problem to a `Model`: everything but the chance constraints' own cones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from ..engine.plan import Model
from ..errors import Limits, ModelError
from ..expressions.chance import Chance
from ..expressions.coefficients import Coefficients
from ..expressions.constraints import Constraint
from ..expressions.expansion import Expansion
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter
from ..expressions.values import parameter_values
from ..formats import Objective
from ..lowering.builder import Builder
from ..lowering.convexity import Convexity
from ..lowering.deterministic import Dual, lower_constraint, lower_domain, lower_objective
from ..lowering.events import Event, lower_event
from ..lowering.recovery import Recovery
from ..methods.base import Method, Task
from ..methods.names import resolve
from ..uncertainty.monomials import Monomials


@dataclass
class _Parts:
    """What has been lowered so far."""

    convexity: Convexity
    cost: Coefficients = field(default_factory=lambda: Coefficients.constant(0.0))
    objective: Objective = field(default_factory=Objective)
    duals: dict[int, Dual] = field(default_factory=dict)
    events: dict[int, Event] = field(default_factory=dict)

    def copy(self, results: dict[int, Coefficients]) -> _Parts:
        convexity = Convexity(self.convexity.expansion, results, self.convexity.builder.copy())
        convexity.defined.update(self.convexity.defined)
        return _Parts(convexity, self.cost, self.objective, dict(self.duals), dict(self.events))


class Compiler:
    """Keeps what does not depend on a parameter, so that a sweep expands and lowers it once."""

    def __init__(
        self,
        objective: tuple[Expression, bool] | None,
        statements: Sequence[Constraint | Chance],
        method: str | Method | None,
        limits: Limits | None,
    ) -> None:
        if not isinstance(limits, Limits | None):
            raise ModelError(f"limits must be a lm.Limits object, not {limits!r}.")
        self.objective, self.statements = objective, statements
        self.method, self.limits = resolve(method), limits or Limits()
        roots = [] if objective is None else [objective[0]]
        for item in statements:
            if isinstance(item, Chance):
                roots += [
                    *(constraint.slack for constraint in item.event.constraints),
                    item.probability,
                ]
            else:
                roots.append(item.slack)
        self.expansion = Expansion(roots, self.limits)
        self._fixed: _Parts | None = None
        self._monomials: dict[bytes, Monomials] = {}

    def model(
        self, parameters: Mapping[Parameter, Any] | None, choices: int = 1, settle: bool = True
    ) -> Model:
        """`choices` is the number of results among which the caller will choose."""
        expansion = self.expansion
        values = parameter_values(expansion.parameters, parameters)
        results = expansion.run(values)
        if self._fixed is None:
            builder = Builder(expansion.decisions, expansion.width, self.limits)
            fixed = _Parts(Convexity(expansion, results, builder))
            self._lower(fixed, varies=False)
            self._fixed = fixed
        parts = self._fixed.copy(results)
        self._lower(parts, varies=True)

        tasks = []
        for number, event in sorted(parts.events.items()):
            chance = cast(Chance, self.statements[number])
            method = self.method if chance.event.method is None else resolve(chance.event.method)
            epsilon = chance._risk(values)
            try:
                method = method.settle(event, epsilon) if settle else method
            except ModelError as error:
                raise ModelError(f"{error} The constraint is {chance.label}.") from None
            tasks.append(Task(number, event, method, epsilon, self.limits))
        choices *= sum(task.method.samples for task in tasks)
        tasks = [replace(task, choices=choices) for task in tasks] if choices else tasks
        inside = [
            block.matrices.keys for event in parts.events.values() for block in event.all_blocks
        ]
        atoms = [
            (expansion.atoms[k], variable)
            for k, variable in parts.convexity.defined.items()
            if any(variable.keys[0] in keys for keys in inside) or len(variable.keys) > 1
        ]
        recovery = Recovery(
            expansion.variables,
            expansion.starts,
            values,
            tuple(self.statements),
            parts.duals,
            atoms if tasks else [],
        )
        return Model(parts.convexity.builder, parts.cost, parts.objective, tasks, recovery)

    def _lower(self, parts: _Parts, varies: bool) -> None:
        """All that depends on a parameter, or all that does not."""
        convexity, builder = parts.convexity, parts.convexity.builder
        if self.objective is not None and self.objective[0].varies == varies:
            builder.owner = -1
            parts.cost, logarithm = lower_objective(convexity, *self.objective)
            parts.objective = Objective(self.objective[1] or logarithm is not None, logarithm)
        for number, item in enumerate(self.statements):
            builder.owner = number
            if isinstance(item, Constraint):
                if item.slack.varies == varies:
                    parts.duals[item.uid] = lower_constraint(convexity, item)
            elif any(inner.slack.varies for inner in item.event.constraints) == varies:
                drawn = resolve(item.event.method or self.method).name == "scenario"
                parts.events[number] = event = lower_event(convexity, item, self._monomials, drawn)
                for block in event.steady:
                    builder.blocks(block.matrices, block.order)
        for number, variable in enumerate(self.expansion.variables, len(self.statements)):
            if not varies and (variable.psd or variable.nonneg):
                builder.owner = number
                lower_domain(convexity, variable)
