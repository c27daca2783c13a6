"""Awkward units and degenerate models."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from models import ellipsoid, least_bound
from scipy.stats import norm

import lmidsl as lm


def random_model(seed, noisy, spread=(0, 0, 0)):
    """One model, whatever the spreads (in decades) of its factors, congruences and units."""
    rng, scales = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    factors, congruences, units = (
        10 ** scales.uniform(-s, s, shape) for s, shape in zip(spread, (5, (2, 3), 4))
    )
    x = lm.Variable(4) * units
    S = rng.normal(size=(2, 4, 3, 3))
    F = [np.eye(3) + lm.combination(x, part + part.mT) for part in S]
    if noisy:
        N = rng.normal(size=(2, 3, 3)) / 20
        F[0] = F[0] + (1 + x[0]) * lm.combination(
            lm.Uniform(2) if seed % 2 else lm.Gaussian(2), N + N.mT
        )
    lmis = [k * (np.diag(D) @ M @ np.diag(D)) >> 0 for k, D, M in zip(factors, congruences, F)]
    constraints = [lm.Prob(lmis[0]) >= 0.9 if noisy else lmis[0], lmis[1]]
    constraints += [
        factors[2] * lm.norm(x) <= factors[2],
        factors[3] * x.sum() == factors[3] * 0.01,
    ]
    return lm.Problem(lm.Minimize(factors[4] * (rng.normal(size=4) @ x)), constraints), factors[4]


@pytest.mark.parametrize("spread", [(6, 0, 0), (0, 6, 0), (0, 0, 6), (6, 6, 6)])
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_units_do_not_move_the_optimum(spread, seed, noisy):
    plain = random_model(seed, noisy)[0].solve()
    problem, factor = random_model(seed, noisy, spread)
    scaled = problem.solve()
    assert plain.status == scaled.status == "optimal", scaled.message
    assert scaled.objective / factor == pytest.approx(plain.objective, rel=1e-4, abs=1e-7)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans())
def test_the_open_backends_agree(seed, noisy):
    problem = random_model(seed, noisy, (3, 3, 3))[0]
    solutions = [problem.solve(solver) for solver in ("arrow", "clarabel", "scs")]
    assert [solution.status for solution in solutions] == ["optimal"] * 3
    assert [solution.objective for solution in solutions] == pytest.approx(
        [solutions[0].objective] * 3, rel=1e-4
    )


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e6, 1e9])
def test_values_and_duals_come_back_in_the_users_units(unit):
    A, P = np.array([[-1.0, 2], [0, -3]]), lm.Variable((2, 2), symmetric=True)
    decay = A.T @ P + P @ A << -unit * np.eye(2)
    solution = lm.Problem(lm.Minimize(lm.trace(P)), [decay]).solve()
    np.testing.assert_allclose(
        solution[P] / unit, scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(2)), atol=1e-6
    )
    np.testing.assert_allclose(
        solution.dual(decay), scipy.linalg.solve_continuous_lyapunov(A, -np.eye(2)), atol=1e-6
    )
    v = lm.Variable(2)
    least = lm.Problem(lm.Minimize(lm.sum_squares(v)), [v.sum() == unit]).solve()
    assert least.status == "optimal" and least.objective == pytest.approx(unit**2 / 2, rel=1e-5)


x, y, P = (
    lm.Variable(name="x"),
    lm.Variable(name="y"),
    lm.Variable((2, 2), symmetric=True, name="P"),
)
empty, one = lm.Variable(0), lm.Parameter(value=1)
CASES = {
    "no interior": (x, [lm.bmat([[x, y], [y, 0]]) >> 0, x + y >= 1], 1),
    "a single point": (x + y, [x >= 1, x <= 1, y >= x, y <= x], 2),
    "a singular cone": (P[0, 1], [P >> 0, P[0, 0] == 0, P[1, 1] == 1, P[0, 1] >= 0], 0),
    "redundant equalities": (x, [x + y == 2, 2 * x + 2 * y == 4, x + y == 2, y <= 1], 1),
    "only equalities": (x + y, [x + y == 2], 2),
    "a square system": (x, [x + y == 2, x - y == 1], 1.5),
    "a symmetric equality with rounding": (P[0, 0], [P == np.array([[1, 1e-17], [-1e-17, 1]])], 1),
    "an imaginary part from rounding": (x, [(1 + 1e-17j) * x + y == 2, y <= 1], 1),
    "a constant from rounding": (x, [lm.diag([x - 1, 0.3 - (0.1 + 0.2)]) >> 0], 1),
    "dependent columns": (x + y, [(x + y) * np.eye(2) >> np.ones((2, 2))], 2),
    "an unused variable": (x + 0 * y, [x >= 1], 1),
    "constant constraints": (
        x,
        [x >= 1, one >= 0, x - x == 0, one * np.ones((2, 2)) >> 0, True],
        1,
    ),
    "no variable": (one + 2, [one >= 1], 3),
    "empty arrays": (
        x + empty.sum() + lm.norm(empty),
        [x >= 1, empty >= 0, empty == 0, lm.Variable((0, 0)) >> 0],
        1,
    ),
    "a 1×1 LMI": (x, [x.reshape(1, 1) >> 3], 3),
    "a tiny bound": (1e9 * x, [x >= 1e-9, x <= 1], 1),
    "a tiny coefficient": (x, [x + 1e-9 * y >= 1, y >= 0, y <= 5e8], 0.5),
    "a false constant": (x, [x >= 1, one <= 0], np.inf),
    "a false comparison": (x, [x >= 1, False], np.inf),
    "an indefinite constant": (x, [x >= 1, one * np.array([[1, 2], [2, 1]]) >> 0], np.inf),
    "inconsistent equalities": (x, [x + y == 2, x + y == 3, x >= 0], np.inf),
    "infeasible by a little": (x, [x >= 1e-8, x <= 0], np.inf),
    "infeasible with a ray": (y, [x >= 1, x <= 0], np.inf),
    "an unconstrained cost": (x + y, [x >= 0], -np.inf),
    "no constraint": (x, [], -np.inf),
    "unbounded in a cone": (-lm.trace(P), [P >> np.eye(2), P[0, 1] == 1], -np.inf),
    "unbounded along an equality": (x, [x + y == 1], -np.inf),
}


@pytest.mark.parametrize("case", CASES)
def test_degenerate_models(case, solver):
    objective, constraints, expected = CASES[case]
    problem = lm.Problem(lm.Minimize(objective), constraints)
    status = {np.inf: "infeasible", -np.inf: "unbounded"}.get(expected, "optimal")
    for solution in (problem.solve(), problem.solve(solver)):
        assert solution.status == status, solution.message
        assert solution.objective == pytest.approx(expected, abs=2e-5)


def test_a_marginally_stable_system_has_no_lyapunov_function():
    A = np.array([[0.0, 1], [-1, 0]])
    assert (
        lm.Problem(None, [A.T @ P + P @ A << -np.eye(2), P >> np.eye(2)]).solve().status
        == "infeasible"
    )
    weakly = lm.Problem(None, [lm.bmat([[x, 1], [1, 0]]) >> 0]).solve()
    assert weakly.status == "infeasible"


def test_infeasibility_names_only_the_constraints_that_carry_it():
    spare = lm.Variable(name="spare")
    constraints = [
        (x >= 2).named("demand"),
        spare >= 0,
        spare <= 1,
        x + y <= 1,
        y >= 0,
        x <= 50,
        y + spare <= 9,
    ]
    message = lm.Problem(lm.Minimize(spare), constraints).solve().message
    assert message.endswith("demand; x + y <= 1; y >= 0.")
    Q = lm.Variable((2, 2), psd=True, name="Q")
    assert "Q being psd" in lm.Problem(None, [lm.trace(Q) <= -1]).solve().message


@pytest.mark.parametrize("method", ["auto", "weighted", "classic", "scenario"])
def test_a_perturbation_that_vanishes_at_the_optimum(method):
    chance = lm.Prob(y + x * lm.Gaussian() >= 1) >= 0.9
    solution = lm.Problem(lm.Minimize(y), [chance]).solve(method=method)
    assert solution.status == "optimal" and solution.objective == pytest.approx(1, abs=1e-6)
    assert solution.risk(chance).bound <= 0.1 and solution.simulate(chance, seed=0).rate <= 0.1


@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize("noise", [lm.Gaussian(), lm.Uniform()])
def test_a_nominal_matrix_that_is_singular_at_the_optimum(angle, noise):
    R = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    chance = lm.Prob(R @ lm.diag([x - noise, y - 1]) @ R.T >> 0) >= 0.95
    solution = lm.Problem(lm.Minimize(x + y), [chance]).solve(method="weighted")
    assert solution.status == "optimal" and solution.simulate(chance, seed=0).rate <= 0.05
    assert solution.objective == pytest.approx(
        1 + least_bound(noise, method="weighted")[0].objective, rel=1e-4
    )


@pytest.mark.parametrize("std", [1e-3, 1e-6, 1e-9, 1e-12])
def test_small_noise_is_not_lost_in_the_tolerance(std, open_solver):
    solution, chance = least_bound(1 + std * lm.Gaussian(), solver=open_solver)
    assert solution.status == "optimal" or std < 1e-9
    if solution.status == "optimal":
        assert norm.sf((solution.variables["t"] - 1) / std) <= 0.05
        assert solution.risk(chance).bound <= 0.05


@pytest.mark.parametrize("least", [1e-3, 1e-6, 1e-9])
def test_small_noise_through_a_small_decision(least):
    chance = lm.Prob(x * lm.Gaussian() <= y) >= 0.95
    solution = lm.Problem(lm.Minimize(y), [chance, x >= least, x <= 1]).solve()
    assert solution.status == "optimal" and norm.sf(solution[y] / solution[x]) <= 0.05
    assert solution.objective == pytest.approx(least * norm.isf(0.05), rel=1e-3)


def test_a_design_at_the_worst_case_holds_exactly(open_solver):
    solution, _ = least_bound(lm.Rademacher(2).sum(), solver=open_solver)
    assert 2 <= solution.variables["t"] <= 2.0001


@pytest.mark.parametrize("epsilon", [0.5, 0.2, 1e-3, 1e-8, 1e-12])
def test_every_risk_level(epsilon):
    solution, chance = least_bound(3 + lm.Gaussian(), 1 - epsilon)
    assert solution.status == "optimal" and solution.risk(chance).bound <= epsilon
    assert solution.objective == pytest.approx(3 + norm.isf(epsilon), rel=1e-5)
    for noise in "BG":
        model = ellipsoid(2, noise, epsilon)
        solution = model.problem.solve()
        assert solution.status == "optimal" and solution.risk(model.chance).bound <= epsilon


@pytest.mark.parametrize(
    "method",
    ["auto", "weighted", "classic", "chromatic", "iterative", "soc", "scenario", "calibrated"],
)
def test_a_prob_without_noise(method):
    chance = lm.Prob(x >= 1 + 0 * lm.Gaussian(), lm.Gaussian(0) <= x) >= 0.9
    solution = lm.Problem(lm.Minimize(x), [chance]).solve(method=method)
    assert solution.status == "optimal" and solution.objective == pytest.approx(1)
    assert solution.simulate(chance, 100).rate == 0


@pytest.mark.parametrize(("joint", "seed"), [(1, 2), (1, 7), (2, 0)])
def test_a_network_in_which_some_rows_end_with_neither_room_nor_noise(joint, seed):
    """Each row has one noisy coefficient, so the problem is a linear program."""
    from scipy import optimize, stats

    rng, n, count = np.random.default_rng(seed), 60, 120
    A, picked = np.zeros((count, n)), np.zeros((count, n))
    for row, one in zip(A, picked):
        own = rng.permutation(n)[:4]
        row[own], one[own[0]] = rng.normal(size=4), 0.5
    x, c = lm.Variable(n), rng.normal(size=n)
    rows = A @ x + lm.Gaussian(count) * (picked @ x)
    chance = lm.Prob(*(rows[k::joint] <= 2 for k in range(joint)), each=True) >= 0.95
    solution = lm.Problem(lm.Minimize(c @ x), [chance, x <= 5, x >= -5]).solve()
    spread = stats.norm.isf(0.05 / joint) * picked
    exact = optimize.linprog(
        c, np.vstack([A + spread, A - spread]), [2] * 2 * count, bounds=(-5, 5)
    )
    assert ((np.abs(A @ exact.x - 2) < 1e-9) & (np.abs(picked @ exact.x) < 1e-9)).any()
    assert solution.status == "optimal" and solution.objective == pytest.approx(exact.fun, rel=1e-6)
    assert (solution.simulate(chance, 2000, seed=0, confidence=1 - 1e-6).low <= 0.05).all()
