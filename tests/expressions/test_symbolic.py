import numpy as np
import pytest
import sympy
from models import SYSTEMS, ellipsoid

import lmidsl as lm


def test_the_ellipsoid_written_in_sympy_has_the_same_optimum():
    A, b = (sympy.Matrix(part) for part in SYSTEMS[2][:2])
    z0, z1, z2, u, v, lam = sympy.symbols("z0:3 u v lam")
    S, b = sympy.Matrix([[z0, z1], [z1, z2]]), b + sympy.Matrix([u, v]) / 100
    top = sympy.Matrix.hstack(sympy.Matrix([1 - lam]) - b.T * S * b, -b.T * S * A)
    F = sympy.Matrix.vstack(top, sympy.Matrix.hstack(-A.T * S * b, lam * S - A.T * S * A))
    Z, xi = lm.Variable((2, 2), symmetric=True), lm.Gaussian(2)
    symbols = {
        z0: Z[0, 0],
        z1: Z[0, 1],
        z2: Z[1, 1],
        u: xi[0],
        v: xi[1],
        lam: lm.Parameter(value=0.71),
    }
    problem = lm.Problem(
        lm.Maximize(lm.det_root(Z)), [lm.Prob(lm.from_sympy(F, symbols) >> 0) >= 0.95]
    )
    assert problem.solve().objective == pytest.approx(
        ellipsoid().problem.solve().objective, rel=1e-6
    )


def test_matrix_symbols():
    X, P = sympy.MatrixSymbol("X", 2, 2), lm.Parameter(value=[[1, 2], [3, 4]])
    assert lm.Problem(None, [lm.trace(P) >= 0]).solve()[
        lm.from_sympy(X.T * X, {X: P})
    ].tolist() == [[10, 14], [14, 20]]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("x*y", "two decisions"),
        ("x**3", "takes the powers"),
        ("sin(z)", "sin"),
        ("x + w", "w.*no value"),
    ],
)
def test_what_is_not_polynomial_is_refused(entry, cause):
    symbols = dict(zip(sympy.symbols("x y z"), [lm.Variable(), lm.Variable(), lm.Gaussian()]))
    with pytest.raises(lm.ModelError, match=cause):
        lm.from_sympy(sympy.Matrix([[sympy.sympify(entry)]]), symbols)


def test_to_sympy():
    P, xi, a = (
        lm.Variable((2, 2), symmetric=True, name="P"),
        lm.Gaussian(2, name="xi"),
        lm.Parameter(name="a"),
    )
    p0, p1, p2, u, v, alpha = sympy.symbols("P_0_0 P_0_1 P_1_1 xi_0 xi_1 a", real=True)
    assert (
        sympy.expand(
            (xi @ P @ xi / a).to_sympy() - (p0 * u**2 + 2 * p1 * u * v + p2 * v**2) / alpha
        )
        == 0
    )
    assert lm.bmat([[1, xi], [..., 2 * P]]).to_sympy() == sympy.Matrix(
        [[1, u, v], [u, 2 * p0, 2 * p1], [v, 2 * p1, 2 * p2]]
    )
    assert lm.det_root(P).to_sympy() == sympy.sqrt(p0 * p2 - p1**2)
    assert lm.Variable((2, 2), hermitian=True).to_sympy().is_hermitian
    assert (lm.Variable(name="x") - lm.Variable(name="x")).to_sympy() != 0


def test_names_stay_text_in_notebooks():
    name = r"<script>$\evil{_}</script>"
    x, p = lm.Variable(2, name=name), lm.Parameter(value=1, name=name)
    constraint = x >= p * np.ones(2)
    problem = lm.Problem(lm.Minimize(x.sum()), [constraint])
    for shown in (x, constraint, problem):
        latex = shown._repr_latex_()
        assert (
            r"\evil" not in latex
            and "<" not in latex
            and "$" not in latex.strip("$").replace(r"\$", "")
        )
    assert r"\geq" in problem._repr_latex_()
    for shown in (problem.solve(), lm.sweep(problem, {p: [1, 2]})):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()
