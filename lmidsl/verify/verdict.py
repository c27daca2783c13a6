"""`Verdict`: what the verifier says about a candidate."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ..conic.form import StandardForm

#: The statuses that promise nothing. Anyone may give these.
Undecided = Literal["inaccurate", "stopped", "failed"]


class Errors(NamedTuple):
    """The three errors of a design and its multipliers, each as a multiple of its tolerance."""

    primal: float
    dual: float
    gap: float

    @property
    def worst(self) -> float:
        return math.inf if math.isnan(sum(self)) else max(self)

    def __str__(self) -> str:
        named = zip(("primal residual", "dual residual", "gap"), self)
        return ", ".join(f"{name} {e:.3g} times its tolerance" for name, e in named if not e <= 1)


@dataclass(frozen=True, eq=False)
class Verdict:
    """A status, with the design x and its multipliers z. For "infeasible", z is the ray."""

    form: StandardForm
    status: str
    message: str
    x: np.ndarray | None = None
    z: np.ndarray | None = None
    #: What is proved about the least objective: it is at least this.
    bound: float = -math.inf
    errors: Errors = Errors(math.inf, math.inf, math.inf)  # noqa: RUF009
    #: For each part of the form: how far its objective may be from the optimum, and how far it is
    #: allowed to be.
    gaps: np.ndarray | float = 0.0
    tolerances: np.ndarray | float = 0.0
    #: False where z belongs to a face of the cones, and is no dual of the program itself.
    attained: bool = True
    solver: str = ""
    #: The greatest share of its terms by which a cost is not balanced by the multipliers.
    imbalance: float = 0.0
    #: How much of the gap rounding alone can explain.
    rounding: float = 0.0
    #: Whether attempts to improve an undecided answer only made the design huge.
    ran_away: bool = False

    @property
    def decided(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded")

    @property
    def value(self) -> float:
        """The objective: infinite if infeasible or unbounded, and NaN if there is no design."""
        if self.x is not None:
            return float(self.form.c @ self.x + self.form.c0)
        return self.bound if self.decided else math.nan

    def withdrawn(self, status: Undecided, message: str) -> Verdict:
        """The same numbers, with no promise."""
        return replace(self, status=status, message=message)


def undecided(form: StandardForm, status: Undecided, message: str) -> Verdict:
    return Verdict(form, status, message)
