"""Optima that only a design without bounds reaches: H∞ feedback with no sensor noise."""

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

import lmidsl as lm
from lmidsl.engine import diagnosis
from lmidsl.solving.driver import Driver
from lmidsl.solving.repairs.work import Work

ONE = np.eye(2)


def plant(n, seed):
    rng = np.random.default_rng(seed)
    A, B, C, into, out = (rng.normal(size=s) for s in [(n, n), (n, 2), (2, n), (n, 2), (2, n)])
    return A, B, C, into, np.vstack([out, np.zeros((2, n))]), np.vstack([0 * ONE, ONE])


def least_norm(n, inequalities):
    X, Y = (lm.Variable((n, n), symmetric=True) for _ in range(2))
    gamma = lm.Variable()
    coupled = lm.bmat([[X, np.eye(n)], [..., Y]]) >> 0
    return lm.Problem(lm.Minimize(gamma), [*inequalities(X, Y, gamma), coupled])


def with_the_controller(A, B, C, into, out, effort):
    """Scherer's change of variables."""
    K, L, M, N = map(lm.Variable, [A.shape, B.shape, C.shape, (2, 2)])

    def inequalities(X, Y, gamma):
        a = lm.bmat([[A @ X + B @ M, A + B @ N @ C], [K, Y @ A + L @ C]])
        b = lm.vstack([into, Y @ into])
        c = lm.hstack([out @ X + effort @ M, out + effort @ N @ C])
        rows = [[lm.he(a), b, c.T], [..., -gamma * ONE, 0], [..., ..., -gamma * np.eye(4)]]
        return [lm.bmat(rows) << 0]

    return least_norm(len(A), inequalities)


def without_the_controller(A, B, C, into, out, effort):
    """The same optimum by the elimination lemma, which a solver can reach."""
    first = block_diag(null_space(np.hstack([B.T, effort.T])), ONE)
    second = block_diag(null_space(C), ONE, np.eye(4))

    def inequalities(X, Y, gamma):
        two, four = -gamma * ONE, -gamma * np.eye(4)
        F = lm.bmat([[lm.he(A @ X), X @ out.T, into], [..., four, 0], [..., ..., two]])
        G = lm.bmat([[lm.he(Y @ A), Y @ into, out.T], [..., two, 0], [..., ..., four]])
        return [first.T @ F @ first << 0, second.T @ G @ second << 0]

    return least_norm(len(A), inequalities)


def test_the_bound_of_an_unverified_answer_is_below_the_optimum():
    bounds, optima = [], []
    for seed in range(1, 6):
        data = plant(6, seed)
        bounds.append(Driver().quick().solve(with_the_controller(*data).compile()._form).bound)
        optima.append(without_the_controller(*data).solve().objective)
    assert np.isfinite(bounds).any() and np.less_equal(bounds, optima).all()


@pytest.mark.parametrize("share", [0.05, 5e-4])
def test_within_is_measured_from_the_true_optimum(share):
    data = plant(4, 6)
    near, best = (
        with_the_controller(*data).solve(within=share),
        without_the_controller(*data).solve(),
    )
    assert best.status == "optimal" and (near.status == "optimal" or share < 0.05)
    assert near.status != "optimal" or near.objective <= (1 + share) * best.objective


def test_a_design_that_runs_away_is_not_followed_and_the_way_out_is_named(monkeypatch):
    solves, solve = [], Work.solve

    def watched(work, *arguments, **options):
        solves.append(work.ran_away)
        return solve(work, *arguments, **options)

    monkeypatch.setattr(Work, "solve", watched)
    monkeypatch.setattr(diagnosis, "HUGE", np.inf)
    solution = with_the_controller(*plant(5, 6)).solve("clarabel")
    assert solution.status == "inaccurate" and "within=0.05" in solution.message
    assert len(solves) > 1 and not any(solves)
