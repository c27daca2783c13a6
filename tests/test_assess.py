"""A design from anywhere, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

t, P = lm.Variable(name="t"), lm.Variable((2, 2), symmetric=True, name="P")


@pytest.mark.parametrize("value", [0.5, 2.9])
@pytest.mark.parametrize(
    ("noise", "tail"),
    [
        (lm.Gaussian(), stats.norm.sf),
        (lm.norm(lm.Gaussian(3)), stats.chi(3).sf),
        (lm.Uniform(4).sum(), lambda v: stats.irwinhall(4).sf(v / 2 + 2)),
    ],
)
def test_the_risk_by_the_true_law(noise, tail, value):
    chance, design = lm.Prob(noise <= t) >= 0.95, lm.assess({t: value})
    assert tail(value) <= design.risk(chance).bound * (1 + 1e-9) <= 1.02 * tail(value)
    assert design.simulate(chance, 20_000, seed=0).rate == pytest.approx(tail(value), abs=0.012)
    assert design.sample(noise - t, 5).shape == (5,)


def test_the_risk_over_a_family_and_a_set():
    family = lm.Prob(lm.Moments() <= t) >= 0.9
    assert lm.assess({t: 2}).risk(family).bound == pytest.approx(0.2, rel=1e-3)
    assert lm.assess({t: 4}).risk(family).bound <= 0.1
    always = lm.Prob(lm.he(lm.Ball((2, 2))) << P) >= 1
    bounds = [lm.assess({P: size * np.eye(2)}).risk(always).bound for size in (2.01, 1.99)]
    assert bounds[0] == 0 < bounds[1]


def test_each_entry_and_parameters_and_slacks():
    spread = lm.Parameter(value=1)
    design = lm.assess({t: 2, P: [[2, 1], [1, 2]], spread: 2})
    each = lm.Prob(spread * np.array([1, 2]) * lm.Gaussian(2) <= t, each=True) >= 0.9
    assert np.allclose(design.risk(each).bound, stats.norm.sf([1, 0.5]))
    assert design.slack(P >> t * np.eye(2)) == pytest.approx(-1) and design[spread * t] == 4
    assert design.risk(lm.Prob(lm.Gaussian() <= 9 * t, t >= 3) >= 0.9).bound == 1


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: lm.assess({t: [1, 2]}), "t has shape"),
        (lambda: lm.assess({P: [[1, 2], [0, 1]]}), "symmetric"),
        (lambda: lm.assess({2 * t: 1}), "variables and parameters"),
        (lambda: lm.assess({t: 1})[P], "Give P a value"),
        (lambda: lm.assess({t: 1}).dual(t >= 0), "no duals"),
        (lambda: lm.assess({t: 1}).risk(lm.Prob(lm.Sampled([0.5, 2]) <= t) >= 0.9), "simulate"),
    ],
)
def test_what_is_refused(ask, words):
    with pytest.raises(lm.ModelError, match=words):
        ask()
