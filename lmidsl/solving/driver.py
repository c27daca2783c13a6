"""From a `StandardForm` to a checked result: scale, solve, check, recentre, try the next."""

from __future__ import annotations

import copy
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..conic import presolve
from ..conic.backend import Answer, Backend, Settings
from ..conic.form import StandardForm
from ..conic.rewrite import Rewrite
from ..conic.scaling import Units, equilibrate, scale
from ..errors import Limits, ModelError, SolverError
from . import choice, exposing, registry
from .check import ZERO, violations
from .choice import Attempt
from .recentre import recentre
from .reduction import Find, Reduction, fits, has_interior, on_dual_face, on_face
from .running import RAYS, run
from .verdict import Checked, Result, verdict

#: Solves by one backend: the first, and those in new coordinates.
ATTEMPTS = 6
#: An objective counts as zero once refining has shrunk its error so much and shown no other value.
SHRUNK = 1e3
UNSETTLED = ("inaccurate", "failed")
#: A first answer that misses its tolerance by this factor is not refined before a face is sought.
FAR = 100
_PLAIN = [(False, False), (False, True)]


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
        if not isinstance(limits, Limits | None):
            raise ModelError(f"limits must be a lm.Limits object, not {limits!r}.")
        self.limits = limits or Limits()
        self._refinements = 0

    def exacting(self) -> Driver:
        """A driver that refines even an answer that passes, for a caller that needs more digits."""
        other = copy.copy(self)
        other._refinements = 1
        return other

    @property
    def _room(self) -> float:
        return self.limits.available_memory()

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def solve(self, form: StandardForm, typical: StandardForm | None = None) -> Result:
        """`typical` is a sibling with numbers of the same sizes, whose units are kept with it."""
        backends = self.attempts(form)
        if self.settings.verbose:
            print(f"lmidsl: trying {choice.described(backends)}")
        with np.errstate(all="ignore"):
            result = self._presolved(form, typical or form, backends)
            if result.status != "unbounded":
                return result
            feasible = self._presolved(
                bare := form.sibling(0 * form.c, None, form.h), bare, backends
            )
        if feasible.status == "optimal":
            return result
        if feasible.status in ("infeasible", "stopped"):
            return replace(feasible, x=None)
        message = f"The model is unbounded if it is feasible, which is open. {feasible.message}"
        return Result("failed", result.solver, message)

    def attempts(self, form: StandardForm) -> list[Attempt]:
        return choice.attempts(form, self.backends, self._room, self.named)

    def _presolved(
        self, form: StandardForm, typical: StandardForm, backends: list[Attempt]
    ) -> Result:
        constant = form.remember("constant", lambda: presolve.constant_rows(form))
        used = form.remember("used", lambda: presolve.used_columns(form))
        plain = _without_solver(form, constant, used)
        if plain is not None:
            return verdict(form, plain, equilibrate(form), backends[0].backend.name)

        def reduced(form: StandardForm) -> Rewrite:
            fewer = presolve.select_rows(form, ~constant)
            return fewer.then(presolve.select_columns(fewer.form, used)) if used.any() else fewer

        key = typical.c.tobytes(), typical.h.tobytes()
        units = typical.keep("units", key, lambda: equilibrate(reduced(typical).form))
        start = reduced(form)
        result = self._reducing(start.form, units, backends)
        answer = start.back(Answer(result.status, result.x, result.z))
        return replace(result, x=answer.x, z=answer.z)

    def _reducing(self, form: StandardForm, units: Units, backends: list[Attempt]) -> Result:
        """On the face that the data shows, if it shows one."""
        small = fits(form)
        reduced = None
        if small and exposing.candidates(form).nnz:
            reduced = on_face(form, units, exposing.read_off, self.solve)
        if reduced is not None and reduced.status == "optimal":
            return reduced
        result = self._solve(form, units, backends, search=small and reduced is None)
        return reduced if reduced is not None and result.status in UNSETTLED else result

    def _solve(
        self, form: StandardForm, units: Units, backends: list[Attempt], search: bool
    ) -> Result:
        results: list[Result] = []
        searches: list[Reduction] = [on_face, on_dual_face] * search
        for backend, _, iterations in backends:
            last_resort = sum(result.status == "inaccurate" for result in results) > 1
            settings = replace(self.settings, last_resort=last_resort, iterations=iterations)
            result = self._refined(form, units, backend, settings, [] if iterations else searches)
            sharp = result.check and result.check.passed and result.check.sharp
            if iterations and not (result.status in RAYS or sharp or self.expired):
                continue
            results.append(result)
            best = min(results, key=lambda result: result.quality)
            if best.status in ("optimal", *RAYS):
                return best
            if self.expired:
                return replace(best, status="stopped", message=f"Out of time. {best.message}")
        others = [result.message for result in results if result is not best]
        return replace(best, message=" ".join([best.message, *others]))

    def _finder(self, backend: Backend) -> Find:
        def solve(form: StandardForm) -> Answer:
            left = self.deadline - time.monotonic()
            settings = Settings(None if math.isinf(left) else left)
            return run(backend, form, settings) if left > 0 else Answer("stopped")

        return lambda form: exposing.read_off(form) or exposing.solved_for(form, solve)

    def _refined(
        self,
        form: StandardForm,
        units: Units,
        backend: Backend,
        settings: Settings,
        searches: list[Reduction],
    ) -> Result:
        """Solves, and again around each answer while that helps. It uses up the `searches`."""
        rewrite, results, seen = scale(form, units), [], list[Checked]()
        idle, passes, least = 0, 0, np.full(3, np.inf)
        for attempt in range(1 if settings.iterations or settings.last_resort else ATTEMPTS):
            left = self.deadline - time.monotonic()
            if left <= 0:
                results.append(Result("stopped", backend.name, "No answer was reached."))
                break
            limit = None if math.isinf(left) else left
            settings = replace(settings, time_limit=limit)
            answer, result = self._tried(form, units, rewrite, backend, settings, seen, not attempt)
            if self.settings.verbose:
                print(f"lmidsl: {backend.name}, attempt {attempt + 1}: {result.message}")
            results.append(result)
            check = result.check
            far = len(searches) > 1 and (check is None or check.worst > FAR)
            while result.status in UNSETTLED and searches and (attempt or far) and not self.expired:
                far = False
                if reduced := searches.pop(0)(form, units, self._finder(backend), self.solve):
                    return reduced
            if check is None or answer.x is None or answer.z is None or result.status == "stopped":
                break
            if check.passed and check.sharp and (passes := passes + 1) > self._refinements:
                break
            errors = np.array([max(check.primal, 1), max(check.dual, 1), check.errors.sum()])
            idle += not (errors < least / 3).any()
            least = np.minimum(least, errors)
            found = any(result.status == "optimal" for result in results)
            if idle > (0 if found else ATTEMPTS if self.named else 1):
                break
            try:
                rewrite = recentre(form, answer.x, answer.z, units)
            except np.linalg.LinAlgError:
                break
            if backend is self.attempts(form)[0].backend:  # New coordinates fill the data in.
                backend = choice.quickest(rewrite.form, backend, self.backends, self._room)
        return self._chosen(form, units, backend, results)

    def _tried(
        self,
        form: StandardForm,
        units: Units,
        rewrite: Rewrite,
        backend: Backend,
        settings: Settings,
        seen: list[Checked],
        first: bool,
    ) -> tuple[Answer, Result]:
        """One attempt. A failure may come from the inset, or a ray may have to be searched for."""
        for inset, ray in [(True, False)] * bool(backend.inset and first) + _PLAIN:
            answer = rewrite.back(run(backend, rewrite.form, settings, ray, inset))
            result = verdict(form, answer, units, backend.name, seen)
            curable = result.status == "failed" and (inset or answer.status in RAYS)
            if not curable or settings.iterations or self.expired:
                break
        return answer, result

    def _chosen(
        self, form: StandardForm, units: Units, backend: Backend, results: list[Result]
    ) -> Result:
        """The best attempt, confirmed where its multipliers magnify the rounding."""
        best = min(results, key=lambda result: result.quality)
        best = best if best.status in ("optimal", *RAYS) else _at_zero(results) or best
        checks = [r.check for r in ([best] if best.check and best.check.sharp else results)]
        fragile = best.status == "optimal" and any(check and check.fragile for check in checks)
        return self._confirmed(form, units, backend, best) if fragile else best

    def _confirmed(
        self, form: StandardForm, units: Units, backend: Backend, result: Result
    ) -> Result:
        """With no interior, rounding moves an optimum by its root: it counts only on its face."""
        assert result.x is not None
        if has_interior(form, result.x, self.solve):
            return result
        reduced = on_face(form, units, self._finder(backend), self.solve) if fits(form) else None
        message = "The constraints show no interior, and rounding leaves the optimum in doubt."
        return reduced or replace(result, status="inaccurate", message=message)


def _at_zero(results: list[Result]) -> Result | None:
    """The answer whose objective has closed in on zero, if there is one."""
    checked = [(result, result.check) for result in results if result.check is not None]
    for result, check in reversed(checked):
        error = check.errors.sum()
        shrunk = SHRUNK * error <= checked[0][1].errors.sum()
        if max(check.primal, check.dual) <= 1 and abs(check.value) <= 2 * error <= ZERO and shrunk:
            message = f"Checked: the objective is zero to within {2 * error:.1g}."
            check = replace(check, gap=1.0, tolerance=2 * error)
            return replace(result, status="optimal", message=message, check=check)
    return None


def _without_solver(form: StandardForm, constant: np.ndarray, used: np.ndarray) -> Answer | None:
    """The answer, where constant cones or unused variables settle it."""
    layout = form.layout
    if constant.any():
        s = np.where(constant, form.h, 0)
        if np.abs(violations(form, s, np.abs(s))[0]).max() > 1:
            own = layout.largest(np.abs(s))
            sizes = layout.spread(np.where(own > 0, own, np.abs(s).max()))
            z = np.zeros(layout.duals)
            for batch in layout.batches:
                if constant[batch.rows].any():
                    z[batch.duals] = batch.cone.separator((s / sizes)[batch.rows])
            return Answer("infeasible", z=z / sizes[layout.dual_rows])
    if form.c[~used].any():
        return Answer("unbounded", x=np.where(used, 0, -form.c))
    if constant.all():
        return Answer("optimal", np.zeros(len(form.c)), np.zeros(layout.duals))
    return None
