"""`Candidates`: the safe programs that one model can be given.

Below level one there are a tail bound and a likely box. For every value there are the counterparts
of an expansion and a linear fractional model. Each of them is the best on some models.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..approximation.method import Task
from ..errors import ModelError
from ..expressions.chance import Chance
from ..expressions.numeric_values import Values
from ..expressions.substitution import of_settings
from ..lowering import fractional_choice
from ..lowering.convexity import RandomArgument
from ..methods.auto import Auto
from ..methods.tight import Tight
from . import stand_ins
from .instance import Instance, Route
from .template import NoProof, Template

#: The other ways to read a constraint for every value. Each gives None where it does not apply.
READINGS: dict[str, Callable[[Chance], Chance | None]] = {
    "polynomials": stand_ins.without_denominators,
    "fractions": partial(stand_ins.read_as, fractions=True),
    "corners": partial(stand_ins.read_as, fractions=False),
}


class Candidates:
    """The templates of one model's safe programs, each made when it is first asked for.

    `written` is the template of the model as it was written. The others are made from it, by
    putting stand-ins in place of some chance constraints.
    """

    def __init__(self, written: Template) -> None:
        self.written = written
        #: For each purpose: what its last template was made for, and that template.
        self._made: dict[str, tuple[Any, Template]] = {}
        #: The last parameter values at which a tail bound refused some chance constraints, and the
        #: identities of those. At other values it may take them, as where a product's factor is 0.
        self._last_refusal: tuple[Any, frozenset[int]] = None, frozenset()
        #: By `uid`, the numbers of the constraints in an event that hold more convex functions of
        #: noise than the lowering can take together.
        self._crowded: dict[int, frozenset[int]] = {}

    def first(self, values: Values, choices: int = 1) -> Instance:
        """The candidate that is compiled and explained.

        It is the model as written, with a likely box for each event that has no other proof.
        """
        try:
            return self.provable(values).instance(values, choices)
        except NoProof as error:
            chances = self._below_one(self._settled(values), values)
            refused = error.uids & {own.uid for own in chances}
            if refused <= self._refused(values) | self._needy(values):
                raise self._with_advice(error, values) from None
            self._last_refusal = _key(values), self._refused(values) | refused
            return self.first(values, choices)
        except ModelError as error:
            if isinstance(error, RandomArgument) and self._learns_from(error, values):
                return self.first(values, choices)
            raise self._with_advice(error, values) from None

    def _learns_from(self, error: RandomArgument, values: Values) -> bool:
        """Records a constraint that is to be taken term by term. False if that is no way out."""
        template, (uid, number) = self._settled(values), error.place or (0, 0)
        boxable = {own.uid for own in self._below_one(template, values)}
        known = self._crowded.get(uid, frozenset())
        if number in known or uid not in boxable | _at_level_one(template, values):
            return False
        self._crowded = self._crowded | {uid: known | {number}}
        return True

    def _refused(self, values: Values) -> frozenset[int]:
        """The `uid` of each chance constraint that a tail bound has refused at these values."""
        key, uids = self._last_refusal
        return uids if uids and key == _key(values) else frozenset()

    def _with_advice(self, error: ModelError, values: Values) -> ModelError:
        """The error for the user. If a likely box was the cause, it names calibrated."""
        if not self._needy(values) or "calibrated" in str(error):
            return ModelError(str(error)) if isinstance(error, NoProof) else error
        return ModelError(
            f'{error} That is on a likely box. Use method="calibrated", which needs only draws.'
        )

    def _needy(self, values: Values) -> set[int]:
        """The `uid` of each chance constraint for which a likely box is the only proof."""
        template, refused = self._settled(values), self._refused(values).union(self._crowded)
        chances = self._below_one(template, values) if template.has_other_noise or refused else []
        return {
            own.uid for own in chances if own.uid in refused or stand_ins.has_no_tail_bound(own)
        }

    def provable(self, values: Values) -> Template:
        """The template with a likely box in place of each event that no other proof takes."""
        template = self._settled(values)
        certain = {
            own.uid
            for own in template.rewritable
            if _is_rewritten_at_level_one(template, own, values)
        }
        if self._crowded:
            certain |= self._crowded.keys() & _at_level_one(template, values)
        return self._boxed("first", template, self._needy(values) | certain, values)

    def along(self, route: Route, values: Values) -> Instance:
        """The candidate that this route leads to, at any values of the parameters."""
        template = self._boxed("box", self.provable(values), route.boxed, values)

        def changes() -> dict[int, Chance]:
            chosen = (own for own in _chances(template) if own.uid in route.read)
            read = (READINGS[route.reading](stand_ins.with_numbers(own, values)) for own in chosen)
            return {own.uid: own for own in read if own is not None}

        if route.read:
            template = self._changed(route.reading, template, (route, _key(values)), changes)
        return replace(template.instance(values), route=route)

    def gaining(self, first: Instance) -> list[int]:
        """The numbers of the tasks whose methods may be beaten by a likely box."""
        statement: Any = first.model.recovery.statement
        return [
            k
            for k, task in enumerate(first.tasks)
            if task.epsilon and task.event.blocks
            if task.method.gains_by_a_box(task.event, self._by_default(statement(task.owner)))
        ]

    def has_a_box(self, first: Instance) -> set[int]:
        """The `uid` of each chance constraint that is also tried on a likely box."""
        found: dict[int, tuple[Chance, list[Task]]] = {}
        for task in (first.tasks[k] for k in self.gaining(first)):
            chance: Any = first.model.recovery.statement(task.owner)
            found.setdefault(chance.uid, (chance, []))[1].append(task)
        return {uid for uid, (chance, tasks) in found.items() if _has_a_small_box(chance, tasks)}

    def _by_default(self, chance: Chance) -> bool:
        """Whether the method of this chance constraint is the default or tight."""
        return isinstance(self.written.methods.get(chance.uid), Auto | Tight)

    def _below_one(self, template: Template, values: Values) -> list[Chance]:
        """The chance constraints below level one for which the default may take a likely box."""
        return [
            chance
            for chance in _chances(template)
            if self._by_default(chance)
            and np.any(chance._risk(values))
            and stand_ins.fits_a_box(chance)
        ]

    def _settled(self, values: Values) -> Template:
        """The template with these parameter values in its sets and radii.

        NumPy's abs, maximum and minimum of noise become our atoms in it, where they can.
        """
        numbers, template = of_settings(values), self.written

        def with_values() -> dict[int, Chance]:
            return {own.uid: stand_ins.substituted(own, numbers) for own in _chances(self.written)}

        def with_atoms() -> dict[int, Chance]:
            return {own.uid: own for own in map(stand_ins.with_atoms, chances) if own is not None}

        if template.lowering.expansion.settings:
            template = self._changed("settings", template, _key(values), with_values)
        if template.has_other_noise and (chances := self._below_one(template, values)):
            template = self._changed("atoms", template, [own.uid for own in chances], with_atoms)
        return template

    def _boxed(
        self, purpose: str, base: Template, uids: Collection[int], values: Values
    ) -> Template:
        """The template with these chance constraints for every value of their likely boxes."""
        if not uids:
            return base
        chances = [chance for chance in _chances(base) if chance.uid in uids]
        # A method that was asked for by name is compared with level one alone.
        levels = [
            np.asarray(own._risk(values) if self._by_default(own) else 0.0) for own in chances
        ]
        bound = [_needs_numbers(chance) for chance in chances]

        def changes() -> dict[int, Chance]:
            found = {}
            for chance, epsilon, numbers in zip(chances, levels, bound):
                own = stand_ins.with_numbers(chance, values) if numbers else chance
                own = stand_ins.on_a_likely_box(own, epsilon)
                crowded = self._crowded.get(chance.uid)
                found[chance.uid] = stand_ins.term_by_term(own, crowded) if crowded else own
            return found

        key = set(uids), [own.tobytes() for own in levels], any(bound) and _key(values)
        return self._changed(purpose, base, (key, self._crowded), changes)

    def _changed(
        self, purpose: str, base: Template, key: Any, changes: Callable[[], Mapping[int, Chance]]
    ) -> Template:
        """The template with some statements changed. It is kept while its base and key stay."""
        kept = self._made.get(purpose)
        if kept is None or kept[0] != (base, key):
            new = changes()
            template = (
                base.of([new.get(item.uid, item) for item in base.statements]) if new else base
            )
            kept = self._made[purpose] = (base, key), template
        return kept[1]


def _chances(template: Template) -> list[Chance]:
    return [item for item in template.statements if isinstance(item, Chance)]


def _at_level_one(template: Template, values: Values) -> set[int]:
    return {own.uid for own in _chances(template) if not np.any(own._risk(values))}


def _key(values: Values) -> list[tuple[int, bytes]]:
    return [(uid, value.tobytes()) for uid, value in values.items()]


def _needs_numbers(chance: Chance) -> bool:
    """Whether the event has parameters whose values a linear fractional model may need."""
    return any(
        own.slack.varies and fractional_choice.may_pay(own) for own in chance.event.constraints
    )


def _is_rewritten_at_level_one(template: Template, chance: Chance, values: Values) -> bool:
    """Whether the event must hold for every value, and is better read from a stand-in.

    That is so where a parameter has brought its level to one, and where a linear fractional model
    needs the values of its parameters.
    """
    if np.any(chance._risk(values)):
        return False
    late = not chance._certain and any(map(fractional_choice.may_pay, chance.event.constraints))
    return late or template.is_drawn(chance) or _needs_numbers(chance)


def _has_a_small_box(chance: Chance, tasks: list[Task]) -> bool:
    """Whether the event has a likely box, with a small counterpart or a fractional model."""
    if not stand_ins.fits_a_box(chance):
        return False
    blocks = (block for task in tasks for block in task.event.blocks)
    if all(
        fractional_choice.has_a_small_expansion(len(own.monomials), own.order) for own in blocks
    ):
        return True
    if not all(map(fractional_choice.may_pay, chance.event.constraints)):
        return False
    boxed = stand_ins.on_a_likely_box(chance, tasks[0].epsilon)
    return all(map(fractional_choice.first_choice, boxed.event.constraints))
