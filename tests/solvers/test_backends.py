import os
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from models import ellipsoid
from threadpoolctl import threadpool_limits

import lmidsl as lm
from lmidsl import conformance
from lmidsl.conic import (
    PSD,
    Answer,
    Arrow,
    Nonnegative,
    SecondOrder,
    Settings,
    StandardForm,
    Zero,
)
from lmidsl.solving.backends import registry
from lmidsl.solving.backends.running import run
from lmidsl_solvers.arrow import product, threads
from lmidsl_solvers.clarabel_backend import Clarabel


@pytest.mark.parametrize("case", conformance.CASES)
def test_conformance(solver, case):
    conformance.CASES[case](registry.named(solver))


def test_the_suite_catches_the_wrong_triangle(monkeypatch):
    from lmidsl.conic import Packed

    monkeypatch.setattr(
        "lmidsl_solvers.clarabel_backend.Packed", lambda form: Packed(form, lower=True)
    )
    assert {"psd", "psd_blocks"} <= set(
        conformance.failures(Clarabel())
    ) and "nonnegative" not in conformance.failures(Clarabel())


def test_silent_unless_asked(solver, capfd):
    problem = ellipsoid().problem
    problem.solve(solver)
    assert capfd.readouterr() == ("", "")
    problem.solve(solver, verbose=True)
    assert len(capfd.readouterr().out.splitlines()) > 5


def test_options_reach_the_solver(solver):
    option = {
        "arrow": "max_iterations",
        "clarabel": "max_iter",
        "scs": "max_iters",
        "copt": "BarIterLimit",
        "csdp": "maxiter",
        "mosek": "intpntMaxIterations",
    }[solver]
    problem = ellipsoid().problem
    assert problem.solve(solver, solver_options={option: 2}).status == "stopped"
    with pytest.raises(lm.SolverError, match=option):
        problem.solve(solver, solver_options={option: "many"})


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
def test_a_csdp_that_crashes_or_is_missing(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(lm.SolverError, match="PATH"):
        ellipsoid().problem.solve("csdp")
    (tmp_path / "csdp").write_text("#!/bin/sh\nkill -SEGV $$\n")
    (tmp_path / "csdp").chmod(0o755)
    assert ellipsoid().problem.solve("csdp").status == "failed"


@pytest.mark.parametrize("storage", ["shared", "own columns", "sparse"])
def test_arrow_takes_sparse_data_in_each_of_its_storages(storage, monkeypatch):
    cones = [Zero(2), Nonnegative(6), *[SecondOrder(3), PSD(4), Arrow(2, 2)] * 6, PSD(12)]
    dense = conformance.planted(cones, 40)[0]
    rng = np.random.default_rng(0)
    G = dense.G.toarray() * np.repeat(
        rng.random((len(cones), 40)) < 0.1, [k.rows for k in cones], axis=0
    )
    G[-78:] = np.eye(78, 40, -7)
    box = np.vstack([np.eye(40), -np.eye(40)])
    h = np.append(dense.G.toarray()[:, 0], np.ones(80))
    form = StandardForm(
        rng.normal(size=40), type(dense.G)(np.vstack([G, box])), h, (*cones, Nonnegative(80))
    )
    if storage != "shared":
        monkeypatch.setattr(product, "DENSE_ALWAYS", 0)
        monkeypatch.setattr(product, "DENSE_RATIO", 0 if storage == "sparse" else 3)
    ours, theirs = (run(registry.named(name), form, Settings()) for name in ("arrow", "clarabel"))
    assert isinstance(ours, Answer) and ours.status == "optimal"
    assert form.c @ ours.x == pytest.approx(form.c @ theirs.x, rel=1e-6)


def test_copt_unfinished_is_numerical_trouble(need, monkeypatch):
    need("copt")
    from coptpy import COPT

    from lmidsl_solvers import copt

    class Unfinished:
        status = COPT.UNFINISHED

        def __init__(self, model):
            self.model = model

        def __getattr__(self, name):
            return getattr(self.model, name)

    model = Unfinished(copt._environment().createModel())
    monkeypatch.setattr(copt, "_environment", lambda: SimpleNamespace(createModel=lambda: model))
    assert copt.Copt().solve(conformance.planted([PSD(3)], 2)[0], Settings()).status == "inaccurate"


def test_csdp_takes_numpy_numbers(need):
    solution = ellipsoid().problem.solve(need("csdp"), solver_options={"maxiter": np.int64(2)})
    assert solution.status == "stopped"


def test_each_thread_sets_its_own_limit_for_mkl(monkeypatch):
    calls = []

    def controller(name):
        return SimpleNamespace(limit=lambda limits: nullcontext(calls.append(name)))

    monkeypatch.setattr(threads, "_controllers", lambda: (controller("process"), controller("mkl")))
    with threads.single_threaded(True), threads.single_threaded(True):
        assert calls == ["process", "mkl", "mkl"]


def test_arrow_factors_a_very_large_system_on_one_thread(monkeypatch):
    wanted = []
    monkeypatch.setattr("lmidsl_solvers.arrow._THREADED_WORK", 0)
    monkeypatch.setattr("lmidsl_solvers.arrow._THREADED_ORDER", 4)
    monkeypatch.setattr(threads, "single_threaded", lambda one: nullcontext(wanted.append(one)))
    for variables in (4, 5):
        registry.named("arrow").solve(conformance.planted([PSD(4)], variables)[0], Settings())
    assert wanted == [False, True]


def test_arrow_gives_the_same_answer_on_two_threads(monkeypatch):
    monkeypatch.setattr("lmidsl_solvers.arrow._THREADED_WORK", 0)
    monkeypatch.setattr(product, "CHUNK", 1)
    form, answers = conformance.planted([Arrow(3, 4)], 12)[0], []
    for count in (1, 2):
        with threadpool_limits(count):
            answers.append(registry.named("arrow").solve(form, Settings()))
    assert answers[1].status == "optimal" and np.allclose(answers[0].x, answers[1].x, atol=1e-6)


def test_copt_takes_a_program_of_one_entry(need):
    x = lm.Variable()
    solution = lm.Problem(lm.Minimize(x), [lm.bmat([[x, 1], [1, 2]]) >> 0]).solve(need("copt"))
    assert solution.status == "optimal" and solution.objective == pytest.approx(0.5, rel=1e-5)


def test_a_bad_value_is_the_users_error_even_where_the_solver_checks_it_late():
    with pytest.raises(lm.SolverError, match="refused"):
        ellipsoid().problem.solve("clarabel", solver_options={"direct_solve_method": "none"})


def test_scs_takes_the_options_of_its_own_version():
    import scs

    old, new = {"use_indirect": False}, {"linear_solver": "qdldl"}
    own, other = (new, old) if hasattr(scs, "LinearSolver") else (old, new)
    assert ellipsoid().problem.solve("scs", solver_options=own).status == "optimal"
    with pytest.raises(lm.SolverError, match="Unknown scs option"):
        ellipsoid().problem.solve("scs", solver_options=other)


def test_a_csdp_that_never_returns_is_given_up(need, monkeypatch):
    monkeypatch.setattr("lmidsl_solvers.csdp._patience", lambda form: 0.0)
    x = lm.Variable()
    solution = lm.Problem(lm.Minimize(x), [lm.bmat([[x, 1], [1, x]]) >> 0]).solve(need("csdp"))
    assert solution.status == "failed" and "did not return" in solution.message
