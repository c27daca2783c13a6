"""COPT, through its reader for SDPA files. It takes our dual as its problem."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lmidsl.conic import PSD, Answer, Backend, Settings, StandardForm, triangle
from lmidsl.conic.bridges import bridged_size
from lmidsl.conic.dualisation import unknowns
from lmidsl.conic.rewrite import Rewrite
from lmidsl.errors import SolverError
from lmidsl.formats import sdpa

_STARTING = threading.Lock()
_NO_LICENCE = 4


@contextmanager
def _no_output() -> Iterator[None]:
    """COPT reports on its licence from C, whatever it is told, so the descriptors are diverted."""
    sys.stdout.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        with open(os.devnull, "w") as nowhere:
            for descriptor in saved:
                os.dup2(nowhere.fileno(), descriptor)
        yield
    finally:
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


@cache
def _environment() -> Any:
    import coptpy

    config = coptpy.EnvrConfig()
    config.set("nobanner", "1")
    with _no_output():
        return coptpy.Envr(config)


class Copt(Backend):
    name = "copt"
    cones = sdpa.CONES
    dualises = True

    def unavailable(self) -> str | None:
        if find_spec("coptpy") is None:
            return "the coptpy package is not installed; it comes with lmidsl's `copt` extra"
        return None

    def memory(self, form: StandardForm) -> float:
        orders, variables = bridged_size(form)
        variables += min(unknowns(form)) - unknowns(form)[0]
        blocks = sum(count * order**2 for order, count in orders.items())
        return 8.0 * (variables**2 + 20 * blocks) + super().memory(form)

    def solve(self, form: StandardForm, settings: Settings) -> Answer:
        from coptpy import COPT, CoptError

        self.check_options(settings.options, (k for k in dir(COPT.Param) if k[0] != "_"))
        with _STARTING:
            model = _environment().createModel()
        options: dict[str, Any] = {
            "Logging": int(settings.verbose),
            "FeasTol": 1e-9,
            "DualTol": 1e-9,
        }
        if settings.time_limit is not None:
            options["TimeLimit"] = settings.time_limit
        with self.option_errors(settings):
            for name, value in (options | dict(settings.options)).items():
                model.setParam(name, value)
        padded = _with_matrix(form)
        text, rewrite = sdpa.plain(padded.form)
        rewrite = padded.then(rewrite)
        with tempfile.TemporaryDirectory(prefix="lmidsl-") as folder:
            path = Path(folder, "in.dat-s")
            path.write_text("".join(text))
            model.readSdpa(str(path))
        try:
            with _watching(model, settings):
                model.solve()
        except CoptError as error:
            if error.retcode != _NO_LICENCE:
                raise
            raise SolverError("COPT has no licence for a program of this size.") from None

        if model.status in (COPT.INFEASIBLE, COPT.UNBOUNDED, COPT.INF_OR_UNB):
            return Answer("infeasible")  # Which of the two, the search for a ray will tell.
        stopped = model.status in (COPT.TIMEOUT, COPT.ITERLIMIT, COPT.INTERRUPTED)
        said = f"status {model.status}"
        if not model.haslpsol:
            return Answer("stopped" if stopped else "failed", message=said)
        x, z = _primal(model, rewrite.form), _dual(model, rewrite.form)
        # UNFINISHED is numerical trouble, like NUMERICAL and IMPRECISE, and no limit.
        status = "optimal" if model.status == COPT.OPTIMAL else "inaccurate"
        return rewrite.back(Answer("stopped" if stopped else status, x, z, said))


def _with_matrix(form: StandardForm) -> Rewrite:
    """COPT refuses an SDPA file of linear rows alone, and crashes on one of a single entry.

    Such a form gets [[1, w], [w, 1]] for a new w.
    """
    if form.G.nnz > 1 and any(isinstance(cone, PSD) and cone.order > 1 for cone in form.cones):
        return Rewrite(form)
    G = sparse.block_diag([form.G, np.array([[0.0], [1.0], [0.0]])], format="csr")
    c, h, cones = np.append(form.c, 0), np.append(form.h, [1, 0, 1]), (*form.cones, PSD(2))
    return Rewrite(StandardForm(c, G, h, cones), lambda x, _: x[:-1], lambda z, _: z[:-3])


@contextmanager
def _watching(model: Any, settings: Settings) -> Iterator[None]:
    """Interrupts the model once nobody waits for it."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            if settings.stop.is_set():
                model.interrupt()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _primal(model: Any, form: StandardForm) -> np.ndarray:
    """Our variables are the duals of COPT's constraints, which it may list in two kinds."""
    if not model.rows or not model.psdconstrs:
        return np.array(model.getDuals() if model.rows else model.getPsdDuals())
    in_matrix = np.zeros(len(form.c), bool)
    for batch in form.layout.batches:
        if batch.cone.rows > 1:
            in_matrix[form.G[batch.rows.ravel()].indices] = True
    x = np.empty(len(form.c))
    x[in_matrix], x[~in_matrix] = model.getPsdDuals(), model.getDuals()
    return x


def _dual(model: Any, form: StandardForm) -> np.ndarray:
    """COPT lists its scalar variables, and the lower triangle of each matrix by columns."""
    scalars = np.array(model.getValues() if model.cols else [])
    matrices = np.array(model.getPsdValues() if model.psdcols else [])
    parts = []
    for cone in form.cones:
        if isinstance(cone, PSD) and cone.order > 1:
            part = np.empty(cone.rows)
            part[triangle.position(*np.triu_indices(cone.order))] = matrices[: cone.rows]
            parts.append(part * triangle.multiplicity(cone.order))
            matrices = matrices[cone.rows :]
        else:
            parts.append(scalars[: cone.rows])
            scalars = scalars[cone.rows :]
    return np.concatenate(parts)
