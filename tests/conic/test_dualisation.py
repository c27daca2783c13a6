import numpy as np
import pytest
from scipy import sparse

import lmidsl as lm
from lmidsl import conformance
from lmidsl.conic import PSD, Nonnegative, SecondOrder, Settings, StandardForm, Zero, triangle
from lmidsl.conic.dualisation import dualised, unknowns
from lmidsl.solving.backends import registry


def through_the_dual(form):
    dual, back = dualised(form)
    return back(registry.named("clarabel").solve(dual, Settings()))


def unit_trace(C, trace=1.0):
    """min tr(CX) over X ⪰ 0 with this trace, or with X[1, 0] equal to one."""
    d, size = len(C), triangle.length(len(C))
    row = triangle.pack(np.eye(d)) if trace else np.eye(size)[1]
    G, h = sparse.csr_array(np.vstack([2 * np.eye(size), row])), np.zeros(size + 1)
    h[-1] = -(trace or 1)
    return StandardForm(triangle.pack_dual(C), G, h, (PSD(d), Zero(1)))


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_solution_and_its_duals_come_back(seed):
    form, x, y = conformance.planted([PSD(4), Zero(2), SecondOrder(3), Nonnegative(4)], 10, seed)
    answer = through_the_dual(form)
    assert form.c @ answer.x == pytest.approx(form.c @ x, rel=1e-6)
    assert np.allclose(answer.x, x, atol=1e-2) and np.allclose(answer.z, y, atol=1e-2)


def test_a_matrix_variable_under_one_equality_becomes_one_variable():
    C = np.random.default_rng(0).normal(size=(6, 6))
    form, (values, vectors) = unit_trace(C + C.T), np.linalg.eigh(C + C.T)
    answer = through_the_dual(form)
    assert len(dualised(form)[0].c) == 1 and unknowns(unit_trace(np.eye(9))) == (46, 1)
    assert np.allclose(triangle.unpack(answer.x, 6), np.outer(*[vectors[:, 0]] * 2), atol=1e-4)
    assert answer.z[-1] == pytest.approx(values[0])
    slack = 2 * triangle.unpack_dual(answer.z[:-1], 6)
    assert np.allclose(slack, C + C.T - values[0] * np.eye(6), atol=1e-6)


def test_rays_come_back_as_the_opposite_kind():
    form = unit_trace(np.eye(3), -1.0)
    answer = through_the_dual(form)
    assert answer.status == "infeasible" and form.h @ answer.z < 0
    assert np.allclose(form.G.T @ answer.z, 0)
    assert np.linalg.eigvalsh(triangle.unpack_dual(answer.z[:-1], 3))[0] > 0
    form = unit_trace(-np.eye(3), 0)
    answer = through_the_dual(form)
    assert answer.status == "unbounded" and form.c @ answer.x < 0 and abs(answer.x[1]) < 1e-7
    assert np.linalg.eigvalsh(triangle.unpack(answer.x, 3))[0] > -1e-7


def test_arrow_solves_a_standard_form_too_large_to_take_as_it_is():
    n, X = 150, lm.Variable((150, 150), psd=True)
    ring = np.roll(np.eye(n), 1, 0)
    unit = lm.diag(X) == 1
    problem = lm.Problem(lm.Minimize(lm.trace(ring @ X)), [unit])
    solution = problem.solve("arrow", limits=lm.Limits(memory=2e8))
    assert solution.objective == pytest.approx(-n, rel=1e-5)
    assert np.allclose(np.abs(solution.dual(unit)), 1, atol=1e-2)
