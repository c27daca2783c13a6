"""The text of `Problem.explain`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from ..conic.form import Layout, describe
from ..errors import SolverError
from ..lowering.recovery import place_of
from ..solving.backends.choice import described
from ..solving.driver import Driver
from .instance import Instance


def explanation(instance: Instance, boxed: Collection[int]) -> str:
    """`boxed` has the identities of the chance constraints that are also tried on a likely box."""
    model, firsts, found = instance.model, [], {}
    counts = np.bincount(model.rows.terms, minlength=len(model.rows))
    for owner, epsilon, count in zip(model.rows.owners.tolist(), instance.epsilons, counts):
        found[owner] = [
            f"method: exact, for a risk of at most ε = {epsilon:.6g}",
            f"cover: none needed, for {count} terms in jointly Gaussian noise",
            "blocks: one second-order cone or linear row, in a batch with all such constraints",
        ]
    builder = model.builder.copy()
    for task in instance.tasks:
        first, notes = task.method.first(task)
        firsts.append(first)
        builder.cones = []
        certificate = first.method.lower(first, builder)
        added = Layout(tuple(builder.cones)).batches
        blocks = ", ".join(describe(batch.cone, len(batch.rows)) for batch in added)
        chance: Any = model.recovery.statement(task.owner)
        name, epsilon = task.method.name, task.epsilon
        if chance._outside is not None:
            name, epsilon = "a likely box", chance._outside[place_of(task.owner)[1]]
        if chance._term_by_term:
            notes = [*notes, "each convex function of the noise is at its own worst, which is safe"]
        if chance.uid in boxed:
            notes = [*notes, "a likely box may be tried too, and the cheaper design is kept"]
        orders = [str(own.order) for own in task.event.steady if own.origin.counterpart]
        blocks = blocks or (orders and f"LMIs of order {', '.join(orders)}") or ""
        found[task.owner] = [
            f"method: {name}, for a risk of at most ε = {epsilon:.6g}",
            *notes,
            *certificate.describe(),
            f"blocks: {blocks or 'none'}",
        ]
    lines = []
    for owner, details in sorted(found.items()):
        lines += [model.recovery.owner_label(owner), *(f"  {line}" for line in details)]
    form = instance.program(firsts).forms.at(instance.factors)[0]
    try:
        solvers = described(Driver(limits=model.builder.limits).attempts(form))
    except SolverError as error:
        solvers = str(error)
    return "\n".join(
        [
            *(lines or ["There is no chance constraint."]),
            f"program: {form.describe()}",
            f"solvers: {solvers}",
        ]
    )
