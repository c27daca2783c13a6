"""The objective and the constraints without noise, each with its way back to a dual."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..atoms.spectral import DetRoot, LogDet
from ..conic import triangle
from ..conic.objective import Objective
from ..errors import ModelError
from ..expansion.coefficients import Coefficients
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.nodes import Constant, dense
from .convexity import Convexity
from .matrices import Label, hermitian, real, real_equations


@dataclass(frozen=True)
class Dual:
    """The way to a constraint's multiplier: the program's row for each of its entries, or -1.

    `order` is that of its real matrix, if it is an LMI.
    """

    shape: tuple[int, ...]
    rows: np.ndarray
    order: int = 0
    is_complex: bool = False
    #: Such an equality states each entry twice, and a solver may split its multiplier at will.
    hermitian: bool = False

    def value(self, multipliers: np.ndarray) -> np.ndarray:
        y = np.append(multipliers, 0)[self.rows]
        if not self.order:
            half = len(y) // 2
            Y = (y[:half] + 1j * y[half:] if self.is_complex else y).reshape(self.shape)
            return (Y + Y.conj().T) / 2 if self.hermitian else Y
        Z, n = triangle.unpack_dual(y, self.order), self.order // 2
        free = self.rows[triangle.square(self.order).diagonal()] < 0
        if Z[free].any():
            # A zero on the diagonal leaves its multiplier free: take one that makes Z PSD.
            shift = 1e-9 * np.abs(Z).max()
            rest, schur_form = Z[~free][:, ~free] + shift * np.eye((~free).sum()), Z[~free][:, free]
            needed = schur_form.T @ np.linalg.solve(rest, schur_form) - Z[free][:, free]
            Z[free, free] = max(np.linalg.eigvalsh(needed)[-1], 0)
        if self.is_complex:
            Z = Z[:n, :n] + Z[n:, n:] + 1j * (Z[n:, :n] - Z[:n, n:])
        d = math.isqrt(math.prod(self.shape))
        return Z[:d, :d].reshape(self.shape)


def expanded(convexity: Convexity, expression: Expression, label: Label) -> Coefficients:
    return finite(convexity.results[id(expression)], label)


def finite(rows: Coefficients, label: Label) -> Coefficients:
    if not rows.finite():
        raise ModelError(f"{label()} holds NaN or infinity: a division by zero, or an overflow.")
    return rows


def active_rows(constraint: Constraint) -> np.ndarray:
    return (
        np.arange(constraint.slack.size)
        if constraint.active is None
        else np.flatnonzero(constraint.active)
    )


def lower_constraint(convexity: Convexity, constraint: Constraint) -> Dual:
    """Adds the constraint's cones to the program, and returns where its multipliers will be."""

    def label() -> str:
        return constraint.label

    rows, shape = expanded(convexity, constraint.slack, label), constraint.slack.shape
    if constraint.is_matrix:
        dual = Dual(shape, *convexity.require(rows, math.isqrt(rows.height), label))
        if constraint.strict and dual.order:
            convexity.builder.strictly(dual.rows, dual.order)
        return dual
    rows = _without_ties(rows, constraint)
    if constraint.symbol == "==":
        convexity.require_affine(rows, label)
        placed = convexity.builder.vanish(real_equations(rows, shape))
        return Dual(shape, placed, is_complex=rows.complex, hermitian=hermitian(rows, shape))
    placed, active = np.full(rows.height, -1), active_rows(constraint)
    rows = convexity.rows(rows.take(active), label)
    placed[active] = convexity.builder.nonnegative(rows)
    if constraint.strict:
        convexity.builder.strictly(placed[active])
    return Dual(shape, placed)


def _without_ties(rows: Coefficients, constraint: Constraint) -> Coefficients:
    """Zeroes the rows that compare two constants which differ by the rounding of their bound."""
    bounds = [side for side in (constraint.left, constraint.right) if isinstance(side, Constant)]
    if not bounds or rows.height == 1 < len(rows.keys):
        return rows
    bound = np.broadcast_to(np.abs(dense(bounds[0].value)), constraint.slack.shape).ravel()
    tied = np.abs(rows.constants()) < 1e-14 * bound
    return rows * (1.0 - (tied & ~rows.columns(rows.keys > 0).filled())) if tied.any() else rows


def lower_domain(convexity: Convexity, variable: Variable) -> None:
    """Adds the constraints that `psd=True` and `nonneg=True` stand for."""
    entries, decisions, values = variable._entries()
    keys = convexity.expansion.starts[variable.uid] + decisions
    if variable.psd:
        matrix = Coefficients.from_triplets(entries, keys, values, variable.size)
        convexity.require(matrix, variable.shape[0], variable.__repr__)
    if variable.nonneg:
        keys = np.unique(keys)
        rows = Coefficients.from_triplets(np.arange(len(keys)), keys, np.ones(len(keys)), len(keys))
        convexity.builder.nonnegative(rows)


def lower_objective(
    convexity: Convexity, expression: Expression, maximize: bool
) -> tuple[Coefficients, Objective, np.ndarray | None]:
    """The row to minimise, how the user's objective follows from it, and the rows of a diagonal.

    For a·ln(det M) + b, the row is -det_root(M), and M must be definite. The last result is the
    diagonal of M where a determinant is all that varies, and None otherwise.
    """

    def label() -> str:
        return f"The objective {expression}"

    sign, diagonal = 1 if maximize else -1, None
    gain = expanded(convexity, expression, label) * sign
    numbers = convexity.atoms_in(gain)
    atom = convexity.expansion.atoms[numbers[0]] if len(numbers) == 1 else None
    if isinstance(atom, LogDet | DetRoot):
        rest, part = convexity.separate(real(gain, label), numbers[0])
        if (factor := float(part.array()[0, 0])) > 0 and not rest.keys.any():
            root, rows = convexity.variable(numbers[0]), convexity.diagonals[numbers[0]]
            diagonal = rows[: max(len(rows) // 2, 1)]
            if isinstance(atom, LogDet):
                convexity.builder.strictly(diagonal)
                logarithm = (
                    sign * factor * atom.args[0].shape[0],
                    sign * float(rest.at(np.ones(1))[0]),
                )
                return root * -1, Objective(True, logarithm), diagonal
    return convexity.rows(gain, label) * -1, Objective(maximize), diagonal
