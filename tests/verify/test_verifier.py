"""The verifier alone: against exact fractions, and on right answers that are spoiled."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from lmidsl import verify
from lmidsl.conformance import planted
from lmidsl.conic import PSD, Nonnegative, SecondOrder, StandardForm, Zero
from lmidsl.conic.scaling import equilibrate

CONES = (Zero(1), Nonnegative(4), SecondOrder(3), PSD(3))
exact = np.vectorize(Fraction, otypes=[object])


def program(c, G, h, *cones):
    return StandardForm(
        np.array(c, float), sparse.csr_array(G, dtype=float), np.array(h, float), cones
    )


def determinant(M):
    if len(M) == 1:
        return M[0, 0]
    return sum((-1) ** k * M[0, k] * determinant(np.delete(M[1:], k, 1)) for k in range(len(M)))


def semidefinite(M):
    subsets = (list(s) for k in (1, 2, 3) for s in itertools.combinations(range(3), k))
    return all(determinant(M[s][:, s]) >= 0 for s in subsets)


def in_cones(s, give):
    """Exactly, for CONES, where each row on a diagonal may be raised by what it is given."""
    matrix = s[[8, 9, 11, 9, 10, 12, 11, 12, 13]].reshape(3, 3) + np.diag(give[[8, 10, 13]])
    head = s[5] + max(give[5:8])
    ball = head >= 0 and head**2 >= s[6] ** 2 + s[7] ** 2
    return abs(s[0]) <= give[0] and all(s[1:5] + give[1:5] >= 0) and ball and semidefinite(matrix)


def whole_numbers(seed):
    """A program with an exact optimum x and multipliers z, in units that are powers of two."""
    rng = np.random.default_rng(seed)
    a, b, k = rng.integers(1, 4, 3)
    R, v = np.array([[a, 0], [0, b], [1, 1]]), np.array([b, a, -a * b])
    S, Z, (i, j) = R @ R.T, np.outer(v, v) * (2 - np.eye(3)), np.tril_indices(3)
    s = np.concatenate([[0, 0, k, 0, a], [5, 3, 4], S[i, j]])
    z = np.concatenate([[-a, b, 0, k, 0], [5 * k, -3 * k, -4 * k], Z[i, j]])
    G, x = rng.integers(-3, 4, (14, 6)), rng.integers(-9, 10, 6) + 2 ** rng.integers(0, 12)
    units, factor = 2.0 ** rng.integers(-30, 30, 6), 2.0 ** rng.integers(-30, 30)
    return program(factor * units * (z @ G), G * units, s - G @ x, *CONES), x / units, factor * z


@pytest.mark.parametrize("seed", range(20))
def test_against_exact_fractions(seed):
    form, best, z = whole_numbers(seed)
    G, h, c, rng = (
        exact(form.G.toarray()),
        exact(form.h),
        exact(form.c),
        np.random.default_rng(seed),
    )
    least = c @ exact(best)
    assert in_cones(G @ exact(best) + h, 0 * h) and least == -h @ exact(z)
    assert verify.optimal(form, best, z).status == "optimal"
    passed = 0
    for size in np.repeat(10.0 ** np.arange(-17, 0), 4):
        x = best * (1 + size * rng.normal(size=6))
        verdict = verify.optimal(form, x, z * (1 + size * rng.normal(size=14) * rng.integers(2)))
        s, terms = G @ exact(x) + h, abs(G) @ abs(exact(x)) + abs(h)
        if verdict.status == "optimal":
            passed += 1
            assert in_cones(s, terms / 10**13)
            assert abs(c @ exact(x) - least) <= abs(least) / 10**4 and verdict.bound <= least
        assert verdict.errors.primal > 1 or in_cones(s, terms / 10**13)
    assert 0 < passed < 30


@pytest.mark.parametrize("seed", range(10))
def test_rays_against_exact_fractions(seed):
    """The multipliers cancel every variable, so h'z alone says whether a point can exist."""
    form, x, z = whole_numbers(seed)
    G, z = form.G.toarray(), z / np.abs(z[1])
    G[1] = -np.delete(z, 1) @ np.delete(G, 1, 0)
    for lack in (1, 2.0**-10, 0, -1):
        h = form.h + (form.G @ x - G @ x) - lack * np.eye(14)[1]
        verdict = verify.infeasible(program(0 * x, G, h, *CONES), z)
        assert (verdict.status == "infeasible") == (lack > 0)
        assert not verdict.decided or exact(h) @ exact(z) < 0


SPOILED = {
    "a design outside the cones": lambda form, x, z: (x - 1e-10 * np.eye(len(x))[0], z),
    "a design too far inside": lambda form, x, z: (x + 1e-3 * np.eye(len(x))[0], z),
    "no multipliers": lambda form, x, z: (x, 0 * z),
    "multipliers of the wrong sign": lambda form, x, z: (x, -z),
    "multipliers that are too large": lambda form, x, z: (x, 1.0001 * z),
    "a design that is not a number": lambda form, x, z: (x * np.nan, z),
    "multipliers that are not numbers": lambda form, x, z: (x, z * np.nan),
}


@pytest.mark.parametrize("spoil", SPOILED)
@pytest.mark.parametrize("cones", [[Nonnegative(8)], [SecondOrder(4), SecondOrder(3)], [PSD(4)]])
def test_a_spoiled_optimum_is_refused(spoil, cones):
    form, x, z = planted(cones, 4)
    assert verify.optimal(form, x, z).status == "optimal"
    with np.errstate(all="ignore"):
        assert verify.optimal(form, *SPOILED[spoil](form, x, z)).status == "inaccurate"


@pytest.mark.parametrize("disguise", ["offset", "unit", "term", "bound"])
def test_nothing_elsewhere_widens_the_gap(disguise):
    """The least t >= |(3, 4)|, with a design that is too dear by a thousandth."""
    offset, unit = 1e8 * (disguise == "offset"), 1e-12 if disguise == "unit" else 1
    term, bound = 1e10 * (disguise == "term"), 1e15 if disguise == "bound" else 1e9
    G = [[1, 0], [0, 0], [0, 0], [0, 1], [-1, 0]]
    form = program([unit, term], G, [-offset, 3, 4, -1, bound], SecondOrder(3), Nonnegative(2))
    z = np.array([unit, -0.6 * unit, -0.8 * unit, term, 0])
    statuses = [verify.optimal(form, np.array([offset + t, 1]), z).status for t in (5.00001, 5.005)]
    assert statuses == ["optimal", "inaccurate"]


def test_huge_multipliers_excuse_no_gap():
    """The least t >= u + v with u, v >= 0, where w >= u and w <= u can carry any multiplier."""
    G = [[1, -1, -1, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, -1, -1, 1], [0, 1, 1, -1]]
    for c, large in itertools.product(([1, 0, 0, 0], [0, 1, 1, 0]), (1, 1e20)):
        form, z = program(c, G, np.zeros(5), Nonnegative(5)), np.array([c[0], 0, 0, large, large])
        assert verify.optimal(form, np.array([2.0, 1, 1, 2]), z).status == "inaccurate"


def test_a_wrong_vertex_at_the_origin_is_refused():
    """x - y falls by a billionth a unit along y = x, up to x = 1e12."""
    form = program([1 - 1e-9, -1], [[1, -1], [1, 0], [-1, 0]], [0, 0, 1e12], Nonnegative(3))
    assert verify.optimal(form, np.zeros(2), np.array([1.0, 0, 0])).status == "inaccurate"


def test_rounding_does_not_stand_in_for_a_constant():
    """P ⪰ I and A'P + PA ⪯ 0, where A has the modes -1 along (1, 1) and 0.01 across."""
    A, (i, j) = np.array([[-0.495, -0.505], [-0.505, -0.495]]), np.tril_indices(2)
    basis = np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
    G = np.hstack([basis[:, i, j], -(A @ basis + basis @ A)[:, i, j]]).T
    form = program(np.zeros(3), G, [-1, 0, -1, 0, 0, 0], PSD(2), PSD(2))
    assert not verify.optimal(form, 1e14 + np.array([10.0, 0, 10]), np.zeros(6)).decided


def test_with_no_interior_rounding_does_not_buy_its_square_root():
    """The greatest b with [[1, b], [b, c - 1]] ⪰ 0 and c <= 1 is 0, where rounding allows 1e-8."""
    G = [[0, 0], [1, 0], [0, 1], [0, -1]]
    form, b = program([-1, 0], G, [1, 0, -1, 1], PSD(2), Nonnegative(1)), 1e-8
    z = np.array([b / 2, -1, 1 / (2 * b), 1 / (2 * b)])
    assert not verify.optimal(form, np.array([b, 1]), z).decided


def test_a_spoiled_ray_is_refused():
    rows = program([0], [[1], [-1]], [-2, 1], Nonnegative(2))
    assert verify.infeasible(rows, np.ones(2)).status == "infeasible"
    assert not any(
        verify.infeasible(rows, np.array(z)).decided for z in ([1, 1 + 1e-12], [-1.0, -1], [0.0, 0])
    )
    cone = program([-1, 0], [[1, 0], [0, 1], [1, 0]], [0, 0, 0], PSD(2))
    assert verify.improves(cone, np.ones(2))
    assert not any(
        verify.improves(cone, np.array(x)) for x in ([1, 1 + 1e-12], [-1.0, 0], [0.0, 0])
    )


def test_a_face_needs_multipliers_that_expose_it():
    """[[a, b], [b, 1]] ⪰ 0 with a <= top."""
    for top, exposed in ((0, True), (1e-12, False)):
        form = program(
            [0, 1], [[1, 0], [0, 1], [0, 0], [-1, 0]], [0, 0, 1, top], PSD(2), Nonnegative(1)
        )
        units = equilibrate(form)
        y = np.array([1.0, 0, 0, 1]) * form.layout.spread(units.axes)
        assert (verify.Face.exposed_by(form, units, y / y.max()) is not None) == exposed


def test_another_cone_does_not_vouch_for_a_ray_that_is_nearly_all_face():
    """[[a, b], [b, c]] ⪰ 0, a + 2b + c = 0 and a >= 1 hold at (1, -1, 1).

    So does 0 <= u <= 0.5, whose multipliers are all their own.
    """
    G = np.zeros((7, 4))
    G[:3, :3], G[3, :3], G[4, 0], G[5:, 3] = np.eye(3), [1, 2, 1], 1, [1, -1]
    form = program(np.zeros(4), G, [0, 0, 0, 0, -1, 0, 0.5], PSD(2), Zero(1), Nonnegative(3))
    assert not verify.infeasible(form, np.array([1e16, 2e16, 1e16, -1e16, 1, 1, 1])).decided


def test_a_cone_may_not_take_its_room_from_a_row_that_is_broken_within_rounding():
    """The least b with [[1, b], [b, c]] ⪰ 0 and c <= 0 is zero. Here c has an offset of 1e8."""
    G, h = [[0, 0], [1, 0], [0, 1], [0, -1]], [1, 0, -1e8, 1e8]
    form, room = program([1, 0], G, h, PSD(2), Nonnegative(1)), 2.0**-20
    b = -0.8 * room**0.5
    z = np.array([-b / 2, 1, -0.5 / b, -0.5 / b])
    shifted = form.sibling(form.c, None, form.h, 1e4)
    verdict = verify.optimal(shifted, np.array([b, 1e8 + room]), z)
    assert verdict.errors.primal <= 1 and verdict.errors.dual <= 1
    assert verdict.status == "inaccurate"
