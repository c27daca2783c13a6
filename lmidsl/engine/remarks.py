"""What a printed solution says where its promise costs more than it has to."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..approximation.method import SolvedProgram, Task
from ..errors import ModelError
from ..risk.bounds import CHEAP, risk_bound
from ..risk.simulation import Design, upper_limit

#: The draws that show whether a proof is far from the truth work through about so many numbers,
#: and are as many as the pair allows.
WORK, DRAWS = 2e7, (500, 20_000)
_CALIBRATED = 'method="calibrated" may find a cheaper design, with a promise from draws'


ON_A_BOX = f"this design holds for every value in a likely box, so {_CALIBRATED}"


def remark(tasks: Sequence[Task], solved: SolvedProgram, most: int) -> str | None:
    """A sentence on the first of at `most` binding proofs that is very cautious, if any is."""
    if any(task.epsilon and task.method.name == "robust" for task in tasks):
        return 'this design holds for every value, so method="calibrated" may find a cheaper one'
    if solved.remark or not solved.optimal or solved.x is None:
        return solved.remark or None
    proofs = (k for k, task in enumerate(tasks) if _is_a_proof_for_one_law(task))
    for k in islice(filter(solved.binds, proofs), most):
        task, allowances = tasks[k], solved.allowances[k]
        allowed = f"where {task.epsilon:.6g} is allowed"
        bound = risk_bound(task.event, solved.x, allowances, CHEAP) if task.method.tightens else 1
        if bound < task.epsilon / 10:
            tight = 'method="tight" may find a cheaper design with the same promise'
            more = ', and "calibrated" a cheaper one still' if _has_large_matrices(task) else ""
            return f"the true risk is at most {bound:.2g} {allowed}, so {tight}{more}"
        if (drawn := _failures(task, solved.x, allowances)) is None:
            continue
        failures, count = drawn
        if upper_limit(failures, count, 1e-3) < task.epsilon / 2:
            return f"{failures} of {count:,} draws fail {allowed}, so {_CALIBRATED}"
        if not failures and _has_large_matrices(task):
            return f"a proof for a large LMI is far from its true risk, so {_CALIBRATED}"
    return None


def _is_a_proof_for_one_law(task: Task) -> bool:
    monomials = task.event.monomials
    return bool(
        task.epsilon and task.event.blocks and not (task.method.samples or monomials.ambiguous)
    )


def _has_large_matrices(task: Task) -> bool:
    return any(block.order > 2 and len(block.monomials) > 2 for block in task.event.blocks)


def _failures(task: Task, x: np.ndarray, allowances: list[np.ndarray]) -> tuple[int, int] | None:
    """How many seeded draws fail, and of how many. None if the law cannot be drawn cheaply."""
    event = task.event
    if any(source.sampler or source.opaque for source in event.monomials.sources):
        return None
    width = len(event.monomials) + sum(block.order**2 for block in event.blocks)
    count, design = int(np.clip(WORK / width, *DRAWS)), Design(event, x, allowances, reduced=True)
    try:
        return design.counts(design.draws(np.random.default_rng(0), count))[0], count
    except ModelError:
        return None
