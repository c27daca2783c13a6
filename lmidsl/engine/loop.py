"""`Loop`: the one loop that solves a model, through whatever searches its methods run."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..approximation.method import SolvedProgram, Task
from ..check.events import WrittenEvents
from ..clock import OutOfTime, until
from ..lowering.recovery import place_of
from ..methods import NESTING
from ..solving.driver import Driver
from .instance import Instance
from .postsolve import Postsolve


@dataclass(frozen=True, eq=False)
class Loop:
    """It is the `Solve` that a method's search is handed."""

    instance: Instance
    driver: Driver

    def best(self, tasks: Sequence[Task]) -> SolvedProgram:
        """The best design by the tasks' methods, or for every value where that is cheaper."""
        first = self(tasks)
        others = [task.method.at_level_one(task.event) for task in tasks]
        settled = first.verdict.status in ("unbounded", "stopped")
        if settled or not any(others) or any(task.method.samples for task in tasks):
            return first
        tasks = [replace(task, method=other or task.method) for task, other in zip(tasks, others)]
        try:
            return _cheaper(first, self(tasks))
        except OutOfTime:
            return first.withdrawn("stopped", f"{_STOPPED} {first.verdict.message}")

    def best_within(self, tasks: Sequence[Task], share: float) -> SolvedProgram:
        """The same in a share of the time that is left."""
        driver = self.driver.within(share * (self.driver.deadline - time.monotonic()))
        with until(driver.deadline):
            return Loop(self.instance, driver).best(tasks)

    def __call__(self, tasks: Sequence[Task]) -> SolvedProgram:
        """Solves one program, or lets the outermost method of several programs run its search."""
        for kind in NESTING:
            if any(isinstance(task.method, kind) for task in tasks):
                return kind.search(tasks, self)
        program = self.instance.program(tasks, self.driver.limits.available_memory())
        rough = any(task.method.rough for task in tasks)
        return self.instance.certified(program, self.driver.rough() if rough else self.driver)

    def written(self, solved: SolvedProgram, task: Task) -> WrittenEvents:
        """The chance constraint of the task as the user wrote it, at the solved design."""
        chance: Any = self.instance.model.recovery.statements[place_of(task.owner)[0]]
        return Postsolve(self.instance, solved).written([chance])


_STOPPED = "A limit stopped the last program."


def _cheaper(first: SolvedProgram, second: SolvedProgram) -> SolvedProgram:
    """The better of two safe programs. It is not optimal while the other may still beat it."""
    if second.verdict.status == "unbounded":
        return second
    if first.optimal and second.optimal:
        return second if second.value < first.value - first.tolerance / 10 else first
    best, other = (second, first) if second.optimal else (first, second)
    if other.verdict.status == "stopped" and best.verdict.decided:
        return best.withdrawn("stopped", f"{_STOPPED} {best.verdict.message}")
    # A search that verified nothing returns its first step, whose cost says nothing of the rest.
    open_ended = best.optimal and other.verdict.status == "inaccurate"
    if open_ended and (other is first or other.value < best.value - 100 * best.tolerance):
        message = "This design is proved, but a program that may cost less was not verified."
        return best.withdrawn("inaccurate", message)
    return best
