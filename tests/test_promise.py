"""No way of writing a model may buy a wrong `optimal`, `infeasible`, `unbounded` or bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

import lmidsl as lm
from audit.cases import Case
from lmidsl import verify
from lmidsl.conic import PSD, Nonnegative, StandardForm, Zero
from lmidsl.methods.scenario import sample_count
from lmidsl.verify import feasibility, optimality

x, y, w = lm.Variable(name="x"), lm.Variable(name="y"), lm.Gaussian(name="w")
QUANTILE = stats.norm.isf(0.05)


def least(*constraints, **arguments):
    return lm.Problem(lm.Minimize(x), constraints).solve(**arguments)


def box(size):
    return [x >= -size, x <= size, y >= -size, y <= size]


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_a_slice_of_the_audit(first):
    cases = [case for case in map(Case.numbered, range(first, first + 20)) if case.solver != "csdp"]
    found = {case: case.judge() for case in cases}
    assert {case: why for case, (verdict, why) in found.items() if verdict == "wrong"} == {}
    assert (
        sum(verdict == "unanswered" and not case.time_limit for case, (verdict, _) in found.items())
        <= 1
    )


def test_the_audit_fails_once_the_check_is_loose(monkeypatch):
    monkeypatch.setattr(feasibility, "ROUNDING", 1e-3)
    monkeypatch.setattr(optimality, "ROUNDING", 1e-3)
    assert "wrong" in {Case(seed, ("offset",), None, seed).judge()[0] for seed in range(7)}


@pytest.mark.parametrize("size", [1e4, 1e8, 1e12])
def test_loose_bounds_move_neither_the_optimum_nor_the_risk(size, open_solver):
    solution = lm.Problem(lm.Maximize(x), [2 * x <= y, y <= 1e-3, *box(size)]).solve(open_solver)
    assert solution.status == "optimal" and solution.objective == pytest.approx(5e-4)
    chance = lm.Prob(x * w <= y) >= 0.95
    solution = lm.Problem(lm.Maximize(x), [chance, y <= 1e-3, *box(size)]).solve(open_solver)
    true = stats.norm.sf(solution[y] / solution[x])
    assert solution.status == "optimal" and true == pytest.approx(0.05, rel=1e-4)
    assert solution.risk(chance).bound == pytest.approx(true, rel=1e-9)
    assert solution.simulate(chance, seed=0).rate == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("offset", [1e4, 1e8])
def test_an_offset_hides_nothing(offset):
    solution = least(lm.Prob((y - offset) * w <= x) >= 0.95, y >= offset + 1)
    assert solution.status == "optimal" and solution[x] == pytest.approx(QUANTILE, rel=1e-5)
    assert least(y >= offset + 0.01, y <= offset, x >= 0).status == "infeasible"
    assert least(x >= offset, x <= offset + 0.01).status == "optimal"


def test_a_far_optimum_is_neither_infeasible_nor_unbounded():
    assert least(x - y >= 1, x <= (1 + 1e-9) * y).status != "infeasible"
    assert least(x <= y, x >= (1 - 1e-9) * y - 1).status != "unbounded"


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_observations_count_in_any_unit(unit):
    data = np.random.default_rng(0).standard_normal(2000)
    chance = lm.Prob(lm.Sampled(unit * data) ** 2 / unit**2 <= x) >= 0.95
    assert least(chance, method="scenario").objective == pytest.approx((data**2).max())


@pytest.mark.parametrize("size", [1e-7, 1e-11])
def test_simulation_forgives_nothing(size):
    solution, data = least(x >= 1 + size), size * np.random.default_rng(0).standard_normal(2000)
    rate = solution.simulate(lm.Prob(1 + lm.Sampled(data) <= x) >= 0.95).rate
    assert rate == np.mean(1 + data > solution[x]) > 0.1


def test_the_margin_has_no_say():
    assert least(lm.Prob(w <= x) >= 0.95, x <= QUANTILE * (1 + 1e-8)).status == "optimal"
    assert least(lm.Prob(w <= x) >= 0.95, x <= QUANTILE * (1 - 1e-8)).status == "infeasible"
    assert least(lm.Prob(w <= x) >= 0.5, lm.Prob(w >= x) >= 0.5).status != "infeasible"
    solution = least(lm.Prob(w <= x + 1.644) >= 0.95)
    assert solution.objective == pytest.approx(QUANTILE - 1.644, rel=1e-5)


def test_an_allowance_is_negligible_and_shown():
    plain = lm.Prob(w <= x) >= 0.95
    assert least(plain).risk(plain).allowance == 0
    R = np.array([[0.6, 0.8], [-0.8, 0.6]])
    chance = lm.Prob(R @ lm.diag([x - w, y]) @ R.T >> 0) >= 0.95
    solution = least(chance, y == 0, method="weighted")
    assert solution.status == "optimal" and 0 < solution.risk(chance).allowance < 1e-6
    assert "relaxed by" in repr(solution)
    assert solution.simulate(chance, seed=0).rate <= solution.risk(chance).bound + 0.003


def test_a_rotation_does_not_change_the_cost():
    F, Q = lm.bmat([[x + w, 3], [3, x - w]]), np.array([[0.6, 0.8], [0.8, -0.6]])
    costs = [least(lm.Prob(M >> 0) >= 0.95, method="weighted").objective for M in (F, Q @ F @ Q)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-5)


def test_constraints_that_share_observations_count_their_decisions_together():
    data, v = np.random.default_rng(0).normal(size=(sample_count(1, 0.1, 5e-7), 2)), lm.Variable(2)

    def solve(noises):
        chances = [lm.Prob(noise <= v[k]) >= 0.9 for k, noise in enumerate(noises)]
        return lm.Problem(lm.Minimize(v.sum()), chances).solve(method="scenario")

    assert solve(map(lm.Sampled, data.T)).status == "optimal"
    for noises in (lm.Sampled(data), [lm.Sampled(data[:, 0]), lm.Sampled(data[:, 0])]):
        with pytest.raises(lm.ModelError, match="2 scalar decisions"):
            solve(noises)


def test_entries_keep_their_own_variances():
    class Unknown(lm.Law):
        variance, support = (0.0, 1.0), (-1.0, 1.0)

        def cumulant(self, theta):
            return theta**2 / 2

    v = lm.Random(100, law=Unknown(), scale=np.ones(100))
    assert least(lm.Prob(np.repeat([1, -1], 50) @ v**2 <= x) >= 0.95).objective == pytest.approx(50)


def test_a_mean_that_nobody_stated():
    with pytest.warns(lm.ModelWarning, match="not the middle"):
        lm.Bounded(low=-0.1, high=0.5)
    lm.Bounded(low=-0.1, high=0.5, mean=0)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda **k: lm.Bounded(low=0, high=1, mean=0.1, **k), "mean"),
        (lambda **k: lm.Bounded(low=0, high=1, mean=0.5, variance=0.01, **k), "variance"),
        (lambda **k: lm.Uniform(low=0.4, high=0.6, **k), "support"),
        (lambda **k: lm.Gaussian(std=0, **k), "constant"),
    ],
)
def test_draws_that_contradict_their_law_warn_and_count(make, cause):
    chance = lm.Prob(make(sampler=lambda rng, count: rng.uniform(0, 1, count)) <= x) >= 0.95
    solution = least(chance)
    with pytest.warns(lm.ModelWarning, match=cause):
        rate = solution.simulate(chance, seed=0).rate
    assert rate == pytest.approx(max(1 - solution[x], 0), abs=0.005)


@pytest.mark.parametrize("seed", [494, 554, 644, 3884, 4464, 6254, 6789, 7127, 9417])
def test_hard_cases_of_the_audit(seed):
    """No interior under an offset, a part beside a large term, and a small entry in a matrix."""
    case = replace(Case.numbered(seed), family=seed % 15, time_limit=None)
    for solver in {None, None if case.solver == "csdp" else case.solver}:
        verdict, why = replace(case, solver=solver).judge()
        assert verdict != "wrong", why


def test_a_small_constant_in_a_matrix_is_kept():
    solution = least(lm.bmat([[1e-8, x], [x, 1e8]]) >> 0)
    assert solution.status == "optimal" and solution[x] == pytest.approx(-1, rel=1e-5)


def test_a_ray_that_is_nearly_all_face_proves_nothing():
    """[[a, b], [b, c]] ⪰ 0, a + 2b + c = 0 and a ≥ 1 hold at (1, -1, 1)."""
    G = sparse.csr_array(np.vstack([np.eye(3), [1, 2, 1], [1, 0, 0]]))
    form = StandardForm(np.zeros(3), G, -np.eye(5)[4], (PSD(2), Zero(1), Nonnegative(1)))
    ray = np.array([1 - 1e-8, 2, 1, -1, 1e-8])
    assert np.abs(form.G.T @ ray).max() < 1e-15 and form.h @ ray < 0
    for share in 10.0 ** np.arange(-16, -7):
        assert not verify.infeasible(form, np.array([1 - share, 2, 1, -1, share])).decided


@pytest.mark.parametrize("seed", [470, 2009])
def test_a_face_that_fills_the_cone_of_the_constant_proves_nothing(seed):
    assert replace(Case.numbered(seed), time_limit=None).judge()[0] != "wrong"


@pytest.mark.parametrize("seed", [21101, 23743, 24767])
def test_without_repairs_a_large_term_or_offset_hides_no_risk_or_cost(seed, monkeypatch):
    monkeypatch.setattr("lmidsl.solving.repairs.ORDER", [])
    assert Case.numbered(seed).judge()[0] != "wrong"


def test_tight_is_not_optimal_far_above_a_default_that_was_not_verified(monkeypatch):
    monkeypatch.setattr("lmidsl.solving.repairs.ORDER", [])
    x, g = lm.Variable(2), lm.Gaussian()
    F = x[0] * np.eye(2) + x[1] * (np.array([[0, 0.25], [0.25, 0]]) + g * np.diag([1, -1]))
    problem = lm.Problem(lm.Minimize(x[0]), [x[1] >= 1, lm.Prob(F >> 0) >= 0.9])
    solution, best = problem.solve(method="tight"), np.hypot(stats.norm.isf(0.05), 0.25)
    assert solution.status == "inaccurate" or solution.objective == pytest.approx(best, rel=1e-3)
