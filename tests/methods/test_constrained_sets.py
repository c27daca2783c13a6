"""`Set`, `supremum`, `infimum` and `VaR`, and norms of uncertain vectors, against closed forms."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm
from lmidsl.sets.conic import ConicRegion
from lmidsl.solving.repairs.work import Work

rng = np.random.default_rng(0)
a, t, z = rng.normal(size=6), lm.Variable(name="t"), lm.Variable(6, name="z")


def value(expression, *constraints, **options):
    solution = lm.Problem(lm.Minimize(expression), constraints).solve(**options)
    assert solution.status == "optimal", solution.message
    return solution.objective


def budget(size, **options):
    return lm.Set(z, [abs(z) <= 1, lm.norm(z, 1) <= size], **options)


S, helper = lm.Variable((3, 3), symmetric=True), lm.Variable(3)
H, G = lm.Variable((3, 3), hermitian=True), lm.Variable((3, 3), skew=True)
M = rng.normal(size=(3, 3))
C = M + 1j * rng.normal(size=(3, 3))


@pytest.mark.parametrize(
    ("loss", "right"),
    [
        (a @ budget(2.5), np.sort(abs(a))[::-1][:3] @ [1, 1, 0.5]),
        (a @ lm.Set(z, [lm.norm(z - 5) <= 2]), 5 * a.sum() + 2 * np.linalg.norm(a)),
        (a @ lm.Set(z, [z >= 0, z.sum() == 1]), a.max()),
        (
            a @ lm.Set(z, [z == M[[0, 1, 2, 0, 1, 2]] @ helper, abs(helper) <= 1]),
            abs((a[:3] + a[3:]) @ M).sum(),
        ),
        (lm.trace(M @ lm.Set(S, [S >> 0, lm.trace(S) == 1])), np.linalg.eigvalsh(M + M.T)[-1] / 2),
        (
            lm.trace(C @ lm.Set(H, [H >> 0, lm.trace(H) == 1])).real,
            np.linalg.eigvalsh(C + C.conj().T)[-1] / 2,
        ),
        (lm.trace(M @ lm.Set(G, [lm.norm(G) <= 1])), np.linalg.norm(M - M.T) / 2),
        (lm.Set(lm.Variable(2, nonneg=True), [])[0] * -1, 0),
        (a @ budget(1) + lm.Uniform() + lm.Ball(4).sum(), abs(a).max() + 1 + 2),
        (budget(1)[0] ** 2 + np.exp(budget(1)[1]), 1 + np.e),
        (lm.norm(a + budget(1), np.inf), abs(a).max() + 1),
        (lm.norm(a + budget(2), 1), abs(a).sum() + 2),
        (lm.norm(np.arange(40) + lm.Uniform(40), 1), 780 + 40),
    ],
)
@pytest.mark.parametrize("method", ["auto", "tight"])
def test_a_row_is_exact(loss, right, method):
    assert value(t, lm.Prob(loss <= t) >= 1, method=method) == pytest.approx(
        right, rel=1e-5, abs=1e-7
    )
    assert value(lm.supremum(loss)) == pytest.approx(right, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("kind", ["budget", "ball", "matrix"])
def test_an_lmi_is_safe_and_near(kind):
    terms = [own + own.T for own in np.random.default_rng(1).normal(size=(3, 3, 3))]
    points = np.array([*itertools.product(np.linspace(-1, 1, 21), repeat=3)])
    constraints, sizes = {
        "budget": ([lm.norm(helper, 1) <= 1], abs(points).sum(axis=1)),
        "ball": ([lm.norm(helper) <= 1], np.linalg.norm(points, axis=1)),
        "matrix": (
            [lm.norm(helper[np.array([[0, 1], [1, 2]])], 2) <= 1],
            np.linalg.norm(points[:, [[0, 1], [1, 2]]], 2, axis=(1, 2)),
        ),
    }[kind]
    edge = points[sizes > 0] / sizes[sizes > 0, None]
    true = np.linalg.eigvalsh(np.tensordot(edge, terms, 1))[:, -1].max()
    found = value(
        t, lm.Prob(lm.combination(lm.Set(helper, constraints), terms) << t * np.eye(3)) >= 1
    )
    assert true - 1e-9 <= found <= 1.6 * true


def test_a_budget_of_springs_in_a_state_feedback():
    n, u = 4, lm.Variable(4)
    eye, links = np.eye(n), np.eye(n) - np.eye(n, k=-1)
    P, W = lm.Variable((2 * n, 2 * n), symmetric=True), lm.Variable((2, 2 * n))
    limits = [P >> np.eye(2 * n), lm.inv_quad(W.T, P) << t * np.eye(2)]

    def decays(changes):
        A = lm.bmat([[0 * eye, eye], [-links.T @ lm.diag(1 + 0.15 * changes) @ links, -0.3 * eye]])
        return lm.he(A @ P + np.vstack([0 * eye, eye])[:, ::3] @ W) + 0.3 * P << 0

    grid = np.array([*itertools.product([-1, 0, 1], repeat=n)])
    exact, box = (value(t, *map(decays, grid[abs(grid).sum(axis=1) == k]), *limits) for k in (2, n))
    changes = lm.Set(u, [abs(u) <= 1, lm.norm(u, 1) <= 2])
    assert exact < value(t, lm.Prob(decays(changes)) >= 1, *limits) < box


@pytest.mark.parametrize(
    ("constraints", "right"),
    [
        ([abs(helper.sum()) <= 1, helper.sum() <= 2], 3),  # Rows enough, but no basis.
        ([helper.sum() <= 1], 3),  # Too few rows.
        ([helper <= 1], 9),  # No row beside the basis.
        ([helper >= 0, helper.sum() == 2], 6),
        ([abs(helper * [1e-4, 1, 1e4]) <= [1e-4, 1, 1e4]], 9),
    ],
)
def test_an_lmi_on_sets_with_and_without_a_basis_of_rows(constraints, right):
    matrix = lm.Set(helper, constraints).sum() * np.array([[2, 1], [1, 2]])
    assert value(t, lm.Prob(matrix << t * np.eye(2)) >= 1) == pytest.approx(right, rel=1e-5)


def test_the_check_seeks_members_that_nearly_tie_with_one_solve_each(monkeypatch):
    n, solve, solves = 150, Work.solve, []
    mean, spread = 1.15 + 0.05 * np.arange(n) / n, 0.05 + 0.3 * np.arange(n) / n
    u, weights = lm.Variable(n), lm.Variable(n, nonneg=True)
    returns = mean + spread * lm.Set(u, [abs(u) <= 1, lm.norm(u, 1) <= 5])

    def counted(work, *arguments, **options):
        solves.append(len(work.answers))
        return solve(work, *arguments, **options)

    monkeypatch.setattr(Work, "solve", counted)
    problem = lm.Problem(lm.Maximize(lm.infimum(returns @ weights)), [weights.sum() == 1])
    solution = problem.solve()
    worst = mean @ solution[weights] - np.sort(spread * solution[weights])[-5:].sum()
    assert solution.status == "optimal" and solution.objective == pytest.approx(worst)
    assert set(solves) == {0}


def test_parameters_may_stand_in_a_set_and_it_survives_a_pickle():
    size = lm.Parameter(name="size")
    problem = lm.Problem(lm.Minimize(lm.supremum(a @ budget(size))))
    problem, size = pickle.loads(pickle.dumps((problem, size)))
    found = [own.objective for own in lm.sweep(problem, {size: [1, 2, 6]}).solutions]
    np.testing.assert_allclose(found, np.cumsum(np.sort(abs(a))[::-1])[[0, 1, 5]], rtol=1e-6)
    with pytest.raises(lm.ModelError, match="empty"):
        problem.solve(parameters={size: -1})


def test_below_level_one_it_is_held_whole_or_drawn():
    def sampler(rng, count):
        return rng.uniform(-0.1, 0.1, (count, 6))

    loss = budget(1, sampler=sampler)[0] + lm.Gaussian()
    assert value(lm.VaR(loss, 0.9)) == pytest.approx(1 + stats.norm.ppf(0.95), rel=1e-5)
    assert value(lm.VaR(loss, 0.9), method=lm.methods.Calibrated(seed=0)) == pytest.approx(
        1.3, abs=0.04
    )
    with pytest.raises(lm.ModelError, match="sampler="):
        value(lm.VaR(budget(1)[0], 0.9), method="calibrated")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lm.Set(z, [z >= 1, z.sum() <= 1]), "empty"),
        (lambda: lm.Set(2 * z, [z >= 1]), "Variable first"),
        (lambda: lm.Set(t, [lm.Prob(t <= lm.Gaussian()) >= 0.9]), "random"),
        (lambda: value(-lm.supremum(t * lm.Uniform())), "convex"),
        (lambda: value(lm.infimum(t * lm.Uniform())), "convex"),
        (lambda: lm.VaR(lm.Gaussian(2), 0.9), "scalar"),
        (lambda: lm.VaR(lm.Gaussian(), 1.5), "probability"),
        (lambda: lm.Variable((2, 2), skew=True, symmetric=True), "skew"),
        (lambda: lm.Variable(3, skew=True), "square"),
    ],
)
def test_what_is_refused(make, words):
    with pytest.raises(lm.ModelError, match=words):
        make()


def test_the_check_refutes_a_wrong_dual(monkeypatch):
    price = ConicRegion._price
    monkeypatch.setattr(ConicRegion, "_price", lambda *arguments: price(*arguments) * 0.99)
    assert lm.Problem(lm.Minimize(lm.supremum(a @ budget(2)))).solve().status == "failed"


def test_a_bound_has_its_least_value_wherever_it_stands():
    x, u, g = lm.Variable(2, name="x"), lm.Uniform(2, low=1, high=3), lm.Gaussian(2)
    worst, risky = lm.supremum(u * x), lm.VaR(g @ x, 0.95)
    solution = lm.Problem(
        lm.Maximize(lm.infimum(u @ x)), [worst <= [3, 99], risky <= 50, x <= 2]
    ).solve()
    assert solution.objective == pytest.approx(3) and list(solution.variables) == ["x"]
    for design in (solution, lm.assess({x: [1, 2]})):
        np.testing.assert_allclose(design[worst], [3, 6], rtol=1e-6)
        assert design[risky] == pytest.approx(5**0.5 * stats.norm.ppf(0.95), rel=1e-6)
        assert design[lm.infimum(-u @ x)] == pytest.approx(-9)
    assert design.slack(worst <= 7) == pytest.approx(1)


def test_bounds_nest_and_follow_the_method():
    inner = lm.supremum(lm.Uniform() * (t - 1))
    assert value(lm.VaR(inner + lm.Gaussian(), 0.9)) == pytest.approx(stats.norm.ppf(0.9), rel=1e-5)
    loss = lm.VaR(lm.Uniform(2).sum(), 0.9)
    assert value(loss, method="tight") == pytest.approx(2 - 0.8**0.5, rel=5e-3)


def test_a_skew_variable():
    solution = lm.Problem(lm.Minimize(lm.norm(G - M))).solve()
    np.testing.assert_allclose(solution[G], (M - M.T) / 2, atol=1e-4)
    assert (solution[G] == -solution[G].T).all()
    with pytest.raises(lm.ModelError, match="skew"):
        lm.assess({G: M})


def test_a_set_with_a_parameter_beside_gaussian_noise():
    size, largest = lm.Parameter(value=1), np.sort(abs(a))[::-1]
    chance = lm.Prob(a @ budget(size) + lm.Gaussian() <= t) >= 0.95
    problem = lm.Problem(lm.Minimize(t), [chance])
    for size.value in (1, 2):
        solution, worst = problem.solve(), largest[: int(size.value)].sum()
        assert solution.status == "optimal"
        assert stats.norm.ppf(0.95) <= solution.objective - worst <= stats.norm.ppf(0.9751)


def test_the_value_of_a_var_whose_level_is_a_parameter_at_one():
    level = lm.Parameter(value=1)
    at_risk = lm.VaR(t * lm.Simplex(2).sum(), level)
    assert lm.assess({t: 3})[at_risk] == pytest.approx(3)
