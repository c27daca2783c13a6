"""`at`, `failure` and rare risks, against closed forms and SciPy."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import lmidsl as lm
from lmidsl.reliability import rare

t, x, N = lm.Variable(name="t"), lm.Variable(2, name="x"), stats.norm
rng = np.random.default_rng(0)


def failure(*constraints, level=0.99, value=1.0):
    return lm.assess({t: value}).failure(lm.Prob(*constraints) >= level)


def test_a_design_at_one_value_of_the_noise():
    z, u, p = lm.Gaussian(2, name="z"), lm.Uniform(name="u"), lm.Parameter(value=3)
    load, design = np.exp(z), lm.assess({x: [1, 2]})
    outcome = design.at({z: [0, 1], u: 0.5})
    assert outcome[load @ x + p * u + lm.E(u**2)] == pytest.approx(1 + 2 * np.e + 1.5 + 1 / 3)
    assert outcome.slack(z <= x) == 1 and outcome.slack(lm.Prob(z <= x, u >= 1) >= 0.9) == -0.5
    assert outcome.slack(lm.diag(x) >> u * np.ones((2, 2))) == pytest.approx(1 - 0.5**0.5)
    assert outcome[lm.apply(lambda a: a**3, u)] == 0.125 and "z[1]" in repr(outcome)
    assert design.at({load: [2, 3]})[load @ x] == 8
    for ask, words in [
        (lambda: design.at({z: [0, 1]})[u], "u, which has no value"),
        (lambda: design.at({z: [0, 1, 2]}), "shape"),
        (lambda: design.at({x: [0, 1]}), "values for noise"),
        (lambda: outcome.importance(z), "failure"),
    ]:
        with pytest.raises(lm.ModelError, match=words):
            ask()


@pytest.mark.parametrize("bound", [-2, 0.5, 7, 400])
def test_a_gaussian_row(bound):
    a, std = rng.normal(size=5), rng.uniform(1, 3, 5)
    z = lm.Gaussian(5, mean=1, std=std)
    found, size = failure(a @ z <= t + a.sum(), value=bound), np.linalg.norm(a * std)
    assert found.reliability_index == pytest.approx(bound / size, rel=1e-6)
    np.testing.assert_allclose(found[z], 1 + bound * a * std**2 / size**2, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found.importance(z), (a * std / size) ** 2, atol=1e-6)


def test_the_row_that_fails_first_is_named_whatever_its_units():
    z, w = lm.Gaussian(3, name="z"), lm.Gaussian(cov=[[1, 0.9], [0.9, 1]])
    near, far = (1e6 * z <= 1e6 * t * np.array([4, 2, 5])).named("cap"), 1e-6 * w.sum() <= 9e-6 * t
    found = failure(far, near)
    assert found.constraint is near and "cap[1]" in repr(found) and not found.importance(w).any()
    assert found.reliability_index == pytest.approx(2) and found.slack(near) == pytest.approx(
        0, abs=1
    )
    np.testing.assert_allclose(failure(far).importance(w), 0.5)


@pytest.mark.parametrize(
    ("loss", "bound", "index"),
    [
        (lm.norm(np.array([1, 0.97, 0.5]) * lm.Gaussian(3)), 4, 4),
        (abs(lm.Gaussian(complex=True)), 3, 3 * 2**0.5),
        (np.exp(lm.Gaussian(4).sum()), 50, np.log(50) / 2),
        (lm.apply(lambda z: z[0] * z[1], lm.Gaussian(2)), 8, 4),
        (lm.Uniform(2).sum(), 1.9, 2**0.5 * N.ppf(0.975)),
        (lm.Laplace(), 9, N.isf(np.exp(-9) / 2)),
        (lm.Sampled(stats.weibull_min(2)), 3, N.isf(np.exp(-9))),
        (lm.Sampled(stats.multivariate_normal([1, 1], [[2, 1], [1, 2]])).sum(), 8, 6**0.5),
        (lm.Discrete(values=[0, 5], probabilities=[0.999, 0.001]), 1, N.isf(0.001)),
        (lm.norm(lm.Ball(2)), 0.99, stats.chi(2).ppf(0.99**2)),
        (lm.Simplex(3)[0], 0.9, N.isf(0.01)),
    ],
)
def test_indices_in_closed_form(loss, bound, index):
    found = failure(loss <= t, value=bound)
    assert found.fails and found.reliability_index == pytest.approx(index, rel=2e-5)


@pytest.mark.parametrize("seed", range(4))
def test_an_lmi_against_scipy(seed):
    rng, z = np.random.default_rng(seed), lm.Gaussian(6)
    terms = rng.normal(size=(6, 4, 4))
    terms = (terms + terms.mT) * [1, 1, 2, 3] * np.array([[1], [1], [2], [3]])
    nominal = np.diag([10.0, 12, 50, 120])
    edge = {
        "type": "eq",
        "fun": lambda g: np.linalg.eigvalsh(nominal + np.tensordot(g, terms, 1))[0],
    }
    ends = [
        optimize.minimize(lambda g: g @ g, start, constraints=edge, tol=1e-13)
        for start in rng.normal(size=(20, 6))
    ]
    best = min((own for own in ends if own.success), key=lambda own: own.fun)
    found = failure(t * nominal + lm.combination(z, terms) >> 0)
    assert found.reliability_index == pytest.approx(best.fun**0.5, rel=1e-6)
    np.testing.assert_allclose(found[z], best.x, atol=1e-4)


def test_at_level_one_it_is_the_worst_member():
    z, a = lm.Variable(3), np.array([1, -3, 2])
    size = lm.Parameter(value=1.5)
    budget = lm.Set(z, [abs(z) <= 1, lm.norm(z, 1) <= size])
    always = lm.Prob(a @ budget <= t) >= 1
    found = lm.Problem(lm.Minimize(t), [always]).solve().failure(always)
    np.testing.assert_allclose(found[budget], [0, -1, 0.5], atol=1e-6)
    assert not found.fails and "Nothing fails" in repr(found) and found.reliability_index == np.inf
    assert "fails by 1 " in lm.assess({t: 3}).failure(always).message
    assert not lm.assess({t: 4 - 1e-12}).failure(always).fails


def test_where_nothing_can_fail_it_says_so():
    for loss in (lm.Uniform(2).sum(), lm.Bounded(2).sum(), np.sin(lm.Gaussian()), t - 1):
        found = failure(loss <= t, value=3)
        assert not found.fails and "Nothing fails" in found.message


def test_a_table_gives_its_worst_observation_under_its_own_labels():
    frame = pd.DataFrame(rng.normal(size=(500, 2)) * [1, 5], columns=["north", "$south <b>"])
    wind = lm.Sampled(frame)
    found, worst = failure(wind.sum() <= t, value=8), frame.iloc[frame.sum(axis=1).argmax()]
    np.testing.assert_array_equal(found[wind], worst)
    assert found.reliability_index == pytest.approx(N.isf((frame.sum(axis=1) > 8).mean()))
    assert found.importance(wind)[1] > 0.7 and "$south <b>" in repr(found)
    assert "&lt;b&gt;" in found._repr_html_()
    np.testing.assert_array_equal(lm.assess({}).at({wind: worst[::-1]})[wind], worst)
    ax = lm.plot.importance(found)
    assert ax.get_yticklabels()[0].get_text() == r"\$south <b>" and ax.patches[0].get_width() > 0.7
    plt.close("all")


def test_it_works_after_a_pickle_and_on_a_likely_box():
    z = lm.Gaussian(2)
    chance = lm.Prob(np.exp(z).sum() <= t) >= 0.99
    solution = pickle.loads(pickle.dumps(lm.Problem(lm.Minimize(t), [chance]).solve()))
    found = pickle.loads(pickle.dumps(solution.failure(chance)))
    assert found[np.exp(z).sum()] == pytest.approx(solution.objective)
    assert solution.simulate(chance, rare=True, seed=0).high < 0.01


def correlated(c):
    return integrate.quad(lambda u: N.pdf(u) * -np.expm1(40 * N.logcdf(c - u)), -9, 12, epsabs=0)[0]


def two_by_two(c):
    return integrate.quad(lambda r: r * np.exp(-r * r / 2) * N.sf(c - r), 0, 20, epsabs=0)[0]


g, many = lm.Gaussian(3), lm.Gaussian(41)
EVENTS = {
    "row": (lm.Gaussian(10).sum() <= t, stats.norm(0, 10**0.5).sf),
    "forty rows": (many[0] + many[1:] <= t, correlated),
    "norm": (lm.norm(lm.Gaussian(20)) <= t, stats.chi(20).sf),
    "lmi": (lm.bmat([[g[0] + g[1], g[2]], [g[2], g[0] - g[1]]]) << t * np.eye(2), two_by_two),
    "exponentials": (lm.Sampled(stats.expon(), 6).sum() <= t, stats.gamma(6).sf),
    "forty ways": (abs(lm.Laplace(20)) <= t, lambda c: -np.expm1(20 * np.log1p(-np.exp(-c)))),
    "uniform": (
        lm.Uniform(8, low=0, high=5).sum() <= t,
        lambda c: stats.irwinhall(8).cdf(8 - c / 5),
    ),
}


def bound_for(tail, risk):
    return optimize.brentq(lambda c: np.log(max(tail(c), 1e-300) / risk), 1, 39.9)


@pytest.mark.parametrize("risk", [1e-4, 1e-9])
@pytest.mark.parametrize("name", EVENTS)
def test_a_rare_risk_is_within_a_tenth(name, risk):
    event, tail = EVENTS[name]
    found = lm.assess({t: bound_for(tail, risk)}).simulate(lm.Prob(event) >= 0.9, seed=0, rare=True)
    assert found.rate == pytest.approx(risk, rel=0.1) and "estimate" in repr(found)


@pytest.mark.parametrize(
    ("count", "loss", "sides"),
    [(60, abs, 2), (120, abs, 2), (120, lambda z: np.log1p(np.exp(z)), 1)],
)
def test_curved_rows_are_all_found(count, loss, sides):
    """There are too many to follow each by its gradient."""
    rows = stats.ortho_group.rvs(count, random_state=0) @ lm.Gaussian(count)
    chance = lm.Prob(loss(rows) <= loss(6.4)) >= 0.9
    found = lm.assess({}).simulate(chance, seed=0, rare=True)
    assert found.rate == pytest.approx(sides * count * N.sf(6.4), rel=0.1)


def test_many_ways_to_fail_in_one_row_are_found_or_doubted():
    rows = stats.ortho_group.rvs(50, random_state=0) @ lm.Gaussian(50)
    design, chance = lm.assess({}), lm.Prob(lm.norm(rows, np.inf) <= 6.4) >= 0.9
    found = design.simulate(chance, seed=0, rare=True)
    assert found.rate == pytest.approx(100 * N.sf(6.4), rel=0.1)
    with pytest.warns(lm.ModelWarning, match="more ways to fail"):
        design.simulate(chance, 20_000, seed=0, rare=True)


def test_rare_outcomes_of_discrete_laws():
    outages = lm.Discrete(12, values=[0, 1], probabilities=[0.98, 0.02])
    found = lm.assess({t: 5}).simulate(lm.Prob(outages.sum() <= t) >= 0.9, seed=0, rare=True)
    assert found.rate == pytest.approx(stats.binom(12, 0.02).sf(5), rel=0.1)
    flood = lm.Discrete(3, values=[0, 9], probabilities=[1 - 1e-7, 1e-7])
    found = lm.assess({t: 5}).simulate(lm.Prob(flood <= t) >= 0.9, seed=0, rare=True)
    assert found.rate == pytest.approx(3e-7, rel=0.1)


@pytest.mark.parametrize("name", ["forty rows", "norm", "lmi"])
def test_the_interval_covers_about_as_often_as_it_says(name):
    event, tail = EVENTS[name]
    design, chance = lm.assess({t: bound_for(tail, 1e-6)}), lm.Prob(event) >= 0.9
    found = (design.simulate(chance, 20_000, seed, confidence=0.8, rare=True) for seed in range(40))
    assert 25 <= sum(own.low <= 1e-6 <= own.high for own in found) <= 38


def test_each_entry_and_each_of_a_list_gets_its_own_estimate():
    design, z = lm.assess({x: [4, 6]}), lm.Gaussian(2)
    chances = [lm.Prob(z <= x, each=True) >= 0.9, lm.Prob(z[0] <= -x[0]) >= 0.9]
    each, common = design.simulate(chances, 20_000, seed=0, rare=True)
    np.testing.assert_allclose(each.rate, N.sf([4, 6]), rtol=0.1)
    assert common.rate == pytest.approx(1, abs=0.03)


def test_it_warns_where_it_cannot_be_trusted(monkeypatch):
    design = lm.assess({t: 9})
    with pytest.warns(lm.ModelWarning, match="no failure was found"):
        assert design.simulate(lm.Prob(lm.Uniform() <= t) >= 0.9, rare=True).rate == 0
    monkeypatch.setattr(rare, "_fitted", lambda *given: [])
    with pytest.warns(lm.ModelWarning, match="uneven"):
        design.simulate(lm.Prob(lm.norm(lm.Gaussian(30)) <= t) >= 0.9, seed=0, rare=True)


@pytest.mark.parametrize(
    "noise",
    [
        lm.Bounded(name="w"),
        lm.Moments(name="w"),
        lm.Wasserstein([1, 2], radius=1, name="w"),
        lm.Sampled([1, 2], name="w"),
        lm.Gaussian(2, dependence="arbitrary", name="w"),
        lm.Gaussian(sampler=lambda rng, count: rng.normal(size=count), name="w"),
    ],
)
def test_a_law_that_is_only_partly_known_is_refused_by_name(noise):
    with pytest.raises(lm.ModelError, match=r"^w .*rare=True"):
        lm.assess({t: 9}).simulate(lm.Prob(noise.sum() <= t) >= 0.9, rare=True)


def test_the_shares_of_a_joint_event_carry_their_names():
    z = lm.Gaussian(3)
    chance = lm.Prob((z[:2] <= x).named("line"), (z[2] <= t).named("plant")) >= 0.9
    solution = lm.Problem(lm.Minimize(x[0] + 9 * x[1] + t), [chance]).solve(method="tight")
    shares = pickle.loads(pickle.dumps(solution.risk(chance).shares))
    assert shares.names == ("line[0]", "line[1]", "plant") and repr(shares).startswith(
        "Shares(line[1]"
    )
    assert f"{shares[1]:.4g} for line[1]" in repr(solution)


def test_assess_names_the_row_that_fails_and_forgives_rounding():
    share, z = lm.Variable(2), lm.Gaussian()
    chance = lm.Prob((x - share * z >= 0).named("power")) >= 0.95
    idle = lm.assess({x: [5, -1e-9], share: [1, 1e-10]})
    assert idle.risk(chance).bound < 1e-5 and 0 < idle.risk(chance).allowance < 1e-7
    assert idle.simulate(chance, 1000, seed=0).rate == 0
    assert idle.failure(chance).reliability_index == pytest.approx(5)
    short = lm.assess({x: [5, -0.25], share: [1, 0]}).risk(chance)
    assert short.bound == 1 and "power[1] fails at 200 of 200 draws, typically by 0.25" in repr(
        short
    )


def test_a_missing_value_is_named_as_the_expression_prints_it():
    given, missing = lm.Gaussian(), lm.Uniform()
    with pytest.raises(lm.ModelError, match=r"noise \+ noise2 holds the random noise2,"):
        lm.assess({}).at({given: 1})[given + missing]
