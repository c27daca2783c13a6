"""A lower level never costs more, and the searches over levels and parameters find their edge."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

pytestmark = pytest.mark.filterwarnings("ignore:.*lets the constraint fail")
t, x = lm.Variable(), lm.Variable()
A, B = np.array([[1.0, 0], [0, -1]]), np.array([[0.0, 1], [1, 0]])
PAIRS = lm.IndependentSets([[0, 1], [1, 2]])
EVENTS = {
    "a row": lambda: lm.Gaussian() <= t,
    "noise on a decision": lambda: x * lm.Gaussian() + lm.Gaussian() <= t,
    "partly independent": lambda: lm.Gaussian(3, dependence=PAIRS)[:2].sum() <= t,
    "joint": lambda: lm.Gaussian(2) <= t,
    "a norm": lambda: lm.norm(lm.Gaussian(4) + x) <= t,
    "a matrix": lambda: lm.combination(lm.Uniform(2), [A, B]) << t * np.eye(2),
    "products": lambda: (w := lm.Rademacher(3))[0] * w[1] + w[1] * w[2] - w[0] * w[2] <= t,
    "moments": lambda: x * lm.Moments(2).sum() <= t,
}


@pytest.mark.parametrize("event", EVENTS)
def test_a_lower_level_never_costs_more(event):
    level, bounded = lm.Parameter(), event in ("a matrix", "products")
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(EVENTS[event]()) >= level, x == 1])
    levels = [0.01, 0.3, 0.49, 0.5, 0.51, 0.9, 0.9999, *[1] * bounded]
    found = [problem.solve(parameters={level: value}) for value in levels]
    assert {solution.status for solution in found} == {"optimal"}
    assert all(a.objective <= b.objective + 1e-5 for a, b in pairwise(found))


@pytest.mark.parametrize("level", [0.001, 0.3, 0.49])
def test_below_one_half_a_gaussian_row_is_still_exact(level):
    chance = lm.Prob(lm.Gaussian(2, std=[3, 4]).sum() <= t) >= level
    solution = lm.Problem(lm.Minimize(t), [chance]).solve()
    assert solution.objective == pytest.approx(5 * stats.norm.ppf(level))
    assert solution.risk(chance).bound == pytest.approx(1 - level)


@pytest.mark.parametrize("top", [-0.1, -4])
def test_the_likeliest_may_be_unlikely(top):
    solution = lm.Problem(lm.Maximize(lm.Prob(lm.Gaussian() <= t)), [t <= top]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(stats.norm.cdf(top), rel=1e-3)


def test_a_method_that_reaches_no_level_does_not_call_the_model_infeasible():
    likely = lm.Maximize(lm.Prob(lm.Uniform() <= t))
    solution = lm.Problem(likely, [t <= -0.5]).solve()
    assert (solution.status, solution.objective) == ("inaccurate", 0) and solution[t] <= -0.5
    solution = lm.Problem(likely, [t <= -0.5, t >= 0]).solve()
    assert (solution.status, solution.objective) == ("infeasible", -np.inf)


@pytest.mark.parametrize(
    ("edge", "low", "high"), [(2.5, 0, 1e5), (3e-5, -1e9, 1e12), (-70, -1e30, 0), (0, -5, 7)]
)
def test_bisect_finds_four_digits_in_any_range(edge, low, high):
    p = lm.Parameter()
    problem = lm.Problem(None, [t >= p, t <= edge])
    solution = lm.bisect(problem, p, low, high)
    assert solution.status == "optimal" and solution[p] <= edge
    assert solution[p] == pytest.approx(edge, rel=1e-4, abs=1e-11)
    assert edge - lm.bisect(problem, p, low, high, tolerance=0.1)[p] <= 0.1 * (high - low)
