import numpy as np
import pytest

import lmidsl as lm
from lmidsl_solvers.arrow.bordered import border
from lmidsl_solvers.arrow.product import Product


def mean_of_the_worst(draws, order, equalities=True):
    """Each draw has an excess and a block, some have two more variables, and one row joins all."""
    rng, x, excess = np.random.default_rng(draws), lm.Variable(4), lm.Variable(draws)
    limits = [excess >= 0, excess.sum() <= 0.01 * draws, lm.diag(x) + 5 * np.eye(4) + 1 >> 0]
    limits += [x.sum() == 1, x[0] == excess[3] - excess[8]] * equalities
    for k, stack in enumerate(rng.normal(size=(draws, 4, order, order))):
        F = lm.combination(x, stack + stack.mT) + (5 + excess[k]) * np.eye(order)
        if k % 3 == 0:
            own = lm.Variable(2)
            F, limits = F + own.sum() * np.eye(order), [*limits, lm.norm(own) <= 1]
        limits.append(F >> 0)
    return lm.Problem(lm.Minimize(rng.normal(size=4) @ x), limits)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("equalities", [False, True])
def test_the_eliminated_system_is_the_whole_one(order, equalities):
    form, rng = mean_of_the_worst(300, order, equalities).compile()._form, np.random.default_rng(0)
    cones, n = Product(form), len(form.c)
    assert len(cones.border.shared) == 4 and len(cones.border.long) == 1
    cones.rescale(*(cones.identity * rng.uniform(0.1, 10, (2, len(cones.identity)))))
    WG = np.array([cones.forward(cones.times(e)[0]) for e in np.eye(n)]).T
    p, q = rng.normal(size=n), rng.normal(size=len(cones.A))
    x, y = cones.factored().solve(p, q)
    assert WG.T @ WG @ x - cones.A.T @ y == pytest.approx(p, abs=1e-9)
    assert cones.A @ x == pytest.approx(q, abs=1e-9)


def test_many_draws_fit_where_a_dense_newton_matrix_would_not():
    problem = mean_of_the_worst(600, 2)
    limits = lm.Limits(memory=8 * len(problem.compile()._form.c) ** 2)
    solution = problem.solve("arrow", limits=limits)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(problem.solve("clarabel").objective, rel=1e-6)


def test_blocks_without_a_border_and_a_program_without_blocks():
    stack = np.random.default_rng(0).normal(size=(400, 2, 2))
    stack, t = stack + stack.mT, lm.Variable(400)
    limits = [t[k] * np.eye(2) >> M for k, M in enumerate(stack)]
    problem = lm.Problem(lm.Minimize(t.sum()), limits)
    assert len(border(problem.compile()._form).shared) == 0
    assert problem.solve("arrow")[t] == pytest.approx(np.linalg.eigvalsh(stack)[:, 1], abs=1e-6)
    chained = lm.Problem(lm.Minimize(t.sum()), [*limits, t[1:] >= t[:-1]])
    assert border(chained.compile()._form) is None
