import numpy as np
import pytest

import lmidsl as lm
from lmidsl.conic.cliques import splits


def sparse_matrix(seed, order=40):
    rng = np.random.default_rng(seed)
    M = np.triu(rng.normal(size=(order, order)) * (rng.random((order, order)) < 0.08), 1)
    M += np.eye(order, k=1)
    return M + M.T


@pytest.mark.parametrize("seed", range(5))
def test_the_value_and_a_whole_dual_come_back(seed):
    M, y = sparse_matrix(seed), lm.Variable(40)
    problem = lm.Problem(lm.Minimize(y.sum()), [lmi := lm.diag(y) >> M])
    assert splits(problem.compile()._form)
    solution = problem.solve("clarabel")
    Z = solution.dual(lmi)
    assert solution.status == "optimal" and np.linalg.eigvalsh(Z)[0] > -1e-6
    assert np.linalg.eigvalsh(np.diag(solution[y]) - M)[0] > -1e-6
    assert np.allclose(Z.diagonal(), 1, atol=1e-5)
    assert np.trace(Z @ M) == pytest.approx(solution.objective, rel=1e-5)


def test_rays_come_back():
    M, t = sparse_matrix(0), lm.Variable()
    lmi, top = t * np.eye(40) >> M, np.linalg.eigvalsh(M)[-1]
    assert lm.Problem(None, [lmi, t <= 0.99 * top]).solve("clarabel").status == "infeasible"
    assert lm.Problem(lm.Maximize(t), [lmi]).solve("clarabel").status == "unbounded"
