"""Observations and the laws of SciPy: one way to draw, and only moments that exist."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm

t = lm.Variable()
BLANK = lm.Problem(None, [t == 0]).solve()


def least(value):
    return lm.Problem(lm.Minimize(t), [value <= t]).solve().objective


def two_histories(count=400):
    a, b = lm.Sampled(np.arange(float(count))), lm.Sampled(np.arange(float(count)))
    with pytest.warns(lm.ModelWarning, match="not paired.*column_stack") as caught:
        lm.E(a - b), lm.Prob(a <= b)
    assert len(caught) == 1
    return a, b


def test_separate_objects_are_independent_wherever_they_are_used():
    (a, b), gaps = two_histories(), np.subtract.outer(*[np.arange(400.0)] * 2).ravel()
    assert least(lm.CVaR(a - b, 0.9)) == pytest.approx(np.sort(gaps)[-16_000:].mean())
    assert least(lm.E(lm.apply(np.abs, a - b))) == pytest.approx(np.abs(gaps).mean())
    assert least(lm.std(a - b)) == pytest.approx(gaps.std())
    assert BLANK.sample(a - b, 4000, seed=0).std() == pytest.approx(gaps.std(), rel=0.05)
    assert BLANK.simulate(lm.Prob(a <= b) >= 0.5, seed=0).rate == pytest.approx(0.5, abs=0.08)
    chance = lm.Prob(a - b <= t) >= 0.9
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(method=lm.methods.Scenario(seed=0))
    assert np.mean(gaps > solution[t]) <= solution.risk(chance).bound


def test_one_object_keeps_its_pairs_and_sets_that_never_meet_do_not_warn():
    a, b = lm.Sampled(np.column_stack([np.arange(100.0)] * 2))
    assert least(lm.CVaR(a - b, 0.9)) == pytest.approx(0) == BLANK.sample(a - b).std()
    assert least(lm.E(lm.Sampled([1, 3])) + lm.E(lm.Sampled([0, 2]))) == pytest.approx(3)


@pytest.mark.parametrize("far", [1e8, -1e12, 1e8j])
def test_observations_far_from_zero_keep_their_digits(far):
    f = lm.Sampled(far + np.resize([1.0, -1, 2, -2], 100)) - far
    assert [least(lm.E(f.real**k)) for k in (2, 4)] == pytest.approx([2.5, 8.5])
    chance = lm.Prob(f.real**2 <= t) >= 0.8
    assert lm.Problem(lm.Minimize(t), [chance]).solve(method="scenario")[t] == pytest.approx(4)


@pytest.mark.parametrize("law", [stats.norm(1e8), stats.Normal(mu=1e8)])
def test_so_does_a_law(law):
    f = lm.Sampled(law) - 1e8
    assert [least(lm.E(f**k)) for k in (2, 4, 6)] == pytest.approx([1, 3, 15], rel=1e-6)


@pytest.mark.parametrize(
    ("law", "order"),
    [
        (stats.pareto(1.5), 2),
        (stats.pareto(4.5), 5),
        (stats.t(2), 2),
        (stats.t(6), 6),
        (stats.cauchy(), 1),
        (stats.lomax(2.5), 3),
        (stats.invgamma(4.2), 5),
        (stats.zipf(2.5), 2),
        (stats.fisk(1.5), 2),
    ],
)
def test_a_moment_that_does_not_exist_is_refused(law, order):
    with pytest.raises(lm.ModelError, match="infinite"):
        lm.E(lm.Sampled(law) ** order)
    if order > 1:
        below = least(lm.E(lm.Sampled(law) ** (order - 1)))
        assert below == pytest.approx(law.moment(order - 1), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    "law", [stats.lognorm(2), stats.poisson(3), stats.beta(2, 5), stats.expon()]
)
def test_light_tails_have_their_moments(law):
    assert least(lm.E(lm.Sampled(law) ** 3)) == pytest.approx(law.moment(3))


@pytest.mark.parametrize(
    ("law", "shape"),
    [
        (stats.dirichlet([1, 2, 3]), (3,)),
        (stats.multivariate_normal([0, 1]), (2,)),
        (stats.multivariate_t([0, 1], df=5), (2,)),
        (stats.multinomial(4, [0.5, 0.5]), (2,)),
        (stats.uniform_direction(3), (3,)),
        (stats.ortho_group(3), (3, 3)),
        (stats.unitary_group(2), (2, 2)),
        (stats.wishart(3, np.eye(2)), (2, 2)),
        (stats.matrix_normal(np.zeros((1, 3))), (1, 3)),
        (stats.random_correlation([0.5, 1.5]), (2, 2)),
        (stats.norm([0, 1]), (2,)),
    ],
)
def test_laws_of_vectors_and_matrices(law, shape):
    assert BLANK.sample(lm.Sampled(law, (4, *shape)), 1).shape == (1, 4, *shape)
    entry = (z := lm.Sampled(law)).reshape(-1)[-1].real
    chance = lm.Prob(entry <= t) >= 0.8
    solution = lm.Problem(lm.Minimize(t), [chance]).solve(method=lm.methods.Scenario(seed=0))
    assert z.shape == shape and solution.simulate(chance, 300, seed=1).rate < 0.2


def test_a_law_may_be_a_plain_dataclass():
    law = Triangular(6)
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(lm.Random(50, law=law).sum() <= t) >= 0.9])
    law.spread = 1
    cost = pickle.loads(pickle.dumps(problem)).solve().objective
    assert cost == pytest.approx(np.sqrt(2 * 50 / 6 * np.log(10)), rel=0.01)


@dataclasses.dataclass
class Triangular(lm.Law):
    spread: float
    variance, support = (1 / 6, 1 / 6), (-1.0, 1.0)

    def cumulant(self, theta):
        return theta**2 / (2 * self.spread)
