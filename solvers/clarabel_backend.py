"""Clarabel: an open interior-point solver, at its best on sparse programs with small blocks."""

from __future__ import annotations

import multiprocessing
import os
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from lmidsl.conic import PSD, Answer, Backend, Nonnegative, Packed, Settings, StandardForm, Zero
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.cliques import clique_orders, decomposed
from lmidsl.conic.triangle import length

_STATUS = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
    "MaxIterations": "stopped",
    "MaxTime": "stopped",
    "CallbackTerminated": "stopped",
}
#: Unrefined steps save up to a third of the time, but stall on programs of many cones.
_MANY_CONES = 50
#: On a shorter solve, its threads cost more than they bring.
_THREADED_SECONDS = 2
_LOADED_IN = os.getpid()


@lru_cache(maxsize=8)
def _zeros(order: int) -> sparse.csc_array:
    return sparse.csc_array((order, order))


def _viewed(data: Any) -> Any:
    """Clarabel reads number by number, and a view gives them three times as fast as an array."""
    if isinstance(data, np.ndarray):
        return data.data
    data.sum_duplicates()
    views = {name: getattr(data, name).data for name in ("data", "indices", "indptr")}
    return SimpleNamespace(shape=data.shape, has_canonical_format=True, **views)


class Clarabel(Backend):
    name = "clarabel"
    rank = 1
    quadratic = True
    inset = 3e-11

    def memory(self, form: StandardForm) -> float:
        # The KKT matrix and its factor hold a dense square of each block's rows.
        orders = clique_orders(form)
        squares = sum(count * length(order) ** 2 for order, count in orders.items())
        return 60.0 * squares + super().memory(form)

    def seconds(self, form: StandardForm) -> float:
        orders = clique_orders(form)
        blocks = sum(
            n * (3e-4 + 1.6e-6 * length(d) ** 2 + 3e-10 * length(d) ** 3) for d, n in orders.items()
        )
        rows = len(form.h) - sum(n * length(d) for d, n in bridged_size(form)[0].items() if d > 15)
        # Blocks that share their variables fill the factor in.
        n, counts = len(form.c), form.row_lengths
        for batch in form.layout.batches:
            if isinstance(batch.cone, PSD) and orders[batch.cone.order] > 1:
                touched = np.minimum(counts[batch.rows].sum(axis=1), n) ** 2.0
                blocks += 2e-8 * batch.cone.rows * touched.sum() * max(1 - n / (form.G.nnz + 1), 0)
        return blocks + 4e-6 * form.G.nnz + 1e-5 * max(rows, 0)

    def longest_step(self, form: StandardForm) -> float:
        return self.seconds(form) / 12  # One iteration.

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        import clarabel

        chosen = clarabel.DefaultSettings()
        chosen.verbose = settings.verbose
        chosen.time_limit = settings.time_limit or np.inf
        forked = os.getpid() != _LOADED_IN or multiprocessing.parent_process()
        if settings.quick or forked or self.seconds(form) < _THREADED_SECONDS:
            chosen.max_threads = 1  # Its thread pool does not survive a fork.
        chosen.chordal_decomposition_enable = False  # Ours is quicker, and its size is known.
        chosen.equilibrate_enable = False  # The form comes equilibrated.
        # Its own 1e-8 often breaks down on dense equalities, and without refined steps it stalls.
        equalities = any(isinstance(cone, Zero) for cone in form.cones)
        chosen.iterative_refinement_enable = equalities or len(form.cones) > _MANY_CONES
        chosen.static_regularization_constant = 1e-7 if equalities else 1e-8
        if not settings.quick and not any(isinstance(cone, PSD) for cone in form.cones):
            # Without matrices, the refinement is most of the time, and a first try seldom needs it.
            chosen.iterative_refinement_enable = settings.again
            chosen.static_regularization_constant /= 1 if settings.again else 1000
        chosen.tol_feas, chosen.tol_gap_abs, chosen.tol_gap_rel = 1e-11, 1e-9, 1e-9
        if settings.options:
            names = [name for name in dir(chosen) if not callable(getattr(chosen, name))]
            self.check_options(settings.options, (name for name in names if name[0] != "_"))
        with self.option_errors(settings):
            for name, value in settings.options.items():
                setattr(chosen, name, value)

        def translate(cone: Any) -> Any:
            if isinstance(cone, PSD):
                return clarabel.PSDTriangleConeT(cone.order)
            kinds = {Zero: clarabel.ZeroConeT, Nonnegative: clarabel.NonnegativeConeT}
            return kinds.get(type(cone), clarabel.SecondOrderConeT)(cone.size)

        split = decomposed(form)
        form = split.form
        packed, n = Packed(form), len(form.c)
        cones = [translate(cone) for cone in packed.cones]
        P = _zeros(n) if form.P is None else form.P
        packed.G.data *= -1
        with self.option_errors(settings):  # It checks the values of its settings only here.
            data = map(_viewed, (P, form.c, packed.G, packed.h))
            solver = clarabel.DefaultSolver(*data, cones, chosen)
        if not settings.quick:
            solver.set_termination_callback(lambda info: settings.stop.is_set())
        result = solver.solve()
        said = str(result.status)
        own_cap = said == "MaxIterations" and "max_iter" not in settings.options
        status = "inaccurate" if own_cap else _STATUS.get(said, "inaccurate")
        return split.back(Answer(status, np.array(result.x), packed.dual(result.z), said))
