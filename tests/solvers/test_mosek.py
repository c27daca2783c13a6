"""The Fusion model without a licence: an open solver stands in for MOSEK's optimiser alone."""

import numpy as np
import pytest
from models import PUBLISHED, ellipsoid
from scipy import sparse

import lmidsl as lm
from lmidsl import conformance
from lmidsl.conic import PSD, Settings
from lmidsl.solving.backends import registry
from lmidsl_solvers.mosek_fusion import Mosek

mosek = pytest.importorskip("mosek")
pytest.importorskip("mosek.fusion")


def matrix_columns(task):
    """The rows' and the objective's coefficients of the matrix variables, in SCS's packing."""
    orders = [task.getdimbarvarj(j) for j in range(task.getnumbarvar())]
    starts = np.cumsum([0, *(d * (d + 1) // 2 for d in orders)])
    data = sparse.lil_array((task.getnumcon() + 1, starts[-1]))
    costs = [(-1, *entry) for entry in zip(*task.getbarcblocktriplet()[1:])]
    for i, j, k, c, value in [*zip(*task.getbarablocktriplet()[1:]), *costs] if orders else []:
        place = starts[j] + c * orders[j] - c * (c - 1) // 2 + k - c
        data[i, place] += value * (1 if k == c else np.sqrt(2))
    return orders, starts, data.tocsr()


def optimize(task):
    """Reads the problem out of the task as MOSEK's manual defines it, and puts a solution in."""
    import scs

    n, m = task.getnumvar(), task.getnumcon()
    orders, starts, bars = matrix_columns(task)
    i, j, values = task.getatrip()
    A = sparse.hstack([sparse.csr_array((values, (i, j)), (m, n)), bars[:m]])
    every = sparse.eye_array(n + starts[-1], format="csr")
    A = sparse.vstack([A, every[:n]], "csr")
    keys, lower, _ = (
        np.append(*pair) for pair in zip(task.getconboundslice(0, m), task.getvarboundslice(0, n))
    )
    fixed, bounded = (
        np.flatnonzero([key == kind for key in keys])
        for kind in (mosek.boundkey.fx, mosek.boundkey.lo)
    )
    linear = np.append(fixed, bounded)
    i, j, values = task.getaccftrip()
    F = sparse.csr_array((values, (i, j)), (task.getaccntot(), A.shape[1]))
    cones = {"z": len(fixed), "l": len(bounded), "q": [], "s": orders}
    for k in range(task.getnumacc()):
        assert task.getdomaintype(task.getaccdomain(k)) == mosek.domaintype.quadratic_cone
        cones["q"].append(task.getaccn(k))
    data = {
        "A": -sparse.csc_matrix(sparse.vstack([A[linear], F, every[n:]])),
        "b": np.concatenate([-lower[linear], task.getaccgvector(), np.zeros(starts[-1])]),
        "c": np.append(task.getc(), bars[[m]].toarray()),
    }
    result = scs.solve(data, cones, eps_abs=1e-10, eps_rel=1e-10, eps_infeas=1e-10, verbose=False)
    x, y = np.nan_to_num(result["x"]), np.nan_to_num(result["y"])
    duals = np.zeros(m + n)
    duals[linear] = y[: len(linear)]
    unknown, up, down = mosek.stakey.unk, np.maximum(duals, 0), np.maximum(-duals, 0)
    keys, bounds = ([unknown] * m, [unknown] * n, []), (up[:m], down[:m], up[m:], down[m:])
    conic = np.zeros(n), y[len(linear) :][: F.shape[0]]
    task.putsolutionnew(mosek.soltype.itr, *keys, (A @ x)[:m], x[:n], duals[:m], *bounds, *conic)
    for j, d in enumerate(orders):
        scale = np.where(np.equal(*np.triu_indices(d)), 1, np.sqrt(0.5))
        task.putbarxj(mosek.soltype.itr, j, x[n:][starts[j] : starts[j + 1]] * scale)
    names = {
        1: ("prim_and_dual_feas", "optimal"),
        -2: ("prim_infeas", "prim_infeas_cer"),
        -1: ("dual_infeas", "dual_infeas_cer"),
    }
    return (names | {2: names[1]})[result["info"]["status_val"]]  # 2 is nearly solved.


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


def rows_given_to_mosek(problem, monkeypatch):
    class Seen(lm.LmidslError):
        pass

    def look(task):
        raise Seen(task.getnumcon() + task.getaccntot())

    monkeypatch.setattr(mosek.Task, "optimize", look)
    with pytest.raises(Seen) as seen:
        problem.solve("mosek")
    return seen.value.args[0]


def test_mosek_gets_the_smaller_of_a_program_and_its_dual(stand_in, monkeypatch):
    stack = np.random.default_rng(0).normal(size=(20, 200, 200))
    stack = (stack + stack.mT) * (np.abs(stack + stack.mT) > 3)
    x, X = lm.Variable(20), lm.Variable((30, 30), psd=True)
    lmi = lm.Problem(lm.Minimize(x.sum()), [np.eye(200) + lm.combination(x, stack) >> 0])
    assert rows_given_to_mosek(lmi, monkeypatch) == 20
    standard = lm.Problem(lm.Minimize(X.sum()), [lm.diag(X) == 1])
    assert rows_given_to_mosek(standard, monkeypatch) == 30


def test_only_what_fusion_takes_is_offered():
    from mosek.fusion import Model

    with Model() as model:
        Mosek().configure(model, Settings(options={"intpntMaxIterations": 5}))
        with pytest.raises(lm.SolverError, match="Unknown mosek option") as caught:
            Mosek().configure(model, Settings(options={"nothing": 1}))
        offered = str(caught.value).split("are: ")[1].rstrip(".").split(", ")
        unknown = []
        for name in offered:
            try:
                model.setSolverParam(name, "0")
            except Exception as error:
                unknown += [name] * ("Unknown parameter" in str(error))
    assert len(offered) > 100 and unknown == []
