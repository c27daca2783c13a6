"""`from_cvxpy`: the tree of an affine expression, atom by atom."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from ...errors import ModelError
from ...expressions import tree
from ...expressions.expression import Expression
from ...expressions.matrices import kron
from ...expressions.nodes import Constant, dense
from ..linear_maps import linear
from . import cvxpy, twins

_OPERATORS = {
    "AddExpression": operator.add,
    "multiply": operator.mul,
    "MulExpression": lambda a, b: a @ b if a.shape and b.shape else a * b,
    "DivExpression": operator.truediv,
    "kron": kron,
}


def from_cvxpy(expression: Any) -> Expression:
    """An affine expression of CVXPY, as one of ours. Its variables and parameters stay the same.

    >>> enough = lm.Prob(lm.from_cvxpy(x) @ yields >= demand) >= 0.99
    """
    cp = cvxpy()
    if not isinstance(expression, cp.Expression):
        raise ModelError(
            "Convert the sides of a constraint, and then compare them: from_cvxpy takes an "
            f"expression of CVXPY, not {type(expression).__name__}."
        )
    if not expression.is_affine():
        raise ModelError(
            "Convert the affine parts and apply lmidsl's own function, such as lm.norm, or bound "
            f"it by a new variable in CVXPY. from_cvxpy takes affine expressions, not {expression}."
        )

    def constant(node: Any) -> bool:
        return not node.variables() and not node.parameters()

    def visit(node: Any, args: list[Expression]) -> Expression:
        if constant(node):
            return Constant(node.value)
        if isinstance(node, cp.Variable | cp.Parameter):
            return _leaf(node)
        if (kind := type(node).__name__) in _OPERATORS:
            return reduce(_OPERATORS[kind], args).reshape(node.shape)
        if kind == "NegExpression":
            return -args[0]
        given = [None if isinstance(arg, Constant) else arg for arg in args]

        def numeric(*values: np.ndarray) -> np.ndarray:
            rest = iter(values)
            inputs = [
                dense(a._compute()) if own is None else next(rest) for a, own in zip(args, given)
            ]
            return np.reshape(dense(node.numeric(inputs)), node.shape)

        found = linear(numeric, [arg for arg in given if arg is not None], kind)
        if found is None:
            raise ModelError(
                f"Give {node} a Parameter of its own: it is not affine in those that it has."
            )
        return found

    return tree.fold(expression, visit, lambda node: () if constant(node) else node.args)


def _leaf(leaf: Any) -> Expression:
    """What its attributes say of its entries shows in the expression."""
    found: Expression = twins.ours(leaf)
    if leaf.attributes["diag"]:
        found = found * np.eye(leaf.shape[0])
    if (
        isinstance(found, twins.ForeignParameter)
        and leaf.ndim == 2
        and leaf.size > 1
        and leaf.is_hermitian()
    ):
        found = (found + found.H) / 2
    return found
