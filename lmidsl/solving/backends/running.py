"""One call of one backend, which can be interrupted and cannot bring the caller down."""

from __future__ import annotations

import atexit
import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...allocator import keep_freed_pages
from ...conic.backend import Answer, Backend, Settings
from ...conic.bridges import bridge
from ...conic.dualisation import dualised, unknowns
from ...conic.form import StandardForm
from ...conic.quadratic import quadratic
from ...errors import LmidslError
from .apart import run_apart
from .rays import find_ray

RAYS = ("infeasible", "unbounded")
STATUSES = ("optimal", "inaccurate", *RAYS, "stopped", "failed")
#: A form with fewer rows and entries than this is solved too fast to need a thread.
QUICK = 1500
#: Seconds past its time limit in which a backend may still hand over its last point.
GRACE = 0.5
#: Seconds for which the end of the process waits for an interrupted backend. Compiled code that
#: still runs while its libraries are unloaded can crash.
WAIT_AT_EXIT = 10.0


def run(backend: Backend, form: StandardForm, settings: Settings, inset: bool = False) -> Answer:
    """The backend's answer for `form`, with finite vectors of the right length or none.

    With `inset`, its cones are moved inward.
    """
    if form.G.nnz + len(form.h) < QUICK:
        return _guarded(backend, form, replace(settings, quick=True), inset)
    keep_freed_pages()
    if settings.time_limit is not None and backend.longest_step(form) > GRACE / 2:
        return _in_its_own_process(backend, form, settings, inset)
    # Python handles Ctrl-C only between bytecodes, so compiled code runs beside the waiting caller.
    settings = replace(settings, stop=threading.Event())
    results: list[Answer | BaseException] = []

    def work() -> None:
        try:
            results.append(_guarded(backend, form, settings, inset))
        except BaseException as error:
            results.append(error)

    worker = threading.Thread(target=work, daemon=True, name=f"lmidsl-{backend.name}")
    deadline = time.monotonic() + GRACE + (settings.time_limit or np.inf)
    try:
        worker.start()
        while worker.is_alive() and time.monotonic() < deadline:
            worker.join(0.05)
    finally:
        settings.stop.set()
        if worker.is_alive():
            # Time to end its step, or a program that it started.
            worker.join(0.1 + min(10 * backend.longest_step(form), 1))
        if worker.is_alive():
            atexit.register(worker.join, WAIT_AT_EXIT)
    if not results:
        return Answer("stopped", message="the time limit was reached")
    if isinstance(results[0], BaseException):
        raise results[0]
    return results[0]


def _in_its_own_process(
    backend: Backend, form: StandardForm, settings: Settings, inset: bool
) -> Answer:
    assert settings.time_limit is not None
    fields = {name: value for name, value in vars(settings).items() if name != "stop"}
    call = partial(_until, time.time() + settings.time_limit, backend, form, fields, inset)
    result = run_apart(call, settings.time_limit + GRACE)
    if isinstance(result, LmidslError):
        raise result
    if isinstance(result, Exception):
        return Answer("failed", message=f"it crashed with {type(result).__name__}: {result}")
    return result or Answer("stopped", message="the time limit was reached")


def _until(
    deadline: float, backend: Backend, form: StandardForm, fields: dict[str, Any], inset: bool
) -> Answer:
    """In the other process, with what is left of the time once that has started."""
    left = max(deadline - time.time(), 1e-3)
    return _guarded(backend, form, replace(Settings(**fields), time_limit=left), inset)


def _guarded(backend: Backend, form: StandardForm, settings: Settings, inset: bool) -> Answer:
    """The backend's answer, or "failed" if it crashes."""
    try:
        with np.errstate(all="ignore"):
            return _answer(backend, form, settings, inset)
    except (KeyboardInterrupt, LmidslError):
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        return Answer("failed", message=f"it crashed with {type(error).__name__}: {error}")


def _answer(backend: Backend, form: StandardForm, settings: Settings, inset: bool) -> Answer:
    """The backend's answer, through the dual, the bridges and the quadratic cost that it needs."""
    own, dual = unknowns(form) if backend.dualises else (0, 0)
    if dual < own:
        other, back = dualised(_moved(form, backend.inset * inset))
        answer = back(_answer(backend, other, settings, False))
        return _validated(answer, form)
    bridged = bridge(form, backend.cones)
    if not len(bridged.form.h):  # Equalities settled it.
        c = bridged.form.c
        return bridged.back(Answer("unbounded" if c.any() else "optimal", -c, np.zeros(0)))
    given = bridged.then(quadratic(bridged.form)) if backend.quadratic else bridged
    answer = backend.solve(_moved(given.form, backend.inset * inset), settings)
    if answer.status in RAYS and answer.x is None and answer.z is None:
        answer = find_ray(bridged.form, lambda f: _validated(backend.solve(f, settings), f))
        given = bridged
    return given.back(_validated(answer, given.form))


def _moved(form: StandardForm, inset: float) -> StandardForm:
    if not inset:
        return form
    moved = form.sibling(form.c, None, form.h - inset * form.layout.centre)
    moved.P = form.P
    return moved


def _validated(answer: Answer, form: StandardForm) -> Answer:
    """The answer with only those vectors that are finite and of the right length."""
    if answer.status not in STATUSES:
        return Answer("failed", message=f"it returned the unknown status {answer.status!r}")

    def usable(vector: np.ndarray | None, length: int) -> np.ndarray | None:
        array = np.asarray([] if vector is None else vector, dtype=float)
        return array if array.shape == (length,) and (np.abs(array) < 1e100).all() else None

    x, z = usable(answer.x, len(form.c)), usable(answer.z, form.layout.duals)
    if answer.status == "infeasible" and z is not None:
        return replace(answer, x=None, z=z)
    if answer.status == "unbounded" and x is not None:
        return replace(answer, x=x, z=None)
    if answer.status in ("optimal", "inaccurate", "stopped") and x is not None:
        return replace(answer, x=x, z=np.zeros(form.layout.duals) if z is None else z)
    if answer.status in ("stopped", "failed"):
        return Answer(answer.status, message=answer.message)
    return Answer("failed", message=f"it said {answer.status} with no finite vector to show for it")
