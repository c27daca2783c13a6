"""A problem that is solved again gives what the same numbers, written as constants, give."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmidsl as lm
from lmidsl.expansion.expansion import Expansion

x, P = lm.Variable(2), lm.Variable((2, 2), symmetric=True)
g, u, I = lm.Gaussian(2), lm.Uniform(2), np.eye(2)  # noqa: E741
#: An objective and constraints, from a scalar a, a vector v and a matrix M.
MODELS = {
    "constants": lambda a, v, M: (lm.sum_squares(x - v) + a, [lm.Prob(x[0] + g[0] <= a) >= 0.9]),
    "coefficients": lambda a, v, M: (v @ x + a * x[0], [M @ x <= 1, lm.norm(x) <= 2]),
    "noise": lambda a, v, M: (x.sum(), [lm.Prob((a * g + v) @ x <= 1) >= 0.9, lm.norm(x) <= 2]),
    "each": lambda a, v, M: (x.sum(), [lm.Prob(v * u + M @ g <= x, each=True) >= 0.9]),
    "squares": lambda a, v, M: (x[0], [lm.Prob(a * g @ g + v @ g <= x[0]) >= 0.9]),
    "lyapunov": lambda a, v, M: (lm.trace(P), [M.T @ P @ M / 40 - P << -I, P >> a * I]),
    "coupling": lambda a, v, M: (x.sum(), [lm.Prob(lm.diag(x + u) + a * (1 - I) >> 0) >= 0.9]),
    "matrix noise": lambda a, v, M: (x[0], [lm.Prob(x[0] * I >> g[0] * lm.outer(v, v)) >= 0.9]),
    "weight": lambda a, v, M: (a * a * lm.norm(x) + lm.sum_squares(x - v), []),
    "level": lambda a, v, M: (x[0], [lm.Prob(g[0] <= x[0]) >= 0.75 + a / 10]),
    "complex": lambda a, v, M: (x[0], [lm.norm((a + 1j) * x - v) <= 3]),
}
NUMBERS = st.lists(st.sampled_from([0.0, 1.0, -1.0, 0.3, -2.0, 1e-3]), min_size=7, max_size=7)


def problem(name, *arguments):
    objective, constraints = MODELS[name](*arguments)
    return lm.Problem(lm.Minimize(objective), constraints)


def split(numbers):
    return numbers[0], np.array(numbers[1:3]), np.reshape(numbers[3:], (2, 2))


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=5)
@given(st.lists(NUMBERS, min_size=3, max_size=3))
def test_a_template_gives_what_a_fresh_problem_gives(name, points):
    parameters = lm.Parameter(), lm.Parameter(2), lm.Parameter((2, 2))
    kept = problem(name, *parameters)
    kept.constraints += tuple(p.sum() <= 100 for p in parameters)

    def solve(numbers):
        return kept.solve(parameters=dict(zip(parameters, split(numbers))))

    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(solve, points))
    for numbers, threaded in zip(points, together):
        fresh, again = problem(name, *split(numbers)).solve(), solve(numbers)
        assert again.status == threaded.status == fresh.status == "optimal"
        assert again.objective == threaded.objective
        assert again.objective == pytest.approx(fresh.objective, rel=2e-5, abs=1e-6)


@pytest.mark.parametrize("name", ["constants", "coefficients", "noise", "lyapunov", "coupling"])
def test_a_second_solve_expands_nothing(name, monkeypatch):
    a, v, M = lm.Parameter(value=1), lm.Parameter(value=[1, 2]), lm.Parameter(value=I + 1)
    kept = problem(name, a, v, M)
    kept.solve()
    monkeypatch.delattr(Expansion, "_run")
    a.value, v.value = -0.5, [3, -1]
    assert kept.solve().status == "optimal"


def test_a_parameter_may_turn_complex_and_a_template_is_not_pickled():
    a = lm.Parameter(value=3)
    kept = lm.Problem(lm.Minimize(x[0]), [lm.norm(a + 0 * x[1]) <= x[0]])
    size = len(pickle.dumps(kept))
    assert kept.solve().objective == pytest.approx(3)
    assert kept.solve(parameters={a: 3 + 4j}).objective == pytest.approx(5)
    assert len(pickle.dumps(kept)) < 1.2 * size


def test_time_limit_cuts_compiling_and_simulating_short():
    calls = []

    def sampler(rng, count):
        calls.append(count)
        return rng.normal(size=count)

    slow = lm.Problem(lm.Minimize(x[0]), [lm.Prob(lm.Gaussian(sampler=sampler) <= x[0]) >= 0.9])
    solution = slow.solve(method="calibrated", time_limit=0)
    assert solution.status == "stopped" and not calls
    with pytest.raises(lm.SolverError, match="no program"):
        solution.program


def test_a_model_past_the_memory_limit_is_refused_before_it_is_lowered(monkeypatch):
    monkeypatch.delattr("lmidsl.approximation.tail_bound.lower")
    noise = lm.combination(lm.Uniform(50), np.ones((50, 20, 20)))
    large = lm.Problem(lm.Minimize(x[0]), [lm.Prob(noise << x[0] * np.eye(20)) >= 0.9])
    with pytest.raises(lm.SolverError, match=r"GB.*box=False.*Limits\(memory="):
        large.solve(method=lm.methods.Weighted(box=True), limits=lm.Limits(memory=1e7))
