import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

LEVELS, SIZES = np.array([0.9, 0.95, 0.99]), np.array([[1.0], [2.0]])


def test_each_entry_has_its_own_level_risk_and_rate():
    x = lm.Variable((2, 3))
    chance = lm.Prob(SIZES * lm.Gaussian((2, 3)) <= x, each=True) >= LEVELS
    solution = lm.Problem(lm.Minimize(x.sum()), [chance]).solve()
    np.testing.assert_allclose(solution[x], SIZES * stats.norm.ppf(LEVELS), rtol=1e-5)
    np.testing.assert_allclose(solution.risk(chance).bound, [1 - LEVELS] * 2, rtol=1e-4)
    seen = solution.simulate(chance, seed=0, confidence=0.9999)
    assert seen.rate.shape == (2, 3) and ((seen.low < 1 - LEVELS) & (1 - LEVELS < seen.high)).all()
    assert "each entry" in repr(solution) and "each=True" in repr(chance)


@pytest.mark.parametrize(
    "method", ["auto", "weighted", "classic", "chromatic", "iterative", "soc", "bernstein"]
)
def test_each_is_a_loop(method):
    x, z = lm.Variable(3), lm.Gaussian(3)
    rows = x - lm.hstack([z[0], z[1] ** 2, 1]) - 0.1 * z[2] * x[0]
    costs = [
        lm.Problem(lm.Minimize(x.sum()), chances).solve(method=method).objective
        for chances in (
            [lm.Prob(rows >= 0, each=True) >= LEVELS],
            [lm.Prob(row >= 0) >= level for row, level in zip(rows, LEVELS)],
        )
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-6)


@pytest.mark.parametrize("method", [lm.methods.Scenario(seed=0), lm.methods.Calibrated(seed=0)])
def test_each_with_a_method_that_samples(method):
    x = lm.Variable(3)
    chance = lm.Prob(lm.Uniform(3) <= x, each=True) >= LEVELS
    solution = lm.Problem(lm.Minimize(x.sum()), [chance]).solve(method=method)
    bound = solution.risk(chance).bound
    assert ((1 - solution[x]) / 2 <= bound).all() and (bound <= 1 - LEVELS).all()


def test_several_constraints_hold_together_in_each_entry_and_infinite_bounds_drop():
    x, z = lm.Variable(2), lm.Gaussian(2)
    chance = lm.Prob(z <= x, z + x >= [0, -np.inf], each=True) >= 0.9
    solution = lm.Problem(lm.Minimize(x.sum()), [chance]).solve()
    np.testing.assert_allclose(solution[x], stats.norm.isf([0.05, 0.1]), rtol=1e-5)
    np.testing.assert_allclose(solution.simulate(chance, seed=0).rate, 0.1, atol=0.005)


def test_messages_name_the_entry():
    x, z = lm.Variable(3, name="x"), lm.Gaussian(3)
    chance = (lm.Prob(z <= x, each=True) >= 0.9).named("limit")
    problem = lm.Problem(None, [chance, x[2] <= 1])
    assert "entry [2] of limit" in problem.solve().message
    assert "entry [1] of limit" in problem.explain()
    with pytest.raises(lm.ModelError, match=r"degree 3.*entry \[1\]"):
        lm.Problem(None, [lm.Prob(lm.hstack([z[0], z[1] ** 3]) <= 1, each=True) >= 0.9]).solve(
            method="weighted"
        )
    with pytest.raises(lm.ModelError, match="matrix inequality"):
        lm.Prob(lm.diag(z) >> 0, each=True)
    with pytest.raises(lm.ModelError, match="broadcasts"):
        lm.Prob(z <= x, each=True) >= [0.9, 0.9]
