"""Saying which constraints make a model infeasible."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..approximation.method import SolvedProgram
from ..conic import StandardForm
from ..conic.presolve import select_rows
from ..conic.scaling import equilibrate
from ..lowering.recovery import SHARED, place_of
from ..solving.driver import Driver
from ..verify import Verdict
from .instance import Instance

#: The search for a smaller conflict may solve this many times the program's own entries. A solve
#: counts at least as the second number, and a small program is allowed the third of them.
EFFORT, OVERHEAD, SMALL_SOLVES = 4, 2000, 100
#: A design is huge if it is so many times the size that the data give it.
HUGE = 1e5

_TIGHTER = {"tight": "calibrated", "scenario": "calibrated"}
_TIGHTEST = ("calibrated", "moments", "wasserstein")


def conflict(instance: Instance, solved: SolvedProgram, driver: Driver) -> list[int]:
    """The owners of rows that are verified to be infeasible together.

    None is spare, if time allows.

    An interior-point certificate spreads over every constraint that could take part. So runs of
    owners are left out, the lightest in the certificate first, and ever shorter.
    """
    form, owners, recovery = solved.form, solved.program.owners, instance.model.recovery
    assert solved.verdict.z is not None
    terms = abs(form.G) @ equilibrate(form).variables + np.abs(form.h)
    distinct, index = np.unique(owners, return_inverse=True)
    weights = np.bincount(index, np.abs(form.layout.multipliers(solved.verdict.z)) * terms)
    distinct, weights = distinct[distinct != SHARED], weights[distinct != SHARED]
    order = np.argsort(weights, kind="stable")
    kept, light = distinct[order].tolist(), int((weights <= 1e-6 * weights.max()).sum())
    budget = EFFORT * (form.G.nnz + len(form.h)) + SMALL_SOLVES * OVERHEAD
    # Fewer constraints can be harder: CSDP may never return once columns are dependent.
    driver = driver.within(EFFORT * driver.seconds + 5)

    def spare(some: list[int]) -> bool:
        nonlocal budget, kept
        gone = set(some)
        rest = [owner for owner in kept if owner not in gone]
        if not some or not rest or budget <= 0 or driver.expired:
            return False
        fewer = _only(form, np.isin(owners, [*rest, SHARED]))
        budget -= fewer.G.nnz + len(fewer.h) + OVERHEAD
        if found := driver.solve(fewer).status == "infeasible":
            kept = rest
        return found

    # A variable's domain stays with it in any model, so it goes last.
    written = {owner for owner in kept if recovery.statement(owner) is not None}
    spare([owner for owner in kept[:light] if owner in written])
    for group in (written, set(kept) - written):
        runs = [[owner for owner in kept if owner in group]]
        for run in runs:
            if not spare(run) and len(run) > 1 and budget > 0:
                runs += [run[: len(run) // 2], run[len(run) // 2 :]]
    return sorted(kept, key=place_of)


def _only(form: StandardForm, rows: np.ndarray) -> StandardForm:
    fewer, strict = select_rows(replace(form, c=0 * form.c), rows).form, np.zeros(len(rows), bool)
    strict[form.layout.heads] = False if form.strict is None else form.strict
    return fewer.strict_on(np.flatnonzero(strict[rows]))


def described(instance: Instance, solved: SolvedProgram, owners: list[int]) -> str:
    """The message for an infeasible model, which names the constraints of these owners."""
    labels = [instance.model.recovery.owner_label(owner) for owner in owners[:8]]
    labels += [f"and {len(owners) - 8} more"] if len(owners) > 8 else []
    lead = "These constraints cannot hold together" if owners[1:] else "This constraint cannot hold"
    message = f"{lead}, as a checked certificate shows: {'; '.join(labels)}."
    for task, certificate in zip(instance.tasks, solved.program.certificates):
        name, blocks = task.method.name, len(task.event.blocks)
        chance: Any = instance.model.recovery.statement(task.owner)
        if (
            task.owner in owners
            and np.any(chance._written._risk(instance.values))
            and not task.epsilon
        ):
            return (
                f"{message} A likely box is a safe approximation, so the chance constraint itself "
                'may not be infeasible. Try the tighter method="calibrated".'
            )
        if task.owner in owners and chance._term_by_term:
            return (
                f"{message} Each convex function of the noise was taken at its own worst, so the "
                "chance constraint itself may not be infeasible."
            )
        if (
            task.owner in owners
            and (blocks or any(block.origin.counterpart for block in task.event.steady))
            and not certificate.alone.exact
            and not (name == "exact" and blocks == 1 and task.epsilon <= 0.5)
        ):
            message += (
                f" The method {name} is a safe approximation, so the chance constraint itself may "
                "not be infeasible."
            )
            if name not in _TIGHTEST and (task.epsilon or name == "robust"):
                message += f' Try the tighter method="{_TIGHTER.get(name, "tight")}".'
            break
    return message


def is_huge(verdict: Verdict) -> bool:
    """Whether the design is far larger than the program's data would make it, or became so."""
    if verdict.x is None or not len(verdict.x):
        return False
    size = np.abs(verdict.x / equilibrate(verdict.form).variables).max()
    return verdict.ran_away or bool(size > HUGE)
