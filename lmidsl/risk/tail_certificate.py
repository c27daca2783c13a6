"""The matrix tail bound of a design, from the returned numbers alone (docs/mathematics.md).

The solver's Y_j and envelopes serve only as hints. Each is repaired until its inequality holds. The
bound then follows from the greatest t with P - Σ envelopes ⪰ t Σ w_j τ_j Y_j, which is called the
stretch.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expansion.coefficients import Coefficients
from ..lowering.events import Block, Event
from .certificate import Bounds, Certificate
from .definite import cholesky
from .groups import CoverSet

#: The share of the nominal matrix that a design has to spare at the least,
_SPARE = 1e-11
#: and the multiples of that which are tried for making the Y_j definite.
_SHIFTS = (1e-2, 0.5, 1e-4, 10, 1e3)
#: The stretch at which a bound is what was asked for, with the rounding of its constants.
GOAL = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class BlockProof:
    """The parts of the program for one block: its `envelopes`, and the `rest` of its noise.

    Each entry of `sets` has the number of a set of the cover, its Y, the positions of its terms in
    `rest`, and their v.
    """

    block: Block
    rest: Coefficients
    envelopes: list[tuple[Coefficients, Coefficients, np.ndarray]]
    sets: list[tuple[int, Coefficients, np.ndarray, np.ndarray]]
    #: The range of each term about its centre.
    ranges: np.ndarray

    def _matrices(self, triangles: Coefficients, x: np.ndarray) -> np.ndarray:
        return triangle.unpack(triangles.grouped(x, self.block.length), self.block.order)

    def nominal(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        values = self.block.at(x).swapaxes(0, -2)
        return triangle.unpack(self.block.weights(centre) @ values, self.block.order)

    def slack(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """The nominal matrix P less the envelopes, as the solver has them."""
        return self.nominal(x, centre) - sum(
            self._matrices(S, x).sum(axis=0) for S, _, _ in self.envelopes
        )

    def stretch(
        self, x: np.ndarray, P: np.ndarray, spare: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """For each design, the greatest stretch t that we find, or 0. The search ends at `GOAL`.

        `spare` is the part of the nominal matrix P that the program left unused, and that the
        repairs may use.
        """
        if self.block.order == 1:
            return self._of_a_row(x, P[:, 0, 0], costs)
        # Rows that are zero whatever the noise does hold as they are.
        live = np.abs(self._matrices(self.block.matrices, x)).sum(axis=(0, 2))[:, None] > 0
        identity, inside = np.eye(self.block.order), live & live.mT
        root, found = cholesky(np.where(inside, spare, identity))
        found &= cholesky(np.where(inside, P, identity))[1]
        # In these coordinates the slack is about I, so equal repairs cost equally.
        white = np.linalg.inv(root) * live * found[:, None, None]

        def whitened(triangles: Coefficients) -> np.ndarray:
            return np.asarray(white @ self._matrices(triangles, x) @ white.mT)

        slack = white @ P @ white.mT
        for hints, matrices, ends in self.envelopes:
            S = whitened(hints)
            covers = S + ends.T[..., None, None, None] * whitened(matrices)
            lacking = np.maximum(-np.linalg.eigvalsh(covers).min(axis=(0, 3)), 0)
            slack = slack - (S + lacking[..., None, None] * identity).sum(axis=0)
        root, roomy = cholesky(np.where(inside, slack, identity))
        found, inverse = found & roomy, np.linalg.inv(root) * live
        if not self.sets:
            return np.where(found, math.inf, 0)
        numbers, hints, positions, v = zip(*self.sets)
        values, vectors = np.linalg.eigh(np.concatenate([whitened(Y) for Y in hints]))
        counts = [len(members) for members in positions]
        owner, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts[:-1]])
        terms = whitened(self.rest)[np.concatenate(positions)]
        terms = vectors[owner].mT @ terms @ vectors[owner] * np.concatenate(v).reshape(-1, 1, 1, 1)
        cost, best = costs[list(numbers), None, None], np.zeros(len(P))
        for shift in _SHIFTS:
            spectrum = np.maximum(values, 0) + shift / cost.sum()
            root = np.sqrt(spectrum)[owner]
            B = terms / root[..., None] / root[..., None, :]
            squares = np.linalg.eigvalsh(np.add.reduceat(B @ B, starts))[..., -1:]
            spectrum *= np.sqrt(np.maximum(squares, 0)) * cost
            need = ((vectors * spectrum[..., None, :]) @ vectors.mT).sum(axis=0)
            top = np.linalg.eigvalsh(inverse @ need @ inverse.mT)[:, -1]
            t = np.where(top <= 1e-300, math.inf, 1 / top)
            best = np.where(found & (best < GOAL), np.fmax(best, t), best)
            if (best[found] >= GOAL).all():
                break
        return best

    def _of_a_row(self, x: np.ndarray, slack: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The stretch of a scalar row, whose least envelopes and Y_j have a closed form.

        It is infinite if the row holds on the whole range of its noise.
        """
        noise = self.block.noise.at(x)
        always = (
            slack
            + np.where(noise != 0, self.ranges.T[..., None] * noise, 0).min(axis=0).sum(axis=0)
            >= 0
        )
        for _, terms, ends in self.envelopes:
            slack = slack + (ends.T[:, :, None] * terms.at(x)).min(axis=0).sum(axis=0)
        rest, need = self.rest.at(x), np.zeros(len(slack))
        for j, _, positions, v in self.sets:
            need += costs[j] * np.hypot.reduce(v[:, None] * rest[positions], initial=0)
        return np.where(always | (need == 0) & (slack >= 0), np.inf, np.maximum(slack / need, 0))


@dataclass(eq=False)
class TailCertificate(Certificate):
    """The certificate of the matrix tail bound, with a proof for each block."""

    event: Event
    epsilon: float
    centre: np.ndarray
    groups: list[CoverSet]
    dimension: float
    box: bool
    proofs: list[BlockProof]
    #: The scalars y_j, for the methods that have them.
    scales: Coefficients | None = None

    def evaluate(self, x: np.ndarray, allowances: list[np.ndarray]) -> Bounds:
        costs = np.array([group.weight * group.tau for group in self.groups])
        t = np.full(x.shape[1], np.inf)
        for proof, allowance in zip(self.proofs, allowances):
            P = proof.nominal(x, self.centre) + allowance
            t = np.minimum(t, proof.stretch(x, P, _SPARE * P + allowance, costs))
        return np.array([self.bound(own) for own in t.tolist()]), t >= GOAL

    def bound(self, t: float) -> float:
        """The bound on the risk at the stretch t: the greatest over the sets of the cover."""
        if not t > 0:
            return 1.0
        return min(1.0, max((group.risk(t, self.dimension) for group in self.groups), default=0.0))

    def describe(self) -> list[str]:
        monomials, groups = self.event.monomials, self.groups
        weight = sum(group.weight for group in groups)
        lines = [
            f"constants: dimension d = {self.dimension:g}, L = ln(d/ε) = "
            f"{math.log(self.dimension / self.epsilon):.5g}; box split "
            f"{'on' if self.box else 'off'}",
            f"cover: {len(groups)} set{'s' * (len(groups) != 1)} of total weight "
            f"{weight:.6g}, over {len(monomials)} terms",
        ]
        lines += [f"  {group.describe(monomials)}" for group in groups[:8]]
        return lines + ([f"  and {len(groups) - 8} more"] if len(groups) > 8 else [])
