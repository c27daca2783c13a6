"""`Loop`: the one loop that solves a model, through whatever searches its methods run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..approximation.method import SolvedProgram, Task
from ..check.events import WrittenEvents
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
