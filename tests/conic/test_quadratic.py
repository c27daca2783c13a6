import numpy as np
import pytest

import lmidsl as lm
from lmidsl.conic.quadratic import quadratic
from lmidsl_solvers.clarabel_backend import Clarabel
from lmidsl_solvers.scs_backend import Scs


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_long_rows_do_not_fill_the_quadratic_in(solver):
    rng, x = np.random.default_rng(0), lm.Variable(400)
    A, b = rng.normal(size=(5, 400)), rng.normal(size=5)
    cost, total = lm.sum_squares(A @ x - b) + 3 * lm.sum_squares(x), x.sum() == 3
    problem = lm.Problem(lm.Minimize(cost), [total])
    assert quadratic(problem.compile()._form).form.P.nnz == 405
    solution = problem.solve(solver)
    system = np.block([[2 * A.T @ A + 6 * np.eye(400), np.ones((400, 1))], [np.ones(400), 0]])
    expected = np.linalg.solve(system, np.append(2 * A.T @ b, 3))
    np.testing.assert_allclose([*solution[x], solution.dual(total)], expected, atol=1e-6)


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
