"""Models that live in CVXPY, against their reformulations by hand."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

cp = pytest.importorskip("cvxpy")
rng = np.random.default_rng(0)
Z = stats.norm.isf(0.05)


def optimum(objective, constraints, solver="CLARABEL"):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=solver)
    assert problem.status == "optimal"
    return problem.value


def passes(chance, epsilon):
    design = lm.assess()
    assert (
        design.risk(chance).bound <= epsilon
        and design.simulate(chance, 20_000, seed=0).low <= epsilon
    )


def test_affine_expressions_come_over_whole():
    x, X, S = cp.Variable(3), cp.Variable((3, 2)), cp.Variable((3, 3), symmetric=True)
    H, p, A = cp.Variable((2, 2), hermitian=True), cp.Parameter(3), rng.normal(size=(3, 3))
    x.value, X.value, S.value, p.value = A[0], A[:, 1:], A + A.T, A[1]
    H.value = np.array([[1, 2j], [-2j, 3]])
    for e in [
        A @ x - 2 * p, A.T @ S + S @ A, cp.multiply(p, x) / 3, -X.T[1, ::2], cp.sum(X, axis=0),
        cp.trace(S), cp.hstack([x, 1]), cp.bmat([[S, X], [X.T, np.eye(2)]]), cp.diag(x), cp.diag(S),
        cp.kron(A, X), cp.reshape(X, (2, 3), order="F"), cp.cumsum(x), x[[0, 2]], p @ X, x + 1,
        cp.real(H @ A[:2]), H.H, cp.conj(H), cp.upper_tri(S), cp.diff(x), cp.vstack([x, p]),
    ]:  # fmt: skip
        ours = lm.from_cvxpy(e)
        assert ours.shape == e.shape and np.allclose(
            lm.assess()[ours], np.reshape(e.value, e.shape)
        )
    assert lm.assess({x: np.ones(3)})[lm.from_cvxpy(cp.sum(x))] == 3


@pytest.mark.parametrize("noise", ["Gaussian", "Uniform", "Moments", "joint"])
def test_integers_stay_linear(noise):
    sizes, cost = np.array([7.0, 11, 17]), np.array([8.0, 12, 18])
    x, t = cp.Variable(3, integer=True), lm.Variable()
    demand = 100 + 9 * (lm.Gaussian(2) if noise == "joint" else getattr(lm, noise)(5).sum())
    needed = lm.Problem(lm.Minimize(t), [lm.Prob(demand <= t) >= 0.95]).solve().objective
    by_hand = optimum(cp.Minimize(cost @ x), [x >= 0, sizes @ x >= needed], "SCIPY")
    enough = lm.Prob(demand <= lm.from_cvxpy(x) @ sizes) >= 0.95
    assert optimum(cp.Minimize(cost @ x), [x >= 0, *lm.to_cvxpy(enough)], "SCIPY") == pytest.approx(
        by_hand
    )
    assert lm.assess().risk(enough).bound <= 0.05


def test_log_det_beside_another_term():
    X, a = cp.Variable((3, 3), PSD=True), rng.normal(size=3)
    objective = cp.Maximize(cp.log_det(X) - cp.trace(X))
    by_hand = optimum(objective, [a @ X @ a + Z * 0.3 * cp.norm(X @ a) <= 0.1])
    chance = lm.Prob(a @ lm.from_cvxpy(X) @ (a + 0.3 * lm.Gaussian(3)) <= 0.1) >= 0.95
    assert optimum(objective, lm.to_cvxpy(chance)) == pytest.approx(by_hand, rel=1e-5)
    passes(chance, 0.05)


def test_a_matrix_chance_constraint():
    M = (lambda M: M + M.mT)(rng.normal(size=(6, 3, 3)))
    P, tau = cp.Variable((3, 3), symmetric=True), np.sqrt(2 * np.log(3 / 0.05))
    arrow = cp.bmat([[P / tau, np.hstack(M)], [np.vstack(M), cp.kron(np.eye(6), P / tau)]])
    by_hand = optimum(cp.Minimize(cp.trace(P)), [arrow >> 0])
    chance = lm.Prob(lm.combination(lm.Gaussian(6), M) << lm.from_cvxpy(P)) >= 0.95
    found = optimum(
        cp.Minimize(cp.trace(P)), lm.to_cvxpy(chance, method=lm.methods.Weighted(sharp=False))
    )
    assert found == pytest.approx(by_hand, rel=1e-5)
    passes(chance, 0.05)


def test_complex_and_robust_and_our_own_variables():
    W, t = cp.Variable((2, 2), hermitian=True), lm.Variable()
    h = np.array([2, 1j]) + lm.Ball(2, radius=0.5, complex=True)
    served = lm.Prob(h.H @ lm.from_cvxpy(W) @ h >= t) >= 1
    limits = [W >> 0, *lm.to_cvxpy(served), *lm.to_cvxpy(t >= 1)]
    assert optimum(cp.Minimize(cp.real(cp.trace(W))), limits) == pytest.approx(
        (5**0.5 - 0.5) ** -2, rel=1e-5
    )
    risk = lm.assess().risk(served)
    assert (
        risk.bound == 0 and risk.allowance < 1e-6 and lm.assess()[t] == pytest.approx(1, abs=1e-5)
    )


def test_parameters_stay_parameters():
    x, mean, std = cp.Variable(), cp.Parameter(name="mean"), cp.Parameter(nonneg=True, name="std")
    X, m, s = map(lm.from_cvxpy, (x, mean, std))
    chance = lm.Prob((m + 1 + s * lm.Gaussian()) * X <= lm.Parameter(value=2)) >= 0.95
    problem = cp.Problem(cp.Maximize(x), lm.to_cvxpy(chance))
    assert problem.is_dcp(dpp=True)
    for mean.value, std.value in [(1, 1), (3, 0.1)]:
        assert problem.solve(solver="CLARABEL") == pytest.approx(
            2 / (mean.value + 1 + Z * std.value), rel=1e-5
        )
        passes(chance, 0.05)
    for refused in (m * s * X <= 1, X / m <= 1, lm.Prob(lm.Gaussian() <= X) >= m):
        with pytest.raises(lm.ModelError, match="mean"):
            lm.to_cvxpy(refused)


x, t = cp.Variable(2, integer=True, name="n"), lm.Variable(2)


@pytest.mark.parametrize(
    ("mixed", "words"),
    [
        (lambda: t + x, "lm.from_cvxpy"),
        (lambda: x + t, "lm.from_cvxpy"),
        (lambda: x <= t, "lm.from_cvxpy"),
        (lambda: t <= x, "lm.from_cvxpy"),
        (lambda: lm.Prob(x >= 0), "lm.from_cvxpy"),
        (lambda: lm.Problem(None, [x >= 0]), "lm.from_cvxpy"),
        (lambda: lm.Problem(cp.Minimize(x[0])), "lm.from_cvxpy"),
        (lambda: cp.Problem(cp.Minimize(0), [t >= 0]), "lm.to_cvxpy"),
        (lambda: lm.from_cvxpy(cp.norm(x)), "affine"),
        (lambda: lm.Problem(None, [lm.from_cvxpy(x) >= 0]).solve(), "n is integer"),
        (
            lambda: lm.to_cvxpy(lm.Prob(lm.Uniform(2) <= t) >= 0.9, method="tight"),
            "tight solves several",
        ),
        (lambda: lm.cvxpy_solver(sover="scs"), "Did you mean 'solver'"),
    ],
)
def test_mixing_the_languages_names_the_bridge(mixed, words):
    with pytest.raises((lm.ModelError, ValueError), match=words):
        mixed()


def conic(shift):
    y, X = cp.Variable(3), cp.Variable((3, 3), symmetric=True)
    A = np.random.default_rng(1).normal(size=(3, 3))
    limits = [cp.sum(y) == 1, y[0] >= shift, cp.norm(A @ y) <= 3, X >> A + A.T + cp.diag(y), X >> 0]
    return cp.Problem(cp.Minimize(cp.trace(A @ A.T @ X) - 9 * y[1] + 2 + cp.sum_squares(y)), limits)


def test_our_solver_gives_clarabels_values_and_duals():
    ours, theirs = conic(0.5), conic(0.5)
    ours.solve(solver=lm.cvxpy_solver())
    theirs.solve(solver="CLARABEL")
    assert ours.status == "optimal" and ours.value == pytest.approx(theirs.value, rel=1e-6)
    for a, b in zip(ours.variables(), theirs.variables()):
        assert np.allclose(a.value, b.value, atol=1e-3)
    for a, b in zip(ours.constraints, theirs.constraints):
        assert np.allclose(a.dual_value, b.dual_value, atol=2e-3)


def test_our_solver_gives_statuses_and_refuses_other_cones():
    y, solver = cp.Variable(), lm.cvxpy_solver(time_limit=60)
    for problem, status in [
        (conic(1e3), "infeasible"),
        (cp.Problem(cp.Minimize(y), [y <= 1]), "unbounded"),
    ]:
        problem.solve(solver=solver)
        assert problem.status == status
    for problem in (
        cp.Problem(cp.Minimize(cp.exp(y) - y)),
        cp.Problem(cp.Minimize(x[0]), [x >= 0]),
    ):
        with pytest.raises(cp.SolverError):
            problem.solve(solver=solver)
