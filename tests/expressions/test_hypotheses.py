"""Each rewrite tests its own hypothesis: it gives the true value, or refuses by name."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

t, x = lm.Variable(), lm.Variable()


def least(value, *constraints):
    return lm.Problem(lm.Minimize(t), [value <= t, *constraints]).solve().objective


@pytest.mark.parametrize(
    "loss",
    [
        lambda z: 1 - z**2,
        lambda z: -z * z * z,
        lambda z: x * z**2,
        lambda z: -lm.abs(z),
        lambda z: lm.minimum(z, -z),
        lambda z: lm.abs(1 - z**2),
        lambda z: np.cos(3 * z),
        lambda z: lm.Parameter(value=-1) * lm.abs(z),
        lambda z: lm.Rademacher() * z**2,
        lambda z: lm.abs(lm.abs(z) - 1),
    ],
)
def test_the_ends_of_a_range_are_worst_only_for_a_convex_loss(loss):
    with pytest.raises(lm.ModelError, match="convex"):
        least(lm.CVaR(loss(lm.Bounded()), 0.9), x == -1)


@pytest.mark.parametrize(
    ("loss", "worst"),
    [
        (lambda z: (z[0] + 1) ** 2, 4),
        (lambda z: x * z[0] * z[1], 1),
        (lambda z: 2 * lm.abs(z[0] - x) + z[1], 5),
        (lambda z: lm.sum_squares(lm.pos(z + x + 2)) - lm.minimum(z[0], 0), 8),
    ],
)
def test_a_convex_loss_keeps_its_value(loss, worst):
    assert least(lm.CVaR(loss(lm.Bounded(2)), 0.9), x == -1) == pytest.approx(worst, rel=1e-5)


def test_pairwise_independence_is_not_joint_normality():
    z = lm.Gaussian(3, dependence=lm.IndependentSets([[0, 1], [1, 2], [0, 2]]))
    with pytest.raises(lm.ModelError, match="jointly Gaussian"):
        least(lm.CVaR(x * z.sum(), 0.99), x == 1)
    tail = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    assert least(lm.CVaR(z[0] + z[1], 0.99)) == pytest.approx(tail * 2**0.5)
    assert least(lm.std(z.sum())) == pytest.approx(3**0.5)


def test_a_function_of_observations():
    returns, w = lm.Sampled(np.log([[1.1, 1], [0.9, 1]])), lm.Variable(2, nonneg=True)
    assert least(lm.CVaR(-np.exp(returns) @ w, 0.5), w.sum() == 1) == pytest.approx(-1)
    assert least(lm.E(lm.abs(np.exp(returns[0]) - x))) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("atom", "value", "cause"),
    [
        (lm.lambda_max, [[0, 4], [0, 0]], "symmetric"),
        (lm.lambda_min, [[0, 4], [0, 0]], "symmetric"),
        (lm.log_det, [[2, 4], [0, 2]], "symmetric"),
        (lm.det_root, [[1, 0], [0, -1]], "semidefinite"),
        (lambda M: lm.inv_quad(np.ones(2), M), [[1, 0], [0, -1]], "semidefinite"),
        (lambda M: lm.inv_quad(np.ones(2), M), [[1, 0], [0, 0]], "infinite"),
        (lambda M: lm.E(lm.inv_quad(x * lm.Gaussian(2), M)), [[1, 9], [0, 1]], "symmetric"),
        (lambda M: lm.maximum(M, 0).sum(), [[1j, 0], [0, 0]], "complex"),
    ],
)
def test_an_atom_of_parameters_checks_them_at_each_solve(atom, value, cause):
    M = lm.Parameter(value=np.eye(2))
    problem = lm.Problem(lm.Minimize(t), [atom(M) <= t])
    assert problem.solve().status == "optimal"
    with pytest.raises(lm.ModelError, match=cause):
        problem.solve(parameters={M: value})


def test_single_precision_is_judged_at_its_own():
    cov, w = np.cov(np.random.default_rng(0).normal(size=(20, 10))), lm.Variable(20, nonneg=True)
    single = cov.astype("float32")
    forms = [lm.quad_form(w, P) for P in (cov, single, lm.Parameter(value=single))]
    forms.append(lm.cov(w @ lm.Gaussian(cov=single)))
    found = [least(form, w.sum() == 1, w >= 0.04) for form in forms]
    assert found == pytest.approx([found[0]] * 4, rel=1e-4)
    with pytest.raises(lm.ModelError, match="semidefinite"):
        lm.quad_form(w, cov - 1e-7 * np.eye(20))
