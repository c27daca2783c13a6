"""Whether a design is optimal: it is feasible, and its multipliers leave only a small gap.

For z in the dual cones, with r = c - G'z, every feasible x* has c'x* >= c'x - s'z - r'(x - x*).
The last term is taken at |r|'|x|: what it would be if the optimum were as far away again.
Each part of the program that shares no variable with the rest is judged on its own.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..conic.form import TINY, StandardForm
from .feasibility import DOUBT, DROWNED, ROUNDING, Slack
from .verdict import Errors, Verdict

#: The cost of each variable must be balanced to this share of the terms of that balance.
BALANCE = 1e-6
#: The gap, as a share of the size of its part of the program, and of the objective.
GAP = 1e-5
#: An infimum of zero that no design reaches has no size at all. A gap below this is none.
NO_GAP = 1e-100


def optimal(form: StandardForm, x: np.ndarray, z: np.ndarray) -> Verdict:
    """The status is "optimal", or else "inaccurate" with what failed."""
    layout, parts, (_, transposed, _, moduli) = form.layout, form.parts, form.operators
    slack = Slack(form, x)
    primal = slack.error()
    primal = 2.0 if primal <= 1 and slack.rests_on_rounding() else primal

    costly = parts.total(parts.columns, np.abs(form.c)) > 0
    z = z * costly[parts.rows][layout.dual_rows]
    z = z + layout.dual_deficits(z)
    y = layout.multipliers(z)
    balance = np.maximum(moduli @ layout.dual_sizes(y), np.abs(form.c)) + TINY
    # A small term can vanish altogether in a sum of large ones.
    residual = np.abs(form.c - transposed @ y) + math.ulp(1) / 2 * (balance - TINY)
    # Multipliers can be far larger than the costs need, and must not widen a tolerance by that.
    needed = parts.largest(parts.columns, np.abs(form.c) / balance)

    # For each cone: its gap s'z, what its terms are worth, and whether its slack is all rounding.
    terms = slack.terms.copy()
    terms[layout.heads] = slack.sizes
    products, worth = np.abs(layout.by_cone(slack.values * y)), layout.by_cone(np.abs(y) * terms)
    vanishes = layout.by_cone(np.abs(slack.values) > ROUNDING * terms) == 0
    # A cone in doubt may have no interior. Then rounding moves the optimum by its square root.
    in_doubt = (slack.doubtful | slack.borrowed) & ~vanishes
    whole = parts.total(parts.axes, products + DOUBT * worth * in_doubt)
    whole += parts.total(parts.columns, residual * np.abs(x))
    noise = parts.total(parts.axes, products * vanishes)
    noise += parts.total(parts.columns, np.minimum(residual, ROUNDING * balance) * np.abs(x))
    gaps = np.maximum(whole - noise * (needed > DROWNED), 0)

    # Where only rows and tips of cones bind, no gap can show a wrong vertex. The balance must.
    curved = parts.total(parts.axes, worth * ~(vanishes | layout.scalar[layout.heads])) > 0
    dual = (residual / balance / np.where(curved, BALANCE, ROUNDING)[parts.columns]).max(initial=0)

    # The size is Σ S_ii Z_ii over the matrices and norms. No offset or unit changes it.
    size = parts.total(parts.axes, np.abs(slack.values * y * ~layout.scalar)[layout.heads])
    rounding = ROUNDING * parts.total(parts.axes, worth * ~(vanishes | in_doubt))
    own = ROUNDING * parts.total(parts.columns, np.abs(form.c * x)) + NO_GAP
    tolerances = needed * (GAP * size + rounding) + own

    # The whole gap must be small beside the objective too, unless that is zero up to rounding.
    value, excused = float(form.c @ x + form.c0), (noise + rounding).sum()
    if abs(value) > 2 * excused or (whole.sum() > NO_GAP and _drowns_a_term(form, y, balance)):
        excused = min(excused, 10 * GAP * abs(value))
    most = GAP * abs(value) + excused + own.sum() + ROUNDING * abs(form.c0) + NO_GAP
    tolerances = np.minimum(tolerances, most)

    errors = Errors(primal, dual, np.max(gaps / tolerances, initial=whole.sum() / most))
    bound = value - float(whole.sum() + (own - NO_GAP).sum()) if dual <= 1 else -np.inf
    if errors.worst <= 1:
        message = "Verified: the design is feasible, and its multipliers close the gap."
        return Verdict(form, "optimal", message, x, z, bound, errors, gaps, tolerances)
    message = f"The answer failed the check: {errors}."
    return Verdict(form, "inaccurate", message, x, z, bound, errors, gaps, tolerances)


def _drowns_a_term(form: StandardForm, y: np.ndarray, balance: np.ndarray) -> bool:
    """Whether a cost, or all that one cone adds to a balance, is lost in the rest of it."""
    layout = form.layout
    by_cone = sparse.csr_array(
        (layout.dual_sizes(y), (layout.cone_of, np.arange(layout.rows))), (layout.axes, layout.rows)
    )
    terms = sparse.vstack([by_cone @ abs(form.G), sparse.csr_array(np.abs(form.c)[None])]).tocoo()
    return bool(((terms.data > 0) & (terms.data < DROWNED * balance[terms.col])).any())
