"""The certificates of many events of one shape, whose blocks are rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..expressions.coefficients import Coefficients
from ..lowering.events import Event
from .certificate import Certificate, certify
from .tail_certificate import TailCertificate


@dataclass(frozen=True, eq=False)
class Copies:
    """`symbols` holds, for one event after another, what the shape's decisions stand for."""

    shape: TailCertificate
    symbols: Coefficients
    count: int

    def evaluate(self, x: np.ndarray) -> list[tuple[float, bool]]:
        points = np.vstack([np.ones(self.count), self.symbols.at(x).reshape(self.count, -1).T])
        return list(zip(*self.shape.evaluate(points, [np.zeros((1, 1))] * len(self.shape.proofs))))


@dataclass(eq=False)
class Copy(Certificate):
    """One event of a batch. It is evaluated with the others, by `certify_all`."""

    copies: Copies
    number: int

    def describe(self) -> list[str]:
        return self.copies.shape.describe()


def certify_all(
    pairs: Iterable[tuple[Event, Certificate]], x: np.ndarray
) -> Iterator[tuple[float, bool, list[np.ndarray]]]:
    """As `certify` for each. Rows get no lift."""
    found: dict[Copies, list[tuple[float, bool]]] = {}
    for event, certificate in pairs:
        if not isinstance(certificate, Copy):
            yield certify(event, certificate, x)
            continue
        if (copies := certificate.copies) not in found:
            found[copies] = copies.evaluate(x)
        yield *found[copies][certificate.number], [np.zeros((1, 1))] * len(event.blocks)
