"""The certificates of many events of one shape, whose blocks are rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..expressions.coefficients import Coefficients
from ..lowering.events import Event
from .certificate import Certificate, certify
from .tail_certificate import GOAL, TailCertificate


@dataclass(frozen=True, eq=False)
class Copies:
    """`symbols` holds, for one event after another, what the shape's decisions stand for."""

    shape: TailCertificate
    symbols: Coefficients
    count: int

    def evaluate(self, x: np.ndarray) -> list[tuple[float, bool]]:
        """For rows, the least envelopes and heads have a closed form, and need no hints."""
        shape, t = self.shape, np.full(self.count, np.inf)
        points = np.vstack([np.ones(self.count), self.symbols.at(x).reshape(self.count, -1).T])
        for proof in shape.proofs:
            room = proof.block.weights(shape.centre) @ proof.block.matrices.at(points)
            for _, terms, ends in proof.envelopes:
                room = room + (ends.T[:, :, None] * terms.at(points)).min(axis=0).sum(axis=0)
            rest, need = proof.rest.at(points), np.zeros(self.count)
            for j, _, positions, v in proof.sets:
                size = np.hypot.reduce(np.abs(v[:, None] * rest[positions]), axis=0)
                need += shape.groups[j].weight * shape.groups[j].tau * size
            t = np.minimum(t, np.where(room >= 0, np.where(need == 0, np.inf, room / need), 0))
        return [(shape.bound(own), own >= GOAL) for own in t.tolist()]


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
