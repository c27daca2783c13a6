"""Finding backends through the entry-point group `lmidsl.backends`."""

from __future__ import annotations

from functools import cache
from typing import Any

from ...conic.backend import Backend
from ...errors import SolverError, unknown

GROUP = "lmidsl.backends"


@cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name.lower(): point for point in entry_points(group=GROUP)}


@cache
def _class(point: Any) -> Any:
    return point.load()


def _load(name: str) -> Backend | str:
    """The backend, or why it cannot be used. A broken plug-in must not break the others."""
    try:
        backend = _class(_entry_points()[name])()
        return backend.unavailable() or backend
    except Exception as error:
        return f"it failed to load ({type(error).__name__}: {error})"


def survey() -> dict[str, str | None]:
    """Every registered name, with the reason why it cannot be used or None."""
    loaded = {name: _load(name) for name in sorted(_entry_points())}
    return {name: found if isinstance(found, str) else None for name, found in loaded.items()}


def named(solver: str | Backend) -> Backend:
    """The backend of this name, or the object itself. It raises if that cannot be used."""
    found: Backend | str
    if isinstance(solver, Backend):
        name, found = solver.name, solver.unavailable() or solver
    elif isinstance(solver, str):
        name = solver.lower()
        if name not in _entry_points():
            _entry_points.cache_clear()  # It may have been installed since the last look.
        if name not in _entry_points():
            raise SolverError(unknown("solver", solver, _entry_points()))
        found = _load(name)
    else:
        raise SolverError(unknown("solver", solver, [*_entry_points(), "a Backend object"]))
    if isinstance(found, str):
        raise SolverError(f"The solver {name} cannot be used: {found}.")
    return found


def automatic() -> list[Backend]:
    """The usable backends that take part when no solver is named."""
    backends = []
    for name in sorted(_entry_points()):
        if _rank(name) is not None and isinstance(found := _load(name), Backend):
            backends.append(found)
    if not backends:
        raise SolverError("No solver is registered. Install lmidsl with pip, which registers them.")
    return backends


@cache
def _rank(name: str) -> int | None:
    try:
        rank: int | None = _entry_points()[name].load().rank
    except Exception:
        return None
    return rank
