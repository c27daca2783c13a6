"""The chance methods, one a file. Those with options are public, and all go by name."""

from __future__ import annotations

from ..approximation.method import Method
from ..errors import ModelError, unknown
from .auto import Auto
from .bernstein import Bernstein
from .calibrated import Calibrated
from .chromatic import Chromatic
from .classic import Classic
from .exact import Exact
from .iterative import Iterative
from .scenario import Scenario
from .soc import Soc
from .tight import Tight
from .weighted import Weighted
from .worst_points import WorstPoints

__all__ = ["Calibrated", "Iterative", "Scenario", "Tight", "Weighted"]

METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Auto,
        Tight,
        Classic,
        Chromatic,
        Iterative,
        Weighted,
        Exact,
        Soc,
        Bernstein,
        Scenario,
        Calibrated,
    )
}
#: The methods of several programs. Where a model has more than one of them, each solve in the
#: search of an earlier one runs the whole search of a later one.
NESTING: tuple[type[Method], ...] = (Calibrated, Tight, Iterative, WorstPoints, Scenario)


def resolve(method: str | Method | None) -> Method:
    if isinstance(method, Method):
        return method
    name = "auto" if method is None else method.lower() if isinstance(method, str) else None
    if name not in METHODS:
        raise ModelError(unknown("method", method, METHODS))
    return Calibrated(base="auto") if name == "calibrated" else METHODS[name]()
