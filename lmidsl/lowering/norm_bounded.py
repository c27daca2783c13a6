"""Large norm-bounded blocks at probability one, read from the tree as F + Σ LΔR + (LΔR)'.

Expanded, a block has a matrix for each of its entries, from which `sets/petersen.py` finds L and R
again. That serves every spelling, but its work grows with the square of the block's order.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..expansion.coefficients import Coefficients
from ..expansion.expansion import may_be_complex
from ..expressions import tree
from ..expressions.constraints import Constraint, probe
from ..expressions.expression import Expression
from ..expressions.matrices import vstack
from ..expressions.nodes import (
    Add,
    Alias,
    Arrange,
    ComplexPart,
    Constant,
    MatMul,
    Multiply,
    as_expression,
    operands,
)
from ..expressions.numeric_values import numeric_value
from .builder import Builder
from .matrices import bordered, times_identity

#: Blocks with fewer entries than this in all are expanded.
ENTRIES = 16


class BlockTerm(NamedTuple):
    """L Δ R, or L Δ' R if it is `turned`."""

    block: Any
    L: Expression
    R: Expression
    turned: bool

    @property
    def value(self) -> Expression:
        return self.L @ (self.block.T if self.turned else self.block) @ self.R

    @property
    def T(self) -> BlockTerm:
        return BlockTerm(self.block, self.R.T, self.L.T, not self.turned)


class PetersenForm(NamedTuple):
    """`stack` is F above each R, which has one of the `heights`. `lefts` has each L."""

    stack: Expression
    lefts: list[np.ndarray]
    heights: list[int]

    def matrix(self, builder: Builder, rows: Coefficients) -> Coefficients:
        """[[F - λLL', R'], [R, λI]] from the rows of `stack`, with a multiplier for each block."""
        d = len(self.lefts[0])
        corner, start, borders = rows.take(np.arange(d * d)), d * d, []
        for L, height in zip(self.lefts, self.heights):
            builder.nonnegative(multiplier := builder.variables(1))
            corner = corner - multiplier.mapped((L @ L.T).reshape(-1, 1))
            R, start = rows.take(start + np.arange(height * d)), start + height * d
            borders.append((R, times_identity(multiplier, height), height))
        return bordered(corner, d, borders)[0]


class _Other(Exception):
    """The noise enters in some other way."""


def split(constraint: Constraint) -> PetersenForm | None:
    slack = constraint.slack
    nodes = tree.ordered([slack]) if constraint.is_matrix and slack.size > 1 else []
    entries = sum(node.size for node in nodes if _is_block(node))
    if entries < ENTRIES or any(map(may_be_complex, nodes)):
        return None
    try:
        nominal, terms = tree.fold(slack, _visit, lambda n: () if n.random is None else operands(n))
        noise = probe(as_expression(sum(term.value for term in terms)))
        if noise is None or np.abs(noise - noise.T).max() > 1e-12 * np.abs(noise).max():
            return None
        blocks = {term.block.uid: term.block for term in terms}
        sides = [_merged([t for t in terms if t.block.uid == uid]) for uid in blocks]
    except _Other:
        return None
    return PetersenForm(
        vstack([nominal, *(R for _, R in sides)]), [L for L, _ in sides], [len(R) for _, R in sides]
    )


def _is_block(node: Expression) -> bool:
    region = getattr(getattr(node, "source", None), "region", None)
    return region is not None and region.round and node.ndim == 2


def _visit(
    node: Any, parts: list[tuple[Expression, list[BlockTerm]]]
) -> tuple[Expression, list[BlockTerm]]:
    """The node at Δ = 0, and its terms."""
    if node.random is None:
        return node, []
    if _is_block(node):
        (p, q), radius = node.shape, node.source.factor[0]
        term = BlockTerm(node, Constant(radius * np.eye(p)), Constant(np.eye(q)), False)
        return Constant(np.zeros((p, q))), [term]
    nominals, owns = [part[0] for part in parts], [part[1] for part in parts]
    if node.ndim != 2:
        raise _Other
    if isinstance(node, Alias) or (isinstance(node, ComplexPart) and node.kind != "imag"):
        return parts[0]
    if isinstance(node, Arrange):
        starts = np.cumsum([0, *(arg.size for arg in node.args)])
        placed = zip(node.args, starts, owns)
        terms = [t for arg, k, own in placed if own for t in _placed(node.positions - k, arg, own)]
        return Arrange(nominals, node.positions, "index", "…"), terms
    if isinstance(node, Add) and all(
        a.shape == node.shape for a, own in zip(node.args, owns) if own
    ):
        terms = [t._replace(L=sign * t.L) for sign, own in zip(node.signs, owns) for t in own]
        return Add(nominals, node.signs), terms
    if isinstance(node, MatMul | Multiply) and sum(map(bool, owns)) == 1:
        (a, b), plain = nominals, nominals[bool(owns[0])]
        if isinstance(node, Multiply) and not plain.shape and not plain.varies:
            return Multiply(a, b), [t._replace(R=plain * t.R) for t in owns[0] + owns[1]]
        if isinstance(node, MatMul) and not plain.varies:
            terms = [t._replace(R=t.R @ b) for t in owns[0]]
            return MatMul(a, b), terms + [t._replace(L=a @ t.L) for t in owns[1]]
    raise _Other


def _placed(positions: np.ndarray, arg: Expression, terms: list[BlockTerm]) -> list[BlockTerm]:
    """The terms of `arg`, if some of its rows and columns fill a rectangle, as it is or turned."""
    own = (positions >= 0) & (positions < arg.size)
    rows, columns = own.any(axis=1), own.any(axis=0)
    if not own.any() or not own[rows][:, columns].all():
        raise _Other
    i, j = np.divmod(positions[rows][:, columns], arg.shape[1])
    for a, b, found in ((i, j, terms), (j, i, [term.T for term in terms])):
        if (a == a[:, :1]).all() and (b == b[:1]).all():
            left, right = (
                np.zeros((own.shape[0], len(found[0].L))),
                np.zeros((found[0].R.shape[1], own.shape[1])),
            )
            left[rows, a[:, 0]] = right[b[0], columns] = 1
            return [t._replace(L=Constant(left) @ t.L, R=t.R @ right) for t in found]
    raise _Other


def _merged(terms: list[BlockTerm]) -> tuple[np.ndarray, Expression]:
    """A constant L and an R with Σ terms = LΔR + (LΔR)', or the same with Δ'. Δ' is as bounded."""
    for turned in (False, True):
        alike = [term if term.turned == turned else term.T for term in terms]
        if all(term.L._numeric for term in alike):
            lefts = np.array([numeric_value(term.L, {}) for term in alike])
            L = lefts[np.abs(lefts).max(axis=(1, 2)).argmax()]
            factors = np.tensordot(lefts, L) / (np.square(L).sum() or 1)
            if np.allclose(factors[:, None, None] * L, lefts, rtol=1e-14, atol=0):
                return L, as_expression(sum(own / 2 * term.R for own, term in zip(factors, alike)))
    raise _Other
