"""SCS: an open first-order solver. It needs little memory, and is the fallback."""

from __future__ import annotations

from typing import Any

from scipy import sparse

from lmidsl.conic import (
    Answer,
    Backend,
    Nonnegative,
    Packed,
    SecondOrder,
    Settings,
    StandardForm,
    Zero,
)
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.hermitian import halved, seeming_complex

_OPTIONS = (
    "acceleration_interval acceleration_lookback adaptive_scale alpha eps_abs eps_infeas eps_rel "
    "log_csv_filename max_iters normalize rho_x scale time_limit_secs verbose write_data_filename"
)
#: Versions with `LinearSolver` have the first of these, and older ones the second.
_NEWER = (
    "acceleration_regularization acceleration_relaxation acceleration_type_1 adaptive_diag_scale "
    "linear_solver"
)
_OLDER = "cudss gpu mkl use_indirect"
_STATUS = {1: "optimal", 2: "inaccurate", -1: "unbounded", -2: "infeasible"}
_STATUS |= {-6: "unbounded", -7: "infeasible"}
_INTERRUPTED = -5


class Scs(Backend):
    name = "scs"
    rank = 2
    inset = 3e-10
    quadratic = True

    def memory(self, form: StandardForm) -> float:
        orders, variables = bridged_size(form)
        rows = len(form.h) + sum(count * order**2 for order, count in orders.items())
        return 200.0 * (form.G.nnz + variables) + 300.0 * rows

    def iteration_seconds(self, form: StandardForm) -> float:
        halves = seeming_complex(form)  # These take a third of the time.
        blocks = sum(
            (n - 2 / 3 * halves[d]) * (2e-6 + 1e-7 * d**2 + 4e-10 * d**3)
            for d, n in bridged_size(form)[0].items()
        )
        # Its factor is taken to fill in as far as the longest rows make it.
        filled = min((form.row_lengths**2.0).sum(), len(form.c) ** 2)
        return 2e-5 + blocks + 1e-8 * form.G.nnz + 3e-8 * len(form.h) + 2e-9 * filled

    def longest_step(self, form: StandardForm) -> float:
        return 25 * self.iteration_seconds(form)  # Its set-up, or the iterations between two looks.

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        import scs

        newer = hasattr(scs, "LinearSolver")
        self.check_options(settings.options, f"{_OPTIONS} {_NEWER if newer else _OLDER}".split())
        # Past its own cap, a solve in new coordinates gains more than further steps do.
        options: dict[str, Any] = {"eps_abs": 1e-9, "eps_rel": 1e-9, "eps_infeas": 1e-9}
        options |= {"scale": 1.0}  # The form comes with both sides of order one.
        most = 500 if settings.last_resort else 20_000
        options |= {"max_iters": min(settings.iterations or most, most)}
        options |= {"verbose": settings.verbose, "time_limit_secs": settings.time_limit or 0.0}
        if newer:
            options["linear_solver"] = "qdldl"  # The same on every machine, and starts no threads.
        packed = Packed(form, lower=True)
        T, orders, halves = halved(packed)
        G, h = (packed.G, packed.h) if T is None else (T @ packed.G, T @ packed.h)
        cones = {
            "z": sum(cone.size for cone in packed.cones if isinstance(cone, Zero)),
            "l": sum(cone.size for cone in packed.cones if isinstance(cone, Nonnegative)),
            "q": [cone.size for cone in packed.cones if isinstance(cone, SecondOrder)],
            "s": orders,
            "cs": halves,
        }
        with self.option_errors(settings):
            data = {"A": -sparse.csc_matrix(G), "b": h, "c": form.c}
            data |= {} if form.P is None else {"P": sparse.csc_matrix(form.P)}
            solver = scs.SCS(data, cones, **options | dict(settings.options))
        result = solver.solve()
        code, said = result["info"]["status_val"], result["info"]["status"]
        if code == _INTERRUPTED:  # SCS takes over the signal while it runs.
            raise KeyboardInterrupt
        limits = [name for name in ("max_iters", "time_limit_secs") if name in said]
        asked = "time_limit_secs" in limits or any(name in settings.options for name in limits)
        if asked and code != 2:
            return Answer("stopped", message=said)
        if limits and settings.iterations and code != 2:  # A guess at a ray is worth no repair.
            return Answer("failed", message=said)
        status = "stopped" if asked else _STATUS.get(code, "failed")
        y = result["y"] if T is None else result["y"] @ T
        return Answer(status, result["x"], packed.dual(y), said)
