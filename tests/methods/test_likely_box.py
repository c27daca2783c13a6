"""The likely box, against quantiles from SciPy and draws from NumPy."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm
from lmidsl.engine import contest, stand_ins
from lmidsl.uncertainty import likely_box

t = lm.Variable()


def least(loss, level=0.9, **options):
    chance = lm.Prob(loss <= t) >= level
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(**options)
    assert solution.status == "optimal", solution.message
    return solution, chance


@pytest.mark.parametrize(
    ("loss", "right"),
    [
        (np.exp(lm.Gaussian(std=0.5)), stats.lognorm(0.5).ppf(0.95)),
        (lm.Sampled(stats.t(3)), stats.t(3).ppf(0.95)),
        (lm.Sampled(stats.cauchy(50, 1)), stats.cauchy(50, 1).ppf(0.95)),
        (lm.Sampled(stats.poisson(4)), 8),
        (1 / lm.Gaussian(mean=2, std=0.1), 1 / stats.norm(2, 0.1).ppf(0.05)),
        (np.exp(lm.Laplace()), 10),
        (lm.Gaussian() ** 3, stats.norm.ppf(0.95) ** 3),
        (lm.Laplace() ** 2, np.log(10) ** 2),
        (np.sqrt(lm.Discrete(values=[1, 4, 1e6], probabilities=[0.5, 0.49, 0.01])), 2),
        (np.exp(lm.Gaussian(3)).sum(), 3 * np.exp(stats.norm.ppf(0.5 + 0.9 ** (1 / 3) / 2))),
        (np.exp(lm.Gaussian(50))[7], np.exp(stats.norm.ppf(0.95))),
        (
            np.exp(lm.Gaussian(2, dependence="arbitrary")).sum(),
            2 * np.exp(stats.norm.ppf(1 - 0.1 / 4)),
        ),
        (np.exp(lm.Gaussian()) + lm.Bounded(), 1 + np.exp(stats.norm.ppf(0.95))),
    ],
)
def test_the_box_has_the_quantiles_of_its_laws(loss, right):
    solution, chance = least(loss)
    assert solution.objective == pytest.approx(right, rel=1e-5)
    assert solution.risk(chance).bound <= 0.1 and solution.risk(chance).confidence == 1
    assert ">= 0.9" in repr(solution) and "calibrated" in repr(solution)


def test_each_entry_has_a_box_for_its_own_noise_and_level():
    z, x, levels = lm.Gaussian(3), lm.Variable(3), np.array([0.9, 0.99, 0.9])
    chance = lm.Prob(np.tri(3) @ np.exp(z) <= x, each=True) >= levels
    solution, counts = lm.Problem(lm.Minimize(x.sum()), [chance]).solve(), np.arange(1, 4)
    right = counts * np.exp(stats.norm.ppf(0.5 + levels ** (1 / counts) / 2))
    np.testing.assert_allclose(solution[x], right, rtol=1e-5)
    np.testing.assert_allclose(solution.risk(chance).bound, 1 - levels)


def test_the_level_and_the_data_may_be_parameters():
    level, spread = lm.Parameter(), lm.Parameter()
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(np.exp(spread * lm.Gaussian()) <= t) >= level])
    for p, s in [(0.9, 1), (0.99, 1), (0.99, 0.5), (0.9, 1)]:
        found = problem.solve(parameters={level: p, spread: s})
        assert found.objective == pytest.approx(np.exp(s * stats.norm.ppf(0.5 + p / 2)), rel=1e-5)


@pytest.mark.parametrize("law", [lm.Gaussian(2, std=0.2), lm.Uniform(2, low=-0.4, high=0.4)])
def test_the_default_is_no_worse_than_the_box_or_the_tail_bound(law):
    A, B = np.diag([1.0, -1, 0.5]), np.array([[0, 1.0, 0], [1, 0, 1], [0, 1, 0]])
    chance = lm.Prob(law[0] * A + law[1] * B << t * np.eye(3)) >= 0.99
    problem = lm.Problem(lm.Minimize(t), [chance])
    mass = 0.99**0.5
    side = 0.2 * stats.norm.ppf(0.5 + mass / 2) if isinstance(law, lm.Gaussian) else 0.4 * mass
    box = side * max(np.linalg.norm(A + sign * B, 2) for sign in (1, -1))
    solution = problem.solve()
    assert solution.objective <= min(box, problem.solve(method="weighted").objective) * (1 + 1e-5)
    assert solution.simulate(chance, seed=0).rate <= 0.01 and "likely box" in problem.explain()


def test_it_is_one_program_for_a_file_and_has_duals(tmp_path):
    solution, chance = least(np.exp(lm.Gaussian()))
    lm.Problem(lm.Minimize(t), [chance]).compile().write(tmp_path / "box.dat-s")
    assert lm.read(tmp_path / "box.dat-s").solve().objective == pytest.approx(solution.objective)
    assert solution.dual(chance) == pytest.approx(1)


def test_an_infeasible_box_says_that_it_is_an_approximation():
    chance = lm.Prob(np.exp(lm.Gaussian()) <= t) >= 0.9
    solution = lm.Problem(None, [chance, t <= 4]).solve()
    assert solution.status == "infeasible" and "safe approximation" in solution.message
    assert any(own is chance for own in solution.conflict)


def test_a_pole_in_the_box_names_calibrated():
    with pytest.raises(lm.ModelError, match=r"not finite.*calibrated"):
        least(1 / lm.Gaussian(mean=1))


@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (likely_box, "share_of_each", lambda epsilon, count, independent: 0.7 + 0 * epsilon),
        (
            stand_ins,
            "incidence",
            lambda root, randoms, real=stand_ins.incidence: (
                real(root, randoms) * (np.arange(30) == 0)
            ),
        ),
    ],
)
def test_the_check_refutes_a_box_that_is_too_small(module, name, fault, monkeypatch):
    monkeypatch.setattr(module, name, fault)
    chance = lm.Prob(np.exp(lm.Gaussian(30)) <= t) >= 0.9
    assert lm.Problem(lm.Minimize(t), [chance]).solve().status == "failed"


def test_numpys_abs_of_noise_is_ours():
    z = lm.Gaussian(2)
    for inner in (z[0] - z[1], z[0] ** 2 - z[1]):
        ours, theirs = (least(modulus(inner))[0].objective for modulus in (lm.abs, np.abs))
        assert theirs == pytest.approx(ours)
    assert least(-np.abs(z[0] + 3))[0].objective == pytest.approx(
        stats.norm.ppf(0.95) - 3, rel=1e-5
    )


@pytest.mark.parametrize(
    ("slopes", "solves"), [(np.ones(12), 1), (np.append(1, np.full(11, 1e-3)), 2)]
)
def test_a_dear_box_is_solved_only_where_the_design_comes_near_it(slopes, solves, monkeypatch):
    seen, solved = [], contest._solved
    monkeypatch.setattr(contest, "_solved", lambda *own: seen.append(own) or solved(*own))
    found = least(lm.Laplace(12) @ slopes, 0.999)[0].objective
    assert len(seen) == solves and found <= -np.log(1 - 0.999 ** (1 / 12)) * slopes.sum() * (
        1 + 1e-5
    )


def test_a_solve_does_not_depend_on_the_values_that_came_before():
    """The square has no tail bound, but it has one where its factor is zero."""
    z, t, p = lm.Gaussian(3), lm.Variable(), lm.Parameter(value=1.5)
    limits = [lm.Prob(lm.sum_squares(lm.hstack([z[0] + p * z[1] ** 2, z[2]])) <= t) >= 0.5]
    used, fresh = (lm.Problem(lm.Minimize(t), limits) for _ in range(2))
    used.solve()
    first, second = (own.solve(parameters={p: 0}).objective for own in (used, fresh))
    assert first == pytest.approx(second)


@pytest.mark.parametrize(("terms", "solves"), [(1, 3), (6, 2)])
def test_only_a_program_that_may_be_the_cheaper_is_solved_again(terms, solves, monkeypatch):
    """The second of the two programs is the cheaper for one term, and the dearer for six."""
    solved, drivers = contest._solved, []

    def hard_to_verify(instance, driver):
        drivers.append(driver)
        found = solved(instance, driver)
        return found if driver.second_solves else contest._withdrawn(found, "inaccurate", "")

    noise = lm.Uniform(terms)
    loss = (noise + noise**2).sum()
    right = least(loss)[0].objective
    monkeypatch.setattr(contest, "_solved", hard_to_verify)
    assert least(loss)[0].objective == pytest.approx(right)
    assert len(drivers) == solves
