"""A design in the middle of those whose objective is within a share of the optimum.

An optimum may be reached only as the design grows without end. An interior-point solver that has no
objective stays clear of the edges, and so of that growth.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ..expansion.coefficients import Coefficients
from ..lowering.recovery import SHARED
from ..solving.driver import Driver
from .contest import Result
from .instance import Instance
from .loop import Loop

#: The share of the allowed range that the design is given. The rest is for the solver's error.
USED = 0.99
#: Where the optimum is not verified, a bound is sought this share of the range below it.
BELOW = 0.25


def centred(optimum: Result, share: float, driver: Driver) -> tuple[Result, float | None]:
    """A result without the objective but within the `share` of its optimum, and a bound on that.

    The bound is None if none could be proved.
    """
    instance, verdict = optimum.instance, optimum.solved.verdict
    objective = instance.model.objective
    bound, best = objective.value(verdict.bound), objective.value(verdict.value)
    if not objective.sign * (best - bound) <= BELOW * share * abs(best):
        bound = best - objective.sign * BELOW * share * abs(best)
        proved = _capped(instance, bound, driver).solved.verdict.status == "infeasible"
    else:
        proved = True
    cap = bound + objective.sign * USED * share * abs(bound)
    return _capped(instance, cap, driver), bound if proved else None


def _capped(instance: Instance, cap: float, driver: Driver) -> Result:
    """The model with no objective, and the constraint that the user's is no worse than `cap`."""
    model, objective = instance.model, instance.model.objective
    if objective.logarithm is not None:
        cap = math.exp((cap - objective.logarithm[1]) / objective.logarithm[0])
    builder = model.builder.copy()
    builder.owner = SHARED
    builder.nonnegative(Coefficients.constant(objective.sign * cap) - model.cost)
    model = replace(model, builder=builder, cost=Coefficients.constant(0.0), determinant=None)
    # Its draws are not those that found the optimum, and so have not shaped the cap.
    tasks = [replace(task, stream=task.stream + 1000) for task in instance.tasks]
    other = replace(instance, model=model, tasks=tasks, lowered=[])
    return Result(other, Loop(other, driver)(tasks))
