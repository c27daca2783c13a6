import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

x, p = lm.Variable(), lm.Parameter()


@pytest.mark.parametrize("seed", range(6))
def test_the_decay_rate_from_either_end(seed):
    A = np.random.default_rng(seed).normal(size=(4, 4)) - 4 * np.eye(4)
    P, rate = lm.Variable((4, 4), symmetric=True), -np.linalg.eigvals(A).real.max()
    for sign, ends in ((1, (0, 10)), (-1, (-10, 0))):
        problem = lm.Problem(None, [lm.he(P @ A) + 2 * sign * p * P << 0, P >> np.eye(4)])
        solution = lm.bisect(problem, p, *ends)
        assert solution.status == "optimal" and rate - 1e-3 <= sign * solution[p] <= rate


@pytest.mark.parametrize(
    ("band", "status"), [((0.4, 0.55), "optimal"), ((0.65, 0.8), "inaccurate")]
)
def test_an_inaccurate_point_proves_nothing(band, status, monkeypatch):
    solve = lm.Problem._solve

    def needs_rounding(self, driver, method, parameters, choices):
        solution = solve(self, driver, method, parameters, choices)
        solution.status = "inaccurate" if band[0] < parameters[p] < band[1] else solution.status
        return solution

    monkeypatch.setattr(lm.Problem, "_solve", needs_rounding)
    solution = lm.bisect(lm.Problem(None, [x >= p, x <= 0.7]), p, 0, 1)
    assert solution.status == status
    assert solution[p] == pytest.approx(0.7 if status == "optimal" else 0.65, abs=2e-3)


def test_ends_that_leave_no_edge():
    problem = lm.Problem(None, [x >= p, x <= 0.7])
    assert lm.bisect(problem, p, 1, 2).status == "infeasible"
    for ends, cause in [((0, 0.5), "both"), ((1, 0), "low < high")]:
        with pytest.raises(lm.ModelError, match=cause):
            lm.bisect(problem, p, *ends)


def test_the_greatest_probability():
    w, mean, C = lm.Variable(2), np.array([1.0, 0.5]), np.array([[1, 0.2], [0.2, 0.25]])
    gain = lm.Prob(lm.Gaussian(mean=mean, cov=C) @ w >= 0)
    problem = lm.Problem(lm.Maximize(gain), [w.sum() == 1])
    solution, best = problem.solve(), stats.norm.cdf(np.sqrt(mean @ np.linalg.solve(C, mean)))
    assert solution.status == "optimal" and best - 1e-5 <= solution.objective <= best
    assert solution.risk(gain).bound <= 1 - solution.objective and "maximize" in repr(problem)
    bounded = lm.Problem(lm.Maximize(lm.Prob(lm.Uniform() <= x)), [x <= p])
    found = lm.sweep(bounded, {p: [0.5, 2]}, method="tight").solutions
    assert 0.745 < found[0].objective <= 0.75 and found[1].objective == 1
    with pytest.raises(lm.ModelError, match="maximise"):
        lm.Minimize(gain)


def test_a_search_on_a_table_shares_delta_among_all_values_that_it_could_return():
    table = np.random.default_rng(0).uniform(size=5000)
    chance = lm.Prob(lm.Sampled(table) <= x) >= 0.9
    problem = lm.Problem(lm.Minimize(x), [chance, x <= p])
    method = lm.methods.Scenario(delta=0.1)
    solution = lm.bisect(problem, p, 0, 2, tolerance=1e-3, method=method)
    assert solution.status == "optimal" and 0 <= solution[p] - table.max() <= 2e-3
    # The greatest of N uniform draws is below 1 - ε with probability (1 - ε)^N, and the search has
    # at least a thousand values to choose from.
    assert (1 - solution.risk(chance).bound) ** len(table) <= 0.1 / 1000
