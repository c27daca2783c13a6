"""A direction along which the objective falls without end, but so gently that a solver stops.

Multipliers may leave a small share of a cost unbalanced. That is harmless unless the design can
move against it for ever. Such a move changes no cone that binds.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..conic.scaling import Units, scale
from ..verify import Verdict
from ..verify.feasibility import ROUNDING
from ..verify.rays import CLEARLY
from .repairs.least_squares import meeting

#: The search is a dense decomposition, so it is made only up to this many operations.
WORK = 2e7


def gentle_slope(verdict: Verdict, units: Units) -> np.ndarray | None:
    """A candidate for a ray of unboundedness, from a verdict of "optimal".

    None if there is none.
    """
    form, layout = verdict.form, verdict.form.layout
    if verdict.imbalance <= CLEARLY * ROUNDING or len(form.h) * len(form.c) ** 2 > WORK:
        return None
    assert verdict.z is not None
    scaled = scale(form, units).form
    y = np.abs(layout.multipliers(verdict.z)) * layout.spread(units.axes)
    weights = layout.by_cone(y / units.objective[form.parts.rows])
    binding = layout.equal | (weights > 1e-6 * weights.max(initial=0))[layout.cone_of]
    G = scaled.G.toarray()[binding]
    gram = G.T @ G
    with suppress(np.linalg.LinAlgError):  # As a rule no direction is free, which this soon shows.
        np.linalg.cholesky(gram - 1e-13 * gram.trace() * np.eye(len(gram)))
        return None
    values, vectors = np.linalg.eigh(gram)
    free = vectors[:, values <= 1e-13 * values.max(initial=0)]
    if not free.size:
        return None
    ray = -free @ (free.T @ scaled.c)
    ray[np.abs(ray) < 1e-6 * np.abs(ray).max()] = 0
    if not ray.any():
        return None
    cone = form.sibling(form.c, None, 0 * form.h)
    return meeting(cone, ray / np.abs(ray).max() * units.variables, binding, units)
