"""Rare risks of matrices that can fail in a continuum of modes, against random matrix theory."""

import numpy as np
import pytest
from scipy import integrate, special

import lmidsl as lm
from lmidsl.reliability import matrices
from lmidsl.reliability.modes import Modes, log_mean_on_the_sphere


def complex_gaussian(n):
    return (lm.Gaussian((n, n)) + 1j * lm.Gaussian((n, n))) / np.sqrt(2)


def eigenvalues_above(n, c):
    """Their mean number for (G + G')/√2. Two are so rarely above c that this is the risk."""
    k = np.arange(n)

    def density(x):
        return (special.eval_hermitenorm(k, x) ** 2 / special.factorial(k)).sum() * np.exp(
            -x * x / 2
        )

    return integrate.quad(density, c, c + 9, epsabs=0)[0] / np.sqrt(2 * np.pi)


def singular_values_above(n, c):
    def density(x):
        return (special.eval_laguerre(np.arange(n), x) ** 2).sum() * np.exp(-x)

    return integrate.quad(density, c * c, c * c + 60, epsabs=0)[0]


def estimate(*constraints):
    return lm.assess({}).simulate(lm.Prob(*constraints) >= 0.9, 50_000, seed=0, rare=True).rate


def test_an_lmi_and_a_norm_in_one_event_each_get_their_modes():
    G, H = complex_gaussian(4), complex_gaussian(3)
    found = estimate((G + G.H) / np.sqrt(2) << 7.1 * np.eye(4), lm.norm(H, 2) <= 5.5)
    assert found == pytest.approx(
        eigenvalues_above(4, 7.1) + singular_values_above(3, 5.5), rel=0.1
    )


def test_a_greatest_eigenvalue():
    G = complex_gaussian(4)
    found = estimate(lm.lambda_max(G + G.H) <= 7.1 * np.sqrt(2))
    assert found == pytest.approx(eigenvalues_above(4, 7.1), rel=0.1)


def test_annealed_modes_have_the_density_that_they_claim():
    rng = np.random.default_rng(0)
    slopes = rng.normal(size=(7, 5, 5))
    slopes = slopes + slopes.mT
    modes = Modes(slopes, tilt=0.35, rungs=8, log_scale=1.0)
    points, factors = modes.draws_with_factors(20_000, rng)
    weights = factors * np.exp(-modes.log_ratio(points))
    assert weights.mean() == pytest.approx(1, abs=0.05)
    assert (weights * (points[:, 0] > 1)).mean() == pytest.approx(special.ndtr(-1), rel=0.1)


@pytest.mark.parametrize(
    ("order", "raised"), [(1, 1), (2, 1), (10, 1), (10, 4), (40, 1), (200, 29)]
)
def test_the_mean_on_the_sphere_is_kummers_function(order, raised):
    heights = np.array([1e-3, 0.5, 3, 30, 600])
    found = log_mean_on_the_sphere(heights[:, None] * (np.arange(order) < raised))
    np.testing.assert_allclose(np.exp(found), special.hyp1f1(raised / 2, order / 2, heights), 1e-3)


def test_too_many_matrices_get_no_modes_and_the_estimate_is_doubted(monkeypatch):
    monkeypatch.setattr(matrices, "MOST_MATRICES", 1)
    with pytest.warns(lm.ModelWarning, match="cannot be trusted"):
        estimate(lm.norm(complex_gaussian(3), 2) <= 5.5, lm.norm(complex_gaussian(4), 2) <= 5.9)


def test_a_function_of_noise_in_the_matrix():
    G = lm.apply(np.arcsinh, np.sinh(lm.Gaussian((2, 4, 4))))
    G = (G[0] + 1j * G[1]) / 2
    assert estimate(G + G.H << 7.1 * np.eye(4)) == pytest.approx(eigenvalues_above(4, 7.1), rel=0.1)
