"""Whether a design is optimal: it is feasible, and its multipliers leave only a small gap.

The program is: minimise c'x + c0 subject to s = Gx + h in K. For z in the dual cones, with the
residual r = c - G'z, every feasible x* has c'x* >= c'x - s'z - r'(x - x*). The last term is taken
at |r|'|x|: what it would be if the optimum were as far away again. So the gap is s'z + |r|'|x|.

Each condition of the rule in docs/solvers.md is a function here. Each returns an error as a
multiple of its tolerance. A "part" of the program shares no variable with the rest.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ..conic.form import TINY, StandardForm
from ..conic.scaling import equilibrate
from .feasibility import NEGLIGIBLE_TERM, ROUNDING, SURE_MARGIN, Slack
from .verdict import Errors, Verdict

#: The cost of each variable must be balanced to this share of the terms of that balance.
BALANCE = 1e-6
#: The gap, as a share of the size of its part of the program, and of the objective.
GAP = 1e-5
#: An optimum of zero has no digits. It is found to this share of the constants that cancel in it.
ZERO = 1e-10
#: An infimum of zero that no design reaches has no size at all. A gap below this is none.
NO_GAP = 1e-100
#: An answer may fail the rule because its optimum is reached only as the design grows without end.
#: If the objective then falls as 1/|x|^p, the gap is p times its true distance from the optimum. So
#: the bound of such an answer counts the gap this many times, which is enough for p >= 1/4.
UNVERIFIED_GAPS = 4


def optimal(form: StandardForm, x: np.ndarray, z: np.ndarray) -> Verdict:
    """The verdict on a design x and multipliers z: "optimal", or "inaccurate" with what failed."""
    slack, multipliers = Slack(form, x), Multipliers(form, z)
    gap = Gap(slack, multipliers)
    allowed = gap_allowed_by_the_objective(gap)
    tolerances = np.minimum(gap_allowed_by_the_size(gap), allowed)
    errors = Errors(
        design_meets_the_cones(slack),
        multipliers_balance_the_costs(gap),
        np.max(gap.beyond_rounding / tolerances, initial=gap.total / allowed),
    )
    distance = gap.total * (1 if errors.worst <= 1 else UNVERIFIED_GAPS) + gap.of_the_costs.sum()
    bound = gap.value - distance if errors.dual <= 1 else -np.inf
    status, message = (
        "optimal",
        "Verified: the design is feasible, and its multipliers close the gap.",
    )
    if errors.worst > 1:
        status, message = (
            "inaccurate",
            f"The answer failed the check: {errors}.{_advice(gap, errors)}",
        )
    return Verdict(
        form,
        status,
        message,
        x,
        multipliers.z,
        float(bound),
        errors,
        gap.beyond_rounding,
        tolerances,
        imbalance=multipliers.imbalance,
        rounding=gap.rounding,
    )


class Multipliers:
    """z moved into the dual cones, with `y` its one multiplier for each row.

    balance: for each variable, the sum of the moduli of the terms of c - G'y.
    residual: |c - G'y|, with the rounding of that sum.
    """

    def __init__(self, form: StandardForm, z: np.ndarray) -> None:
        layout, parts, (_, transposed, _, moduli) = form.layout, form.parts, form.operators
        costs = np.abs(form.c)
        z = z * (parts.total(parts.columns, costs) > 0)[parts.rows][layout.dual_rows]
        self.z = z + layout.dual_deficits(z)
        self.y = layout.multipliers(self.z)
        self.balance = np.maximum(moduli @ layout.dual_sizes(self.y), costs) + TINY
        # A small term can vanish altogether in a sum of large ones.
        self.residual = np.abs(form.c - transposed @ self.y) + math.ulp(1) / 2 * (
            self.balance - TINY
        )
        self.imbalance = float((self.residual / self.balance).max(initial=0))
        #: For each part, the greatest share that a cost has of its balance. Multipliers can be far
        #: larger than the costs need, and must not widen a tolerance by that.
        self.needed = parts.largest(parts.columns, costs / self.balance)


class Gap:
    """The duality gap s'z + |r|'|x| of each part of the program, and its share of rounding."""

    def __init__(self, slack: Slack, multipliers: Multipliers) -> None:
        self.form, self.slack, self.multipliers = slack.form, slack, multipliers
        form, y, sizes = slack.form, multipliers.y, np.abs(slack.x)
        layout, parts, terms = form.layout, form.parts, slack.terms.copy()
        terms[layout.heads] = slack.sizes
        self.value = float(form.c @ slack.x + form.c0)
        #: For each cone: its terms weighted by its multipliers, and whether its slack is zero.
        self.priced = layout.by_cone(np.abs(y) * terms)
        self.at_the_tip = layout.by_cone(np.abs(slack.values) > ROUNDING * terms) == 0
        # Such a cone may have no interior. Then rounding moves the optimum by its square root.
        in_doubt = (slack.needs_rounding | slack.beside_a_violation) & ~self.at_the_tip
        products = np.abs(layout.by_cone(slack.values * y))
        whole = parts.total(parts.axes, products + SURE_MARGIN * self.priced * in_doubt)
        whole += parts.total(parts.columns, multipliers.residual * sizes)
        self.total = float(whole.sum())
        #: What comes from slacks and residuals that are zero up to rounding.
        self.of_zeros = parts.total(parts.axes, products * self.at_the_tip)
        rounded = np.minimum(multipliers.residual, ROUNDING * multipliers.balance)
        self.of_zeros += parts.total(parts.columns, rounded * sizes)
        self.beyond_rounding = np.maximum(
            whole - self.of_zeros * (multipliers.needed > NEGLIGIBLE_TERM), 0
        )
        #: The rounding of s'z in the other cones that hold without rounding, and that of c'x.
        self.of_the_cones = ROUNDING * parts.total(
            parts.axes, self.priced * ~(self.at_the_tip | in_doubt)
        )
        self.of_the_costs = ROUNDING * parts.total(parts.columns, np.abs(form.c) * sizes)

    @property
    def rounding(self) -> float:
        return float((self.of_zeros + self.of_the_cones).sum())


def design_meets_the_cones(slack: Slack) -> float:
    """The design's greatest violation, as a multiple of the rounding of its cone's own terms.

    It fails in any case if rounding stands in for a term of the program.
    """
    error = slack.error()
    return 2.0 if error <= 1 and slack.rests_on_rounding() else error


def multipliers_balance_the_costs(gap: Gap) -> float:
    """The greatest |c - G'z|, as a multiple of what is allowed.

    That is `BALANCE` times its terms in a part where a curved cone binds. Where only linear rows
    and tips of cones bind, no gap could show a wrong vertex, so it is rounding.
    """
    layout, parts, multipliers = gap.form.layout, gap.form.parts, gap.multipliers
    curved = parts.total(parts.axes, gap.priced * ~(gap.at_the_tip | layout.scalar[layout.heads]))
    allowed = np.where(curved > 0, BALANCE, ROUNDING)[parts.columns]
    return float((multipliers.residual / multipliers.balance / allowed).max(initial=0))


def gap_allowed_by_the_size(gap: Gap) -> np.ndarray:
    """For each part, `GAP` times Σ SᵢᵢZᵢᵢ over its matrices and norms, and its rounding.

    No offset or unit changes that size. At a vertex it is zero.
    """
    layout, parts, multipliers = gap.form.layout, gap.form.parts, gap.multipliers
    diagonal = np.abs(gap.slack.values * multipliers.y * ~layout.scalar)[layout.heads]
    size = parts.total(parts.axes, diagonal)
    return np.asarray(
        multipliers.needed * (GAP * size + gap.of_the_cones) + gap.of_the_costs + NO_GAP
    )


def gap_allowed_by_the_objective(gap: Gap) -> float:
    """For the whole gap, `GAP` times the objective, and rounding up to ten times that."""
    size = abs(gap.value)
    allowed = GAP * size + min(gap.rounding, 10 * GAP * size)
    allowed += float(gap.of_the_costs.sum()) + ROUNDING * abs(gap.form.c0) + NO_GAP
    return allowed + gap_allowed_at_zero(gap) if gap.total > allowed else allowed


def gap_allowed_at_zero(gap: Gap) -> float:
    """What more is allowed where the optimum may be zero: `ZERO` times the constants that cancel.

    Neither the design nor its multipliers may buy tolerance by growing. So the allowance stays
    below `GAP` times the size that the data alone give the objective, and rounding is excused only
    up to `ZERO` times that size.
    """
    form, parts, multipliers = gap.form, gap.form.parts, gap.multipliers
    cancelled = float(np.abs(form.h) @ np.abs(multipliers.y))
    most = ZERO * (abs(form.c0) + cancelled) + gap.rounding
    if abs(gap.value) > 2 * min(max(gap.total, gap.rounding), most):
        return 0.0
    units = form.keep("own units", (form.c.tobytes(), form.h.tobytes()), lambda: equilibrate(form))
    size = float(units.objective[parts.total(parts.columns, np.abs(form.c)) > 0].sum())
    allowed = ZERO * abs(form.c0) + min(ZERO * cancelled, GAP * max(size, abs(form.c0)))
    if allowed < gap.total <= allowed + 2 * gap.rounding and not _loses_a_term(form, multipliers):
        allowed += min(gap.rounding, ZERO * size)
    return allowed if abs(gap.value) <= 2 * allowed else 0.0


def _loses_a_term(form: StandardForm, multipliers: Multipliers) -> bool:
    """Whether a cost, or all that one cone adds to a balance, is lost in the rest of it."""
    layout, sizes = form.layout, form.layout.dual_sizes(multipliers.y)
    by_cone = sparse.csr_array(
        (sizes, (layout.cone_of, np.arange(layout.rows))), (layout.axes, layout.rows)
    )
    terms = sparse.vstack([by_cone @ abs(form.G), sparse.csr_array(np.abs(form.c)[None])]).tocoo()
    return bool(
        ((terms.data > 0) & (terms.data < NEGLIGIBLE_TERM * multipliers.balance[terms.col])).any()
    )


def _advice(gap: Gap, errors: Errors) -> str:
    """A sentence on what helps, if rounding and not the solver leaves the answer open.

    Otherwise it is empty.
    """
    coarse = (
        errors.gap > 1
        and gap.rounding > 10 * GAP * abs(gap.value)
        and gap.rounding > gap.total / 100
    )
    if not (coarse or (errors.primal > 1 and gap.slack.coarse.any())):
        return ""
    return (
        " The design or its multipliers are so large that rounding is too coarse to settle the "
        "answer. Bound the design, or change the coordinates, as by a balanced realisation."
    )
