"""A constraint that is rational in its noise, as one LMI that holds it for every value.

Let N = LΔ(I - DΔ)⁻¹. Then F + he(NR) + NQN' ⪰ 0 for all Δ if, with U = [L; D] and V = [0; I],

    [[F, R'], [R, Q]] - U S U' + V S V' - he(U G V') ⪰ 0

for some S ⪰ 0 and skew G that commute with Δ (Fan, Tits and Doyle, 1991). G is only for a real
number that stands more than once. With one block, D = 0 and Q = 0, this is Petersen's lemma.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from ..atoms.derived import OF_NUMPY
from ..check.constraints import is_lmi
from ..check.translation import same_at_a_random_point
from ..conic import triangle
from ..expansion.coefficients import Coefficients, total
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.matrices import hstack
from ..expressions.nodes import as_expression
from ..fractional.complex_rational import complex_form
from ..fractional.models import Fraction
from ..fractional.rational import NotRational
from ..fractional.reader import Reader, operands_with_noise
from . import without_atoms
from .builder import Builder
from .matrices import bordered

#: The most models for the pieces of the moduli and maxima in one entry.
PIECES = 256


@dataclass(frozen=True, eq=False)
class FractionalForm:
    """`stack` has the entries of F, R and Q in a row.

    Adding c to a scalar constraint adds it to `loosened` entries of F. `row` is the flat entry of
    the constraint that it stands for, or 0 for an LMI.
    """

    stack: Expression
    fraction: Fraction
    loosened: int
    row: int
    #: Whether F has a block of order two for each entry of a complex matrix.
    is_a_real_form: bool

    @property
    def counterpart(self) -> tuple[str, bool]:
        """Its description for `explain`, and whether it loses nothing."""
        copies = Counter(self.fraction.blocks)
        exact = len(copies) < 2 and all(own.is_scalar or n == 1 for own, n in copies.items())
        if not self.fraction.D.any() and all(n == 1 and not b.is_scalar for b, n in copies.items()):
            return "Petersen's lemma", exact
        sizes = [
            f"{b.name} ({n}×{n})" if b.is_scalar else f"{b.name} ({n} of {b.rows}×{b.columns})"
            for b, n in copies.items()
        ]
        listed = ", ".join(sizes if len(sizes) <= 30 else [*sizes[:30], "…"])
        order = len(self.fraction.D)
        return f"a linear fractional model of order {order}, with the blocks {listed}", exact

    def matrix(self, builder: Builder, rows: Coefficients) -> Coefficients:
        """The whole matrix of the LMI, from the rows of `stack`. It adds the multipliers."""
        d, k = len(self.fraction.L), len(self.fraction.D)
        F, R, Q = map(rows.take, np.split(np.arange(rows.height), [d * d, d * (d + k)]))
        parts = [bordered(F, d, [(R, Q, k)])[0]]
        U = sparse.csc_array(np.vstack([self.fraction.L, self.fraction.D]))
        V = sparse.eye_array(d + k, k, k=-d, format="csc")
        for block, (left, right) in self.fraction.places().items():
            count = len(left)
            builder.psd(S := builder.variables(triangle.length(count)), count)
            operator = _pairs(V, right, V, right) - _pairs(U, left, U, left)
            parts.append(S.take(triangle.square(count)).mapped(operator))
            if block.is_scalar and count > 1:
                operator = _pairs(V, right, U, left) - _pairs(U, left, V, right)
                parts.append(_skew(builder, count).mapped(operator))
        return total(parts, [1] * len(parts))


def _pairs(A: Any, first: np.ndarray, B: Any, second: np.ndarray) -> sparse.csr_array:
    """The map from M to Σ M[i, j] Aᵢ Bⱼ', for the columns of A and B in lines i and j."""
    (count, width), order = first.shape, A.shape[0]
    left = A[:, first.T.ravel()].T.reshape((width, count * order))
    right = B[:, second.T.ravel()].T.reshape((width, count * order))
    whole = (left.T @ right).tocoo()
    (i, a), (j, b) = np.divmod(whole.row, order), np.divmod(whole.col, order)
    return sparse.csr_array((whole.data, (a * order + b, i * count + j)), (order**2, count**2))


def _skew(builder: Builder, order: int) -> Coefficients:
    """A new skew matrix variable, as the rows of all its entries."""
    i, j = np.indices((order, order))
    places = np.where(i == j, -1, triangle.position(np.maximum(i, j) - 1, np.minimum(i, j)))
    return builder.variables(triangle.length(order - 1)).take(places) * np.sign(i - j).ravel()


def forms(constraint: Constraint) -> list[FractionalForm] | None:
    """The linear fractional model of an LMI, or those of each entry of an inequality.

    None if the constraint is not rational in its noise.
    """
    slack = constraint.slack
    if constraint.symbol == "==" or slack.random is None:
        return None
    whole = is_lmi(constraint) or slack.size == 1
    # Nothing else reads an inverse. So beside one, each piece of a maximum gets a model of its own.
    inverse, found = any(map(inverts, tree.ordered([slack], tree.with_noise))), []
    slack, reader = _with_atoms_around_inverses(slack) if inverse else slack, Reader(inverse)
    try:
        for row, entry in enumerate([slack] if whole else slack.reshape(-1)):
            pieces = [*islice(without_atoms.matrices(entry, inverse), PIECES + 1)]
            if len(pieces) > PIECES:
                return None
            found += [_read(matrix, row, reader) for matrix in pieces]
    except NotRational:
        return None
    return found if inverse or all(form.fraction.blocks for form in found) else None


def inverts(node: Expression) -> bool:
    """Whether the node is the inverse of a matrix, or of complex numbers, with noise in it."""
    if not isinstance(node, Applied) or node.random is None:
        return False
    of_complex_numbers = node.function is np.reciprocal and node.source.paired
    return of_complex_numbers or node.function in (np.linalg.inv, np.linalg.solve)


def _with_atoms_around_inverses(root: Expression) -> Expression:
    """The expression with our atoms for NumPy's abs, maximum and minimum of an inverse.

    Of other noise, such a function is read as its range.
    """

    def change(node: Expression) -> Expression | None:
        if not isinstance(node, Applied) or node.random is None:
            return node if node.random is None else None
        if node.function in OF_NUMPY and any(map(inverts, tree.ordered([node], tree.with_noise))):
            return OF_NUMPY[node.function](*map(_with_atoms_around_inverses, node.shown))
        return node

    return tree.substituted(root, change)


def _read(piece: without_atoms.Matrix, row: int, reader: Reader) -> FractionalForm:
    """The model of one matrix, once the check has compared it with the tree."""
    matrix, loosened = piece
    F, fraction, Q = reader.symmetric(matrix)
    parts = [*map(as_expression, (F, fraction.R, Q))]
    values, copies = reader.drawn(np.random.default_rng(0)), len(fraction.L) // len(matrix)

    def modelled(F: np.ndarray, R: np.ndarray, Q: np.ndarray) -> np.ndarray:
        N = fraction.at(values, np.eye(len(Q)))
        whole = np.asarray(F + N @ R + R.T @ N.T + N @ Q @ N.T)
        return complex_form(whole) if copies == 2 else whole

    if matrix.random is not None and not same_at_a_random_point(
        matrix,
        operands_with_noise,
        lambda node: reader.noise_at(values, node),
        parts,
        modelled,
    ):
        raise NotRational  # Its expansion will say where it is not symmetric.
    stack = hstack([own.reshape(-1) for own in parts])
    return FractionalForm(stack, fraction, copies * loosened, row, is_a_real_form=copies == 2)
