"""Gauss-Newton steps on the factors R of a ray's matrices Z = RR', which so stay in their cones.

A ray often must be singular: for an unstable plant, it lies on the unstable modes alone. A plain
projection then leaves the cones, and clipping undoes it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ...conic import PSD, Answer, Nonnegative, StandardForm, triangle
from ...conic.form import DENSE_LIMIT, TINY, Layout
from ...conic.scaling import scale
from . import ray_ranges
from .least_squares import ZEROS
from .work import Proposals, Work

#: The lengths of the steps. A singular ray is a double root, where a double step gains most.
LENGTHS = (1, 1, 2) * 4
#: A cone below the first share of the largest is taken for zero, and so is an eigenvalue below the
#: second share of its matrix's largest. The last pair keeps one mode in one cone, which is the ray
#: of a chain of integrators.
CUTS = ((ZEROS[0], 1e-6), (1, 1))


def propose(work: Work) -> Proposals:
    answer = work.answers[-1] if work.answers else Answer("failed")
    if answer.z is not None and answer.x is None:
        yield from refined(work, answer.z, CUTS)


def refined(work: Work, ray: np.ndarray, cuts: Sequence[tuple[float, float]]) -> Proposals:
    """The ray after each step, for each pair of `cuts`."""
    layout = work.form.layout
    if len(work.form.c) * layout.rows > 10 * DENSE_LIMIT:
        return
    scaled = scale(work.form, work.units)
    whole = ray / scaled.dual(np.ones(layout.duals), 0)
    sizes = layout.by_cone(np.abs(layout.multipliers(whole)))
    for of_cones, of_eigenvalues in cuts:
        z = whole * (sizes >= of_cones * sizes.max())[layout.cone_of][layout.dual_rows]
        for length in LENGTHS:
            z = _of_low_rank(layout, z + layout.dual_deficits(z), of_eigenvalues)
            z = _stepped(scaled.form, z, length)
            if not np.isfinite(z).all() or work.driver.expired:
                return
            yield Answer("infeasible", z=scaled.dual(z, 0))
        yield from ray_ranges.sharpened(work, scaled.dual(z, 0))


def _of_low_rank(layout: Layout, z: np.ndarray, share: float) -> np.ndarray:
    for batch in layout.batches:
        if isinstance(batch.cone, PSD):
            values, vectors = np.linalg.eigh(triangle.unpack_dual(z[batch.duals], batch.cone.order))
            values *= values >= share * values[:, -1:]
            z[batch.duals] = triangle.pack_dual(vectors * values[:, None] @ vectors.mT)
    return z


def _stepped(form: StandardForm, z: np.ndarray, length: float) -> np.ndarray:
    """Towards G'z = 0 with h'z as it is. In Z's eigenvectors, entry (i, j) weighs √(λi + λj)."""
    layout, maps = form.layout, []
    y, data = layout.multipliers(z), np.vstack([form.G.toarray().T, form.h])
    residual, weights = np.append(-data[:-1] @ y, 0), np.empty(layout.rows)
    live = layout.touching(y[layout.heads] == 0) == 0
    data *= live
    for batch in layout.batches:
        d, (i, j) = batch.cone.axes, batch.cone.pairs()
        values, vectors = np.linalg.eigh(
            triangle.unpack_dual(y[batch.rows[:, : triangle.length(d)]], d)
        )
        values = np.abs(values)
        weights[batch.rows] = np.sqrt((values[:, i] + values[:, j]) * (1 + (i != j)))
        data[:, batch.rows] = batch.cone.transform(vectors.mT, data[:, batch.rows])
        maps.append((batch, values, vectors.mT))
    data *= weights
    norms = np.linalg.norm(data, axis=1) + TINY
    step = linalg.lstsq(data / norms[:, None], residual / norms, 1e-8, lapack_driver="gelsy")[0]
    step = length * step * weights
    for batch, values, _ in maps:
        if isinstance(batch.cone, PSD | Nonnegative):  # The second-order term of (R + dR)(R + dR)'.
            W = triangle.unpack_dual(step[batch.rows], batch.cone.axes)
            W /= values[:, None] + values[..., None] + TINY
            step[batch.rows] += triangle.pack_dual(W * values[:, None] @ W)
    step, z = (step / np.bincount(layout.dual_rows))[layout.dual_rows], z.copy()
    for batch, _, T in maps:
        z[batch.duals] += batch.cone.transform_dual(T, step[batch.duals])
    return z * live[layout.dual_rows]
