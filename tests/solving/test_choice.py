import numpy as np
import pytest
import scs
from scipy import sparse

import lmidsl as lm
from lmidsl.conic import Settings
from lmidsl.conic.cliques import clique_orders
from lmidsl.solving.backends import choice, registry


def order_of(problem):
    backends = [registry.named(name) for name in ("clarabel", "arrow", "scs")]
    attempts = choice.attempts(problem.compile()._form, backends, 1e12, False)
    return [(attempt.backend.name, attempt.iterations is not None) for attempt in attempts]


def banded(order, objective=lm.Minimize, most=np.inf):
    y, beside = lm.Variable(order), np.random.default_rng(0).normal(size=order - 1)
    bands = sparse.diags_array([beside, beside], offsets=(1, -1)).tocsr()
    lmi = lm.diag(y) + bands >> 0
    return lm.Problem(objective(y.sum()), [lmi, y <= most]), lmi, bands


def test_a_block_with_small_cliques_is_solved_by_them_and_checked_whole():
    problem, lmi, bands = banded(300)
    assert max(clique_orders(problem.compile()._form)) < 10
    solution = problem.solve(limits=lm.Limits(memory=1e8))
    assert solution.solver == "clarabel"
    assert solution.objective == pytest.approx(abs(bands).sum(), rel=1e-6)
    Z = solution.dual(lmi)
    assert np.allclose(Z.diagonal(), 1) and np.linalg.eigvalsh(Z)[0] > -1e-6
    assert np.allclose(Z.diagonal(1), -np.sign(bands.diagonal(1)), atol=1e-3)


def test_rays_come_back_from_the_cliques():
    assert banded(60, most=0.1)[0].solve("clarabel").status == "infeasible"
    assert banded(60, lm.Maximize)[0].solve("clarabel").status == "unbounded"


def test_a_dense_block_in_few_variables_goes_to_arrow():
    stack, x = np.random.default_rng(0).normal(size=(5, 60, 60)), lm.Variable(5)
    lmi = np.eye(60) + lm.combination(x, stack + stack.mT) >> 0
    problem = lm.Problem(lm.Minimize(x.sum()), [lmi])
    assert order_of(problem)[0] == ("arrow", False)
    assert "arrow (about" in str(problem.explain())


def test_scs_gets_a_trial_before_a_dear_solver(capsys):
    X, C = lm.Variable((90, 90), psd=True), np.random.default_rng(0).normal(size=(90, 90))
    C = np.linalg.qr(C)[0] * np.resize([1, -1], 90) @ np.linalg.qr(C)[0].T
    problem = lm.Problem(lm.Minimize(lm.trace(C @ X)), [X << np.eye(90)])
    assert order_of(problem)[:2] == [("scs", True), ("arrow", False)]
    solution = problem.solve(verbose=True)
    assert "scs (a trial of" in capsys.readouterr().out and solution.solver == "scs"
    assert solution.objective == pytest.approx(-45, rel=1e-5)


@pytest.mark.parametrize(("budget", "status"), [(200, "failed"), (None, "infeasible")])
def test_a_trial_that_runs_out_hands_over_no_guess_at_a_ray(budget, status, monkeypatch):
    """Its repair can take ten times as long as the next solver does."""
    form, solve = banded(6)[0].compile()._form, scs.SCS.solve
    guess = {"status_val": -7, "status": "infeasible (inaccurate - reached max_iters)"}
    monkeypatch.setattr(scs.SCS, "solve", lambda self: solve(self) | {"info": guess})
    answer = registry.named("scs").solve(form, Settings(iterations=budget))
    assert answer.status == status and (answer.z is None) == (status == "failed")
