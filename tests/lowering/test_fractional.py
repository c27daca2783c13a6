"""A large block that is read from the tree gives what its expansion gives."""

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.lowering import fractional

rng = np.random.default_rng(0)
A, B = rng.normal(size=(5, 5)) / 3 - 2 * np.eye(5), rng.normal(size=(5, 2))
H, E, E2 = (rng.normal(size=shape) / 3 for shape in [(5, 4), (6, 5), (6, 2)])
P, W, t = lm.Variable((5, 5), symmetric=True), lm.Variable((2, 5)), lm.Variable()
D, other, rate = lm.Ball((4, 6), radius=0.7), lm.Ball((4, 6), ord="fro"), lm.Parameter(value=0.2)
LOOP = (A + H @ D @ E) @ P + (B + H @ D @ E2) @ W
READ = {
    "feedback": lm.he(LOOP) + np.eye(5),
    "analysis": (A + H @ D @ E).T @ P + P @ (A + H @ (D @ E)) + np.eye(5),
    "a parameter beside it": lm.he(LOOP) + 2 * rate * P + np.eye(5),
    "gain": lm.bmat([[lm.he(LOOP) + np.eye(5), P], [P, -t * np.eye(5)]]),
    "discrete": lm.bmat([[np.eye(5) - P, ...], [LOOP / 4, -P]]),
    "some rows": lm.he((A - 0.5 * (H @ D[:, ::-1] @ E)) @ P)[1:, 1:] + np.eye(4),
    "frobenius": lm.he((A + H @ other @ E) @ P) + np.eye(5),
    "two blocks": lm.he(LOOP + 0.3 * H[::-1] @ other @ E @ P) + np.eye(5),
}
EXPANDED = {
    "two left factors": lm.he((A + H @ D @ E) @ P + H[::-1] @ D @ E2 @ W) + np.eye(5),
    "entrywise": lm.he((A + (H @ D @ E) * np.eye(5)) @ P) + np.eye(5),
    "other noise": lm.he(LOOP) + (1 + 0.1 * lm.Gaussian() ** 2) * np.eye(5),
    "parameter": lm.he((A + rate * H @ D @ E) @ P) + np.eye(5),
    "complex": lm.he((A + 1j * H @ D @ E) @ P) + np.eye(5),
}


def design(chance):
    cost = lm.trace(P) + t + lm.sum_squares(W)
    return lm.Problem(lm.Minimize(cost), [chance, P >> 0.1 * np.eye(5), t >= 0])


@pytest.mark.parametrize("name", READ)
def test_the_same_design_and_dual(name, monkeypatch):
    chance = lm.Prob(READ[name] << 0) >= 1
    assert fractional.first_choice(chance.event.constraints[0]) is not None
    read, words = design(chance).solve(), design(chance).explain()
    assert f"{'safe' if name == 'two blocks' else 'exact'}, by Petersen's lemma" in words
    assert read.risk(chance).bound == read.simulate(chance, 2000, seed=0).rate == 0
    assert design(chance).solve(method="tight").objective == pytest.approx(read.objective)
    monkeypatch.setattr(fractional, "BLOCK_ENTRIES", np.inf)
    expanded = design(chance).solve()
    assert read.status == expanded.status == "optimal"
    assert read.objective == pytest.approx(expanded.objective, rel=1e-6)
    np.testing.assert_allclose(read.dual(chance), expanded.dual(chance), atol=2e-3)


@pytest.mark.parametrize("name", EXPANDED)
def test_anything_else_is_expanded(name):
    assert fractional.first_choice(EXPANDED[name] << 0) is None


def test_a_design_is_assessed():
    chance = lm.Prob(READ["feedback"] << 0) >= 1
    solution = design(chance).solve()
    for factor, holds in [(1.01, True), (0.9, False)]:
        found = lm.assess({P: factor * solution[P], W: factor * solution[W]})
        assert (found.risk(chance).bound == 0) == holds
