"""Derivatives of an optimal value from the multipliers, with no further solve.

At an optimum (x, y) of min c(θ)'x with G(θ)x + h(θ) ∈ K, the derivative of the optimal value is
that of the Lagrangian c(θ)'x - y'(G(θ)x + h(θ)), with x and y held.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..conic import triangle
from ..conic.cones import PSD, Nonnegative
from ..conic.form import StandardForm
from ..conic.scaling import equilibrate
from ..engine.postsolve import Postsolve
from ..expressions.applied import leaves
from ..expressions.leaves import Parameter
from ..expressions.nodes import dense
from ..expressions.numeric_values import Values, numeric_value

#: A program that is built for nearby values is the same one if its numbers move by less than this
#: many times as much. Otherwise its pattern or one of its bases has jumped.
JUMP = 1e3
#: A derivative is in doubt if nearly optimal designs or multipliers move it by this share of its
#: terms.
DOUBT = 0.05
#: That is looked into for programs of up to this many operations.
WORK = 3e8


class Jumped(Exception):
    """The program for nearby values is not the same program with nearby numbers."""


class Lagrangian:
    """The Lagrangian of a solved program, in the units and the sense of the user's objective."""

    def __init__(self, postsolve: Postsolve) -> None:
        self.instance, self.solved = postsolve.instance, postsolve.solved
        self.form, verdict = self.solved.form, self.solved.verdict
        assert verdict.x is not None and verdict.z is not None
        self.x, self.y = verdict.x, self.form.layout.multipliers(verdict.z)
        objective = self.instance.model.objective
        #: The derivative of the user's objective in the program's.
        self.factor = objective.sign
        if objective.logarithm is not None:
            self.factor = objective.logarithm[0] / self.solved.value

    def change(self, other: StandardForm, step: float) -> float:
        """By how much the Lagrangian is greater for the `other` program, at the same x and y.

        That program is for values which differ by the relative `step`. Raises `Jumped` if it is not
        near.
        """
        form = self.form
        if other.G.shape != form.G.shape or other.cones != form.cones:
            raise Jumped
        moves = other.G - form.G
        if np.abs(moves.data).max(initial=0) > JUMP * step * np.abs(form.G.data).max(initial=0):
            raise Jumped
        cost = (other.c - form.c) @ self.x + (other.c0 - form.c0)
        return float(self.factor * (cost - self.y @ (moves @ self.x + (other.h - form.h))))

    def in_open_parameter(
        self, parameter: Parameter, differences: Callable[[Callable[[Values], float]], np.ndarray]
    ) -> np.ndarray:
        """The derivative in a parameter that the template left open, by the chain rule.

        `differences` gives that of a function of the values, for what is not linear in them.
        """
        products, values = self.instance.parametrization, self.instance.values
        assert products is not None
        slots = {id(node): numeric_value(node, values) for node, _ in products.slots}
        slopes = self.solved.program.forms.slopes(self.x, self.y)
        found, functions = np.zeros(parameter.shape, values[parameter.uid].dtype), []
        for (node, _), own in zip(products.slots, products.slopes(slots, self.factor * slopes)):
            if getattr(node, "uid", None) == parameter.uid:
                found = found + own
            elif any(leaf.uid == parameter.uid for leaf in leaves([node])):
                functions.append((node, own))

        def linearised(moved: Values) -> float:
            pairs = (
                (dense(numeric_value(node, moved)) - slots[id(node)], own)
                for node, own in functions
            )
            return float(sum(np.vdot(own, change).real for change, own in pairs))

        return found + differences(linearised) if functions else found

    def may_have_a_kink(self, other: StandardForm) -> bool:
        """Whether other optimal multipliers or designs would give another `change` to `other`.

        It looks within the ellipsoids that their own distances from the cones' edges give.
        """
        form = self.form
        if not 0 < len(form.h) * len(form.c) ** 2 <= WORK:
            return False
        moves, units = other.G - form.G, equilibrate(form).variables
        of_slacks = moves @ self.x + (other.h - form.h)
        of_costs = other.c - form.c - moves.T @ self.y
        terms = np.abs(self.y) @ (abs(moves) @ np.abs(self.x) + np.abs(other.h - form.h))
        terms += np.abs(other.c - form.c) @ (np.abs(self.x) + units)
        G = form.G.toarray() * units
        swings = self._by_multipliers(G, of_slacks), self._by_designs(G, of_costs * units)
        return bool(max(swings) > DOUBT * terms > 0)

    def _by_multipliers(self, G: np.ndarray, of_slacks: np.ndarray) -> float:
        """How far y'Δs can move, while y stays in its cones and G'y stays as it is."""
        data, rows = np.vstack([G.T, of_slacks]), []
        for batch in self.form.layout.batches:
            y, own = self.y[batch.rows], data[:, batch.rows]
            if isinstance(batch.cone, PSD):
                own = batch.cone.transform(
                    _power(triangle.unpack_dual(y, batch.cone.axes), 0.5), own
                )
            else:  # The multipliers of any other cone are only scaled.
                own = (own * y).sum(axis=-1)
            rows.append(own.reshape(len(data), -1))
        scaled = np.hstack(rows).T
        left = (
            scaled[:, -1]
            - scaled[:, :-1] @ np.linalg.lstsq(scaled[:, :-1], scaled[:, -1], 1e-12)[0]
        )
        return float(np.linalg.norm(left))

    def _by_designs(self, G: np.ndarray, of_costs: np.ndarray) -> float:
        """How far Δc'x can move, while x stays in its cones."""
        slack, rows = self.form.G @ self.x + self.form.h, []
        floors = 1e-12 * (
            abs(self.form.G) @ np.abs(self.x) + np.abs(self.form.h) + np.abs(G).sum(axis=1)
        )
        for batch in self.form.layout.batches:
            s, floor, own = (
                slack[batch.rows],
                floors[batch.rows].max(axis=1) + 1e-100,
                G.T[:, batch.rows],
            )
            if isinstance(batch.cone, PSD | Nonnegative):
                S = triangle.unpack(s, batch.cone.axes) + floor[:, None, None] * np.eye(
                    batch.cone.axes
                )
                own = batch.cone.transform(_power(S, -0.5), own)
            else:  # Any other cone is taken to allow no move.
                own = own / floor[:, None]
            rows.append(own.reshape(G.shape[1], -1))
        _, values, vectors = np.linalg.svd(np.hstack(rows).T, full_matrices=False)
        # A direction that moves no cone is one that the model does not see.
        seen = values > 1e-15 * values[0]
        return float(np.linalg.norm(vectors[seen] @ of_costs / values[seen]))


def _power(M: np.ndarray, exponent: float) -> np.ndarray:
    """|M| to a power, for each symmetric matrix."""
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors * (np.abs(values[:, None]) + 1e-200) ** exponent @ vectors.mT)
