"""Models on which a tolerance, a margin, a clock or a neighbouring row once could decide."""

import numpy as np
import pytest

import lmidsl as lm

x = lm.Variable(name="x")


def least(*constraints, **arguments):
    return lm.Problem(lm.Minimize(x), constraints).solve(**arguments)


@pytest.mark.parametrize("unit", [1, 1e-20])
@pytest.mark.parametrize(
    "row",
    [
        lambda u: lm.hstack([x, 5 * u]) <= np.array([1e20 * u, u]),
        lambda u: lm.hstack([x, 5 * u]) == np.array([1e20 * u, u]),
        lambda u: lm.diag([1e20 - x, -4]) * u >> 0,
        lambda u: lm.Prob(lm.hstack([x * lm.Uniform(), 5 * u]) <= np.array([1e20 * u, u])) >= 1,
    ],
)
def test_a_bound_hides_no_other_row(row, unit):
    assert least(x >= 0, row(unit)).status == "infeasible"


def test_a_row_of_constants_is_allowed_its_own_rounding():
    assert least(x >= 0, lm.hstack([x, 0.1 + 0.2]) <= np.array([1, 0.3])).status == "optimal"
