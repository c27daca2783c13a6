"""At an atom of the noise, one rounding error is the whole of its probability."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

x = lm.Variable()
LAWS = [
    ([0, 1, 2], [0.1, 0.1, 0.8]),
    ([0, 10, 25], [0.1, 0.3, 0.6]),
    ([-1000, -3.3, 0.1], [0.5, 0.1, 0.4]),
    ([-7e6, 0.3, 0.7], [0.3, 0.3, 0.4]),
]
WAYS = [(1, "auto"), (0.9, "auto"), (0.9, "tight"), (0.9, lm.methods.Scenario(seed=0))]


@pytest.mark.parametrize(("values", "probabilities"), LAWS)
@pytest.mark.parametrize(("level", "method"), WAYS)
@pytest.mark.parametrize("pinned", [False, True])
def test_a_design_reaches_the_atom_that_it_needs(values, probabilities, level, method, pinned):
    chance = lm.Prob(lm.Discrete(values=values, probabilities=probabilities) <= x) >= level
    solution = lm.Problem(lm.Minimize(x), [chance, *[x <= values[-1]] * pinned]).solve(
        method=method
    )
    assert solution.status == "optimal" and values[-1] <= solution[x] <= values[-1] + 1e-6
    assert solution[x] == values[-1] or not pinned
    assert solution.simulate(chance, 1000, seed=0).rate == 0


@pytest.mark.parametrize(("values", "probabilities"), LAWS)
def test_a_tie_is_decided_in_the_users_numbers(values, probabilities):
    w, solution = (
        lm.Discrete(2, values=values, probabilities=probabilities),
        lm.Problem(None, [x == 0]).solve(),
    )
    assert set(solution.sample(w, seed=0).flat) == set(values)
    for k, atom in enumerate(values):
        events = [
            w <= atom,
            w < atom,
            w <= np.nextafter(atom, -np.inf),
            lm.maximum(w, -1e9) <= atom,
        ]
        found = solution.simulate([lm.Prob(e, each=True) >= 0.5 for e in events], 20_000, seed=0)
        beyond, at = sum(probabilities[k + 1 :]), probabilities[k]
        expected = np.array([beyond, beyond + at, beyond + at, beyond])[:, None]
        assert np.allclose([own.rate for own in found], expected, atol=0.02)


@pytest.mark.parametrize("method", ["auto", lm.methods.Scenario(seed=0)])
def test_an_atom_at_zero_asks_nothing_of_a_gain(method):
    w = lm.Discrete(values=[0, 0.7, 3], probabilities=[0.3, 0.6, 0.1])
    chance = lm.Prob(x * w >= 0, x * w <= 6) >= 0.99
    assert lm.Problem(lm.Maximize(x), [chance]).solve(method=method)[x] == pytest.approx(2)


def test_a_design_that_is_only_short_gets_no_allowance():
    """Far from zero, the rounding of the terms is a part in a million of the noise."""
    chance = lm.Prob(lm.Gaussian() ** 2 <= x - 1e8) >= 0.95
    least = lm.Problem(lm.Minimize(x), [chance]).solve()
    short = lm.Problem(lm.Minimize(x), [chance, x == 1e8 + stats.chi2(1).isf(0.05) - 4e-7]).solve()
    assert least.status == "optimal" and least.risk(chance).allowance == 0
    assert short.status != "optimal"


@pytest.mark.parametrize("spelling", ["row", "pos", "joint", "lmi"])
def test_noise_that_only_rounds_to_zero_is_in_the_allowance(spelling):
    """The two entries add up to one in floats, and in exact numbers to 1 + 5.6e-17."""
    x, t, g = lm.Variable(2), lm.Variable(), lm.Gaussian()
    design = {x: [0.5000000000000001, 0.49999999999999994], t: 0}
    loss = x[1] * g + (x[0] - 1) * g
    event = {
        "row": [loss <= t],
        "pos": [lm.pos(loss) <= t],
        "joint": [loss <= t, loss <= t + 1],
        "lmi": [lm.bmat([[t - loss, 0], [0, 1]]) >> 0],
    }[spelling]
    chance = lm.Prob(*event) >= 0.95
    fixed = [own == value for own, value in design.items()]
    solution = lm.Problem(lm.Minimize(t), [chance, *fixed]).solve()
    risk, spread = solution.risk(chance), abs(float(sum(map(Fraction, solution[x])) - 1))
    assert solution.status == "optimal" and spread > 0 and risk.allowance < 1e-12
    assert stats.norm.sf((solution[t] + risk.allowance) / spread) <= risk.bound


def test_an_optimum_at_which_the_noise_cancels():
    x, t, factor = lm.Variable(2), lm.Variable(), np.array([1.5, -0.375, -0.375])
    g, floor = lm.Gaussian(3, cov=np.outer(factor, factor))[1], 0 * lm.Parameter(value=1.5) - 100
    chance = lm.Prob(lm.pos(x[1] * g + (x[0] - 1) * g) <= t) >= 0.95
    solution = lm.Problem(lm.Minimize(t), [chance, lm.norm(x - 0.75) <= 1, t >= floor]).solve()
    risk, spread = solution.risk(chance), abs(float(sum(map(Fraction, solution[x])) - 1))
    assert solution.status == "optimal" and solution[t] + risk.allowance >= 0.375 * 1.644 * spread
