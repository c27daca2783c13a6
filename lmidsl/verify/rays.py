"""Whether a ray shows that a program is infeasible or unbounded. Rays too hold up to rounding."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..conic import PSD, Nonnegative, Zero, triangle
from ..conic.form import TINY, Batch, StandardForm
from .feasibility import NEGLIGIBLE_TERM, ROUNDING, Slack
from .verdict import Verdict, undecided

#: A ray must gain this many times what its rounding could explain.
CLEARLY = 100
#: A matrix of a ray with an eigenvalue below this must balance more closely than to rounding.
WELL_CONDITIONED = 0.1
#: The effect of a change on G'y, as a share of its terms, is none below the first number. It is
#: clear above the second.
NO_EFFECT, CLEAR_EFFECT = 2e-7, 0.1
#: On the ranges of a ray, a singular value above this share of the greatest is no error of theirs.
CLEAR_RANGE = 1e-3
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
    """Whether G'y = 0 up to rounding, and closer still if the ray is ill-conditioned.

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
    distance from an exact ray. So the ranges of those matrices must be exact by a test of the first
    order, or else a distance of 1e-8 must do no harm.
    """
    if (form.layout.by_cone(np.abs(y) * ~form.layout.scalar) > 0).sum() < 2 or not form.small:
        return True
    ray = _Linearised(form, y)
    return not ray.on_null_spaces or _ranges_are_exact(ray) or _half_the_digits_suffice(ray)


class _Linearised:
    """How G'y moves with a ray. Each matrix has a line for each variable, as shares of its terms.

    A matrix of the ray is written in its own eigenvectors.
    """

    def __init__(self, form: StandardForm, y: np.ndarray) -> None:
        sizes = form.layout.dual_sizes(y)
        terms = form.operators[3] @ sizes
        data = form.G.toarray().T[terms > 0] / terms[terms > 0, None]
        #: With the factors R of all matrices RR'.
        self.on_factors = data * sizes
        #: With the entries that touch the range of a matrix, for each cone at its own size.
        self.on_ranges = data * sizes
        #: For each singular matrix, with the entries on its null space.
        self.on_null_spaces: list[np.ndarray] = []
        #: The least effect that the factors of any singular matrix have. In a Lyapunov inequality,
        #: that is the rate at which the mode grows.
        self.growth = 1.0
        for batch in form.layout.batches if terms.any() else ():
            shares = np.abs(self.on_ranges[:, batch.rows]).max(axis=(0, 2))[:, None] + TINY
            if isinstance(batch.cone, PSD):
                self._in_eigenvectors(batch, data[:, batch.rows], y[batch.rows])
            self.on_ranges[:, batch.rows] /= shares

    @cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The singular values of `on_factors`, and the directions x on which it has no effect."""
        variables, entries = self.on_factors.shape
        directions, strengths, _ = np.linalg.svd(self.on_factors, full_matrices=variables > entries)
        return strengths, directions[:, (strengths > min(NO_EFFECT, self.growth / CLEARLY)).sum() :]

    @property
    def gap(self) -> float:
        """About how far the ray's mode is from the next one, and no less than its growth.

        That is the least singular value of the data on the null spaces, along the flat directions.
        """
        data = self.spectrum[1].T @ np.hstack(self.on_null_spaces)
        return max(float(np.linalg.svd(data, compute_uv=False).min(initial=1)), self.growth)

    def _in_eigenvectors(self, batch: Batch, data: np.ndarray, multipliers: np.ndarray) -> None:
        units, values, vectors = _spectra(batch.cone.axes, multipliers)
        i, j = batch.cone.pairs()
        moved = batch.cone.transform(vectors.mT * units, data)
        weights = np.sqrt(values[:, i] + values[:, j])
        self.on_factors[:, batch.rows] = moved * weights
        self.on_ranges[:, batch.rows] = moved * (weights > 0)
        for k in np.flatnonzero((values[:, 0] == 0) & (values[:, -1] > 0)):
            self.on_null_spaces.append(moved[:, k, weights[k] == 0])
            self.growth = min(self.growth, np.abs(moved[:, k] * weights[k]).max() or 1.0)


def _ranges_are_exact(ray: _Linearised) -> bool:
    """Whether the ranges of the ray's matrices are right to rounding, and not only to its root.

    Let S(x) be a cone's part of Gx, and let U span the range of its matrix. At an exact ray, the
    map from x to all S(x) U has a null space. An error in U shows there as singular values that are
    neither rounding nor clear. If a stable mode is taken for a growing one, they are at least the
    cube of the gap to the next mode, so that cube must be more than rounding.
    """
    strengths = np.linalg.svd(ray.on_ranges, compute_uv=False)
    shares = strengths / strengths[0]
    return ray.gap**3 > ROUNDING and bool(((shares < ROUNDING) | (shares > CLEAR_RANGE)).all())


def _half_the_digits_suffice(ray: _Linearised) -> bool:
    """Whether an error of 1e-8 in the ranges does no harm.

    It does harm only if two things meet. The ray's mode grows slowly, so that some change of its
    factors has little effect on G'y. And the data are nearly singular on the ray's null space, as
    when poles crowd.
    """
    if not _mode_is_resolved(ray):
        return False
    strengths, flat = ray.spectrum
    if not ((strengths > NO_EFFECT) & (strengths < CLEAR_EFFECT)).any():
        return True
    return all(_rank(flat.T @ own) == min(_rank(own), flat.shape[1]) for own in ray.on_null_spaces)


def _mode_is_resolved(ray: _Linearised) -> bool:
    """Whether rounding leaves the mode's growth g in no doubt.

    The mode is known to √(g · rounding) / γ, where γ is its gap to the next one. That is less than
    g if g γ² is more than rounding.
    """
    return bool(ray.growth * ray.gap**2 > CLEARLY * ROUNDING)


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
    """The verdict "unbounded", if the ray improves the objective and there is a feasible point.

    `start` is the verdict on the same constraints without an objective.
    """
    assert start.form.G is form.G and start.form.h is form.h
    if start.status == "infeasible":
        return replace(start, form=form)
    if start.status == "optimal" and improves(form, ray):
        message = "The objective improves without end along a checked direction."
        return Verdict(form, "unbounded", message, solver=start.solver)
    return undecided(form, "failed", f"It is open whether the model is unbounded. {start.message}")
