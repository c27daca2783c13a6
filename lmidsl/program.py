"""`ConicProgram`: one compiled program, to write, to solve, or to load a solution for."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from . import formats
from .conic import Backend, StandardForm
from .conic.scaling import equilibrate
from .engine.diagnosis import explained
from .errors import FormatError, Limits
from .formats import Document, Objective
from .lowering.recovery import certify
from .methods.base import Certificate, Outcome, Risk, Task
from .risk.tolerance import allowance
from .solution import Solution
from .solving.driver import Driver
from .solving.verdict import Result, verdict

if TYPE_CHECKING:
    from .engine.plan import Model


@dataclass(frozen=True, eq=False)
class Lowered:
    """What ties a program to its model: the decision in each column, the owner of each row."""

    model: Model
    tasks: list[Task]
    certificates: list[Certificate]
    columns: np.ndarray
    owners: np.ndarray
    margin: float


class ConicProgram:
    """Made by `Problem.compile` and by `read`."""

    def __init__(
        self, form: StandardForm, objective: Objective, limits: Limits, origin: Lowered | Document
    ):
        self._form, self._objective, self._limits = form, objective, limits
        self._origin = origin

    @property
    def _lowered(self) -> Lowered | None:
        return self._origin if isinstance(self._origin, Lowered) else None

    def __repr__(self) -> str:
        return f"ConicProgram({self._form.describe()})"

    def _document(self) -> Document:
        if isinstance(self._origin, Document):
            return self._origin
        recovery = self._origin.model.recovery
        labels = [
            label
            for v, name in zip(recovery.variables, recovery.names())
            for label in v._labels(name)
        ]
        return Document(self._form, self._objective, dict(enumerate(labels)))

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
        if self._lowered is None:
            return Solution(self._outcome(driver.solve(self._form)))
        return Solution(
            explained(self._lowered.model.certified(self, driver), driver, self._lowered.tasks)
        )

    def load_solution(self, path: str | os.PathLike[str]) -> Solution:
        """What CSDP wrote for this program's SDPA file, checked like any answer."""
        units = equilibrate(self._form)
        with np.errstate(all="ignore"):
            answers = formats.read_solution(Document(self._form), path, self._limits)
            results = [verdict(self._form, answer, units, "csdp") for answer in answers]
        for status in ("optimal", "infeasible", "unbounded", "inaccurate"):
            for result in results:
                if result.status == status:
                    tasks = [] if self._lowered is None else self._lowered.tasks
                    return Solution(explained(self._outcome(result), None, tasks))
        raise FormatError(
            f"{path}: its numbers do not fit this program's data. It belongs to another model, "
            "method or parameter value, or the solver stopped far from a solution."
        )

    def _outcome(self, result: Result) -> Outcome:
        """Adds the risks. A checked answer whose certificate fails is no longer optimal."""
        lowered = self._lowered
        certificates = [] if lowered is None else lowered.certificates
        if result.x is None:
            return Outcome(result, self, certificates)
        value = float(self._form.c @ result.x + self._form.c0)
        if lowered is None:
            return Outcome(result, self, [], np.append(1, result.x), value)
        x = np.ones(max(lowered.columns.max(initial=0), lowered.model.builder.first) + 1)
        x[lowered.columns] = result.x
        recovery, risks, lifts = lowered.model.recovery, [], []
        recovery.settle_atoms(x)
        for task, certificate in zip(lowered.tasks, certificates):
            with np.errstate(all="ignore"):
                bound, met, needed = certify(task, certificate, x)
            risks.append(Risk(float(bound), allowance=allowance(needed)))
            lifts.append(needed)
            if not met and result.status == "optimal":
                message = (
                    f"The answer passed the check, but its risk is proved only to be at most "
                    f"{bound:.6g} and not {task.epsilon:.6g}, for "
                    f"{recovery.owner_label(task.number)}."
                )
                result = replace(result, status="inaccurate", message=message)
        return Outcome(result, self, certificates, x, value, risks, lifts)


def read(path: str | os.PathLike[str], *, limits: Limits | None = None) -> ConicProgram:
    """A program from an SDPA sparse or CBF file, which may be gzipped."""
    limits = limits or Limits()
    document = formats.read(path, limits)
    return ConicProgram(document.form, document.objective, limits, document)
