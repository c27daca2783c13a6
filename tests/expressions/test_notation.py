"""What people type, against NumPy on the same numbers."""

import numpy as np
import pytest
from scipy import linalg, sparse, stats

import lmidsl as lm

rng = np.random.default_rng(0)
A, b, r = rng.normal(size=(3, 3)), rng.normal(size=3), rng.normal(size=3)
Q, h = A.T @ A, b + 1j * r
VARIABLES = {
    "x": lm.Variable(3),
    "X": lm.Variable((3, 3)),
    "c": lm.Variable((3, 1)),
    "w": lm.Variable(3, complex=True),
    "p": lm.Parameter(value=b),
    "R": lm.Parameter(value=Q),
}
VALUES = {"x": r, "X": A.T + 1, "c": b[:, None], "w": r + 2j * b, "p": b, "R": Q}
NAMES = {"np": np, "linalg": linalg, "sparse": sparse, "A": A, "b": b, "Q": Q, "h": h}


def fixed(objective):
    limits = [VARIABLES[name] == VALUES[name] for name in "xXcw"]
    return lm.Problem(objective, limits).solve()


LINEAR = """
x.flatten(); X.ravel('F'); X.transpose(); X.transpose(1, 0); X.diagonal(1); X.mean(0); x.dot(b)
X.trace(); np.cumsum(X, axis=1); np.diff(x); np.einsum('ij,j->i', A, x); np.einsum('ii', X)
np.einsum('ij,j->i', X, p); np.tensordot(A, X, 2); np.where(b > 0, x, 5)
np.where(b > 0, x, X[0]); np.append(x, [1e9, 2]); np.convolve(x, b); np.convolve(p, x)
np.cross(b, x); np.vdot(w, h); np.vdot(h, w); np.fft.fft(x); np.fft.fft(w); np.fft.irfft(w)
np.linalg.multi_dot([A, X, A]); np.linalg.solve(A, x); np.add.reduce(X); np.multiply.outer(b, x)
np.pad(x, 1); np.polyval(x, b); np.flip(X); np.trapezoid(x)
np.array([[0, 1], [-x[0], x[1] / 2]]) @ A[:2]; np.sum([X, X.T], axis=0); np.r_[x, 1, x]
np.c_[X, x]; A.dot(x); linalg.block_diag(X, A); np.linalg.inv(R) @ x; np.average(X, 0, b)
np.moveaxis(X, 0, 1); np.sum(X, 0, float); np.interp(b, [-1, 0, 2], x); np.deg2rad(x)
np.pad(x, 2, 'mean'); np.insert(x, 1, X[0]); np.select([b > 0, b < 0], [x, X[0]], 1)
np.linspace(x[0], x[1], 4); np.polyfit(b, x, 1); np.polymul(x, b); np.gradient(x); np.vecdot(w, h)
np.correlate(h, w); np.bincount([0, 1, 1], x); np.split(x, 3); np.roll(a=x, shift=1)
np.apply_along_axis(np.cumsum, 0, X); np.clip(x, -np.inf, None); np.linalg.matrix_power(X, 1)
np.diff(x, prepend=x[2]); np.choose([0, 1, 0], [x, b]); np.full_like(x, 2); np.correlate(p, w)
"""
SQUARES = """
x.T @ Q @ x; 0.5 * x @ Q @ x; x @ (Q @ x); -x @ -Q @ x; x @ R @ x; x @ A.T @ A @ x; x @ x
(x - p) @ R @ (x - p); (A @ x - b).T @ (A @ x - b); x @ (Q @ x + b); c.T @ Q @ c
x @ np.triu(Q + 3 * np.eye(3)) @ x; x[0] ** 2; np.square(x).sum(); b**2 @ x**2; 2 * x[0] * x[0]
x[0] * (x[0] + 1); (x * x).max(); x[1] ** 4; abs(h.conj() @ w) ** 2; (w.conj() @ Q @ w).real
(abs(w) ** 2).sum(); np.linalg.norm(x) ** 2; np.dot(x, x); np.trace(X.T @ Q @ X)
(X @ X.T)[0, 0]; np.sqrt(x @ Q @ x); np.maximum(x, 0)[0] ** 2; -np.sqrt(x[0] + 9)
np.linalg.norm(X, axis=0).sum(); np.linalg.norm(X, 1, 1)[0]; np.linalg.norm(X, np.inf, 0)[1]
np.max(x); X.max(axis=0).sum(); -np.min(X); x @ sparse.eye_array(3) @ x; -x[0] * (1 - x[0])
np.clip(x, 0.2, None).sum(); np.max(X, axis=(0, 1)); x @ (p**2 * x); x @ (np.maximum(p, 1) * x + b)
(R[:, :2] @ x[:2] - b) @ (b**2 * (R[:, :2] @ x[:2] - b)); -x @ (b - p**2 * x); x @ (b**2 * x + 1)
((p**2 * x + 1) * (np.exp(p) * x - b)).sum()
"""


def listed(text):
    return [part.strip() for part in text.strip().replace("\n", ";").split(";")]


@pytest.mark.parametrize("text", listed(LINEAR))
def test_what_is_linear(text):
    ours, true = eval(text, NAMES | VARIABLES), eval(text, NAMES | VALUES)
    y = lm.Variable(np.shape(true), complex=True)
    limits = [VARIABLES[name] == VALUES[name] for name in "xXcw"]
    assert np.allclose(
        lm.Problem(None, [y == ours, *limits]).solve()[y], true, rtol=1e-9, atol=1e-8
    )


@pytest.mark.parametrize("text", listed(SQUARES))
def test_what_is_convex(text):
    ours, true = eval(text, NAMES | VARIABLES), eval(text, NAMES | VALUES)
    solution = fixed(lm.Minimize(ours))
    assert solution.status == "optimal" and np.shape(true) == ours.shape
    assert np.allclose([solution.objective, solution[ours].item()], np.ravel(true), rtol=1e-5)


@pytest.mark.parametrize(
    "text",
    listed(
        """
x[0] * x[1]; x @ (Q - 2 * np.eye(3)) @ x; w[0] ** 2; (w @ w).real; X @ X; x * x[::-1]; -(x @ x)
(X.T @ X)[0, 1]; x @ (p * x); np.sort(x)[0]; np.clip(x, -1e9, 1e9)[0]; np.round(x)[0]
np.prod(x); np.median(x); np.std(x); np.linalg.solve(X, b)[0]; np.einsum('i,i', x, X[0])
np.log(x[0]); np.sign(x[0]); np.pad(x, 1, 'maximum')[0]; np.interp(x[0], [3, 12], [0, 1])
np.isin(x[0], [6, 7]); np.sum(x, dtype=int); np.sum(X, 0, out=np.zeros(3))[0]; x @ (p * X[0])
np.dot(b, X, out=np.zeros(3))[0]; np.where(x, 1, 0)[0]; np.heaviside(x[0] - 1e80, 0)
"""
    ),
)
def test_what_is_neither_is_refused(text):
    with pytest.raises(lm.ModelError):
        fixed(lm.Minimize(eval(text, NAMES | VARIABLES)))


x, t = VARIABLES["x"], lm.Variable()


def least(*constraints):
    return lm.Problem(lm.Minimize(t), constraints).solve().objective


def test_an_array_of_expressions_in_an_lmi_is_one_matrix():
    for M in (np.array([[t, 2], [2, t]]), np.array([[t, 2 + 0 * t], [2 + 0 * t, t]])):
        assert (
            least(M >> 0) == pytest.approx(2) == least(lm.Prob(lm.strict(M >> 0)) >= 1) * (1 - 1e-7)
        )


def test_squares_inside_a_mean_and_a_probability():
    noise = x + lm.Gaussian(3)
    assert least(lm.E(noise.T @ Q @ noise) <= t) == pytest.approx(np.trace(Q), rel=1e-5)
    assert least(lm.E(noise**2).sum() <= t) == pytest.approx(3, rel=1e-5)
    assert least(lm.Prob(noise[0] ** 2 <= t) >= 0.95) == pytest.approx(
        stats.chi2(1).isf(0.05), rel=1e-4
    )


def test_constraints_join_with_and():
    assert least((t >= 1) & (t >= 3) & (t >= 2)) == pytest.approx(3)
    z = lm.Gaussian()
    assert least(lm.Prob((z <= t) & (-z <= t)) >= 0.9) == pytest.approx(
        stats.norm.isf(0.05), rel=1e-5
    )


def test_a_small_probability_is_that_of_the_opposite():
    z, risk = lm.Gaussian(2), lm.Parameter(value=0.05)
    for chance in (lm.Prob(z[0] > t) <= 0.05, risk >= lm.Prob(t <= z, each=True)):
        assert least(chance) == pytest.approx(stats.norm.isf(0.05), rel=1e-5)
    demand = lm.Discrete(values=[0, 1], probabilities=[0.5, 0.5])
    statuses = [
        lm.Problem(None, [lm.Prob(c) <= 0.1, t <= 1]).solve().status
        for c in (demand > t, demand >= t)
    ]
    assert statuses == ["optimal", "infeasible"]


def test_moments_with_a_finite_sum_or_a_closed_form():
    D, data = lm.Discrete(values=[1, 2, 3], probabilities=[0.2, 0.3, 0.5]), np.arange(100.0)
    assert least(lm.E(lm.sum_squares(x[0] - D**2)) <= t) == pytest.approx(45.5 - 5.9**2, rel=1e-5)
    assert least(lm.CVaR(lm.Uniform(3)[0], 0.9) <= t) == pytest.approx(0.9, rel=1e-5)
    near = lm.Wasserstein(data, radius=0.5)
    assert least(lm.E(2 * near) <= t) == pytest.approx(100, rel=1e-5)
    both = lm.E(x[0] * near) + lm.CVaR(x[0] * near, 0.9)
    assert least(both <= t, x[0] >= 1) == pytest.approx(50 + 94.5 + 5, rel=1e-5)
    assert least(lm.E(lm.pos(lm.Moments(mean=3, std=4))) <= t) == pytest.approx(4, rel=1e-5)
    for worst in (lm.E(near), lm.E(lm.pos(lm.Moments()))):
        with pytest.raises(lm.ModelError, match="not convex"):
            least(worst >= -t)


@pytest.mark.parametrize(
    ("read", "advice"),
    [
        (lambda problem: problem.value, r"solve\(\).objective"),
        (lambda problem: problem.status, r"solve\(\).status"),
        (lambda problem: problem.constraints[0].dual_value, "solution.dual"),
        (lambda problem: (2 * t).value, r"solution\[2 \* var\]"),
    ],
)
def test_results_are_not_on_the_model(read, advice):
    with pytest.raises(AttributeError, match=advice):
        read(lm.Problem(None, [t >= 0]))


def test_a_refusal_is_short_and_begins_with_its_advice():
    state = x
    for _ in range(15):
        state = A @ state + b * lm.Variable()
    with pytest.raises(lm.ModelError, match="^Change variables") as refusal:
        state[0] * state[1]
    assert len(str(refusal.value)) < 420
