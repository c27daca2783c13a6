"""Where rounding is too coarse to settle an answer there is none, and never a wrong one."""

import numpy as np
import pytest
from scipy import signal, stats

import lmidsl as lm
from audit.generated.filters import Filter


@pytest.mark.parametrize(
    "denominator",
    [
        *(signal.butter(*own)[1] for own in [(4, 0.002), (6, 0.02), (8, 0.04)]),
        np.poly([7 / 8] * 8),
        np.poly([1 - 1.2e-3] * 3),
        Filter.numbered(501149).denominator,
    ],
)
def test_a_stable_filter_is_not_called_unstable(denominator):
    assert Filter.of(denominator, "stability").judge()[0] != "wrong"


@pytest.mark.parametrize(
    "denominator",
    [
        [1, -1],
        [1, -2, 1],
        [1, -1, 1],
        [1, -3, 3, -1],
        np.poly([1, 0.5, 0.75]),
        np.poly([1.01, 0.99, 0.98]),
        np.poly([1, 1.005, 0.5]),
        np.poly([1.0001, 0.3, -0.5]),
        np.poly(1 / signal.butter(6, 0.1, output="zpk")[1]).real,
    ],
)
def test_an_unstable_or_marginal_plant_is_infeasible(denominator):
    assert Filter.of(denominator, "stability").judge() == ("right", "infeasible")


@pytest.mark.parametrize("task", ["H2", "Hinf", "Hinf squared"])
@pytest.mark.parametrize("design", [(3, 0.001), (4, 0.005), (5, 0.02)])
def test_the_norm_of_a_narrow_filter_is_right_or_unanswered(design, task):
    assert Filter.of(signal.butter(*design)[1], task).judge()[0] != "wrong"


def test_a_huge_design_buys_no_tolerance():
    """Scherer's output feedback for a singular plant, whose optimum is reached only at infinity."""
    A, B, C = np.array([[2.0, 0], [-1, 0]]), np.array([[1.0], [-1]]), np.array([[-1.0, -1]])
    Cz, Dz, eye = np.eye(3)[:, :2], np.eye(3)[:, 2:], np.eye
    X, Y = lm.Variable((2, 2), symmetric=True), lm.Variable((2, 2), symmetric=True)
    K, L, M, N, g = map(lm.Variable, [(2, 2), (2, 1), (1, 2), (1, 1), ()])
    a = lm.bmat([[A @ X + B @ M, A + B @ N @ C], [K, Y @ A + L @ C]])
    b, c = lm.vstack([eye(2), Y]), lm.hstack([Cz @ X + Dz @ M, Cz + Dz @ N @ C])
    gain = lm.bmat([[lm.he(a), b, c.T], [..., -g * eye(2), 0], [..., ..., -g * eye(3)]]) << 0
    solution = lm.Problem(lm.Minimize(g), [gain, lm.bmat([[X, eye(2)], [eye(2), Y]]) >> 0]).solve()
    assert solution.status != "optimal" or solution.slack(gain) > -1e-6


def test_the_message_says_that_rounding_is_too_coarse():
    A, B, C, D = signal.tf2ss([2.0**-24], np.poly([1 - 2.0**-8] * 3))
    P, g, AB = lm.Variable((3, 3), symmetric=True), lm.Variable((1, 1)), np.hstack([A, B])
    F = AB.T @ P @ AB - lm.block_diag(P, g) + np.hstack([C, D]).T @ np.hstack([C, D])
    solution = lm.Problem(lm.Minimize(g), [F << 0]).solve()
    assert solution.status == "inaccurate" and "rounding is too coarse" in solution.message


@pytest.mark.parametrize("more", [0, 1])
@pytest.mark.parametrize("slope", [1e-7, 1e-9, 1e-10])
def test_a_gentle_slope_without_end(slope, more):
    t, u, v = lm.Variable(), lm.Variable(), lm.Variable()
    limits = [lm.norm(lm.hstack([1, u - v])) <= t, u >= v, *[v >= -5] * more]
    assert lm.Problem(lm.Minimize(t + u - (1 + slope) * v), limits).solve().status != "optimal"


@pytest.mark.parametrize("centre", [1, -3.7, 250])
def test_an_optimum_of_zero_is_answered(centre):
    x = lm.Variable()
    solution = lm.Problem(lm.Minimize(x**2 - 2 * centre * x + centre**2)).solve()
    assert solution.status == "optimal" and abs(solution.objective) < 1e-9 * centre**2


@pytest.mark.parametrize("level", [0.9, 0.95, 0.999])
def test_a_gaussian_row_whose_optimum_is_zero(level):
    t = lm.Variable()
    chance = lm.Prob(lm.Gaussian() - stats.norm.ppf(level) <= t) >= level
    solution = lm.Problem(lm.Minimize(t), [chance]).solve()
    assert solution.status == "optimal" and abs(solution.objective) < 1e-9


def test_huge_multipliers_buy_no_tolerance():
    """No t is enough, as the linear term lies outside the range of the singular matrix."""
    root, t = np.array([-0.78032682, 1.22081605, -0.40782744]), lm.Variable()
    F = lm.bmat([[t, np.array([-0.3, 0.46, -0.68])], [..., 2 * np.outer(root, root)]])
    assert lm.Problem(lm.Minimize(t), [F >> 0]).solve().status != "optimal"


@pytest.mark.parametrize(
    "denominator",
    [
        (1.0, -2.9986242925911846, 2.9972495313050804, -0.9986252383886666),
        (1.0, -2.9987587282230663, 2.9975182267044147, -0.998759498242434),
    ],
)
def test_a_ray_within_the_square_root_of_rounding_of_none_is_doubted(denominator):
    assert Filter.of(denominator, "H2").judge()[0] != "wrong"


@pytest.mark.parametrize("task", ["stability", "H2", "Hinf"])
@pytest.mark.parametrize("width", [4e-7, 2e-6, 5.7e-6, 7e-6])
def test_two_poles_close_to_one_are_not_called_unstable(width, task):
    """Their ray grows so slowly that the next pole blurs it. With H∞, it exposes a false face."""
    assert Filter.of(signal.butter(2, width / np.pi)[1], task).judge()[0] != "wrong"


@pytest.mark.parametrize("seed", [902799, 906499])
def test_the_audit_has_met_such_poles(seed):
    assert Filter.numbered(seed).judge()[0] != "wrong"


@pytest.mark.parametrize("others", [(0.3, -0.5), (0.99, 0.5)])
@pytest.mark.parametrize("growth", [1e-5, 1e-7, 1e-9, 1e-11])
def test_a_slow_growth_far_from_the_other_poles_is_infeasible(growth, others):
    denominator = np.poly([1 + growth, *others])
    assert Filter.of(denominator, "stability").judge() == ("right", "infeasible")


def test_ranges_that_seem_exact_are_doubted_where_the_next_mode_is_close():
    denominator = (1.0, -1.999996676885674, 0.9999966768957776)
    assert Filter.of(denominator, "stability").judge()[0] != "wrong"
