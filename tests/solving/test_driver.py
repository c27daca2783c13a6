"""No answer is believed, no solver can bring the caller down, and limits hold."""

import platform
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from models import dense_family, ellipsoid

import lmidsl as lm
from lmidsl.conformance import planted
from lmidsl.conic import Answer, Arrow, Backend, triangle
from lmidsl.solving.backends import registry
from lmidsl_solvers.arrow import ArrowBackend
from lmidsl_solvers.clarabel_backend import Clarabel


class Altered(Backend):
    """Clarabel, with its answer changed."""

    name, rank = "altered", 0

    def __init__(self, change):
        self.change = change

    def solve(self, form, settings):
        return self.change(Clarabel().solve(form, settings))


class Panic(BaseException):
    pass


def panic(answer):
    raise Panic("index out of bounds")


LIES = {
    "outside the cone": lambda a: replace(a, x=a.x + 0.3),
    "no dual": lambda a: replace(a, z=None),
    "wrong dual": lambda a: replace(a, z=-a.z),
    "not finite": lambda a: replace(a, x=a.x * np.nan),
    "wrong length": lambda a: replace(a, x=a.x[1:]),
    "infeasible": lambda a: Answer("infeasible", z=a.z),
    "unbounded": lambda a: Answer("unbounded", x=a.x),
    "nonsense": lambda a: None,
    "panic": panic,
}


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_answer_is_not_believed_and_the_default_moves_on(lie, monkeypatch):
    problem, liar = ellipsoid().problem, Altered(LIES[lie])
    assert problem.solve(liar).status in ("inaccurate", "failed")
    honest = registry.automatic()
    monkeypatch.setattr(registry, "automatic", lambda: [liar, *honest])
    solution = problem.solve()
    assert solution.status == "optimal" and solution.solver != "altered"


def test_scs_is_the_fallback(monkeypatch):
    for backend in (Clarabel, ArrowBackend):
        monkeypatch.setattr(backend, "solve", lambda *arguments: panic(None))
    monkeypatch.setattr("lmidsl_solvers.mosek_fusion._obstacle", lambda: "no licence")
    solution = ellipsoid().problem.solve()
    assert (solution.status, solution.solver) == ("optimal", "scs")


def test_a_feasible_point_that_is_not_optimal_is_refused():
    x = lm.Variable(2)
    problem = lm.Problem(lm.Minimize(x[0] + 2 * x[1]), [lm.norm(x) <= 1])
    solution = problem.solve(Altered(lambda a: replace(a, x=0 * a.x)))
    assert solution.status == "inaccurate" and "gap" in solution.message


def test_arrow_membership_is_that_of_the_whole_matrix():
    rng, cone = np.random.default_rng(0), Arrow(3, 4)
    s = rng.normal(size=(200, cone.rows)) / 3
    s[:, :6] += triangle.pack(np.eye(3)) * rng.uniform(0, 3, (200, 1))
    solution = lm.Problem(None, []).solve()
    least = np.array([np.linalg.eigvalsh(solution[lm.arrow(*Q)])[0] for Q in cone.matrices(s)])
    shift, needed = cone.deficit(s)[:, 0], np.maximum(-least, 0)
    assert 20 < (least > 0).sum() < 180
    assert ((needed <= shift) & (shift <= 2 * needed)).all()


def test_planted_multipliers_are_complementary():
    form, x, y = planted([Arrow(3, 2)], 3)
    assert (form.G @ x + form.h) @ y == pytest.approx(0, abs=1e-12)


def test_a_time_limit_covers_all_retries():
    calls = []

    def slow(answer):
        calls.append(time.sleep(0.3))
        return replace(answer, x=answer.x + 0.3)

    assert ellipsoid().problem.solve(Altered(slow), time_limit=0.2).status == "stopped"
    assert len(calls) <= 1
    for method in ("iterative", "scenario", "calibrated"):
        assert ellipsoid().problem.solve(method=method, time_limit=0).status == "stopped"


def test_limits_refuse_with_the_size_and_the_way_out():
    problem = dense_family(10, 40, 20).problem
    with pytest.raises(lm.ModelError, match=r"about [\d,]+ entries.*Limits\(entries="):
        problem.solve(limits=lm.Limits(entries=10_000))
    with pytest.raises(lm.SolverError, match=r"clarabel [\d.]+ GB.*unnamed.*Limits\(memory="):
        problem.solve("clarabel", limits=lm.Limits(memory=3e7))
    assert problem.solve(limits=lm.Limits(memory=3e7)).status == "optimal"
    with pytest.raises(lm.ModelError, match="entries"):
        lm.Problem(None, [lm.Variable((10**5, 10**5), symmetric=True) >> 0]).solve()
    with pytest.raises(lm.ModelError, match="scenarios.*weighted"):
        ellipsoid(epsilon=1e-12).problem.solve(method="scenario")


def test_a_backend_that_would_not_fit_is_skipped(monkeypatch):
    monkeypatch.setattr(Clarabel, "memory", lambda self, form: 1e15)
    assert ellipsoid().problem.solve().solver != "clarabel"


def test_threads_do_not_disturb_each_other():
    model = ellipsoid()

    def solve(job):
        return model.problem.solve(job[0], parameters={model.lam: job[1]}).objective

    jobs = [
        (solver, lam) for lam in np.linspace(0.6, 0.9, 6) for solver in ("arrow", "clarabel", "scs")
    ]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(solve, jobs)) == pytest.approx(list(map(solve, jobs)), rel=1e-9)


INTERRUPTED = """
import os, signal, time
from lmidsl.conic import PSD, Arrow, Backend, Nonnegative, Zero
from models import *
class OneLongStep(Backend):
    name, cones = "slow", (Zero, Nonnegative, PSD, Arrow)
    def solve(self, form, settings):
        os.kill(os.getpid(), signal.SIGINT)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        time.sleep(1)
        print("its step has ended")
model, small = dense_family(15, 60, 30), ellipsoid()
solution = small.problem.solve()
try:
    # The signal comes once the work has had the processor for a while, however loaded that is.
    signal.signal(signal.SIGVTALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    signal.setitimer(signal.ITIMER_VIRTUAL, 1.0)
    {}
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("work", "printed"),
    [
        ("model.problem.solve('clarabel')", "interrupted"),
        ("model.problem.solve('scs')", "interrupted"),
        ("model.problem.solve(OneLongStep())", "its step has ended"),
        ("solution.simulate(small.chance, 10**11)", "interrupted"),
        (
            "r = lm.sweep(small.problem, {small.lam: [0.7] * 9999}); "
            "print(r.interrupted, r.best.status)",
            "True optimal",
        ),
    ],
)
def test_ctrl_c(work, printed):
    process = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED.format(work)],
        cwd=Path(__file__).parents[1],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        assert process.communicate(timeout=60)[0].splitlines()[-1] == printed
        assert process.returncode == 0
    finally:
        process.kill()


def test_a_solver_that_handed_over_is_not_tried_first_in_the_rest_of_a_search(monkeypatch):
    calls = []
    monkeypatch.setattr(Clarabel, "solve", lambda *arguments: calls.append(1) or panic(None))
    monkeypatch.setattr(Clarabel, "seconds", lambda self, form: ArrowBackend().seconds(form) / 2)
    monkeypatch.setattr(registry, "automatic", lambda: [Clarabel(), ArrowBackend()])
    assert ellipsoid().problem.solve().solver == "arrow"
    once = len(calls)
    assert ellipsoid().problem.solve(method="tight").status == "optimal"
    assert len(calls) == 2 * once > 0


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is a habit of glibc")
def test_the_pages_of_freed_arrays_are_used_again():
    script = """
import resource, numpy as np
from lmidsl.allocator import keep_freed_pages
keep_freed_pages()
for _ in range(4):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    len([np.ones(2**18) for _ in range(20)])
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 100
