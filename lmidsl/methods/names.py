"""Methods by name, and the choice that auto makes."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import ModelError, unknown
from ..lowering.events import Event
from .base import Method
from .calibrated import Calibrated
from .classic import Chromatic, Classic
from .gaussian import Bernstein, Exact, Soc, first_that_applies
from .iterative import Iterative
from .scenario import Scenario
from .weighted import Weighted


@dataclass(frozen=True)
class Auto(Method):
    """exact, bernstein or weighted: the first that applies. It never samples."""

    name = "auto"

    def settle(self, event: Event, epsilon: float) -> Method:
        return first_that_applies(event, epsilon)


METHODS: dict[str, type[Method]] = {
    kind.name: kind
    for kind in (
        Auto,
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


def resolve(method: str | Method | None) -> Method:
    if isinstance(method, Method):
        return method
    name = "auto" if method is None else method.lower() if isinstance(method, str) else None
    if name not in METHODS:
        raise ModelError(unknown("method", method, METHODS))
    return METHODS[name]()
