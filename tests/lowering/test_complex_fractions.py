"""Frequency responses of uncertain plants, against closed forms and grids."""

import itertools

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.fractional.complex_rational import ComplexRational

D, t = np.eye(3) - np.eye(3, k=-1), lm.Variable()
springs = lm.Uniform(3, low=0.9, high=1.1)
GRID = np.array([*itertools.product(np.linspace(0.9, 1.1, 5), repeat=3)])


def least(constraint, *others, level=1):
    chance = lm.Prob(constraint) >= level
    return lm.Problem(lm.Minimize(t), [chance, *others]).solve(), chance


def response(k, force, frequency=1.0):
    stiffness = D.T @ np.diag(k) @ D * (1 + 0.2j) - frequency**2 * np.eye(3)
    return np.linalg.solve(stiffness, np.eye(3)[0] + force * np.eye(3)[2])


def test_a_resonance_inside_the_range():
    solution, chance = least(abs(1 / (springs[0] - 1.03 + 0.02j)) <= t)
    assert solution.status == "optimal" and solution.objective == pytest.approx(50, rel=1e-5)
    assert solution.dual(chance) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("measure", [np.linalg.norm, lambda y: abs(y).max(), lambda y: y[0].imag])
def test_the_force_that_damps_a_chain(measure):
    force = lm.Variable(complex=True)
    solution, _ = least(measure(response(springs, force)) <= t, abs(force) <= 2)
    worst = max(measure(response(k, solution[force])) for k in GRID)
    assert solution.status == "optimal" and worst <= solution.objective + 1e-9
    assert solution.objective <= worst + 0.02 * abs(worst)


def test_each_spring_stands_twice_in_the_real_form():
    y = response(springs, lm.Variable(complex=True))
    assert "of order 6," in lm.Problem(None, [lm.Prob(lm.norm(y) <= t) >= 1]).explain()


def test_a_complex_block_in_a_loop():
    M = np.array([[0.3, 1j], [0, 0.5]])
    delta = lm.Ball((2, 2), radius=0.2, complex=True)
    solution, _ = least(lm.norm(np.linalg.inv(np.eye(2) - M + delta), 2) <= t)
    margin = np.linalg.svd(np.eye(2) - M, compute_uv=False)[-1] - 0.2
    assert solution.objective == pytest.approx(1 / margin, rel=1e-5)


def test_the_dual_of_a_hermitian_inequality():
    H, X = np.array([[3, 1j], [-1j, 2]]), lm.Variable((2, 2), hermitian=True)
    price = np.array([[2, 1 - 1j], [1 + 1j, 3]])
    chance = lm.Prob(X >> np.linalg.inv(H + springs[0] * np.eye(2))) >= 1
    solution = lm.Problem(lm.Minimize(lm.trace(price @ X).real), [chance]).solve()
    np.testing.assert_allclose(solution[X], np.linalg.inv(H + 0.9 * np.eye(2)), atol=1e-5)
    np.testing.assert_allclose(solution.dual(chance), price, atol=1e-4)


def test_a_sweep_of_the_frequency_under_gaussian_springs():
    frequency = lm.Parameter()
    y = response(1 + 0.02 * lm.Gaussian(3), 0, frequency)
    chance = lm.Prob(abs(y[2]) <= t) >= 0.9
    for solution in lm.sweep(
        lm.Problem(lm.Minimize(t), [chance]), {frequency: [0.3, 1.5]}
    ).solutions:
        assert solution.status == "optimal" and 0 < solution.simulate(chance, 20_000, 0).rate < 0.1


def test_an_undamped_resonance_is_refused():
    with pytest.raises(lm.ModelError, match="may be singular"):
        least(abs(1 / ((springs[0] - 1.03) * (1 + 1j))) <= t)


def test_the_check_refutes_a_lost_conjugate(monkeypatch):
    monkeypatch.setattr(ComplexRational, "T", property(lambda self: ComplexRational(self.form.T)))
    solution, _ = least(lm.norm(response(springs, 1j)) <= t)
    assert solution.status == "failed" and "its model is" in solution.message
