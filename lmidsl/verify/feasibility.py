"""Whether a point x meets the cones of Gx + h ∈ K, up to the rounding of each cone's own terms.

The terms of a row are |G||x| + |h|, so no other row can loosen it. Every cone is seen as a
symmetric matrix, and an "axis" is one place on its diagonal: a linear row has one axis.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..conic.form import TINY, StandardForm

#: The share of its terms by which a row may be off.
ROUNDING = 1e-14
#: A cone needs no rounding if it holds with its diagonal lowered by this share of its terms.
SURE_MARGIN = ROUNDING / 10
#: A term below this share of its row is so small that the row's rounding could stand in for it.
NEGLIGIBLE_TERM = 1e6 * ROUNDING
#: Rounding of more than this share of a diagonal is not forgiven, however large the design is.
COARSE = 1e-5


class Slack:
    """The slack Gx + h at a point, with the size of its terms.

    For a ray, pass a form with h = 0.
    """

    def __init__(self, form: StandardForm, x: np.ndarray) -> None:
        G, _, moduli, _ = form.operators
        self.form, self.x, self.layout = form, x, form.layout
        self.values = G @ x + form.h
        self.terms = moduli @ np.abs(x) + np.abs(form.h)
        #: The terms of each axis.
        self.sizes = form.layout.largest(self.terms)

    def lacking(self, shares: np.ndarray | float) -> np.ndarray:
        """For each axis, by how much its cone is violated, as a multiple of the cone's rounding.

        Each diagonal entry is first lowered by `shares` times its terms. Zero says that the cone is
        met.
        """
        layout, lowered = self.layout, self.values.copy()
        # What is left of an entry off the diagonal may be rounding too.
        lowered[(layout.first != layout.second) & (np.abs(lowered) <= SURE_MARGIN * self.terms)] = 0
        if self.coarse.any():
            lowered[layout.heads] -= self._room_for_coarse_entries()
        lowered[layout.heads] -= shares * self.sizes * layout.centre[layout.heads]
        deficits = layout.deficits(lowered, layout.spread(ROUNDING * self.sizes + TINY))
        found = np.zeros(layout.axes)
        np.maximum.at(found, layout.cone_of, np.abs(deficits))
        return found[layout.leaders]

    @cached_property
    def coarse(self) -> np.ndarray:
        """Marks the entries off a diagonal whose rounding is not small beside that diagonal."""
        diagonals = self.layout.spread(self.sizes)
        return np.asarray((SURE_MARGIN * self.terms > COARSE * diagonals) & (diagonals > 0))

    def _room_for_coarse_entries(self) -> np.ndarray:
        """How far to lower each diagonal entry, to outweigh the `coarse` entries' rounding."""
        i, j = self.layout.first[self.coarse], self.layout.second[self.coarse]
        errors, ratios = (
            SURE_MARGIN * self.terms[self.coarse],
            np.sqrt(self.sizes[i] / self.sizes[j]),
        )
        return np.bincount(
            np.append(i, j), np.append(errors * ratios, errors / ratios), self.layout.axes
        )

    @cached_property
    def needs_rounding(self) -> np.ndarray:
        """Marks the axes of those matrices and norms that hold at best with the help of rounding.

        That is, they fail once their diagonal is lowered by `SURE_MARGIN` times its terms.
        """
        return (self._short > 0) & ~self.layout.scalar[self.layout.heads]

    @cached_property
    def beside_a_violation(self) -> np.ndarray:
        """Marks the axes of matrices and norms that share variables with a slightly broken cone.

        Breaking that cone by rounding may be what gives them an interior. Without this mark, a
        program with no interior would pass with a gap of the square root of rounding.
        """
        parts, broken = self.form.parts, self._short * ROUNDING > 2 * SURE_MARGIN
        beside = parts.total(parts.axes, broken)[parts.axes] > 0
        return np.asarray(beside & ~self.layout.scalar[self.layout.heads])

    @cached_property
    def _short(self) -> np.ndarray:
        return self.lacking(SURE_MARGIN)

    def error(self) -> float:
        """The greatest violation, as a multiple of the rounding. At most 1 passes."""
        error = self._short.max(initial=0)
        if (strict := self.form.strict) is not None:
            zero = self.sizes[strict] == 0
            short = self.lacking(np.where(strict, ROUNDING, -ROUNDING))[strict]
            error = max(error, 1 + short.max()) if short.any() else error
            error = np.inf if zero.any() else error
        return float(error)

    def rests_on_rounding(self) -> bool:
        """Whether a cone needs rounding where a term is small enough to be lost in that rounding.

        With a P of size 1e15, both P ⪰ I and A'P + PA ⪯ 0 hold up to rounding for an unstable A.
        Linear rows cannot do that: if they are infeasible, they are so by a fixed amount.
        """
        if not (self.needs_rounding & (self.sizes > 0)).any():
            return False
        form, layout = self.form, self.layout
        rows = layout.heads[~layout.scalar[layout.heads]]
        owners = np.append(form.entry_rows(), np.arange(layout.rows))
        terms = np.abs(np.append(form.G.data * self.x[form.G.indices], form.h))
        with_negligible_terms = np.intersect1d(
            rows, owners[(terms > 0) & (terms < NEGLIGIBLE_TERM * self.terms[owners])]
        )
        return bool(
            np.isin(
                form.parts.axes[self.needs_rounding], form.parts.rows[with_negligible_terms]
            ).any()
        )
