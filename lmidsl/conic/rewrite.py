"""A rewritten program together with its way back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .backend import Answer
from .form import StandardForm

#: Maps a vector back. The weight is 1 for a point and 0 for a ray, which no shift applies to.
Back = Callable[[np.ndarray, float], np.ndarray]


def _same(vector: np.ndarray, weight: float) -> np.ndarray:
    return vector


@dataclass(frozen=True)
class Rewrite:
    """A new program. `primal` and `dual` turn its vectors into those of the original."""

    form: StandardForm
    primal: Back = _same
    dual: Back = _same

    def then(self, step: Rewrite) -> Rewrite:
        """This rewrite followed by one of its result."""
        primal, dual = self.primal, self.dual  # Not self, which would keep its form alive.
        inner_primal, inner_dual = step.primal, step.dual
        return Rewrite(
            step.form,
            lambda x, weight: primal(inner_primal(x, weight), weight),
            lambda z, weight: dual(inner_dual(z, weight), weight),
        )

    def back(self, answer: Answer) -> Answer:
        weight = 0.0 if answer.status in ("infeasible", "unbounded") else 1.0
        x = None if answer.x is None else self.primal(answer.x, weight)
        z = None if answer.z is None else self.dual(answer.z, weight)
        return Answer(answer.status, x, z, answer.message)
