"""MOSEK, through Fusion. It needs a licence to optimise, but not to build the model."""

from __future__ import annotations

import os
import sys
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from lmidsl.conic import PSD, Answer, Backend, SecondOrder, Settings, StandardForm, Zero
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.dualisation import unknowns
from lmidsl.conic.triangle import multiplicity


def _obstacle() -> str | None:
    if find_spec("mosek") is None:
        return "the mosek package is not installed; it comes with lmidsl's `mosek` extra"
    # `Model.putlicensepath` sets up Fusion's own environment, which exists only after its import.
    fusion = sys.modules.get("mosek.fusion")
    shared = fusion and getattr(fusion.Model, "_global_env", None)
    return _licence(shared) if shared else _default_licence(os.environ.get("MOSEKLM_LICENSE_FILE"))


@lru_cache(maxsize=1)
def _default_licence(path: str | None) -> str | None:
    """The answer is kept while `path`, which MOSEK reads for itself, stays the same."""
    import mosek

    with mosek.Env() as env:
        return _licence(env)


def _licence(env: Any) -> str | None:
    import mosek

    try:
        for feature in (mosek.feature.pts, mosek.feature.pton):  # A conic program needs both.
            env.checkoutlicense(feature)
    except mosek.Error as error:
        return f"MOSEK has no usable licence ({error.errno}; see MOSEKLM_LICENSE_FILE)"
    return None


@cache
def _in_fusion(name: str) -> bool:
    """Fusion takes only some of MOSEK's parameters, and has no list of them."""
    from mosek.fusion import Model

    with Model() as model:
        for value in (0, 0.0, ""):
            try:
                model.setSolverParam(name, value)
            except Exception as error:
                if "Unknown parameter" in str(error):
                    continue
            return True
    return False


def build(model: Any, form: StandardForm) -> tuple[Any, list[tuple[Any, Any, Any]]]:
    """Puts the dual into a Fusion model, so that MOSEK has one row for each variable of the form.

    Returns those rows, and for each batch its duals' places, its variable, and the map between.
    """
    from mosek.fusion import Domain, Expr, Matrix, ObjectiveSense

    data = sparse.hstack([form.G, sparse.csr_array(form.h[:, None])], format="csr")
    terms, variables = [], []
    for batch in form.layout.batches:
        cone, count, size = batch.cone, len(batch.rows), batch.rows.size
        pick = sparse.eye_array(size, format="csr")
        if isinstance(cone, PSD):
            d, (i, j) = cone.order, cone.pairs()
            places = (d * d * np.arange(count)[:, None] + i * d + j).ravel()
            entries = np.tile(multiplicity(d), count), (np.arange(size), places)
            pick, domain = (
                sparse.csr_array(entries, (size, count * d * d)),
                Domain.inPSDCone(d, count),
            )
        elif isinstance(cone, SecondOrder):
            domain = Domain.inQCone(count, cone.rows)
        else:
            domain = (
                Domain.unbounded(size) if isinstance(cone, Zero) else Domain.greaterThan(0.0, size)
            )
        z = model.variable(domain).reshape(pick.shape[1])
        part = (data[batch.rows.ravel()].T @ pick).tocoo()
        rows, columns = part.row.astype(np.int32), part.col.astype(np.int32)
        terms.append(Expr.mul(Matrix.sparse(*part.shape, rows, columns, part.data), z))
        variables.append((batch.duals.ravel(), z, pick))
    total, n = Expr.add(terms), len(form.c)
    model.objective(ObjectiveSense.Minimize, total.index(n))
    return model.constraint(total.slice(0, n), Domain.equalsTo(form.c)), variables


class Mosek(Backend):
    name = "mosek"
    rank = 0
    dualises = True

    def unavailable(self) -> str | None:
        return _obstacle()

    def memory(self, form: StandardForm) -> float:
        orders, added = bridged_size(form)
        blocks = sum(count * order**2 for order, count in orders.items())
        rows = min(unknowns(form)) + added - len(form.c)
        # Without matrix variables, its Newton matrix stays sparse.
        return 16.0 * rows**2 * (max(orders, default=0) > 2) + 200.0 * blocks + super().memory(form)

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        import mosek
        from mosek.fusion import AccSolutionStatus, Model, ProblemStatus, SolutionStatus

        with Model() as model:
            rows, variables = build(model, form)
            self.configure(model, settings)
            model.acceptedSolutionStatus(AccSolutionStatus.Anything)
            model.solve()

            def primal() -> np.ndarray:
                return -np.array(rows.dual())

            def dual() -> np.ndarray:
                z = np.empty(len(form.h))
                for places, variable, pick in variables:
                    z[places] = pick @ np.array(variable.level())
                return z

            status = model.getProblemStatus()
            if status == ProblemStatus.DualInfeasible:
                return Answer("infeasible", z=dual())
            if status == ProblemStatus.PrimalInfeasible:
                return Answer("unbounded", x=primal())
            if status in (
                ProblemStatus.PrimalAndDualInfeasible,
                ProblemStatus.PrimalInfeasibleOrUnbounded,
            ):
                return Answer("infeasible")  # Which of the two, the search for a ray will tell.
            if model.getPrimalSolutionStatus() == SolutionStatus.Optimal:
                return Answer("optimal", primal(), dual())
            code = mosek.rescode(int(model.getSolverIntInfo("optimizeResponse")))
            limits = ("trm_max_iterations", "trm_max_time", "trm_user_callback")
            stopped = any(code == getattr(mosek.rescode, name) for name in limits)
            if model.getPrimalSolutionStatus() == SolutionStatus.Undefined:
                return Answer("stopped" if stopped else "failed", message=str(code))
            return Answer("stopped" if stopped else "inaccurate", primal(), dual(), str(code))

    def configure(self, model: Any, settings: Settings) -> None:
        import mosek

        def camel(name: str) -> str:
            first, *rest = name.split("_")
            return first + "".join(word.capitalize() for word in rest)

        kinds = (mosek.iparam, mosek.dparam, mosek.sparam)
        names = [
            camel(name)
            for kind in kinds
            for name in vars(kind)
            if isinstance(getattr(kind, name), kind)
        ]
        self.check_options(settings.options, filter(_in_fusion, names) if settings.options else ())
        options: dict[str, Any] = {f"intpntCoTol{k}": 1e-9 for k in ("Pfeas", "Dfeas", "RelGap")}
        if settings.time_limit is not None:
            options["optimizerMaxTime"] = settings.time_limit
        with self.option_errors(settings):
            for name, value in (options | dict(settings.options)).items():
                model.setSolverParam(name, value)
        if settings.verbose:
            model.setLogHandler(sys.stdout)
        model.setCallbackHandler(lambda code: int(settings.stop.is_set()))
