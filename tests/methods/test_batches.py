from functools import partial

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.approximation import batches
from lmidsl.risk.copies import certify_all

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


@pytest.fixture
def sizes(monkeypatch):
    """The size of each batch that is lowered."""
    found, repeat = [], batches._repeat
    monkeypatch.setattr(batches, "FEW", 4)
    monkeypatch.setattr(batches, "_repeat", lambda *a: found.append(len(a[-1])) or repeat(*a))
    return found


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("joint", "terms"), [(False, 1), (False, 8), (True, 3)])
def test_a_batch_gives_what_its_events_give_one_by_one(law, joint, terms, sizes, monkeypatch):
    problem, chance = model(law, joint, terms)
    together = problem.solve()
    assert sizes[:2] == ([8, 4] if joint else [16, 8])
    monkeypatch.setattr(batches, "FEW", 1000)
    problem, single = model(law, joint, terms)
    alone = problem.solve()
    assert together.status == alone.status == "optimal"
    assert together.objective == pytest.approx(alone.objective, rel=1e-5)
    assert np.allclose(together.dual(chance), alone.dual(single), atol=2e-3)


def lmi(z, t, rng, rank=3, imaginary=0):
    roots = rng.normal(size=(3, 3, rank)) + imaginary * rng.normal(size=(3, 3, rank))
    return [t * np.eye(3) >> sum(z[k] * (R @ R.conj().T) for k, R in enumerate(roots))]


def quadratic(z, t, rng):
    return [z @ np.diag(rng.normal(size=3)) @ z + rng.normal(size=3) @ z <= t]


def thin(z, t, rng):
    """The same noise of rank one in each event."""
    u = np.array([1.0, 2, 3])
    return [t * np.eye(3) + np.diag(rng.random(3)) >> z[0] * np.outer(u, u)]


def ball(z, t, rng):
    return [lm.norm(rng.normal(size=3) + np.array([1, 2, 3]) * z) <= t]


def scaled_ball(z, t, rng):
    return [lm.norm(rng.normal(size=3) + 0.1 * t * rng.random(3) * z) <= t]


def rows(z, t, rng):
    return [rng.normal(size=(2, 3)) @ z <= t, t >= 4]


def moving_rows(z, t, rng):
    return [0.1 * t * rng.normal(size=(2, 3)) @ z + 1 <= t]


def two_sides(z, t, rng):
    return [lm.abs(z.sum() + rng.normal()) <= t]


def row(z, t, rng):
    return [rng.normal(size=3) @ z <= t, t >= 4]


def squares(z, t, rng):
    return [rng.random(3) @ (z * z) <= t]


OBSERVED = lm.Wasserstein(np.random.default_rng(1).normal(size=(30, 3)), radius=0.01)
#: The constraints of one event, its law, the method and the level.
KINDS = {
    "lmi": (lmi, lm.Gaussian, None, 0.9),
    "complex": (partial(lmi, imaginary=1j), lm.Gaussian, None, 0.9),
    "boxed": (lmi, lm.Uniform, None, 0.9),
    "thin": (thin, lm.Laplace, None, 0.9),
    "classic": (lmi, lm.Gaussian, "classic", 0.9),
    "chromatic": (quadratic, lm.Uniform, "chromatic", 0.9),
    "iterative": (lmi, lm.Laplace, "iterative", 0.9),
    "unknown variance": (squares, lm.Bounded, None, 0.9),
    "exact": (moving_rows, lm.Gaussian, None, 0.9),
    "soc": (quadratic, lm.Gaussian, "soc", 0.9),
    "bernstein": (quadratic, lm.Gaussian, "bernstein", 0.9),
    "quadratic": (quadratic, lm.Gaussian, None, 0.9),
    "ball": (ball, lm.Gaussian, None, 0.9),
    "scaled ball": (scaled_ball, lm.Gaussian, None, 0.9),
    "moments": (lmi, lm.Moments, None, 0.9),
    "moments of a quadratic": (quadratic, lm.Moments, None, 0.9),
    "shared": (two_sides, lm.Gaussian, None, 0.9),
    "wasserstein": (row, lambda shape: OBSERVED, None, 0.9),
    "corners": (lmi, lm.Uniform, None, 1),
}


def looped(*kinds, count=5):
    """Each event has a threshold of its own, which is all that it costs."""
    rng, t = np.random.default_rng(0), lm.Variable(count * len(kinds))
    chances = [
        lm.Prob(*event(law(3), own, rng), method=method) >= level
        for own, (event, law, method, level) in zip(t, kinds * count)
    ]
    return lm.Problem(lm.Minimize(t.sum()), chances).solve(), t, chances


def duals(solution, chance):
    found = solution.dual(chance)
    return np.hstack(found) if isinstance(found, list) else found


def assert_as_one_by_one(kinds, monkeypatch):
    together, t, chances = looped(*kinds)
    monkeypatch.setattr(batches, "FEW", 1000)
    alone, s, singles = looped(*kinds)
    assert together.status == alone.status == "optimal"
    assert np.allclose(together[t], alone[s], rtol=1e-4)
    for chance, single in zip(chances, singles):
        assert together.risk(chance).bound == pytest.approx(alone.risk(single).bound, rel=1e-2)
        assert np.allclose(duals(together, chance), duals(alone, single), atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_events_from_a_loop_are_one_batch(kind, sizes, monkeypatch):
    assert_as_one_by_one([KINDS[kind]], monkeypatch)
    assert set(sizes) == {5}


def own_ball(z, t, rng):
    return [lm.norm(rng.normal(size=3) + rng.random(3) * z) <= t]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((lmi, lm.Laplace), (lmi, lm.Gaussian)),
        ((lmi, lm.Laplace), (lmi, partial(lm.Laplace, dependence="arbitrary"))),
        ((squares, lm.Uniform), (squares, lm.Bounded)),
        ((lmi, lm.Uniform), (partial(lmi, rank=1), lm.Uniform)),
        ((ball, lm.Gaussian), (own_ball, lm.Gaussian)),
    ],
)
def test_the_same_zeros_do_not_make_one_shape(first, second, sizes, monkeypatch):
    assert_as_one_by_one([(*first, None, 0.9), (*second, None, 0.9)], monkeypatch)
    assert sizes[0] == 5  # A later program may hold all ten for every value.


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "iterative"])
def test_a_design_that_is_short_in_one_event_fails_that_one(kind, sizes):
    solved = looped(KINDS[kind])[0]._postsolve.solved
    x, program = solved.x.copy(), solved.program
    x[3] = -9
    pairs = [(task.event, own) for task, own in zip(program.tasks, program.certificates)]
    with np.errstate(all="ignore"):
        assert [met for _, met, _ in certify_all(pairs, x)] == [True, True, False, True, True]


def test_an_event_that_needs_a_lift_leaves_its_batch(sizes):
    """The matrices are singular at the optimum, in a direction that no noise touches."""
    t, s, u = lm.Variable(5), lm.Variable(5), np.array([1.0, 1])
    chances = [
        lm.Prob((t[k] - lm.Laplace()) * np.outer(u, u) + (s[k] - k) * np.eye(2) >> 0) >= 0.9
        for k in range(5)
    ]
    solution = lm.Problem(lm.Minimize(t.sum() + 9 * s.sum()), [chances, s <= np.arange(5)]).solve(
        method="weighted"
    )
    assert solution.status == "optimal" and sizes and solution.risk(chances[1]).allowance > 0
    assert np.allclose(solution[s], range(5), atol=1e-5)
    for chance in chances:
        assert solution.simulate(chance, 5000, seed=0).low <= solution.risk(chance).bound <= 0.1


@pytest.mark.parametrize(
    ("law", "method"), [("uniform", None), ("laplace", None), ("skewed", None), ("skewed", "tight")]
)
def test_each_bound_of_a_batch_is_above_its_simulated_rate(law, method):
    problem, chance = model(law, False, 8)
    solution = problem.solve(method=method)
    seen, bound = solution.simulate(chance, 20_000, seed=0), solution.risk(chance).bound
    assert solution.status == "optimal" and (seen.low <= bound).all() and seen.rate.any()


def test_a_batch_of_moments_has_cantellis_bound(sizes):
    t, std = lm.Variable(6), np.arange(1.0, 7)
    chance = lm.Prob(lm.Moments(6, std=std) <= t, each=True) >= 0.9
    solution = lm.Problem(lm.Minimize(t.sum()), [chance, t >= 10]).solve()
    least = np.maximum(3 * std, 10)
    assert np.allclose(solution[t], least, rtol=1e-5)
    assert np.allclose(solution.risk(chance).bound, std**2 / (std**2 + least**2), rtol=1e-4)


def test_iterative_starts_from_weighted_for_many_events(sizes):
    """Classic gives both rows of an event the room of the wider one, which is too much here."""
    t = lm.Variable((4, 2))
    chances = [lm.Prob(np.array([1, 0.01]) * lm.Laplace(2) <= row) >= 0.9 for row in t]
    problem = lm.Problem(lm.Minimize(t.sum()), [*chances, t[:, 1] <= 1])
    assert problem.solve(method="classic").status == "infeasible"
    assert problem.solve(method="iterative").status == "optimal"


def test_a_network_of_quadratics_is_solved_to_the_sum_of_its_events():
    """Its program is past the size at which answers are polished densely."""
    size, t = np.linspace(1, 2, 300), lm.Variable(300)

    def chance(size, t):
        z = lm.Gaussian(3)
        return lm.Prob(size * (z @ np.diag([1, -1, 0.5]) @ z + z.sum()) <= t) >= 0.9

    one = lm.Problem(lm.Minimize(t[0]), [chance(1, t[0])]).solve().objective
    solution = lm.Problem(lm.Minimize(t.sum()), list(map(chance, size, t))).solve()
    assert solution.status == "optimal" and np.allclose(solution[t], one * size, rtol=1e-4)


def test_concave_quadratics_in_moments_end_at_their_peaks():
    """Some law puts more than ε on each peak, as it lies within three deviations of the mean."""
    rng, t, z = np.random.default_rng(2), lm.Variable(200), lm.Moments((200, 3))
    peak = rng.uniform(-1, 1, (200, 3)) * np.logspace(-2, 0, 200)[:, None]
    curve = rng.uniform(0.1, 2, (200, 3))
    chance = lm.Prob((curve * z * (2 * peak - z)).sum(axis=1) <= t, each=True) >= 0.9
    solution = lm.Problem(lm.Minimize(t.sum()), [chance]).solve("clarabel")
    room = solution[t] - (curve * peak**2).sum(axis=1)
    assert solution.status == "optimal" and 0 <= room.min() <= room.max() < 1e-5
