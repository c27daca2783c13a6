"""Linear fractional models: against the expansion, the corners, and closed forms."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.fractional import models
from lmidsl.lowering import fractional, fractional_choice

rng = np.random.default_rng(0)
A, B = rng.normal(size=(5, 5)) / 3 - 2 * np.eye(5), rng.normal(size=(5, 2))
H, E, E2 = (rng.normal(size=shape) / 3 for shape in [(5, 4), (6, 5), (6, 2)])
P, W, t = lm.Variable((5, 5), symmetric=True), lm.Variable((2, 5)), lm.Variable()
D, other, rate = lm.Ball((4, 6), radius=0.7), lm.Ball((4, 6), ord="fro"), lm.Parameter(value=0.2)
LOOP = (A + H @ D @ E) @ P + (B + H @ D @ E2) @ W
READ = {
    "feedback": lm.he(LOOP) + np.eye(5),
    "analysis": (A + H @ D @ E).T @ P + P @ (A + H @ (D @ E)) + np.eye(5),
    "a parameter beside it": lm.he(LOOP) + 2 * rate * P + np.eye(5),
    "gain": lm.bmat([[lm.he(LOOP) + np.eye(5), P], [P, -t * np.eye(5)]]),
    "discrete": lm.bmat([[np.eye(5) - P, ...], [LOOP / 4, -P]]),
    "some rows": lm.he((A - 0.5 * (H @ D[:, ::-1] @ E)) @ P)[1:, 1:] + np.eye(4),
    "frobenius": lm.he((A + H @ other @ E) @ P) + np.eye(5),
    "two blocks": lm.he(LOOP + 0.3 * H[::-1] @ other @ E @ P) + np.eye(5),
}
EXPANDED = {
    "two left factors": lm.he((A + H @ D @ E) @ P + H[::-1] @ D @ E2 @ W) + np.eye(5),
    "entrywise": lm.he((A + (H @ D @ E) * np.eye(5)) @ P) + np.eye(5),
    "other noise": lm.he(LOOP) + (1 + 0.1 * lm.Gaussian() ** 2) * np.eye(5),
    "parameter": lm.he((A + rate * H @ D @ E) @ P) + np.eye(5),
    "complex": lm.he((A + 1j * H @ D @ E) @ P) + np.eye(5),
}


def design(chance):
    cost = lm.trace(P) + t + lm.sum_squares(W)
    return lm.Problem(lm.Minimize(cost), [chance, P >> 0.1 * np.eye(5), t >= 0])


@pytest.mark.parametrize("name", READ)
def test_the_same_design_and_dual(name, monkeypatch):
    chance = lm.Prob(READ[name] << 0) >= 1
    assert fractional_choice.first_choice(chance.event.constraints[0]) is not None
    read, words = design(chance).solve(), design(chance).explain()
    assert f"{'safe' if name == 'two blocks' else 'exact'}, by Petersen's lemma" in words
    assert read.risk(chance).bound == read.simulate(chance, 2000, seed=0).rate == 0
    assert design(chance).solve(method="tight").objective == pytest.approx(read.objective)
    monkeypatch.setattr(fractional_choice, "BLOCK_ENTRIES", np.inf)
    expanded = design(chance).solve()
    assert read.status == expanded.status == "optimal"
    assert read.objective == pytest.approx(expanded.objective, rel=1e-6)
    np.testing.assert_allclose(read.dual(chance), expanded.dual(chance), atol=2e-3)


@pytest.mark.parametrize("name", EXPANDED)
def test_anything_else_is_expanded(name):
    assert fractional_choice.first_choice(EXPANDED[name] << 0) is None


@pytest.mark.parametrize(("order", "parameters"), [(2, 0), (5, 0), (5, 5)])
def test_a_block_in_two_places_gets_its_model(order, parameters):
    """A rotation of [[Δ, 0], [0, Δ]] has the norm of Δ. An Arrow block would pay √order for it."""
    delta, shift = lm.Ball((order, order)), sum(lm.Uniform() for _ in range(parameters))
    twice = np.kron([[0.8, 0.6], [-0.6, 0.8]], delta + 0.1 * shift * np.eye(order))
    bounded = lm.bmat([[t * np.eye(2 * order), twice], [..., t * np.eye(2 * order)]]) >> 0
    solution = lm.Problem(lm.Minimize(t), [lm.Prob(bounded) >= 1]).solve()
    assert (fractional_choice.first_choice(bounded) is None) == (order == 2)
    assert solution.objective == pytest.approx(1 + 0.1 * parameters, rel=1e-5)


def test_a_frobenius_ball_in_two_places_is_expanded_first():
    assert (
        fractional_choice.first_choice(lm.he(np.kron(np.eye(2), other[:, :4])) << t * np.eye(8))
        is None
    )


def test_a_design_is_assessed():
    chance = lm.Prob(READ["feedback"] << 0) >= 1
    solution = design(chance).solve()
    for factor, holds in [(1.01, True), (0.9, False)]:
        found = lm.assess({P: factor * solution[P], W: factor * solution[W]})
        assert (found.risk(chance).bound == 0) == holds


def chain(k, M, m=lm):
    """Masses in a row with the mass matrix M and the springs k, and a force on the first."""
    n = k.shape[0]
    eye, zero, stack = np.eye(n), np.zeros((n, n)), lm.bmat if m is lm else np.block
    links = eye - np.eye(n, k=-1)
    A = stack([[zero, eye], [-np.linalg.solve(M, links.T @ m.diag(k) @ links), -0.3 * eye]])
    return A, stack([[zero[:, :1]], [np.linalg.inv(M)[:, :1]]])


def mass_matrix(masses, m=lm):
    coupling = np.eye(3) + 0.2 * np.eye(3, k=1)
    return coupling.T @ m.diag(masses) @ coupling


def decay(A, B, level=1):
    P, W = lm.Variable((6, 6), symmetric=True), lm.Variable((1, 6))
    chance = lm.Prob(lm.he(A @ P + B @ W) + 0.2 * P << 0) >= level
    return lm.Problem(lm.Minimize(lm.inv_quad(W.T, P)), [chance, P >> np.eye(6)]), P, W


def test_a_plant_with_an_inverse_holds_at_every_corner_and_names_its_blocks():
    k, masses = (lm.Uniform(3, low=0.9, high=1.1, name=name) for name in "km")
    problem, P, W = decay(*chain(k, mass_matrix(masses)))
    solution, words = problem.solve(), problem.explain()
    assert solution.status == "optimal" and "order 6" in words and "m[2] (1×1)" in words
    corners = np.array([*itertools.product((0.9, 1.1), repeat=6)])
    plants = [chain(own[:3], mass_matrix(own[3:], np), np) for own in corners]
    sides = [A @ solution[P] + B @ solution[W] + 0.1 * solution[P] for A, B in plants]
    assert max(np.linalg.eigvalsh(M + M.T)[-1] for M in sides) <= 0
    P, W = lm.Variable((6, 6), symmetric=True), lm.Variable((1, 6))
    at_corners = [lm.he(A @ P + B @ W) + 0.2 * P << 0 for A, B in plants]
    least = lm.Problem(lm.Minimize(lm.inv_quad(W.T, P)), [at_corners, P >> np.eye(6)]).solve()
    assert least.objective <= solution.objective <= 1.25 * least.objective


def test_parameters_in_the_inverse_and_in_the_level():
    spread, level, u = lm.Parameter(value=0.1), lm.Parameter(value=1), lm.Uniform(6)
    ours, theirs = (
        decay(*chain(1 + 0.1 * u[:3], mass_matrix(1 + s * u[3:])), p)[0]
        for s, p in [(spread, level), (0.1, 1)]
    )
    assert ours.solve().objective == pytest.approx(theirs.solve().objective, rel=1e-5)
    assert ours.solve(parameters={level: 0.9}).objective < 0.99 * theirs.solve().objective
    assert ours.solve(parameters={spread: 0.05}).objective < 0.99 * theirs.solve().objective


def test_a_matrix_that_may_be_singular_is_refused_by_name():
    masses = lm.Uniform(3, low=-0.1, high=2, name="masses")
    with pytest.raises(lm.ModelError, match=r"masses.*may be singular"):
        decay(*chain(np.ones(3), mass_matrix(masses)))[0].solve()


def test_skew_multipliers_make_one_real_parameter_exact(monkeypatch):
    """The matrix is largest inside the range, and a complex parameter could be near its pole."""
    d, turn = lm.Uniform(), np.array([[0, 0.9], [-0.9, 0]])
    loss = lm.he(np.linalg.inv(np.eye(2) + d * turn))
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(loss << t * np.eye(2)) >= 1])
    assert problem.solve().objective == pytest.approx(2, rel=1e-5)
    skew = fractional._skew
    monkeypatch.setattr(fractional, "_skew", lambda *arguments: skew(*arguments) * 0.0)
    assert lm.Problem(problem.objective, problem.constraints).solve().objective > 5


def test_the_check_refutes_a_wrong_model_and_a_wrong_lmi(monkeypatch):
    def status():
        k, masses = (lm.Uniform(3, low=0.9, high=1.1) for _ in "km")
        return decay(*chain(k, mass_matrix(masses)))[0].solve().status

    with monkeypatch.context() as patch:
        inverted = models.inverted
        patch.setattr(models, "inverted", lambda A, a: replace(inverted(A, a), D=a.D))
        assert status() == "failed"
    pairs = fractional._pairs

    def shrunk(A, first, B, second):
        return pairs(A, first, B, second) * (0.3 if A[:6].nnz else 1)

    monkeypatch.setattr(fractional, "_pairs", shrunk)
    assert status() == "failed"


def test_a_common_denominator_is_multiplied_out():
    a, b, c = (lm.Uniform(low=1, high=2) for _ in range(3))
    problem = lm.Problem(lm.Minimize(t), [lm.Prob((a * b + 2 * c) / (a * c + b) <= t) >= 1])
    true = max((a * b + 2 * c) / (a * c + b) for a, b, c in itertools.product((1, 2), repeat=3))
    assert problem.solve().objective == pytest.approx(true, rel=1e-6)


MASSES = np.array([[2.0, 1], [1, 3]])


@pytest.mark.parametrize(
    "matrix",
    [MASSES, lm.bmat(MASSES.tolist()), lm.Parameter(value=MASSES), lm.Parameter(value=1) * MASSES],
)
@pytest.mark.parametrize("with_a_decision", [False, True])
def test_a_solve_with_a_known_matrix_is_linear_however_that_is_written(matrix, with_a_decision):
    springs, X, peak = lm.Uniform(2, low=1, high=2), lm.Variable((2, 2)), lm.Variable()
    right = lm.diag(springs) @ (X if with_a_decision else np.eye(2))
    below = lm.Prob(np.linalg.solve(matrix, right).sum() <= peak) >= 1
    solution = lm.Problem(lm.Minimize(peak), [below, X == np.eye(2)]).solve()
    assert solution.objective == pytest.approx(2 * np.linalg.inv(MASSES).sum())


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_scaled_rows_or_columns_give_the_model_of_a_diagonal_factor(side):
    k, masses = (lm.Uniform(3, low=0.9, high=1.1) for _ in range(2))
    links = np.eye(3) - np.eye(3, k=-1)
    K, inverse = links.T @ lm.diag(k) @ links, np.linalg.inv(lm.diag(masses))
    spellings = [K / masses[:, None], inverse @ K] if side == "rows" else [K / masses, K @ inverse]
    orders = [
        [len(form.fraction.D) for form in fractional.forms(lm.he(own) << 9 * np.eye(3))]
        for own in spellings
    ]
    assert orders == [[6], [6]]


def test_stacks_and_kronecker_products_give_the_model_of_a_matrix_product():
    k, links = lm.Uniform(4, low=0.9, high=1.1), np.eye(4) - np.eye(4, k=-1)
    elements = links[:, :, None] * links[:, None]
    spellings = [
        (k[:, None, None] * elements).sum(axis=0),
        elements.T @ k,
        np.kron([[0, 0], [1, 0]], links.T @ lm.diag(k) @ links)[4:, :4],
        (elements.T * (2j * k)).sum(axis=-1).imag / 2,
    ]
    for K in spellings:
        softest = lm.he(np.linalg.inv(K)) << 2 * t * np.eye(4)
        solution = lm.Problem(lm.Minimize(t), [lm.Prob(softest) >= 1]).solve()
        assert [len(form.fraction.D) for form in fractional.forms(softest)] == [4]
        assert solution.objective == pytest.approx(1 / np.linalg.eigvalsh(0.9 * links.T @ links)[0])


def test_in_an_inverse_a_set_counts_as_the_box_around_it():
    def cost(noise, **values):
        problem = decay(*chain(np.ones(3), mass_matrix(1 + 0.1 * noise)))[0]
        return problem.solve(**values).objective

    u, reach = lm.Variable(3), lm.Parameter(value=1)
    budget = lm.Set(u, [lm.abs(u) <= reach, lm.norm(u, 1) <= 2 * reach])
    assert cost(budget) == pytest.approx(cost(lm.Uniform(3)), rel=1e-5)
    assert cost(lm.Ball(3, ord=1)) == pytest.approx(cost(lm.Uniform(3)), rel=1e-5)
    wider = cost(budget, parameters={reach: 2})
    assert wider == pytest.approx(cost(2 * lm.Uniform(3)), rel=1e-5)


def test_an_inverse_of_noise_with_no_range_is_refused_with_its_cures():
    problem = decay(*chain(np.ones(3), mass_matrix(1 + 0.1 * lm.Gaussian(3))))[0]
    with pytest.raises(lm.ModelError, match=r"known range, or a level below 1.*calibrated"):
        problem.solve()


@pytest.mark.parametrize("spelling", ["sum", "combination", "einsum"])
def test_a_mass_matrix_that_is_assembled_from_its_elements(spelling):
    """Each element has rank two, so its mass stands twice."""
    count, masses = 14, lm.Uniform(14, low=0.9, high=1.1)
    elements = np.zeros((count, count + 1, count + 1))
    for k, element in enumerate(elements):
        element[k : k + 2, k : k + 2] = [[2, 1], [1, 2]]
    M = {
        "sum": lambda: sum(mass * element for mass, element in zip(masses, elements)),
        "combination": lambda: lm.combination(masses, elements),
        "einsum": lambda: np.einsum("k,kij->ij", masses, elements),
    }[spelling]()
    Q = lm.Variable(M.shape, symmetric=True)
    (form,) = fractional.forms(lm.he(np.linalg.solve(M, Q)) >> 0)
    assert len(form.fraction.D) == 2 * count


@pytest.mark.parametrize("spelling", ["left first", "right first", "in a block"])
def test_noise_on_both_sides_of_a_decision(spelling):
    """For a positive P, A'PA ⪯ P - I is the Schur form in which A stands once on each side."""
    k, masses = (lm.Uniform(3, low=0.95, high=1.05) for _ in "km")
    step = 0.8 * (np.eye(6) + 0.2 * chain(k, mass_matrix(masses))[0])
    X = lm.Variable((6, 6), symmetric=True)
    room = X - np.eye(6)
    written = {
        "left first": step.T @ X @ step - room,
        "right first": step.T @ (X @ step) - room,
        "in a block": lm.block_diag(-X, (2 * step.T @ X @ step - 2 * room)[::-1, ::-1]),
    }[spelling]
    ours, schur = (
        lm.Problem(lm.Minimize(lm.trace(X)), [lm.Prob(own << 0) >= 1, X >> 0])
        for own in (written, lm.bmat([[-room, ...], [X @ step, -X]]))
    )
    solution = ours.solve()
    assert solution.status == "optimal" and "order 6" in ours.explain()
    assert solution.objective == pytest.approx(schur.solve().objective, rel=1e-5)
    for own in itertools.product((0.95, 1.05), repeat=6):
        plant = 0.8 * (np.eye(6) + 0.2 * chain(np.array(own[:3]), mass_matrix(own[3:], np), np)[0])
        assert np.linalg.eigvalsh(plant.T @ solution[X] @ plant - solution[room])[-1] <= 0


@pytest.mark.parametrize(
    ("order", "parameters", "spelling"),
    [(20, 300, "combination"), (70, 9, "combination"), (20, 300, "scalar"), (30, 400, "stack")],
)
def test_a_dense_matrix_is_passed_over_in_little_memory(order, parameters, spelling):
    data = np.random.default_rng(1).normal(size=(parameters, order, order))
    data, z = data + data.mT, lm.Uniform(parameters)
    noise = {
        "combination": lambda: lm.combination(z, [t * M for M in data]),
        "scalar": lambda: z.sum() * data[0],
        "stack": lambda: data.T @ z,
    }[spelling]()
    tracemalloc.start()
    found = fractional_choice.first_choice(noise << np.eye(order))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found is None and peak < 1.5e8
