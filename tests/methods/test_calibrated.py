"""Designs from draws and observations, against true optima and true risks."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm
from lmidsl.solving.backends.running import run
from lmidsl.solving.repairs import work

t = lm.Variable()


def calibrated(seed=0, **options):
    return lm.methods.Calibrated("auto", seed=seed, **options)


def least(event, level=0.95, method=None, *others):
    chance = lm.Prob(event) >= level
    solution = lm.Problem(lm.Minimize(t), [chance, *others]).solve(method=method or calibrated())
    assert solution.status == "optimal" and solution.risk(chance).bound <= 1 - level + 1e-15
    return solution


class Portfolio:
    """The least value at risk of Student-t losses with independent directions."""

    def __init__(self, n):
        self.spreads, self.x = np.linspace(1, 3, n), lm.Variable(n)
        self.law = stats.multivariate_t(shape=np.diag(self.spreads**2), df=4)
        self.best = stats.t.isf(0.05, 4) / np.linalg.norm(1 / self.spreads)

    def solve(self, losses, method):
        return least(losses @ self.x <= t, 0.95, method, self.x.sum() == 1)

    def risk(self, solution):
        return stats.t.sf(solution[t] / np.linalg.norm(self.spreads * solution[self.x]), 4)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (np.exp(lm.Gaussian()), stats.lognorm(1)),
        (lm.Sampled(stats.pareto(1.5)), stats.pareto(1.5)),
        (lm.Laplace() ** 4, None),
        (1 / lm.Uniform(low=1, high=2), None),
    ],
)
def test_the_quantile_of_what_no_proof_takes(noise, law):
    solution = least(noise <= t)
    draws = solution.sample(noise, 2_000_000, seed=1)
    true = np.quantile(draws, 0.95) if law is None else law.isf(0.05)
    assert 0.998 * true <= solution.objective <= 1.04 * true


def test_a_quantile_beyond_the_mean():
    demand = lm.Sampled(stats.rv_discrete(values=([0, 1, 1000], [0.66, 0.3, 0.04]))())
    assert 1 <= least(demand <= t, 0.95, None, t <= 2).objective < 1.02


def test_a_portfolio_from_its_law():
    model = Portfolio(5)
    solution = model.solve(lm.Sampled(model.law), calibrated())
    assert model.risk(solution) <= 0.05 and solution.objective <= 1.025 * model.best


def test_more_observations_give_a_better_design():
    model, costs = Portfolio(5), []
    for count in (1000, 10_000, 100_000):
        solution = model.solve(lm.Sampled(model.law.rvs(count, random_state=0)), calibrated())
        assert model.risk(solution) <= 0.05
        costs.append(solution.objective / model.best)
    assert costs == sorted(costs, reverse=True) and costs[-1] < 1.06


z = lm.Gaussian(12)
CONVEX = {
    "1-norm": (lambda v: lm.norm(v, 1), lambda v: np.abs(v).sum(axis=0)),
    "inf-norm": (lambda v: lm.norm(v, np.inf), lambda v: np.abs(v).max(axis=0)),
    "complex": (lambda v: lm.abs(v[0] + 1j * v[1]), lambda v: np.hypot(v[0], v[1])),
    "two norms": (
        lambda v: lm.norm(v[:2]) + lm.norm(v[2:4]),
        lambda v: np.hypot(*v[:2]) + np.hypot(*v[2:4]),
    ),
    "many moduli": (lambda v: lm.abs(v).sum(), lambda v: np.abs(v).sum(axis=0)),
    "nested": (
        lambda v: lm.sum_squares(lm.pos(v[:3])) + lm.abs(v[0]),
        lambda v: (np.maximum(v[:3], 0) ** 2).sum(axis=0) + np.abs(v[0]),
    ),
    "nuclear": (
        lambda v: lm.norm(v[:4].reshape(2, 2), "nuc"),
        lambda v: np.linalg.norm(v[:4].T.reshape(-1, 2, 2), "nuc", axis=(1, 2)),
    ),
}


@pytest.mark.parametrize(("ours", "theirs"), CONVEX.values(), ids=CONVEX)
def test_any_convex_function_of_the_noise(ours, theirs):
    x, draws = lm.Variable(), np.random.default_rng(1).normal(size=(12, 100_000))
    event = ours(z + x - 1) + lm.abs(x) / 100 <= t
    solution = least(event, 0.9, calibrated(draws=40_000), x >= 1)
    losses = theirs(draws + solution[x] - 1) + solution[x] / 100
    rate = (losses > solution[t]).mean()
    assert 0.08 < rate <= 0.103 and solution[x] < 1.3
    assert solution.simulate(lm.Prob(event) >= 0.9, 20_000, seed=0).rate == pytest.approx(
        rate, abs=0.01
    )
    safe = least(event, 0.9, lm.methods.Scenario(seed=0), x >= 1)
    assert (theirs(draws + safe[x] - 1) > safe[t]).mean() < 0.1
    try:
        proved = least(event, 0.9, "auto", x >= 1)
    except lm.ModelError as error:
        assert "calibrated" in str(error)
    else:
        assert (theirs(draws + proved[x] - 1) > proved[t]).mean() < 0.1


@pytest.mark.parametrize("again", [False, True])
def test_hundreds_of_idle_epigraphs_are_verified_and_stay_sparse(again, monkeypatch):
    """One needs only its multipliers mended. The other is solved again, but not filled in."""
    x, w, entries = lm.Variable(2), lm.Gaussian(2, complex=True), []
    a, b, c = z[:3] if again else (w[0].real, w[1].real, w[0].imag)
    monkeypatch.setattr(work, "run", lambda *given: entries.append(given[1].G.nnz) or run(*given))
    chance = lm.Prob(lm.abs(x[0] * a - 2 * b + 1j * c) <= t) >= 0.8
    problem = lm.Problem(lm.Minimize(t), [chance, lm.norm(x - 0.75) <= 1])
    assert problem.solve(method=calibrated(draws=20_000)).status == "optimal"
    assert max(entries) < 20_000


def test_a_proved_shape_is_kept_where_it_is_cheaper():
    solution = least(z[0] <= t)
    assert solution.objective == pytest.approx(stats.norm.isf(0.05), rel=1e-6)
    assert [risk.confidence for _, risk in solution._risks()] == [1]


def test_no_design_is_infeasible_and_not_optimal():
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(np.exp(z[0]) <= t) >= 0.95, t <= 4])
    assert problem.solve(method=calibrated()).status == "infeasible"


def test_only_what_is_unbounded_is_said_to_be():
    x = lm.Variable()
    chance = lm.Prob(np.exp(z[0]) * x <= 1 - t) >= 0.95
    assert lm.Problem(lm.Minimize(t), [chance]).solve(method=calibrated()).status == "unbounded"


def test_constraints_share_observations():
    data, x = np.random.default_rng(0).normal(size=(20_000, 2)), lm.Variable(2)
    for noises in (lm.Sampled(data), map(lm.Sampled, data.T)):
        chances = [lm.Prob(noise <= own) >= p for noise, own, p in zip(noises, x, (0.9, 0.99))]
        solution = lm.Problem(lm.Minimize(x.sum()), chances).solve(method=calibrated())
        used = stats.norm.sf(solution[x]) / [0.1, 0.01]
        assert solution.status == "optimal" and (0.4 < used).all() and (used <= 1).all()
    chances = [
        lm.Prob(lm.Sampled(v) <= own) >= 0.9 for v, own in zip([data[:, 0], data[::-1, 0]], x)
    ]
    with pytest.raises(lm.ModelError, match="same observations in other rows"):
        lm.Problem(lm.Minimize(x.sum()), chances).solve(method="calibrated")


def test_too_few_observations_say_what_they_would_support():
    data = np.random.default_rng(0).normal(size=100)
    supported = f"{1 - 1e-6 ** (1 / 100):.3g}"
    with pytest.raises(lm.ModelError, match=f"needs 270 .* there are 100.* risk of {supported}"):
        least(lm.Sampled(data) <= t, 0.95, "calibrated")


def many_decisions(data, method):
    """The design rests on one observation, though the constraint has 40 decisions."""
    x = lm.Variable(39)
    return least(lm.Sampled(data) + x.sum() <= t, 0.95, method, x >= 0)


@pytest.mark.parametrize("method", ["scenario", "calibrated"])
def test_scenario_judges_after_the_solve(method):
    data = np.random.default_rng(0).normal(size=500)
    solution = many_decisions(data, method)
    ((_, risk),) = solution._risks()
    rest = 1 - risk.bound
    series = sum(i * rest ** (i - 1) for i in range(1, 501))
    assert 500 * rest**499 == pytest.approx(1e-6 / 501 * series) and 0.035 < risk.bound < 0.045
    assert solution.objective == pytest.approx(data.max())


def test_a_design_that_rests_on_many_observations_is_refused():
    x = lm.Variable(30)
    below = lm.Sampled(np.random.default_rng(0).normal(size=(500, 30))) <= x
    with pytest.raises(lm.ModelError, match="rests on at least (2|3). of them"):
        lm.Problem(lm.Minimize(x.sum()), [lm.Prob(below) >= 0.95]).solve(method="scenario")


def by_law(seed, model):
    solution = least(np.exp(z[0]) <= t, 0.95, calibrated(seed, delta=0.1, draws=3000))
    return stats.lognorm.sf(solution[t], 1)


def by_observations(seed, model):
    data = model.law.rvs(400, random_state=seed)
    return model.risk(model.solve(lm.Sampled(data), calibrated(seed, delta=0.1)))


def after_the_solve(seed, model):
    data = np.random.default_rng(seed).normal(size=120)
    return stats.norm.sf(many_decisions(data, lm.methods.Scenario(delta=0.1))[t])


@pytest.mark.parametrize("way", [by_law, by_observations, after_the_solve])
def test_the_promise_fails_no_more_often_than_delta(way):
    model = Portfolio(2)
    risks = np.array([way(seed, model) for seed in range(200)])
    assert (risks > 0.05).sum() <= 20
    assert way is after_the_solve or np.median(risks) > 0.025
