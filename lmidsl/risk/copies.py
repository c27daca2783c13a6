"""The certificates of a batch of events, which differ only in their numbers, evaluated together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..expansion.coefficients import Coefficients
from ..lowering.events import Event
from . import relaxation
from .certificate import Bounds, Certificate, certify


@dataclass(frozen=True, eq=False)
class Copies:
    """One certificate in symbols for `count` events.

    `decisions` has the symbols' values, event by event.
    """

    certificate: Certificate
    decisions: Coefficients
    count: int


@dataclass(eq=False)
class Copy(Certificate):
    """One event of a batch. It is evaluated with the others, by `certify_all`."""

    copies: Copies
    number: int
    lower_alone: Callable[[], Certificate]

    @cached_property
    def alone(self) -> Certificate:
        return self.lower_alone()


def certify_all(
    pairs: Iterable[tuple[Event, Certificate]], x: np.ndarray
) -> Iterator[tuple[float, bool, list[np.ndarray]]]:
    """What `certify` gives for each event.

    One that fails, needs an allowance or has noise that cancels leaves its batch.
    """
    found: dict[Copies, Bounds] = {}
    for event, certificate in pairs:
        if isinstance(certificate, Copy) and not any(
            relaxation.hidden_noise(block, x) for block in event.blocks
        ):
            copies, k = certificate.copies, certificate.number
            # The first allowances are zero on every noisy block, so one evaluation serves all
            # events.
            allowances = next(relaxation.allowances(event, copies.certificate.centre, x), None)
            if allowances is not None and copies not in found:
                designs = copies.decisions.at(x).reshape(copies.count, -1).T
                found[copies] = copies.certificate.evaluate(
                    designs, allowances[: len(event.blocks)]
                )
            if allowances is not None and found[copies][1][k]:
                yield found[copies][0][k], True, allowances
                continue
        yield certify(event, certificate.alone, x)
