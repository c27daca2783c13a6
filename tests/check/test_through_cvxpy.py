"""What CVXPY's own expressions mean is kept, and its models are answered."""

import pickle

import numpy as np
import pytest

import lmidsl as lm

cp = pytest.importorskip("cvxpy")


def behind(objective, *constraints, **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver=lm.cvxpy_solver(), **options)
    assert problem.status == "optimal"
    return problem


@pytest.mark.parametrize("function", [lambda q: cp.maximum(q, -1), cp.abs, cp.square, cp.exp])
def test_a_function_of_a_parameter_is_evaluated(function):
    q, t = cp.Parameter(value=-5.0), lm.Variable()
    problem = lm.Problem(lm.Minimize(t), [lm.from_cvxpy(function(q)) <= t])
    for q.value in (-5.0, 2.0):
        assert problem.solve().objective == pytest.approx(function(q).value)


def test_symmetry_is_kept():
    X = lm.from_cvxpy(cp.Variable((2, 2, 2), symmetric=True))
    skew = lm.Problem(lm.Minimize(X[0, 0, 1] - X[0, 1, 0]), [X <= 5, X >= -5])
    assert skew.solve().objective == pytest.approx(0, abs=1e-8)
    Z = lm.from_cvxpy(cp.Variable((2, 2), symmetric=True, complex=True))
    turned = lm.Problem(lm.Maximize(Z[0, 0].imag), [lm.norm(Z, "fro") <= 1])
    assert turned.solve().objective == pytest.approx(1)


def test_an_infinite_bound_and_a_pickle():
    x = cp.Variable(2)
    problem = behind(cp.Maximize(cp.sum(x)), x <= np.array([1, np.inf]), x[1] <= 2)
    assert pickle.loads(pickle.dumps(problem)).value == pytest.approx(3)


def test_an_optimum_of_zero():
    w, f = cp.Variable(3, nonneg=True), np.array([1.0, 2, 0])
    singular = behind(cp.Minimize(cp.quad_form(w, np.outer(f, f))), cp.sum(w) == 1)
    assert abs(singular.value) < 1e-9 > abs(behind(cp.Minimize(cp.huber(cp.Variable() - 1))).value)


def test_a_quasiconvex_model_and_a_perspective():
    x, y, s = cp.Variable(), cp.Variable(pos=True), cp.Variable(nonneg=True)
    assert behind(cp.Minimize(-cp.sqrt(x) / y), x + 1 <= y, qcp=True).value == pytest.approx(-0.5)
    square = cp.perspective(cp.square(x), s)
    assert behind(cp.Minimize(square), x >= 2, s <= 1).value == pytest.approx(4)
