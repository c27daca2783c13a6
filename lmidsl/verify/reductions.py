"""Verdicts that follow from the verdict on a related program, which is also made here.

One such program is the restriction to a face of the cones. The other is feasible exactly when the
strict inequalities can be met.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..conic import faces
from ..conic.cones import Nonnegative
from ..conic.form import StandardForm
from ..conic.rewrite import Rewrite
from ..conic.scaling import Units, scale
from .feasibility import ROUNDING, Slack
from .rays import ray_is_balanced, ray_is_isolated
from .verdict import Verdict, undecided

#: A strict inequality holds by more than rounding. That may cost this many times its worth.
STRICTNESS = 100


def with_design(form: StandardForm, proof: Verdict, x: np.ndarray) -> Verdict:
    """The verdict on another design x, under the bound of an optimal verdict `proof`.

    `form` is the program of the proof, in which some inequalities may now be strict.
    """
    assert proof.status == "optimal" and proof.x is not None and proof.z is not None
    assert form.G is proof.form.G and form.h is proof.form.h and form.c is proof.form.c
    slack, parts, tolerances = Slack(form, x), form.parts, proof.tolerances
    if form.strict is not None:
        priced_terms = np.abs(form.layout.multipliers(proof.z)) * slack.terms
        tolerances = tolerances + STRICTNESS * ROUNDING * parts.total(parts.rows, priced_terms)
    gaps = proof.gaps + np.abs(parts.total(parts.columns, form.c * (x - proof.x)))
    errors = proof.errors._replace(primal=slack.error(), gap=np.max(gaps / tolerances, initial=0))
    moved = replace(proof, form=form, x=x, errors=errors, gaps=gaps, tolerances=tolerances)
    if errors.worst <= 1:
        return moved
    return moved.withdrawn("inaccurate", f"The answer failed the check: {errors}.")


def exposes(form: StandardForm, y: np.ndarray) -> bool:
    """Whether G'y = 0 and h'y = 0 up to rounding. Then every feasible slack is orthogonal to y."""
    constants = np.abs(form.h) @ form.layout.dual_sizes(y)
    balanced = abs(form.h @ y) <= ROUNDING * constants and ray_is_balanced(form, y)
    return bool(balanced) and ray_is_isolated(form, y)


@dataclass(frozen=True, eq=False)
class Face:
    """PSD multipliers Y with G'y = 0 and h'y = 0 confine every feasible slack to their null space.

    `rewrite.form` is the program there. It has the same points and the same optimum.
    """

    form: StandardForm
    rewrite: Rewrite

    @classmethod
    def exposed_by(cls, form: StandardForm, units: Units, y: np.ndarray) -> Face | None:
        """The face that the multipliers y expose, or None.

        y is for the program in `units`, which scale it without rounding.
        """
        scaled, unit = scale(form, units), float(units.objective[0])
        y, ranges = faces.truncated(scaled.form, y, faces.CLEAR)
        step = faces.restricted(scaled.form, ranges) if ranges and exposes(scaled.form, y) else None
        if step is None:
            return None
        smaller = replace(step.form, c=unit * step.form.c, c0=unit * step.form.c0 + form.c0)
        return cls(form, scaled.then(step).then(Rewrite(smaller, dual=lambda z, _: z / unit)))

    def on_the_program(self, inner: Verdict, x: np.ndarray | None = None) -> Verdict:
        """The verdict on the whole program, from the verdict `inner` on the face.

        x is the design that `inner` stands for.
        """
        assert inner.form is self.rewrite.form and inner.decided
        form, note = self.form, "The program has no interior, and was reduced to a face of it. "
        z = None if inner.z is None else self.rewrite.dual(inner.z, 1)
        message = note + inner.message.removeprefix(note)
        verdict = replace(inner, form=form, message=message, z=z, attained=False)
        if inner.status == "infeasible" and not self._clear(z):
            return undecided(form, "failed", "The certificate on a face failed the check.")
        if inner.x is None or x is None:
            return replace(verdict, x=None)
        # The parts of the two programs differ, so each gets the least that any has to spare.
        parts, origin = inner.form.parts, self.rewrite.primal(inner.x, 1)
        costs = parts.total(parts.columns, np.abs(inner.form.c)) > 0
        spare = np.asarray(inner.tolerances - inner.gaps)[costs]
        own = ROUNDING * form.parts.total(form.parts.columns, np.abs(form.c * origin))
        tolerances = own + (spare.min() if len(spare) else np.min(inner.tolerances))
        return with_design(form, replace(verdict, x=origin, gaps=0.0, tolerances=tolerances), x)

    def _clear(self, z: np.ndarray | None) -> bool:
        """Whether a ray on the face gains more than is left of the terms that cancelled there."""
        assert z is not None
        slack = Slack(self.form, self.rewrite.primal(np.zeros(len(self.rewrite.form.c)), 1))
        y = self.form.layout.multipliers(z)
        return bool(-slack.values @ y >= 10 * faces.ZERO * slack.terms @ np.abs(y))


def strict_part(form: StandardForm, sizes: np.ndarray) -> StandardForm:
    """A program that is feasible exactly when the strict inequalities can be met strictly.

    It is Gx + τh ⪰ diag(sizes) on the strict axes, with τ >= 1. Then x/τ is strictly feasible.
    """
    assert form.strict is not None and (sizes > 0).all()
    h = np.append(0 * form.h, -1)
    h[form.layout.heads] = -sizes * form.strict
    rows = [[form.G, sparse.csr_array(form.h[:, None])], [None, sparse.eye_array(1)]]
    G = sparse.block_array(rows, format="csr")
    return StandardForm(np.zeros(G.shape[1]), G, h, (*form.cones, Nonnegative(1)))


def never_strict(form: StandardForm, proof: Verdict) -> Verdict:
    """The verdict "infeasible", from the same on `strict_part` or on the non-strict form."""
    assert proof.status == "infeasible" and proof.z is not None
    return replace(proof, form=form, z=proof.z[: form.layout.duals])
