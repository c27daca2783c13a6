"""`cvxpy_solver`: our choice of backend, our repairs and our verdict, behind CVXPY's `solve`.

It speaks to CVXPY as Clarabel does, whose triangles are ours, scaled by √2 off the diagonal.
"""

from __future__ import annotations

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ...conic import PSD, Cone, Nonnegative, SecondOrder, StandardForm, Zero, triangle
from ...errors import ModelError
from ...search.trials import driver_for
from . import cvxpy

_STATUS = {
    "optimal": "Solved",
    "infeasible": "PrimalInfeasible",
    "unbounded": "DualInfeasible",
    "inaccurate": "AlmostSolved",
    "stopped": "MaxTime",
}


def cvxpy_solver(**solve_arguments: Any) -> Any:
    """An object for CVXPY's `solver=`. Its `optimal` has passed our verifier.

    It takes `solver`, `time_limit`, `verbose`, `solver_options` and `limits`, as `solve` does.

    >>> cp.Problem(objective, constraints).solve(solver=lm.cvxpy_solver(time_limit=60))
    """
    for name in {"method", "parameters"} & solve_arguments.keys():
        raise ModelError(f"Leave out {name}=: CVXPY hands over a finished program.")
    driver_for(solve_arguments, "cvxpy_solver")
    return _solver(solve_arguments)


def _solver(arguments: dict[str, Any]) -> Any:
    return _solver_class()(arguments)


class _Name(str):
    """For `perspective`, CVXPY looks the solver up by its name in capitals, to learn its cones.

    It knows only its own solvers, so that lookup is sent to Clarabel, whose format we read.
    """

    def upper(self) -> str:
        return "CLARABEL"


@cache
def _solver_class() -> Any:
    """The class of the solver. It is made on demand, as its base class needs CVXPY."""
    cp = cvxpy()
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    class Lmidsl(CLARABEL):
        SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
            kind
            for kind in CLARABEL.SUPPORTED_CONSTRAINTS
            if not kind.__name__.startswith(("Exp", "Pow"))
        ]

        def __init__(self, arguments: dict[str, Any]) -> None:
            super().__init__()
            self.arguments = arguments

        def __reduce__(self) -> Any:
            return _solver, (self.arguments,)  # A solved problem of CVXPY keeps its solver.

        def name(self) -> str:
            return _Name("LMIDSL")

        def supports_quad_obj(self) -> bool:
            return False

        def solve_via_data(
            self,
            data: Any,
            warm_start: bool,
            verbose: bool,
            solver_opts: Any,
            solver_cache: Any = None,
        ) -> Any:
            options = {k: v for k, v in solver_opts.items() if k != "use_quad_obj"}
            driver = driver_for({"verbose": verbose} | self.arguments | options, "cvxpy_solver")
            form, factors = _form(data)
            verdict = driver.solve(form)
            if verdict.x is None and not verdict.decided:
                raise cp.SolverError(f"lmidsl: {verdict.message}")
            z = None if verdict.z is None else verdict.z / factors
            return SimpleNamespace(
                status=_STATUS[verdict.status],
                x=verdict.x,
                z=z if verdict.attained or z is None else np.nan * z,
                obj_val=verdict.value,
                solve_time=driver.seconds,
                iterations=None,
            )

    return Lmidsl


def _form(data: Any) -> tuple[StandardForm, np.ndarray]:
    """The program, and the factor that CVXPY has on each of its rows."""
    dims = data["dims"]
    cones: list[Cone] = [Zero(dims.zero), Nonnegative(dims.nonneg)]
    cones += [SecondOrder(size) if size > 1 else Nonnegative(1) for size in dims.soc]
    factors = [np.ones(sum(cone.rows for cone in cones))]
    cones += [PSD(order) if order > 1 else Nonnegative(1) for order in dims.psd]
    factors += [np.sqrt(triangle.multiplicity(order)) for order in dims.psd]
    whole = np.concatenate(factors)
    # A bound at infinity becomes the row 1 >= 0, whose multiplier is zero.
    loose = np.isposinf(data["b"])
    loose[: dims.zero] = loose[dims.zero + dims.nonneg :] = False
    h = np.where(loose, 1, data["b"]) / whole
    if not all(np.isfinite(own).all() for own in (h, data["c"], data["A"].data)):
        raise ModelError("The program holds NaN, or an infinite bound that nothing can meet.")
    G = sparse.csr_array(sparse.diags_array(np.where(loose, 0, -1 / whole)) @ data["A"])
    G.eliminate_zeros()
    G.sort_indices()
    used = tuple(cone for cone in cones if cone.rows)
    return StandardForm(np.asarray(data["c"], float), G, h, used), whole
