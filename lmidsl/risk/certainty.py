"""The certificate of a constraint that must hold for every value of the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..conic import Cone, StandardForm, triangle
from ..expansion.coefficients import Coefficients
from ..lowering.events import Event
from ..verify.feasibility import Slack
from .certificate import Bounds, Certificate
from .definite import cholesky


@dataclass(frozen=True, eq=False)
class Demand:
    """What makes one block hold for every value: matrices at `corners`, or rows in their `cones`.

    `words` names the counterpart for `explain`, and `exact` says whether it loses nothing. Corners
    are checked as they were written, so that a tie at one is decided rightly.
    """

    words: str
    exact: bool
    corners: Coefficients | None = None
    cones: tuple[Coefficients, tuple[Cone, ...]] | None = None

    def met(self, order: int, x: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        met = np.ones(x.shape[1], bool)
        if (rows := self.corners) is not None:
            values, sizes = (
                triangle.unpack(v.T.reshape(x.shape[1], -1, triangle.length(order)), order)
                for v in (rows.at(x), rows.magnitude(x))
            )
            share = 0 if order == 1 else 1e-15 * order  # What Cholesky needs if it is singular.
            met &= cholesky(values + (share * sizes + 1e-280) * np.eye(order) + allowance)[1]
        if self.cones is not None:
            rows, cones = self.cones
            zeros = np.zeros(len(rows.keys)), np.zeros(rows.height)
            form = StandardForm(zeros[0], sparse.csr_array(rows.matrix), zeros[1], cones)
            met &= [Slack(form, own).error() <= 10 for own in x[rows.keys].T]
        return met


@dataclass(frozen=True, eq=False)
class BoxRows:
    """Rows that are linear in a box, whose least value is found term by term.

    `numbers` are their blocks. Term k belongs to row `owners[k]`, and is multiplied by a number
    between `ends[k]`.
    """

    numbers: list[int]
    terms: Coefficients
    owners: np.ndarray
    ends: np.ndarray

    def met(self, x: np.ndarray, allowances: list[np.ndarray]) -> np.ndarray:
        worst = (self.terms.at(x) * self.ends.T[..., None]).min(axis=0)
        slacks = np.add.reduceat(worst, np.searchsorted(self.owners, np.arange(len(self.numbers))))
        return np.asarray(
            (slacks + np.array([allowances[k][0] for k in self.numbers]) >= 0).all(axis=0)
        )


@dataclass(eq=False)
class RobustCertificate(Certificate):
    """The risk is zero if all demands are met.

    With `whole` false, they are only a part of what must hold.
    """

    event: Event
    demands: list[Demand]
    whole: bool = True
    rows: BoxRows | None = None

    def __post_init__(self) -> None:
        self.centre = np.zeros(len(self.event.monomials))
        self._kinds = [(demand.words, demand.exact) for demand in self.demands]
        self._kinds += [b.origin.counterpart for b in self.event.steady if b.origin.counterpart]
        self.exact = all(exact for _, exact in self._kinds)

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        met = np.ones(x.shape[1], bool) if self.rows is None else self.rows.met(x, allowances)
        for demand, block, allowance in zip(self.demands, self.event.blocks, allowances):
            met &= demand.met(block.order, x, allowance)
        return 1.0 - (met & self.whole), met

    def describe(self) -> list[str]:
        kinds = dict.fromkeys(self._kinds)
        return [
            f"for every value: {'exact' if exact else 'safe'}, by {words}" for words, exact in kinds
        ]
