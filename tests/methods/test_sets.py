"""For every value in a set: each counterpart against a closed form or a grid."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import lmidsl as lm
from lmidsl.engine import stand_ins

t, I = lm.Variable(), np.eye(2)  # noqa: E741
rng = np.random.default_rng(0)


def least(*constraints, method="auto", level=1):
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(*constraints) >= level])
    solution = problem.solve(method=method)
    assert solution.status == "optimal", solution.message
    return solution.objective, problem.explain(method), solution


def exactly(value, words, *constraints):
    found, explained, _ = least(*constraints)
    assert found == pytest.approx(value, rel=2e-6) and f"exact, by {words}" in explained
    assert "safe" not in explained


def normal(*shape, complex=False):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex else 0)


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize(
    ("shape", "ord", "dual"),
    [(4, 1, np.inf), (4, 2, 2), (4, np.inf, 1), ((2, 3), 2, "nuc"), ((2, 3), "fro", "fro")],
)
def test_a_row_takes_the_dual_norm(shape, ord, dual, complex):
    ball = lm.Ball(shape, radius=0.5, ord=ord, complex=complex)
    c = normal(*ball.shape, complex=complex)
    exactly(0.5 * np.linalg.norm(c, dual), "", (c * ball).sum().real <= t)


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize("ord", [2, "fro"])
def test_robust_least_squares(ord, complex):
    A, b, x = normal(6, 3, complex=complex), normal(6), lm.Variable(3)
    x = x + 1j * lm.Variable(3) if complex else x
    known = lm.Problem(lm.Minimize(lm.norm(A @ x - b) + 0.3 * lm.norm(x))).solve().objective
    Delta = lm.Ball((6, 3), radius=0.3, ord=ord, complex=complex)
    exactly(known, "Petersen", lm.norm((A + Delta) @ x - b) <= t)


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize("form", ["PA", "AP", "units"])
def test_the_stability_radius(form, complex):
    A, H, E = normal(4, 4) - 4 * np.eye(4), normal(4, 2), normal(3, 4)
    responses = E @ np.linalg.solve(1j * np.linspace(0, 20, 4000)[:, None, None] * np.eye(4) - A, H)
    true = 1 / np.linalg.norm(responses, 2, axis=(1, 2)).max()
    P, radius = lm.Variable((4, 4), symmetric=True), lm.Parameter()
    plant = A + H @ lm.Ball((2, 3), radius=radius, complex=complex) @ E
    D = np.diag([1e-4, 1, 1, 1e4] if form == "units" else np.ones(4))
    lyapunov = D @ lm.he(plant @ P if form == "AP" else P @ plant) @ D
    problem = lm.Problem(None, [P >> np.eye(4), lm.Prob(lm.strict(lyapunov << 0)) >= 1])
    statuses = [problem.solve(parameters={radius: f * true}).status for f in (0.999, 1.001)]
    assert statuses == ["optimal", "infeasible"]
    assert "approximation" not in problem.solve(parameters={radius: 2 * true}).message


def test_a_small_block_gives_a_program_as_sparse_as_petersens_lemma_by_hand():
    A, H, E = np.split(np.random.default_rng(0).normal(size=(12, 8)), [8, 10])
    P, multiplier = lm.Variable((8, 8), symmetric=True), lm.Variable(nonneg=True)
    stated = lm.Prob(lm.he((A + H.T @ lm.Ball((2, 2)) @ E) @ P) << 0) >= 1
    by_hand = lm.bmat([[lm.he(A @ P) + multiplier * H.T @ H, ...], [E @ P, -multiplier * I]]) << 0
    ours, theirs = (lm.Problem(None, [c]).compile()._form.G.nnz for c in (stated, by_hand))
    assert ours <= theirs


def test_several_blocks_and_a_ball_in_any_lmi_are_safe():
    L, M = normal(2, 3, 2), (lambda M: M + M.mT)(normal(3, 3, 3))
    blocks = sum(lm.he(own @ lm.Ball((2, 2)) @ normal(2, 3)) for own in L)
    for matrix, words in [(blocks, "Petersen"), (lm.combination(lm.Ball(3), M), "an Arrow")]:
        found, explained, solution = least(matrix << t * np.eye(3))
        worst = np.linalg.eigvalsh(solution.sample(matrix, 50_000, seed=0)).max()
        assert worst <= found <= 1.4 * worst and f"safe, by {words}" in explained


def test_a_quadratic_on_a_ball():
    h = np.array([2, 1j]) + lm.Ball(2, radius=0.5, complex=True)
    exactly(1 / (5**0.5 - 0.5) ** 2, "the S-lemma", t * (h.H @ h) >= 1)


def test_a_polytope_of_norm_bounded_plants_is_exact():
    vertices, c = normal(3, 4), normal(4)
    known = np.linalg.norm(vertices, axis=1).max() + 0.1
    point = lm.combination(lm.Simplex(3), vertices) + lm.Ball(4, radius=0.1)
    exactly(known, "corners and Petersen", lm.norm(point) <= t)
    exactly((vertices @ c).max() + 0.1 * np.linalg.norm(c), "", c @ point <= t)


@pytest.mark.parametrize("n", [2, 3])
def test_a_lyapunov_matrix_that_depends_on_the_weights(n):
    weights = lm.Simplex(n)
    A = lm.combination(weights, np.array([[[-1, 4], [0, -1]], [[-1, 0], [-4, -1]], -I])[:n])
    P = lm.combination(weights, [lm.Variable((2, 2), symmetric=True) for _ in range(n)])
    found, explained, _ = least(P >> 0, P << t * I, lm.he(P @ A) << -I)
    assert found == pytest.approx(2.5 + 5**0.5, rel=1e-4) and ("Pólya" in explained) == (n == 3)
    common = lm.Variable((2, 2), psd=True)
    assert lm.Problem(None, [lm.Prob(lm.he(common @ A) << -I) >= 1]).solve().status == "infeasible"


u, v = lm.Uniform(2, low=1, high=3)
GRID = np.meshgrid(*[np.linspace(1, 3, 1501)] * 2)


def test_a_polynomial_in_one_coordinate_is_exact():
    exactly(0.25, "a sum of squares", (u - 2) - (u - 2) ** 2 <= t)
    exactly(1, "a sum of squares", t * u * u >= 1)
    M, z = (lambda M: M + M.mT)(normal(5, 2, 2)), GRID[0][0] - 2.5
    known = np.linalg.eigvalsh(np.tensordot(z[:, None] ** np.arange(1, 6), M, 1)).max()
    exactly(known, "a sum", sum((u - 2.5) ** k * own for k, own in enumerate(M, 1)) << t * I)


@pytest.mark.parametrize(
    ("loss", "exact"),
    [
        (lambda u, v: v / u - 2 / u, True),
        (lambda u, v: np.sqrt(u - 1) * np.cos(2 * v), True),
        (lambda u, v: np.exp(1j * (u - 2)).real * v, True),
        (lambda u, v: -u - 2 / u + 0 * v, False),
        (lambda u, v: np.sin(u * v) + np.log(u) - u / 2, False),
        (lambda u, v: u * v * (5 - u - v), False),
        (lambda u, v: 1 / (u * u - 4 * u + 4.5) + np.tanh(v - u), False),
        (lambda u, v: u**v - 3 * np.maximum(u, v) ** 3 + np.hypot(u, v), False),
        (lambda u, v: np.tan(u - 2) - np.abs(u - 2) * 2 + np.cbrt(v - 2) - v, False),
    ],
)
def test_functions_of_bounded_parameters(loss, exact):
    true = loss(*GRID).max()
    (safe, explained, _), (tight, _, solution) = (
        least(loss(u, v) <= t, method=m) for m in ("auto", "tight")
    )
    assert true - 1e-9 <= tight <= safe + 1e-9 and tight == pytest.approx(true, rel=1e-3, abs=1e-3)
    assert ("exact," in explained) == exact and solution._risks()[0][1].bound == 0


def test_tight_searches_a_simplex():
    a = lm.Simplex(3)
    loss = a[0] * a[1] * a[2]
    assert least(loss <= t)[0] > 1.05 / 27
    assert least(loss <= t, method="tight")[0] == pytest.approx(1 / 27, rel=1e-3)


def test_tight_finds_the_worst_of_many_corners():
    M = (lambda M: M + M.mT)(normal(22, 3, 3))
    corners = np.array([*itertools.product([-1, 1], repeat=12)])
    true = np.linalg.eigvalsh(np.tensordot(corners, M[:12], 1)).max()
    event = lm.combination(lm.Uniform(12), M[:12]) << t * np.eye(3)
    found, _, solution = least(event, method="tight")
    assert found == pytest.approx(true, rel=1e-6) and found < 0.99 * least(event)[0]
    assert solution.program.solve().status == "inaccurate"  # Its points alone prove nothing.
    beyond = lm.combination(lm.Uniform(22), M) << t * np.eye(3)
    found, _, solution = least(beyond, method="tight")
    assert found == pytest.approx(least(beyond)[0]) and "safe counterpart" in repr(solution)


def test_a_cubic_is_told_feasible_from_infeasible():
    def status(most, method):
        return (
            lm.Problem(None, [lm.Prob(u * v * (5 - u - v) <= most + 0 * t) >= 1])
            .solve(method=method)
            .status
        )

    true = (5 / 3) ** 3
    assert [status(true + 0.002, m) for m in ("auto", "tight")] == ["optimal", "optimal"]
    assert status(true - 0.002, "tight") == "infeasible"


def test_one_function_written_twice_is_one_in_an_equality():
    assert least(t / u == 2 / u)[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("noise", "words"),
    [
        (lambda: lm.apply(lambda m: 1 / m, u), "black box.*calibrated"),
        (lambda: 1 / (u - 2), "reciprocal is not finite"),
        (lambda: np.sqrt(u - 1.001), "sqrt is not finite"),
        (lambda: np.tan(u), "tan is not finite"),
        (lambda: lm.Ball((2, 2), ord=1), "ord is one of 2, 'fro'"),
        (lambda: lm.Ball(2, radius=-1), "not be negative"),
        (lambda: lm.Ball(2, radius=t), "takes numbers"),
        (lambda: lm.Simplex(0), "number of weights"),
    ],
)
def test_what_is_refused(noise, words):
    with pytest.raises(lm.ModelError, match=words):
        least(noise() <= t)


SETS = [lm.Simplex(n) for n in (1, 2, 4)] + [
    lm.Ball(shape, radius=2, ord=ord, complex=complex)
    for shape, ord in [((), 2), (3, 1), (3, 2), (3, np.inf), ((2, 3), 2), ((2, 2), "fro")]
    for complex in (False, True)
]


@pytest.mark.parametrize("noise", SETS)
def test_a_set_is_a_uniform_law_with_its_moments(noise):
    solution = lm.Problem(None, [t >= 0]).solve()
    c = normal(*noise.shape)
    loss = (c * pickle.loads(pickle.dumps(noise))).sum().real + 1
    draws = solution.sample(loss, 200_000, seed=0)
    assert solution[lm.std(loss)] == pytest.approx(draws.std(), rel=0.01, abs=1e-12)
    assert solution[lm.E(loss**3)] == pytest.approx(
        (draws**3).mean(), abs=0.015 * np.abs(draws**3).mean()
    )
    always = least(loss <= t)[0]
    costs = [least(loss <= t, method=method, level=0.9)[0] for method in ("auto", "tight")]
    assert np.quantile(draws, 0.895) - 1e-9 <= costs[1] <= costs[0] + 1e-7 <= always + 1e-6
    assert draws.max() <= always + 1e-9


@pytest.mark.parametrize("complex", [False, True])
@pytest.mark.parametrize(("shape", "ord"), [((2,), 1), ((2,), 2), ((2,), np.inf), ((2, 2), 2)])
def test_draws_are_those_of_rejection(shape, ord, complex):
    cube = rng.uniform(-1, 1, (2, 300_000, *shape))
    cube = cube[0] + 1j * cube[1] if complex else cube[0]
    axes = (1, 2) if len(shape) == 2 else 1
    inside = cube[np.linalg.norm(cube, ord, axis=axes) <= 1]
    ours = (
        lm.Problem(None, [t >= 0])
        .solve()
        .sample(lm.Ball(shape, ord=ord, complex=complex), 50_000, 0)
    )
    for figure in (
        lambda z: np.linalg.norm(z, ord, axis=axes),
        lambda z: z.reshape(len(z), -1)[:, :2].real.sum(axis=1),
    ):
        assert np.allclose(
            *(np.quantile(figure(z), [0.1, 0.5, 0.9]) for z in (inside, ours)), atol=0.03
        )


def test_a_lower_level_of_a_function_is_proved_and_says_what_it_costs():
    found, _, solution = least(1 / u <= t, level=0.9)
    assert found == pytest.approx(1 / 1.1) and "calibrated" in repr(solution)


def test_a_counterpart_is_one_program_for_a_file(tmp_path):
    A, x = normal(4, 2), lm.Variable(2)
    event = lm.norm((A / u + lm.Ball((4, 2), radius=0.1)) @ x - 1) <= t
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(event) >= 1])
    problem.compile("tight").write(tmp_path / "robust.dat-s")
    assert lm.read(tmp_path / "robust.dat-s").solve().objective == pytest.approx(
        problem.solve().objective
    )


def test_an_equality_in_an_inverse_is_said_to_be_only_safe():
    M, y = lm.diag(lm.Uniform(2, low=1, high=2)), lm.Variable(2)
    solution = lm.Problem(None, [lm.Prob(np.linalg.solve(M, M) @ y == 1) >= 1]).solve()
    assert solution.status == "infeasible" and "may not be infeasible" in solution.message


@pytest.mark.parametrize(
    ("loss", "worst"),
    [
        (lambda e: abs(e).sum(), 20),
        (lambda e: lm.norm(e, 1), 20),
        (lambda e: lm.maximum(e, -3 * e).sum(), 30),
        (lambda e: lm.norm(e[:4]) + 2 * lm.norm(e[4:5]) + lm.sum_squares(e[5:7]), 6),
    ],
)
def test_a_long_sum_of_convex_functions_is_taken_term_by_term(loss, worst):
    y = lm.Variable(20)
    problem = lm.Problem(lm.Minimize(lm.supremum(loss(y - lm.Uniform(20)))))
    assert problem.solve().objective == pytest.approx(worst, rel=1e-5)
    assert "at its own worst" in problem.explain()


def test_terms_that_share_their_noise_are_said_to_be_only_safe():
    shared = lm.Uniform() + np.tile([1, -1], 6)
    solution = lm.Problem(None, [lm.Prob(abs(shared).sum() <= 13) >= 1]).solve()
    assert solution.status == "infeasible" and "may not be infeasible" in solution.message


def test_below_level_one_such_a_sum_takes_a_likely_box():
    y, bound, level = lm.Variable(12), lm.Variable(), lm.Parameter()
    chance = lm.Prob(abs(y - lm.Gaussian(12)).sum() <= bound) >= level
    for solution in lm.sweep(
        lm.Problem(lm.Minimize(bound), [chance]), {level: [0.9, 0.99]}
    ).solutions:
        edge = stats.norm.ppf((1 + solution[level] ** (1 / 12)) / 2)
        assert solution.objective == pytest.approx(12 * edge, rel=1e-3)


def test_the_check_refutes_a_term_that_is_not_at_its_worst(monkeypatch):
    monkeypatch.setattr(stand_ins, "supremum", lambda term: lm.supremum(term) / 2)
    worst = lm.supremum(abs(lm.Uniform(12)).sum())
    assert lm.Problem(lm.Minimize(worst)).solve().status == "failed"


def test_a_level_of_one_leaves_calibrated_alone_at_other_levels():
    bound, level = lm.Variable(), lm.Parameter()
    problem = lm.Problem(lm.Minimize(bound), [lm.Prob(abs(lm.Uniform(12)).sum() <= bound) >= level])
    always, mostly = lm.sweep(problem, {level: [1, 0.9]}, method="calibrated").solutions
    assert always.objective == pytest.approx(12) and mostly.objective < 7.5


def test_a_level_of_one_among_sampled_entries_is_refused():
    sums, bounds = abs(lm.Uniform((2, 12))).sum(axis=1), lm.Variable(2)
    chance = lm.Prob(sums <= bounds, each=True) >= np.array([1, 0.9])
    with pytest.raises(lm.ModelError, match="a Prob of their own"):
        lm.Problem(lm.Minimize(bounds.sum()), [chance]).solve(method="calibrated")
