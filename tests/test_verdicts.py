"""Models on which a tolerance, a margin, a clock or a neighbouring row once could decide."""

import time

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.solving.backends import running
from lmidsl.solving.driver import Driver

x = lm.Variable(name="x")


def least(*constraints, **arguments):
    return lm.Problem(lm.Minimize(x), constraints).solve(**arguments)


@pytest.mark.parametrize("unit", [1, 1e-20])
@pytest.mark.parametrize(
    "row",
    [
        lambda u: lm.hstack([x, 5 * u]) <= np.array([1e20 * u, u]),
        lambda u: lm.hstack([x, 5 * u]) == np.array([1e20 * u, u]),
        lambda u: lm.diag([1e20 - x, -4]) * u >> 0,
        lambda u: lm.Prob(lm.hstack([x * lm.Uniform(), 5 * u]) <= np.array([1e20 * u, u])) >= 1,
    ],
)
def test_a_bound_hides_no_other_row(row, unit):
    assert least(x >= 0, row(unit)).status == "infeasible"


def test_a_row_of_constants_is_allowed_its_own_rounding():
    assert least(x >= 0, lm.hstack([x, 0.1 + 0.2]) <= np.array([1, 0.3])).status == "optimal"


def assert_irreducible(conflict):
    assert lm.Problem(None, conflict).solve().status == "infeasible"
    for k in range(len(conflict)):
        assert lm.Problem(None, conflict[:k] + conflict[k + 1 :]).solve().status == "optimal"


def test_a_conflict_on_a_face_names_all_that_it_needs():
    X = lm.Variable((2, 2), psd=True, name="X")
    rows = [(X[0, 0] == 0).named("a"), X[1, 1] <= 7, (X[0, 1] == 1).named("b")]
    solution = lm.Problem(None, [rows[0], rows[2], x >= 0]).solve()
    assert solution.message.endswith("a; b; X being psd.")
    assert [constraint.name for constraint in solution.conflict] == ["a", "b"]
    assert_irreducible(lm.Problem(None, rows).solve().conflict)


@pytest.mark.parametrize("count", [10, 40, 400])
def test_a_conflict_leaves_out_what_could_only_take_part(count):
    v = lm.Variable(count)
    rows = [(v[k] >= 0).named(f"low{k}") for k in range(count)]
    rows += [(v[3] + v[7] <= -1).named("pair"), v.sum() <= 100, v <= 5]
    solution = lm.Problem(lm.Minimize(v.sum()), rows).solve()
    assert solution.message.endswith("low3; low7; pair.")
    assert_irreducible(solution.conflict)


@pytest.mark.parametrize("seed", range(6))
def test_conflicts_of_every_kind_of_constraint(seed):
    rng, v = np.random.default_rng(seed), lm.Variable(3)
    rows = [lm.norm(v - rng.normal(size=3)) <= 2 for _ in range(4)]
    rows += [rng.normal(size=3) @ v > 1 for _ in range(5)]
    rows += [lm.Prob(v + lm.Gaussian(3) <= 1, each=True) >= 0.9]
    solution = lm.Problem(lm.Minimize(v.sum()), rows).solve()
    assert solution.status == "infeasible" and solution.bound == np.inf
    assert_irreducible(solution.conflict)


def test_what_a_solution_shows():
    M, v = np.array([[2, 1j], [-1j, 2]]), lm.Variable(2)
    lmi, rows, fixed = x * np.eye(2) >> M, v <= np.array([np.inf, 3]), v == np.array([9, 1])
    start = time.monotonic()
    solution = lm.Problem(lm.Maximize(5 - x), [lmi, rows, fixed]).solve()
    assert 0 < solution.seconds <= time.monotonic() - start and solution.conflict == ()
    assert solution.objective <= 2 <= solution.bound <= solution.objective + 2e-5
    assert 0 <= solution.slack(lmi) < 1e-6 and solution.slack(rows) == pytest.approx(2)
    assert solution.slack(fixed) == pytest.approx(0, abs=1e-13)
    assert solution.slack(v == 0) == pytest.approx(-9) == solution.slack(v <= 0)
    with pytest.raises(lm.ModelError, match="risk or simulate"):
        solution.slack(lm.Prob(lm.Gaussian() <= x) >= 0.9)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_the_domain_of_log_det_is_part_of_the_program(order):
    X, B = (
        lm.Variable((order, order), symmetric=True),
        np.random.default_rng(0).normal(size=(order, order - 1)),
    )

    def largest(*constraints, function=lm.log_det):
        return lm.Problem(lm.Maximize(function(X)), constraints).solve()

    assert largest(X << B @ B.T).status == largest(X[0, 0] == 0).status == "infeasible"
    assert largest(X << (M := B @ B.T + np.eye(order))).objective == pytest.approx(
        np.linalg.slogdet(M)[1], abs=1e-4
    )
    for function in (lm.log_det, lm.det_root):
        assert largest(lm.diag(X)[1:] <= 1, function=function).status == "unbounded"
    assert largest(X[0, 0] == 0, function=lm.det_root).objective == 0


def from_data(A, B, noise, seed, steps=20):
    """Two spellings of the LMI that stabilises every plant which fits noisy data.

    The first is that of van Waarde, Camlibel and Mesbahi (2022). In the second, a congruence leaves
    its data of order one.
    """
    (n, m), rng = B.shape, np.random.default_rng(seed)
    U, W = rng.normal(size=(m, steps)), rng.normal(size=(n, steps))
    W *= (noise * rng.uniform(size=steps)) ** 0.5 / np.linalg.norm(W, axis=0)
    X = [rng.normal(size=n)]
    for u, w in zip(U.T, W.T):
        X.append(A @ X[-1] + B @ u + w)
    X = np.transpose(X)
    data = np.vstack([X[:, 1:], -X[:, :-1], -U, np.zeros((n, steps))])
    P, L = lm.Variable((n, n), symmetric=True), lm.Variable((m, n))
    a, b, corner = lm.Variable(nonneg=True), lm.Variable(), np.eye(3 * n + m)[:, :n]
    M = lm.block_diag(
        P - b * np.eye(n), lm.bmat([[-P, -L.T, 0], [-L, np.zeros((m, m)), L], [0, L.T, P]])
    )
    left, values, _ = np.linalg.svd(data)
    problems = []
    for T in (np.eye(len(data)), left.T / np.maximum(values, 1)[:, None]):
        N = steps * noise * (T @ corner) @ (T @ corner).T - (T @ data) @ (T @ data).T
        F = lm.he(T @ M @ T.T - a * N) / 2
        problems.append((lm.Problem(None, [F >> 0, P >> np.eye(n), b >= 1e-3]), F))
    return problems


@pytest.mark.parametrize("noise", [0.05, 0.5])
@pytest.mark.parametrize("seed", range(8))
def test_data_of_an_unstable_plant(seed, noise):
    rng = np.random.default_rng(seed + 100)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    A *= rng.uniform(1.2, 1.6) / np.abs(np.linalg.eigvals(A)).max()
    (printed, F), (tamed, _) = from_data(A, B, noise, seed)
    solution = printed.solve()
    assert solution.status == tamed.solve().status, solution.message
    assert solution.status == "infeasible" or np.linalg.eigvalsh(solution[F])[0] > 0


@pytest.mark.parametrize("width", [1e-3, 1e-6, 1e-9])
def test_a_nearly_singular_cost_of_room(width, open_solver):
    X, C = lm.Variable((2, 2), psd=True), np.ones((2, 2)) + width * np.eye(2)
    problem = lm.Problem(lm.Maximize(lm.trace(X)), [lm.trace(C @ X) <= width, lm.trace(X) <= 2])
    solution = problem.solve(open_solver)
    assert solution.status == "optimal" or (open_solver, width) != ("clarabel", 1e-3)
    assert solution.status != "optimal" or solution.objective == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("level", [1, 0.999999])
@pytest.mark.parametrize("top", [10, 0.3, 7e5])
@pytest.mark.parametrize("method", ["auto", "tight"])
def test_a_constraint_with_no_room_at_the_end_of_a_range(top, level, method):
    w, k = lm.Uniform(2, low=0, high=top), lm.Variable(2)
    chance = lm.Prob(k * w >= 0, k * w <= 6) >= level
    solution = lm.Problem(lm.Maximize(lm.E(k @ w)), [chance]).solve(method=method)
    assert solution.status == "optimal" and solution.objective == pytest.approx(6, rel=1e-4)


@pytest.mark.parametrize(("rate", "steps"), [(0.1, 20), (0.01, 60), (0.5, 100), (0.8, 150)])
def test_fading_entries(rate, steps, open_solver):
    k, v = np.arange(steps), lm.Variable(steps)
    A, free = np.tril(rate ** abs(k[:, None] - k)), 5 * rate ** (k + 1)
    cost = lm.sum_squares(A @ v + free) + lm.sum_squares(v)
    solution = lm.Problem(lm.Minimize(cost), [A @ v + free <= 9]).solve(open_solver)
    least = free @ np.linalg.solve(np.eye(steps) + A @ A.T, free)
    assert solution.status == "optimal" and solution.objective == pytest.approx(least, rel=1e-5)


def test_an_answer_that_is_cut_short_is_right_or_promises_nothing(monkeypatch):
    """The clock runs out after each number of solves in turn, under an offset and loose bounds."""
    v, statuses = lm.Variable(2), set()
    plain = v * np.array([1e9, 1e10]) + np.array([1e8, 1e3])
    rows = [lm.sum_squares(plain[1] * np.array([1, 2])) + 2 <= plain[0], plain[1] >= 1]
    problem = lm.Problem(lm.Minimize(v[0]), [*rows, plain <= 1e9, plain >= -1e9])
    guarded = running._guarded
    for allowed in range(1, 7):
        calls = []
        monkeypatch.setattr(
            running, "_guarded", lambda *a, calls=calls: calls.append(0) or guarded(*a)
        )
        monkeypatch.setattr(Driver, "expired", property(lambda _, c=calls, n=allowed: len(c) >= n))
        solution = problem.solve("arrow")
        statuses.add(solution.status)
        assert solution.status == "stopped" or solution[plain][0] == pytest.approx(7, abs=1e-3)
    assert statuses == {"stopped", "optimal"}


def test_thousands_of_equal_multipliers_add_up():
    losses = np.random.default_rng(0).lognormal(size=30_000)
    t = lm.Variable()
    problem = lm.Problem(lm.Minimize(t), [lm.CVaR(lm.Sampled(losses), 0.9) <= t, t >= 0])
    x, e = lm.Variable(), lm.Variable(6000, nonneg=True)
    by_hand = lm.Problem(lm.Minimize(t), [x + e >= losses[:6000], x + e.sum() / 3000 <= t])
    for own, tail in ((problem, np.sort(losses)[-3000:]), (by_hand, np.sort(losses[:6000])[3000:])):
        solution = own.solve("clarabel")
        assert solution.status == "optimal" and solution.objective == pytest.approx(tail.mean())
