"""The Fusion model without a licence: an open solver stands in for MOSEK's optimiser alone."""

import numpy as np
import pytest
from models import PUBLISHED, ellipsoid
from scipy import sparse

import lmidsl as lm
from lmidsl import conformance
from lmidsl.conic import PSD, Settings
from lmidsl.solving import registry
from lmidsl_solvers.mosek_fusion import Mosek

mosek = pytest.importorskip("mosek")
pytest.importorskip("mosek.fusion")


def optimize(task):
    """Reads the problem out of the task as MOSEK's manual defines it, and puts a solution in."""
    import scs

    n, kinds = (
        task.getnumvar(),
        {mosek.domaintype.quadratic_cone: "q", mosek.domaintype.svec_psd_cone: "s"},
    )
    i, j, values = task.getatrip()
    A = sparse.vstack(
        [sparse.csr_array((values, (i, j)), (task.getnumcon(), n)), sparse.eye_array(n)], "csr"
    )
    keys, lower, _ = (
        np.append(*pair)
        for pair in zip(task.getconboundslice(0, task.getnumcon()), task.getvarboundslice(0, n))
    )
    fixed, bounded = (
        np.flatnonzero([key == kind for key in keys])
        for kind in (mosek.boundkey.fx, mosek.boundkey.lo)
    )
    linear = np.append(fixed, bounded)
    i, j, values = task.getaccftrip()
    F = sparse.csr_array((values, (i, j)), (task.getaccntot(), n))
    cones = {"z": len(fixed), "l": len(bounded), "q": [], "s": []}
    for k in range(task.getnumacc()):
        kind, size = kinds[task.getdomaintype(task.getaccdomain(k))], task.getaccn(k)
        cones[kind].append(size if kind == "q" else int(np.sqrt(2 * size)))
    b = np.append(-lower[linear], task.getaccgvector())
    data = {
        "A": -sparse.csc_matrix(sparse.vstack([A[linear], F])),
        "b": b,
        "c": np.array(task.getc()),
    }
    result = scs.solve(data, cones, eps_abs=1e-10, eps_rel=1e-10, eps_infeas=1e-10, verbose=False)
    x, y, m = np.nan_to_num(result["x"]), np.nan_to_num(result["y"]), task.getnumcon()
    duals = np.zeros(m + n)
    duals[linear] = y[: len(linear)]
    unknown, up, down = mosek.stakey.unk, np.maximum(duals, 0), np.maximum(-duals, 0)
    task.putsolutionnew(
        mosek.soltype.itr,
        [unknown] * m,
        [unknown] * n,
        [],
        (A @ x)[:m],
        x,
        duals[:m],
        up[:m],
        down[:m],
        up[m:],
        down[m:],
        np.zeros(n),
        y[len(linear) :],
    )
    names = {
        1: ("prim_and_dual_feas", "optimal"),
        -2: ("prim_infeas", "prim_infeas_cer"),
        -1: ("dual_infeas", "dual_infeas_cer"),
    }
    return names[result["info"]["status_val"]]


@pytest.fixture
def stand_in(monkeypatch):
    said = {}

    def run(task):
        said["problem"], said["solution"] = optimize(task)
        return mosek.rescode.ok

    monkeypatch.setattr(mosek.Task, "optimize", run)
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: getattr(mosek.prosta, said["problem"]))
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: getattr(mosek.solsta, said["solution"]))
    monkeypatch.setattr("lmidsl_solvers.mosek_fusion._obstacle", lambda: None)


@pytest.mark.parametrize("case", sorted(set(conformance.CASES) - {"time_limit"}))
def test_the_fusion_model_conforms(stand_in, case):
    conformance.CASES[case](Mosek())


def test_a_licensed_mosek_is_the_default(stand_in):
    solution = ellipsoid().problem.solve(method=PUBLISHED, time_limit=100)
    assert (solution.status, solution.solver) == ("optimal", "mosek")
    assert solution.objective**-0.5 == pytest.approx(4.200034, rel=1e-5)


def test_without_a_licence_the_default_moves_on_quietly(capfd):
    if registry.survey()["mosek"] is None:
        pytest.skip("MOSEK has a licence here")
    assert ellipsoid().problem.solve().status == "optimal" and capfd.readouterr() == ("", "")
    with pytest.raises(lm.SolverError, match="licence"):
        ellipsoid().problem.solve("MOSEK")


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("trm_max_iterations", "stopped"),
        ("trm_max_time", "stopped"),
        ("trm_user_callback", "stopped"),
        ("trm_stall", "inaccurate"),
        ("trm_numerical_problem", "inaccurate"),
    ],
)
def test_each_stop_that_is_not_optimal_hands_over_its_point(stand_in, monkeypatch, code, expected):
    monkeypatch.setattr(mosek.Task, "getprosta", lambda *_: mosek.prosta.unknown)
    monkeypatch.setattr(mosek.Task, "getsolsta", lambda *_: mosek.solsta.unknown)
    number = np.int32(getattr(mosek.rescode, code))
    monkeypatch.setattr(mosek.fusion.Model, "getSolverIntInfo", lambda *_: number)
    form, x, _ = conformance.planted([PSD(4)], 5)
    answer = Mosek().solve(form, Settings())
    assert answer.status == expected and form.c @ answer.x == pytest.approx(form.c @ x)


def test_the_licence_probe_asks_fusion_for_both_features(monkeypatch):
    asked = []
    mosek.fusion.Model().dispose()
    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *call: asked.append(call))
    assert Mosek().unavailable() is None
    shared = mosek.fusion.Model._global_env  # Where Model.putlicensepath puts the path.
    assert asked == [(shared, mosek.feature.pts), (shared, mosek.feature.pton)]
