"""The `arrow` backend: an interior-point method that keeps each Arrow block as one cone."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from lmidsl.conic import (
    PSD,
    Answer,
    Arrow,
    Backend,
    Nonnegative,
    SecondOrder,
    Settings,
    StandardForm,
    Zero,
)
from lmidsl.conic.dualisation import unknowns

_DEFAULTS = {"max_iterations": 100, "tolerance": 1e-9}
#: Below this many operations an iteration, BLAS threads cost more than they bring.
_THREADED_WORK = 4e9
#: OpenBLAS crashes the process when its threads factor a matrix of an order far beyond this.
_THREADED_ORDER = 15_000


class ArrowBackend(Backend):
    """The interior-point solver that comes with lmidsl."""

    name = "arrow"
    cones = (Zero, Nonnegative, SecondOrder, PSD, Arrow)
    rank = 1
    dualises = True
    inset = 3e-10

    def memory(self, form: StandardForm) -> float:
        from .bordered import border

        blocks = sum(2 * cone.rows for cone in form.cones)
        matrix = 2 * found.size if (found := border(form)) else min(unknowns(form)) ** 2
        return 60.0 * form.G.nnz + 300.0 * blocks + 24.0 * matrix

    def seconds(self, form: StandardForm) -> float:
        overhead = 0.012 * (1 + len(form.layout.batches))
        return overhead if len(form.h) + len(form.c) < 200 else overhead + 1e-9 * _work(form)

    def longest_step(self, form: StandardForm) -> float:
        return self.seconds(form) / 12  # One iteration.

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        from . import hkm, method
        from .threads import single_threaded

        self.check_options(settings.options, _DEFAULTS)
        chosen = _DEFAULTS | dict(settings.options)
        with self.option_errors(settings):
            iterations, tolerance = int(chosen["max_iterations"]), float(chosen["tolerance"])
        with single_threaded(_work(form) < _THREADED_WORK or len(form.c) > _THREADED_ORDER):
            batches, start = form.layout.batches, time.monotonic()
            if any(map(hkm.suits, batches)) and not any(isinstance(b.cone, Arrow) for b in batches):
                if (answer := hkm.solve(form, settings, iterations, tolerance)) is not None:
                    return answer
                if settings.time_limit is not None:
                    left = max(settings.time_limit - (time.monotonic() - start), 1e-9)
                    settings = replace(settings, time_limit=left)
            return method.solve(form, settings, iterations, tolerance)


def _work(form: StandardForm) -> float:
    """Roughly the multiplications of one iteration, on the smaller of the form and its dual."""
    return form.remember("arrow's work", lambda: _count(form))


def _count(form: StandardForm) -> float:
    """Roughly the multiplications of one iteration on this program."""
    from .bordered import ENTRY, border
    from .gram import costs
    from .hkm import suits
    from .product import DENSE_ALWAYS, DENSE_RATIO

    (own, dual), G, batches = unknowns(form), form.G, form.layout.batches
    n, counts = min(own, dual), np.diff(G.indptr)
    work = n**3 / 6 + ENTRY * n**2
    if found := border(form):
        work, counts[found.long] = min(work, found.work), 0
    work += 100.0 * G.nnz
    plain = not any(isinstance(batch.cone, Arrow) for batch in batches)
    for batch in batches:
        cone, entries = batch.cone, counts[batch.rows].sum(axis=1)
        if isinstance(cone, Zero) and dual < own:
            continue  # Its rows are the dual's variables.
        if not isinstance(cone, PSD | Arrow):
            cells = batch.rows.size * n
            full = cells <= max(DENSE_ALWAYS, DENSE_RATIO * entries.sum())
            work += cells * (n + 200.0) if full else 200.0 * (counts[batch.rows] ** 2.0).sum()
            work += 5e3 * batch.rows.size
        elif plain and suits(batch):
            for rows in batch.rows:
                used = np.bincount(G.indices[G.indptr[rows[0]] : G.indptr[rows[-1] + 1]])
                used = used[used > 0] if own <= dual else np.full(n, 1 + G.nnz // n)
                work += costs(cone.order, used, np.minimum(2 * used, cone.order))[1]
                work += 10.0 * cone.order**3 + 2e3 * cone.order**2 + 5e6
        else:
            columns = min(n, entries.mean())
            dense = columns * cone.rows * (16 * cone.order + 2 * columns + 200)
            work += len(entries) * (dense + 600.0 * cone.rows * cone.order + 2e5)
    return work
