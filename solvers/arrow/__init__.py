"""The `arrow` backend: an interior-point method that keeps each Arrow block as one cone."""

from __future__ import annotations

from collections import Counter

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

_DEFAULTS = {"max_iterations": 100, "tolerance": 1e-9}
#: Below this many operations an iteration, BLAS threads cost more than they bring.
_THREADED_WORK = 2e9


class ArrowBackend(Backend):
    name = "arrow"
    cones = (Zero, Nonnegative, SecondOrder, PSD, Arrow)
    rank = 1
    inset = 3e-10

    def memory(self, form: StandardForm) -> float:
        blocks = sum(2 * cone.rows for cone in form.cones)
        return 60.0 * form.G.nnz + 300.0 * blocks + 24.0 * _unknowns(form) ** 2

    def seconds(self, form: StandardForm) -> float:
        batches = len({type(k) if isinstance(k, Zero | Nonnegative) else k for k in form.cones})
        overhead = 0.012 * (1 + batches) + 2e-4 * len(form.cones)
        return overhead if len(form.h) + len(form.c) < 200 else overhead + 8e-10 * _work(form)

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        from .method import solve
        from .threads import single_threaded

        self.check_options(settings.options, _DEFAULTS)
        chosen = _DEFAULTS | dict(settings.options)
        with self.option_errors(settings):
            iterations, tolerance = int(chosen["max_iterations"]), float(chosen["tolerance"])
        with single_threaded(_work(form) < _THREADED_WORK):
            return solve(form, settings, iterations, tolerance)


def _unknowns(form: StandardForm) -> int:
    return len(form.c) + sum(cone.size for cone in form.cones if isinstance(cone, Zero))


def _work(form: StandardForm) -> float:
    """Roughly the operations of one iteration."""
    ends = np.cumsum([0, *(cone.rows for cone in form.cones)])
    entries: Counter[PSD | Arrow] = Counter()
    for cone, count in zip(form.cones, np.diff(form.G.indptr[ends]).tolist()):
        if isinstance(cone, PSD | Arrow):
            entries[cone] += count
    work, counts = _unknowns(form) ** 3 / 3 + 100.0 * form.G.nnz, Counter(form.cones)
    for cone, total in entries.items():
        columns = min(len(form.c), total / counts[cone])
        dense = columns * cone.rows * (16 * cone.order + 2 * columns + 200)
        if isinstance(cone, PSD):
            dense = min(dense, 200 * min(cone.rows, total / counts[cone]) ** 2)
        work += counts[cone] * (dense + 600.0 * cone.rows * cone.order)
    return work
