"""Faults that are put into lmidsl on purpose.

Each gives a wrong design, and the check refutes it.
"""

from dataclasses import replace

import numpy as np
import pytest

import lmidsl as lm
from lmidsl.atoms import derived, entrywise
from lmidsl.check.refutation import Refuted
from lmidsl.conic.objective import Objective
from lmidsl.engine.checking import ModelCheck
from lmidsl.expansion import expansion, loops, parametrization, products, proportion
from lmidsl.expansion.coefficients import Coefficients
from lmidsl.expressions.leaves import Variable
from lmidsl.interop import linear_maps
from lmidsl.lowering import convexity, epigraphs, events, model, rows
from lmidsl.lowering.parametric_form import ParametricForm
from lmidsl.sets import ball, box, counterpart, simplex
from lmidsl.sets import rows as box_rows
from lmidsl.uncertainty.source import Source

A, b = np.array([[2.0, 1], [-1, 3]]), np.array([1.0, 2])


def least(event, level=None):
    """The least t in `event(x, t)`, for x near (1, 2)."""

    def make():
        x, t = lm.Variable(2, name="x"), lm.Variable(name="t")
        limit = event(x, t) if level is None else lm.Prob(event(x, t)) >= level
        return lm.Problem(lm.Minimize(t), [limit, x >= b - 0.1, x <= b + 0.1])

    return make


def seven_rows():
    x = lm.Variable(2, nonneg=True)
    chances = [lm.Prob(lm.Gaussian(2, mean=1, std=0.3) @ x <= 10) >= 0.95 for _ in range(7)]
    return lm.Problem(lm.Maximize(x.sum()), [*chances, x @ np.ones(2) <= 20])


def without_its_cone():
    X = lm.Variable((2, 2), psd=True)
    return lm.Problem(lm.Minimize(X[0, 1]), [X[0, 0] == 1, X[1, 1] == 1, X[0, 1] >= -5])


def spoiled(change):
    """The function with its result changed."""
    return lambda f: lambda *given, **named: change(f(*given, **named))


def misfed(place, change):
    """The function with one of its arguments changed."""
    return lambda f: lambda *given: f(*given[:place], change(given[place]), *given[place + 1 :])


def lmi(noise):
    return least(lambda x, t: lm.he(noise() @ lm.diag(x)) << t * np.eye(2), 1)


def halved(rows):
    return rows * 0.5


ROW = least(lambda x, t: (A @ x).sum() <= t)
IN_A_BALL = least(lambda x, t: lm.Ball(2) @ x <= t, 1)
# Each has its model, where the fault goes, and what it makes of the function there.
FAULTS = {
    "a loop with swapped factors": (seven_rows, loops, "_operation", spoiled(lambda own: own[:3])),
    "a matrix product": (ROW, products.Algebra, "matmul", spoiled(halved)),
    "an entrywise product": (
        least(lambda x, t: b * x <= t),
        products.Algebra,
        "multiply",
        spoiled(halved),
    ),
    "a sum": (
        least(lambda x, t: x[0] + x[1] <= t),
        expansion,
        "total",
        misfed(1, lambda s: [*s[:-1], s[-1] / 2]),
    ),
    "a broadcast": (
        least(lambda x, t: A * x <= t),
        expansion,
        "_spread",
        spoiled(lambda own: 0 * own),
    ),
    "a conjugate": (
        least(lambda x, t: ((1j * x).conj() * 1j).real <= t),
        Coefficients,
        "part",
        misfed(1, lambda kind: kind.replace("conj", "real")),
    ),
    "the mean of noise": (
        least(lambda x, t: lm.Gaussian(mean=5) <= t, 0.9),
        Source,
        "triplets",
        spoiled(lambda own: (*own[:2], own[2] * 0.99)),
    ),
    "a parameter": (
        least(lambda x, t: lm.Parameter(value=3) * x <= t),
        parametrization.Parametrization,
        "factors",
        spoiled(lambda own: 0.999 * own),
    ),
    "a linear function": (
        least(lambda x, t: np.cumsum(x) <= t),
        linear_maps,
        "_from_columns",
        spoiled(lambda own: own.T.tocsr()),
    ),
    "a weighted square": (
        least(lambda x, t: x @ (b * x) <= t),
        proportion.Sides,
        "matrix",
        spoiled(lambda own: own._replace(K=0.9 * own.K)),
    ),
    "the root of a quadratic form": (
        least(lambda x, t: lm.quad_form(x, A @ A.T) <= t),
        derived,
        "root",
        spoiled(np.transpose),
    ),
    "a modulus": (least(lambda x, t: abs(x) <= t), epigraphs, "norms", misfed(1, halved)),
    "a norm": (least(lambda x, t: lm.norm(x) <= t), epigraphs, "_euclidean", misfed(2, halved)),
    "a norm that is a little off": (
        least(lambda x, t: lm.norm(x) <= t),
        epigraphs,
        "_euclidean",
        misfed(2, lambda rows: rows * 0.999),
    ),
    "a square": (
        least(lambda x, t: x**2 <= t),
        entrywise.Squares,
        "matrix",
        spoiled(lambda M: [M[0], [M[1][0], 2]]),
    ),
    "an eigenvalue": (
        least(lambda x, t: lm.lambda_max(lm.diag(x)) <= t),
        epigraphs,
        "times_identity",
        spoiled(lambda rows: rows * 2),
    ),
    "a Schur complement": (
        least(lambda x, t: lm.inv_quad(b, lm.diag(x)) <= t),
        epigraphs,
        "bordered",
        misfed(0, lambda rows: rows * 2),
    ),
    "a determinant": (
        least(lambda x, t: lm.det_root(lm.diag(x)) >= -t),
        epigraphs,
        "_det_root",
        misfed(3, lambda rows: rows * 2),
    ),
    "a domain": (without_its_cone, model, "lower_domain", lambda f: lambda *given: None),
    "the way back to the decisions": (
        ROW,
        ParametricForm,
        "decisions",
        spoiled(lambda x: np.append(1, 0.99 * x[1:])),
    ),
    "the way back to a variable": (ROW, Variable, "_from_scalars", spoiled(lambda x: np.flip(x))),
    "the way back to the objective": (ROW, Objective, "value", spoiled(lambda value: value - 0.01)),
    "a Gaussian row": (
        least(lambda x, t: lm.Gaussian(2) @ x <= t, 0.95),
        rows,
        "gather",
        spoiled(lambda own: (replace(own[0], noise=own[0].noise * 0.7), own[1])),
    ),
    "the blocks of an event": (
        least(lambda x, t: lm.Laplace(2) @ x <= t, 0.9),
        events,
        "_block",
        spoiled(lambda B: replace(B, matrices=B.matrices * np.array([1, 0.5, 0.5]))),
    ),
    "a branch of a modulus": (
        least(lambda x, t: abs(lm.Gaussian() - x[0]) <= t, 0.9),
        convexity.Convexity,
        "branches",
        spoiled(lambda own: own[1:]),
    ),
    "a row in a box": (
        least(lambda x, t: lm.Uniform(2) @ x <= t, 1),
        box_rows,
        "_of",
        spoiled(
            lambda rows: replace(rows, ends=np.where(rows.ends[:, :1] < 0, 0.999, 1) * rows.ends)
        ),
    ),
    "a row in a ball": (IN_A_BALL, ball, "_round", misfed(3, lambda rows: rows * 0.999)),
    "Petersen's lemma": (
        lmi(lambda: lm.Ball((2, 2))),
        ball,
        "times_identity",
        misfed(0, lambda rows: rows * 1.01),
    ),
    "the corners of a box": (
        lmi(lambda: lm.Uniform((2, 2))),
        box.Interval,
        "hull",
        spoiled(
            lambda hull: hull._replace(
                points=np.where(hull.points < 0, -0.9, hull.points)
                * np.where(hull.points.min(axis=0) < 0, 0.99, 1)
            )
        ),
    ),
    "the corners of a simplex": (
        lmi(lambda: lm.combination(lm.Simplex(3), [A, -A, 2 * A.T])),
        simplex,
        "bernstein",
        spoiled(lambda own: own[:-1]),
    ),
    "an envelope": (
        least(lambda x, t: lm.Ball(2) @ x + lm.Uniform() * x[0] <= t, 1),
        counterpart,
        "stacked",
        spoiled(lambda rows: rows + Coefficients.constant(np.full(rows.height, 0.01))),
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_refuted(name, monkeypatch):
    make, owner, attribute, spoil = FAULTS[name]
    assert make().solve().status == "optimal"
    monkeypatch.setattr(owner, attribute, spoil(getattr(owner, attribute)))
    solution = make().solve()
    assert solution.status == "failed" and "fault in lmidsl" in solution.message
    # Nothing but the check stands between this fault and a promise.
    for test in ("translation", "answer"):
        monkeypatch.setattr(ModelCheck, test, lambda *given: None)
    assert make().solve().status == "optimal"


def test_a_refutation_names_the_constraint_and_the_point(monkeypatch):
    monkeypatch.setattr(epigraphs, "norms", misfed(1, halved)(epigraphs.norms))
    message = least(lambda x, t: (abs(x) <= t).named("size"))().solve().message
    assert "breaks size by 0.95" in message and "t = 0.95" in message


def test_no_file_or_export_is_made_of_a_wrong_expansion(monkeypatch):
    monkeypatch.setattr(products.Algebra, "matmul", spoiled(halved)(products.Algebra.matmul))
    with pytest.raises(Refuted, match="translation"):
        ROW().compile()
    with pytest.raises(Refuted, match="translation"):
        lm.to_cvxpy(ROW().constraints)


def test_each_later_solve_is_checked_at_its_own_values(monkeypatch):
    t, gain, factors = lm.Variable(), lm.Parameter(value=1), parametrization.Parametrization.factors
    monkeypatch.setattr(parametrization.Parametrization, "factors", spoiled(np.abs)(factors))
    problem = lm.Problem(lm.Minimize(t), [t >= gain])
    assert [s.status for s in lm.sweep(problem, {gain: [2, -2]}).solutions] == ["optimal", "failed"]
