"""Each judge against something independent. None may ever be below the truth."""

import itertools

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import lmidsl as lm
from lmidsl.risk import bounds
from lmidsl.risk.bounds import chernoff, concentration, inversion
from lmidsl.risk.bounds.numeric_block import numeric_blocks
from lmidsl.uncertainty.laws import log_mean_exp

LEVELS = [0.5, 0.05, 1e-4, 1e-8, 1e-12]


def blocks(*constraints):
    problem = lm.Problem(None, [lm.Prob(*constraints) >= 0.9])
    template = problem._template("calibrated", None)
    (event,) = template.closed({}).events.values()
    return event, np.ones(1), [np.zeros((block.order,) * 2) for block in event.all_blocks]


def judged(*constraints):
    return bounds.risk_bound(*blocks(*constraints))


def close_above(bound, true, slack):
    assert true * (1 - 1e-9) <= bound <= true * (1 + slack)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize(("m", "shift"), [(1, 0), (1, 2), (2, 0), (3, 1), (30, 0.5)])
def test_inversion_with_repeated_eigenvalues(level, m, shift):
    law = stats.ncx2(m, m * shift**2) if shift else stats.chi2(m)
    t = law.isf(level)
    close_above(judged(lm.sum_squares(lm.Gaussian(m) + shift) <= t), law.sf(t), 0.005)


def two_coordinates(c, lam, b):
    """By quadrature over the second, with the first in closed form."""

    def inner(u):
        rest = c + lam[1] * u * u + b[1] * u
        if not lam[0]:
            return stats.norm.cdf(rest / abs(b[0]))
        if (square := b[0] ** 2 - 4 * lam[0] * rest) <= 0:
            return float(lam[0] > 0)
        low, high = sorted(
            (-abs(b[0]) * np.sign(lam[0]) + s * square**0.5) / abs(2 * lam[0]) for s in (-1, 1)
        )
        return (
            stats.norm.cdf(low) + stats.norm.sf(high)
            if lam[0] > 0
            else stats.norm.sf(low) - stats.norm.sf(high)
        )

    kinks = np.roots([lam[1], b[1], c - (b[0] ** 2 / (4 * lam[0]) if lam[0] else 0)])
    points = [*np.clip(kinks[np.isreal(kinks)].real, -11, 11), 0]
    return integrate.quad(
        lambda u: inner(u) * np.exp(-u * u / 2), -12, 12, points=points, epsabs=0, epsrel=1e-7
    )[0] / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("seed", range(20))
def test_inversion_with_zero_tiny_and_indefinite_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    lam = np.array([[1, -2], [0, 1], [1, 1e-6], [-1, 0.3]][seed % 4], float)
    b, level = rng.normal(size=2), LEVELS[seed % 5]
    c = optimize.brentq(lambda c: np.log(inversion.chernoff(c, lam, b) / level + 1e-300), -300, 9)
    true = two_coordinates(c, lam, b)
    assert true * (1 - 1e-6) <= inversion.bound(c, lam, b, bounds.THOROUGH) <= 1.02 * true
    for effort in (2**8, 2**14):
        assert inversion.bound(c, lam, b, effort) >= true * (1 - 1e-6)
    assert inversion.ball(c, lam, b) >= true


def test_inversion_of_a_border_and_of_a_concave_form():
    z, C = lm.Gaussian(3), np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    close_above(judged(lm.inv_quad(np.linalg.cholesky(C) @ z, C) <= 9), stats.chi2(3).sf(9), 0.005)
    close_above(judged(z @ z >= 0.01), stats.chi2(3).cdf(0.01), 0.005)
    h = lm.Gaussian(2, complex=True)
    close_above(judged(lm.norm(h) <= 2), stats.chi2(4).sf(8), 0.005)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (lm.Gaussian(), stats.norm()),
        (lm.Uniform(), stats.uniform(-1, 2)),
        (lm.Laplace(), stats.laplace()),
    ],
)
@pytest.mark.parametrize("level", LEVELS[1:])
def test_the_interval(noise, law, level):
    T = np.random.default_rng(0).normal(size=(4, 4)) + 3 * np.eye(4)
    high, low = law.isf(level / 2), law.ppf(level / 4)
    M = T.T @ lm.diag([high - noise, noise - low, 50 - noise, 60 + noise]) @ T
    assert 0.74 * level <= judged(M >> 0) <= 0.751 * level + 1e-11


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("n", [2, 20, 300])
def test_convolution_of_uniform_terms(level, n):
    t = n - 2 * optimize.brentq(lambda u: stats.irwinhall(n).cdf(u) - level, 0, n, xtol=1e-14)
    true = stats.irwinhall(n).cdf((n - t) / 2)
    assert true * (1 - 1e-6) <= judged(lm.Uniform(n).sum() <= t) <= 1.06 * true


@pytest.mark.parametrize("t", [0.5, 5, 28])
def test_convolution_of_unbounded_and_squared_terms(t):
    close_above(judged(lm.Laplace(2).sum() <= t), (2 + t) * np.exp(-t) / 4, 0.01)
    true = integrate.quad(lambda u: stats.chi2(2).sf(t - u + u * u) / 2, -1, 1, epsabs=0)[0]
    u, z = lm.Uniform(), lm.Gaussian(2)
    close_above(judged(z @ z + u - u * u <= t), true, 0.01)


@pytest.mark.parametrize("n", [8, 100])
def test_an_atom_at_the_threshold_is_never_lost(n):
    total = lm.Rademacher(n).sum()
    for t in (4 - 1e-12, 4, 4.1):
        true = stats.binom(n, 0.5).sf(np.floor((n + t) / 2))
        assert (
            true <= judged(total <= t) <= stats.binom(n, 0.5).sf((n + 4) / 2 - 1 + (t > 4)) * 1.001
        )


@pytest.mark.parametrize("seed", range(5))
def test_enumeration(seed):
    A = np.random.default_rng(seed).normal(size=(4, 3, 3))
    A, values, weights = A + A.mT, [-1.0, 0, 3], [0.5, 0.4, 0.1]
    z = lm.Discrete(4, values=values, probabilities=weights)
    true = sum(
        np.prod(np.take(weights, k))
        for k in itertools.product(range(3), repeat=4)
        if np.linalg.eigvalsh(np.tensordot(np.take(values, k), A, 1))[-1] > 7
        or values[k[0]] * values[k[1]] > 2
    )
    close_above(judged(lm.combination(z, A) << 7 * np.eye(3), z[0] * z[1] <= 2), true, 1e-9)


@pytest.mark.parametrize("t", [10, 30, 70])
def test_chernoff_for_a_family_and_for_dependent_entries(t):
    p = (1 + t / 100) / 2
    exact = np.exp(-100 * (p * np.log(2 * p) + (1 - p) * np.log(2 - 2 * p)))
    close_above(judged(lm.Bounded(100).sum() <= t), exact, 0.01)
    assert exact > stats.binom(100, 0.5).sf(100 * p)
    copies = lm.Gaussian(4, dependence="arbitrary").sum() <= t / 3
    close_above(judged(copies), np.exp(-((t / 12) ** 2) / 2), 0.01)


def test_a_border_in_subgaussian_noise():
    draws = np.random.default_rng(0).uniform(-1, 1, (200_000, 30))
    (block,) = numeric_blocks(*blocks(lm.norm(lm.Uniform(30) + 0.5) <= 5.2))
    assert np.mean(np.linalg.norm(draws + 0.5, axis=1) > 5.2) < chernoff.subgaussian(block) < 0.3


@pytest.mark.parametrize("rho", [-0.9, 0, 0.6, 0.999])
@pytest.mark.parametrize("t", [0.5, 2, 7])
def test_hunter_is_exact_for_two_rows(rho, t):
    def second(u):
        return stats.norm.pdf(u) * stats.norm.sf((1.1 * t - rho * u) / np.sqrt(1 - rho**2))

    true = stats.norm.sf(t) + integrate.quad(second, -12, t, epsabs=0, points=[t - 0.5])[0]
    z = lm.Gaussian(2, cov=[[1, rho], [rho, 1]])
    close_above(judged(z <= [t, 1.1 * t]), true, 1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_concentration_against_a_simulation(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=([2, 5, 40][seed % 3], 4, 4))
    A = A + A.mT
    top = np.linalg.eigvalsh(np.tensordot(rng.normal(size=(50_000, len(A))), A, 1))[:, -1]
    for level in (0.3, 0.01):
        t = np.quantile(top, 1 - level)
        (block,) = numeric_blocks(*blocks(lm.combination(lm.Gaussian(len(A)), A) << t * np.eye(4)))
        assert concentration.bound(block) >= level
    assert concentration.bound(block) < 0.9


def test_a_term_that_is_negative_wherever_the_row_can_fail():
    t, g = lm.Variable(), lm.Gaussian(std=1.75)
    b = lm.Discrete(values=[2.5, -2.0, -2.2], probabilities=[0.18, 0.8, 0.02])
    for sign in (1, -1):
        chance = lm.Prob(g + sign * b**2 / 4 <= t) >= 0.95
        found = lm.Problem(lm.Minimize(t), [chance]).solve(method="tight").objective
        tails = stats.norm.sf(found - sign * np.array([2.5, 2, 2.2]) ** 2 / 4, scale=1.75)
        assert 0.049 < tails @ [0.18, 0.8, 0.02] <= 0.05


@pytest.mark.parametrize("shift", [-800, -45, -20, 0, 800])
def test_the_logarithm_of_a_mean_keeps_its_digits_at_any_size(shift):
    found = log_mean_exp(shift + np.log([1.0, 3]), np.array([0.5, 0.5]))
    assert found == pytest.approx(shift + np.log(2), rel=1e-12)


@pytest.mark.filterwarnings("ignore:Prob.*lets the constraint fail")
@pytest.mark.parametrize("slope", [3, -3])
@pytest.mark.parametrize("limit", [-2, 0, 20])
def test_one_term_has_its_own_tail_on_either_side_of_its_mean(slope, limit):
    chance = lm.Prob(slope * lm.Laplace() <= limit) >= 0.01
    true = stats.laplace.sf(limit / 3)
    assert true <= lm.assess({}).risk(chance).bound <= true * (1 + 1e-9)
