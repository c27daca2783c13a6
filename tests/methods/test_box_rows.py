"""Rows that must hold on a box, against SciPy's linear program over all corners."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import lmidsl as lm

rng = np.random.default_rng(0)
A, c, scales = rng.normal(size=(30, 4)), rng.normal(size=4), rng.uniform(-1, 1, 30)
x, noise = lm.Variable(4), lm.Uniform(5, low=-0.1, high=0.3)
ROWS = A @ x + np.sign(scales) * (noise[:4] @ x) + scales * noise[4]
SPELLINGS = {
    "joint": lambda: lm.Prob(ROWS <= 1) >= 1,
    "each": lambda: lm.Prob(ROWS <= 1, each=True) >= 1,
    "loop": lambda: [lm.Prob(row <= 1) >= 1 for row in ROWS],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_optimum_with_one_variable_for_each_modulus(spelling):
    corners = np.array(list(itertools.product([-0.1, 0.3], repeat=5)))
    left = np.vstack([A + np.outer(np.sign(scales), z[:4]) for z in corners])
    right = np.concatenate([1 - scales * z[4] for z in corners])
    solution = lm.Problem(lm.Minimize(c @ x), SPELLINGS[spelling]()).solve()
    assert solution.objective == pytest.approx(linprog(c, left, right, bounds=(None, None)).fun)
    assert len(solution.program._form.c) == 4 + 4 + 30


def test_a_shared_modulus_adds_nothing_to_a_conflict():
    t, w = lm.Variable(), lm.Uniform()
    limits = [(lm.Prob(t + t * w / 2 <= bound) >= 1).named(str(bound)) for bound in (9, 1, 8)]
    solution = lm.Problem(None, [*limits, (t >= 0.9).named("least")]).solve()
    assert [constraint.name for constraint in solution.conflict] == ["1", "least"]
