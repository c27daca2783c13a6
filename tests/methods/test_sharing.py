"""The rows of a joint event get the risk by their price."""

import numpy as np
import pytest
from scipy import optimize, stats

import lmidsl as lm

PRICES = {"steps": np.geomspace(1, 1000, 10), "one dear": np.append(100.0, np.ones(19))}


def best_stocks(prices, law):
    """For independent demands at a level of 0.95, by SciPy."""

    def room(stocks):
        return law.logcdf(stocks).sum() - np.log(0.95)

    start = np.full(len(prices), law.ppf(1 - 0.05 / len(prices)))
    found = optimize.minimize(
        lambda s: prices @ s / prices.sum(),
        start,
        constraints={"type": "ineq", "fun": room},
        tol=1e-9,
    )
    return prices @ found.x


def reserves(prices, demand, method):
    stocks = lm.Variable(len(prices))
    covered = lm.Prob(demand <= stocks) >= 0.95
    solution = lm.Problem(lm.Minimize(prices @ stocks), [covered]).solve(method=method)
    assert solution.status == "optimal"
    return solution, solution[stocks], solution.risk(covered)


@pytest.mark.parametrize("prices", PRICES.values(), ids=PRICES)
@pytest.mark.parametrize("method", ["auto", "tight", lm.methods.Calibrated("auto", seed=0)])
def test_gaussian_reserves(prices, method):
    solution, stocks, risk = reserves(prices, lm.Gaussian(len(prices)), method)
    assert 1 - stats.norm.cdf(stocks).prod() <= risk.bound <= 0.05
    assert solution.objective <= 1.01 * best_stocks(prices, stats.norm)
    assert np.allclose(risk.shares, stats.norm.sf(stocks), atol=1e-3)
    assert "shared as" in repr(solution)


@pytest.mark.parametrize("prices", PRICES.values(), ids=PRICES)
@pytest.mark.parametrize(
    ("noise", "law"), [(lm.Laplace, stats.laplace), (lm.Uniform, stats.uniform(-1, 2))]
)
def test_other_laws_share_by_their_own_slope(prices, noise, law):
    solution, stocks, risk = reserves(prices, noise(len(prices)), "tight")
    assert 1 - law.cdf(stocks).prod() <= risk.bound <= 0.05
    assert solution.objective <= 1.03 * best_stocks(prices, law)


def test_equal_prices_get_equal_shares():
    _, stocks, _ = reserves(np.ones(8), lm.Gaussian(8), "auto")
    assert np.allclose(stocks, stats.norm.isf(0.05 / 8), rtol=1e-5)


def test_a_spread_that_is_a_parameter_shares_as_a_number_does():
    prices, spread = PRICES["steps"], lm.Parameter(value=2.0)
    given, fixed = (reserves(prices, s * lm.Gaussian(10), "auto")[1] for s in (spread, 2.0))
    assert np.allclose(given, fixed, rtol=1e-4)


def test_shares_stand_in_the_order_of_the_rows():
    x, z = lm.Variable(3), lm.Gaussian(2)
    chance = lm.Prob(x[2] >= 1, z <= x[:2], x[2] * z[0] <= 3) >= 0.9
    solution = lm.Problem(lm.Minimize(x @ [1, 10, 1]), [chance]).solve()
    true = [0, *stats.norm.sf(solution[x][:2]), stats.norm.sf(3)]
    assert np.allclose(solution.risk(chance).shares, true, atol=1e-6)
