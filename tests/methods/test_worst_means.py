"""The worst mean under Wasserstein noise: that of the observations, plus radius times slope."""

import numpy as np
import pytest

import lmidsl as lm

rng = np.random.default_rng(0)
seen, A = rng.normal(size=(40, 12)), rng.normal(size=(3, 12))
x, radius = lm.Variable(), lm.Parameter(value=0.3)


def at_one(objective, sense=lm.Minimize, **options):
    solution = lm.Problem(sense(objective), [x == 1]).solve(**options)
    assert solution.status == "optimal", solution.message
    return solution.objective


LOSSES = {
    "pieces": (
        lambda w: lm.maximum(A[0] @ w + x, x * (A[1] @ w), A[2] @ w - 1),
        (seen @ A.T + [1, 0, -1]).max(axis=1),
        np.linalg.norm(A, axis=1).max(),
    ),
    "newsvendor": (
        lambda w: 2 * lm.pos(x - w[0]) + 5 * lm.pos(w[0] - x),
        np.maximum(2 * (1 - seen[:, 0]), 5 * (seen[:, 0] - 1)),
        5,
    ),
    "twelve goods": (
        lambda w: (2 * lm.pos(x - w) + 5 * lm.pos(w - x)).sum(),
        np.maximum(2 * (1 - seen), 5 * (seen - 1)).sum(axis=1),
        5 * 12**0.5,
    ),
    "with a linear part": (
        lambda w: abs(w[1] - x) + 3 * w[1],
        abs(seen[:, 1] - 1) + 3 * seen[:, 1],
        4,
    ),
    "a norm": (lambda w: lm.norm(w[:3] - x, 1), abs(seen[:, :3] - 1).sum(axis=1), 3**0.5),
}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("size", [0.3, radius])
def test_a_maximum_of_affine_pieces(name, size):
    loss, values, slope = LOSSES[name]
    loss = loss(lm.Wasserstein(seen, radius=size))
    assert at_one(lm.E(loss)) == pytest.approx(values.mean() + 0.3 * slope, rel=1e-6)
    assert at_one(lm.E(-loss), lm.Maximize) == pytest.approx(-values.mean() - 0.3 * slope, rel=1e-6)
    tail = np.sort(values)[-4:].mean() + 0.3 * slope / 0.1
    assert at_one(lm.CVaR(loss, 0.9)) == pytest.approx(tail, rel=1e-6)


@pytest.mark.parametrize("size", [0, 0.1, 2])
def test_a_radius_that_is_a_parameter_gives_what_the_number_does(size):
    for make in (lm.E, lambda e: lm.CVaR(e, 0.9), lambda e: lm.VaR(e, 0.9)):
        ours, theirs = (make(x * lm.Wasserstein(seen, radius=r) @ A[0]) for r in (radius, size))
        assert at_one(ours, parameters={radius: size}) == pytest.approx(at_one(theirs), rel=1e-6)
    with pytest.raises(lm.ModelError, match="radius"):
        at_one(ours, parameters={radius: -1})
