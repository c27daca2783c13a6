"""Sensitivities, against closed forms and central differences of whole solves."""

import pickle

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm
from lmidsl.solving.backends import running

t, x, N = lm.Variable(), lm.Variable(2), stats.norm
level, spread, data = lm.Parameter(value=0.9), lm.Parameter(value=0.3), lm.Parameter(value=[1, 2.0])
A, B = np.array([[1.0, 2], [2, -1]]), np.array([[0.5, -1], [-1, 0]])
seen, z = np.random.default_rng(0).normal(size=(30, 2)), lm.Variable(2)


def difference(problem, parameter, step, **options):
    found, value = np.zeros(parameter.shape), parameter.value
    for entry in np.ndindex(parameter.shape):
        move = np.zeros(parameter.shape)
        move[entry] = step
        ends = [problem.solve(parameters={parameter: value + s * move}, **options) for s in (1, -1)]
        found[entry] = (ends[0].objective - ends[1].objective) / (2 * step)
    return found


def design(event):
    return lm.Problem(lm.Minimize(t + lm.sum_squares(x - data)), [event])


def lmi(w):
    return lm.diag(x) + spread * (w[0] * A + w[1] * x[0] * B) << t * np.eye(2)


ONE_PROGRAM = {
    "exact": (lm.Prob(spread * lm.Gaussian(2) @ x <= t) >= level, "auto"),
    "default": (lm.Prob(lmi(lm.Gaussian(2))) >= level, "auto"),
    "weighted": (lm.Prob(lmi(lm.Laplace(2))) >= level, "weighted"),
    "classic": (lm.Prob(lmi(lm.Gaussian(2))) >= level, "classic"),
    "chromatic": (lm.Prob(lmi(lm.Gaussian(2))) >= level, "chromatic"),
    "bernstein": (lm.Prob(x @ (1 + spread * lm.Gaussian(2)) ** 2 <= t) >= level, "bernstein"),
    "lifted": (lm.Prob(lm.sum_squares(x + spread * lm.Gaussian(2)) <= t) >= level, "auto"),
    "likely box": (lm.Prob(np.exp(spread * lm.Gaussian(2)) @ x <= t) >= level, "auto"),
    "moments": (lm.Prob(spread * lm.Moments(2) @ x <= t) >= level, "auto"),
    "wasserstein": (
        lm.Prob(lm.Wasserstein(seen, radius=spread) @ x / 9 <= t)
        >= lm.apply(lambda p: p - 0.05, level),
        "auto",
    ),
    "cvar": (lm.CVaR(spread * lm.Gaussian(2) @ x, level) <= t, "auto"),
    "var": (lm.VaR(spread * lm.Gaussian(2) @ x, level) <= t, "auto"),
    "ball": (lm.Prob(lm.Ball(2, radius=spread) @ x <= t * level) >= 1, "auto"),
    "set": (lm.supremum(lm.Set(z, [lm.norm(z) <= spread, z[0] <= level / 20]) @ x) <= t, "auto"),
    "inverse": (
        lm.Prob(
            lm.he(np.linalg.solve(A + spread * lm.Uniform() * B, lm.diag(x)))
            << level * t * np.eye(2)
        )
        >= 1,
        "tight",
    ),
}


@pytest.mark.parametrize("name", ONE_PROGRAM)
def test_one_program_takes_no_further_solve(name, monkeypatch):
    event, method = ONE_PROGRAM[name]
    problem = design(event)
    solution = problem.solve(method=method)
    for parameter in (level, spread, data):
        # The constants of a Laplace law come from a grid, whose steps a difference must span.
        coarse = parameter is level and name == "weighted"
        expected = difference(problem, parameter, 1e-2 if coarse else 2e-3, method=method)
        with monkeypatch.context() as patch:
            if name != "set":  # It solves for a member, to see that it is not empty.
                patch.setattr(running, "_guarded", None)
            np.testing.assert_allclose(
                solution.sensitivity(parameter), expected, rtol=1e-2 if coarse else 3e-3, atol=1e-4
            )


@pytest.mark.parametrize(
    ("method", "within"), [("auto", 1e-5), ("tight", 0.03), (lm.methods.Calibrated(), 0.1)]
)
def test_the_price_of_risk_in_closed_form(method, within):
    if method == "auto":
        loss, law = lm.Gaussian(), N
    else:
        loss, law = lm.sum_squares(lm.Gaussian(3)), stats.chi2(3)
    solution = (
        lm.Problem(lm.Minimize(t), [lm.Prob(spread * loss <= t) >= level]).solve(method=method)
        if method == "auto"
        else lm.Problem(lm.Minimize(t), [lm.Prob(loss <= t / spread) >= level]).solve(method=method)
    )
    assert solution.sensitivity(level) == pytest.approx(0.3 / law.pdf(law.ppf(0.9)), rel=within)
    assert solution.sensitivity(spread) == pytest.approx(law.ppf(0.9), rel=within)


@pytest.mark.parametrize("method", ["iterative", lm.methods.Scenario(seed=0)])
def test_other_methods_of_several_programs(method):
    problem = lm.Problem(
        lm.Minimize(t), [lm.Prob(spread * lm.Uniform() * A << t * np.eye(2)) >= 0.9]
    )
    solution = problem.solve(method=method)
    assert solution.sensitivity(spread) == pytest.approx(solution.objective / 0.3, rel=0.02)


def test_matrices_complex_numbers_and_other_objectives():
    S, c, P = lm.Parameter(value=A), lm.Parameter(value=3 + 4j), lm.Variable((2, 2), symmetric=True)
    top = np.linalg.eigh(A)[1][:, -1]
    found = lm.Problem(lm.Minimize(t), [S << t * np.eye(2)]).solve()
    np.testing.assert_allclose(found.sensitivity(S), np.outer(top, top), atol=1e-4)
    found = lm.Problem(lm.Maximize(-t), [abs(c * x[0]) <= t, x >= 1]).solve()
    assert pickle.loads(pickle.dumps(found)).sensitivity(c) == pytest.approx(-0.6 - 0.8j, rel=1e-4)
    found = lm.Problem(lm.Maximize(lm.log_det(P)), [lm.trace(P) <= spread**2]).solve()
    assert found.sensitivity(spread) == pytest.approx(4 / 0.3, rel=1e-4)
    found = lm.Problem(lm.Maximize(lm.Prob(lm.Gaussian() <= t)), [t <= spread]).solve()
    assert found.sensitivity(spread) == pytest.approx(N.pdf(0.3), rel=2e-3)


zero = lm.Parameter(value=0.0, name="p")


def test_a_value_of_zero_has_a_program_of_its_own():
    found = lm.Problem(lm.Minimize(t), [np.diag([2.0, 1]) + zero * A << t * np.eye(2)]).solve()
    assert found.sensitivity(zero) == pytest.approx(1, rel=1e-3)
    radius = lm.Problem(lm.Minimize(lm.E(lm.Wasserstein(seen, radius=zero) @ x)), [x == [3, 4]])
    assert radius.solve().sensitivity(zero) == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize(
    ("objective", "constraints", "words"),
    [
        (t, [t >= zero, t >= -zero], "kink.*-1 below and 1 above"),
        (t, [t >= abs(zero)], "kink"),
        (zero * t, [abs(t) <= 1], "kink"),
        (t, [zero * A << t * np.eye(2)], "kink"),
        (t, [t >= zero, t <= 0], "nearby.*infeasible"),
        (t, [t >= 1, t <= zero], "no design"),
        (t, [lm.Prob(lm.Uniform() <= t) >= 1 + zero], "level one"),
        (x[0], [lm.bmat([[zero, x[0]], [x[0], x[1]]]) >> 0, x[1] <= 1], "no multiplier|nearby"),
    ],
)
def test_where_there_is_no_derivative_it_says_so(objective, constraints, words):
    with pytest.raises(lm.SolverError, match=words):
        lm.Problem(lm.Minimize(objective), constraints).solve().sensitivity(zero)


def test_what_is_refused():
    with pytest.raises(lm.ModelError, match="not a Parameter of this problem"):
        lm.Problem(lm.Minimize(t), [t >= spread]).solve().sensitivity(zero)
    with pytest.raises(lm.SolverError, match="solve"):
        lm.assess({t: 1}).sensitivity(zero)
