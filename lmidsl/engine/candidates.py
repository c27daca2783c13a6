"""`Candidates`: the safe programs of one model, of which the cheapest verified design is returned.

Below level one there are a tail bound and a likely box. For every value there are the counterparts
of an expansion and a linear fractional model. Each of them is the best on some models.
"""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..approximation.method import SolvedProgram, Task
from ..clock import OutOfTime, has_deadline, until
from ..errors import ModelError, SolverError
from ..expressions.chance import Chance
from ..expressions.numeric_values import Values
from ..expressions.substitution import of_settings
from ..lowering import fractional
from ..methods.auto import Auto
from ..methods.calibrated import Calibrated
from ..methods.tight import Tight
from ..sets import worst
from ..solving.driver import Driver
from . import stand_ins
from .instance import Instance
from .loop import Loop
from .template import Template

#: A candidate is left out if it is estimated to take more than so many seconds, and more than so
#: many times as long as the quickest.
SLOW, TIMES = 20.0, 20
#: Under a time limit, the default method first gets this share of it, for an answer in hand.
IN_HAND = 0.4

_STOPPED = "A limit stopped the last program."


class Result(NamedTuple):
    instance: Instance
    solved: SolvedProgram


class Candidates:
    """`written` is the template of the model as it was written. The others are made from it."""

    def __init__(self, written: Template) -> None:
        self.written = written
        #: For each purpose: what its last template was made for, and that template.
        self._made: dict[str, tuple[Any, Template]] = {}

    def first(self, values: Values, choices: int = 1) -> Instance:
        """The one candidate that is compiled and explained: as written, wherever that
        has a proof.
        """
        try:
            return self.provable(values).instance(values, choices)
        except ModelError as error:
            if not any(
                map(stand_ins.has_no_tail_bound, self._below_one(self._settled(values), values))
            ):
                raise
            raise ModelError(
                f'{error} That is on a box which holds the level. Use method="calibrated", which '
                "needs only draws."
            ) from None

    def provable(self, values: Values) -> Template:
        """The template with a likely box in place of each event that no other proof takes."""
        template = self._settled(values)
        needy = [
            own for own in self._below_one(template, values) if stand_ins.has_no_tail_bound(own)
        ]
        certain = [own for own in _chances(template) if _is_rewritten_at_level_one(own, values)]
        return self._boxed("first", template, {own.uid for own in needy + certain}, values)

    def solve(self, values: Values, driver: Driver, choices: int) -> Result:
        """The best of all candidates that are worth a solve."""
        first = self.first(values, choices)
        if any(task.method.samples for task in first.tasks):
            return self._from_draws(first, driver)
        best = None
        for instance in _affordable([first, *self._on_a_box(first)], driver):
            try:
                found = self._at_its_best(instance, driver)
            except OutOfTime:
                if best is None:
                    raise
                return _withdrawn(best, "stopped", f"{_STOPPED} {best.solved.verdict.message}")
            if best is not None:
                found = _cheaper(found, best) if instance is first else _cheaper(best, found)
            best = found
        assert best is not None
        return best

    def has_a_box(self, first: Instance) -> set[int]:
        """The identities of the chance constraints that are also tried on a likely box."""
        gaining: dict[int, tuple[Chance, list[Task]]] = {}
        for task in first.tasks:
            chance: Any = first.model.recovery.statement(task.owner)
            noisy = task.epsilon and task.event.blocks
            if noisy and task.method.gains_by_a_box(task.event, self._by_default(chance)):
                gaining.setdefault(chance.uid, (chance, []))[1].append(task)
        return {uid for uid, (chance, tasks) in gaining.items() if _has_a_small_box(chance, tasks)}

    def _by_default(self, chance: Chance) -> bool:
        """Whether its proof is left to lmidsl."""
        return isinstance(self.written.methods.get(chance.uid), Auto | Tight)

    def _on_a_box(self, first: Instance) -> list[Instance]:
        if not (uids := self.has_a_box(first)):
            return []
        try:
            template = self._boxed("box", self.provable(first.values), uids, first.values)
            return [template.instance(first.values)]
        except ModelError:  # Such as a matrix that may be singular on the box.
            return []

    def _at_its_best(self, instance: Instance, driver: Driver) -> Result:
        """The instance's result, or that of another reading where its counterparts are
        only safe.
        """
        best = first = Result(instance, Loop(instance, driver)(instance.tasks))
        statements, values = instance.model.recovery.statements, instance.values
        for reading in (_as_polynomials, _as_fractions, self._at_the_worst_corners):
            if best.solved.verdict.status in ("unbounded", "stopped"):
                break
            if best is not first and best.solved.optimal and not _only_safe(best):
                break
            read = (
                reading(stand_ins.with_numbers(own, values), task)
                for own, task in _only_safe(first)
            )
            if changes := {own.uid: own for own in read if own is not None}:
                other = self.written.of([changes.get(item.uid, item) for item in statements])
                best = _or_else(best, other, driver)
        return best

    def _at_the_worst_corners(self, chance: Chance, task: Task) -> Chance | None:
        """For tight, the expansion of a linear fractional model whose corners can be searched."""
        asked = self.written.methods.get(chance.uid)
        searchable = all(
            fractional.has_corners(own, worst.CORNERS) for own in chance.event.constraints
        )
        wanted = isinstance(asked, Tight) and not task.event.blocks and searchable
        return stand_ins.read_as(chance, fractions=False) if wanted else None

    def _from_draws(self, first: Instance, driver: Driver) -> Result:
        """The result of the methods that sample. If time runs out, the default's may be better."""
        in_hand = self._by_the_default(first.values, driver) if has_deadline() else None
        try:
            found = Result(first, Loop(first, driver)(first.tasks))
        except OutOfTime:
            if in_hand is None:
                raise
            found = None
        if in_hand is not None:
            verdict = None if found is None else found.solved.verdict
            if verdict is None or (verdict.status == "stopped" and not _beats(found, in_hand)):
                message = "The search was stopped at a limit. This is the base result."
                return _withdrawn(in_hand, "stopped", message)
        assert found is not None
        return found

    def _by_the_default(self, values: Values, driver: Driver) -> Result | None:
        """The proved design with the default in place of calibrated, if it comes in time."""
        statements = []
        for item in self.written.statements:
            if isinstance(item, Chance) and (method := self.written.methods[item.uid]).samples:
                if not isinstance(method, Calibrated):
                    return None
                item = copy.copy(item)
                item.event = copy.copy(item.event)
                item.event.method = "auto"
            statements.append(item)
        driver = driver.within(IN_HAND * (driver.deadline - time.monotonic()))
        try:
            with until(driver.deadline):
                found = Candidates(self.written.of(statements)).solve(values, driver, 1)
        except (ModelError, SolverError, OutOfTime):
            return None
        return found if _has_a_promise(found) else None

    def _below_one(self, template: Template, values: Values) -> list[Chance]:
        """The chance constraints below level one for which the default may take a likely box."""
        return [
            chance
            for chance in _chances(template)
            if template.has_other_noise
            and self._by_default(chance)
            and np.any(chance._risk(values))
            and stand_ins.fits_a_box(chance)
        ]

    def _settled(self, values: Values) -> Template:
        """The template in which sets and radii have their parameters' values, and NumPy's abs is
        ours.
        """
        numbers, template = of_settings(values), self.written

        def with_values() -> dict[int, Chance]:
            return {own.uid: stand_ins.substituted(own, numbers) for own in _chances(self.written)}

        def with_atoms() -> dict[int, Chance]:
            return {own.uid: own for own in map(stand_ins.with_atoms, chances) if own is not None}

        if template.lowering.expansion.settings:
            template = self._changed("settings", template, _key(values), with_values)
        if chances := self._below_one(template, values):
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
                found[chance.uid] = stand_ins.on_a_likely_box(own, epsilon)
            return found

        key = set(uids), [own.tobytes() for own in levels], any(bound) and _key(values)
        return self._changed(purpose, base, key, changes)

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


def _key(values: Values) -> list[tuple[int, bytes]]:
    return [(uid, value.tobytes()) for uid, value in values.items()]


def _needs_numbers(chance: Chance) -> bool:
    """Whether it has parameters where a linear fractional model may need their values."""
    return any(own.slack.varies and fractional.may_pay(own) for own in chance.event.constraints)


def _is_rewritten_at_level_one(chance: Chance, values: Values) -> bool:
    """Whether it holds for every value, and its template would not read it at its best."""
    if np.any(chance._risk(values)):
        return False
    late = not chance._certain and any(map(fractional.may_pay, chance.event.constraints))
    long = any(map(stand_ins.is_a_long_sum_of_moduli, stand_ins.noisy_nodes(chance._slacks())))
    return late or long or _needs_numbers(chance)


def _has_a_small_box(chance: Chance, tasks: list[Task]) -> bool:
    """Whether it has a likely box, whose counterpart is small or a linear fractional model."""
    if not stand_ins.fits_a_box(chance):
        return False
    blocks = (block for task in tasks for block in task.event.blocks)
    if all(fractional.has_a_small_expansion(len(own.monomials), own.order) for own in blocks):
        return True
    if not all(map(fractional.may_pay, chance.event.constraints)):
        return False
    boxed = stand_ins.on_a_likely_box(chance, tasks[0].epsilon)
    return all(map(fractional.first_choice, boxed.event.constraints))


def _only_safe(found: Result) -> list[tuple[Chance, Task]]:
    """The constraints for every value whose counterparts may lose something, each with one task."""
    recovery, pairs = found.instance.model.recovery, {}
    for task, certificate in zip(found.instance.tasks, found.solved.program.certificates):
        chance: Any = recovery.statement(task.owner)
        if chance._certain and not certificate.alone.exact:
            pairs[chance.uid] = chance, task
    return list(pairs.values())


def _is_curved(task: Task) -> bool:
    monomials = task.event.monomials
    return monomials.degree > 1 or any(source.parents for source in monomials.sources)


def _as_polynomials(chance: Chance, task: Task) -> Chance | None:
    return stand_ins.without_denominators(chance) if _is_curved(task) else None


def _as_fractions(chance: Chance, task: Task) -> Chance | None:
    small = _is_curved(task) and fractional.is_small(chance.event.constraints)
    return stand_ins.read_as(chance, fractions=True) if small else None


def _or_else(best: Result, template: Template, driver: Driver) -> Result:
    """The cheaper of a result and that of another template, if that one is worth a solve."""
    try:
        other = template.instance(best.instance.values)
        if _seconds(other, driver) > max(SLOW, TIMES * driver.seconds):
            return best
        return _cheaper(best, Result(other, Loop(other, driver)(other.tasks)))
    except ModelError:
        return best
    except OutOfTime:
        return _withdrawn(best, "stopped", f"{_STOPPED} {best.solved.verdict.message}")


def _affordable(instances: list[Instance], driver: Driver) -> list[Instance]:
    """Those whose programs are not estimated to take far too long, the quickest first."""
    if len(instances) == 1:
        return instances
    times = [_seconds(instance, driver) for instance in instances]
    most = max(SLOW, TIMES * min(times))
    return [instances[k] for k in np.argsort(times, kind="stable") if times[k] <= most]


def _seconds(instance: Instance, driver: Driver) -> float:
    """The estimated time of its first program, which is infinite if no solver has room for it."""
    searches = any(task.method.searches for task in instance.tasks)
    tasks = [task.method.first(task)[0] for task in instance.tasks] if searches else instance.tasks
    try:
        program = instance.program(tasks, driver.limits.available_memory())
        form = program.forms.at(instance.factors)[0]
        return min(attempt.backend.seconds(form) for attempt in driver.attempts(form))
    except (ModelError, SolverError):
        return math.inf


def _has_a_promise(found: Result) -> bool:
    """Whether its design is verified and within its levels, if only as the best so far."""
    solved = found.solved
    within = all(
        risk.bound <= task.epsilon for risk, task in zip(solved.risks, found.instance.tasks)
    )
    return solved.x is not None and solved.verdict.errors.worst <= 1 and within


def _beats(found: Result | None, other: Result) -> bool:
    return found is not None and _has_a_promise(found) and found.solved.value <= other.solved.value


def _withdrawn(found: Result, status: Any, message: str) -> Result:
    return found._replace(solved=found.solved.withdrawn(status, message))


def _costs_less(a: SolvedProgram, b: SolvedProgram) -> bool:
    """Whether a is clearly cheaper. In a near tie, the parts without an event do not count."""
    if abs(a.value - b.value) > b.tolerance:
        return a.value < b.value
    ours, theirs = (range(len(own.program.tasks)) for own in (a, b))
    return a.cost(ours) < b.cost(theirs) - b.tolerance_of(theirs) / 10


def _cheaper(first: Result, second: Result) -> Result:
    """The better of two safe programs. It is not optimal while the other may still beat it."""
    a, b = first.solved, second.solved
    if "unbounded" in (a.verdict.status, b.verdict.status):
        return first if a.verdict.status == "unbounded" else second
    if a.optimal and b.optimal:
        return second if _costs_less(b, a) else first
    best, other = (second, first) if b.optimal else (first, second)
    status, message = other.solved.verdict.status, best.solved.verdict.message
    if status == "stopped" and best.solved.verdict.decided:
        return _withdrawn(best, "stopped", f"{_STOPPED} {message}")
    # A search that verified nothing returns its first step, whose cost says nothing of the rest.
    searched = any(task.epsilon and task.method.searches for task in other.instance.tasks)
    lower = other.solved.value < best.solved.value - 100 * best.solved.tolerance
    if best.solved.optimal and status == "inaccurate" and (searched or lower):
        message = "This design is proved, but a program that may cost less was not verified."
        return _withdrawn(best, "inaccurate", message)
    return best
