"""`Work`: one backend's attempts at one program, as the repairs see them."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from ...conic import presolve
from ...conic.backend import Answer, Backend, Settings
from ...conic.form import StandardForm
from ...conic.rewrite import Rewrite
from ...conic.scaling import Units, scale
from ...errors import Limits
from ...verify import Verdict
from ...verify.optimality import GAP
from ..backends.choice import Attempt
from ..backends.running import run

#: A violation of this many times the rounding is what a solver's own tolerance leaves.
CLOSE = 1e8
#: Whether the caller can use an optimal design. A chance constraint's certificate may refuse it.
Accept = Callable[[Verdict], bool]
#: A repair yields answers for the verifier, or what the verifier has said by way of a face.
Proposals = Iterator[Answer | Verdict]


class Caller(Protocol):
    """What a repair may ask of the driver that called it."""

    deadline: float
    named: bool
    second_solves: bool
    backends: list[Backend]
    limits: Limits

    @property
    def expired(self) -> bool: ...

    def attempts(self, form: StandardForm) -> list[Attempt]: ...

    def solve(self, form: StandardForm, *, accept: Accept = ...) -> Verdict: ...


@dataclass(eq=False)
class Work:
    """What one backend has answered for one program so far, and the means to call it again."""

    driver: Caller
    form: StandardForm
    units: Units
    backend: Backend
    settings: Settings
    accept: Accept
    #: The repairs that need to be tried only once for the program, whatever the backend.
    done: set[str]
    #: An answer from elsewhere, which takes the place of the first solve.
    given: Answer | None
    #: What the solver has said, in the program's own coordinates.
    answers: list[Answer] = field(default_factory=list)
    #: For each answer, the verdict on it and those on what the repairs have made of it.
    verdicts: list[list[Verdict]] = field(default_factory=list)

    @property
    def may_solve(self) -> bool:
        """Whether a repair may call the solver again.

        It may not in a trial solve, in the last resort, or for a loaded solution that is far from
        optimal.
        """
        if self.given:
            errors = (verdict.errors for verdict in self.verdicts[0])
            allowed = any(e.primal <= CLOSE and max(e.dual, e.gap) <= 10 for e in errors)
        else:
            allowed = not (self.settings.iterations or self.settings.last_resort)
        return allowed and self.driver.second_solves and not self.driver.expired

    @property
    def point(self) -> Any:
        """The last answer, if it has a design."""
        whole = self.answers and self.answers[-1].x is not None and self.answers[-1].z is not None
        return self.answers[-1] if whole else None

    @property
    def ran_away(self) -> bool:
        """Whether the design has grown until its rounding alone exceeds the tolerance of the gap.

        It is then on its way to an optimum at infinity, and each further solve makes it larger.
        """
        if not self.verdicts:
            return False
        first, last = self.verdicts[0][0], self.verdicts[-1][0]
        return 10 * first.rounding < GAP * abs(first.value) < last.rounding

    def first_time(self, name: str) -> bool:
        """Whether the repair of this name has not been tried on the program yet.

        It then counts as tried.
        """
        new = name not in self.done
        self.done.add(name)
        return new

    def solve(self, rewrite: Rewrite | None = None, inset: bool = False) -> Answer:
        """The backend's answer, in the coordinates of the rewrite or else in the units."""
        rewrite = rewrite or scale(self.form, self.units)
        rewrite = rewrite.then(presolve.reduced(rewrite.form))
        self.answers.append(rewrite.back(self.run(rewrite.form, self.settings, inset)))
        return self.answers[-1]

    def run(self, form: StandardForm, settings: Settings, inset: bool = False) -> Answer:
        """The backend's answer for any form, in the time that is left."""
        if (left := self.driver.deadline - time.monotonic()) <= 0:
            return Answer("stopped", message="the time limit was reached")
        limit = None if math.isinf(left) else left
        settings = replace(settings, time_limit=limit, again=bool(self.answers))
        return run(self.backend, form, settings, inset)
