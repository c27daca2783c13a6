"""Whether a ray shows that a program is infeasible or unbounded. Rays too hold up to rounding."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..conic.form import TINY, StandardForm
from .feasibility import DROWNED, ROUNDING, Slack
from .verdict import Verdict, undecided

#: A ray must gain this many times what its rounding could explain.
CLEARLY = 100


def infeasible(form: StandardForm, z: np.ndarray) -> Verdict:
    """z in the dual cones with G'z = 0 has z's = h'z at every point. So h'z < 0 leaves none."""
    layout, (_, transposed, _, moduli) = form.layout, form.operators
    z = z + layout.dual_deficits(z)
    y = layout.multipliers(z)
    sizes = layout.dual_sizes(y)
    terms = moduli @ sizes
    balanced = (np.abs(transposed @ y) <= ROUNDING * terms).all()

    # A multiplier is known only up to the rounding of the balances that it stands in. If it is a
    # tiny share of each, that rounding may be all that holds it up, and its row gains nothing.
    rows, columns = form.entry_rows(), form.G.indices
    shares = 1.0 * (form.row_lengths == 0)
    np.maximum.at(shares, rows, np.abs(form.G.data) * sizes[rows] / (terms[columns] + TINY))
    gains = -form.h * y
    doubts = CLEARLY * ROUNDING * np.abs(form.h) * sizes / np.maximum(shares, DROWNED)
    gains = np.where(shares > DROWNED, gains - doubts, np.minimum(gains, 0))
    if balanced and gains.sum() > 0:
        return Verdict(form, "infeasible", "A checked certificate shows it.", z=z, bound=math.inf)
    return undecided(form, "failed", "The certificate of infeasibility failed the check.")


def improves(form: StandardForm, ray: np.ndarray) -> bool:
    """Whether every step along the ray keeps the cones and lowers the objective."""
    slack = Slack(form.sibling(form.c, None, 0 * form.h), ray)
    gains = -(form.c @ ray) > CLEARLY * ROUNDING * (np.abs(form.c) @ np.abs(ray))
    return bool(gains and slack.error() <= 1 and not slack.rests_on_rounding())


def unbounded(form: StandardForm, ray: np.ndarray, start: Verdict) -> Verdict:
    """`start` is the verdict on the same constraints without an objective."""
    assert start.form.G is form.G and start.form.h is form.h
    if start.status == "infeasible":
        return replace(start, form=form)
    if start.status == "optimal" and improves(form, ray):
        message = "The objective improves without end along a checked direction."
        return Verdict(form, "unbounded", message, solver=start.solver)
    return undecided(form, "failed", f"It is open whether the model is unbounded. {start.message}")
