from contextlib import suppress
from types import SimpleNamespace

import numpy as np

import lmidsl as lm
from lmidsl_solvers.arrow import hkm


def test_passes_that_gain_nothing_are_given_up(monkeypatch):
    """The factor is replaced by noise, so that no pass lowers the residual by much."""
    rng, calls = np.random.default_rng(0), []
    X = lm.Variable((30, 30), symmetric=True)
    problem = lm.Problem(lm.Minimize(lm.trace(X)), [X >> np.ones((30, 30))])
    method = hkm.Plain(problem.compile()._form)

    def noise(x, y):
        calls.append(x)
        return 1e-6 * rng.normal(size=len(x)), y

    monkeypatch.setattr(method.cones, "factored", lambda: SimpleNamespace(solve=noise))
    method.error()
    with suppress(np.linalg.LinAlgError):
        method.step()
    assert hkm.SURE_PASSES < len(calls) < hkm.PASSES / 4
