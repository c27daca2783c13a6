"""E, cov, std and CVaR against exact sums, draws and closed forms."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lmidsl as lm

NOTHING = lm.Problem(None, []).solve()


def fixed(variable, value, objective=None):
    solution = lm.Problem(objective, [variable == value]).solve()
    assert solution.status == "optimal", solution.message
    return solution


def shortfall(losses, p, level):
    return min(b + p @ np.maximum(losses - b, 0) / (1 - level) for b in losses)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_against_exact_sums(seed, observed):
    rng, x, gain = np.random.default_rng(seed), lm.Variable(3), lm.Parameter(value=1.5)
    if observed:
        points, p = rng.normal(size=(25, 3)) @ rng.normal(size=(3, 3)) + 1, np.full(25, 0.04)
        w = lm.Sampled(points)
    else:
        values, weights = rng.normal(size=3), rng.dirichlet(np.ones(3))
        index = np.array(list(itertools.product(range(3), repeat=3)))
        points, p = values[index], weights[index].prod(axis=1)
        w = lm.Discrete(3, values=values, probabilities=weights)
    A, at, C = (
        rng.normal(size=(2, 3, 2)) @ [1, 1j * (seed % 2)],
        rng.normal(size=3),
        [[2, 1], [1, 3]],
    )
    e, numbers = A @ (gain * w * x + w) + x[0], (1.5 * points * at + points) @ A.T + at[0]
    centred, loss = numbers - p @ numbers, numbers[:, 0].real
    covariance, solution = (centred.T * p) @ centred.conj(), fixed(x, at)
    np.testing.assert_allclose(solution[lm.E(e)], p @ numbers, atol=1e-9)
    np.testing.assert_allclose(solution[lm.cov(e)], covariance, atol=1e-9)
    np.testing.assert_allclose(solution[lm.std(e)] ** 2, covariance.diagonal().real, atol=1e-9)
    assert solution[lm.E(w[0] ** 3 * w[1] * x[0])] == pytest.approx(
        p @ (points[:, 0] ** 3 * points[:, 1]) * at[0]
    )
    weighted = p @ np.einsum("ki,ij,kj->k", numbers.conj(), C, numbers).real
    for expression, expected in [
        (
            lm.E(2 * lm.sum_squares(e) + w[0]),
            p @ (2 * (np.abs(numbers) ** 2).sum(1) + points[:, 0]),
        ),
        (lm.E(lm.quad_form(e, C)), weighted),
        (lm.E(lm.inv_quad(e, np.linalg.inv(C))), weighted),
        (lm.trace(lm.cov(e)), covariance.trace().real),
        (lm.trace(C @ lm.cov(e)).real, (C @ covariance).trace().real),
        (lm.std(e).sum(), np.sqrt(covariance.diagonal().real).sum()),
        (lm.CVaR(e[0].real, 0.8), shortfall(loss, p, 0.8)),
        (lm.CVaR(abs(e[0].real), 0.6), shortfall(np.abs(loss), p, 0.6)),
        (lm.E(lm.pos(e[0].real)), p @ np.maximum(loss, 0)),
    ]:
        assert solution[expression] == pytest.approx(expected, rel=1e-8, abs=1e-9)
        least = fixed(x, at, lm.Minimize(expression)).objective
        assert least == pytest.approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize(
    ("w", "draw"),
    [
        (
            lm.Gaussian(2, mean=[1, 2], cov=[[2, 1], [1, 1]]),
            lambda r, n: r.multivariate_normal([1, 2], [[2, 1], [1, 1]], n),
        ),
        (lm.Gaussian(2, complex=True), lambda r, n: r.normal(size=(n, 2, 2)) @ [1, 1j] / 2**0.5),
        (lm.Uniform(2, low=0, high=3), lambda r, n: r.uniform(0, 3, (n, 2))),
        (lm.Laplace(2, scale=0.5), lambda r, n: r.laplace(0, 0.5, (n, 2))),
        (lm.Sampled(stats.expon(), 2), lambda r, n: r.exponential(size=(n, 2))),
    ],
)
def test_against_draws(w, draw):
    draws, A = draw(np.random.default_rng(0), 400_000), np.array([[1, 2], [0, -1]])
    np.testing.assert_allclose(NOTHING[lm.cov(A @ w)], np.cov(A @ draws.T), atol=0.06)
    assert NOTHING[lm.E(w[0] ** 2 * w[1] ** 2)] == pytest.approx(
        np.mean(draws.prod(1) ** 2), rel=0.04, abs=0.03
    )
    ours = NOTHING.sample(A @ w, 100_000, seed=0)
    np.testing.assert_allclose(np.cov(ours.T), np.cov(A @ draws.T), atol=0.15)


@pytest.mark.parametrize(
    ("w", "law"),
    [
        (lm.Gaussian(), stats.norm()),
        (lm.Uniform(), stats.uniform(-1, 2)),
        (lm.Laplace(), stats.laplace()),
    ],
)
@pytest.mark.parametrize("value", [0.3, 0.95])
def test_cvar_of_one_coordinate(w, law, value):
    x, level = lm.Variable(), lm.Parameter(value=value)
    expected = 1 + 2 * law.expect(lb=law.ppf(value), conditional=True)
    assert fixed(x, 2, lm.Minimize(lm.CVaR(1 - x * w, level))).objective == pytest.approx(expected)


def test_cvar_of_a_family_is_that_of_its_worst_member():
    assert NOTHING[lm.CVaR(lm.Moments(mean=1, std=2), 0.9)] == pytest.approx(7)
    assert NOTHING[lm.CVaR(lm.Bounded(2).sum(), 0.5)] == pytest.approx(1)
    near = lm.Wasserstein([[0, 0], [1, 1.0]], radius=0.1)
    assert NOTHING[lm.CVaR(near @ [3, 4], 0.5)] == pytest.approx(7 + 0.1 * 5 / 0.5)


def test_dependent_entries_where_the_law_fixes_the_moment():
    w, x = lm.Gaussian(3, dependence=lm.DependenceGraph([(0, 1)]), name="w"), lm.Variable(3)
    assert fixed(x, 2, lm.Minimize(lm.E(lm.sum_squares(w * x)))).objective == pytest.approx(12)
    assert NOTHING[lm.std(w[0] + w[2])] == pytest.approx(2**0.5)
    with pytest.raises(lm.ModelError, match="covariance of w.*cov="):
        lm.cov(w)


X, W = lm.Variable(2, name="x"), lm.Gaussian(2, name="w")


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda: lm.Minimize(X @ W), r"random.*lm\.E"),
        (lambda: lm.Maximize(lm.E(lm.sum_squares(X + W))), "not convex"),
        (lambda: lm.Maximize(lm.std(X @ W)), "not convex"),
        (lambda: lm.Minimize(lm.cov(X * W)[0, 1]), "not convex"),
        (lambda: lm.Minimize(lm.std(X @ lm.Bounded(2))), "variance.*variance="),
        (lambda: lm.Minimize(lm.std(X @ W**2)), "not linear"),
        (lambda: lm.Minimize(lm.E(lm.norm(X + W))), "no closed form"),
        (lambda: lm.Minimize(lm.E(X[0] * lm.Moments() ** 3)), "order 3"),
        (lambda: lm.Minimize(lm.E((X[0] * lm.Wasserstein([1, 2], radius=1)) ** 2)), "mean.*CVaR"),
        (lambda: lm.Minimize(lm.CVaR(X @ lm.Uniform(2), 0.9)), "no closed form"),
        (lambda: lm.Minimize(lm.CVaR(X @ W, 95)), "between 0 and 1"),
        (lambda: lm.Minimize(lm.CVaR(X, 0.9)), "scalar"),
    ],
)
def test_misuse_says_what_to_write(objective, cause):
    with pytest.raises(lm.ModelError, match=cause):
        lm.Problem(objective(), [lm.norm(X) <= 1]).solve()


def test_they_print_convert_and_pickle():
    for name in ("E", "cov", "std"):
        expression = getattr(lm, name)(X * W)
        assert repr(expression) == f"{name}(x * w)" and name in str(expression.to_sympy())
    cost = lm.CVaR(X @ W, 0.9) + lm.E(lm.sum_squares(X - 3 + W)) + lm.trace(lm.cov(X * W))
    assert repr(cost) == "CVaR(x @ w, 0.9) + E(sum_squares(x - 3 + w)) + trace(cov(x * w))"
    assert r"\mathbb{E}" in cost._repr_latex_() and "CVaR" in str(cost.to_sympy())
    problem = lm.Problem(lm.Minimize(cost), [])
    assert pickle.loads(pickle.dumps(problem)).solve().objective == problem.solve().objective
