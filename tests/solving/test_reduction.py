import numpy as np
import pytest
from models import PUBLISHED, ellipsoid

import lmidsl as lm
from lmidsl.conic import Settings
from lmidsl.solving.backends import registry
from lmidsl.solving.repairs import exposing


def solved_for(form):
    return exposing.solved_for(form, lambda f: registry.named("clarabel").solve(f, Settings()))


@pytest.mark.parametrize(("count", "seed"), [(2, 0), (3, 0), (3, 1), (4, 2), (5, 6), (5, 8)])
def test_unambiguous_discrimination_agrees_with_its_gram_matrix(count, seed, capsys):
    states = np.random.default_rng(seed).standard_normal((count, count, 2)) @ [1, 1j]
    states /= np.linalg.norm(states, axis=1)[:, None]
    M = [lm.Variable((count, count), hermitian=True, psd=True) for _ in states]
    seen = [[(s.conj() @ m @ s).real for s in states] for m in M]
    never = [seen[i][j] == 0 for i in range(count) for j in range(count) if i != j]
    right = lm.Maximize(sum(seen[i][i] for i in range(count)))
    solution = lm.Problem(right, [sum(M) << np.eye(count), *never]).solve(verbose=True)
    assert "attempt 2" not in capsys.readouterr().out
    p = lm.Variable(count, nonneg=True)
    gram = lm.Problem(lm.Maximize(p.sum()), [states.conj() @ states.T >> lm.diag(p)]).solve()
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(gram.objective, rel=1e-6)
    assert abs(states[1].conj() @ solution[M[0]] @ states[1]) < 1e-12
    with pytest.raises(lm.SolverError, match="no dual"):
        solution.dual(never[0])


def test_a_dual_that_is_attained_comes_back():
    X, C = lm.Variable((3, 3), symmetric=True), np.diag([-5.0, 2, 3])
    limits = [X >> 0, X[0, 0] == 0, lm.trace(X) == 1]
    solution = lm.Problem(lm.Minimize(lm.trace(C @ X)), limits).solve()
    Z, corner, trace = map(solution.dual, limits)
    assert "face" in solution.message and solution.objective == pytest.approx(2)
    assert np.linalg.eigvalsh(Z)[0] > -1e-7 and abs(trace) == pytest.approx(2)
    sign = trace / 2
    assert np.allclose(Z, C - sign * (trace * np.eye(3) + np.diag([corner, 0, 0])), atol=1e-6)


def test_a_duality_gap_does_not_move_the_optimum():
    X = lm.Variable((3, 3), symmetric=True)
    limits = [lmi := X >> 0, X[0, 0] == 0, X[2, 2] == X[0, 1] + 1]
    solution = lm.Problem(lm.Minimize(X[0, 1] + 3), limits).solve()
    assert (solution.status, solution.objective) == ("optimal", 3)
    with pytest.raises(lm.SolverError, match="no dual"):
        solution.dual(lmi)


def test_rays_of_the_face_settle_what_the_program_has_no_ray_for():
    X = lm.Variable((2, 2), psd=True)
    weakly = lm.Problem(lm.Minimize(0), [X[0, 0] == 0, X[0, 1] == 1])
    assert weakly.solve().status == "infeasible"
    assert lm.Problem(lm.Maximize(X.sum()), [X[0, 0] == 0]).solve().status == "unbounded"


@pytest.mark.parametrize("width", [1e-4, 1e-8, 1e-12])
def test_a_thin_interior_is_not_taken_for_none(width):
    X = lm.Variable((2, 2), psd=True)
    limits = [X[0, 0] == width * X[1, 1], X[1, 1] == 1]
    solution = lm.Problem(lm.Maximize(X[0, 1]), limits).solve()
    assert solution.objective == pytest.approx(width**0.5, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_face_is_solved_for(seed):
    """Z ⪰ 0 and Z ⪰ A'ZA confine Z to the stable modes of A."""
    T = np.random.default_rng(seed).normal(size=(4, 4)) + 2 * np.eye(4)
    A = T @ np.diag([1.5, -2, 0.5, 0.2]) @ np.linalg.inv(T)
    Z = lm.Variable((4, 4), psd=True)
    limits = [Z >> A.T @ Z @ A, T[:, 2] @ Z @ T[:, 2] <= 1, T[:, 3] @ Z @ T[:, 3] <= 2]
    solution = lm.Problem(lm.Maximize(lm.trace(T.T @ Z @ T)), limits).solve()
    assert solution.status == "optimal" and solution.objective == pytest.approx(3, rel=1e-5)


def test_no_face_is_found_where_there_is_an_interior():
    X = lm.Variable((3, 3), psd=True)
    form = lm.Problem(lm.Minimize(X.sum()), [lm.diag(X) == 1]).compile()._form
    assert exposing.read_off(form) is None and solved_for(form) is None


def test_an_infimum_that_no_design_reaches_is_approached():
    x, y = lm.Variable(), lm.Variable()
    solution = lm.Problem(lm.Minimize(x), [lm.bmat([[x - 1, 1], [1, y]]) >> 0]).solve()
    assert solution.status == "optimal" and solution[x] == pytest.approx(1, rel=1e-5)
    assert solution[x] + 1e-13 > 1 + 1 / solution[y]


@pytest.mark.parametrize("method", [PUBLISHED, None])
@pytest.mark.parametrize("decay", [0, 0.03, 0.08])
def test_an_ellipsoid_that_decays_too_fast_is_flat(decay, method):
    model = ellipsoid(5)
    solution = model.problem.solve(method=method, parameters={model.lam: decay})
    assert (solution.status, solution.objective) == ("optimal", 0)
