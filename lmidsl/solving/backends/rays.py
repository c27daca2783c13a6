"""Programs whose solutions are certificates, for solvers that give a verdict without one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...conic.backend import Answer
from ...conic.cones import Nonnegative
from ...conic.form import StandardForm


def find_ray(form: StandardForm, solve: Callable[[StandardForm], Answer]) -> Answer:
    """A ray of infeasibility if there is one, or else the best try at one of unboundedness."""
    n, cones = len(form.c), (*form.cones, Nonnegative(1))
    # The least t >= -1 with Gx + h + t e in the cone. If it is positive, its dual is the ray.
    shift = sparse.csr_array(form.layout.centre[:, None])
    G = sparse.block_array([[form.G, shift], [None, sparse.eye_array(1)]], format="csr")
    least = solve(StandardForm(np.append(np.zeros(n), 1), G, np.append(form.h, 1), cones))
    if least.x is not None and least.z is not None and least.x[-1] > 1e-7:
        return Answer("infeasible", z=least.z[:-1])
    # The least c'x >= -1 with Gx in the cone.
    G = sparse.vstack([form.G, sparse.csr_array(form.c[None])], format="csr")
    return Answer("unbounded", x=solve(StandardForm(form.c, G, np.append(0 * form.h, 1), cones)).x)
