"""Events that differ only in their numbers, lowered together.

Their common form is lowered once, with a symbol for each row in which they differ. Every event then
gets a copy of those cones, with its own rows for the symbols and its own new variables.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..clock import check_time, until
from ..expansion.coefficients import SMALL, Coefficients, stacked
from ..lowering.builder import Builder
from ..lowering.symbols import common_form
from ..risk.certificate import Certificate
from ..risk.copies import Copies, Copy
from .method import Task

#: Fewer events than this are quicker one by one.
FEW = 8


def lower_all(tasks: Sequence[Task], builder: Builder) -> list[Certificate]:
    """Adds the cones of all tasks, in batches where that pays. Returns the certificate of each."""
    found: dict[int, Certificate] = {}
    for kind in dict.fromkeys(type(task.method) for task in tasks):
        own = {k: task for k, task in enumerate(tasks) if type(task.method) is kind}
        found |= kind.lower_together(own, builder)
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for k, task in enumerate(tasks if len(tasks) >= FEW else ()):
        check_time()
        if k not in found and (key := _key(task)) is not None:
            alike[key].append(k)
    for members in alike.values():
        if len(members) >= FEW:
            found |= zip(members, _copied([tasks[k] for k in members], builder))
    for k, task in enumerate(tasks):
        if k not in found:
            check_time()
            builder.owner = task.owner
            found[k] = task.method.lower(task, builder)
    return [found[k] for k in range(len(tasks))]


def _key(task: Task) -> Hashable | None:
    """What events of one batch must agree in: all that their program depends on but its numbers."""
    event = task.event
    # A large event has no overhead to save, and its copies would lose their dense products.
    small = 0 < len(event.blocks) and sum(b.matrices.stored for b in event.blocks) <= SMALL
    if not small or (own := task.method.batch_key(event)) is None:
        return None
    blocks = tuple(
        (b.share, b.equal, b.origin.size, b.origin.indices, b.monomials.tobytes(), filled.tobytes())
        for b in event.blocks
        for filled in [b.matrices.filled()]
    )
    return task.method, task.epsilon, event.monomials.pattern, blocks, own


def _copied(tasks: list[Task], builder: Builder) -> list[Copy]:
    """Lowers the tasks as one batch, and returns their certificates.

    It returns none and adds nothing if the events have a structure that their common form lacks.
    """
    first, count = tasks[0], len(tasks)
    blocks, symbols = common_form([task.event.blocks for task in tasks])
    shared = replace(first, event=replace(first.event, blocks=blocks, steady=[]))
    if _key(shared) != _key(first):
        return []
    width = symbols.height // count
    scratch = Builder(width, 1 + width, builder.limits)
    scratch.memory = builder.memory
    certificate = first.method.lower(shared, scratch)

    new, start = scratch.count - 1 - width, builder.count
    builder.reserve(count * scratch.rows)
    own = 1 + np.arange(count * width).reshape(count, width)
    added = 1 + count * width + np.arange(count * new).reshape(count, new)
    decisions = stacked([Coefficients.constant(1.0), symbols, builder.variables(count * new)])
    decisions = decisions.take(np.hstack([np.zeros((count, 1), int), own, added]))
    _repeat(scratch, builder, decisions, np.array([task.owner for task in tasks]))
    copies = Copies(certificate, decisions, count)
    return [Copy(copies, k, partial(_alone, task, start + k * new)) for k, task in enumerate(tasks)]


def _repeat(
    scratch: Builder, builder: Builder, decisions: Coefficients, owners: np.ndarray
) -> None:
    """Adds the cones and marks once for each owner, which has its own rows of `decisions`."""
    form, count = scratch.form(Coefficients.constant(0.0), scratch.columns), len(owners)
    whole = sparse.hstack([sparse.csr_array(form.h[:, None]), form.G], format="csr")
    builder.owner, start = owners, 0
    placed = np.full((count, scratch.rows + 1), -1)
    for cone, run in itertools.groupby(form.cones):
        length = len(list(run))
        own, start = slice(start, start + length * cone.rows), start + length * cone.rows
        rows = decisions.mapped(sparse.kron(sparse.eye_array(count), whole[own], "csr"))
        placed[:, own] = builder.add(rows, cone, length * count).reshape(count, -1)
    for owner, rows_of in zip(owners.tolist(), placed):
        builder.marks += [(owner, m._replace(rows=rows_of[m.rows])) for _, m in scratch.marks]


def _alone(task: Task, first: int) -> Certificate:
    """The certificate of one event of a batch, whose new variables are numbered from `first`."""
    with until(math.inf):  # A design that came in time is certified.
        return task.method.lower(task, Builder(0, first, task.limits))
