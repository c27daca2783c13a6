"""The examples against independent answers. `test_installed.py` runs them as scripts."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import lmidsl as lm


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


@pytest.mark.parametrize("method", ["bernstein", "soc"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_beamforming_agrees_with_a_hand_written_model(method):
    cp, e = pytest.importorskip("cvxpy"), example("beamforming")
    W, L = [cp.Variable((3, 3), hermitian=True) for _ in range(3)], -np.log(e["OUTAGE"])
    constraints = [matrix >> 0 for matrix in W]
    for matrix, h in zip(W, e["estimates"]):
        S = matrix * (1 + 1 / e["TARGET"]) - sum(W)
        Q, r = e["ERROR"] * S, np.sqrt(e["ERROR"]) * S @ h
        room = cp.real(cp.trace(Q) + h.conj() @ S @ h) - e["NOISE"]
        if method == "soc":
            constraints.append(
                room >= (0.93 + L / 0.93) * (cp.norm(r) + np.sqrt(2) * cp.norm(Q, "fro"))
            )
        else:
            y, spread = (
                cp.Variable(nonneg=True),
                cp.norm(cp.hstack([cp.vec(Q, order="C"), np.sqrt(2) * r])),
            )
            constraints += [room >= np.sqrt(2 * L) * spread + L * y, y * np.eye(3) + Q >> 0]
    expected = cp.Problem(cp.Minimize(cp.real(cp.trace(sum(W)))), constraints).solve("CLARABEL")
    solution = e["problem"].solve(method=method)
    assert solution.objective == pytest.approx(expected, rel=1e-4)
    rows, rest = e["beams"](solution)
    assert rest < 1e-5 and e["outages"](rows).max() < 0.1


def test_the_truss_is_stiff_enough_and_the_graph_saves_material():
    e = example("truss")
    unknown, known = (
        e["design"](dependence)[0].solve() for dependence in ("arbitrary", e["neighbours"])
    )
    stiffness = e["pulls"] * (known.variables["areas"] / e["lengths"]) @ e["pulls"].T
    forces = e["down"] @ e["gusts"](np.random.default_rng(1), 20_000).T
    assert (
        np.mean((forces * np.linalg.solve(stiffness, forces)).sum(axis=0) > e["COMPLIANCE"]) <= 0.01
    )
    assert known.objective < 0.7 * unknown.objective


def test_plots_show_the_data():
    plt, e = pytest.importorskip("matplotlib.pyplot"), example("ellipsoid")
    result = lm.sweep(e["problem"], {e["lam"]: [0.6, 0.7, 2]})
    axes = plt.subplots(1, 4)[1]
    Z = result.best[e["Z"]]
    assert lm.plot.ellipsoid(Z, axes[0]) is axes[0]
    points = axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(np.einsum("ki,ij,kj->k", points, Z, points), 1)
    curve, star = lm.plot.objective(result, axes[1]).lines
    assert np.isnan(curve.get_ydata()[2]) and star.get_xydata().tolist() == [
        [0.7, result.best.objective]
    ]
    assert lm.plot.cost_against_risk({"a": [result.best]}, axes[2]).lines[0].get_xdata() == [0.05]
    bars = lm.plot.margin(result.best, e["invariant"], axes[3], seed=0).patches
    violated = sum(bar.get_height() for bar in bars if bar.get_x() + bar.get_width() / 2 < 0)
    assert violated == result.best.simulate(e["invariant"], 20_000, seed=0).violations > 0
    plt.close("all")


@pytest.fixture
def cp():
    return pytest.importorskip("cvxpy")


def optimum(cp, cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return pytest.approx(problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10), rel=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_steering_agrees_with_its_moments_worked_out(cp):
    e = SimpleNamespace(**example("steering"))
    mean, L, cost, constraints = e.START, e.SPREAD, 0, []
    for _ in range(e.STEPS):
        v, K = cp.Variable(2), cp.Variable((2, L.shape[1]))
        mean, L = e.A @ mean + e.B @ v, cp.hstack([e.A @ L + e.B @ K, e.GUST * np.eye(4)])
        cost += cp.sum_squares(v) + cp.sum_squares(K)
        constraints.append(e.WALLS @ mean + norm.ppf(0.95) * cp.norm(e.WALLS @ L, axis=1) <= e.ROOM)
    constraints += [mean == 0, cp.bmat([[e.FINAL, L], [L.T, np.eye(L.shape[1])]]) >> 0]
    solution = e.problem.solve()
    assert solution.status == "optimal" and solution.objective == optimum(cp, cost, constraints)
    final = solution.sample(e.states[-1], 50_000, seed=0)
    np.testing.assert_allclose(np.cov(final.T), solution[lm.cov(e.states[-1])], atol=2e-4)


def test_mpc_agrees_with_its_moments_worked_out(cp):
    e = SimpleNamespace(**example("mpc"))
    for state in ([-4, 0], [-0.3, 0.4]):
        u, mean, S = cp.Variable(e.HORIZON), np.array(state), np.zeros((2, 2))
        cost, constraints = cp.sum_squares(u), [cp.abs(u) <= 1]
        for move in u:
            mean, S = e.A @ mean + e.B * move, e.A @ S @ e.A.T + e.SLIP**2 * np.outer(e.B, e.B)
            cost += cp.sum_squares(mean) + S.trace()
            constraints.append(mean[0] + norm.ppf(0.95) * S[0, 0] ** 0.5 <= e.WALL)
        assert e.problem.solve(parameters={e.now: state}).objective == optimum(
            cp, cost, constraints
        )


def test_power_flow_and_its_line_prices(cp):
    e = SimpleNamespace(**example("power_flow"))

    def by_hand(limits):
        p, share, R = cp.Variable(3), cp.Variable(3), np.linalg.cholesky(e.ERRORS)
        total, net = np.sqrt(e.ERRORS.sum()), e.PLANTS @ p + e.FARMS @ e.FORECAST - e.DEMAND
        moved = e.SHIFT @ (e.FARMS - cp.outer(e.PLANTS @ share, np.ones(2))) @ R
        reserve = norm.ppf(0.99) * total * cp.abs(share)
        constraints = [
            cp.sum(net) == 0,
            cp.sum(share) == 1,
            reserve <= p,
            p + reserve <= e.CAPACITY,
        ]
        constraints.append(
            cp.abs(e.SHIFT @ net) + norm.ppf(0.98) * cp.norm(moved, axis=1) <= limits
        )
        return optimum(cp, e.CURVE @ (p**2 + (total * share) ** 2) + e.PRICE @ p, constraints)

    solution = e.problem.solve()
    assert solution.objective == by_hand(e.LIMITS)
    steps = 0.01 * np.eye(len(e.LINES))
    slopes = [
        (by_hand(e.LIMITS - h).expected - by_hand(e.LIMITS + h).expected) / 0.02 for h in steps
    ]
    np.testing.assert_allclose(sum(map(solution.dual, e.lines)), slopes, atol=5e-3)
    assert max(slopes) > 1


def test_each_reading_of_the_portfolio(cp):
    e, w, beta = SimpleNamespace(**example("portfolio")), cp.Variable(5, nonneg=True), cp.Variable()
    spread, losses = cp.norm(np.linalg.cholesky(e.covariance).T @ w), -e.seen @ w
    costs = {
        "Gaussian": norm.ppf(0.95) * spread - e.mean @ w,
        "Moments": 19**0.5 * spread - e.mean @ w,
        "Wasserstein": beta + 20 * (cp.mean(cp.pos(losses - beta)) + e.RADIUS * cp.norm(w)),
        "scenario": cp.max(losses),
    }
    for name, cost in costs.items():
        assert e.design(*e.READINGS[name]).objective == optimum(cp, cost, [cp.sum(w) == 1])
    found, safest = (e.design(*e.READINGS[name]) for name in ("calibrated", "scenario"))
    assert 0.02 < np.mean(-e.held_back @ found[e.weights] > found.objective) < 0.05
    assert found.objective < 0.5 * safest.objective
