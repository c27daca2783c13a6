"""The everyday functions against CVXPY, and `apply` against NumPy."""

import numpy as np
import pytest
import scipy.linalg
import sympy
from scipy import stats

import lmidsl as lm

RNG = np.random.default_rng(0)
A, B, S = RNG.normal(size=(5, 3)), RNG.normal(size=5), np.array([[2, 1, 0], [1, 2, 1], [0, 1, 2.0]])
COSTS = {
    "abs": lambda m, x: m.sum(m.abs(A @ x - B)),
    "complex abs": lambda m, x: m.sum(m.abs((1 + 1j) * A @ x - B)),
    "hinge": lambda m, x: m.sum_squares(m.pos(A @ x - B)) + m.norm(m.abs(x - 1)),
    "maximum": lambda m, x: m.sum(m.maximum(A @ x, B, m.norm(x - 1))),
    "minimum": lambda m, x: m.norm(x) - m.sum(m.minimum(A @ x, B)),
    "quad_form": lambda m, x: m.quad_form(x - 1, S) - m.quad_form(x, -np.ones((3, 3))),
    "lambda_min": lambda m, x: m.sum_squares(x) - m.lambda_min(S + m.diag(x)),
}


@pytest.mark.parametrize("name", COSTS)
def test_against_cvxpy(name):
    cp, x = pytest.importorskip("cvxpy"), lm.Variable(3)
    expected = cp.Problem(cp.Minimize(COSTS[name](cp, cp.Variable(3)))).solve("CLARABEL")
    solution = lm.Problem(lm.Minimize(cost := COSTS[name](lm, x))).solve()
    assert solution.objective == pytest.approx(expected, rel=1e-5) == solution[cost]
    assert cost.to_sympy().free_symbols


@pytest.mark.parametrize("axis", range(3))
def test_partial_trace_and_transpose(axis):
    parts = [RNG.normal(size=(k, k, 2)) @ [1, 1j] for k in (2, 3, 2)]
    M, value = np.kron(np.kron(*parts[:2]), parts[2]), lm.Problem(None, []).solve().__getitem__
    rest = np.kron(*(part for k, part in enumerate(parts) if k != axis))
    np.testing.assert_allclose(
        value(lm.partial_trace(M, (2, 3, 2), axis)), parts[axis].trace() * rest
    )
    parts[axis] = parts[axis].T
    np.testing.assert_allclose(
        value(lm.partial_transpose(M, (2, 3, 2), axis)), np.kron(np.kron(*parts[:2]), parts[2])
    )


def test_misuse():
    x = lm.Variable(3)
    for make, cause in [
        (lambda: lm.Problem(lm.Maximize(abs(x).sum())).solve(), "not convex"),
        (lambda: lm.Problem(lm.Minimize(lm.norm(abs(x) - 1))).solve(), "must be affine"),
        (lambda: lm.quad_form(x, np.diag([1, -1, 1])), "semidefinite"),
        (lambda: lm.partial_trace(np.eye(4), (2, 3)), "product"),
        (lambda: lm.apply(np.exp, x), "decision"),
        (lambda: lm.apply(np.linalg.inv, lm.Gaussian(3)), "LinAlgError"),
    ]:
        with pytest.raises(lm.ModelError, match=cause):
            make()
    assert not {"abs", "sum"} & set(lm.__all__)


def test_a_random_abs_or_maximum_is_its_rows():
    t, z = lm.Variable(), lm.Gaussian(2)
    for event in (abs(z[0]) <= t, lm.maximum(*z) <= t, lm.minimum(*z) >= -t):
        solution = lm.Problem(lm.Minimize(t), [chance := lm.Prob(event) >= 0.95]).solve()
        assert solution.objective == pytest.approx(stats.norm.isf(0.025), rel=1e-5)
        assert solution.simulate(chance, seed=0).rate == pytest.approx(0.05, abs=0.003)


def test_functions_of_parameters():
    x, bits = lm.Variable(), lm.Parameter(name="bits")
    bound = 2**bits + np.log(bits) + lm.apply(max, bits, 3)
    problem = lm.Problem(lm.Minimize(x), [x >= bound])
    found = [s.objective for s in lm.sweep(problem, {bits: [1, 4]}).solutions]
    assert found == pytest.approx([5, 20 + np.log(4)])
    assert repr(bound) == "2**bits + log(bits) + max(bits, 3)"
    assert np.exp(bits).to_sympy() == sympy.exp(bits.to_sympy())


def test_one_draw_is_the_same_draw_everywhere():
    t, gain, w = lm.Variable(), lm.Parameter(value=1), lm.Uniform(low=1, high=2, name="w")
    chance = lm.Prob(np.exp(gain * w) - t / w - w * (1 / w) <= 0) >= 0.9
    problem = lm.Problem(lm.Minimize(t), [chance])
    for gain.value in (1, 2):
        solution = problem.solve(method=lm.methods.Scenario(seed=0))
        assert 1.9 * np.expm1(1.9 * gain.value) < solution[t] <= 2 * np.expm1(2 * gain.value)
        assert solution.simulate(chance, seed=0).rate < 0.1
    draws = solution.sample(lm.hstack([w, np.log(w), abs(w - 3)]), 50, seed=0)
    np.testing.assert_allclose(draws[:, 1:].T, [np.log(draws[:, 0]), 3 - draws[:, 0]])
    with pytest.raises(lm.ModelError, match="function of noise.*calibrated"):
        problem.solve(method="weighted")


def test_a_matrix_exponential_of_an_uncertain_delay():
    F, P = np.array([[-1.0, 3], [0, -2]]), lm.Variable((2, 2), symmetric=True)
    step = lm.apply(lambda d: scipy.linalg.expm(F * d), lm.Uniform(low=0.2, high=0.5))
    stable = lm.Prob(step.T @ P @ step << 0.9 * P) >= 0.9
    problem = lm.Problem(lm.Minimize(lm.trace(P)), [stable, P >> np.eye(2)])
    found = problem.solve(method=lm.methods.Scenario(seed=0))[P]
    steps = np.array([scipy.linalg.expm(F * d) for d in np.linspace(0.2, 0.5, 100)])
    assert np.mean(np.linalg.eigvalsh(0.9 * found - steps.mT @ found @ steps)[:, 0] < 0) <= 0.1
