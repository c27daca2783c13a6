"""Another solve, in coordinates that magnify the error of an answer which failed the verifier.

A solver gains about nine digits on data of order one. So the origin moves to the answer, the
objective is measured by its remaining error, a congruence on each cone shrinks the large
eigenvalues of its slack and its dual to one, and the columns are made orthonormal. A loose bound or
an offset is gone after that.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...conic import triangle
from ...conic.cliques import splits
from ...conic.cones import Zero
from ...conic.form import DENSE_LIMIT, TINY, Batch, StandardForm
from ...conic.rewrite import Rewrite
from ...conic.scaling import Units, equilibrate, scale
from ...verify import Verdict
from ...verify.feasibility import Slack
from ..backends import choice
from .least_squares import SAFE_SIDE, without_rounding
from .work import Proposals, Work

#: The cones move inward by at most this share of their own diagonal.
INSET = 1e-7
#: A ray's multipliers count as magnified by this much.
RAY_ZOOM = 1e8
MANY_CONES = 100


def propose(work: Work) -> Proposals:
    """Proposes the answer of another solve, in coordinates about the last answer."""
    if (
        not work.answers
        or not work.may_solve
        or len(work.answers) >= choice.SOLVES
        or _stalled(work)
        or work.ran_away
    ):
        return
    form, answer, verdict = work.form, work.answers[-1], work.verdicts[-1][0]
    if answer.z is None or answer.status == "stopped" or not form.G.nnz:
        return
    for inset in (True, False):
        try:
            if answer.x is None:
                rewrite = _around_ray(form, answer.z, work.units)
            else:
                rewrite = recentre(verdict, work.units, inset)
        except np.linalg.LinAlgError:
            return
        driver = work.driver
        if work.backend is driver.attempts(form)[0].backend:  # New coordinates fill the data in.
            memory = driver.limits.available_memory()
            work.backend = choice.quickest(rewrite.form, work.backend, driver.backends, memory)
        yield work.solve(rewrite)
        if answer.x is None or work.point is not None or not work.may_solve:
            return


def _stalled(work: Work) -> bool:
    """Whether three solves have shrunk no error. A named solver has no other to hand over to."""
    raw = [own[0] for own in work.verdicts]
    errors = np.array([(*np.maximum(v.errors[:2], 1), np.sum(v.gaps) or np.inf) for v in raw])
    gains = (errors[1:] < np.minimum.accumulate(errors)[:-1] / 3).any(axis=1)
    return not work.driver.named and (~gains).sum() > 2


def recentre(verdict: Verdict, units: Units, inset: bool) -> Rewrite:
    """The program about the verdict's design. With `inset`, its cones are moved slightly inward."""
    form, x, z = verdict.form, verdict.x, verdict.z
    assert x is not None and z is not None
    layout, parts, slack = form.layout, form.parts, Slack(form, x)
    y, s = layout.multipliers(z), without_rounding(slack)
    violation = parts.largest(parts.rows, np.abs(layout.deficits(s, layout.spread(units.axes))))
    gaps = np.asarray(verdict.gaps)
    error = np.maximum(np.clip(abs(verdict.value), gaps / 100, 10 * gaps), 100 * verdict.tolerances)
    error = np.maximum(error / units.objective, (10 * violation) ** 2)
    unsettled = parts.total(parts.columns, np.abs(form.c)) + violation > 0
    error = np.where(unsettled, np.clip(error, 1e-80, 1e80), 1)
    if inset:
        diagonal = np.abs(s * ~layout.scalar)[layout.heads]
        price = parts.total(parts.axes, diagonal * np.abs(y[layout.heads]))
        share = np.minimum(verdict.tolerances / 10 / (price + TINY), INSET)[parts.axes]
        inward = share * diagonal + SAFE_SIDE * slack.sizes
        s[layout.heads] -= inward * layout.centre[layout.heads]
    # Half of the error's digits are laid to the slacks, and half to the multipliers.
    zoom = np.minimum(np.sqrt(error), 1)
    units = Units(
        units.variables * zoom[parts.columns],
        units.axes * zoom[parts.axes],
        units.objective * error,
    )
    moved = Rewrite(form.sibling(form.c, None, s), lambda v, weight: v + weight * x)
    scaled = moved.then(scale(moved.form, units))
    y = y * layout.spread(units.axes) / units.objective[parts.rows]
    # A dual that is far off would distort the coordinates more than it helps.
    near = verdict.errors.dual < 1e3 or verdict.errors.gap < 1e3
    return scaled.then(_normalised(scaled.form, scaled.form.h, y * near))


def _around_ray(form: StandardForm, z: np.ndarray, units: Units) -> Rewrite:
    """The program stretched along a failed ray's null space, where its points may lie far out."""
    layout, scaled = form.layout, scale(form, units)
    y = layout.multipliers(z) * layout.spread(units.axes)
    stretched = scaled.then(_normalised(scaled.form, 0 * y, y * RAY_ZOOM / np.abs(y).max()))
    return stretched.then(scale(stretched.form, equilibrate(stretched.form)))


def _normalised(form: StandardForm, s: np.ndarray, y: np.ndarray) -> Rewrite:
    """The form after a congruence on each cone that shrinks the slack s and the multipliers y.

    Where it is small, its columns are also made orthonormal.
    """
    layout, parts = form.layout, form.parts
    # Many small cones make a sparse program, which orthonormal columns would fill in.
    few = len(form.cones) <= MANY_CONES or len(form.h) * len(form.c) <= DENSE_LIMIT / 10
    dense = form.small and few and not splits(form)
    maps = [(batch, _congruence(batch, s, y, dense)) for batch in layout.batches]
    if not dense:
        axes = np.empty(layout.axes)
        for batch, T in maps:
            axes[batch.axes] = T.diagonal(axis1=1, axis2=2) ** -2.0
        squares = form.with_entries(form.G.data**2).T @ layout.row_factors(1 / axes)
        variables = np.where(squares > 0, squares, 1) ** -0.5
        return scale(form, Units(variables, axes, np.ones(parts.count)))

    data = np.vstack([form.G.toarray().T, form.h])
    for batch, T in maps:
        data[:, batch.rows] = batch.cone.transform(T, data[:, batch.rows])
    basis = _orthonormaliser(data[:-1].T)
    c = form.c @ basis
    unit = max(1.0, np.abs(c).max(initial=0) / 10)

    def dual(v: np.ndarray, weight: float) -> np.ndarray:
        result = np.empty_like(v)
        for batch, T in maps:
            result[batch.duals] = batch.cone.transform_dual(T, v[batch.duals])
        return unit * result

    new = StandardForm(c / unit, sparse.csr_array(data[:-1].T @ basis), data[-1].copy(), form.cones)
    return Rewrite(new, lambda v, weight: basis @ v, dual)


def _congruence(batch: Batch, s: np.ndarray, y: np.ndarray, dense: bool) -> np.ndarray:
    """T with T S T and T⁻¹ Z T⁻¹ at most about I: the point with T (I + S) T = I + Z."""
    cone, d = batch.cone, batch.cone.axes
    head = batch.rows[:, : triangle.length(d)]
    S, Z = triangle.unpack(s[head], d), triangle.unpack_dual(y[head], d)
    if isinstance(cone, Zero):
        S = 0 * S
    if not dense:
        S, Z = (np.abs(M.diagonal(axis1=1, axis2=2)) + 1 for M in (S, Z))
        return np.sqrt(Z / S)[:, :, None] * np.eye(d)
    root, inverse = _power(S, 0.5, 1), _power(S, -0.5, 1)
    return inverse @ _power(root @ _power(Z, 1, 1) @ root, 0.5, 0) @ inverse


def _power(M: np.ndarray, exponent: float, shift: float) -> np.ndarray:
    """(|M| + shift I) to a power, for a result that is known to be at least I before it."""
    values, vectors = np.linalg.eigh(M)
    values = np.maximum(np.abs(values) + shift, 1.0)
    return (vectors * values[:, None, :] ** exponent) @ vectors.swapaxes(1, 2)


def _orthonormaliser(G: np.ndarray) -> np.ndarray:
    """A matrix B for which G B is an orthonormal basis of the range of G."""
    norms = np.linalg.norm(G, axis=0)
    norms[norms == 0] = 1
    _, values, vectors = np.linalg.svd(np.linalg.qr(G / norms, mode="r"), full_matrices=False)
    keep = values > 1e-14 * values[0]
    return np.asarray(vectors[keep].T / values[keep] / norms[:, None])
