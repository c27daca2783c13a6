"""Whether a ray shows that a program is infeasible or unbounded. Rays too hold up to rounding."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..conic import PSD, Nonnegative, Zero, triangle
from ..conic.form import TINY, StandardForm
from .feasibility import NEGLIGIBLE_TERM, ROUNDING, Slack
from .verdict import Verdict, undecided

#: A ray must gain this many times what its rounding could explain.
CLEARLY = 100
#: A matrix of a ray with an eigenvalue below this must balance more closely than to rounding.
WELL_CONDITIONED = 0.1
#: The effect of a change on G'y, as a share of its terms, is none below the first number. It is
#: clear above the second.
NO_EFFECT, CLEAR_EFFECT = 2e-7, 0.1
#: The data of a cone are nearly singular if a singular value is below this share of the greatest.
#: That is the square root of rounding: how far a singular ray that balances may be from an exact
#: one.
NEARLY_SINGULAR = 1e-7


def infeasible(form: StandardForm, z: np.ndarray) -> Verdict:
    """The verdict on a Farkas certificate z: "infeasible", or "failed".

    If z is in the dual cones and G'z = 0, then z's = h'z at every point. So h'z < 0 leaves no
    feasible one.
    """
    z = z + form.layout.dual_deficits(z)
    y = form.layout.multipliers(z)
    exact = ray_is_balanced(form, y) and ray_is_isolated(form, y)
    if ray_gains_clearly(form, y) and (exact or ray_has_room(form, y)):
        return Verdict(form, "infeasible", "A checked certificate shows it.", z=z, bound=math.inf)
    return undecided(form, "failed", "The certificate of infeasibility failed the check.")


def ray_is_balanced(form: StandardForm, y: np.ndarray) -> bool:
    """Whether G'y = 0 up to rounding, and closer still where a matrix of the ray is
    ill-conditioned.

    A matrix is an exact ray for a plant that differs from ours by about the residual over its least
    eigenvalue. The Gramian of a narrow stable filter balances to rounding, and yet only a far
    greater change would make that filter unstable.
    """
    _, transposed, _, moduli = form.operators
    residual, terms = np.abs(transposed @ y), moduli @ form.layout.dual_sizes(y)
    if not (residual <= ROUNDING * terms).all():
        return False
    least = _least_eigenvalue(form, y)
    if least >= WELL_CONDITIONED:
        return True
    residual += math.ulp(1) / 4 * terms  # A residual of zero is only a lucky rounding.
    return bool((residual <= ROUNDING * least / WELL_CONDITIONED * terms).all())


def ray_is_isolated(form: StandardForm, y: np.ndarray) -> bool:
    """Whether a ray that balances to rounding must lie near an exact one.

    Where singular matrices in several cones balance each other, the residual is the square of the
    distance from an exact ray. That distance of 1e-8 matters only if two things meet. The ray's
    mode grows slowly, so that some change of its factors has little effect on G'y. And the data are
    nearly singular on the ray's null space, as when poles crowd.
    """
    layout = form.layout
    if (layout.by_cone(np.abs(y) * ~layout.scalar) > 0).sum() < 2 or not form.small:
        return True
    effects, on_null_spaces, growth = _linearised(form, y)
    if not on_null_spaces:
        return True
    directions, strengths, _ = np.linalg.svd(effects, full_matrices=len(effects) > layout.rows)
    flat = directions[:, (strengths > min(NO_EFFECT, growth / CLEARLY)).sum() :]
    if not _mode_is_resolved(growth, flat.T @ np.hstack(on_null_spaces)):
        return False
    if not ((strengths > NO_EFFECT) & (strengths < CLEAR_EFFECT)).any():
        return True
    return all(_rank(flat.T @ own) == min(_rank(own), flat.shape[1]) for own in on_null_spaces)


def _linearised(form: StandardForm, y: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], float]:
    """How G'y moves with the ray, each entry as a share of its terms.

    First with the factors of all its matrices. Then, for each singular matrix, with the entries on
    its null space. Last comes the least effect that the factors of any singular matrix have: in a
    Lyapunov inequality, the rate at which the mode grows.
    """
    sizes = form.layout.dual_sizes(y)
    terms = form.operators[3] @ sizes
    data = form.G.toarray().T[terms > 0] / terms[terms > 0, None]
    effects, on_null_spaces, growth = data * sizes, [], 1.0
    for batch in form.layout.batches:
        if not isinstance(batch.cone, PSD) or not terms.any():
            continue
        units, values, vectors = _spectra(batch.cone.axes, y[batch.rows])
        i, j = batch.cone.pairs()
        moved = batch.cone.transform(vectors.mT * units, data[:, batch.rows])
        weights = np.sqrt(values[:, i] + values[:, j])
        effects[:, batch.rows] = moved * weights
        for k in np.flatnonzero((values[:, 0] == 0) & (values[:, -1] > 0)):
            on_null_spaces.append(moved[:, k, weights[k] == 0])
            growth = min(growth, np.abs(effects[:, batch.rows[k]]).max() or 1.0)
    return effects, on_null_spaces, growth


def _mode_is_resolved(growth: float, on_null_spaces: np.ndarray) -> bool:
    """Whether rounding leaves the mode's growth g in no doubt.

    The mode is known to √(g · rounding) / γ, where γ is its distance from the next one. That is
    less than g if g γ² is more than rounding. The least singular value of the data stands for γ.
    """
    gap = np.linalg.svd(on_null_spaces, compute_uv=False).min(initial=1)
    return bool(growth * max(gap, growth) ** 2 > CLEARLY * ROUNDING)


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, rtol=NEARLY_SINGULAR)) if matrix.size else 0


def _spectra(order: int, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each matrix Z the d, w and U with Z = D U diag(w) U' D, where D² is its diagonal.

    An eigenvalue within rounding is zero.
    """
    Z = triangle.unpack_dual(multipliers, order)
    units = np.sqrt(np.abs(Z.diagonal(axis1=1, axis2=2)))[:, None] + TINY**0.5
    values, vectors = np.linalg.eigh(Z / units / units.mT)
    return units, np.where(np.abs(values) > ROUNDING * order, np.abs(values), 0), vectors


def ray_has_room(form: StandardForm, y: np.ndarray) -> bool:
    """Whether an exact ray lies near y, for all data within rounding of ours.

    Each matrix R'R of the ray moves to R'(I + E)R, which is PSD while |E| < 1. The least E that
    cancels the residual must be that small, and must leave half of the gain.
    """
    layout, (_, transposed, _, moduli) = form.layout, form.operators
    terms = moduli @ layout.dual_sizes(y)
    residual, used = np.abs(transposed @ y), terms > 0
    if not form.small or not used.any() or (residual > ROUNDING * terms).any():
        return False
    data = np.vstack([form.G.toarray().T[used], form.h])
    for batch in layout.batches:
        if not isinstance(batch.cone, PSD | Nonnegative | Zero):
            data[:, batch.rows] = 0  # Its multipliers stay as they are.
            continue
        units, values, vectors = _spectra(batch.cone.axes, y[batch.rows])
        root = (vectors * np.sqrt(values)[:, None]).mT * units
        data[:, batch.rows] = batch.cone.transform(root, data[:, batch.rows])
    errors = (residual + math.ulp(1) * terms)[used]
    singular = np.linalg.svd(data[:-1] / errors[:, None], compute_uv=False)
    least = singular[-1] - ROUNDING * singular[0] if len(singular) == len(errors) else 0
    reach = 2 * math.sqrt(len(errors))  # |E| is at most this over the least singular value, halved.
    return bool(reach < least and reach * np.linalg.norm(data[-1]) < least * -(form.h @ y))


def _least_eigenvalue(form: StandardForm, y: np.ndarray) -> float:
    """Of all matrices of the ray, each with ones on its diagonal, the least that is not zero."""
    least = 1.0
    for batch in form.layout.batches:
        if isinstance(batch.cone, PSD):
            values = _spectra(batch.cone.order, y[batch.rows])[1]
            least = values.min(initial=least, where=values > 0)
    return float(least)


def ray_gains_clearly(form: StandardForm, y: np.ndarray) -> bool:
    """Whether -h'y is `CLEARLY` more than rounding could explain.

    A multiplier is known only up to the rounding of the balances that it stands in. If it is a tiny
    share of each, that rounding may be all that holds it up, and its row gains nothing.
    """
    sizes = form.layout.dual_sizes(y)
    terms, rows, columns = form.operators[3] @ sizes, form.entry_rows(), form.G.indices
    shares = 1.0 * (form.row_lengths == 0)
    np.maximum.at(shares, rows, np.abs(form.G.data) * sizes[rows] / (terms[columns] + TINY))
    gains = -form.h * y
    uncertainties = (
        CLEARLY * ROUNDING * np.abs(form.h) * sizes / np.maximum(shares, NEGLIGIBLE_TERM)
    )
    return bool(
        np.where(shares > NEGLIGIBLE_TERM, gains - uncertainties, np.minimum(gains, 0)).sum() > 0
    )


def improves(form: StandardForm, ray: np.ndarray) -> bool:
    """Whether every step along the ray keeps the cones and lowers the objective."""
    slack = Slack(form.sibling(form.c, None, 0 * form.h), ray)
    gains = -(form.c @ ray) > CLEARLY * ROUNDING * (np.abs(form.c) @ np.abs(ray))
    return bool(gains and slack.error() <= 1 and not slack.rests_on_rounding())


def unbounded(form: StandardForm, ray: np.ndarray, start: Verdict) -> Verdict:
    """The verdict "unbounded", if the ray improves the objective and the program has a feasible
    point.

    `start` is the verdict on the same constraints without an objective.
    """
    assert start.form.G is form.G and start.form.h is form.h
    if start.status == "infeasible":
        return replace(start, form=form)
    if start.status == "optimal" and improves(form, ray):
        message = "The objective improves without end along a checked direction."
        return Verdict(form, "unbounded", message, solver=start.solver)
    return undecided(form, "failed", f"It is open whether the model is unbounded. {start.message}")
