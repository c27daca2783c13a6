"""auto: the first proof that applies. It never samples."""

from __future__ import annotations

from dataclasses import dataclass

from ..lowering.events import Event
from .base import Method
from .bernstein import Bernstein
from .exact import Exact
from .weighted import Weighted


@dataclass(frozen=True)
class Auto(Method):
    name = "auto"
    need = "row"

    def settle(self, event: Event, epsilon: float) -> Method:
        for method in (Exact(), Bernstein()):
            if method.obstacle(event, epsilon) is None:
                return method
        return Weighted().settle(event, epsilon)
