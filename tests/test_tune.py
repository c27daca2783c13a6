"""`tune` and `solve(within=)`, against frequency sweeps and SciPy's optimisers."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from models import ellipsoid
from scipy import optimize, stats

import lmidsl as lm
from lmidsl import verify
from lmidsl.approximation import holdout
from lmidsl.methods.calibrated import samplings
from lmidsl.search import tune as tuning
from lmidsl.search.descent import Iterate, descend

t, p = lm.Variable(), lm.Parameter()


@pytest.fixture
def solves(monkeypatch):
    calls, attempt = [], lm.Problem._try
    monkeypatch.setattr(lm.Problem, "_try", lambda *given: calls.append(given) or attempt(*given))
    return calls


def plant(seed):
    """An unstable one, which some output feedback stabilises."""
    rng = np.random.default_rng(seed)
    A, B, C, K = (rng.normal(size=shape) for shape in [(3, 3), (3, 1), (2, 3), (1, 2)])
    return A - (np.linalg.eigvals(A).real.max() + 0.3) * np.eye(3) - B @ K @ C, B, C


def peak(A, B, C, K):
    """The greatest gain from a disturbance on each state to the states and the control."""
    a, c = A + B @ K @ C, np.vstack([np.eye(3), K @ C])
    if np.linalg.eigvals(a).real.max() >= 0:
        return np.inf
    s = 1j * np.append(0, np.geomspace(1e-2, 1e2, 600))[:, None, None]
    return np.linalg.norm(c @ np.linalg.inv(s * np.eye(3) - a), 2, axis=(1, 2)).max()


def bounded_real(A, B, C, K):
    a, c, P = A + B @ K @ C, lm.vstack([np.eye(3), K @ C]), lm.Variable((3, 3), symmetric=True)
    F = lm.bmat([[lm.he(P @ a), P, c.T], [..., -t * np.eye(3), 0], [..., ..., -t * np.eye(4)]])
    return F << 0, P >> 0


@pytest.mark.parametrize("seed", [4, 5, 6])
def test_an_output_feedback_from_a_gain_of_zero(seed):
    (A, B, C), K, P = plant(seed), lm.Parameter((1, 2)), lm.Variable((3, 3), symmetric=True)
    assert peak(A, B, C, np.zeros((1, 2))) == np.inf
    decays = [
        lm.he(P @ (A + B @ K @ C)) << t * np.eye(3),
        P >> np.eye(3),
        P << 100 * np.eye(3),
        t >= -0.1,
    ]
    stable = lm.tune(lm.Problem(lm.Minimize(t), decays), {K: np.zeros((1, 2))})
    best = lm.tune(lm.Problem(lm.Minimize(t), bounded_real(A, B, C, K)), {K: stable[K]})
    assert best.status == "optimal" and "local" in repr(best) and best.history[-1] == best.objective
    assert best.objective == pytest.approx(peak(A, B, C, best[K]), rel=1e-3)
    theirs = optimize.minimize(
        lambda k: peak(A, B, C, k[None]), best[K][0], method="Nelder-Mead", tol=1e-2
    )
    assert best.objective <= 1.002 * theirs.fun


def test_under_a_chance_constraint_it_matches_nelder_and_mead_in_fewer_solves(solves):
    K, P = lm.Parameter(2), lm.Variable((2, 2), symmetric=True)
    a = lm.bmat([[0, 1], [-lm.Gaussian(mean=1, std=0.2) - K[0], -0.1 - K[1]]])
    c = lm.bmat([[1, 0], [K[0], K[1]]])
    F = lm.bmat(
        [[lm.he(P @ a), P[:, 1:], c.T], [..., -t * np.eye(1), 0], [..., ..., -t * np.eye(2)]]
    )
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(F << 0) >= 0.99, P >> 0])
    ours, count = lm.tune(problem, {K: [1, 2]}, bounds={K: (0, 5)}), len(solves)

    def cost(k):
        return problem.solve(parameters={K: k}).objective

    theirs = optimize.minimize(cost, [1, 2], method="Nelder-Mead", bounds=[(0, 5)] * 2)
    assert ours.objective <= theirs.fun * (1 + 1e-4) and count < theirs.nfev


@pytest.mark.parametrize("start", [0.3, 0.55, 0.95])
def test_the_best_ellipsoid_in_twenty_solves(start, solves):
    model = ellipsoid(2)
    found = lm.tune(model.problem, {model.lam: start}, bounds={model.lam: (0, 1)})
    assert found[model.lam] == pytest.approx(0.71, abs=0.005) and len(solves) <= 20


def two_valleys():
    return lm.Problem(lm.Minimize(t), [t >= (p**2 - 1) ** 2 + p / 4 + 1])


def test_bounds_and_fixed_entries():
    q, c = lm.Parameter(3), lm.Parameter(value=0j)
    problem = lm.Problem(
        lm.Maximize(t), [t <= 9 - lm.sum_squares(q - [1, 2, 3]) - abs(c - 1j * p) ** 2]
    )
    bounds = {q: ([-np.inf, 0.5, -1], [np.inf, 0.5, 2.5])}
    found = lm.tune(problem, {q: np.zeros(3), c: 1 + 0j}, bounds=bounds, parameters={p: 2})
    assert found[q][1:].tolist() == [0.5, 2.5] and found[q][0] == pytest.approx(1, abs=3e-3)
    assert found[c] == pytest.approx(2j, abs=3e-3) and q.value is None


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_several_starts_find_the_other_valley(pool):
    executor = pool and pool(2)
    assert lm.tune(two_valleys(), {p: 1.5}, executor=executor)[p] > 0
    for starts in (6, [{p: -2}]):
        found = lm.tune(
            two_valleys(), {p: 1.5}, bounds={p: (-2, 2)}, starts=starts, executor=executor
        )
        assert found[p] == pytest.approx(-1.03, abs=0.005)
    if executor:
        executor.shutdown()


def test_with_no_feasible_start_it_names_the_cure():
    found = lm.tune(lm.Problem(lm.Minimize(t), [t >= 1 + p**2, t <= 0]), {p: 1})
    assert found.status == "infeasible" and "only stabilises" in found.message


def test_a_time_limit_and_ctrl_c_keep_the_best(monkeypatch):
    assert lm.tune(two_valleys(), {p: 2}, time_limit=0).status == "stopped"
    calls, attempt = [], lm.Problem._try

    def interrupted(*given):
        calls.append(0)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return attempt(*given)

    monkeypatch.setattr(lm.Problem, "_try", interrupted)
    found = lm.tune(two_valleys(), {p: 2})
    assert found.status == "stopped" and "interrupted" in found.message and found.objective < 10.5


def test_a_promise_from_draws_is_made_on_fresh_ones(monkeypatch):
    seeds, generator = [], samplings.generator
    monkeypatch.setattr(
        samplings, "generator", lambda seed, task: seeds.append(seed) or generator(seed, task)
    )
    chance = lm.Prob((p - 1) ** 2 + lm.Sampled(stats.expon()) <= t) >= 0.9
    method = lm.methods.Calibrated(seed=5, draws=4000)
    found = lm.tune(lm.Problem(lm.Minimize(t), [chance]), {p: 2}, method=method)
    assert seeds[-1] == 5 and len(set(seeds[:-1])) == 1 and 5 not in seeds[:-1]
    assert stats.expon.sf(found[t] - (found[p] - 1) ** 2) <= 0.1 and found[p] == pytest.approx(
        1, abs=0.1
    )


def test_a_promise_from_a_table_is_made_on_rows_that_the_search_never_saw(monkeypatch):
    tables, start = [], holdout.Holdout.__init__

    def seen(self, tasks, rng):
        tasks = list(tasks)
        tables.append(set(tasks[0][0].event.monomials.sources[0].observations.tolist()))
        start(self, tasks, rng)

    monkeypatch.setattr(holdout.Holdout, "__init__", seen)
    table = np.random.default_rng(0).normal(size=9000)
    chance = lm.Prob((p - 1) ** 2 + lm.Sampled(table) <= t) >= 0.9
    found = lm.tune(lm.Problem(lm.Minimize(t), [chance]), {p: 1.5}, method="calibrated")
    assert len(tables[-1]) == 6000 and not tables[-1] & set().union(*tables[:-1])
    assert found.simulate(chance).samples == 9000 and found.risk(chance).bound <= 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": {p: (2, 1)}}, "low <= high"),
        ({"bounds": {p: 3}}, "pair"),
        ({"bounds": {lm.Parameter(): (0, 1)}}, "not among"),
        ({"starts": 0}, "starts"),
        ({"executor": 4}, "Executor"),
        ({"time_limt": 4}, "time_limit"),
        ({"within": -1}, "share"),
    ],
)
def test_what_is_refused(options, words):
    with pytest.raises(lm.ModelError, match=words):
        lm.tune(two_valleys(), {p: 1}, **options)


def test_the_refusal_of_a_product_names_it():
    with pytest.raises(lm.ModelError, match=r"lm\.tune"):
        t * lm.Variable()


def high_gain(noise=0):
    """A state feedback whose best H∞ norm is reached only as its gain grows without end."""
    A, B, B1 = np.array([[0, 1], [1.0, 0]]), np.array([[0], [1.0]]), np.eye(2)
    Q, Y = lm.Variable((2, 2), symmetric=True), lm.Variable((1, 2))
    F = lm.bmat(
        [
            [lm.he((A + noise * np.eye(2)) @ Q + B @ Y), B1, Q],
            [..., -t * np.eye(2), 0],
            [..., ..., -t * np.eye(2)],
        ]
    )
    return F << 0, Q, Y


@pytest.mark.parametrize("method", [None, "auto", "tight", lm.methods.Scenario(seed=0)])
def test_within_gives_a_moderate_gain_near_the_optimum(method):
    bounded, Q, Y = high_gain(0 if method is None else lm.Gaussian(std=0.05))
    bounded = bounded if method is None else lm.Prob(bounded) >= 0.9
    problem = lm.Problem(lm.Minimize(t), [bounded, Q >> 0])
    best, near = problem.solve(method=method), problem.solve(method=method, within=0.05)
    assert near.status == "optimal" and near.bound <= best.objective * (1 + 1e-6)
    assert near.objective == near[t] <= 1.05 * best.objective
    gains = [np.abs(own[Y] @ np.linalg.inv(own[Q])).max() for own in (near, best)]
    assert gains[0] < 1e4 and (method is not None or gains[1] > 1e6)
    assert method is None or near.simulate(bounded, 20_000, seed=0).low <= 0.1


def demand_of(rows):
    covered = lm.Prob(lm.Sampled(np.random.default_rng(0).normal(10, 1, rows)) <= t) >= 0.9
    return lm.Problem(lm.Minimize(t), [covered]), covered


@pytest.mark.parametrize("method", [lm.methods.Scenario(), lm.methods.Calibrated(seed=0)])
def test_within_on_a_table(method):
    problem, covered = demand_of(5000)
    best, near = problem.solve(method=method), problem.solve(method=method, within=0.05)
    assert near.status == "optimal" and "within 5%" in near.message
    assert near.objective <= 1.05 * best.objective
    assert stats.norm.sf(near[t], 10) <= near.risk(covered).bound <= 0.1


def test_within_shares_delta_among_the_caps_that_a_table_could_give():
    problem, covered = demand_of(5000)
    bound = problem.solve(method="scenario", within=0.05).risk(covered).bound
    assert (1 - bound) ** 5000 == pytest.approx(1e-6 / 2**20, rel=1e-3, abs=0)


def test_within_gives_the_optimum_where_a_table_supports_no_more():
    problem, _ = demand_of(150)
    near = problem.solve(method="scenario", within=0.05)
    assert near.status == "optimal" and "No other design" in near.message
    assert near.objective == pytest.approx(problem.solve(method="scenario").objective)


def test_within_for_other_objectives():
    P = lm.Variable((2, 2), symmetric=True)
    problem = lm.Problem(lm.Maximize(lm.log_det(P)), [cap := lm.trace(P) <= p])
    near = problem.solve(parameters={p: 8}, within=0.1)
    assert near.status == "optimal" and 0.9 * np.log(16) <= near.objective < 0.999 * np.log(16)
    assert (
        near.sensitivity(p)
        == pytest.approx(near.dual(cap), rel=1e-4)
        == pytest.approx(0.25, rel=1e-3)
    )
    assert lm.Problem(lm.Minimize(t), [t >= 0]).solve(within=0.1).objective == pytest.approx(0)
    assert lm.Problem(None, [t >= 1, t <= 0]).solve(within=0.1).status == "infeasible"


def test_a_huge_design_that_is_not_verified_names_within(monkeypatch):
    optimal = verify.optimal

    def never(form, x, z):
        verdict = optimal(form, x, z)
        return verdict.withdrawn("inaccurate", "No.") if form.c.any() else verdict

    monkeypatch.setattr(verify, "optimal", never)
    bounded, Q, _ = high_gain()
    problem = lm.Problem(lm.Minimize(t), [bounded, Q >> 0])
    assert "within=" in problem.solve().message and problem.solve(within=0.05).status == "optimal"


def test_the_descent_follows_a_kink_that_is_too_sharp_for_its_line_search():
    """Along x₀ = x₁ the function falls gently to its least value 1. Beside that is a wall."""

    def evaluate(x):
        across, along = x[0] - x[1], x.sum() - 6
        steepness = 1e6 if across > 0 else -1
        gradient = steepness * np.array([1, -1]) + along / 10
        return Iterate(x, 1 + steepness * across + along**2 / 20, lambda: gradient)

    free = np.full(2, np.inf)
    assert descend(evaluate, evaluate(np.array([1, 1.01])), -free, free).value < 1.001


def test_a_search_that_falls_without_end_claims_no_optimum():
    k, x = lm.Parameter(), lm.Variable()
    found = lm.tune(lm.Problem(lm.Minimize(x), [x >= -k]), {k: 1})
    assert found.status == "stopped" and "still gaining" in found.message and found[k] > 1e12


def test_an_optimum_far_from_the_start_is_found():
    k, x = lm.Parameter(), lm.Variable()
    found = lm.tune(lm.Problem(lm.Minimize(x), [x >= -k, x >= k - 2e10]), {k: 1})
    assert found.status == "optimal" and found[k] == pytest.approx(1e10, rel=1e-3)


def test_a_search_that_uses_all_its_points_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "POINTS", -48)
    k, x = lm.Parameter(), lm.Variable()
    found = lm.tune(lm.Problem(lm.Minimize(x), [x >= 100 + lm.abs(k - np.pi) ** 0.5]), {k: 1})
    assert found.status == "optimal" and len(found.history) == 12
    assert "used all its points" in found.message
