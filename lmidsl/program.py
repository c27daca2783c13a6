"""`ConicProgram`: one compiled program, to write, to solve, or to load a solution for."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from . import formats
from .approximation.method import LoweredProgram, SolvedProgram
from .check.refutation import Refuted
from .clock import until
from .conic import Answer, Backend, StandardForm
from .conic.presolve import scatter
from .engine import centring, diagnosis
from .engine.contest import Result
from .engine.instance import Instance
from .engine.postsolve import Postsolve
from .errors import FormatError, Limits, ModelError, warn
from .formats import Document
from .solution import Solution
from .solving.driver import Driver


class ConicProgram:
    """Made by `Problem.compile` and by `read`.

    >>> problem.compile().solve()
    """

    def __init__(
        self, form: StandardForm, limits: Limits, origin: tuple[Instance, LoweredProgram] | Document
    ) -> None:
        self._form, self._limits, self._origin = form, limits, origin

    def __repr__(self) -> str:
        return f"ConicProgram({self._form.describe()})"

    def _document(self) -> Document:
        if isinstance(self._origin, Document):
            return self._origin
        model = self._origin[0].model
        named = zip(model.recovery.variables, model.recovery.names())
        labels = [label for variable, name in named for label in variable._labels(name)]
        return Document(self._whole(), model.objective, dict(enumerate(labels)))

    @property
    def _kept(self) -> np.ndarray:
        """Marks the columns of a file that the form has. A file has the unused decisions too."""
        origin = self._origin
        return (
            np.ones(len(self._form.c), bool)
            if isinstance(origin, Document)
            else origin[1].forms.kept
        )

    def _whole(self) -> StandardForm:
        form, kept = self._form, self._kept
        entries = form.G.data, np.flatnonzero(kept)[form.G.indices], form.G.indptr
        G = form.G if kept.all() else sparse.csr_array(entries, (len(form.h), len(kept)))
        return replace(form, c=scatter(form.c, kept), G=G)

    def write(self, path: str | os.PathLike[str], arrow: str = "schur") -> None:
        """As .dat-s, .sdpa or .cbf, packed if .gz follows. `arrow`: "schur" or "whole".

        >>> problem.compile().write("model.cbf.gz")
        """
        statements = (
            () if isinstance(self._origin, Document) else self._origin[0].model.recovery.statements
        )
        if strict := next((item.label for item in statements if item.strict), None):
            warn(f"A file has no strict inequalities, so it holds the non-strict form of {strict}.")
        formats.write(self._document(), path, arrow, self._limits)

    def solve(
        self,
        solver: str | Backend | None = None,
        time_limit: float | None = None,
        verbose: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        *,
        limits: Limits | None = None,
    ) -> Solution:
        """As `Problem.solve`, for this one program.

        >>> problem.compile().solve("scs")
        """
        driver = Driver(solver, time_limit, verbose, solver_options, limits or self._limits)
        return self._solution(driver)

    def load_solution(self, path: str | os.PathLike[str]) -> Solution:
        """What CSDP wrote for this program's SDPA file, checked like any answer."""
        found, driver = None, Driver(limits=self._limits)
        with np.errstate(all="ignore"):
            for answer in formats.read_solution(Document(self._whole()), path, self._limits):
                x = None if answer.x is None else answer.x[self._kept]
                solution = self._solution(driver, replace(answer, x=x))
                if solution.status not in ("inaccurate", "failed"):
                    found = solution
                    break
                found = solution if found is None and solution.status == "inaccurate" else found
        if found is None:
            raise FormatError(
                f"{path}: its numbers do not fit this program's data. It belongs to another model, "
                "method or parameter value, or the solver stopped far from a solution."
            )
        return replace(found, solver="csdp")

    def _solution(self, driver: Driver, given: Answer | None = None) -> Solution:
        if not isinstance(document := self._origin, Document):
            instance, program = document
            return solution_of(instance, instance.certified(program, driver, given), driver)
        verdict = driver.solve(self._form, given=given)
        return Solution(
            verdict.status,
            verdict.solver,
            verdict.message,
            document.objective.value(verdict.value),
            document.objective.value(verdict.bound),
            seconds=driver.seconds,
            _program=self,
            _columns=None if verdict.x is None else document.values(verdict.x),
        )


def solution_of(instance: Instance, solved: SolvedProgram, driver: Driver) -> Solution:
    """The user's `Solution`, once the check has seen it.

    `driver` may solve more, to find a conflict.
    """
    solved = instance.within_levels(solved)
    solution, verdict = unchecked(instance, solved, driver), solved.verdict
    if solved.optimal or (verdict.status == "stopped" and verdict.errors.worst <= 1):
        return _checked(solution)
    if verdict.status == "infeasible" and driver.conflicts:
        owners = diagnosis.conflict(instance, solved, driver)
        found = (own for own in map(instance.model.recovery.statement, owners) if own is not None)
        solution.conflict = tuple(
            {own.uid: getattr(own, "_written", own) for own in found}.values()
        )
        solution.message = diagnosis.described(instance, solved, owners)
    elif verdict.status == "inaccurate" and verdict.form.c.any() and diagnosis.is_huge(verdict):
        solution.message += (
            " The design is huge at the optimum. solve(within=0.05) seeks a moderate one near it."
        )
    solution.seconds = driver.seconds
    return solution


def unchecked(instance: Instance, solved: SolvedProgram, driver: Driver) -> Solution:
    """The verifier's verdict in the user's terms. It must pass the check before a user sees it."""
    verdict, objective = solved.verdict, instance.model.objective
    return Solution(
        verdict.status,
        verdict.solver,
        verdict.message,
        objective.value(verdict.value),
        objective.value(verdict.bound),
        (),
        driver.seconds,
        [objective.value(own) for own in solved.history],
        instance.values,
        ConicProgram(solved.form, instance.model.builder.limits, (instance, solved.program)),
        None if solved.x is None else Postsolve(instance, solved),
    )


def _checked(solution: Solution) -> Solution:
    """The solution, or a failed one if the model as written refutes it."""
    postsolve, start = solution._postsolve, time.monotonic()
    try:
        with until(math.inf):  # An answer that came in time is checked.
            if postsolve is not None:
                postsolve.instance.check.answer(postsolve, solution.objective, solution.bound)
    except Refuted as error:
        values, seconds = solution._parameters, solution.seconds
        return Solution("failed", solution.solver, str(error), seconds=seconds, _parameters=values)
    solution.seconds += time.monotonic() - start
    return solution


def solution_within(optimum: Result, share: float, driver: Driver) -> Solution:
    """A moderate design within this share of the optimum. If there is none, the optimum itself."""
    first = solution_of(*optimum, driver)
    written = optimum.instance.check.objective
    if first.status not in ("optimal", "inaccurate") or not first._has_design or written is None:
        return first
    no_other = f" No other design within {100 * share:g}% of it was verified."
    try:
        (instance, solved), bound = centring.centred(optimum, share, driver)
    except ModelError:  # A table may have just enough rows for the optimum's promise.
        first.message += no_other
        return first
    if not (solved := instance.within_levels(solved)).optimal:
        first.message += no_other
        return first
    found = unchecked(instance, solved, driver)
    found.objective = float(np.real(found._read.value(written)).item())
    found.bound, found.history, found._optimum = (
        first.bound if bound is None else bound,
        [found.objective],
        first,
    )
    found.message = f"Verified: the design is feasible, and within {100 * share:g}% of the optimum."
    if bound is None or not abs(found.objective - bound) <= share * abs(bound):
        found.status = "inaccurate"
        found.message = (
            "The design is verified to be feasible, but no bound shows how near the optimum it is."
        )
    return _checked(found)


def read(path: str | os.PathLike[str], *, limits: Limits | None = None) -> ConicProgram:
    """A program from an SDPA or CBF file, which may be gzipped.

    >>> lm.read("model.dat-s").solve()
    """
    limits = limits or Limits()
    document = formats.read(path, limits)
    return ConicProgram(document.form, limits, document)
