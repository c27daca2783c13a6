import numpy as np
import pytest

import lmidsl as lm
from lmidsl_solvers.clarabel_backend import Clarabel
from lmidsl_solvers.scs_backend import Scs


@pytest.mark.parametrize("backend", [Clarabel, Scs])
def test_squares_reach_the_solver_as_a_quadratic(backend):
    seen = []

    class Watched(backend):
        def solve(self, form, settings):
            seen.append(form)
            return super().solve(form, settings)

    rng, x = np.random.default_rng(0), lm.Variable(4)
    A, b, total = rng.normal(size=(9, 4)), rng.normal(size=9), x.sum() == 3
    cost = lm.sum_squares(A @ x - b) + 2 * lm.sum_squares(x[0])
    solution = lm.Problem(lm.Minimize(cost), [total]).solve(Watched())
    system = np.block([[2 * A.T @ A + np.diag([4, 0, 0, 0]), np.ones((4, 1))], [np.ones(4), 0]])
    expected = np.linalg.solve(system, np.append(2 * A.T @ b, 3))
    assert len(seen) == 1 and seen[0].P is not None and len(seen[0].h) == 1
    np.testing.assert_allclose([*solution[x], solution.dual(total)], expected, atol=1e-6)
