"""The tail bound of a design, from the returned numbers alone.

The solver's Y_j and envelopes serve only as hints. Each is repaired until its inequality holds,
and the bound follows from the greatest t with P - Σ envelopes ⪰ t Σ w_j τ_j Y_j.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..conic import triangle
from ..expressions.coefficients import Coefficients
from ..lowering.events import Block, Event
from .certificate import Certificate
from .groups import Group

#: The fractions of the margin that are tried for making the Y_j definite.
_SHIFTS = (1e-4, 1e-2, 0.1, 0.5)
#: The stretch at which a bound is what was asked for, rounding included.
GOAL = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class BlockProof:
    """`sets` holds (number of the group, Y, positions of its terms in `rest`, their v)."""

    block: Block
    rest: Coefficients
    envelopes: list[tuple[Coefficients, Coefficients, np.ndarray]]
    sets: list[tuple[int, Coefficients, np.ndarray, np.ndarray]]

    def _matrices(self, triangles: Coefficients, x: np.ndarray) -> np.ndarray:
        return triangle.unpack(triangles.at(x).reshape(-1, self.block.length), self.block.order)

    def nominal(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        weights = self.block.weights(centre)
        return triangle.unpack(weights @ self.block.at(x), self.block.order)

    def room(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """P less the envelopes, as the solver has them."""
        return self.nominal(x, centre) - sum(
            self._matrices(S, x).sum(axis=0) for S, _, _ in self.envelopes
        )

    def stretch(
        self,
        x: np.ndarray,
        centre: np.ndarray,
        lift: np.ndarray,
        margin: float,
        costs: np.ndarray,
        goal: float,
    ) -> float:
        """The greatest t that we find, or 0. The search ends once `goal` is reached."""
        # Rows that are zero whatever the noise does hold as they are.
        live = np.abs(self._matrices(self.block.matrices, x)).sum(axis=(0, 1)) > 0
        if not live.any():
            return math.inf
        P, identity = self.nominal(x, centre) + lift, np.eye(int(live.sum()))
        slack = (max(margin, 1e-11) / (1 + margin) * P + lift)[live][:, live]
        try:
            np.linalg.cholesky(P[live][:, live])
            # In these coordinates the lowering's slack is about I, so equal repairs cost equally.
            white = np.linalg.inv(np.linalg.cholesky(slack)) @ np.eye(len(live))[live]

            def whitened(triangles: Coefficients) -> np.ndarray:
                return np.asarray(white @ self._matrices(triangles, x) @ white.T)

            room = white @ P @ white.T
            for hints, matrices, ends in self.envelopes:
                S = whitened(hints)
                least = np.linalg.eigvalsh(S + ends.T[:, :, None, None] * whitened(matrices)).min(
                    axis=(0, 2)
                )
                room = room - S.sum(axis=0) - np.maximum(-least, 0).sum() * identity
            inverse = np.linalg.inv(np.linalg.cholesky(room))
        except np.linalg.LinAlgError:
            return 0.0
        if not self.sets:
            return math.inf
        numbers, hints, positions, v = zip(*self.sets)
        values, vectors = np.linalg.eigh(np.concatenate([whitened(Y) for Y in hints]))
        counts = [len(members) for members in positions]
        owner, starts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts[:-1]])
        terms = whitened(self.rest)[np.concatenate(positions)] * np.concatenate(v)[:, None, None]
        terms = vectors[owner].mT @ terms @ vectors[owner]
        cost, best = costs[list(numbers)], 0.0
        for shift in _SHIFTS:
            spectrum = np.maximum(values, 0) + shift / cost.sum()
            root = np.sqrt(spectrum)[owner]
            B = terms / root[:, :, None] / root[:, None]
            factor = np.sqrt(
                np.maximum(np.linalg.eigvalsh(np.add.reduceat(B @ B, starts))[:, -1], 0)
            )
            need = ((vectors * (spectrum * (factor * cost)[:, None])[:, None]) @ vectors.mT).sum(
                axis=0
            )
            top = np.linalg.eigvalsh(inverse @ need @ inverse.T)[-1]
            best = max(best, math.inf if top <= 1e-300 else 1 / top)  # NaN leaves it as it is.
            if best >= goal:
                break
        return best


@dataclass(eq=False)
class TailCertificate(Certificate):
    event: Event
    epsilon: float
    centre: np.ndarray
    margin: float
    groups: list[Group]
    dimension: float
    box: bool
    proofs: list[BlockProof]
    #: The scalars y_j, for the methods that have them.
    scales: Coefficients | None = None

    def evaluate(self, x: np.ndarray, lifts: list[np.ndarray]) -> tuple[float, bool]:
        costs = np.array([group.weight * group.tau for group in self.groups])
        t = min(
            (
                proof.stretch(x, self.centre, lift, self.margin, costs, GOAL)
                for proof, lift in zip(self.proofs, lifts)
            ),
            default=math.inf,
        )
        return self.bound(t), t >= GOAL

    def bound(self, t: float) -> float:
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
        return lines + [f"  and {len(groups) - 8} more"] * (len(groups) > 8)
