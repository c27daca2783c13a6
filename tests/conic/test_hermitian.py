import numpy as np
import pytest

import lmidsl as lm
from lmidsl.conic import Packed
from lmidsl.conic.hermitian import halved, seeming_complex

rng = np.random.default_rng(0)
C, R = rng.normal(size=(9, 9, 2)) @ [1, 1j], rng.normal(size=(18, 18))
C, R = C + C.conj().T, R + R.T


def test_only_the_complex_block_is_halved_and_both_duals_come_back():
    t = lm.Variable(2)
    lmis = [t[0] * np.eye(9) >> C, t[1] * np.eye(18) >> R]
    problem = lm.Problem(lm.Minimize(t.sum()), lmis)
    assert halved(Packed(problem.compile()._form, lower=True))[1:] == ([18], [9])
    solution = problem.solve("scs")
    assert solution.status == "optimal"
    for lmi, M, found in zip(lmis, (C, R), solution[t]):
        values, vectors = np.linalg.eigh(M)
        assert found == pytest.approx(values[-1], rel=1e-6)
        top = np.outer(vectors[:, -1], vectors[:, -1].conj())
        assert np.allclose(solution.dual(lmi), top, atol=1e-5)


def test_rays_come_back():
    X = lm.Variable((9, 9), hermitian=True, psd=True)
    gain, below = lm.trace(C @ X).real, 1.01 * np.linalg.eigvalsh(C)[0]
    problem = lm.Problem(None, [lm.trace(X).real == 1, gain <= below])
    assert seeming_complex(problem.compile()._form) == {18: 1}
    assert problem.solve("scs").status == "infeasible"
    assert lm.Problem(lm.Maximize(gain)).solve("scs").status == "unbounded"
