"""From a `StandardForm` to a checked result: scale, solve, check, recentre, try the next."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..conic import presolve
from ..conic.backend import Answer, Backend, Settings
from ..conic.form import StandardForm
from ..conic.rewrite import Rewrite
from ..conic.scaling import Units, equilibrate, scale
from ..errors import Limits, SolverError
from . import registry
from .check import FEASIBILITY, Check, check_infeasible, check_point, check_unbounded, deficits
from .recentre import recentre
from .running import RAYS, run

#: Solves by one backend: the first, and those in new coordinates.
ATTEMPTS = 4
#: A gap of this many tolerances is a percent of the objective.
FAR = 1e3


@dataclass(frozen=True)
class Result:
    """A checked answer. For "infeasible", z is the certificate."""

    status: str
    solver: str
    message: str
    units: Units
    x: np.ndarray | None = None
    z: np.ndarray | None = None
    check: Check | None = None


def judge(form: StandardForm, answer: Answer, units: Units, solver: str) -> Result:
    """What an answer is worth. "unbounded" says that the ray holds, not that a point exists."""
    if answer.status == "infeasible" and answer.z is not None:
        ray = check_infeasible(form, answer.z, units)
        if ray is not None:
            return Result("infeasible", solver, "A checked certificate shows it.", units, z=ray)
    elif answer.status == "unbounded" and answer.x is not None:
        if check_unbounded(form, answer.x, units):
            message = "The objective improves without end along a checked direction."
            return Result("unbounded", solver, message, units)
    elif answer.x is not None and answer.z is not None:
        check = check_point(form, answer.x, answer.z, units)
        if check.passed:
            status, message = "optimal", f"Checked: {check}."
        elif answer.status == "stopped":
            status, message = "stopped", f"{solver} stopped at a limit ({answer.message}): {check}."
        else:
            status, message = "inaccurate", f"The answer of {solver} failed the check: {check}."
        return Result(status, solver, message, units, answer.x, check.z, check)
    else:
        return Result(answer.status, solver, f"{solver} {answer.status}: {answer.message}.", units)
    message = f"{solver} said {answer.status}, but its certificate failed the check."
    return Result("failed", solver, message, units)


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
        self.deadline = time.monotonic() + (math.inf if time_limit is None else float(time_limit))
        if options is not None and not isinstance(options, Mapping):
            raise SolverError(f"solver_options must be a dict, not {options!r}.")
        self.named = solver is not None
        self.backends = registry.automatic() if solver is None else [registry.named(solver)]
        if options and not self.named:
            names = ", ".join(backend.name for backend in self.backends)
            raise SolverError(f"solver_options belong to one solver: name it as well ({names}).")
        self.settings = Settings(None, bool(verbose), dict(options or {}))
        self.limits = limits or Limits()

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def solve(self, form: StandardForm) -> Result:
        backends = self._candidates(form)
        units = equilibrate(form)
        with np.errstate(all="ignore"):
            result = self._solve(form, units, backends)
            if result.status != "unbounded":
                return result
            feasible = self._solve(replace(form, c=0 * form.c), units, backends)
        if feasible.status == "optimal":
            return result
        if feasible.status in ("infeasible", "stopped"):
            return replace(feasible, x=None)
        message = f"The model is unbounded if it is feasible, which is open. {feasible.message}"
        return Result("failed", result.solver, message, units)

    def _candidates(self, form: StandardForm) -> list[Backend]:
        needs = [backend.memory(form) for backend in self.backends]
        room = self.limits.available_memory()
        fitting = [backend for backend, need in zip(self.backends, needs) if need <= room]
        if not fitting:
            sizes = ", ".join(f"{b.name} {n / 1e9:.3g} GB" for b, n in zip(self.backends, needs))
            other = "Leave the solver unnamed, so that one that fits is chosen. " * self.named
            raise SolverError(
                f"The program needs more memory than the limit of {room / 1e9:.3g} GB: {sizes}. "
                f"{other}To raise the limit, pass limits=lm.Limits(memory={2 * min(needs):.0e})."
            )
        if len(fitting) > 1:
            fitting.sort(key=lambda backend: (backend.rank, backend.seconds(form)))
        return fitting

    def _solve(self, form: StandardForm, units: Units, backends: list[Backend]) -> Result:
        constant, used = presolve.constant_rows(form), presolve.used_columns(form)
        plain = _without_solver(form, constant, used, units)
        if plain is not None:
            return judge(form, plain, units, backends[0].name)
        start = scale(form, units)
        start = start.then(presolve.select_rows(start.form, ~constant))
        if used.any():
            start = start.then(presolve.select_columns(start.form, used))
        results: list[Result] = []
        for backend in backends:
            tried = len({result.solver for result in results if result.status == "inaccurate"})
            last_resort = tried > 1 or _collapsing(form, results)
            for result in self._attempts(form, units, start, backend, last_resort):
                results.append(result)
                if result.status in RAYS:
                    break
            best = min(results, key=_quality)
            if best.status in ("optimal", "infeasible", "unbounded"):
                return best
            if self.expired:
                return replace(best, status="stopped", message=f"Out of time. {best.message}")
        last = {result.solver: result.message for result in results if result.solver != best.solver}
        return replace(best, message=" ".join([best.message, *last.values()]))

    def _attempts(
        self, form: StandardForm, units: Units, start: Rewrite, backend: Backend, last_resort: bool
    ) -> Iterator[Result]:
        rewrite, zoom, worst = start, 1.0, math.inf
        for attempt in range(1 if last_resort else ATTEMPTS):
            left = self.deadline - time.monotonic()
            if left <= 0:
                yield Result("stopped", backend.name, "No answer was reached.", units)
                return
            limit = None if math.isinf(left) else left
            settings = replace(self.settings, time_limit=limit, last_resort=last_resort)
            answer = run(backend, rewrite.form, settings)
            result = judge(form, rewrite.back(answer), units, backend.name)
            if answer.status in RAYS and result.status == "failed" and not self.expired:
                ray = run(backend, rewrite.form, settings, ray=True)
                second = judge(form, rewrite.back(ray), units, backend.name)
                result = second if second.status in RAYS else result
            if self.settings.verbose:
                print(f"lmidsl: {backend.name}, attempt {attempt + 1}: {result.message}")
            yield result
            check = result.check
            if check is None or answer.x is None or answer.z is None or result.status == "stopped":
                return
            if check.passed and (attempt or not check.coarse):
                return
            # Go on while the errors fall, or the objective is still on its way.
            value = rewrite.form.c @ answer.x + rewrite.form.c0
            if check.worst > worst / 2 and not (attempt and value < rewrite.form.c0 - 0.05):
                return
            worst, zoom = check.worst, 100.0 if check.primal > check.gap else 1.0
            # A dual that is far off would distort the coordinates more than it helps.
            z = answer.z * (check.gap < FAR)
            try:
                rewrite = rewrite.then(recentre(rewrite.form, answer.x, z, zoom))
            except np.linalg.LinAlgError:
                return


def _collapsing(form: StandardForm, results: list[Result]) -> bool:
    """Whether the objective fell away as answers were refined: the mark of a missing interior."""
    values = [abs(form.c @ result.x) for result in results if result.x is not None]
    return len(values) > 1 and values[-1] < values[0] / 3


def _quality(result: Result) -> tuple[int, bool, float]:
    order = ("optimal", "infeasible", "unbounded", "inaccurate", "stopped", "failed")
    check = result.check
    coarse = check is not None and check.passed and check.coarse
    return order.index(result.status), coarse, math.inf if check is None else check.worst


def _without_solver(
    form: StandardForm, constant: np.ndarray, used: np.ndarray, units: Units
) -> Answer | None:
    """The answer, where constant cones or unused variables settle it."""
    layout = form.layout
    if constant.any():
        sizes = layout.row_factors(np.sqrt(units.axes))
        s = np.where(constant, form.h / sizes, 0)
        if np.abs(deficits(form, s)).max() > FEASIBILITY / 10:
            z = np.zeros(layout.duals)
            for batch in layout.batches:
                if constant[batch.rows].any():
                    z[batch.duals] = batch.cone.separator(s[batch.rows])
            return Answer("infeasible", z=z / sizes[layout.dual_rows])
    if form.c[~used].any():
        return Answer("unbounded", x=np.where(used, 0, -form.c))
    if constant.all():
        return Answer("optimal", np.zeros(len(form.c)), np.zeros(layout.duals))
    return None
