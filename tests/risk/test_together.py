"""A list of constraints in one simulation."""

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm


@pytest.fixture(scope="module")
def design():
    t = lm.Variable()
    return lm.Problem(lm.Minimize(t), [t >= 1]).solve(), t


def test_each_has_the_rate_of_its_own_law(design):
    solution, t = design
    shared, flip = lm.Gaussian(), np.array([[0, 1], [1, 0]])
    cases = []
    for s in np.linspace(0.5, 2, 30):
        cases += [
            (lm.Prob(s * t * np.eye(2) >> lm.Gaussian() * flip), 2 * stats.norm.sf(s)),
            (lm.Prob(lm.Laplace() + 0 * shared <= s * t), np.exp(-s) / 2),
            (lm.Prob(lm.norm(lm.Gaussian(3)) <= s * t), stats.chi.sf(s, 3)),
            (lm.Prob(lm.Gaussian() - lm.Gaussian() <= s * t), stats.norm.sf(s / 2**0.5)),
            (lm.Prob(shared <= s * t * np.array([[1, 2]]), each=True), stats.norm.sf([[s, 2 * s]])),
        ]
    found = solution.simulate([event >= 0.9 for event, _ in cases], 4000, 0, confidence=1 - 1e-6)
    for seen, (_, true) in zip(found, cases, strict=True):
        assert np.shape(seen.rate) == np.shape(true)
        assert np.all((seen.low <= true) & (true <= seen.high))


def test_noise_that_is_shared_is_drawn_once(design):
    solution, t = design
    z = lm.Uniform(2)
    events = [z[0] <= t / 2, z[0] >= t / 2, np.exp(z[0]) <= np.exp(0.5) * t]
    below, above, derived = solution.simulate([lm.Prob(e) >= 0.9 for e in events], 999, seed=0)
    assert below.violations == 999 - above.violations == derived.violations > 0


def test_each_uses_all_of_its_own_observations(design):
    solution, t = design
    chances = [lm.Prob(lm.Sampled(np.arange(n) + 0.5) <= t) >= 0.9 for n in (10, 30)]
    found = solution.simulate([*chances, lm.Prob(lm.Uniform() <= t) >= 0.9, chances[0]], 500)
    assert [(s.violations, s.samples) for s in found] == [(9, 10), (29, 30), (0, 500), (9, 10)]


def test_a_relaxed_event_stays_relaxed_in_a_list():
    t, s, u = lm.Variable(3), lm.Variable(3), np.array([1.0, 3])
    chances = [
        lm.Prob((t[k] - lm.Laplace()) * np.outer(u, u) + (s[k] - k) * np.eye(2) >> 0) >= 0.9
        for k in range(3)
    ]
    solution = lm.Problem(lm.Minimize(t.sum() + 99 * s.sum()), chances).solve(method="weighted")
    assert solution.risk(chances[1]).allowance > 0
    for chance, seen in zip(chances, solution.simulate(chances, 5000, seed=0)):
        assert seen.low <= solution.risk(chance).bound <= 0.1


def test_the_list_holds_only_chance_constraints(design):
    solution, t = design
    assert solution.simulate([]) == []
    with pytest.raises(lm.ModelError, match="Expected a chance constraint"):
        solution.simulate([lm.Prob(lm.Gaussian() <= t) >= 0.9, t >= 0])
