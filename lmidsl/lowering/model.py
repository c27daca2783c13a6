"""From a problem's statements to a `Model`: all of its program but the chance methods' cones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from ..clock import check_time
from ..conic.objective import Objective
from ..errors import Limits, ModelError
from ..expansion.coefficients import Coefficients
from ..expansion.expansion import Expansion
from ..expansion.parametrization import NeedsValues, Parametrization
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.numeric_values import Values
from . import fractional, fractional_choice, rows
from .builder import Builder
from .convexity import Convexity
from .deterministic import Dual, lower_constraint, lower_domain, lower_objective
from .events import Event, Events
from .recovery import Recovery, owner_of, place_of

#: What a chance constraint's method needs: an event for a proof, one for draws, or, where that
#: applies, a place among the Gaussian rows.
Need = Literal["proof", "draws", "row"]


@dataclass(frozen=True, eq=False)
class Model:
    """A problem as cones and a cost, with its chance constraints still to be treated.

    `builder` has the cones so far. `events` and `rows` are what the methods must add cones for, and
    `recovery` leads from a point of the program back to the user's objects.
    """

    builder: Builder
    cost: Coefficients
    objective: Objective
    events: dict[int, Event]
    rows: rows.GaussianRows
    recovery: Recovery
    #: Where the objective is a determinant, the rows that hold the diagonal of its matrix.
    determinant: np.ndarray | None
    #: The identity of each random object and the number of its coordinates, in their order.
    randoms: list[tuple[int, int]]
    #: The coefficients of the moments that hold no atom, for the check.
    averages: list[tuple[Expression, Coefficients]]


class Expanded(NamedTuple):
    """What a model was lowered from: the coefficients of each of the expansion's roots, by `id`."""

    expansion: Expansion
    results: dict[int, Coefficients]
    parametrization: Parametrization | None


@dataclass
class _Parts:
    """What has been lowered so far."""

    convexity: Convexity
    cost: Coefficients = field(default_factory=lambda: Coefficients.constant(0.0))
    objective: Objective = field(default_factory=Objective)
    determinant: np.ndarray | None = None
    duals: dict[int, Dual] = field(default_factory=dict)
    events: dict[int, Event] = field(default_factory=dict)
    batches: tuple[rows.GaussianRows, ...] = ()

    def copy(self, results: dict[int, Coefficients]) -> _Parts:
        convexity = Convexity(self.convexity.expansion, results, self.convexity.builder.copy())
        convexity.defined.update(self.convexity.defined)
        convexity.diagonals.update(self.convexity.diagonals)
        return replace(self, convexity=convexity, duals=dict(self.duals), events=dict(self.events))


class Lowering:
    """A problem's expansion, from which it is lowered at given or at open parameter values."""

    def __init__(
        self,
        objective: tuple[Expression, bool] | None,
        statements: Sequence[Constraint | Chance],
        limits: Limits,
        need: Callable[[Chance], Need],
    ) -> None:
        self.objective, self.statements, self.limits, self.need = (
            objective,
            statements,
            limits,
            need,
        )
        roots = [] if objective is None else [objective[0]]
        fractions: dict[tuple[int, int], list[fractional.FractionalForm]] = {}
        for item in statements:
            if not (isinstance(item, Chance) and item._certain) or item._as_fractions is False:
                roots += item._slacks()
                continue
            read = fractional.forms if item._as_fractions else fractional_choice.first_choice
            for k, constraint in enumerate(item.event.constraints):
                if (found := read(constraint)) is not None:
                    fractions[item.uid, k] = found
                roots += [constraint.slack] if found is None else [own.stack for own in found]
        levels = [item.probability for item in statements if isinstance(item, Chance)]
        self.expansion = Expansion(roots, limits, [level for level in levels if level.varies])
        self._events = Events(self.expansion, fractions)
        #: The constraints inside `Prob` that became linear fractional models.
        self.fractions = fractions
        self._fixed: _Parts | None = None

    def _start(self, results: dict[int, Coefficients], width: int, values: Values) -> _Parts:
        builder = Builder(self.expansion.decisions, width, self.limits)
        parts = _Parts(Convexity(self.expansion, results, builder))
        self._lower(parts, values, varies=False)
        return parts

    def closed(self, values: Values) -> tuple[Model, Expanded]:
        """The model at these values. What no parameter touches is lowered only once."""
        results = self.expansion.run(values)
        if self._fixed is None:
            self._fixed = self._start(results, self.expansion.width, values)
        parts = self._fixed.copy(results)
        self._lower(parts, values, varies=True)
        return self._model(parts), Expanded(self.expansion, results, None)

    def opened(self, values: Values, for_any: bool = False) -> tuple[Model, Expanded] | None:
        """The model for all values that are real or complex as these are, if there is one.

        With `for_any`, also where particular values would allow a smaller or tighter program.
        """
        try:
            results, parametrization = self.expansion.run_open(values)
            parts = self._start(results, parametrization.width, values)
            self._lower(parts, values, varies=True)
        except (NeedsValues, ModelError, RecursionError):
            return None  # As for a matrix that only its values make symmetric.
        for event in () if for_any else parts.events.values():
            # The values decide in which subspace the noise acts, and how rows share the risk.
            shared = len(event.blocks) > 1 and event.monomials.gaussian
            for block in event.blocks:
                keys = block.noise.tidy().keys
                opened = ((keys >= parametrization.first) & (keys < parametrization.width)).any()
                if opened and (block.order > 1 or shared):
                    return None
        return self._model(parts), Expanded(self.expansion, results, parametrization)

    def _model(self, parts: _Parts) -> Model:
        """The finished model, with the way back for its variables, duals, atoms and moments."""
        expansion, events = self.expansion, dict(sorted(parts.events.items()))
        batch = rows.joined(parts.batches)
        inside = set(batch.nominal.keys.tolist()).union(
            *(
                block.matrices.keys.tolist()
                for event in events.values()
                for block in event.all_blocks
            )
        )
        atoms = [
            (expansion.atoms[k], variable)
            for k, variable in parts.convexity.defined.items()
            if not inside.isdisjoint(variable.keys.tolist())
        ]
        averages = [(node, parts.convexity.results[id(node)]) for node in expansion.averages]
        recovery = Recovery(
            expansion.variables, expansion.starts, tuple(self.statements), parts.duals, atoms
        )
        return Model(
            parts.convexity.builder,
            parts.cost,
            parts.objective,
            events,
            batch,
            recovery,
            parts.determinant,
            [(random.uid, random.source.coordinates) for random in expansion.randoms],
            [(node, rows) for node, rows in averages if not parts.convexity.atoms_in(rows)],
        )

    def _lower(self, parts: _Parts, values: Values, varies: bool) -> None:
        """Lowers into `parts` all statements that depend on a parameter, or all that do not."""
        convexity, builder = parts.convexity, parts.convexity.builder
        if self.objective is not None and self.objective[0].varies == varies:
            builder.owner = -1
            parts.cost, parts.objective, parts.determinant = lower_objective(
                convexity, *self.objective
            )
        candidates, owners, others = [], [np.zeros(0, int)], []
        for number, item in enumerate(self.statements):
            if any(slack.varies for slack in item._slacks()) != varies:
                continue
            check_time()
            builder.owner = number
            if isinstance(item, Constraint):
                parts.duals[item.uid] = lower_constraint(convexity, item)
                continue
            own = owner_of(number, item._entries())
            plain = self._events.plain(convexity, item) if self.need(item) == "row" else None
            if plain is None:
                others += own.tolist()
            else:
                candidates.append(plain)
                owners.append(own)
        if candidates:
            batch, refused = rows.gather(self.expansion, candidates, np.concatenate(owners))
            parts.batches, others = (*parts.batches, batch), others + refused.tolist()
        for builder.owner in others:
            check_time()
            number, entry = place_of(builder.owner)
            chance = self.statements[number]
            assert isinstance(chance, Chance)
            pieces = self._events.pieces(convexity, chance, [entry], self.need(chance) == "draws")
            event = parts.events[builder.owner] = self._events.joined(list(pieces), values)
            for k, block in enumerate(event.steady, len(event.blocks)):
                builder.mark(k, builder.blocks(block.matrices, block.order), 1.0)
        for builder.owner, variable in enumerate(self.expansion.variables, len(self.statements)):
            if not varies and (variable.psd or variable.nonneg):
                lower_domain(convexity, variable)
