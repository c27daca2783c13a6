"""auto: the default method, which is the first proof that applies to an event. It never samples."""

from __future__ import annotations

from dataclasses import dataclass

from ..approximation.method import Method
from ..errors import ModelError
from ..lowering.events import Event
from .exact import Exact
from .lifted import Lifted
from .moments import WorstCase
from .robust import Robust, is_bounded
from .wasserstein import Transport
from .weighted import Weighted


@dataclass(frozen=True)
class Auto(Method):
    """The default. For each event it stands for the first proof that applies."""

    name = "auto"
    need = "row"

    def settle(self, event: Event, epsilon: float) -> Method:
        if any(source.radius is not None for source in event.monomials.sources):
            return Transport().settle(event, epsilon)
        if event.monomials.ambiguous:
            return WorstCase().settle(event, epsilon)
        if Exact().obstacle(event, epsilon) is None:
            return Exact()
        if Lifted.applies(event):
            return Lifted()
        try:
            return Weighted().settle(event, epsilon)
        except ModelError:
            if is_bounded(event):  # What always holds meets every level.
                return Robust()
            raise
