"""A constraint that is rational in its noise, as one LMI that holds it for every value.

Let N = LΔ(I - DΔ)⁻¹. Then F + he(NR) + NQN' ⪰ 0 for all Δ if, with U = [L; D] and V = [0; I],

    [[F, R'], [R, Q]] - U S U' + V S V' - he(U G V') ⪰ 0

for some S ⪰ 0 and skew G that commute with Δ (Fan, Tits and Doyle, 1991). G is only for a real
number that stands more than once. With one block, D = 0 and Q = 0, this is Petersen's lemma.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import InvQuad
from ..check.translation import same_at_a_random_point
from ..conic import triangle
from ..expansion.coefficients import Coefficients, total
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.matrices import bmat, hstack
from ..expressions.nodes import Add, Alias, as_expression
from ..fractional.models import Fraction
from ..fractional.rational import NotRational
from ..fractional.reader import Reader, operands_with_noise
from .builder import Builder
from .matrices import bordered

#: Expanded, a norm-bounded block has a matrix for each entry. So many entries are too many.
BLOCK_ENTRIES = 16
#: So many parameters have too many corners. An envelope for each is then too dear if those have so
#: many entries in all.
PARAMETERS, ENVELOPE_ENTRIES = 9, 400
#: Beside envelopes, a model pays only if Δ has at most this many times the order of the matrix.
STATES = 4
#: As a second try, a model may have about so many entries in its multipliers.
MULTIPLIERS = 1500


@dataclass(frozen=True, eq=False)
class FractionalForm:
    """`stack` has the entries of F, R and Q in a row.

    Adding c to a scalar constraint adds it to `loosened` entries of F.
    """

    stack: Expression
    fraction: Fraction
    loosened: int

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


def may_pay(constraint: Constraint) -> bool:
    """Whether a linear fractional model could be the first choice for this constraint's noise."""
    inverse, entries, parameters, order = _survey(constraint)
    dear = parameters >= PARAMETERS and parameters * triangle.length(order) > ENVELOPE_ENTRIES
    return constraint.symbol != "==" and (
        inverse or (order > 1 and (entries >= BLOCK_ENTRIES or dear))
    )


def has_a_small_expansion(terms: int, order: int) -> bool:
    """Whether a block with so many terms in a box has few corners, or few entries in envelopes."""
    return terms < PARAMETERS or terms * triangle.length(order) <= ENVELOPE_ENTRIES


def has_corners(constraint: Constraint, most: int) -> bool:
    """Whether the constraint can be expanded, and its noise is a box of at most `most` corners."""
    inverse, entries, parameters, _ = _survey(constraint)
    return not (inverse or entries) and 2**parameters <= most


def is_small(constraints: Sequence[Constraint]) -> bool:
    """Whether some of the constraints have linear fractional models, all with few multipliers."""
    found = [own for constraint in constraints for own in forms(constraint) or ()]
    copies = (Counter(form.fraction.blocks).values() for form in found)
    return bool(found) and sum(count**2 for own in copies for count in own) <= MULTIPLIERS


def _survey(constraint: Constraint) -> tuple[bool, int, int, int]:
    """What decides how a constraint is best read.

    That is whether it inverts a matrix, how many entries its norm-bounded blocks have, how many its
    other noise has, and its order.
    """
    inverse, sizes, order = False, {}, len(constraint.slack) if _is_lmi(constraint) else 1
    for node in tree.ordered(
        [constraint.slack], lambda n: n._operands if n.random is not None else ()
    ):
        if isinstance(node, Applied):
            inverse |= node.random is not None and node.function in (np.linalg.inv, np.linalg.solve)
        elif isinstance(node, Norm | SumSquares | InvQuad) and node.random is not None:
            order += node.args[0].size if constraint.slack.size == 1 else 0
        elif node.random is node:
            sizes[node.uid] = node  # type: ignore[attr-defined]
    balls = [n for n in sizes.values() if getattr(n.source.region, "round", False) and n.ndim == 2]  # type: ignore[attr-defined]
    entries = sum(node.size for node in balls)
    return inverse, entries, sum(node.size for node in sizes.values()) - entries, order


def first_choice(constraint: Constraint) -> list[FractionalForm] | None:
    """The constraint's `forms`, if they are to be taken in place of its expansion. Else None."""
    if not may_pay(constraint) or (found := forms(constraint)) is None:
        return None
    if _survey(constraint)[0]:  # Expanded, an inverse is a black box.
        return found
    for form in found:
        copies = Counter(block.identity for block in form.fraction.blocks if not block.is_scalar)
        states = sum(block.is_scalar for block in form.fraction.blocks)
        few = not copies and len({*form.fraction.blocks}) < PARAMETERS
        if few or max(copies.values(), default=1) > 1 or states > STATES * len(form.fraction.L):
            return None
    return found


def forms(constraint: Constraint) -> list[FractionalForm] | None:
    """The linear fractional model of an LMI, or of each entry of an inequality.

    None if the constraint is not rational in its noise.
    """
    slack = constraint.slack
    if constraint.symbol == "==" or slack.random is None:
        return None
    whole = _is_lmi(constraint) or slack.size == 1
    inverse = _survey(constraint)[0]  # Nothing else reads one, so a box must do for any set.
    try:
        return [_read(own, inverse) for own in ([slack] if whole else slack.reshape(-1))]
    except NotRational:
        return None


def _is_lmi(constraint: Constraint) -> bool:
    return constraint.is_matrix and constraint.slack.size > 1


def _read(slack: Expression, in_boxes: bool) -> FractionalForm:
    """The model of one slack, once the check has compared it with the tree."""
    matrix, loosened = _with_schur_complement(slack)
    reader = Reader(in_boxes)
    F, fraction, Q = reader.symmetric(matrix)
    if not fraction.blocks:
        raise NotRational
    parts = [*map(as_expression, (F, fraction.R, Q))]
    rng, values = np.random.default_rng(0), {}
    for _, _, blocks in reader.inputs.values():
        for block in blocks:
            own = rng.standard_normal((block.rows, block.columns))
            values[block.identity] = own / np.linalg.norm(own, 2) * rng.uniform(0.5, 1)

    def modelled(F: np.ndarray, R: np.ndarray, Q: np.ndarray) -> np.ndarray:
        N = fraction.at(values, np.eye(len(Q)))
        return np.asarray(F + N @ R + R.T @ N.T + N @ Q @ N.T)

    if not same_at_a_random_point(
        matrix,
        operands_with_noise,
        lambda node: reader.noise_at(values, node),
        parts,
        modelled,
    ):
        raise NotRational  # Its expansion will say where it is not symmetric.
    return FractionalForm(hstack([own.reshape(-1) for own in parts]), fraction, loosened)


def _with_schur_complement(slack: Expression) -> tuple[Expression, int]:
    """A matrix with no random atom that is PSD where the slack is, and its entries that loosen."""
    rest: Any = np.zeros(slack.shape)
    pending, atoms = [(slack, 1)], []
    while pending:
        node, sign = pending.pop()
        if isinstance(node, Alias):
            pending.append((node.args[0], sign))
        elif isinstance(node, Add) and node.random is not None and node.shape == slack.shape:
            pending += [(arg, sign * own) for arg, own in zip(node.args, node.signs)]
        elif isinstance(node, Atom) and node.random is not None and sign < 0:
            atoms.append(node)
        else:
            rest = rest + node if sign > 0 else rest - node
    if not atoms:
        return slack if slack.ndim == 2 else slack.reshape(1, 1), 1
    atom, rest = atoms[0], as_expression(rest)
    if atoms[1:] or atom.size != slack.size:
        raise NotRational
    B, corner = atom.args[0], rest if rest.ndim == 2 else rest.reshape(1, 1)
    is_matrix = atom.ndim == 2 or getattr(atom, "order", None) == 2
    B = B if is_matrix else B.reshape(-1, 1)
    if isinstance(atom, Norm) and atom.order in (None, 2):
        sides = [corner * np.eye(n) for n in B.shape]
        return bmat([[sides[1], B.T], [B, sides[0]]]), sum(B.shape)
    if isinstance(atom, SumSquares | InvQuad):
        C = atom.args[1].reshape(len(B), len(B)) if atom.args[1:] else np.eye(len(B))
        return bmat([[corner, B.T], [B, C]]), 1
    raise NotRational
