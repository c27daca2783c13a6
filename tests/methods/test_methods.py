import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import PUBLISHED, SYSTEMS, ellipsoid, least_bound, size
from scipy import stats

import lmidsl as lm
from lmidsl.conic import Arrow, Nonnegative, SecondOrder
from lmidsl.methods.scenario import sample_count
from lmidsl.risk.certificate import certify

L = np.log(20)


def least(value, **arguments):
    solution, chance = least_bound(value, **arguments)
    assert solution.status == "optimal" and solution.risk(chance).bound <= 0.05
    return solution.objective


def test_the_scalar_gaussian_formulas():
    rng, z = np.random.default_rng(0), lm.Gaussian(3)
    a, B = rng.normal(size=3), rng.normal(size=(3, 3))
    value, B = 1 + a @ z + z @ B @ z, (B + B.T) / 2
    mean, a, frobenius = 1 + np.trace(B), np.linalg.norm(a), np.linalg.norm(B)
    soc = mean + (0.93 + L / 0.93) * (a / 2**0.5 + 2 * frobenius)
    bernstein = (
        mean + 2 * np.sqrt(L * (frobenius**2 + a**2 / 2)) + 2 * L * np.linalg.eigvalsh(B)[-1]
    )
    assert least(value, method="soc") == pytest.approx(soc, rel=1e-5)
    assert least(value) < least(value, method="bernstein") == pytest.approx(bernstein, rel=1e-5)
    assert least(z) == pytest.approx(stats.norm.isf(0.05 / 3), rel=1e-5)
    assert least(lm.Gaussian(complex=True, std=2).real) == pytest.approx(
        2**0.5 * stats.norm.isf(0.05), rel=1e-5
    )


@pytest.mark.parametrize(
    ("value", "method", "cause"),
    [
        (lm.Uniform(), "exact", 'Gaussian.*"weighted"'),
        (lm.Gaussian(2, dependence="arbitrary").sum(), "bernstein", 'jointly Gaussian.*"weighted"'),
        (lm.Gaussian() ** 2, "exact", 'quadratically.*"bernstein"'),
        (lm.Gaussian() ** 3, "weighted", "degree 3.*calibrated"),
        (lm.Gaussian() ** 3, "soc", "degree.*calibrated"),
        (
            lm.Gaussian(2, dependence="arbitrary", name="w").sum() ** 2,
            "weighted",
            "dependent entries of w.*calibrated",
        ),
        (lm.Laplace() ** 2, "weighted", "too heavy.*calibrated"),
        (lm.Sampled(stats.t(3)), "weighted", "samples.*calibrated"),
        (lm.Bounded(), "scenario", "sampler="),
        (lm.Bounded(), "calibrated", "sampler="),
    ],
)
def test_a_method_that_does_not_apply_names_one_that_does(value, method, cause):
    with pytest.raises(lm.ModelError, match=cause):
        least_bound(value, method=method)


@pytest.mark.parametrize("method", ["iterative", "scenario", "calibrated"])
def test_several_programs_cannot_be_compiled_but_the_last_is_offered(method):
    problem = ellipsoid().problem
    with pytest.raises(lm.ModelError, match=r"several programs.*solution\.program"):
        problem.compile(method)
    solution = problem.solve(method=method)
    assert f"method: {method}" in problem.explain(method)
    assert isinstance(solution.program, lm.ConicProgram)
    # Only its search makes a sampled design safe, so the program alone must not promise.
    again = solution.program.solve()
    assert again.objective == pytest.approx(solution.objective, rel=1e-4)
    assert again.status != "optimal" or again.risk(problem.constraints[0]).bound <= 0.05


def test_explain():
    text = ellipsoid().problem.explain(PUBLISHED)
    for part in (
        "method: weighted",
        "cover: 3 sets",
        "Γ = 0.89",
        "2 square (v = 2)",
        "Arrow block of order 3 with 2 terms",
    ):
        assert part in text


def cones(*constraints, method):
    return lm.Problem(None, [lm.Prob(*constraints) >= 0.9]).compile(method)._form.cones


@pytest.mark.parametrize("method", ["classic", PUBLISHED, "weighted"])
def test_diagonal_cases_are_second_order_and_zero_terms_are_free(method):
    x, z = lm.Variable(3), lm.Laplace(50)
    rows = x + np.ones((3, 4)) @ z[:4] + 0 * z.sum()
    for constraints in ([lm.diag(rows) >> 0], [rows >= 0], [row >= 0 for row in rows]):
        found = cones(*constraints, method=method)
        assert [cone for cone in found if not isinstance(cone, Nonnegative)] == [SecondOrder(5)] * 3


def test_noise_in_a_subspace_counts_its_dimension_only():
    u, t = np.array([1.0, -2, 2]) / 3, lm.Variable()
    chance = lm.Prob(lm.Gaussian(4).sum() * np.outer(u, u) << t * np.eye(3)) >= 0.95
    problem = lm.Problem(lm.Minimize(t), [chance])
    assert problem.solve(method="weighted").objective == pytest.approx(2 * np.sqrt(2 * L), rel=1e-5)
    assert not any(isinstance(cone, Arrow) for cone in problem.compile("weighted")._form.cones)


def test_a_complex_lmi_counts_its_own_order():
    H, t = np.array([[0, 1j], [-1j, 0]]), lm.Variable()
    chance = lm.Prob(lm.Gaussian() * H << t * np.eye(2)) >= 0.95
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(method=PUBLISHED)
    assert solution.objective == pytest.approx(np.sqrt(2 * np.log(40)), rel=1e-5)
    simulation = solution.simulate(chance, seed=0)
    assert simulation.low <= 2 * stats.norm.sf(solution.objective) <= simulation.high


def test_an_unknown_variance_is_shared_only_by_entries_of_one_law():
    options = {"method": lm.methods.Weighted(sharp=False, box=False)}
    tail = 2 * np.sqrt(L) * np.sqrt(2 / 8)
    shared, own = lm.Bounded(2, variance=(0.1, 0.4)), lm.Bounded(2, variance=([0.1, 0.1], 0.4))
    assert least(shared[0] ** 2 - shared[1] ** 2, **options) == pytest.approx(tail, rel=1e-5)
    assert least(own[0] ** 2 - own[1] ** 2, **options) == pytest.approx(tail + 0.3, rel=1e-5)
    assert least(shared @ shared, **options) == pytest.approx(tail + 0.8, rel=1e-5)
    assert least(-shared @ shared, **options) == pytest.approx(tail - 0.2, rel=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([None, "arbitrary"]))
def test_bounded_noise_never_costs_more_than_its_worst_case(seed, order, dependence):
    A = np.random.default_rng(seed).normal(size=(3, order, order))
    A, t = A + A.mT, lm.Variable()
    noise = lm.Bounded(3, low=-1, high=2, mean=0, dependence=dependence)
    problem = lm.Problem(
        lm.Minimize(t), [lm.Prob(lm.combination(noise, A) << t * np.eye(order)) >= 0.99]
    )
    S = [lm.Variable((order, order), symmetric=True) for _ in A]
    robust = [Si >> end * Ai for Si, Ai in zip(S, A) for end in (-1, 2)]
    worst = lm.Problem(lm.Minimize(t), [*robust, sum(S) << t * np.eye(order)]).solve().objective
    corners = max(
        np.linalg.eigvalsh(np.tensordot(c, A, 1))[-1] for c in itertools.product([-1, 2], repeat=3)
    )
    assert worst >= corners - 1e-6 and (order > 1 or worst == pytest.approx(corners))
    tail = problem.solve(method=lm.methods.Weighted(box=False)).objective
    assert problem.solve().objective <= min(worst, tail) * (1 + 1e-5)


@pytest.mark.parametrize("method", ["weighted", "classic"])
def test_the_certificate_follows_the_design_and_not_the_solver(method):
    solution, _ = least_bound(lm.Gaussian(2, dependence="arbitrary").sum(), method=method)
    solved = solution._read.solved
    (task,), (certificate,), x = (
        solved.program.tasks,
        solved.program.certificates,
        solved.x.copy(),
    )
    x[1], x[2:] = 3.0, x[2:] * 1e-3  # A smaller t, with hints that claim it is fine.
    bound, met, _ = certify(task.event, certificate, x)
    assert not met and bound == pytest.approx(np.exp(-(3.0**2) / 8), rel=1e-4)


def test_several_probs_with_their_own_methods():
    x, z = lm.Variable(4), lm.Gaussian()
    methods = [None, "classic", lm.methods.Scenario(seed=0), lm.methods.Calibrated(seed=0)]
    chances = [lm.Prob(z <= x[k], method=method) >= 0.9 for k, method in enumerate(methods)]
    solution = lm.Problem(lm.Minimize(x.sum()), chances).solve()
    assert solution.status == "optimal"
    np.testing.assert_allclose(
        solution[x][[0, 1, 3]], [1.28155, np.sqrt(2 * np.log(10)), 1.29], rtol=0.02
    )
    for k, chance in enumerate(chances):
        assert (
            stats.norm.sf(solution[x][k]) <= solution.risk(chance).bound * (1 + 1e-9) <= 0.1 + 1e-9
        )


@pytest.mark.parametrize(
    ("n", "epsilon", "count"), [(3, 0.05, 124), (15, 0.03, 726), (3, 1e-4, 62_956)]
)
def test_scenario_counts(n, epsilon, count):
    assert sample_count(n, epsilon, 0.05) == count


def test_scenario_at_a_small_risk_holds_at_every_draw():
    draws = np.random.default_rng(0).normal(size=(62_956, 2))
    method = lm.methods.Scenario(delta=0.05)
    with pytest.raises(lm.ModelError, match="needs 62956 observations.*there are 1000"):
        ellipsoid(2, lm.Sampled(draws[:1000]), 1e-4).problem.solve(method=method)
    model = ellipsoid(2, lm.Sampled(draws), 1e-4)
    tracemalloc.start()
    solution = model.problem.solve(method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "optimal" and peak < 100e6 and len(solution.program._form.h) < 2000
    assert (
        solution.risk(model.chance).bound <= 1e-4 and solution.risk(model.chance).confidence == 0.95
    )
    (A, b, rho, _, lam), Z = SYSTEMS[2], solution[model.Z]
    B = np.concatenate(
        [(b + rho * draws)[:, :, None], np.broadcast_to(A, (len(draws), 2, 2))], axis=2
    )
    F = np.block([[1 - lam, np.zeros((1, 2))], [np.zeros((2, 1)), lam * Z]]) - B.mT @ Z @ B
    assert 0 <= np.linalg.eigvalsh(F).min() < 1e-6
    assert 4.1 < size(Z) < 4.3


@pytest.mark.parametrize(
    ("noise", "true"),
    [
        (lm.Sampled(stats.expon()), stats.expon()),
        (lm.Sampled(stats.norm(), 4).sum(), stats.norm(scale=2)),
        (lm.Sampled(stats.norm([1, 2], 1)).sum(), stats.norm(3, 2**0.5)),
        (
            lm.Sampled(stats.multivariate_normal(cov=[[1, 1], [1, 2]])).sum(),
            stats.norm(scale=5**0.5),
        ),
        (lm.Sampled(stats.Normal(), 1).sum(), stats.norm()),
        (lm.Gaussian() ** 4, None),
    ],
)
def test_scenario_takes_any_law_that_can_be_sampled(noise, true):
    solution, chance = least_bound(noise, method=lm.methods.Scenario(seed=0))
    rate = (
        2 * stats.norm.sf(solution.objective**0.25) if true is None else true.sf(solution.objective)
    )
    simulation = solution.simulate(chance, seed=0, confidence=0.9999)
    assert (
        1e-5 < rate <= solution.risk(chance).bound <= 0.05
        and simulation.low <= rate <= simulation.high
    )


def test_calibrated_falls_back_on_the_proof():
    solution, chance = least_bound(
        lm.Gaussian(), 1 - 1e-9, method=lm.methods.Calibrated("exact", seed=0)
    )
    assert solution.objective == pytest.approx(stats.norm.isf(1e-9), rel=1e-5)
    assert solution.risk(chance).confidence == 1 and "base result" in solution.message


def test_calibrated_on_iterative():
    model = ellipsoid()
    solution = model.problem.solve(method=lm.methods.Calibrated(lm.methods.Iterative(1e-2), seed=0))
    assert solution.status == "optimal" and 4.09 < size(solution[model.Z]) < 4.16


def test_simulation_has_the_clopper_pearson_interval_and_takes_other_constraints():
    x, z = lm.Variable(), lm.Gaussian()
    solution = lm.Problem(lm.Minimize(x), [x >= 1]).solve()
    simulation = solution.simulate(lm.Prob(z <= x) >= 0.9, 50_001, seed=0)
    expected = stats.binomtest(simulation.violations, 50_001).proportion_ci(0.99)
    assert (simulation.low, simulation.high) == pytest.approx(tuple(expected))
    assert simulation.low <= stats.norm.sf(1) <= simulation.high
