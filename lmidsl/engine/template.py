"""`Template`: what a problem keeps between its solves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..approximation.method import Method, Task
from ..clock import check_time
from ..errors import Limits, ModelError
from ..expansion.expansion import Expansion
from ..expansion.parametrization import Parametrization
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.numeric_values import Values
from ..lowering import fractional_choice
from ..lowering.model import Expanded, Lowering, Model, Need
from ..lowering.recovery import place_of
from ..methods import resolve
from ..methods.robust import Robust
from ..methods.tight import Tight
from ..methods.worst_points import WorstPoints
from ..moments.bounds import definitions
from .checking import ModelCheck
from .instance import Instance


def has_risk(epsilon: Any) -> bool:
    """Whether all of these allowed risks are above zero, so that a Gaussian row has a quantile."""
    return bool(np.all(epsilon > 0))


class NoProof(ModelError):
    """A method does not apply to the chance constraints with the identities `uids`."""

    uids: frozenset[int] = frozenset()


class Template:
    """A problem, lowered once with its parameters left open.

    Values that this does not fit get their own.

    Threads may share it: all that it keeps is complete before it is stored, and never changes.
    """

    def __init__(
        self,
        objective: tuple[Expression, bool] | None,
        statements: Sequence[Constraint | Chance],
        method: Method,
        limits: Limits,
        risky: bool,
        exported: bool = False,
    ) -> None:
        """`risky` says that no level which varies is one.

        `exported` says that CVXPY will solve it.
        """
        self.objective, self.method, self.limits = objective, method, limits
        self._risky, self._exported = risky, exported
        self._lay_out(statements)
        present = {item.uid for item in statements}
        hidden = definitions(self.lowering.expansion.variables)
        if missing := [chance for chance in hidden if chance.uid not in present]:
            self._lay_out([*statements, *missing])

    def of(self, statements: Sequence[Constraint | Chance]) -> Template:
        """The template of the same objective under other statements."""
        arguments = self.method, self.limits, self._risky, self._exported
        return Template(self.objective, statements, *arguments)

    def _lay_out(self, statements: Sequence[Constraint | Chance]) -> None:
        """Plans the expansion of these statements, and chooses each chance constraint's method."""
        self.statements, objective, method = statements, self.objective, self.method
        chances = [item for item in statements if isinstance(item, Chance)]
        self.methods = {
            chance.uid: method if chance.event.method is None else resolve(chance.event.method)
            for chance in chances
        }
        self.varying = [chance for chance in chances if chance.probability.varies]
        self._moving = [c for c in chances if any(slack.varies for slack in c._slacks())]
        self._moving = [c for c in self._moving if c._epsilon is None or np.any(c._epsilon > 0.5)]
        self.lowering = Lowering(objective, statements, self.limits, self._need)
        for variable in () if self._exported else self.lowering.expansion.variables:
            if variable.foreign:
                raise ModelError(
                    f"Solve this model in CVXPY, with lm.to_cvxpy: {variable} is "
                    f"{' and '.join(variable.foreign)} there, which lmidsl would ignore."
                )
        variables = self.lowering.expansion.variables
        #: Whether anything in it could lack a tail bound. Most models need not be searched for
        #: that.
        self.has_other_noise = _may_lack_tails(self.lowering.expansion)
        #: The chance constraints that may have to be rewritten where their level is one.
        self.rewritable = [
            own
            for own in chances
            if (own._certain or own._epsilon is None)
            and (self.is_drawn(own) or _may_be_rewritten(own, self.has_other_noise))
        ]
        self.check = ModelCheck(None if objective is None else objective[0], statements, variables)
        #: The model for all values, what it was lowered from if that has parameters, and which
        #: products of those must not be zero.
        self._opened: tuple[Model, Expanded | None, np.ndarray] | None = None
        # Scenario counts the decisions in an event, and open ones are none.
        derived = self.lowering.expansion.derived
        self._tried = derived or any(own.need == "draws" for own in self.methods.values())
        self._last: tuple[object, Instance] | None = None

    def _need(self, chance: Chance) -> Need:
        """What the method of this chance constraint needs from the lowering."""
        need = self.methods[chance.uid].need
        risky = self._risky if chance.probability.varies else has_risk(chance._risk({}))
        return "proof" if chance._certain or (need == "row" and not risky) else need

    def is_drawn(self, chance: Chance) -> bool:
        """Whether the event is lowered for draws, in a form that no proof can read."""
        return self._need(chance) == "draws"

    def closed(self, values: Values) -> Model:
        """The model at these values, once its expansion has passed the check."""
        model, expanded = self.lowering.closed(values)
        self.check.translation(expanded, values, None)
        return model

    def _open(self, values: Values) -> None:
        """Lowers the model once for all values of its parameters, if that can be done."""
        if not self.lowering.expansion.varies:
            self._opened = self.closed(values), None, np.zeros(0, int)
        elif not self._tried and (found := self.lowering.opened(values)):
            self._opened = *found, _shaping(found[0], found[1].parametrization)
        self._tried = True

    def instance(self, values: Values, choices: int = 1) -> Instance:
        """The model at these parameter values.

        `choices` is the number of results that the caller will choose among. They share δ.
        """
        if self._opened is None:
            self._open(values)
        if self._opened is not None:
            model, expanded, shaping = self._opened
            parametrization = None if expanded is None else expanded.parametrization
            factors = None
            if parametrization is not None:
                factors = parametrization.factors(self.lowering.expansion.numbers(values))
            if parametrization is None or (
                factors is not None
                and not self._noise_may_help(values)
                and np.isfinite(factors).all()
                and factors[shaping].all()
            ):
                if expanded is not None:
                    self.check.translation(expanded, values, factors)
                key = choices, [np.asarray(c._risk(values)).tobytes() for c in self.varying]
                if (last := self._last) is None or last[0] != key:
                    last = self._last = key, self.settled(model, parametrization, values, choices)
                return replace(last[1], values=values, factors=factors)
        return self.settled(self.closed(values), None, values, choices)

    def _noise_may_help(self, values: Values) -> bool:
        """Below a level of one half, noise counts only if no decision multiplies it.

        An open parameter would pass for a decision there.
        """
        return any(np.max(chance._risk(values), initial=0) > 0.5 for chance in self._moving)

    def settled(
        self, model: Model, parametrization: Parametrization | None, values: Values, choices: int
    ) -> Instance:
        """An instance of the model, with the level and the method of each event worked out."""
        levels = {
            number: np.ravel(item._risk(values))
            for number, item in enumerate(self.statements)
            if isinstance(item, Chance)
        }

        def epsilon(owner: int) -> float:
            number, entry = place_of(owner)
            return float(levels[number][entry if len(levels[number]) > 1 else 0])

        tasks, refusals = [], dict[int, str]()
        for owner, event in model.events.items():
            check_time()
            method = self.methods[self.statements[place_of(owner)[0]].uid]
            try:
                certain = WorstPoints() if isinstance(method, Tight) else Robust()
                method = (method if epsilon(owner) else certain).settle(event, epsilon(owner))
            except ModelError as error:
                uid = self.statements[place_of(owner)[0]].uid
                label = "" if refusals else model.recovery.owner_label(owner)
                refusals.setdefault(uid, f"{error} The constraint is {label}.")
            tasks.append(Task(owner, event, method, epsilon(owner), self.limits))
        if refusals:
            refusal = NoProof(next(iter(refusals.values())))
            refusal.uids = frozenset(refusals)
            raise refusal
        choices *= sum(task.method.samples for task in tasks)
        tasks = [replace(task, choices=choices) for task in tasks] if choices else tasks
        epsilons = np.array([epsilon(owner) for owner in model.rows.owners.tolist()])
        return Instance(model, tasks, epsilons, parametrization, values, None, [], self.check)


def _may_be_rewritten(chance: Chance, has_other_noise: bool) -> bool:
    """Whether the chance constraint could need a stand-in, should its level be one."""
    late = chance._epsilon is None or any(slack.varies for slack in chance._slacks())
    return has_other_noise or (
        late and any(map(fractional_choice.may_pay, chance.event.constraints))
    )


def _may_lack_tails(expansion: Expansion) -> bool:
    """Whether the model has a set, or a law without a tail bound."""
    return any(not own.source.laws or own.source.region for own in expansion.randoms)


def _shaping(model: Model, parametrization: Parametrization | None) -> np.ndarray:
    """The parameter products that change the pattern of the program where their value is zero."""
    assert parametrization is not None
    keys = [np.zeros(0, int), *model.builder.patterned]
    for event in model.events.values():
        keys += [(b.matrices if b.order > 1 else b.noise.tidy()).keys for b in event.blocks]
    found = np.unique(np.concatenate(keys))
    return np.asarray(
        found[(found >= parametrization.first) & (found < parametrization.width)]
        - parametrization.first
    )
