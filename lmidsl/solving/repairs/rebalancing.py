"""Newton steps on the multipliers, in the metric of their own cones.

A plain projection leaves the cones where the multipliers are nearly singular. Those of a ray often
must be singular: for an unstable plant, they lie on its unstable modes alone.
"""

from __future__ import annotations

from dataclasses import replace

from ...conic import congruence
from ..least_squares import balanced_within
from ..work import Proposals, Work

#: The most steps on a ray, and the most cells of the dense matrix that each factors.
STEPS, CELLS = 12, 10 * congruence.DENSE_LIMIT


def propose(work: Work) -> Proposals:
    if not work.answers or (answer := work.answers[-1]).z is None:
        return
    form, layout, z = work.form, work.form.layout, answer.z
    cells = len(form.c) * layout.duals
    if answer.x is not None:
        designs = [verdict.x for verdict in work.verdicts[-1] if verdict.errors.primal <= 1]
        if designs and (cells <= congruence.DENSE_LIMIT or congruence.stays_sparse(layout.batches)):
            yield replace(
                answer, x=designs[0], z=balanced_within(form, z + layout.dual_deficits(z), form.c)
            )
    elif cells <= CELLS or congruence.stays_sparse(layout.batches):
        gain = form.h @ layout.multipliers(z)
        for _ in range(STEPS):
            z = balanced_within(form, z, 0 * form.c)
            yield replace(answer, z=z)
            z = z + layout.dual_deficits(z)
            # A false ray shrinks to nothing.
            if work.driver.expired or not form.h @ layout.multipliers(z) < 1e-3 * gain:
                break
