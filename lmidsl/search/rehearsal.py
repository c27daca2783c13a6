"""Copies of a problem that keep a search's draws apart from those of its promise.

A promise from draws does not survive a choice among designs that saw them. So a search solves a
rehearsal, which has the same draws at every solve, and only its winner is solved on others.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..approximation.method import Method
from ..engine import stand_ins
from ..errors import ModelError
from ..expressions.chance import Chance
from ..expressions.substitution import of_noise
from ..methods import resolve
from .trials import Trials

#: The share of a table's observations that a search gets.
SEARCHED = 1 / 3


def _with_methods(trials: Trials, change: Callable[[Method], Any]) -> Trials:
    """The trials with `change` applied to the solve's method, and to each constraint's own."""

    def changed(item: Any) -> Any:
        named = isinstance(item, Chance) and item.event.method is not None
        return stand_ins.by_method(item, change(resolve(item.event.method))) if named else item

    problem = trials.problem._with([*map(changed, trials.problem.constraints)])
    return replace(trials, problem=problem, method=change(resolve(trials.method)))


def with_fixed_draws(trials: Trials, seed: int | None) -> Trials:
    """The trials with one fixed seed for each method that samples.

    If `seed` is None, a method that has its own keeps it.
    """
    own = int(np.random.SeedSequence([seed or 0, 1]).generate_state(1, np.uint64)[0])

    def seeded(method: Any) -> Any:
        kept = not method.samples or (seed is None and method.seed is not None)
        return method if kept else replace(method, seed=own)

    return replace(_with_methods(trials, seeded), rehearsed=True)


def by_the_default(trials: Trials) -> Trials | None:
    """The trials with the default for each method of several programs. None if they have none."""
    if not any(own.searches for own in _methods(trials)):
        return None
    return _with_methods(trials, lambda method: "auto" if method.searches else method)


def _methods(trials: Trials) -> Iterable[Method]:
    return trials.problem._template(trials.method, trials.driver.limits).methods.values()


def samples(trials: Trials) -> bool:
    """Whether some chance constraint has a method that samples."""
    return any(own.samples for own in _methods(trials))


def apart(trials: Trials, seed: int) -> tuple[Trials, Trials]:
    """The trials for a search, and those for its winner. They share no draw and no observation."""
    if not samples(trials):
        return trials, trials
    search, winner = (_on_some_rows(trials, seed, searched) for searched in (True, False))
    return with_fixed_draws(search, seed), winner


def _on_some_rows(trials: Trials, seed: int, searched: bool) -> Trials:
    """The trials with each table cut to the rows that are `searched`, or to the rest."""

    def part(random: Any) -> Any:
        if (table := random.source.observations) is None:
            return random
        order = np.random.default_rng(seed).permutation(len(table))
        rows = np.split(order, [int(SEARCHED * len(table))])[not searched]
        other = copy.copy(random)
        # A moment elsewhere in the model keeps the whole table, so this is another object.
        other.source, other.uid = replace(random.source, observations=table[rows]), random.uid + 1
        return other

    template, fewer = trials.problem._template(trials.method, trials.driver.limits), of_noise(part)
    changes = {
        item.uid: stand_ins.substituted(item, fewer)
        for item in template.statements
        if isinstance(item, Chance) and template.methods[item.uid].samples
        if any(slack.observed for slack in item._slacks())
    }
    if not changes:
        return trials
    if changes.keys() - {item.uid for item in trials.problem.constraints}:
        raise ModelError(
            "tune must hold some observations back for its promise, which it cannot do inside VaR. "
            "Write Minimize(t) with Prob(loss <= t) >= level."
        )
    statements = [changes.get(item.uid, item) for item in trials.problem.constraints]
    return replace(trials, problem=trials.problem._with(statements))
