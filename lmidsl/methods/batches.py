"""Events of one shape, lowered together.

The shape is lowered once, with a symbol for each of its rows. Every event then gets a copy of those
cones, with its own rows for the symbols and its own new variables.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from ..clock import check_time
from ..expressions.coefficients import Coefficients, stacked
from ..lowering.builder import Builder
from ..risk.certificate import Certificate
from ..risk.copies import Copies, Copy
from ..risk.tail_certificate import TailCertificate
from .base import Task

#: Fewer events than this are quicker one by one.
FEW = 4


def lower_all(tasks: Sequence[Task], builder: Builder, margin: float) -> list[Certificate]:
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for k, task in enumerate(tasks):
        check_time()
        alike[(len(tasks) >= FEW and _shape(task)) or k].append(k)
    found: dict[int, Certificate] = {}
    for members in alike.values():
        if len(members) >= FEW:
            found |= zip(members, _copied([tasks[k] for k in members], builder, margin))
            continue
        for k in members:
            check_time()
            builder.owner = tasks[k].owner
            found[k] = tasks[k].method.lower(tasks[k], builder, margin)
    return [found[k] for k in range(len(tasks))]


def _shape(task: Task) -> Hashable | None:
    """All that the program depends on, for rows that are linear in the noise.

    A matrix has no such shape: its program depends on the space that its noise acts in.
    """
    event, monomials = task.event, task.event.monomials
    rows = all(block.order == 1 for block in event.blocks) and not event.steady
    if not (task.method.copies and rows and monomials.degree == 1):
        return None
    cover = tuple((tuple(members), weight) for members, weight in monomials.cover())
    blocks = tuple((block.share, block.monomials.tobytes()) for block in event.blocks)
    return task.method, task.epsilon, tuple(monomials.terms), cover, monomials.gaussian, blocks


def _copied(tasks: list[Task], builder: Builder, margin: float) -> list[Copy]:
    first, count = tasks[0], len(tasks)
    width = sum(block.matrices.height for block in first.event.blocks)
    scratch = Builder(0, 1, builder.limits)
    blocks = [replace(b, matrices=scratch.variables(b.matrices.height)) for b in first.event.blocks]
    event = replace(first.event, blocks=blocks)
    certificate = first.method.lower(replace(first, event=event), scratch, margin)

    new = scratch.count - 1 - width
    given = stacked([block.matrices for task in tasks for block in task.event.blocks])
    places = np.arange(count * width).reshape(count, width)
    places = np.hstack([places, count * width + np.arange(count * new).reshape(count, new)])
    symbols = stacked([given, builder.variables(count * new)]).take(places)
    program = scratch.form(Coefficients.constant(0.0), scratch.columns)
    builder.owner, start = np.array([task.owner for task in tasks]), 0
    placed = np.full((count, scratch.rows + 1), -1)
    for cone in program.cones:
        own, start = slice(start, start + cone.rows), start + cone.rows
        rows = symbols.mapped(sparse.kron(sparse.eye_array(count), program.G[own], "csr"))
        placed[:, own] = builder.add(rows, cone, count).reshape(count, -1)
    for task, own_rows in zip(tasks, placed):
        builder.marks += [(task.owner, m._replace(rows=own_rows[m.rows])) for _, m in scratch.marks]
    copies = Copies(cast(TailCertificate, certificate), symbols, count)
    return [Copy(copies, k) for k in range(count)]
