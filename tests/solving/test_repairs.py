"""Each repair earns its place, and none of them is needed for the truth of a status."""

import time
from dataclasses import replace

import numpy as np
import pytest
from models import PUBLISHED, ellipsoid

import lmidsl as lm
from audit.cases import Case
from lmidsl import verify
from lmidsl.conic import Answer
from lmidsl.conic.scaling import equilibrate
from lmidsl.engine.loop import Loop
from lmidsl.solving import driver as driving
from lmidsl.solving import repairs
from lmidsl.solving.backends import running
from lmidsl.solving.repairs import (
    active_set,
    hidden_face,
    inset,
    least_squares,
    no_objective,
    nudge,
    projection,
    ray_cleaning,
    ray_factors,
    rebalancing,
    recentring,
    round_numbers,
    stalled_ray,
    visible_face,
)
from lmidsl.solving.repairs.work import Work
from lmidsl_solvers.clarabel_backend import Clarabel


def audited(*seeds):
    cases = [replace(Case.numbered(seed), time_limit=None) for seed in seeds]
    return lambda: all(case.judge()[0] == "right" for case in cases)


def unstable_plant():
    A = np.random.default_rng(0).normal(size=(12, 12))
    P = lm.Variable((12, 12), symmetric=True)
    return lm.Problem(None, [P >> np.eye(12), A.T @ P + P @ A << 0]).solve().status == "infeasible"


def just_beyond_the_edge():
    A = np.random.default_rng(0).normal(size=(8, 8))
    A, P = (
        A - (np.linalg.eigvals(A).real.max() - 1e-4) * np.eye(8),
        lm.Variable((8, 8), symmetric=True),
    )
    return lm.Problem(None, [P >> np.eye(8), lm.he(P @ A) << 0]).solve().status == "infeasible"


def thin_ellipsoids():
    model = ellipsoid(5)
    found = lm.sweep(model.problem, {model.lam: [0.1, 0.15, 0.16, 0.19, 0.2]}, method=PUBLISHED)
    return all(solution.status == "optimal" for solution in found.solutions)


def zero_on_the_diagonal():
    X = lm.Variable((2, 2), psd=True)
    return lm.Problem(None, [X[0, 0] == 0, X[0, 1] == 1]).solve().status == "infeasible"


def no_room_between_two_rows():
    class Blunt(Clarabel):
        """It breaks down where its cones leave no point."""

        inset = 1e-3

        def solve(self, form, settings):
            answer = super().solve(form, settings)
            return answer if answer.status == "optimal" else Answer("failed")

    x = lm.Variable()
    return lm.Problem(lm.Minimize(x), [x >= 1, x <= 1]).solve(Blunt()).status == "optimal"


def no_point_and_a_slope():
    class Hasty(Clarabel):
        """It takes any objective for unbounded, with a ray that is none."""

        def solve(self, form, settings):
            if form.c.any():
                return Answer("unbounded", -form.c)
            return super().solve(form, settings)

    x = lm.Variable(2)
    limits = [lm.norm(x) <= 1, x.sum() >= 2]
    return lm.Problem(lm.Minimize(x[0]), limits).solve(Hasty()).status == "infeasible"


def cones_that_only_touch():
    x, root, y = lm.Variable(nonneg=True), lm.Variable(nonneg=True), lm.Variable()
    limits = [x + 1 <= y, y <= 2 * root, lm.norm(lm.hstack([x - 1, 2 * root])) <= x + 1]
    return lm.Problem(None, limits).solve().status == "optimal"


NEEDS = {
    visible_face.propose: zero_on_the_diagonal,
    inset.propose: audited(2071, 2151, 2257),
    stalled_ray.propose: just_beyond_the_edge,
    projection.propose: audited(2026),
    nudge.propose: thin_ellipsoids,
    active_set.propose: audited(2144, 2265, 2303),
    rebalancing.propose: audited(2168, 2264),
    ray_cleaning.propose: audited(2088, 2165, 2190),
    ray_factors.propose: unstable_plant,
    inset.retract: no_room_between_two_rows,
    round_numbers.propose: cones_that_only_touch,
    no_objective.propose: no_point_and_a_slope,
    hidden_face.propose: audited(337, 2028, 2047),
    recentring.propose: audited(2004, 2011),
}


@pytest.mark.parametrize("repair", repairs.ORDER, ids=lambda r: f"{r.__module__}.{r.__name__}"[23:])
def test_without_it_a_model_is_unanswered_or_takes_more_solves(repair, monkeypatch):
    calls, guarded = [], running._guarded
    monkeypatch.setattr(running, "_guarded", lambda *given: calls.append(0) or guarded(*given))
    assert NEEDS[repair]()
    solves = len(calls)
    monkeypatch.setattr(repairs, "ORDER", [other for other in repairs.ORDER if other is not repair])
    assert not NEEDS[repair]() or len(calls) > 2 * solves


def test_idle_multipliers_are_dropped_and_not_balanced(monkeypatch):
    """The variable for a modulus that is far from its limit has no other multipliers."""
    monkeypatch.setattr(projection, "balanced", None)
    rng, made, flows = np.random.default_rng(0), lm.Variable(300, nonneg=True), lm.Variable(300)
    balance = made - rng.uniform(0.5, 1.5, 300) == flows - np.roll(flows, 1)
    cost = lm.sum_squares(0.3 * made) + rng.uniform(1, 3, 300) @ made
    solution = lm.Problem(lm.Minimize(cost), [balance, lm.abs(flows) <= 0.5]).solve("clarabel")
    assert solution.status == "optimal"


def test_with_no_repair_the_audit_has_unanswered_models_and_no_wrong_one(monkeypatch):
    monkeypatch.setattr(repairs, "ORDER", [])
    cases = [case for case in map(Case.numbered, range(300, 400)) if case.solver != "csdp"]
    assert {case.judge()[0] for case in cases} == {"right", "unanswered"}


def test_a_search_that_loses_its_best_step_promises_nothing(monkeypatch):
    t, optimal = lm.Variable(), verify.optimal

    def only_if_dear(form, x, z):
        verdict = optimal(form, x, z)
        return verdict if verdict.value > 5 else verdict.withdrawn("inaccurate", "")

    monkeypatch.setattr(verify, "optimal", only_if_dear)
    problem = lm.Problem(lm.Minimize(t), [lm.Prob(lm.Uniform(20).sum() <= t) >= 0.95])
    assert problem.solve("clarabel", "tight").status == "inaccurate"


@pytest.mark.parametrize("status", ["inaccurate", "stopped"])
@pytest.mark.parametrize("lost", [0, 1])
def test_one_of_two_programs_is_not_optimal_for_want_of_the_cheaper(lost, status, monkeypatch):
    """In bounded noise, the second program is the one for every value."""
    t, search, found = lm.Variable(), Loop.__call__, {}
    chance = lm.Prob(lm.bmat([[t + lm.Uniform(), 1], [1, t - lm.Uniform()]]) >> 0) >= 0.9

    def spoiled(loop, *arguments):
        solved = search(loop, *arguments)
        if found.setdefault(id(loop.instance), len(found)) != lost:
            return solved
        cheaper = replace(solved.verdict, x=solved.verdict.x / 2).withdrawn(status, "")
        return replace(solved, verdict=cheaper)

    monkeypatch.setattr(Loop, "__call__", spoiled)
    assert lm.Problem(lm.Minimize(t), [chance]).solve().status == status


def test_repairs_are_given_up_after_some_multiple_of_the_first_solve(monkeypatch):
    """Each solve takes a tenth of a second on a clock of the test's own, and none is verified."""
    now, solves, run, optimal = [time.monotonic()], [], Work.run, verify.optimal

    def slow(*arguments, **options):
        answer = run(*arguments, **options)
        now[0] += 0.1
        solves.append(answer)
        return answer

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(Work, "run", slow)
    monkeypatch.setattr(verify, "optimal", lambda *a: optimal(*a).withdrawn("inaccurate", "No."))
    P = lm.Variable((3, 3), symmetric=True)
    problem = lm.Problem(lm.Minimize(lm.trace(P)), [P >> np.ones((3, 3)), P >> np.eye(3)])
    assert "given up" not in problem.solve().message and len(solves) > 7
    solves.clear()
    monkeypatch.setattr(driving, "LEAST_PATIENCE", 0)
    solution = problem.solve()
    assert solution.status == "inaccurate" and "given up" in solution.message
    assert len(solves) <= 7 and solution.objective == pytest.approx(5, rel=1e-5)


def test_the_bounds_of_squares_follow_a_projection():
    """Its step raises each x above the root of its bound, and tips the dual blocks of small x."""
    x, prices = lm.Variable(30), np.geomspace(1, 1e4, 30)
    form = lm.Problem(lm.Minimize(prices @ x**2), [x.sum() == 1]).compile()._form
    exact, units = driving.Driver().solve(form), equilibrate(form)
    design = least_squares.meeting(form, exact.x * (1 - 1e-7), form.layout.equal, units)
    blocks = form.layout.batches[0].duals
    exact.z[blocks[:, 0]] *= 1 + 1e-5 * (prices > 1e3)
    exact.z[blocks[:, 2]] /= 1 + 1e-5 * (prices > 1e3)
    verdict = verify.optimal(form, design, least_squares.balanced(form, exact.z, form.c))
    assert verdict.status == "optimal" and verdict.imbalance < 1e-12
    assert verdict.value == pytest.approx(1 / (1 / prices).sum(), rel=1e-6)


def test_an_unproved_claim_of_infeasibility_is_explained(monkeypatch):
    monkeypatch.setattr(
        verify, "infeasible", lambda form, z: verify.undecided(form, "failed", "No.")
    )
    P = lm.Variable((2, 2), symmetric=True)
    solution = lm.Problem(None, [P >> np.eye(2), P << np.ones((2, 2))]).solve()
    assert solution.status == "failed" and solution.message.count("may be infeasible") == 1
