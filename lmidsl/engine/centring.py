"""A design in the middle of those whose objective is within a share of the optimum.

An optimum may be reached only as the design grows without end. An interior-point solver that has no
objective stays clear of the edges, and so of that growth.
"""

from __future__ import annotations

import math
from dataclasses import replace

from ..approximation.holdout import observed_in
from ..approximation.method import Task
from ..expansion.coefficients import Coefficients
from ..lowering.recovery import SHARED
from ..solving.driver import Driver
from .contest import Result
from .instance import Instance
from .loop import Loop

#: The share of the allowed range that the design is given. The rest is for the solver's error.
USED = 0.99
#: The share of the range that is left for the design to move in. If the optimum's own bound leaves
#: less, another is sought, by showing that no design is this share of the range below it.
ROOM = 0.25
#: The number of signs and exponents that a float can have.
_MAGNITUDES = 2**12


def centred(optimum: Result, share: float, driver: Driver) -> tuple[Result, float | None]:
    """A result without the objective but within the `share` of its optimum, and a bound on that.

    The bound is None if none could be proved.
    """
    instance, verdict = optimum.instance, optimum.solved.verdict
    objective = instance.model.objective
    bound, best = objective.value(verdict.bound), objective.value(verdict.value)
    if not objective.sign * (best - bound) <= (1 - ROOM) * share * abs(bound) < math.inf:
        bound = best - objective.sign * ROOM * share * abs(best)
        below = _capped(instance, instance.tasks, bound, driver)
        proved = below.solved.verdict.status == "infeasible"
    else:
        proved = True
    cap = bound + objective.sign * USED * share * abs(bound)
    # Rounding to so many binary digits moves the cap by at most a quarter of the allowed range.
    digits = math.ceil(math.log2(8 * (1 + share) / share))
    if any(map(_rests_on_observations, instance.tasks)):
        cap = objective.sign * _rounded_down(objective.sign * cap, digits)
    tasks = [_independent_of_the_cap(task, 2**digits * _MAGNITUDES) for task in instance.tasks]
    return _capped(instance, tasks, cap, driver), bound if proved else None


def _rests_on_observations(task: Task) -> bool:
    return task.method.samples and bool(observed_in(task.event))


def _rounded_down(value: float, digits: int) -> float:
    fraction, exponent = math.frexp(value)
    return math.ldexp(math.floor(fraction * 2**digits), exponent - digits)


def _independent_of_the_cap(task: Task, possible_caps: int) -> Task:
    """The task with a promise that holds although the first solve's sample has shaped the cap.

    Draws are taken anew. Observations cannot be, so δ is shared among all the `possible_caps`.
    """
    if _rests_on_observations(task):
        return replace(task, choices=task.choices * possible_caps)
    return replace(task, stream=task.stream + 1000)


def _capped(instance: Instance, tasks: list[Task], cap: float, driver: Driver) -> Result:
    """The model with no objective, and the constraint that the user's is no worse than `cap`."""
    model, objective = instance.model, instance.model.objective
    if objective.logarithm is not None:
        cap = math.exp((cap - objective.logarithm[1]) / objective.logarithm[0])
    builder = model.builder.copy()
    builder.owner = SHARED
    builder.nonnegative(Coefficients.constant(objective.sign * cap) - model.cost)
    model = replace(model, builder=builder, cost=Coefficients.constant(0.0), determinant=None)
    other = replace(instance, model=model, tasks=tasks, lowered=[])
    return Result(other, Loop(other, driver)(tasks))
