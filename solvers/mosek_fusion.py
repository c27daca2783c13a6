"""MOSEK, through Fusion. It needs a licence to optimise, but not to build the model."""

from __future__ import annotations

import os
import sys
from collections import Counter
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from lmidsl.conic import PSD, Answer, Backend, Nonnegative, Packed, Settings, StandardForm, Zero
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.triangle import length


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


def build(model: Any, c: np.ndarray, packed: Packed) -> tuple[Any, list[Any]]:
    """Put the program into a Fusion model. Returns the variable, and the constraints by row."""
    from mosek.fusion import Domain, Expr, Matrix, ObjectiveSense

    x = model.variable("x", len(c), Domain.unbounded())
    G, constraints, start = packed.G.tocsr(), [], 0
    for cone, count in Counter(packed.cones).items():  # Equal cones are neighbours.
        stop = start + count * cone.rows
        part = G[start:stop].tocoo()
        rows, columns = part.row.astype(np.int32), part.col.astype(np.int32)
        matrix = Matrix.sparse(stop - start, len(c), rows, columns, part.data)
        slack = Expr.add(Expr.mul(matrix, x), packed.h[start:stop])
        if isinstance(cone, Zero):
            domain = Domain.equalsTo(0.0)
        elif isinstance(cone, Nonnegative):
            domain = Domain.greaterThan(0.0)
        else:
            slack = Expr.reshape(slack, count, cone.rows)
            kind = Domain.inSVecPSDCone if isinstance(cone, PSD) else Domain.inQCone
            domain = kind(count, cone.rows)
        constraints.append(model.constraint(slack, domain))
        start = stop
    model.objective(ObjectiveSense.Minimize, Expr.dot(c, x))
    return x, constraints


class Mosek(Backend):
    name = "mosek"
    rank = 0

    def unavailable(self) -> str | None:
        return _obstacle()

    def memory(self, form: StandardForm) -> float:
        orders, _ = bridged_size(form)
        squares = sum(count * length(order) ** 2 for order, count in orders.items())
        return 16.0 * squares + super().memory(form)

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        import mosek
        from mosek.fusion import AccSolutionStatus, Model, ProblemStatus, SolutionStatus

        packed = Packed(form, lower=True)
        with Model() as model:
            x, constraints = build(model, form.c, packed)
            self.configure(model, settings)
            model.acceptedSolutionStatus(AccSolutionStatus.Anything)
            model.solve()

            def primal() -> np.ndarray:
                return np.array(x.level())

            def dual() -> np.ndarray:
                return packed.dual(np.concatenate([k.dual() for k in constraints]))

            status = model.getProblemStatus()
            if status == ProblemStatus.PrimalInfeasible:
                return Answer("infeasible", z=dual())
            if status == ProblemStatus.DualInfeasible:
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
        self.check_options(settings.options, names)
        options: dict[str, Any] = {f"intpntCoTol{k}": 1e-9 for k in ("Pfeas", "Dfeas", "RelGap")}
        if settings.time_limit is not None:
            options["optimizerMaxTime"] = settings.time_limit
        with self.option_errors(settings):
            for name, value in (options | dict(settings.options)).items():
                model.setSolverParam(name, value)
        if settings.verbose:
            model.setLogHandler(sys.stdout)
        model.setCallbackHandler(lambda code: int(settings.stop.is_set()))
