"""From a `StandardForm` to a verdict. Solvers and repairs propose, and the verifier decides."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import verify
from ..conic import presolve
from ..conic.backend import Answer, Backend, Settings
from ..conic.form import StandardForm
from ..conic.scaling import Units, equilibrate
from ..errors import Limits, ModelError, SolverError
from ..verify import Verdict
from . import repairs, strictness
from .backends import choice, registry
from .backends.choice import Attempt
from .backends.running import GRACE
from .repairs.work import Accept, Proposals, Work
from .slopes import gentle_slope

#: Once a solver has answered, all repairs and other solvers together get so many times as long as
#: it took, or at least so many seconds.
PATIENCE, LEAST_PATIENCE = 5, 4.0


def _always(verdict: Verdict) -> bool:
    return True


class Driver:
    """Solves any number of forms with one choice of solver and within one time limit."""

    def __init__(
        self,
        solver: str | Backend | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Any] | None = None,
        limits: Limits | None = None,
    ) -> None:
        if time_limit is not None and not (
            isinstance(time_limit, int | float | np.number) and time_limit >= 0
        ):
            raise SolverError(f"time_limit must be a number of seconds, not {time_limit!r}.")
        self.started = time.monotonic()
        self.deadline = self.started + (math.inf if time_limit is None else float(time_limit))
        if options is not None and not isinstance(options, Mapping):
            raise SolverError(f"solver_options must be a dict, not {options!r}.")
        self.named = solver is not None
        self.backends = registry.automatic() if solver is None else [registry.named(solver)]
        if options and not self.named:
            names = ", ".join(backend.name for backend in self.backends)
            raise SolverError(f"solver_options belong to one solver: name it as well ({names}).")
        self.settings = Settings(None, bool(verbose), dict(options or {}))
        if not isinstance(limits, Limits | None):
            raise ModelError(f"limits must be a lm.Limits object, not {limits!r}.")
        self.limits = limits or Limits()
        #: The backends that have had to hand over.
        self.failed: set[str] = set()
        #: Whether an answer is repaired until it is verified. Otherwise the first one stands.
        self.repairs = True
        #: Whether a repair may solve again, and another backend take over from one that answered.
        self.second_solves = True
        #: Whether more solves may seek the constraints that make a model infeasible.
        self.conflicts = True

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def within(self, seconds: float) -> Driver:
        """The same driver with a time limit that ends no later than this from now."""
        other = copy.copy(self)
        other.deadline = min(self.deadline, time.monotonic() + seconds)
        return other

    def rough(self) -> Driver:
        """The same driver for a step of a search. Its designs may well be "inaccurate"."""
        other = copy.copy(self)
        other.repairs = False
        return other

    def quick(self) -> Driver:
        """The same driver for a trial point. It solves once, and repairs only without a solver."""
        other = copy.copy(self)
        other.second_solves = False
        return other

    def without_conflicts(self) -> Driver:
        """The same driver for solves of which only a feasible one is returned."""
        other = copy.copy(self)
        other.conflicts = False
        return other

    def attempts(self, form: StandardForm) -> list[Attempt]:
        memory = self.limits.available_memory()
        return choice.attempts(form, self.backends, memory, self.named, self.failed)

    def solve(
        self,
        form: StandardForm,
        typical: StandardForm | None = None,
        accept: Accept = _always,
        given: Answer | None = None,
    ) -> Verdict:
        """The verdict on the form. An optimal design must also satisfy `accept`.

        `typical` is a sibling with numbers of the same sizes, whose scaling is kept for later
        solves. A `given` answer takes the place of the first solve.
        """
        with np.errstate(all="ignore"):
            units = _units(typical or form)
            if form.strict is None:
                return self._settled(form, units, accept, given)
            relaxed = form.sibling(form.c, None, form.h, form.c0)
            closed = self._settled(relaxed, units, _always, given)
            return strictness.settled(form, units, closed, self.solve, accept)

    def claim(self, form: StandardForm, typical: StandardForm) -> bool | None:
        """Whether the first backend says that the form has a point. Nothing checks that."""
        with np.errstate(all="ignore"):
            units = _units(typical)
            if form.strict is not None:
                form = verify.strict_part(form, units.axes)
                units = _units(form)
            form = form.sibling(0 * form.c, None, form.h)
            if (answer := presolve.answer(form)) is None:
                backend = next(own.backend for own in self.attempts(form) if not own.iterations)
                answer = Work(
                    self, form, units, backend, self.settings, _always, set(), None
                ).solve()
        if repairs.stalled_ray.is_nearly_a_ray(form, answer):
            return False
        return {"optimal": True, "infeasible": False}.get(answer.status)

    def _settled(
        self, form: StandardForm, units: Units, accept: Accept, given: Answer | None
    ) -> Verdict:
        """The first verdict that is decided, from one backend after another.

        If there is none, it is the one that came nearest to passing.
        """
        attempts, done, found = self.attempts(form), set[str](), list[Verdict]()
        if self.settings.verbose:
            print(f"lmidsl: trying {choice.described(attempts)}")
        given, driver, works = given or presolve.answer(form), self, list[Work]()
        for backend, _, iterations in attempts[: 1 if given else None]:
            last_resort = sum(best.status == "inaccurate" for best in found) > 1
            settings = replace(self.settings, last_resort=last_resort, iterations=iterations)
            work, verdicts = Work(driver, form, units, backend, settings, accept, done, given), []
            started = time.monotonic()
            for proposal in _proposals(work):
                verdict = self._judged(work, proposal)
                if verdict.decided and (verdict.status != "optimal" or accept(verdict)):
                    self.failed.update(best.solver or "" for best in found)
                    return verdict
                answered = work.answers and work.answers[-1].status != "failed" and not iterations
                if answered and not self.repairs:
                    return verdict
                if verdict.status == "stopped" and driver.expired and not self.expired:
                    break
                if answered and driver is self and not given:
                    seconds = PATIENCE * (time.monotonic() - started)
                    work.driver = driver = self.within(max(seconds, LEAST_PATIENCE))
                verdicts.append(verdict)
                lost_trial = iterations and work.answers and work.answers[-1].status != "optimal"
                if (lost_trial and work.point) or time.monotonic() > driver.deadline + GRACE:
                    break
            nearest = sorted(verdicts, key=_rank)[:1]
            if self.expired:
                best = min([*found, *nearest], key=_rank)
                return best.withdrawn("stopped", f"Out of time. {best.message}")
            found += [] if iterations else nearest
            works.append(work)
            if driver.expired or (driver is not self and not self.second_solves):
                break
        return _nearest(found, works, driver.expired)

    def _judged(self, work: Work, answer: Answer | Verdict) -> Verdict:
        """What the verifier says of one proposal, which is also recorded in the work."""
        if isinstance(answer, Verdict):
            return answer
        form, name = work.form, work.backend.name
        if answer.status == "infeasible" and answer.z is not None:
            verdict = verify.infeasible(form, answer.z)
        elif answer.status == "unbounded" and answer.x is not None:
            verdict = self._unbounded(form, answer.x)
        elif answer.x is not None and answer.z is not None:
            verdict = verify.optimal(form, answer.x, answer.z)
            ray = gentle_slope(verdict, work.units) if verdict.decided else None
            if ray is not None and verify.improves(form, ray):
                verdict = self._unbounded(form, ray)
        else:
            verdict = verify.undecided(form, "failed", f"No answer: {answer.message}.")
        if not verdict.decided:
            verdict = replace(verdict, message=f"{name}: {verdict.message}")
            if answer.status == "stopped":
                verdict = verdict.withdrawn("stopped", f"{verdict.message} It stopped at a limit.")
        if len(work.verdicts) < len(work.answers):
            work.verdicts.append([])
            if self.settings.verbose:
                print(f"lmidsl: {name}, attempt {len(work.answers)}: {verdict.message}")
        work.verdicts[-1].append(verdict)
        return replace(verdict, solver=name)

    def _unbounded(self, form: StandardForm, ray: np.ndarray) -> Verdict:
        """The verdict on a ray of improvement, which takes a second solve for a feasible point."""
        if not verify.improves(form, ray):
            return verify.undecided(form, "failed", "The improving ray failed the check.")
        return verify.unbounded(form, ray, self.solve(form.sibling(0 * form.c, None, form.h)))


def _units(form: StandardForm) -> Units:
    return form.keep("units", (form.c.tobytes(), form.h.tobytes()), lambda: equilibrate(form))


def _proposals(work: Work) -> Proposals:
    """All answers to try: down the list of repairs, and from its top again after each new solve."""
    if work.given is not None:
        work.answers.append(work.given)
        yield work.given
    while True:
        solves = len(work.answers)
        for repair in (*repairs.ORDER, _plain):
            yield from repair(work)
            if len(work.answers) > solves:
                break
        else:
            return


def _plain(work: Work) -> Proposals:
    if not work.answers:
        yield work.solve()


def _nearest(found: list[Verdict], works: list[Work], given_up: bool) -> Verdict:
    """The best of some undecided verdicts, with what all the attempts have shown."""
    best = min(found, key=_rank)
    messages = [own.message for own in [best, *found]]
    if given_up:
        messages.append("Repairs took too long, and were given up.")
    if any(answer.status == "infeasible" for work in works for answer in work.answers):
        messages.append("The model may be infeasible, or have only huge designs.")
    ran_away = any(work.ran_away for work in works)
    return replace(best, message=" ".join(dict.fromkeys(messages)), ran_away=ran_away)


def _rank(verdict: Verdict) -> tuple[int, float]:
    """A key by which the verdict that is nearest to passing sorts first."""
    order = {"inaccurate": 1, "stopped": 2, "failed": 3}
    return order.get(verdict.status, 0), verdict.errors.worst
