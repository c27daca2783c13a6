"""Any convex function of the noise, for methods that draw: each draw gets its own epigraph.

The variables of such an epigraph are local. They are numbered from `LOCAL`, apart from all others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
from ..conic import Cone
from ..expansion.coefficients import STRIDE, Coefficients, stacked
from .builder import Builder
from .convexity import Convexity

LOCAL = STRIDE - 2**20


def local_lowering(convexity: Convexity) -> Convexity:
    builder = Builder(0, LOCAL, convexity.builder.limits)
    return Convexity(convexity.expansion, convexity.results, builder, per_draw=True)


@dataclass(frozen=True, eq=False)
class Recourse:
    """`part` is what the local variables add to a block, and `rows` lie in the `cones`.

    `atoms` has each atom with its arguments and its variable, the inner ones first.
    """

    part: Coefficients
    rows: Coefficients
    cones: tuple[Cone, ...]
    atoms: list[tuple[Atom, list[Coefficients], Coefficients]]
    count: int

    @classmethod
    def split(
        cls, triangle: Coefficients, local: Convexity
    ) -> tuple[Coefficients, Recourse | None]:
        """The triangle without its local variables, and what stands for those."""
        own = triangle.keys % STRIDE >= LOCAL
        if not own.any():
            return triangle, None
        atoms = []
        for number, variable in sorted(local.defined.items()):
            atom = local.expansion.atoms[number]
            atoms.append((atom, [local.in_variables(arg) for arg in atom.args], variable))
        builder = local.builder
        rows, count = stacked(builder.parts), builder.count - LOCAL
        return triangle.columns(~own), cls(
            triangle.columns(own), rows, (*builder.cones,), atoms, count
        )

    @property
    def keys(self) -> np.ndarray:
        return np.concatenate(
            [self.rows.keys, *(a.keys for _, args, _ in self.atoms for a in args)]
        )

    @property
    def decisions(self) -> np.ndarray:
        """The decisions of the model that it holds."""
        decisions = self.keys % STRIDE
        return decisions[decisions < LOCAL]

    def renumbered(self, codes: np.ndarray) -> Recourse:
        """With each monomial known by its place among these codes."""

        def own(rows: Coefficients) -> Coefficients:
            code, decision = np.divmod(rows.keys, STRIDE)
            return Coefficients(rows.matrix, np.searchsorted(codes, code) * STRIDE + decision)

        atoms = [(atom, [*map(own, args)], variable) for atom, args, variable in self.atoms]
        return replace(self, rows=own(self.rows), atoms=atoms)

    def values(self, x: np.ndarray, monomials: np.ndarray) -> np.ndarray:
        """The true value at each draw of the variables in `part`, from (1 + monomials, draws)."""
        start, draws = monomials.shape
        known = np.vstack([monomials, np.zeros((self.count, draws))])

        def at_draws(rows: Coefficients) -> np.ndarray:
            place, decision = np.divmod(rows.keys, STRIDE)
            local = decision >= LOCAL
            places = np.arange(len(place)), np.where(local, start + decision - LOCAL, place)
            factors = sparse.csr_array((x[decision * ~local], places), (len(place), len(known)))
            return np.asarray(rows.matrix @ factors @ known)

        for atom, args, variable in self.atoms:
            given = (at_draws(rows).reshape(*a.shape, draws) for rows, a in zip(args, atom.args))
            columns, value = variable.array(), atom.value(*given).reshape(-1, draws).T
            scalars = (value @ columns.conj()).real / (abs(columns) ** 2).sum(axis=0)
            known[start + variable.keys - LOCAL] = scalars.T
        return known[start + self.part.keys - LOCAL]

    def lower(self, builder: Builder, monomials: np.ndarray) -> Coefficients:
        """Adds the cones for each line of (draws, 1 + monomials). Returns `part` at each."""
        count = len(monomials)
        builder.reserve(count * self.rows.stored)
        first, draw = builder.variables(count * self.count).keys[0], np.arange(count)[:, None]

        def copies(rows: Coefficients) -> Coefficients:
            lines, columns, values = rows.triplets()
            place, decision = np.divmod(rows.keys[columns], STRIDE)
            keys = np.where(
                decision >= LOCAL, first + draw * self.count + decision - LOCAL, decision
            )
            return Coefficients.from_triplets(
                (draw * rows.height + lines).ravel(),
                keys.ravel(),
                (monomials[:, place] * values).ravel(),
                count * rows.height,
            )

        start = 0
        for cone in self.cones:
            builder.add(copies(self.rows.take(start + np.arange(cone.rows))), cone, count)
            start += cone.rows
        return copies(self.part)
