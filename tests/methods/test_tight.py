"""What the default and tight cost, against the true optimum."""

import numpy as np
import pytest
from models import PUBLISHED, ellipsoid, size
from scipy import stats

import lmidsl as lm
from lmidsl.clock import OutOfTime

t, g, G = lm.Variable(), lm.Gaussian(), lm.Gaussian((10, 10))
z, z5 = lm.Gaussian(50), lm.Gaussian(5)
SYMMETRIC = (G + G.T) / 2**0.5 << t * np.eye(10)


def least(event, level=0.95, **arguments):
    chance = lm.Prob(event) >= level
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(**arguments)
    assert solution.status == "optimal" and solution.risk(chance).bound <= 1 - level
    return solution


@pytest.mark.parametrize(
    ("event", "level", "true", "default", "tight"),
    [
        (lm.Uniform(20).sum() <= t, 0.95, 4.2502, 6.321, 4.27),
        (z5 @ z5 <= t, 0.95, 11.0705, 18.73, 11.10),
        (lm.norm(z) <= t, 0.95, 8.2161, 8.98, 8.23),
        (lm.sum_squares(lm.Variable(50) + z) <= t, 0.95, 67.504, 80.5, 67.7),
        (lm.bmat([[t + g, 3], [3, t - g]]) >> 0, 0.95, 3.58349, 3.585, 3.585),
        (np.append(1, [0.01] * 199) * lm.Gaussian(200) <= t, 0.95, 1.6448, 3.481, 1.65),
        (np.tri(40) @ z[:40] <= t, 0.95, 11.86, 19.13, 13.0),
        (SYMMETRIC, 0.95, 6.8, 10.8, 9.45),
        (SYMMETRIC, 1 - 1e-9, 11.4, 22.51, 15.7),
    ],
)
def test_the_cost_of_safety(event, level, true, default, tight):
    solution = least(event, level, method="tight")
    assert true <= solution.objective <= tight and solution.history[0] <= default
    assert len(solution.history) <= 11 and (np.diff(solution.history) <= 0).all()
    assert [risk.confidence for _, risk in solution._risks()] == [1]


DEMAND = lm.Discrete(values=[0, 1, 100], probabilities=[0.66, 0.3, 0.04])
SIZE = lm.norm(lm.Gaussian(2, complex=True))


@pytest.mark.parametrize(
    ("event", "true", "within"),
    [
        (DEMAND <= t, 1, 1e-4),
        (DEMAND * (2 - t) <= 1, 1, 1e-4),
        (DEMAND * np.ones((2, 2)) << t * np.eye(2), 2, 1e-4),
        (lm.Discrete(2, values=[0, 1, 100], probabilities=[0.68, 0.3, 0.02]) <= t, 1, 1e-4),
        (lm.Discrete(30, values=[0, 1], probabilities=[0.9, 0.1]).sum() <= t, 6, 1e-2),
        (lm.norm(z[:2]) <= t + 1e-3 * g, stats.chi(2).isf(0.05), 3e-3),
        (lm.norm(z[:20]) <= t + 1e-3 * g, stats.chi(20).isf(0.05), 3e-3),
        (SIZE <= t + 1e-3 * g, stats.chi(4).isf(0.05) / 2**0.5, 3e-3),
    ],
)
def test_atoms_quantiles_beyond_the_mean_and_noisy_radii(event, true, within):
    assert true <= least(event, method="tight").objective <= true + within


def test_a_quantile_beyond_the_mean_where_the_mean_is_infeasible():
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(DEMAND <= t) >= 0.95, t <= 2])
    assert problem.solve(method="tight").objective == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("spread", [0.3, 2])
def test_a_radius_with_much_noise_is_still_safe(spread):
    solution = least(lm.norm(z[:3] + 1) <= t + spread * g, method="tight")
    draws = np.random.default_rng(0).normal(size=(4, 400_000))
    rate = (np.linalg.norm(draws[:3] + 1, axis=0) > solution[t] + spread * draws[3]).mean()
    assert 0.04 < rate < 0.051


def test_calibrated_reaches_a_level_that_no_simulation_sees():
    A = np.random.default_rng(0).normal(size=(12, 4, 4))
    event = lm.combination(lm.Gaussian(12), A + A.mT) << t * np.eye(4)
    method = lm.methods.Calibrated(seed=0)
    found, proved = (least(event, 1 - 1e-9, method=m).objective for m in (method, "tight"))
    # No safe t is below that of the worst single direction.
    tops = np.linalg.eigh(A + A.mT)[1].mT.reshape(-1, 4)
    spread = np.linalg.norm(np.einsum("ki,mij,kj->km", tops, A + A.mT, tops), axis=1).max()
    assert spread * stats.norm.isf(1e-9) < found < 0.98 * proved


@pytest.mark.parametrize("m", [1, 2, 4, 12])
def test_the_spelling_of_a_border_does_not_matter(m):
    v, eye = lm.Gaussian(m) + 0.5, np.eye(m)
    M, Q = lm.bmat([[t, v], [..., eye]]), stats.ortho_group(m + 1, seed=0).rvs()
    costs = [
        least(e).objective for e in (v @ v <= t, lm.inv_quad(v) <= t, M >> 0, Q @ M @ Q.T >> 0)
    ]
    costs.append(least(lm.norm(v) <= t).objective ** 2)
    assert costs[2] == pytest.approx(costs[3], rel=1e-4) and max(costs) < 1.1 * min(costs)
    assert min(costs) >= stats.ncx2(m, m / 4).isf(0.05)


@pytest.mark.parametrize("seed", range(12))
def test_the_default_is_no_dearer_than_weighted(seed):
    rng = np.random.default_rng(seed)
    d, m, level = rng.integers(1, 6), rng.integers(1, 9), rng.choice([0.8, 0.95, 0.999])
    v = lm.Gaussian(m)
    side = rng.normal(size=(d, m)) * rng.random(m) ** 3 @ v + rng.normal(size=d) * (seed % 3)
    event = lm.bmat([[t + (seed % 2) * rng.normal(size=m) @ v, side], [..., np.eye(d)]]) >> 0
    assert least(event, level).objective <= least(event, level, method=PUBLISHED).objective * 1.0001


@pytest.mark.parametrize(
    ("n", "epsilon", "best"), [(2, None, 4.0971), (5, None, 0.06046), (5, 1e-6, 0.0870)]
)
def test_the_ellipsoids(n, epsilon, best):
    model = ellipsoid(n, epsilon=epsilon)
    solution = model.problem.solve(method="tight")
    assert solution.status == "optimal" and size(solution[model.Z]) <= 1.005 * best
    assert solution.simulate(model.chance, seed=0).low <= solution.risk(model.chance).bound


def test_each_constraint_gets_its_own_factor():
    x, levels = lm.Variable(3), np.array([0.8, 0.95, 0.999])
    chance = lm.Prob(lm.Uniform((3, 6)).sum(axis=1) <= x, each=True) >= levels
    idle = lm.Prob(lm.Laplace(3).sum() <= x[0] + 100) >= 0.9
    solution = lm.Problem(lm.Minimize(x.sum()), [chance, idle]).solve(method="tight")
    true = stats.irwinhall(6).sf(solution[x] / 2 + 3)
    assert (0.98 * (1 - levels) < true).all() and (true <= solution.risk(chance).bound).all()
    assert len(solution.history) <= 20


def test_a_design_where_the_default_is_infeasible():
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(lm.Uniform(20).sum() <= t) >= 0.95, t <= 4.4])
    assert problem.solve().status == "infeasible" and '"tight"' in problem.solve().message
    assert problem.solve(method="tight").objective == pytest.approx(4.25, abs=0.02)
    problem.constraints += (t <= 4.2,)
    assert problem.solve(method="tight").status == "infeasible"


def test_out_of_time_the_best_proved_design_is_returned(monkeypatch):
    def late(*arguments):
        raise OutOfTime

    monkeypatch.setattr("lmidsl.methods.tight.risk_bound", late)
    chance = lm.Prob(z5 @ z5 <= t) >= 0.95
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(method="tight", time_limit=100)
    assert solution.status == "stopped" and "best proved" in solution.message
    assert stats.chi2(5).sf(solution[t]) <= solution.risk(chance).bound <= 0.05


def test_a_printed_solution_says_when_safety_is_dear(monkeypatch):
    assert '"tight"' in repr(least(lm.Uniform(20).sum() <= t, 0.999))
    assert '"tight"' not in repr(least(g <= t))
    monkeypatch.delattr("lmidsl.engine.remarks.risk_bound")
    least(lm.Uniform(20).sum() <= t)


def test_explain_says_what_was_chosen():
    def explained(event):
        return lm.Problem(None, [lm.Prob(event) >= 0.95]).explain()

    assert "border of order 6" in explained(lm.norm(z5) <= t)
    assert "ball of radius" in explained(
        lm.diag(t + g * np.arange(3)) + np.ones((3, 3)) + g * np.eye(3) >> 0
    )


def test_a_truss_spends_its_risk():
    rng = np.random.default_rng(0)
    forces, load, areas = rng.normal(size=(8, 20)), rng.normal(size=8), lm.Variable(20, nonneg=True)
    compliance = lm.inv_quad(load + 0.1 * lm.Gaussian(8), forces @ lm.diag(areas) @ forces.T)
    stiff = lm.Prob(compliance <= 1) >= 0.99
    solution = lm.Problem(lm.Minimize(areas.sum()), [stiff]).solve(method="tight")
    loads = load + 0.1 * rng.normal(size=(400_000, 8))
    moves = np.linalg.solve(forces * solution[areas] @ forces.T, loads.T)
    assert solution.status == "optimal" and solution.risk(stiff).bound <= 0.01
    assert 0.009 < ((loads.T * moves).sum(axis=0) > 1).mean() < 0.0106
