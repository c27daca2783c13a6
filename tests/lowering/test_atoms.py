"""Each atom, minimised over a pinned argument, equals NumPy's value."""

import numpy as np
import pytest
from models import least_bound

import lmidsl as lm

rng = np.random.default_rng(0)


def pinned(value, **flags):
    if np.iscomplexobj(value) and not flags:
        variable = lm.Variable(value.shape) + 1j * lm.Variable(value.shape)
    else:
        variable = lm.Variable(value.shape, **flags)
    return variable, variable == value


def numbers(shape, is_complex):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def definite(n, is_complex):
    root = numbers((n, n), is_complex)
    return root @ root.conj().T + np.eye(n)


def optimum(objective, *constraints):
    solution = lm.Problem(objective, constraints).solve()
    assert solution.status == "optimal", solution.message
    assert solution[objective.expression] == pytest.approx(solution.objective, rel=1e-5)
    return solution.objective


both = pytest.mark.parametrize("is_complex", [False, True])


@both
@pytest.mark.parametrize(
    ("shape", "order"),
    [((4,), k) for k in (None, 1, 2, np.inf)]
    + [((2, 3), k) for k in (None, 1, 2, np.inf, "fro", "nuc")],
)
def test_norms(shape, order, is_complex):
    value = numbers(shape, is_complex)
    X, pin = pinned(value)
    assert optimum(lm.Minimize(lm.norm(X, order)), pin) == pytest.approx(
        np.linalg.norm(value, order), rel=1e-6
    )
    assert optimum(lm.Minimize(lm.sum_squares(X)), pin) == pytest.approx(
        np.linalg.norm(value) ** 2, rel=1e-6
    )


@both
@pytest.mark.parametrize("n", [1, 2, 3, 5, 6])
def test_spectral_functions(n, is_complex):
    value = definite(n, is_complex)
    X, pin = pinned(value, hermitian=is_complex, symmetric=not is_complex)
    eigenvalues = np.linalg.eigvalsh(value)
    assert optimum(lm.Minimize(lm.lambda_max(X)), pin) == pytest.approx(eigenvalues[-1], rel=1e-6)
    assert optimum(lm.Maximize(lm.det_root(X)), pin) == pytest.approx(
        eigenvalues.prod() ** (1 / n), rel=1e-6
    )
    assert optimum(lm.Minimize(3 - 2 * lm.log_det(X)), pin) == pytest.approx(
        3 - 2 * np.log(eigenvalues).sum(), abs=1e-5
    )


@both
def test_inv_quad_wherever_it_stays_convex(is_complex):
    B, C, K = numbers((3, 2), is_complex), definite(3, is_complex), numbers((2, 3), is_complex)
    (X, first), (Y, second) = pinned(B), pinned(C, hermitian=is_complex, symmetric=not is_complex)
    W, value, t = lm.inv_quad(X, Y), B.conj().T @ np.linalg.solve(C, B), lm.Variable()
    for build in [
        lambda W: W,
        lambda W: W + W.conj().T,
        lambda W: W.T,
        lambda W: K.conj().T @ W @ K,
        lambda W: np.kron(np.diag([1, 2]), W) + 1,
    ]:
        M = build(W)
        found = optimum(lm.Minimize(t), first, second, M << t * np.eye(len(M)))
        assert found == pytest.approx(np.linalg.eigvalsh(build(value))[-1], rel=1e-6)
    assert optimum(lm.Minimize(lm.trace(W)), first, second) == pytest.approx(
        np.trace(value).real, rel=1e-6
    )
    assert optimum(lm.Minimize(lm.inv_quad(X[:, 0], Y)), first, second) == pytest.approx(
        value[0, 0].real, rel=1e-6
    )
    assert optimum(lm.Minimize(lm.lambda_max(W)), first, second) == pytest.approx(
        np.linalg.eigvalsh(value)[-1], rel=1e-6
    )


@both
def test_duals_are_the_optimal_multipliers(is_complex):
    C = definite(3, is_complex)
    X = lm.Variable((3, 3), hermitian=is_complex, symmetric=not is_complex)
    cone, unit = X >> 0, lm.trace(X) == 1
    solution = lm.Problem(lm.Minimize(lm.trace(C @ X)), [cone, unit]).solve()
    least = np.linalg.eigvalsh(C)[0]
    assert np.iscomplexobj(solution[X]) == np.iscomplexobj(solution.dual(cone)) == is_complex
    assert solution.dual(unit) == pytest.approx(-least, rel=1e-6)
    np.testing.assert_allclose(solution.dual(cone), C - least * np.eye(3), atol=1e-5)
    cap = X << C
    for objective, expected in [(lm.log_det(X), np.linalg.inv(C)), (lm.trace(C @ X), C)]:
        solution = lm.Problem(lm.Maximize(objective), [cap]).solve()
        np.testing.assert_allclose(solution.dual(cap), expected, atol=1e-4)


def test_atoms_with_random_arguments_inside_prob():
    xi, x, t = lm.Gaussian(3), lm.Variable(3), lm.Variable()
    v = 0.3 * xi + x
    for atom, lmi in [
        (lm.norm(v), lm.bmat([[t, v], [v, t * np.eye(3)]])),
        (lm.sum_squares(v), lm.bmat([[t, v], [v, np.eye(3)]])),
        (lm.inv_quad(v, np.diag([1, 2, 3])), lm.bmat([[t, v], [v, np.diag([1, 2, 3])]])),
        (lm.lambda_max(lm.diag(v) + 1), t * np.eye(3) - lm.diag(v) - 1),
    ]:
        chances = [lm.Prob(2 * atom <= 2 * t) >= 0.9, lm.Prob(lmi >> 0) >= 0.9]
        found = [optimum(lm.Minimize(t), chance, x.sum() == 1) for chance in chances]
        assert found[0] == pytest.approx(found[1], rel=1e-5)


def test_atoms_without_noise_inside_prob():
    x = lm.Variable(2)
    chance = lm.Prob(lm.norm(x) + lm.Gaussian() <= 5) >= 0.95
    assert optimum(lm.Maximize(x.sum()), chance) == pytest.approx(2**0.5 * (5 - 1.644854), rel=1e-5)
    assert least_bound(lm.sum_squares(lm.Gaussian(4)), method="bernstein")[
        0
    ].objective == pytest.approx(4 + 4 * np.log(20) ** 0.5 + 2 * np.log(20), rel=1e-5)


@pytest.mark.parametrize("low", [0.5, -0.5])
def test_inv_quad_of_a_noisy_matrix_fails_where_that_is_indefinite_or_small(low):
    """With b = (1, 1), b'C⁻¹b is 1 / u + 1 / 4, so it is at most 1.25 for u >= 1."""
    u, scale = lm.Uniform(low=low, high=2), lm.Variable()
    C = scale * lm.diag(lm.hstack([u, 4]))
    chance = lm.Prob(lm.inv_quad(np.ones(2), C) <= 1.25) >= 0.6
    rate = lm.assess({scale: 1}).simulate(chance, 20_000, seed=0).rate
    assert rate == pytest.approx((1 - low) / (2 - low), abs=0.015)


@pytest.mark.parametrize(("method", "level"), [("auto", 1), ("tight", 0.9), ("calibrated", 0.9)])
def test_moduli_of_complex_noise(method, level):
    """|z|² is exponential for a circular Gaussian, and at most one on a disc."""
    noise = lm.Ball(2, ord=np.inf, complex=True) if level == 1 else lm.Gaussian(2, complex=True)
    bounds = lm.Variable(2)
    limits = lm.Prob(np.array([1, 3]) * abs(2j * noise) <= bounds, each=True) >= level
    solution = lm.Problem(lm.Minimize(bounds.sum()), [limits]).solve(method=method)
    radius = 1 if level == 1 else np.sqrt(np.log(10))
    np.testing.assert_allclose(solution[bounds], [2 * radius, 6 * radius], rtol=0.01)
    assert (solution[bounds] >= np.array([2, 6]) * radius - 1e-9).all()
    if level == 1:
        np.testing.assert_allclose(solution.dual(limits), 1, rtol=1e-5)


def test_norms_of_the_lines_of_a_noisy_matrix():
    centres, bounds = np.array([[3.0, 4], [5, 12]]), lm.Variable(2)
    scale = lm.Variable()
    limits = lm.Prob(np.linalg.norm(scale * centres + lm.Ball(2), axis=1) <= bounds) >= 1
    solution = lm.Problem(lm.Minimize(bounds.sum()), [limits, scale == 1]).solve()
    np.testing.assert_allclose(solution[bounds], [6, 14], rtol=1e-6)
