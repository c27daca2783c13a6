"""What a solver's answer is worth, once it has been polished and checked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..conic.backend import Answer
from ..conic.congruence import DENSE_LIMIT, stays_sparse
from ..conic.form import StandardForm
from ..conic.scaling import Units
from . import polish
from .check import Check, check_infeasible, check_point, check_unbounded

Checked = tuple[np.ndarray, np.ndarray, Check]


@dataclass(frozen=True)
class Result:
    """A checked answer. For "infeasible", z is the certificate."""

    status: str
    solver: str
    message: str
    x: np.ndarray | None = None
    z: np.ndarray | None = None
    check: Check | None = None
    #: False where z belongs to a face of the cones, and is no dual of the program itself.
    attained: bool = True

    @property
    def quality(self) -> tuple[int, bool, float]:
        """Less is better."""
        order = ("optimal", "infeasible", "unbounded", "inaccurate", "stopped", "failed")
        if self.check is None:
            return order.index(self.status), False, np.inf
        if self.status == "optimal":
            return 0, not self.check.sharp, float(self.check.errors.sum())
        return order.index(self.status), False, self.check.worst


def verdict(
    form: StandardForm, answer: Answer, units: Units, solver: str, seen: list[Checked] | None = None
) -> Result:
    """ "unbounded" says that the ray holds, not that a point exists.

    `seen` collects the points of this form that did not pass, of which one half may still serve.
    """
    if answer.status == "infeasible" and answer.z is not None:
        for ray in polish.infeasible_rays(form, answer.z, units):
            if check_infeasible(form, ray):
                return Result("infeasible", solver, "A checked certificate shows it.", z=ray)
    elif answer.status == "unbounded" and answer.x is not None:
        if any(check_unbounded(form, ray) for ray in polish.unbounded_rays(form, answer.x, units)):
            message = "The objective improves without end along a checked direction."
            return Result("unbounded", solver, message)
    elif answer.x is not None and answer.z is not None:
        x, z, check = _best(form, answer.x, answer.z, units, [] if seen is None else seen)
        if check.passed:
            status, message = "optimal", f"Checked: {check}."
        elif answer.status == "stopped":
            status, message = "stopped", f"{solver} stopped at a limit ({answer.message}): {check}."
        else:
            status, message = "inaccurate", f"The answer of {solver} failed the check: {check}."
        return Result(status, solver, message, x, z, check)
    else:
        return Result(answer.status, solver, f"{solver} {answer.status}: {answer.message}.")
    message = f"{solver} said {answer.status}, but its certificate failed the check."
    return Result("failed", solver, message)


def moved_inward(form: StandardForm, result: Result) -> Result | None:
    """An optimal answer just inside the cones that it touches at zero, if it passes there too."""
    assert result.x is not None and result.z is not None
    with np.errstate(all="ignore"):
        x = polish.inward(form, result.x)
        passes = x is not result.x and check_point(form, x, result.z).passed
    return replace(result, x=x) if passes else None


def _best(
    form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units, seen: list[Checked]
) -> Checked:
    parts = form.parts
    costly = parts.total(parts.columns, np.abs(form.c)) > 0
    if not costly.all():
        z = z * costly[parts.rows[form.layout.dual_rows]]
    found = []
    for point in _polished(form, x, z, units):
        if point[2].passed and point[2].sharp:
            return point
        found.append(point)
    best = min(found, key=lambda point: max(point[2].worst, 1))
    if best[2].passed:
        return best
    seen += found
    return _paired(form, seen) or best


def _paired(form: StandardForm, seen: list[Checked]) -> Checked | None:
    """A design that passed on its own with multipliers that did, if the gap between them does."""
    designs = [(check.gap, x) for x, _, check in seen if check.primal <= 1]
    duals = [(check.gap, z) for _, z, check in seen if check.dual <= 1]
    if not (designs and duals):
        return None
    x, z = (min(halves, key=lambda half: half[0])[1] for halves in (designs, duals))
    return (x, z, check) if (check := check_point(form, x, z)).passed else None


def _polished(form: StandardForm, x: np.ndarray, z: np.ndarray, units: Units) -> Iterator[Checked]:
    """The answer with as little done to it as will do, and then on each guess at its face."""

    def steps(x: np.ndarray, z: np.ndarray, tight: np.ndarray) -> Iterator[Checked]:
        x = polish.onto(form, x, tight, units)
        if not vanishing:
            yield x, z, (check := check_point(form, x, z))
            if check.primal > 1 or check.passed:
                return
        z = z + form.layout.dual_deficits(z)
        yield x, (moved := polish.balanced(form, z, form.c)), check_point(form, x, moved)
        if tight is form.layout.equal and (small or stays_sparse(form.layout.batches)):
            yield x, (moved := polish.balanced_within(form, z)), check_point(form, x, moved)

    small = len(x) * len(z) <= DENSE_LIMIT
    # An objective that is all dust passes only on its face, and with a dual balanced to rounding.
    vanishing = form.c.any() and abs(form.c @ x) < polish.DUST[0] * units.objective.min()
    if not vanishing:
        yield from steps(x, z, form.layout.equal)
    for tight, clean in polish.faces(form, x, z, units):
        yield from steps(x, clean, tight)
    if vanishing:
        yield from steps(x, z, form.layout.equal)
    if small:
        yield from steps(polish.eased(form, x), z, form.layout.equal)
    else:
        yield from steps(polish.inward(form, x), z, form.layout.equal)
