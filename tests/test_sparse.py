"""A sparse model stays sparse: each of these would need gigabytes as a dense one."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

import lmidsl as lm

N = 12_000


def band(n):
    return sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def inverse_sum(n):
    return spsolve(band(n), np.ones(n)).sum()


def linear_program():
    x = lm.Variable(N)
    return lm.Problem(lm.Maximize(x.sum()), [band(N) @ x <= 1]), inverse_sum(N)


def from_the_right():
    x = lm.Variable((2, N // 2))
    return lm.Problem(lm.Maximize(x.sum()), [x @ band(N // 2) <= 1]), 2 * inverse_sum(N // 2)


def quadratic_program():
    x = lm.Variable(N)
    cost = lm.quad_form(x, band(N)) - x.sum()
    return lm.Problem(lm.Minimize(cost), [x >= 0]), -inverse_sum(N) / 4


def identity_form():
    x = lm.Variable(N)
    return lm.Problem(lm.Minimize(lm.quad_form(x, sparse.eye_array(N))), [x.sum() == 1]), 1 / N


def kronecker_product():
    x = lm.Variable(N)
    rows = lm.kron(band(N // 2), np.eye(2)) @ x <= 1
    return lm.Problem(lm.Maximize(x.sum()), [rows]), 2 * inverse_sum(N // 2)


def singular_form():
    """The Laplacian of a path: springs in a row, pulled apart by one."""
    x, D = lm.Variable(N), sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(N - 1, N))
    return lm.Problem(lm.Minimize(lm.quad_form(x, D.T @ D)), [x[0] <= 0, x[-1] >= 1]), 1 / (N - 1)


def covariance():
    t, noise = lm.Variable(), lm.Gaussian(N, cov=band(N))
    quantile = stats.norm.ppf(0.95) * band(N).sum() ** 0.5
    return lm.Problem(lm.Minimize(t), [lm.Prob(noise.sum() <= t) >= 0.95]), quantile


MODELS = linear_program, from_the_right, quadratic_program, identity_form, kronecker_product


@pytest.mark.parametrize("model", [*MODELS, singular_form, covariance])
def test_memory_follows_the_nonzeros(model):
    tracemalloc.start()
    try:
        problem, optimum = model()
        solution = problem.solve()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(optimum, rel=1e-5)
    assert peak < 150e6


def test_a_sparse_form_that_is_not_convex_is_refused():
    with pytest.raises(lm.ModelError):
        lm.quad_form(lm.Variable(N), band(N) - 0.6 * sparse.eye_array(N))


def test_an_entry_that_nothing_uses_has_no_column_but_in_a_file(tmp_path):
    X, scale = lm.Variable((40, 40), name="X"), lm.Parameter(value=2)
    problem = lm.Problem(lm.Minimize(X[3, 4] + X[39, 0]), [scale * X[3, 4] >= 1, X[39, 0] >= 5])
    expected = np.zeros((40, 40))
    expected[3, 4], expected[39, 0] = 0.5, 5
    solution = problem.solve()
    assert "2 variables" in repr(solution.program)
    np.testing.assert_allclose(solution[X], expected, atol=1e-12)
    solution.program.write(tmp_path / "model.cbf")
    assert "1600 variables" in repr(read := lm.read(tmp_path / "model.cbf"))
    assert read.solve().objective == pytest.approx(5.5)
