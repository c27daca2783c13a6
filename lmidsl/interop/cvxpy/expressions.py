"""`from_cvxpy`: the tree of an affine expression, atom by atom."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from ...errors import ModelError
from ...expressions import tree
from ...expressions.applied import applied
from ...expressions.expression import Expression
from ...expressions.leaves import Variable
from ...expressions.matrices import kron
from ...expressions.nodes import Constant, as_expression, dense
from .. import linear_maps
from . import cvxpy, twins

_OPERATORS = {
    "AddExpression": operator.add,
    "multiply": operator.mul,
    "MulExpression": lambda a, b: a @ b if a.shape and b.shape else a * b,
    "DivExpression": operator.truediv,
    "kron": kron,
}
#: CVXPY's other atoms that multiply their arguments.
_BILINEAR = ("conv", "convolve", "einsum")


class _Numeric:
    """An atom of CVXPY as a NumPy function of those arguments that are not constant."""

    def __init__(self, atom: Any, args: list[Expression]) -> None:
        self.atom, self.__name__ = atom, type(atom).__name__
        self.constants = [dense(a.value) if isinstance(a, Constant) else None for a in args]

    def __call__(self, *values: np.ndarray) -> np.ndarray:
        rest = iter(values)
        inputs = [np.asarray(next(rest)) if own is None else own for own in self.constants]
        return np.reshape(dense(self.atom.numeric(inputs)), self.atom.shape)


def from_cvxpy(expression: Any) -> Expression:
    """An affine expression of CVXPY, as one of ours. Its variables and parameters stay the same.

    >>> enough = lm.Prob(lm.from_cvxpy(x) @ yields >= demand) >= 0.99
    """
    cp = cvxpy()
    from cvxpy.atoms.affine.affine_atom import AffAtom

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
        numeric, given = _Numeric(node, args), [a for a in args if not isinstance(a, Constant)]
        if len(given) == 2 and kind in _BILINEAR:
            return linear_maps.bilinear(numeric, given, kind, None)
        if node.variables() or (isinstance(node, AffAtom) and node.is_atom_affine()):
            if kind in _BILINEAR and len(given) > 1:
                raise ModelError(f"Give the product of the parameters in {node} a Parameter.")
            return linear_maps.affine(numeric, given, kind)
        return applied(numeric, given)[0]  # Any other function of parameters.

    return tree.fold(expression, visit, lambda node: () if constant(node) else node.args)


def _leaf(leaf: Any) -> Expression:
    """What its attributes say of its entries shows in the expression, where its twin lacks that."""
    found: Any = twins.ours(leaf)
    if leaf.attributes["diag"]:
        found = found * np.eye(leaf.shape[0])
    mirrored = any(leaf.attributes[key] for key in twins.MIRRORED)
    built_in = isinstance(found, Variable) and (found.symmetric or found.hermitian)
    if mirrored and not built_in and leaf.ndim >= 2 and leaf.size > 1:
        mirror: Any = np.swapaxes(found, -1, -2)
        found = (found + (mirror if leaf.attributes["symmetric"] else mirror.conj())) / 2
    return as_expression(found)
