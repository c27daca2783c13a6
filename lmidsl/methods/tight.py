"""tight: shape the design by the default program, and judge it by the true law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ..approximation.method import Method, Solve, SolvedProgram, Task
from ..approximation.search import Search
from ..lowering.events import Event
from ..risk.judges import judge
from .auto import Auto
from .exact import Exact
from .lifted import Lifted


@dataclass(frozen=True)
class Tight(Method):
    """A proof that spends nearly all of the allowed risk, in about ten solves."""

    name = "tight"
    need = "row"
    depth = 1

    def settle(self, event: Event, epsilon: float) -> Method:
        base = Auto().settle(event, epsilon)
        exact = not event.blocks or (isinstance(base, Exact) and len(event.blocks) == 1)
        return base if exact or not base.tightens else _Shaped(base)

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        def risk(k: int, solved: SolvedProgram) -> float:
            assert solved.x is not None
            return judge(tasks[k].event, solved.x, solved.lifts[k])

        bases = {k: t.method.base for k, t in enumerate(tasks) if isinstance(t.method, _Shaped)}
        search = Search(tasks, bases, solve)
        search.run(risk)
        # A lifted border has a second shape, which gets the solves that are left.
        others = {k: Lifted(plain=True) for k, base in bases.items() if base == Lifted()}
        if others and not search.stopped and 1 < search.solves < search.steps - 2:
            search.bases = bases | others
            search.run(risk)
        passed = search.best
        best = search.base if passed is None else replace(passed.solved, risks=passed.risks)
        if search.stopped:
            found = "This is the best proved design so far." if passed else best.verdict.message
            best = best.withdrawn("stopped", f"The search was stopped at a limit. {found}")
        elif best.optimal and search.unverified < best.value - 100 * best.tolerance:
            message = "This design is proved, but a cheaper one of the search was not verified."
            best = best.withdrawn("inaccurate", message)
        return replace(best, history=tuple(search.history))


@dataclass(frozen=True)
class _Shaped(Tight):
    base: Method = field(default_factory=Auto)

    def at_level_one(self, event: Event) -> Method | None:
        return self.base.at_level_one(event)

    def first(self, task: Task) -> tuple[Task, list[str]]:
        note = f"scales the noise in the program of {self.base.name} as far as the true risk allows"
        return replace(task, method=self.base), [note]
