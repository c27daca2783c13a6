"""Calibrated at real size: each design against a known optimum, and its risk by NumPy alone."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, stats

import lmidsl as lm
from benchmarks import plants, real_size
from lmidsl.approximation.search import Search
from lmidsl.clock import OutOfTime


def calibrated(seed=0, **options):
    return lm.methods.Calibrated("auto", seed=seed, **options)


@pytest.mark.parametrize(("noise", "cost"), [("uniform", 1.473), ("gaussian", 4.177)])
def test_a_chain_of_masses(noise, cost):
    model = real_size.chain(3, noise, 0.99)
    solution = model.problem.solve(method=calibrated(draws=300_000))
    assert solution.status == "optimal" and solution.objective < 1.05 * cost
    assert 0.006 < model.risk(solution) < 0.0105


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_start_covers_all_sides_of_the_noise(seed):
    """The best design known costs 31. From ten draws alone, it can be twice that."""
    problem = plants.feedback(*plants.two_masses(0.2), 0.1, 0.99)[0]
    assert problem.solve(method=calibrated(seed, draws=200_000)).objective < 1.1 * 31


def test_the_programs_do_not_grow_with_the_draws_and_nor_does_the_memory():
    sizes, peaks = [], []
    for draws in (200_000, 2_000_000):
        problem = real_size.chain(2, "masses", 0.99).problem
        tracemalloc.start()
        solution = problem.solve(method=calibrated(draws=draws))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        sizes.append(len(solution.program._form.h))
    assert sizes[0] == sizes[1] and peaks[1] < 1.5 * peaks[0]


def test_a_power_flow_from_a_table_with_idle_generators():
    model = real_size.power_flow(30, 45, 12, 4, observations=6000)
    solution = model.problem.solve(method=calibrated())
    assert solution.status == "optimal" and 0.02 < model.risk(solution) < 0.05
    assert "more data" in repr(solution)


def test_a_shape_that_was_not_verified_still_leads_to_a_tested_design(monkeypatch):
    keep = Search._keep

    def unverified(search, trial):
        keep(search, trial._replace(solved=trial.solved.withdrawn("inaccurate", "On purpose.")))

    model = real_size.power_flow(30, 45, 12, 4, observations=6000)
    cost = model.problem.solve(method=calibrated()).objective
    monkeypatch.setattr(Search, "_keep", unverified)
    solution = model.problem.solve(method=calibrated())
    assert solution.status == "optimal" and solution.objective == pytest.approx(cost, rel=1e-6)


def test_scenario_shares_its_draws_among_many_rows():
    model = real_size.power_flow(30, 45, 12, 4)
    solution = model.problem.solve(method=lm.methods.Scenario(seed=0))
    assert solution.status == "optimal" and model.risk(solution) < 0.05
    assert len(solution.program._form.h) < 25 * 2 * (45 + 12)


def test_correlated_rows_count_a_failure_once():
    """All partial sums stay below t: the optimum is a quantile of the running maximum."""
    rng, t, slope = np.random.default_rng(0), lm.Variable(), lm.Variable()
    steps, paths = np.arange(1, 21), rng.standard_normal((200_000, 20)).cumsum(axis=1)
    best = optimize.minimize_scalar(
        lambda s: np.quantile((paths - s * steps).max(axis=1), 0.95) + 10 * s, bounds=(0, 1)
    )
    below = lm.Prob(np.cumsum(lm.Gaussian(20)) <= t + slope * steps) >= 0.95
    problem = lm.Problem(lm.Minimize(t + 10 * slope), [below])
    solution = problem.solve(method=calibrated())
    assert best.fun * 0.99 < solution.objective < best.fun * 1.02
    assert solution.objective < 0.9 * problem.solve().objective


def test_a_truss_at_a_rare_level():
    model = real_size.truss(4, 2, 1e-4)
    solution = model.problem.solve(method=calibrated(draws=3_000_000))
    assert solution.status == "optimal" and 4e-5 < model.risk(solution) < 1e-4


def test_a_homogeneous_lmi_in_bounded_noise():
    """The least trace of X with X ⪰ (1 + u)I is 3 times the quantile of 1 + u."""
    X, Y = lm.Variable((3, 3), symmetric=True), lm.Variable((3, 3), symmetric=True)
    chance = lm.Prob(X >> (1 + lm.Uniform(low=0, high=1)) * Y) >= 0.9
    solution = lm.Problem(lm.Minimize(lm.trace(X)), [chance, Y >> np.eye(3)]).solve(
        method=calibrated()
    )
    assert 3 * 1.9 <= solution.objective < 3 * 1.91


def test_complex_data_and_several_constraints():
    W, served = [lm.Variable((2, 2), hermitian=True, psd=True) for _ in range(2)], []
    means = np.array([[1, 0.3j], [0.2, 1 + 0.2j]])
    for own, mean in zip(W, means):
        h = mean + lm.Uniform(2, low=-0.1, high=0.1) + 0.05j * lm.Laplace(2)
        served.append(lm.Prob((h.H @ (2 * own - sum(W)) @ h).real >= 0.1) >= 0.9)
    solution = lm.Problem(lm.Minimize(lm.trace(sum(W))), served).solve(method=calibrated())
    rng = np.random.default_rng(1)
    for own, mean in zip(W, means):
        h = mean + rng.uniform(-0.1, 0.1, (50_000, 2)) + 0.05j * rng.laplace(size=(50_000, 2))
        power = ((h.conj() @ solution[2 * own - sum(W)]) * h).sum(axis=1).real
        assert 0.085 < np.mean(power < 0.1) < 0.103


def test_each_entry_on_its_own():
    x, scales = lm.Variable(12), np.linspace(0.2, 0.8, 12)
    chance = lm.Prob(np.exp(scales * lm.Gaussian(12)) * (x + x[::-1] / 4) >= 1, each=True) >= 0.9
    solution = lm.Problem(lm.Minimize(x.sum()), [chance]).solve(method=calibrated())
    risks = stats.norm.cdf(-np.log(solution[x + x[::-1] / 4]) / scales)
    assert (risks <= solution.risk(chance).bound).all() and 0.09 < risks.min() < risks.max() < 0.1


@pytest.mark.parametrize("written", ["scipy", "switch"])
def test_a_mixture_of_laws(written):
    law = stats.Mixture([stats.Normal(), stats.Normal(mu=2, sigma=3)], weights=[0.9, 0.1])
    gust = lm.Discrete(values=[0, 1], probabilities=[0.9, 0.1])
    error = lm.Sampled(law) if written == "scipy" else (1 + 2 * gust) * lm.Gaussian() + 2 * gust
    t = lm.Variable()
    solution = lm.Problem(lm.Minimize(t), [lm.Prob(error <= t) >= 0.95]).solve(method=calibrated())
    assert 0.047 < law.ccdf(solution.objective) <= 0.05


def test_the_promise_of_newton_steps_fails_no_more_often_than_delta():
    """With few draws and a large δ, the true risk does exceed ε at times."""
    x, exceeded, seeds = lm.Variable(3, nonneg=True), 0, 200
    t, scales = lm.Variable(), np.array([1, 1.5, 2])
    losses = lm.Sampled(stats.multivariate_t(shape=np.diag(scales**2), df=4))
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(losses @ x <= t) >= 0.9, x.sum() == 1])
    for seed in range(seeds):
        solution = problem.solve(method=calibrated(seed, delta=0.1, draws=1500))
        exceeded += stats.t.sf(solution[t] / np.linalg.norm(scales * solution[x]), 4) > 0.1
    assert exceeded <= stats.binom.isf(1e-3, seeds, 0.1)


def test_the_test_sees_the_model_as_written(monkeypatch):
    """Draws that the lowering shrinks would pass a design that fails too often."""
    from lmidsl.uncertainty.monomials import Monomials

    draw = Monomials.draw
    monkeypatch.setattr(Monomials, "draw", lambda *given: draw(*given) * 0.98)
    t = lm.Variable()
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(lm.Sampled(stats.norm()) <= t) >= 0.95])
    solution = problem.solve(method=calibrated())
    assert solution.status != "optimal" or stats.norm.sf(solution.objective) <= 0.05


def test_out_of_time_the_proved_design_is_returned(monkeypatch):
    def late(*given):
        raise OutOfTime

    model = real_size.chain(2, "gaussian", 0.99)
    default = model.problem.solve()
    monkeypatch.setattr(Search, "at", late)
    solution = model.problem.solve(method="calibrated", time_limit=60)
    assert solution.status == "stopped" and solution.objective == pytest.approx(default.objective)
    assert solution.risk(model.chance).bound <= 0.01


@pytest.mark.parametrize("method", ["auto", "tight"])
def test_a_proof_that_is_far_from_the_truth_names_calibrated(method):
    assert "calibrated" in repr(real_size.chain(4, "gaussian", 0.99).problem.solve(method=method))


@pytest.mark.parametrize("seed", [1, 2])
def test_noise_with_two_outcomes_is_met_exactly(seed):
    """No risk lies between 0 and 1/2, so the steps have no quantile to follow."""
    X, seen = lm.Variable((2, 2), symmetric=True), [np.diag([1.0, 2]), np.diag([2.0, 1])] * 500
    problem = lm.Problem(lm.Minimize(lm.trace(X)), [lm.Prob(X >> lm.Sampled(seen)) >= 0.9])
    assert problem.solve(method=calibrated(seed)).objective == pytest.approx(4, rel=1e-5)


def test_rows_on_which_the_steps_do_not_settle():
    u, sums = lm.Variable(10), np.tri(10)
    x = sums @ (u + lm.Laplace(10, scale=0.05))
    inside = lm.Prob(x <= 1, x >= -1) >= 0.9
    problem = lm.Problem(lm.Minimize(lm.sum_squares(sums @ u - 1) + lm.sum_squares(u)), [inside])
    assert problem.solve(method=calibrated()).objective < 1.418  # They alone give 1.427.
