"""`NumericBlock`: one block of an event with a design put in, so that only the noise is left."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...conic import triangle
from ...lowering.events import Block, Event
from ...lowering.schur_forms import schur_form
from ...uncertainty.laws import Law, Normal
from ..relaxation import SUMMED


@dataclass(eq=False)
class NumericBlock:
    """The block S₀ + Σ mₖSₖ at the design x, with the matrix `allowance` added to S₀.

    `form` and `quadratic` also take several designs as columns of x, which then get a first axis.
    """

    event: Event
    block: Block
    x: np.ndarray
    allowance: np.ndarray

    @cached_property
    def triangles(self) -> np.ndarray:
        """The lower triangles of S₀ and of each Sₖ."""
        values = self.block.at(self.x)
        values[0] += triangle.pack(self.allowance)
        if self.block.order == 1 and values[1:].any():
            values[0] -= SUMMED * self.block.nominal.magnitude(self.x).T
        return values

    @cached_property
    def factors(self) -> np.ndarray:
        """The two coordinates of each monomial, where the second may be -1."""
        factors = self.event.monomials.factors[self.block.monomials]
        return np.column_stack([factors, np.full(len(factors), -1)])[:, :2]

    @cached_property
    def coordinates(self) -> np.ndarray:
        return np.unique(self.factors[self.factors >= 0])

    @cached_property
    def laws(self) -> list[Law] | None:
        """The law of each of its coordinates, or None unless those are independent."""
        return self.event.monomials.independent_laws(self.coordinates)

    @property
    def gaussian(self) -> bool:
        return self.laws is not None and all(isinstance(law, Normal) for law in self.laws)

    @property
    def linear(self) -> bool:
        return bool((self.factors[:, 1] < 0).all())

    @cached_property
    def whitened(self) -> np.ndarray | None:
        """The Bₖ = -S₀^-½ Sₖ S₀^-½, with which it holds where Σ mₖBₖ ⪯ I.

        None unless S₀ is definite.
        """
        matrices = triangle.unpack(self.triangles, self.block.order)
        live = np.abs(matrices).sum(axis=(0, 1)) > 0
        matrices = matrices[:, live][:, :, live]
        P = matrices[0] - 1e-15 * len(live) * np.diag(matrices[0].diagonal())
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(P))
        except np.linalg.LinAlgError:
            return None
        return np.asarray(-inverse @ matrices[1:] @ inverse.T)

    @cached_property
    def form(self) -> np.ndarray | None:
        """The Q with which it fails where z'Qz > 0 for z = (1, ζ).

        None unless it has a Schur form.
        """
        found = schur_form(self.event, self.block)
        if found is None or (reduced := found.at(self.x, self.allowance)) is None:
            return None
        corner, W = reduced
        p, q = np.searchsorted(self.coordinates, np.vstack([[-1, -1], self.factors]), "right").T
        side = np.zeros((*W.shape[:-1], 1 + len(self.coordinates)))
        side[..., p[q == 0]] = W[..., q == 0]
        Q = side.mT @ side
        Q[..., p, q] -= corner / 2
        Q[..., q, p] -= corner / 2
        return Q if np.isfinite(Q).all() else None

    @cached_property
    def quadratic(self) -> tuple[Any, np.ndarray, np.ndarray] | None:
        """The c, λ and b with which it fails where c + Σ λu² + bu > 0, for a rotation u of ζ.

        It is None if the block has no such form.
        """
        if self.linear and self.block.order == 1:
            b = np.linalg.norm(self.triangles[1:], axis=0)
            return -self.triangles[0, ..., 0], 0 * b, b
        if (Q := self.form) is None:
            return None
        values, vectors = np.linalg.eigh(Q[..., 1:, 1:])
        rounding = 1e-15 * Q.shape[-1] * np.abs(values).max(axis=-1, keepdims=True)
        return Q[..., 0, 0][()], values + rounding, 2 * (Q[..., :1, 1:] @ vectors)[..., 0, :]


def numeric_blocks(event: Event, x: np.ndarray, allowances: list[np.ndarray]) -> list[NumericBlock]:
    return [
        NumericBlock(event, block, x, allowance)
        for block, allowance in zip(event.blocks, allowances)
    ]
