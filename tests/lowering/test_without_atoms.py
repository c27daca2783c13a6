"""Convex functions of a rational response, against its values on a grid of the parameters."""

import itertools

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.lowering import fractional, without_atoms

D, LOAD, WEIGHTS = np.eye(3) - np.eye(3, k=-1), np.array([1, -2, 0.5]), np.array([1.0, 2, 3])
springs, force, t = lm.Uniform(3, low=0.8, high=1.2), lm.Variable(), lm.Variable()


def response(k, f):
    return np.linalg.solve(D.T @ np.diag(k) @ D + 0.3 * np.eye(3), LOAD * f)


GRID = [response(np.array(k), 1) for k in itertools.product(np.linspace(0.8, 1.2, 5), repeat=3)]
MEASURES = {
    "modulus": lambda y: abs(y[1]),
    "greatest modulus": lambda y: np.linalg.norm(y, np.inf),
    "sum of moduli": lambda y: np.linalg.norm(y, 1),
    "weighted moduli": lambda y: WEIGHTS @ np.abs(y) + y[0],
    "positive parts": lambda y: np.maximum(y, 0).sum(),
    "nested": lambda y: 3 * np.maximum(abs(y[2]) - 0.2, 0),
    "least": lambda y: -np.minimum(y[0], y[1]),
    "scaled norm": lambda y: np.linalg.norm(y) / 3,
    "squares and a modulus": lambda y: WEIGHTS @ y**2 + abs(y[0]),
    "norms of rows": lambda y: np.linalg.norm(np.vstack([y, y[::-1] + 1]), axis=1).max(),
}


@pytest.mark.parametrize("f", [1, force], ids=["load", "decision"])
@pytest.mark.parametrize("name", MEASURES)
def test_the_worst_value(name, f):
    worst = lm.supremum(MEASURES[name](response(springs, f)))
    solution = lm.Problem(lm.Minimize(worst), [force == 1]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(max(map(MEASURES[name], GRID)), rel=1e-5)


def test_a_quadratic_form_and_a_greatest_eigenvalue():
    form = lm.quad_form(response(springs, force), np.diag(WEIGHTS))
    greatest = lm.lambda_max(np.linalg.inv(D.T @ lm.diag(springs) @ D))
    solution = lm.Problem(
        lm.Minimize(lm.supremum(form) + lm.supremum(greatest)), [force == 1]
    ).solve()
    softest = 1 / np.linalg.eigvalsh(0.8 * D.T @ D)[0]
    assert solution.objective == pytest.approx(max(WEIGHTS @ y**2 for y in GRID) + softest, 1e-5)


def test_the_dual_and_the_sensitivity_of_limits_on_each_entry():
    scale = lm.Parameter(value=2)
    limits = lm.Prob(scale * abs(response(springs, force)) <= t, each=True) >= 1
    solution = lm.Problem(lm.Minimize(t), [limits, force == 1]).solve()
    greatest = np.abs(GRID).max(axis=0)
    np.testing.assert_allclose(solution.dual(limits), greatest == greatest.max(), atol=1e-5)
    assert solution.sensitivity(scale) == pytest.approx(greatest.max(), rel=1e-4)


def test_gaussian_springs_take_a_likely_box():
    y = response(1 + 0.05 * lm.Gaussian(3), force)
    chance = lm.Prob(lm.norm(y, np.inf) <= t) >= 0.9
    solution = lm.Problem(lm.Minimize(t), [chance, force == 1]).solve()
    assert solution.status == "optimal" and 1e-3 < solution.simulate(chance, 20_000, 0).rate < 0.1


@pytest.mark.parametrize("wrong", [lambda y: -abs(y[0]), lambda y: abs(y[0]) - abs(y[1])])
def test_a_concave_measure_is_refused(wrong):
    with pytest.raises(lm.ModelError):
        lm.Problem(lm.Minimize(t), [lm.Prob(wrong(response(springs, force)) <= t) >= 1]).solve()


def test_too_many_pieces_are_refused(monkeypatch):
    monkeypatch.setattr(fractional, "PIECES", 7)
    with pytest.raises(lm.ModelError, match="calibrated"):
        lm.Problem(None, [lm.Prob(lm.norm(response(springs, force), 1) <= t) >= 1]).solve()


def test_the_check_refutes_a_lost_piece(monkeypatch):
    pieces = without_atoms._pieces
    monkeypatch.setattr(without_atoms, "_pieces", lambda term: pieces(term)[:1])
    limit = lm.Prob(abs(response(springs, force)[1]) <= t) >= 1
    assert lm.Problem(lm.Minimize(t), [limit, force == 1]).solve().status == "failed"
