import numpy as np
import pytest

import lmidsl as lm
from lmidsl.methods import batches

LAWS = {
    "uniform": lm.Uniform,
    "laplace": lm.Laplace,
    "moments": lm.Moments,
    "skewed": lambda shape: lm.Discrete(shape, values=[-1, 9], probabilities=[0.9, 0.1]),
    "dependent": lambda shape: lm.Bounded(shape, dependence="arbitrary"),
}


def model(law, joint, terms):
    rng, x, size = np.random.default_rng(0), lm.Variable(terms), lm.Parameter(value=0.3)
    A, noise = rng.normal(size=(24, terms)), LAWS[law]((24, terms))
    rows = A @ x + size * (noise * (x + rng.random((24, terms)))).sum(axis=1)
    limits = [rows[:12] <= 9, rows[12:] <= 9] if joint else [rows <= 9]
    chance = lm.Prob(*limits, each=True) >= np.tile([0.9, 0.9, 0.95], 4 if joint else 8)
    return lm.Problem(lm.Minimize(A[:5].sum(axis=0) @ -x), [chance, lm.norm(x) <= 50]), chance


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("joint", "terms"), [(False, 1), (False, 8), (True, 3)])
def test_a_batch_gives_what_its_events_give_one_by_one(law, joint, terms, monkeypatch):
    sizes, copied = [], batches._copied
    monkeypatch.setattr(batches, "_copied", lambda t, *a: sizes.append(len(t)) or copied(t, *a))
    problem, chance = model(law, joint, terms)
    together = problem.solve()
    assert sizes[:2] == ([8, 4] if joint else [16, 8])
    monkeypatch.setattr(batches, "FEW", 1000)
    problem, single = model(law, joint, terms)
    alone = problem.solve()
    assert together.status == alone.status == "optimal"
    assert together.objective == pytest.approx(alone.objective, rel=1e-5)
    assert np.allclose(together.dual(chance), alone.dual(single), atol=2e-3)


@pytest.mark.parametrize(
    ("law", "method"), [("uniform", None), ("laplace", None), ("skewed", None), ("skewed", "tight")]
)
def test_each_bound_of_a_batch_is_above_its_simulated_rate(law, method):
    problem, chance = model(law, False, 8)
    solution = problem.solve(method=method)
    seen, bound = solution.simulate(chance, 20_000, seed=0), solution.risk(chance).bound
    assert solution.status == "optimal" and (seen.low <= bound).all() and seen.rate.any()


def test_a_batch_of_moments_has_cantellis_bound():
    t, std = lm.Variable(6), np.arange(1.0, 7)
    chance = lm.Prob(lm.Moments(6, std=std) <= t, each=True) >= 0.9
    solution = lm.Problem(lm.Minimize(t.sum()), [chance, t >= 10]).solve()
    least = np.maximum(3 * std, 10)
    assert np.allclose(solution[t], least, rtol=1e-5)
    assert np.allclose(solution.risk(chance).bound, std**2 / (std**2 + least**2), rtol=1e-4)


def test_iterative_starts_from_weighted_for_many_events():
    """Classic gives both rows of an event the room of the wider one, which is too much here."""
    t = lm.Variable((4, 2))
    chances = [lm.Prob(np.array([1, 0.01]) * lm.Laplace(2) <= row) >= 0.9 for row in t]
    problem = lm.Problem(lm.Minimize(t.sum()), [*chances, t[:, 1] <= 1])
    assert problem.solve(method="classic").status == "infeasible"
    assert problem.solve(method="iterative").status == "optimal"
