"""`ConicProgram`: one compiled program, to write, to solve, or to load a solution for."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import formats
from .approximation.method import LoweredProgram, SolvedProgram
from .conic import Backend, StandardForm
from .conic.scaling import equilibrate
from .engine.diagnosis import explained
from .engine.instance import Instance
from .engine.readings import Readings
from .errors import FormatError, Limits
from .formats import Document
from .solution import Solution
from .solving.driver import Driver
from .solving.verdict import Result, verdict


class ConicProgram:
    """Made by `Problem.compile` and by `read`."""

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
        return Document(self._form, model.objective, dict(enumerate(labels)))

    def write(self, path: str | os.PathLike[str], arrow: str = "schur") -> None:
        """As .dat-s, .sdpa or .cbf, packed if .gz follows. `arrow`: "schur" or "whole"."""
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
        driver = Driver(solver, time_limit, verbose, solver_options, limits or self._limits)
        if isinstance(self._origin, Document):
            return self._solution(driver.solve(self._form))
        instance, program = self._origin
        return solution_of(instance, instance.certified(program, driver), driver)

    def load_solution(self, path: str | os.PathLike[str]) -> Solution:
        """What CSDP wrote for this program's SDPA file, checked like any answer."""
        units = equilibrate(self._form)
        with np.errstate(all="ignore"):
            answers = formats.read_solution(Document(self._form), path, self._limits)
            results = [verdict(self._form, answer, units, "csdp") for answer in answers]
        best = min(results, key=lambda result: result.quality)
        if best.status == "failed":
            raise FormatError(
                f"{path}: its numbers do not fit this program's data. It belongs to another model, "
                "method or parameter value, or the solver stopped far from a solution."
            )
        return self._solution(best)

    def _solution(self, result: Result) -> Solution:
        if not isinstance(document := self._origin, Document):
            instance, program = document
            return solution_of(instance, instance.solved(program, self._form, result), None)
        value = None if result.x is None else float(self._form.c @ result.x + self._form.c0)
        return Solution(
            result.status,
            result.solver,
            result.message,
            document.objective.value(_minimum(result, value)),
            _program=self,
            _columns=None if result.x is None else document.values(result.x),
        )


def _minimum(result: Result, value: float | None) -> float:
    if value is not None:
        return value
    return {"infeasible": math.inf, "unbounded": -math.inf}.get(result.status, math.nan)


def solution_of(instance: Instance, solved: SolvedProgram, driver: Driver | None) -> Solution:
    """`driver` may solve more programs, to tell why this one is infeasible."""
    solved = explained(instance, instance.within_levels(solved), driver)
    result, objective, limits = (
        solved.result,
        instance.model.objective,
        instance.model.builder.limits,
    )
    return Solution(
        result.status,
        result.solver,
        result.message,
        objective.value(_minimum(result, None if solved.x is None else solved.value)),
        [objective.value(value) for value in solved.history],
        instance.values,
        ConicProgram(solved.form, limits, (instance, solved.program)),
        None if solved.x is None else Readings(instance, solved),
    )


def read(path: str | os.PathLike[str], *, limits: Limits | None = None) -> ConicProgram:
    """A program from an SDPA or CBF file, which may be gzipped."""
    limits = limits or Limits()
    document = formats.read(path, limits)
    return ConicProgram(document.form, limits, document)
