"""How the user's objective follows from a form's."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Objective:
    """How the user's objective follows from the form's, which is always minimised.

    It is negated if `maximize`. With `logarithm` = (a, b), that value v stands for a ln(v) + b.
    """

    maximize: bool = False
    logarithm: tuple[float, float] | None = None

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def value(self, minimum: float) -> float:
        v = self.sign * minimum + 0.0
        if self.logarithm is None or math.isnan(v):
            return v
        return self.logarithm[0] * (math.log(v) if v > 0 else -math.inf) + self.logarithm[1]
