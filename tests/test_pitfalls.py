"""What users get wrong. Each mistake gets the right answer, or an error with the way out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from models import ellipsoid, least_bound
from scipy import sparse

import lmidsl as lm

A = np.array([[-1.0, 2], [0, -3]])
P, K = lm.Variable((2, 2), symmetric=True, name="P"), lm.Variable((2, 2), name="K")
x, xi, gain = lm.Variable(name="x"), lm.Gaussian(2, name="xi"), lm.Parameter(name="gain")
unset = lm.Parameter((2, 2), name="M")


def solve(*constraints, objective=None, **arguments):
    return lm.Problem(objective, constraints).solve(**arguments)


MISTAKES = [
    (lambda: A.T @ P + A @ P << 0, r"not symmetric.*\(0, 1\).*\(1, 0\)"),
    (lambda: K >> 0, "symmetric=True"),
    (lambda: solve(1e-9 * (A @ P) >> 0), "not symmetric"),
    (lambda: solve(unset @ P >> 0, parameters={unset: A}), "not symmetric"),
    (lambda: P + 1j * np.eye(2) >> 0, "not real"),
    (lambda: P >> 1, r"1 \* np.eye\(2\)"),
    (lambda: 1e-6 << P, r"1e-06 \* np.eye\(2\)"),
    (lambda: P >> x, r"x \* np.eye\(2\)"),
    (lambda: P >> np.ones(2), "np.eye"),
    (lambda: xi * x >> 0, "square"),
    (lambda: P > 0, "lm.strict"),
    (lambda: np.zeros((2, 2)) < P, "lm.strict"),
    (lambda: 0 <= x <= 1, "separate"),
    (lambda: 1 if x == 1 else 0, "truth value"),
    (lambda: 0 << P << np.eye(2), "separate"),
    (lambda: 0.9 <= lm.Prob(xi[0] <= x) <= 0.99, "separate"),
    (lambda: P @ A @ K, "Parameter.*sweep.*P and K"),
    (lambda: x**3, "squares, roots"),
    (lambda: 1 / x, "inv_quad"),
    (lambda: P + np.ones(3), r"\(2, 2\) of P"),
    (lambda: x + np.array([1, np.nan]), r"NaN at index \(1,\)"),
    (lambda: sparse.csr_array([[np.inf, 0]]) @ K, "infinity"),
    (lambda: x >= np.inf, "infinity"),
    (lambda: x == np.inf, "infinity"),
    (lambda: x + "1", "numbers"),
    (lambda: lm.Parameter(value=np.nan, name="rho"), "rho.*NaN"),
    (lambda: solve(x >= gain), "gain has no value"),
    (lambda: solve(x >= 1 / gain, parameters={gain: 0}), "1 / gain.*infinity"),
    (lambda: solve(x >= gain, parameters={gain: [1, 2]}), "gain has shape"),
    (lambda: solve(x >= 0, parameters={gain: 1}), "not a Parameter of this problem"),
    (lambda: np.linalg.inv(P), "lm.inv_quad"),
    (lambda: np.linalg.det(P), "lm.det_root"),
    (lambda: np.array([[x, 1], [1, x]], float), "lm.bmat"),
    (lambda: np.array([x, x]) >= 0, "lm.hstack"),
    (lambda: solve(0 << np.array([[x, 1], [1, x]])), "lm.bmat"),
    (lambda: np.exp(x), "exp"),
    (lambda: sparse.csr_matrix(A) * P, "Write @"),
    (lambda: lm.Prob(xi[0] <= x) >= 95, r">= 0\.95"),
    (lambda: lm.Prob(xi[0] <= x) >= 0, r">= 0\.95"),
    (lambda: lm.Prob(xi <= x) <= 0.05, r">= 0\.95"),
    (lambda: solve(lm.Prob(xi[0] <= x)), r">= 0\.95"),
    (lambda: lm.Problem(None, [xi[0] <= x]), "xi.*outside Prob"),
    (lambda: lm.Minimize(x * xi[0]), r"Minimize\(t\) with Prob\(x \* xi\[0\] <= t\)"),
    (lambda: lm.Minimize(P), "scalar"),
    (lambda: lm.Problem(x, []), "Minimize"),
    (lambda: lm.Problem(None, [P]), "not a constraint"),
    (lambda: lm.Prob(xi[0] == x) >= 0.9, "equality"),
    (lambda: lm.Gaussian(2, cov=[[1, 2], [2, 1]]), "indefinite"),
    (lambda: lm.Gaussian(2, cov=[[1e-12, 2e-3], [2e-3, 1e6]]), "indefinite"),
    (lambda: lm.Gaussian(2, cov=[[1, 0.5], [0, 1]]), "not symmetric"),
    (lambda: lm.Gaussian(2, std=-1), "std"),
    (lambda: lm.Gaussian(2, mean=[1, 2, 3]), "shape"),
    (lambda: lm.Gaussian(2, std=gain), "parameter outside"),
    (lambda: lm.Bounded(variance=1.5, name="w"), "w.*variance"),
    (lambda: lm.Bounded(low=0, high=1, mean=0.9, variance=(0, 0.2)), "variance"),
    (lambda: lm.Bounded(mean=2), "mean is outside"),
    (lambda: lm.SubGaussian(exponent=1, variance=3), "variance"),
    (lambda: lm.Uniform(low=1, high=0), "low"),
    (lambda: lm.Discrete(values=[0, 1], probabilities=[0.5, 0.6]), "add up to 1"),
    (lambda: lm.Bounded(2, dependence=lm.Cover([([0, 1], 0.5)])), "entry 0 add up to 0.5"),
    (lambda: lm.Bounded(2, dependence=lm.DependenceGraph([(0, 2)])), "index 2.*out of range"),
    (lambda: lm.Bounded(2, dependence=lm.IndependentSets([[-1]])), "out of range"),
    (lambda: lm.Bounded(2, dependence="arbitary"), "Did you mean 'arbitrary'"),
    (lambda: lm.Variable((2, 3), symmetric=True), "square"),
    (lambda: lm.Variable(-1), "shape"),
    (lambda: solve(x >= 0, method="wieghted"), "Did you mean 'weighted'.*scenario"),
    (lambda: lm.methods.Weighted(shrap=True), "box, sharp"),
    (lambda: lm.methods.Scenario(delta=2.0), "delta"),
    (lambda: solve(1j * x >= 0), "complex"),
    (lambda: solve(lm.norm(K) >= 1), "not convex"),
    (lambda: solve(lm.norm(K) == 1), "not convex"),
    (lambda: solve(P << lm.inv_quad(K)), "not convex"),
    (lambda: solve(objective=lm.Minimize(lm.det_root(P))), "not convex"),
    (lambda: solve(objective=lm.Maximize(lm.log_det(P) - lm.trace(P))), "det_root"),
    (lambda: solve(lm.inv_quad(K, -np.eye(2)) << P), "not positive definite"),
    (lambda: solve(lm.Prob(xi[0] * lm.norm(K) <= x) >= 0.9), "sign is not known"),
]


@pytest.mark.parametrize(("mistake", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_names_its_cause(mistake, cause):
    with pytest.raises(lm.ModelError, match=cause):
        mistake()


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda: P >= 0, ">>.*reshape"),
        (lambda: np.eye(2) <= A.T @ P + P @ A, ">>"),
        (lambda: lm.Prob(xi[0] <= x) >= 0.05, r"write >= 0\.95"),
        (lambda: lm.Bounded(low=0, high=1), "constant"),
    ],
)
def test_a_likely_slip_warns_at_its_line(slip, cause):
    with pytest.warns(lm.ModelWarning, match=cause) as caught:
        slip()
    assert caught[0].filename == __file__


def test_entrywise_means_entrywise():
    assert solve(
        P.reshape(-1) >= 1, K >= 0, objective=lm.Minimize(P.sum() + K.sum())
    ).objective == pytest.approx(4)


def test_what_is_allowed_around_matrix_inequalities():
    rounded = np.array([[2, 1], [1 + 1e-13, 2]])
    assert solve(x * np.eye(2) >> rounded, objective=lm.Minimize(x)).objective == pytest.approx(3)
    assert solve(lm.bmat([[x]]) >> 2, x >> 1, objective=lm.Minimize(x)).objective == pytest.approx(
        2
    )


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "kind",
    [
        np.matrix,
        np.ndarray.tolist,
        lambda M: M.astype(int),
        np.float32,
        sparse.csr_matrix,
        sparse.coo_array,
        pd.DataFrame,
    ],
)
def test_any_kind_of_array_works_on_either_side(kind):
    constraints = [
        kind(A.T) @ P + P @ kind(A) + kind(np.eye(2)) << 0,
        kind(np.eye(2)) + P >> kind(np.eye(2)),
        kind(0 * A) << P,
    ]
    constraints += [kind(A) - K == 0, kind(A) <= K, kind(A) == K, x * kind(A) - kind(A) * x == 0]
    solution = solve(*constraints, objective=lm.Minimize(np.float64(2) * np.trace(P)))
    assert solution.objective == pytest.approx(5 / 3, rel=1e-6)
    np.testing.assert_allclose(solution[K], A, atol=1e-7)


def test_numpy_functions_give_expressions():
    solution, total = solve(K == A), np.zeros((2, 2))
    total += K
    for call in [
        lambda M: np.block([[M, np.eye(2)], [np.zeros((2, 2)), M.T]]),
        lambda M: np.kron(np.eye(2), M),
        lambda M: np.sum(M, axis=1) + np.diag(M) + np.dot(A, M)[0] + np.mean(M),
        lambda M: np.concatenate([np.triu(M), np.transpose(M)], axis=1),
        np.linalg.norm,
    ]:
        np.testing.assert_allclose(solution[call(K)], call(A), atol=1e-7)
    np.testing.assert_allclose(solution[total], A, atol=1e-7)


def test_a_loose_infinite_bound_is_dropped():
    v = lm.Variable(2)
    bound = v <= [np.inf, 1]
    solution = solve(bound, v >= -np.inf, v[0] <= 2, objective=lm.Maximize(v.sum()))
    assert solution.objective == pytest.approx(3)
    np.testing.assert_allclose(solution.dual(bound), [0, 1], atol=1e-6)


def test_one_random_object_is_one_draw():
    z = lm.Gaussian()
    assert least_bound(z - z)[0].objective == pytest.approx(0, abs=1e-7)
    assert least_bound(z + pickle.loads(pickle.dumps(z)))[0].objective == pytest.approx(
        2 * 1.644854, rel=1e-5
    )
    assert least_bound(z + lm.Gaussian())[0].objective == pytest.approx(2**0.5 * 1.644854, rel=1e-5)


@pytest.mark.parametrize(
    "cov", [[[1, 1], [1, 1]], [[4, -1], [-1, 0.5]], [[0, 0], [0, 2]], [[0, 0], [0, 0]]]
)
def test_covariances_singular_or_not(cov):
    found = least_bound(lm.Gaussian(2, mean=[1, 2], cov=cov).sum())[0].objective
    assert found == pytest.approx(3 + 1.644854 * np.sqrt(np.sum(cov)), rel=1e-5)


@pytest.mark.parametrize(
    "noise", [lm.Bounded(2), lm.SubGaussian(2, exponent=1), lm.Gaussian(2, dependence="arbitrary")]
)
def test_simulation_never_guesses(noise):
    solution, chance = least_bound(noise.sum())
    with pytest.raises(lm.ModelError, match="sampler="):
        solution.simulate(chance)


@pytest.mark.parametrize(
    ("drawn", "cause"),
    [(np.zeros(3), "shape"), (np.full((3, 2), np.nan), "finite")],
)
def test_a_wrong_sampler_is_caught(drawn, cause):
    solution, chance = least_bound(lm.Bounded(2, sampler=lambda rng, count: drawn).sum())
    with pytest.raises(lm.ModelError, match=cause):
        solution.simulate(chance, 3)


def test_an_infeasible_approximation_says_so_and_has_no_values():
    constraints = [lm.Prob(lm.Uniform(3).sum() <= x) >= 0.9, x <= 1.6]
    solution = solve(*constraints)
    assert solution.status == "infeasible"
    assert "may not be infeasible" in solution.message and "tight" in solution.message
    for ask in (
        lambda: solution[x],
        lambda: solution.dual(constraints[1]),
        lambda: solution.risk(constraints[0]),
    ):
        with pytest.raises(lm.SolverError, match="infeasible"):
            ask()
    assert solve(*constraints, method=lm.methods.Calibrated(seed=0)).status == "optimal"


def test_solver_mistakes(solver):
    with pytest.raises(lm.SolverError, match="Did you mean 'clarabel'.*scs"):
        solve(x >= 0, solver="clarabell")
    with pytest.raises(lm.SolverError, match="choices are"):
        solve(x >= 0, solver=solver.upper(), solver_options={"max_itre": 3})
    with pytest.raises(lm.SolverError, match="name it"):
        solve(x >= 0, solver_options={"max_iter": 3})


def test_a_long_sum_needs_no_recursion():
    v = lm.Variable(10_000)
    total = sum((k % 3 + 1) * v[k] for k in range(10_000))
    problem = pickle.loads(pickle.dumps(lm.Problem(lm.Minimize(total), [v >= 1])))
    solution = problem.solve()
    assert [solution.objective, solution[total]] == pytest.approx([19_999] * 2)
    assert len(repr(total)) < 500


def test_solving_changes_nothing_and_results_pickle():
    model = ellipsoid()
    before = pickle.dumps(model.problem)
    solution = model.problem.solve(parameters={model.lam: 0.8})
    assert pickle.dumps(model.problem) == before and model.lam.value == 0.71
    copy = pickle.loads(pickle.dumps(solution))
    np.testing.assert_array_equal(copy[model.Z], solution[model.Z])
    assert copy[model.lam] == 0.8 and copy.risk(model.chance) == solution.risk(model.chance)
    assert copy.simulate(model.chance, seed=1) == solution.simulate(model.chance, seed=1)
