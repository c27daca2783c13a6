import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from models import ellipsoid
from scipy import stats

import lmidsl as lm
from lmidsl.methods.scenario import sample_count

GRID = np.linspace(0.6, 0.8, 21)
SCENARIO = lm.methods.Scenario(seed=7)


def run(executor=None, method=SCENARIO):
    model = ellipsoid()
    result = lm.sweep(model.problem, {model.lam: GRID}, executor=executor, method=method)
    assert [solution[model.lam] for solution in result.solutions] == GRID.tolist()
    assert {solution.status for solution in result.solutions} == {"optimal"}
    return result.best[model.lam], [solution[model.Z].tolist() for solution in result.solutions]


def test_a_sweep_equals_separate_solves():
    model = ellipsoid()
    best, designs = run(method=None)
    assert best == pytest.approx(0.71)
    assert designs[::5] == [
        model.problem.solve(parameters={model.lam: lam})[model.Z].tolist() for lam in GRID[::5]
    ]


def test_pools_give_the_same_numbers():
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
        ThreadPoolExecutor(3) as threads,
    ):
        assert run(processes) == run(threads) == run()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_dask_loses_no_point_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        workers = client.run(os.getpid)
        running = background.submit(run, client.get_executor())
        busy, deadline = [], time.monotonic() + 60
        while not busy and time.monotonic() < deadline:
            busy = [address for address, tasks in client.processing().items() if len(tasks) > 1]
        os.kill(workers[busy[0]], signal.SIGKILL)
        assert not running.done()
        assert running.result(timeout=120) == run()


def test_grids_risk_levels_and_records():
    t, std, epsilon = lm.Variable(), lm.Parameter(name="std"), lm.Parameter(name="epsilon")
    problem = lm.Problem(lm.Minimize(t), [1 - epsilon <= lm.Prob(lm.Gaussian() / std <= t)])
    result = lm.sweep(problem, {std: [2, 0, 1], epsilon: [0.01, 0.1]})
    frame = pd.DataFrame(result.records())
    assert (
        frame["std"].tolist() == [2, 2, 0, 0, 1, 1] and frame["epsilon"].tolist() == [0.01, 0.1] * 3
    )
    assert frame["status"].tolist() == ["optimal"] * 2 + ["failed"] * 2 + ["optimal"] * 2
    good = frame[frame["status"] == "optimal"]
    np.testing.assert_allclose(
        good["objective"], stats.norm.isf(good["epsilon"]) / good["std"], rtol=1e-5
    )
    assert (good["risk"] <= good["epsilon"]).all() and "infinity" in frame["message"][2]
    assert (result.best[std], result.best[epsilon]) == (2, 0.1) and "best" in repr(result)


def test_the_confidence_is_shared_among_the_points():
    counts = []

    def sampler(rng, count):
        counts.append(count)
        return rng.normal(size=count)

    t, p = lm.Variable(), lm.Parameter()
    chance = lm.Prob(p * lm.Gaussian(sampler=sampler) <= t) >= 0.9
    result = lm.sweep(
        lm.Problem(lm.Minimize(t), [chance]),
        {p: range(1, 11)},
        method=lm.methods.Scenario(delta=0.01),
    )
    assert (
        counts == [sample_count(1, 0.1, 0.001)] * 10 and result.best.risk(chance).confidence == 0.99
    )


def test_mistakes_of_the_caller_are_raised():
    model = ellipsoid()
    for arguments, cause in [
        ({"solver": "nope"}, "solver"),
        ({"metod": "classic"}, "method"),
        ({"method": "exact"}, "does not apply"),
    ]:
        with pytest.raises(lm.LmidslError, match=cause):
            lm.sweep(model.problem, {model.lam: [0.7, 0.8]}, **arguments)
    with pytest.raises(lm.SolverError, match="None of the sweep's 2 points"):
        lm.sweep(model.problem, {model.lam: [2, 3]}).best


def test_the_bar_shows_on_a_terminal_only(capsys, monkeypatch):
    model = ellipsoid()
    lm.sweep(model.problem, {model.lam: [0.7]})
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    lm.sweep(model.problem, {model.lam: [0.7]})
    assert "1/1" in capsys.readouterr().err


POOL_AFTER_A_SOLVE = """
import multiprocessing, sys
from concurrent.futures import ProcessPoolExecutor
import numpy as np
import lmidsl as lm

M = np.random.default_rng(0).normal(size=(30, 30))
y, p = lm.Variable(30), lm.Parameter(value=1)
problem = lm.Problem(lm.Minimize(y.sum()), [lm.diag(y) >> p * (M + M.T)])
problem.solve("clarabel")
with ProcessPoolExecutor(1, multiprocessing.get_context(sys.argv[1])) as pool:
    print(lm.sweep(problem, {p: [2]}, executor=pool, solver="clarabel").best.status)
"""


@pytest.mark.parametrize("start", multiprocessing.get_all_start_methods())
def test_a_pool_after_a_solve_that_used_threads(start):
    command = [sys.executable, "-c", POOL_AFTER_A_SOLVE, start]
    assert subprocess.run(command, capture_output=True, timeout=100).stdout.strip() == b"optimal"


def test_any_name_stays_text_in_legends_and_messages():
    from matplotlib.figure import Figure

    a, b, x = lm.Parameter(name="_a"), lm.Parameter(), lm.Variable(name="x\x1b[2J")
    problem = lm.Problem(lm.Minimize(x), [x >= a + b, (x <= 9).named("\x1b[H")])
    ax = lm.plot.objective(lm.sweep(problem, {a: [0, 1], b: [0, 1]}), Figure().subplots())
    assert ["_a" in text.get_text() for text in ax.get_legend().get_texts()] == [True, True]
    assert "\x1b" not in repr(problem) + problem.solve(parameters={a: 9, b: 9}).message
