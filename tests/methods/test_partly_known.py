"""Moments, Wasserstein and probability one, against worst cases that are built here."""

import itertools

import numpy as np
import pytest

import lmidsl as lm

t = lm.Variable()


def least(*events, level=0.9, others=(), **arguments):
    chance = lm.Prob(*events) >= level
    solution = lm.Problem(lm.Minimize(t), [chance, *others]).solve(**arguments)
    assert solution.status == "optimal", solution.message
    assert solution.risk(chance).bound <= 1 - level
    return solution.objective, solution.risk(chance).bound


def test_a_two_point_law_attains_the_scalar_bound():
    C, a = np.array([[2.0, 1], [1, 3]]), np.array([1, -2.0])
    found, bound = least(a @ lm.Moments(mean=[1, 0], cov=C) <= t)
    high = found - 1 + 1e-9
    points, p = np.array([high, -(a @ C @ a) / high]), a @ C @ a / (a @ C @ a + high**2)
    assert [p, 1 - p] @ points == pytest.approx(0, abs=1e-12)
    assert [p, 1 - p] @ points**2 == pytest.approx(a @ C @ a)
    assert p <= bound == pytest.approx(p) and p == pytest.approx(0.1, rel=1e-5)


def test_moments_in_quadratic_joint_and_matrix_events():
    w = lm.Moments(3)
    assert least(w @ w <= t)[0] == pytest.approx(30, rel=1e-5)  # Markov's inequality is attained.
    assert least(lm.norm(w) <= t)[0] == pytest.approx(30**0.5, rel=1e-5)
    assert least(w <= t)[0] == pytest.approx(29**0.5, rel=1e-5)
    assert least(w[0] + 3**0.5 * lm.Uniform() <= t)[0] == pytest.approx(3 * 2**0.5, rel=1e-5)
    M = np.random.default_rng(0).normal(size=(4, 4))
    top = np.abs(np.linalg.eigvalsh(M + M.T)).max()
    found = least(w[0] * (M + M.T) << t * np.eye(4))[0]
    assert 3 * top <= found <= 10**0.5 * top * (1 + 1e-5)


@pytest.mark.parametrize("radius", [0, 0.05])
def test_wasserstein(radius):
    data, a = np.random.default_rng(0).normal(size=(50, 2)), np.array([3.0, 4])
    w = lm.Wasserstein(data, radius=radius)
    found, bound = least(a @ w <= t)
    assert found == pytest.approx(np.sort(data @ a)[-5:].mean() + radius * 50, rel=1e-5)
    # The worst law moves the nearest observations across, for as long as its budget lasts.
    costs = np.cumsum(np.sort(np.maximum(found - data @ a, 0)) / 5) / 50
    assert (costs <= radius).mean() <= bound
    rows = least(w <= t)[0]
    assert rows == pytest.approx(np.sort(data.max(axis=1))[-5:].mean() + radius * 10, rel=1e-5)
    matrix = least(lm.bmat([[t - w[0], w[1]], [w[1], t + w[0]]]) >> 0)[0]
    norms = np.sort(np.linalg.norm(data, axis=1))[-5:].mean()
    assert matrix == pytest.approx(norms + radius * 10 * 2**0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("event", "method", "cause"),
    [
        (lm.Moments() <= t, "weighted", "two moments"),
        (lm.Moments() ** 3 <= t, "auto", "linear"),
        (lm.Wasserstein([1, 2], radius=1) <= t, "scenario", "near its observations"),
        (lm.Wasserstein([1, 2], radius=1) + lm.Gaussian() <= t, "auto", "no other noise"),
    ],
)
def test_a_method_that_would_promise_too_much_is_refused(event, method, cause):
    with pytest.raises(lm.ModelError, match=cause):
        least(event, method=method)


@pytest.mark.parametrize("m", [3, 10])
def test_probability_one_against_the_corners(m):
    A = np.random.default_rng(0).normal(size=(m, 3, 3))
    A, w = A + A.mT, lm.Uniform(m, low=-1, high=2)
    corners = np.array(list(itertools.product([-1, 2], repeat=m)))
    worst = np.linalg.eigvalsh(np.tensordot(corners, A, 1))[:, -1].max()
    found, bound = least(lm.combination(w, A) << t * np.eye(3), level=1)
    assert bound == 0 and worst <= found <= worst * (1.00001 if m == 3 else 1.5)
    row = least(w @ A[:, 0, 0] <= t, level=1)[0]
    assert row == pytest.approx((corners @ A[:, 0, 0]).max(), rel=1e-5)


def test_probability_one_in_unbounded_noise():
    g, share = lm.Gaussian(2), lm.Variable(2)
    assert least(2 * g[0] - g[0] ** 2 <= t, level=1)[0] == pytest.approx(1, rel=1e-5)
    assert least(share[0] * g[0] - g[0] + share[0] + lm.Uniform() <= t, level=1)[
        0
    ] == pytest.approx(2, rel=1e-5)
    assert lm.Problem(None, [lm.Prob(g[0] <= t) >= 1]).solve().status == "infeasible"
    balance = lm.Prob(t + share @ g / 3 == 5 + g.sum() / 7) >= 1
    solution = lm.Problem(None, [balance]).solve()
    np.testing.assert_allclose([solution[t], *solution[share]], [5, 3 / 7, 3 / 7])
    assert solution.risk(balance).bound == solution.simulate(balance, seed=0).rate == 0
    assert solution.simulate(lm.Prob(t + g[0] ** 2 == 5) >= 1, seed=0).rate == 1


@pytest.mark.parametrize(("noise", "level"), [(lm.Gaussian(), 1), (lm.Moments(), 0.9)])
def test_tight_is_not_offered_where_it_changes_nothing(noise, level):
    t = lm.Variable()
    solution = lm.Problem(None, [lm.Prob(noise <= t) >= level, t <= 2]).solve()
    assert solution.status == "infeasible" and "tight" not in solution.message


def test_the_units_of_a_row_do_not_change_a_wasserstein_event():
    w, x = lm.Wasserstein(np.random.default_rng(0).normal(size=(30, 2)), radius=0.1), lm.Variable()

    def cost(*event, sign=1):
        solution = lm.Problem(lm.Minimize(sign * x), [lm.Prob(*event) >= 0.9]).solve()
        assert solution.status == "optimal"
        return pytest.approx(solution.objective, rel=1e-5)

    assert cost(w[0] <= x, w[1] / 1000 <= 0.1) == cost(w[0] <= x).expected
    assert cost(1e6 * w[0] <= 1e6 * x, w[1] <= x) == cost(w <= x).expected
    M, D = lm.bmat([[x + w[0], 1], [1, x - w[1]]]), np.diag([1e3, 1e-2])
    assert cost(D @ M @ D >> 0) == cost(M >> 0).expected
    assert cost(lm.sum_squares(w + x) <= 49) == cost(lm.norm(w + x) <= 7).expected


def test_a_ball_of_radius_zero_is_its_observations():
    x, w = lm.Variable(), lm.Wasserstein(np.arange(200.0), radius=0)
    problem = lm.Problem(lm.Minimize(x), [lm.Prob(w <= x) >= 0.9])
    assert problem.solve(method="calibrated").objective == pytest.approx(199)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("radius", [0.01, 2])
def test_a_square_below_a_decision_costs_what_its_norm_does(radius, unit):
    data = np.random.default_rng(0).normal(size=(30, 2))
    w, bounds, x = lm.Wasserstein(data, radius=radius), lm.Variable(9), lm.Variable()
    chances = [
        lm.Prob(lm.sum_squares(unit * (w + x + k)) <= 2 * bounds[k]) >= 0.9 for k in range(9)
    ]
    solution = lm.Problem(lm.Minimize(bounds.sum()), [*chances, x == 0]).solve()
    for k, chance in enumerate(chances):
        norm = least(lm.norm(w + k) <= t)[0]
        assert solution[2 * bounds[k]] == pytest.approx((unit * norm) ** 2, rel=1e-4)
        assert solution.dual(chance) == pytest.approx(0.5, rel=1e-3)
        # The worst law moves the nearest observations across, for as long as its budget lasts.
        costs = np.cumsum(np.sort(np.maximum(norm - np.linalg.norm(data + k, axis=1), 0))) / 30
        assert (costs <= radius).mean() <= solution.risk(chance).bound <= 0.1
