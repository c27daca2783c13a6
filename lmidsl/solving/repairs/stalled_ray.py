"""The multipliers of a solve that stalled, taken for a ray of infeasibility.

Just beyond the edge of stability, ever larger designs come ever closer to the cones. A solver
follows them until it stalls, and by then its multipliers are nearly a ray.
"""

from __future__ import annotations

import numpy as np

from ...conic import Answer, StandardForm
from . import ray_factors
from .work import Proposals, Work

#: Multipliers are nearly a ray if G'y is below this share of its greatest terms.
BALANCED = 1e-5
#: The shares below which a cone, and an eigenvalue, is taken for zero. Such a ray has few digits.
CUTS = ((0, 1e-3), (0, 1e-6))


def propose(work: Work) -> Proposals:
    if (answer := work.point) is not None and is_nearly_a_ray(work.form, answer):
        yield from ray_factors.refined(work, answer.z, CUTS)


def is_nearly_a_ray(form: StandardForm, answer: Answer) -> bool:
    if answer.status != "inaccurate" or answer.z is None:
        return False
    y, (_, transposed, _, moduli) = form.layout.multipliers(answer.z), form.operators
    balanced = np.abs(transposed @ y).max(initial=0) <= BALANCED * (moduli @ np.abs(y)).max(
        initial=0
    )
    return bool(balanced and -form.h @ y > np.abs(form.h) @ np.abs(y) / 2)
