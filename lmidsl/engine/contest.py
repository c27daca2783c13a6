"""Solves the candidates of a model that are worth it, and keeps the cheapest verified design."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..approximation.method import SolvedProgram, Task
from ..clock import OutOfTime, has_deadline, until
from ..errors import ModelError, SolverError
from ..expressions.chance import Chance
from ..expressions.numeric_values import Values
from ..lowering import fractional_choice
from ..methods.calibrated import Calibrated
from ..methods.tight import Tight
from ..sets import worst
from ..solving.driver import Driver
from . import box_screen, stand_ins
from .candidates import READINGS, Candidates
from .instance import Instance, Route
from .loop import Loop
from .template import Template

#: A candidate is left out if it is estimated to take more than so many seconds, and more than so
#: many times as long as the quickest.
SLOW, TIMES = 20.0, 20
#: Under a time limit, the default method first gets this share of it, for an answer in hand.
IN_HAND = 0.4

_STOPPED = "A limit stopped the last program."


class Result(NamedTuple):
    """One candidate program of a model, with the verdict on it."""

    instance: Instance
    solved: SolvedProgram


def best_of(candidates: Candidates, values: Values, driver: Driver, choices: int = 1) -> Result:
    """The cheapest verified result among the model's candidates, at these parameter values.

    `choices` is the number of results that the caller will choose among. They share δ.
    """
    first = candidates.first(values, choices)
    if any(task.method.samples for task in first.tasks):
        return _from_draws(candidates, first, driver)
    instances, best, gaining = [first], None, candidates.gaining(first)
    dear = gaining and box_screen.applies([first.tasks[k] for k in gaining])
    if dear and _seconds(first, driver) <= SLOW:
        instances, best = [], _at_its_best(candidates, first, driver)
        if best.solved.optimal and not box_screen.may_be_cheaper(best.solved, gaining):
            return best
    try:
        return _with_the_box(candidates, first, instances, best, driver)
    except OutOfTime:
        if best is None:
            raise
        return _stopped(best)


def _with_the_box(
    candidates: Candidates,
    first: Instance,
    instances: list[Instance],
    best: Result | None,
    driver: Driver,
) -> Result:
    """The cheapest of `best`, the results of the `instances`, and that of a likely box."""
    if boxed := candidates.has_a_box(first):
        with suppress(ModelError):  # Such as a matrix that may be singular on the box.
            instances.append(candidates.along(Route(frozenset(boxed)), first.values))
    for instance in _affordable(instances, driver):
        try:
            found = _at_its_best(candidates, instance, driver, best)
        except OutOfTime:
            if best is None:
                raise
            return _stopped(best)
        if best is not None:
            found = _cheaper(found, best) if instance is first else _cheaper(best, found)
        best = found
    assert best is not None
    return best


def _solved(instance: Instance, driver: Driver) -> Result:
    return Result(instance, Loop(instance, driver)(instance.tasks))


def _against(rival: Result | None, instance: Instance, driver: Driver) -> Result:
    """The result of the instance.

    It gets no second solve if the first one proves it dearer than its `rival`.
    """
    one_program = not any(task.method.searches for task in instance.tasks)
    if rival is not None and rival.solved.optimal and one_program and driver.second_solves:
        found = _solved(instance, driver.quick())
        if found.solved.verdict.decided or found.solved.verdict.bound > rival.solved.value:
            return found
    return _solved(instance, driver)


def _at_its_best(
    candidates: Candidates, instance: Instance, driver: Driver, rival: Result | None = None
) -> Result:
    """The result of the instance, or a cheaper one with its robust constraints read otherwise.

    The other readings are tried only where a counterpart is safe but not exact.
    """
    best = first = _against(rival, instance, driver)
    for reading in READINGS:
        if best.solved.verdict.status in ("unbounded", "stopped"):
            break
        if not _only_safe(best) and (best is first or best.solved.optimal):
            break
        pairs = _only_safe(first)
        if not (
            read := {
                own.uid
                for own, task in pairs
                if _may_gain(reading, candidates, own, task, instance.values)
            }
        ):
            continue
        try:
            other = candidates.along(
                Route(instance.route.boxed, reading, frozenset(read)), instance.values
            )
            if _seconds(other, driver) <= max(SLOW, TIMES * driver.seconds):
                best = _cheaper(best, _solved(other, driver))
        except ModelError:
            continue
        except OutOfTime:
            return _stopped(best)
    return best


def _may_gain(
    reading: str, candidates: Candidates, chance: Chance, task: Task, values: Values
) -> bool:
    """Whether another way to read a robust constraint applies, and could be less cautious."""
    if reading == "corners":
        # Tight searches them, which it cannot do in a linear fractional model.
        tight = isinstance(candidates.written.methods.get(chance.uid), Tight)
        few = (
            fractional_choice.has_corners(own, worst.CORNERS) for own in chance.event.constraints
        )
        return tight and not task.event.blocks and all(few)
    if not _is_curved(task):
        # Linear noise gains only from a model of an expanded norm-bounded block.
        holding = map(fractional_choice.holds_a_block, chance.event.constraints)
        if not (reading == "fractions" and task.event.blocks and any(holding)):
            return False
        constraints = stand_ins.with_numbers(chance, values).event.constraints
        return any(map(fractional_choice.has_few_copies_of_a_block, constraints))
    chance = stand_ins.with_numbers(chance, values)
    if reading == "fractions":
        return fractional_choice.is_small(chance.event.constraints)
    return READINGS[reading](chance) is not None


def _from_draws(candidates: Candidates, first: Instance, driver: Driver) -> Result:
    """The result of the methods that sample. If time runs out, the default's may be better."""
    in_hand = _by_the_default(candidates.written, first.values, driver) if has_deadline() else None
    if in_hand is None:
        return _solved(first, driver)
    with suppress(OutOfTime):
        found = _solved(first, driver)
        cheaper = _has_a_promise(found) and found.solved.value <= in_hand.solved.value
        if cheaper or found.solved.verdict.status != "stopped":
            return found
    return _withdrawn(
        in_hand, "stopped", "The search was stopped at a limit. This is the base result."
    )


def _by_the_default(written: Template, values: Values, driver: Driver) -> Result | None:
    """The proved design with the default in place of calibrated, if it comes in time."""
    statements = []
    for item in written.statements:
        if isinstance(item, Chance) and (method := written.methods[item.uid]).samples:
            if not isinstance(method, Calibrated):
                return None
            item = stand_ins.by_method(item, "auto")
        statements.append(item)
    driver = driver.within(IN_HAND * (driver.deadline - time.monotonic()))
    try:
        with until(driver.deadline):
            found = best_of(Candidates(written.of(statements)), values, driver)
    except (ModelError, SolverError, OutOfTime):
        return None
    return found if _has_a_promise(found) else None


def _stopped(best: Result) -> Result:
    return _withdrawn(best, "stopped", f"{_STOPPED} {best.solved.verdict.message}")


def _only_safe(found: Result) -> list[tuple[Chance, Task]]:
    """Each robust constraint whose counterpart is not exact, with one of its tasks."""
    recovery, pairs = found.instance.model.recovery, {}
    for task, certificate in zip(found.instance.tasks, found.solved.program.certificates):
        chance: Any = recovery.statement(task.owner)
        if chance._certain and not certificate.alone.exact:
            pairs[chance.uid] = chance, task
    return list(pairs.values())


def _is_curved(task: Task) -> bool:
    """Whether its event has products or functions of noise."""
    monomials = task.event.monomials
    return monomials.degree > 1 or any(source.parents for source in monomials.sources)


def _affordable(instances: list[Instance], driver: Driver) -> list[Instance]:
    """The instances that are not estimated to take far too long, the quickest first."""
    if len(instances) < 2:
        return instances
    times = [_seconds(instance, driver) for instance in instances]
    most = max(SLOW, TIMES * min(times))
    return [instances[k] for k in np.argsort(times, kind="stable") if times[k] <= most]


def _seconds(instance: Instance, driver: Driver) -> float:
    """The estimated time of the instance's first program, or infinity if no solver has room."""
    searches = any(task.method.searches for task in instance.tasks)
    tasks = [task.method.first(task)[0] for task in instance.tasks] if searches else instance.tasks
    try:
        program = instance.program(tasks, driver.limits.available_memory())
        form = program.forms.at(instance.factors)[0]
        return min(attempt.backend.seconds(form) for attempt in driver.attempts(form))
    except (ModelError, SolverError):
        return math.inf


def _has_a_promise(found: Result) -> bool:
    """Whether the design is verified and within its levels, even if its search was stopped."""
    solved = found.solved
    within = all(
        risk.bound <= task.epsilon for risk, task in zip(solved.risks, found.instance.tasks)
    )
    return solved.x is not None and solved.verdict.errors.worst <= 1 and within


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
    status = other.solved.verdict.status
    if status == "stopped" and best.solved.verdict.decided:
        return _stopped(best)
    # A search that verified nothing returns its first step, whose cost says nothing of the rest.
    searched = any(task.epsilon and task.method.searches for task in other.instance.tasks)
    lower = other.solved.value < best.solved.value - 100 * best.solved.tolerance
    if best.solved.optimal and status == "inaccurate" and (searched or lower):
        message = "This design is proved, but a program that may cost less was not verified."
        return _withdrawn(best, "inaccurate", message)
    return best
