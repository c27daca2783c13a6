"""Models that are easily read as something else, each against its value by hand or in NumPy."""

import pickle
import threading
import time
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

t, eye = lm.Variable(), np.eye


def solved(objective, *constraints, **arguments):
    solution = lm.Problem(objective, constraints).solve(**arguments)
    assert solution.status == "optimal", solution.message
    return solution.objective


def least(*constraints, **arguments):
    return solved(lm.Minimize(t), *constraints, **arguments)


@pytest.mark.parametrize(
    "plain", [lambda x, c: x @ c, lambda x, c: c @ x, lambda x, c: (x * c).sum()]
)
def test_a_loop_may_swap_its_factors(plain):
    x = lm.Variable(2, nonneg=True)
    chances = [lm.Prob(lm.Gaussian(2, mean=1, std=0.3) @ x <= 10) >= 0.95 for _ in range(7)]
    true = 10 / (1 + 0.3 * stats.norm.isf(0.05) / 2**0.5)
    assert solved(lm.Maximize(x.sum()), *chances, plain(x, np.ones(2)) <= 20) == pytest.approx(true)


@pytest.mark.parametrize("given", ["data", "weights", "both"])
def test_weighted_least_squares_with_parameters(given):
    rng, u = np.random.default_rng(0), lm.Variable(2)
    G, w, r = lm.Parameter((10, 2)), lm.Parameter(10), rng.normal(size=10)
    G.value, w.value = rng.normal(size=G.shape), rng.uniform(1, 2, 10)
    e = (G.value if given == "weights" else G) @ u - r
    problem = lm.Problem(lm.Minimize(e @ ((w.value if given == "data" else w) * e)))
    for _ in range(2):
        root = np.sqrt(w.value)
        true = np.linalg.lstsq(root[:, None] * G.value, root * r)[1][0]
        assert problem.solve().objective == pytest.approx(true, rel=1e-5)
        if given != "weights":
            G.value = rng.normal(size=G.shape)
        if given != "data":
            w.value = rng.uniform(3, 9, 10)


def test_a_product_is_a_square_by_the_numbers_of_each_solve():
    x, slope = lm.Variable(2), lm.Parameter(value=[1.0, 2])
    problem = lm.Problem(lm.Maximize(x @ (4 - slope * x)))
    assert problem.solve().objective == pytest.approx(4 + 2)
    for values in ([-1, -2], [1, -1]):
        with pytest.raises(lm.ModelError, match="convex"):
            problem.solve(parameters={slope: values})


@pytest.mark.parametrize(
    "function",
    [
        lambda w: np.interp(w, [3, 12, 25], [0, 1, 1]),
        lambda w: np.isin(np.round(w), [9, 10]),
        lambda w: np.where(np.floor(w / 9), 1.0, 0),
        lambda w: np.clip(w, 8, None),
    ],
)
def test_a_function_that_is_on_no_list_is_evaluated(function):
    w = lm.Gaussian(mean=10, std=2)
    both = lm.assess({}).sample(lm.hstack([w, function(w)]), 50, seed=0)
    assert np.allclose(both[:, 1], function(both[:, 0])) and both[:, 1].any()


@pytest.mark.parametrize("method", ["auto", "tight"])
@pytest.mark.parametrize("gains", [[0, 0.6, 0.2], [0.7, 0.1, 0], [0.3, 0, 0.9, 0]])
def test_a_matrix_may_vanish_at_a_corner(gains, method):
    P, A = lm.Variable((2, 2), symmetric=True), np.array([[-1, 1], [0, -1]])
    stable = lm.Prob(lm.Simplex(len(gains)) @ np.array(gains) * lm.he(P @ A) << 0) >= 1
    assert solved(lm.Minimize(lm.trace(P)), stable, P >> eye(2), method=method) == pytest.approx(2)


def test_a_range_may_start_where_a_term_vanishes():
    F, u = np.array([[0, 5], [5, -4]]), lm.Uniform(low=1.9, high=2.3)
    true = 0.4 * np.linalg.eigvalsh(F)[-1]
    assert least(lm.Prob((u - 1.9) * F << t * eye(2)) >= 1) == pytest.approx(true)


def test_a_strict_event_that_never_holds_is_not_proved():
    P, A = lm.Variable((2, 2), symmetric=True), (5 * lm.Uniform() - 1) * eye(2)
    stable = lm.Prob(lm.strict(A.T @ P + P @ A << 0)) >= 0.95
    design = lm.assess({P: np.zeros((2, 2))})
    assert design.risk(stable).bound == design.simulate(stable, 100, seed=0).rate == 1


@pytest.mark.parametrize(
    ("equality", "true"),
    [
        (lambda m: t / (2 * m) == 1 / m, 2),
        (lambda m: t * np.exp(m) == np.exp(m + 1), np.e),
        (lambda m: np.sin(m) ** 2 + np.cos(m) ** 2 == t, 1),
        (lambda m: t * m / m == 3, 3),
    ],
)
def test_an_equality_of_related_functions(equality, true):
    assert least(lm.Prob(equality(lm.Uniform(low=1, high=2))) >= 1) == pytest.approx(true)


def test_an_equality_of_unrelated_functions_is_infeasible():
    m = lm.Uniform(low=1, high=2)
    assert lm.Problem(None, [lm.Prob(t / m == 1 / (m + 0.01)) >= 1]).solve().status == "infeasible"


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_pole_at_the_end_of_a_range(sign):
    m = lm.Uniform(low=min(sign, 0), high=max(sign, 0))
    assert least(lm.Prob(sign * np.arctan(1 / m) <= t) >= 1) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("masses", [[1, 2, 3], [3, 2, 1], [2, 9, 1, 4]])
def test_a_function_on_a_simplex_has_its_true_range(masses):
    mass = lm.Simplex(len(masses)) @ np.array(masses)
    assert least(lm.Prob(1 / mass <= t) >= 1) == pytest.approx(1)


def test_a_parameter_on_gaussian_noise_below_one_half():
    chance = lm.Prob(lm.Parameter(value=2) * lm.Gaussian() <= t) >= lm.Parameter(value=0.3)
    chance.warns = False
    assert least(chance) == pytest.approx(2 * stats.norm.ppf(0.3))


@pytest.mark.parametrize(
    "make",
    [
        lambda: stats.Normal(mu=100, sigma=10),
        lambda: 100 + stats.truncate(stats.Normal(mu=0, sigma=10), -30, 30),
    ],
)
def test_a_law_of_scipy_survives_a_pickle(make):
    draws = lm.assess({}).sample(pickle.loads(pickle.dumps(lm.Sampled(make()))), 2000, seed=0)
    assert draws.mean() == pytest.approx(100, abs=1) and draws.std() == pytest.approx(10, abs=1)


def test_more_laws_of_scipy():
    truncated = lm.Sampled(stats.truncate(stats.Normal(), 0, 2))
    assert least(lm.E(truncated) <= t) == pytest.approx(stats.truncnorm(0, 2).mean())
    density = lm.Sampled(stats.gaussian_kde(np.arange(10.0)))
    assert lm.assess({}).sample(density, 4000, seed=0).mean() == pytest.approx(4.5, abs=0.2)


def test_random_symmetric_matrices():
    S, drawn = lm.Variable((2, 2), symmetric=True), lm.methods.Calibrated(seed=0, draws=4000)
    seen = lm.Sampled(np.array([np.diag([1.0, 2]), np.diag([2.0, 1])] * 500))
    assert solved(
        lm.Minimize(lm.trace(S)), lm.Prob(S >> seen) >= 0.9, method=drawn
    ) == pytest.approx(4)
    law = stats.wishart(3, eye(2))
    true = np.quantile(np.linalg.eigvalsh(law.rvs(40_000, random_state=0))[:, -1], 0.9)
    assert true < least(lm.Prob(t * eye(2) >> lm.Sampled(law)) >= 0.9, method=drawn) < 1.2 * true


def test_an_infinite_draw_is_a_failure():
    cost = lm.apply(lambda u: np.inf if u > 0.99 else u, lm.Uniform(low=0, high=1))
    drawn = lm.methods.Calibrated(seed=0, draws=5000)
    assert 0.9 <= least(lm.Prob(cost <= t) >= 0.9, method=drawn) < 0.94
    with pytest.raises(lm.ModelError, match="infinite.*calibrated"):
        least(lm.Prob(cost <= t) >= 0.9, method=lm.methods.Scenario(seed=0))


def test_a_series_takes_an_expression_in_place():
    series, x = pytest.importorskip("pandas").Series([1.0, 2, 3]), lm.Variable(3, nonneg=True)
    series += x
    assert solved(lm.Minimize(series.sum())) == pytest.approx(6)


@pytest.mark.parametrize("options", [{}, {"ord": 1}, {"complex": True}])
def test_memory_of_a_row_in_a_ball_grows_with_its_length(options):
    peaks = []
    for n in (300, 3000):
        x = lm.Variable(n)
        tracemalloc.start()
        row = (1 + lm.Ball(n, **options).real) @ x <= 1
        lm.Problem(lm.Maximize(x.sum()), [lm.Prob(row) >= 1]).compile()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 12 * peaks[0]


def test_a_weighted_square_stays_sparse():
    x, w = lm.Variable(20_000), np.linspace(1, 2, 20_000)
    tracemalloc.start()
    square = x @ (w * x + 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8 and lm.assess({x: 1 / w})[square] == pytest.approx(2 * (1 / w).sum())


@pytest.mark.parametrize(
    ("chance", "method"),
    [
        (lambda: lm.Prob(lm.Uniform(110).sum() ** 2 <= t) >= 1, "auto"),
        (
            lambda: (
                lm.Prob(lm.Sampled(np.random.default_rng(0).random((400, 900))) <= t, each=True)
                >= 0.8
            ),
            "scenario",
        ),
    ],
)
def test_the_clock_is_read_in_every_phase(chance, method, monkeypatch):
    """A clock that counts its own readings, so that the test depends on no machine's speed."""
    problem, postsolve = lm.Problem(lm.Minimize(t), [chance()]), iter(range(10**9))
    monkeypatch.setattr(time, "monotonic", lambda: next(postsolve) / 100)
    assert problem.solve(method=method, time_limit=0.5).status == "stopped"


def test_nothing_goes_on_computing_after_the_call():
    n = 70
    A = np.random.default_rng(0).normal(size=(n, n)) / n**0.5 - 1.5 * eye(n)
    P, before = lm.Variable((n, n), symmetric=True), set(threading.enumerate())
    problem = lm.Problem(lm.Minimize(lm.trace(P)), [lm.he(P @ A) << -eye(n), P >> eye(n)])
    assert problem.solve("clarabel", time_limit=1).status == "stopped"
    assert set(threading.enumerate()) <= before


def test_a_solver_in_its_own_process_gives_the_same_answer(monkeypatch):
    monkeypatch.setattr("lmidsl.solving.backends.running.QUICK", 0)
    monkeypatch.setattr("lmidsl_solvers.clarabel_backend.Clarabel.longest_step", lambda *given: 9)
    above = t * eye(2) >> np.array([[2, 1], [1, 2]])
    assert least(above, solver="clarabel", time_limit=60) == pytest.approx(3)


def test_a_function_of_wasserstein_noise_has_no_mean_of_the_observations():
    a, b = (lm.Wasserstein(np.arange(count) / 4, radius=0.05) for count in (5, 6))
    with pytest.raises(lm.ModelError, match="does not fix"):
        t = lm.Variable()
        lm.Problem(lm.Minimize(t), [lm.E(np.tanh(a) + b) <= t]).solve()
