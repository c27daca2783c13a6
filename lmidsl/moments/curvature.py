"""Whether an expression is convex in some of its random objects, as far as its tree shows."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum
from ..atoms.norms import Norm, SumSquares
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf
from ..expressions.nodes import Add, Alias, ComplexPart, MatMul, Multiply
from ..expressions.numeric_values import numeric_value

#: What an expression may be in the noise. An affine one is both, and a constant one is also FIXED.
CONVEX, CONCAVE, FIXED = 1, 2, 4
AFFINE = CONVEX | CONCAVE


def convex_in(root: Expression, uids: Collection[int]) -> bool:
    """Whether the rules of composition show it convex in the random objects with these `uids`."""

    def visit(node: Expression, args: list[int]) -> int:
        if isinstance(node, Leaf):
            return AFFINE if node.uid in uids else AFFINE | FIXED
        args = args[:1] if isinstance(node, Alias) else args
        if (common := _common(args)) & FIXED:
            return common
        if isinstance(node, Applied):
            return 0
        if isinstance(node, Atom):
            return _of_atom(node, common)
        if isinstance(node, Add):
            return _common([a if sign > 0 else _negated(a) for a, sign in zip(args, node.signs)])
        if isinstance(node, Multiply | MatMul):
            return _of_product(node, args)
        return (
            common
            if common == AFFINE or not isinstance(node, ComplexPart) or node.kind == "real"
            else 0
        )

    return bool(tree.fold(root, visit) & CONVEX)


def _common(args: list[int]) -> int:
    return int(np.bitwise_and.reduce([AFFINE | FIXED, *args]))


def _negated(shape: int) -> int:
    return {CONVEX: CONCAVE, CONCAVE: CONVEX}.get(shape, shape)


def _of_atom(atom: Atom, args: int) -> int:
    if args == AFFINE and (atom.entrywise or not atom.shape):
        return CONVEX if atom.convex else CONCAVE
    inner = atom.args[0]
    while isinstance(inner, Alias):
        inner = inner.args[0]
    rises = isinstance(atom, Norm | SumSquares | Abs) and getattr(inner, "nonnegative", False)
    return CONVEX if args & CONVEX and (rises or isinstance(atom, Maximum)) else 0


def _of_product(node: Expression, args: list[int]) -> int:
    if not (args[0] | args[1]) & FIXED:
        return (
            CONVEX
            if isinstance(node, Multiply) and node.args[0] is node.args[1] and args[0] == AFFINE
            else 0
        )
    factor, shape = (node.args[0], args[1]) if args[0] & FIXED else (node.args[1], args[0])
    if shape == AFFINE:
        return AFFINE
    if not factor._numeric or factor.varies or np.iscomplexobj(values := numeric_value(factor, {})):
        return 0
    return shape if (values >= 0).all() else _negated(shape) if (values <= 0).all() else 0
