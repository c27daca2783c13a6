"""`Certificate`: from the numbers of a finished design to a proved bound on its risk."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..lowering.events import Event
from ..lowering.rows import GaussianRows
from . import relaxation

#: Bounds on the risk, and whether each is what was asked for.
Bounds = tuple[np.ndarray, np.ndarray]


class Shares(tuple[float, ...]):
    """The risk of each row or LMI of a joint event, with their `names`."""

    names: tuple[str, ...] = ()

    def greatest(self, count: int) -> list[tuple[str, float]]:
        """So many names with their shares, the greatest first."""
        return sorted(zip(self.names, self), key=lambda pair: -pair[1])[:count]

    def __repr__(self) -> str:
        parts = [f"{name}: {share:.4g}" for name, share in self.greatest(12)]
        return f"Shares({'; '.join(parts + ['…'] * (len(self) > 12))})"


@dataclass(frozen=True)
class Risk:
    """The constraint fails with probability at most `bound`. A proof has `confidence` 1.

    `allowance` is the amount by which the constraint was relaxed for that. With `each=True`, all
    three are arrays. For a joint event, `shares` is the risk of each row or LMI on its own, in the
    order in which they were written, where the method tells them apart. `shares.names` has their
    names.
    """

    bound: Any
    confidence: Any = 1.0
    allowance: Any = 0.0
    shares: tuple[float, ...] = field(default=(), repr=False)


class Certificate:
    """What a method leaves behind to bound the risk of any design.

    It trusts no number of the solver's.
    """

    #: The value of each monomial at which the blocks count as nominal.
    centre: np.ndarray
    #: Whether the program is known to lose nothing.
    exact = False

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        """A bound on the risk of each design, and whether that is within the level.

        The designs are the columns of x. Each block of the event is first raised by its matrix in
        `allowances`.
        """
        raise NotImplementedError

    def shares(self, x: np.ndarray, allowances: list[np.ndarray]) -> tuple[float, ...]:
        """A bound for each block of one design, if the whole bound is their sum.

        Otherwise nothing.
        """
        return ()

    def describe(self) -> list[str]:
        raise NotImplementedError

    @property
    def alone(self) -> Certificate:
        """The certificate for this one event, also where it was lowered in a batch."""
        return self


def certify(
    event: Event, certificate: Certificate, x: np.ndarray
) -> tuple[float, bool, list[np.ndarray]]:
    """A bound on a design's risk, whether it is within the level, and the allowances it needs."""
    bound, met, allowances = _as_computed(event, certificate, x)
    hidden = [relaxation.hidden_noise(block, x) * np.eye(block.order) for block in event.blocks]
    if not met or not any(own.any() for own in hidden):
        return bound, met, allowances
    (worst,), _ = certificate.evaluate(x[:, None], [a - h for a, h in zip(allowances, hidden)])
    if worst <= bound:
        return bound, met, allowances
    return bound, met, [a + h for a, h in zip(allowances, hidden)] + allowances[len(hidden) :]


def _as_computed(
    event: Event, certificate: Certificate, x: np.ndarray
) -> tuple[float, bool, list[np.ndarray]]:
    """What `certify` returns if the coefficients of the noise are taken to have no rounding."""
    best = 1.0, False, [np.zeros((block.order,) * 2) for block in event.all_blocks]
    for attempt, allowances in enumerate(relaxation.allowances(event, certificate.centre, x)):
        (bound,), (met,) = certificate.evaluate(x[:, None], allowances[: len(event.blocks)])
        if met:
            short = attempt and bound < best[0] <= relaxation.JUMP * bound
            return best if short else (bound, met, allowances)
        best = best if attempt else (bound, met, allowances)
    return best


def certify_rows(rows: GaussianRows, x: np.ndarray) -> Risk:
    """The exact risk Φ(-slack / deviation) of each Gaussian row.

    One without noise is allowed its rounding, and so is one whose noise cancels.
    """
    if not len(rows):
        return Risk(*np.zeros((3, 0)))
    from scipy.special import ndtr

    slack, terms = rows.nominal.at(x), rows.nominal.magnitude(x)
    spread = np.sqrt(np.bincount(rows.terms, rows.noise.at(x) ** 2, len(rows)))
    rounding = relaxation.SUMMED * np.bincount(rows.terms, rows.noise.magnitude(x), len(rows))
    cancels, holds = spread <= rounding, slack >= -relaxation.TIE * terms
    allowance = np.where(cancels & holds, (relaxation.REACH * rounding - slack).clip(0), 0.0)
    bound = np.where(cancels, ~holds, ndtr((relaxation.SUMMED * terms - slack) / spread))
    return Risk(bound, np.ones(len(rows)), allowance)
