"""Strict inequalities hold by more than rounding, and are infeasible where nothing meets them."""

import pickle

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

x, y = lm.Variable(name="x"), lm.Variable(name="y")


def plant(seed, pole, order=4):
    """Its slowest mode is at `pole`."""
    A = np.random.default_rng(seed).normal(size=(order, order))
    return A + (pole - np.linalg.eigvals(A).real.max()) * np.eye(order)


def lyapunov(A):
    P = lm.Variable(A.shape, symmetric=True)
    return P, [lm.strict(P >> 0), lm.strict(A.T @ P + P @ A << 0)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pole", [-1, -1e-3, 1e-3, 1])
def test_lyapunovs_inequality_tells_stable_from_unstable(seed, pole, open_solver):
    P, constraints = lyapunov(A := plant(seed, pole))
    for objective in (None, lm.Minimize(lm.trace(P))):
        solution = lm.Problem(objective, constraints).solve(open_solver)
        assert solution.status == ("optimal" if pole < 0 else "infeasible"), solution.message
        if pole < 0:
            np.linalg.cholesky([solution[P], -A.T @ solution[P] - solution[P] @ A])
            assert solution.objective < 1e-9


def test_an_undamped_oscillator_is_stable_but_not_strictly():
    A = np.array([[0.0, 1], [-4, 0]])
    P, (positive, decay) = lyapunov(A)
    assert lm.Problem(None, [positive, decay]).solve().status == "infeasible"
    assert lm.Problem(None, [positive, A.T @ P + P @ A << 0]).solve().status == "optimal"


@pytest.mark.parametrize("edge", [0, 1, -3e-9, 1e8])
def test_a_row_is_met_strictly_and_at_its_infimum(edge, open_solver):
    solution = lm.Problem(lm.Minimize(x + y), [x > edge, y >= 0]).solve(open_solver)
    assert solution.status == "optimal" and solution[x] > edge
    assert solution.objective == pytest.approx(edge, rel=1e-10, abs=1e-30)


@pytest.mark.parametrize(
    "constraints",
    [
        [x > 1, x <= 1],
        [x < y, y < x],
        [x - x > 0],
        [lm.norm(lm.hstack([x, y])) < 1, x == 1],
        [lm.strict(lm.diag([x, 0]) >> 0)],
        [lm.strict(lm.bmat([[x, y], [y, 0]]) >> 0)],
        [lm.strict(x * np.ones((2, 2)) >> 0)],
        [lm.Prob(x * lm.Gaussian() > y) >= 0.9, y >= 0],
        [lm.Prob(x * lm.Uniform(low=0, high=1) > 0) >= 1],
        [lm.Prob(lm.strict(lm.diag([x - lm.Uniform(), 0]) >> 0)) >= 0.9],
        [lm.Prob(lm.Rademacher() < x) >= 1, x <= 1],
    ],
    ids=str,
)
def test_what_holds_only_with_equality_is_infeasible(constraints):
    assert lm.Problem(None, constraints).solve().status == "infeasible"


def test_a_strict_model_is_unbounded_only_if_it_is_feasible():
    assert lm.Problem(lm.Minimize(y), [x > 0]).solve().status == "unbounded"
    assert lm.Problem(lm.Minimize(y), [x > 0, x <= 0]).solve().status == "infeasible"


def test_a_matrix_at_the_tip_of_its_cone():
    Q = np.array([[2, 1j], [-1j, 3]])
    X = lm.Variable((2, 2), hermitian=True)
    solution = lm.Problem(lm.Minimize(lm.trace(X).real), [lm.strict(X >> Q)]).solve()
    assert solution.status == "optimal" and solution.objective == pytest.approx(5, rel=1e-9)
    assert np.linalg.eigvalsh(solution[X] - Q)[0] > 1e-14


@pytest.mark.parametrize("method", ["auto", "tight", "weighted", "classic", "scenario"])
@pytest.mark.parametrize("pole", [-1, 0.1])
def test_inside_prob(method, pole):
    A, P = plant(0, pole, 2) + 0.05 * lm.Uniform() * np.eye(2)[::-1], lm.Variable((2, 2), psd=True)
    chance = lm.Prob(lm.strict(lm.he(P @ A) << 0)) >= 0.9
    solution = lm.Problem(None, [chance, lm.strict(P >> 0)]).solve(method=method)
    assert solution.status == ("optimal" if pole < 0 else "infeasible"), solution.message
    if pole < 0:
        largest = np.linalg.eigvalsh(solution.sample(lm.he(P @ A), seed=0))[:, -1]
        assert np.mean(largest < 0) >= 0.9


def test_a_continuous_law_costs_what_it_did():
    chance = lm.Prob(lm.Gaussian(3) < x, each=True) >= 0.95
    solution = lm.Problem(lm.Minimize(x), [chance]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(stats.norm.ppf(0.95), rel=1e-9)


def test_a_tie_is_a_violation():
    solution, w = lm.Problem(None, [x == 0]).solve(), lm.Rademacher() - 1
    rates = [solution.simulate(lm.Prob(c) >= 0.9, seed=0).rate for c in (w <= x, w < x)]
    assert rates == [0, pytest.approx(0.5, abs=0.01)]


def test_a_parameter_keeps_it_strict():
    top = lm.Parameter()
    problem = pickle.loads(pickle.dumps(lm.Problem(lm.Minimize(x), [x > 1, x <= top])))
    statuses = [problem.solve(parameters={top: value}).status for value in (2, 1, 1.001)]
    assert statuses == ["optimal", "infeasible", "optimal"]


def test_a_file_holds_the_non_strict_form_and_says_so(tmp_path):
    program = lm.Problem(lm.Minimize(x), [x > 1, x <= 1]).compile()
    with pytest.warns(lm.ModelWarning, match="non-strict form of x > 1"):
        program.write(tmp_path / "a.cbf")
    assert program.solve().status == "infeasible"
    assert lm.read(tmp_path / "a.cbf").solve().status == "optimal"


def test_what_cannot_be_strict_is_refused():
    for wrong in (x == 1, lm.Prob(lm.Gaussian() <= x) >= 0.9, x):
        with pytest.raises(lm.ModelError, match="strict takes one inequality"):
            lm.strict(wrong)
    P = lm.Variable((2, 2), symmetric=True, name="P")
    assert repr(lm.strict(P >> 0)) == "strict(P >> 0)" and repr(1 < x) == "x > 1"
