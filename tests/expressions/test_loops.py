"""What a loop repeats is expanded as one array, with the result that each would have alone."""

import numpy as np
import pytest
from scipy import sparse

import lmidsl as lm
from lmidsl.expansion.expansion import Expansion

x, X = lm.Variable(6), lm.Variable((3, 3), symmetric=True)
shared = lm.Gaussian(3)
BODIES = {
    "row": lambda r: r.normal(size=6) @ x - r.normal(),
    "noisy row": lambda r: (r.normal(size=3) + 0.2 * lm.Gaussian(3)) @ x[r.integers(6, size=3)],
    "shared noise": lambda r: (shared * r.normal()) @ X @ shared - x[0],
    "matrix": lambda r: r.normal(size=(2, 3)) @ X @ r.normal(size=(3, 4)) + r.normal(size=4),
    "used twice": lambda r: lm.he(r.normal(size=(3, 3)) @ X) / (1 + r.random()),
    "blocks": lambda r: lm.bmat([[X * r.normal(), 0], [x[None, :3], lm.Variable((1, 1))]]),
    "sums": lambda r: (X * r.normal(size=(2, 1, 3))).sum(axis=(0, 2), keepdims=True) - x[:3, None],
    "stack": lambda r: lm.combination(x[r.permutation(6)[:2]], r.normal(size=(2, 3, 3))),
    "same": lambda r: (x + 1).sum(),
    "atom": lambda r: lm.norm(x - r.normal(size=6)) * 2 - x[r.integers(6)],
    "sparse": lambda r: sparse.csr_array(r.normal(size=(2, 6))) @ x + 1,
}


@pytest.mark.parametrize("body", BODIES)
def test_the_coefficients_are_those_of_each_alone(body, monkeypatch):
    rng = np.random.default_rng(0)
    roots = [BODIES[body](rng) for _ in range(20)]
    together = Expansion(roots, lm.Limits())
    assert together._instead.keys() >= set(map(id, roots))
    monkeypatch.setattr("lmidsl.expansion.expansion.vectorised", lambda roots: {})
    alone = Expansion(roots, lm.Limits()).run({})
    for key, rows in together.run({}).items():
        assert rows.keys.tolist() == alone[key].keys.tolist()
        np.testing.assert_allclose(rows.array(), alone[key].array(), atol=1e-13)


def test_a_loop_beside_a_parameter():
    low, y = lm.Parameter(), lm.Variable(30)
    rows = [2 * y[k] - k >= 0 for k in range(30)]
    problem = lm.Problem(lm.Minimize(y.sum()), [*rows, y >= low])
    for low.value in (3, 7):
        expected = np.maximum(np.arange(30) / 2, low.value)
        np.testing.assert_allclose(problem.solve()[y], expected, atol=1e-9)
