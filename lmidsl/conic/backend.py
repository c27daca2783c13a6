"""What a solver must offer to serve as a backend."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import SolverError, unknown
from .cones import PSD, Cone, Nonnegative, SecondOrder, Zero
from .form import StandardForm


@dataclass(frozen=True)
class Answer:
    """What a solver claims. Nothing in it is believed before it is checked.

    "optimal", "inaccurate": a primal `x` and a dual `z`. "stopped": a limit was reached; the last
    point, if there is one. "infeasible": a ray `z`. "unbounded": a ray `x`. "failed": nothing.
    If a solver gives no rays, leave them out: it is asked to solve for them.
    """

    status: str
    x: np.ndarray | None = None
    z: np.ndarray | None = None
    message: str = ""


@dataclass(frozen=True)
class Settings:
    """How to run one solve.

    stop: set when nobody waits for the answer any more. A backend that can poll it, should.
    quick: the form is so small that `stop` will not be set.
    last_resort: other solvers have come close and failed, so a long run is unlikely to pay.
    iterations: the budget of a trial, for a solver that has `iteration_seconds`.
    again: its first answer for this program did not pass, so care may pay more than speed.
    """

    time_limit: float | None = None
    verbose: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    stop: threading.Event = field(default_factory=threading.Event)
    quick: bool = False
    last_resort: bool = False
    iterations: int | None = None
    again: bool = False


class Backend(ABC):
    """A solver. Subclass it, and give `solve` an object of it or register it as an entry point."""

    #: The name that results carry.
    name = "backend"
    #: The cones that `solve` takes. Others are rewritten first; Nonnegative and PSD are a must.
    cones: tuple[type[Cone], ...] = (Zero, Nonnegative, SecondOrder, PSD)
    #: Whether `solve` takes a form with a quadratic cost `P`.
    quadratic = False
    #: A solver's answer is outside its cones by about its tolerance. So its first try gets cones
    #: that are moved inward by this much, in equilibrated units.
    inset = 0.0
    #: Whether its work grows with the variables and equalities, so that a smaller dual pays.
    dualises = False
    #: With no solver named, backends are tried by rank, then by `seconds`. None is never tried.
    rank: int | None = None

    @abstractmethod
    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        """Solve a form that has at least one variable and one row. Be silent unless verbose."""

    def unavailable(self) -> str | None:
        """Why the backend cannot be used on this machine, if so."""
        return None

    def memory(self, form: StandardForm) -> float:
        """Roughly the bytes needed for a form whose cones have not been rewritten yet."""
        return 100.0 * (form.G.nnz + len(form.h))

    def seconds(self, form: StandardForm) -> float:
        """Roughly the time needed for such a form. It only orders backends of one rank."""
        return math.inf

    def iteration_seconds(self, form: StandardForm) -> float:
        """For a solver whose number of iterations cannot be told: roughly the time of one."""
        return math.inf

    def longest_step(self, form: StandardForm) -> float:
        """Roughly the longest time for which `solve` looks at neither the clock nor `stop`.

        If that is long, a solve under a time limit runs in a process of its own, which can be
        ended. The backend must then pickle.
        """
        return 0.0

    def check_options(self, options: Iterable[str], valid: Iterable[str]) -> None:
        """Raise the error for a misspelt option."""
        names = set(valid)
        for option in options:
            if option not in names:
                raise SolverError(unknown(f"{self.name} option", option, names))

    @contextmanager
    def option_errors(self, settings: Settings) -> Iterator[None]:
        """Around the code that applies the options: a bad value is the user's error, no crash."""
        try:
            yield
        except Exception as error:
            if not settings.options:
                raise
            raise SolverError(f"{self.name} refused {dict(settings.options)}: {error}") from None
