"""Rows whose noise holds no decision need a margin that is a plain number, so they stay linear."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...approximation.method import Method, Task
from ...errors import SolverError
from ...expansion.coefficients import Coefficients, stacked
from ...lowering.builder import Builder
from ...methods.robust import is_bounded
from ...risk.certificate import Certificate
from ...solving.driver import Driver


@dataclass(frozen=True, eq=False)
class _Margins(Method):
    """Requires the nominal part of each row to exceed a given number."""

    margins: np.ndarray
    name = "margins"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        rows = stacked([block.nominal for block in task.event.blocks])
        builder.nonnegative(rows - Coefficients.constant(self.margins))
        return Certificate()


def with_margins(tasks: list[Task]) -> list[Task]:
    """The tasks, with a numeric margin in place of the method wherever that loses nothing."""
    own = [k for k, task in enumerate(tasks) if _has_margins(task)]
    if not own:
        return tasks
    ends = np.cumsum([len(tasks[k].event.blocks) for k in own])
    builder = Builder(0, 1, tasks[0].limits)
    slacks = builder.variables(int(ends[-1]))
    places = dict(zip(own, np.split(np.arange(ends[-1]), ends[:-1])))
    for k, rows in places.items():
        blocks = [
            replace(block, matrices=stacked([slacks.take(row), block.noise.tidy()]))
            for block, row in zip(tasks[k].event.blocks, rows[:, None])
        ]
        tasks[k].method.lower(
            replace(tasks[k], event=replace(tasks[k].event, blocks=blocks)), builder
        )
    verdict = Driver().solve(builder.form(slacks.mapped(np.ones((1, ends[-1]))), builder.columns))
    if verdict.status != "optimal" or verdict.x is None:
        raise SolverError(f"The margins of the rows were not found. {verdict.message}")
    found = {k: replace(tasks[k], method=_Margins(verdict.x[rows])) for k, rows in places.items()}
    return [found.get(k, task) for k, task in enumerate(tasks)]


def _has_margins(task: Task) -> bool:
    """The rows of weighted do not trade with each other. Those of exact are linear as they are."""
    blocks = task.event.blocks
    constant = all(b.order == 1 and not b.equal and not b.noise.tidy().keys.any() for b in blocks)
    apart = len(blocks) == 1 or task.method.name in ("weighted", "lifted", "robust")
    bounded = task.epsilon > 0 or is_bounded(task.event)
    return bool(blocks) and constant and apart and bounded
