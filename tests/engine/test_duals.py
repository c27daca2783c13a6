"""The dual of a chance constraint is what loosening the constraint inside would gain."""

import numpy as np
import pytest

import lmidsl as lm

x, g, u = lm.Variable(2), lm.Gaussian(3), lm.Uniform(3)
DATA, I = np.random.default_rng(0).normal(size=(200, 3)), np.eye(2)  # noqa: E741
H = np.array([[1, 1j], [-1j, -1]])
#: Each is a slack that must be nonnegative or PSD, or zero, with the arguments of Prob and a level.
SLACKS = {
    "row": (x[0] + 0.2 * g[:2] @ x - 1, {}, 0.9),
    "each": (x + 0.2 * g[:2] * x - [1, 2], {"each": True}, 0.9),
    "joint": (x + 0.2 * u[:2] * x - [1, 2], {}, 0.9),
    "quadratic": (x[0] - (1 + x[1] / 9) * g @ g, {}, 0.9),
    "norm": (x[0] - 2 * lm.norm(g + x[1]), {}, 0.9),
    "squares": (x[0] - lm.sum_squares(g + x[1]), {}, 0.9),
    "abs": (x[0] - 3 * abs(g[0] + x[1] - 1), {}, 0.9),
    "border": (lm.bmat([[x[0] - g[0], 1 + g[1]], [..., x[1]]]), {}, 0.9),
    "matrix": (lm.diag(x + u[:2]) + 1 - I, {}, 0.9),
    "classic": (lm.diag(x + u[:2]) + 1 - I, {"method": "classic"}, 0.9),
    "complex": (lm.diag(x + g[:2]) + H * (1 + g[2]), {}, 0.9),
    "scenario": (lm.diag(x + u[:2]) + 1 - I, {"method": lm.methods.Scenario(seed=0)}, 0.9),
    "moments": (x[0] - lm.sum_squares(lm.Moments(2) + x[1]), {}, 0.5),
    "wasserstein": (x - lm.Wasserstein(DATA, radius=0.1)[:2], {}, 0.9),
    "robust": (lm.diag(x + u[:2]) + 1 - I, {}, 1),
}


@pytest.mark.parametrize("name", SLACKS)
def test_against_finite_differences(name):
    slack, arguments, level = SLACKS[name]
    step = np.random.default_rng(0).uniform(0.5, 1, slack.shape) * 2e-3
    step = step + step.T + 1e-3 * H * (name == "complex") if slack.ndim == 2 else step
    step = step if name == "complex" else np.real(step)

    def solve(shift):
        inside = slack + shift >> 0 if slack.ndim == 2 else slack + shift >= 0
        chance = lm.Prob(inside, **arguments) >= level
        solution = lm.Problem(lm.Minimize(lm.sum_squares(x + 1)), [chance]).solve()
        assert solution.status == "optimal"
        return solution.objective, solution.dual(chance)

    dual, gain = solve(0 * step)[1], (solve(-step)[0] - solve(step)[0]) / 2
    assert np.shape(dual) == slack.shape and gain > 1e-4
    assert np.vdot(dual, step).real == pytest.approx(gain, rel=2e-3)


def test_several_constraints_and_an_equality():
    chance = lm.Prob(x[0] + x[1] * g[0] == 3 + 2 * g[0], x[0] >= u[0]) >= 1
    solution = lm.Problem(lm.Minimize(5 * x[0]), [chance]).solve()
    assert solution.dual(chance) == pytest.approx([-5, 0], abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1j])
def test_the_dual_of_a_hermitian_equality_is_hermitian(unit, open_solver):
    X, M = lm.Variable((2, 2), psd=True, hermitian=unit != 1), np.array([[0, unit], [0, 0]])
    C, fixed = np.diag([2, 3]) + M + M.conj().T, X == np.eye(2) + (M + M.conj().T) / 2
    solution = lm.Problem(lm.Minimize(lm.trace(C @ X).real), [fixed]).solve(open_solver)
    assert np.allclose(solution.dual(fixed), -C, atol=1e-6)
