"""Models on which a tolerance, a margin, a clock or a neighbouring row once could decide."""

import time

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


def assert_irreducible(conflict):
    assert lm.Problem(None, conflict).solve().status == "infeasible"
    for k in range(len(conflict)):
        assert lm.Problem(None, conflict[:k] + conflict[k + 1 :]).solve().status == "optimal"


def test_a_conflict_on_a_face_names_all_that_it_needs():
    X = lm.Variable((2, 2), psd=True, name="X")
    rows = [(X[0, 0] == 0).named("a"), X[1, 1] <= 7, (X[0, 1] == 1).named("b")]
    solution = lm.Problem(None, [rows[0], rows[2], x >= 0]).solve()
    assert solution.message.endswith("a; b; X being psd.")
    assert [constraint.name for constraint in solution.conflict] == ["a", "b"]
    assert_irreducible(lm.Problem(None, rows).solve().conflict)


@pytest.mark.parametrize("count", [10, 40, 400])
def test_a_conflict_leaves_out_what_could_only_take_part(count):
    v = lm.Variable(count)
    rows = [(v[k] >= 0).named(f"low{k}") for k in range(count)]
    rows += [(v[3] + v[7] <= -1).named("pair"), v.sum() <= 100, v <= 5]
    solution = lm.Problem(lm.Minimize(v.sum()), rows).solve()
    assert solution.message.endswith("low3; low7; pair.")
    assert_irreducible(solution.conflict)


@pytest.mark.parametrize("seed", range(6))
def test_conflicts_of_every_kind_of_constraint(seed):
    rng, v = np.random.default_rng(seed), lm.Variable(3)
    rows = [lm.norm(v - rng.normal(size=3)) <= 2 for _ in range(4)]
    rows += [rng.normal(size=3) @ v > 1 for _ in range(5)]
    rows += [lm.Prob(v + lm.Gaussian(3) <= 1, each=True) >= 0.9]
    solution = lm.Problem(lm.Minimize(v.sum()), rows).solve()
    assert solution.status == "infeasible" and solution.bound == np.inf
    assert_irreducible(solution.conflict)


def test_what_a_solution_shows():
    M, v = np.array([[2, 1j], [-1j, 2]]), lm.Variable(2)
    lmi, rows, fixed = x * np.eye(2) >> M, v <= np.array([np.inf, 3]), v == np.array([9, 1])
    start = time.monotonic()
    solution = lm.Problem(lm.Maximize(5 - x), [lmi, rows, fixed]).solve()
    assert 0 < solution.seconds <= time.monotonic() - start and solution.conflict == ()
    assert solution.objective <= 2 <= solution.bound <= solution.objective + 2e-5
    assert 0 <= solution.slack(lmi) < 1e-6 and solution.slack(rows) == pytest.approx(2)
    assert solution.slack(fixed) == pytest.approx(0, abs=1e-13)
    assert solution.slack(v == 0) == pytest.approx(-9) == solution.slack(v <= 0)
    with pytest.raises(lm.ModelError, match="risk or simulate"):
        solution.slack(lm.Prob(lm.Gaussian() <= x) >= 0.9)
