"""`apply` of functions that return several results, take long, or fail."""

import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal

import lmidsl as lm

t, mass = lm.Variable(), lm.Uniform(low=1, high=2)


def plant(m):
    return np.array([[0, 1], [-1 / m, 0]]), np.array([[0], [1 / m]])


def system(m):
    return signal.StateSpace(*plant(m), [[1, 0]], [[0]])


def least(loss, **options):
    method = lm.methods.Calibrated(seed=0, **options)
    return lm.Problem(lm.Minimize(t), [lm.Prob(loss <= t) >= 0.9]).solve(method=method)


def test_a_tuple_takes_one_call_a_draw():
    calls = []
    A, B = results = lm.apply(lambda m: calls.append(m) or plant(m), mass)
    solution = lm.Problem(None, [t >= 0]).solve()
    calls.clear()
    both = solution.sample(lm.hstack([A[1, 0], B[1, 0]]), 50, seed=0)
    assert isinstance(results, tuple) and (A.shape, B.shape) == ((2, 2), (2, 1))
    assert len(calls) == 50 and np.allclose(both, np.outer(1 / np.array(calls), [-1, 1]))


def test_a_system_gives_its_four_matrices():
    A, B, C, D = lm.apply(system, mass)
    assert [M.shape for M in (A, B, C, D)] == [(2, 2), (2, 1), (1, 2), (1, 1)]
    assert 1 / 1.1 <= least(B[1, 0] + D[0, 0], draws=2000).objective < 1 / 1.05


def test_results_of_one_shape_are_also_one_array():
    p = lm.Parameter(value=2.0)
    results = lm.apply(divmod, 7, p)
    solution = lm.Problem(lm.Minimize(t), [np.ones(2) @ results <= t]).solve()
    assert isinstance(results, tuple) and solution.objective == pytest.approx(4)
    assert np.allclose(solution[pickle.loads(pickle.dumps(2 * results))], [6, 2])


def test_a_real_result_stays_real_beside_a_complex_one():
    gain, _ = lm.apply(lambda m: (m, np.array([1j * m])), mass)
    assert 1.9 <= least(gain, draws=2000).objective < 1.95


def test_a_slow_box_gets_few_draws():
    calls = []

    def slow(m):
        calls.append(time.sleep(4e-4))
        return m

    assert 1.9 <= least(lm.apply(slow, mass)).objective < 1.97
    assert len(calls) < 3300


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_gives_the_same_design(pool):
    loss = lm.apply(plant, mass)[1][1, 0]
    with pool(2) as executor:
        assert least(loss, draws=1000, executor=executor)[t] == least(loss, draws=1000)[t]


def raises(m):
    if m > 1.9:
        raise OverflowError("too heavy")
    return m


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (raises, r"raises\(noise\) at 1\.9\d+ failed with OverflowError: too heavy"),
        (lambda m: np.sqrt(1.9 - m), r"at 1\.9\d+ is NaN"),
        (lambda m: np.ones(1 + (m > 1.9)), r"at 1\.9\d+ has another shape"),
    ],
)
def test_a_draw_that_fails_is_named(function, words):
    with pytest.raises(lm.ModelError, match=words):
        least(lm.apply(function, mass))


def test_too_few_draws_are_refused_with_a_number_that_works():
    with pytest.raises(lm.ModelError, match=r"at least draws=(\d+)") as refusal:
        least(1 / mass, draws=50)
    enough = int(str(refusal.value).split("=")[-1][:-1])
    assert least(1 / mass, draws=enough).status == "optimal"
