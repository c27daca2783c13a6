"""The slopes of a loss that is convex and piecewise linear in one random object.

Its worst mean over a Wasserstein ball is its mean on the observations, plus the radius times its
greatest slope (Mohajerin Esfahani and Kuhn, 2018).
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum
from ..atoms.norms import Norm
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf
from ..expressions.nodes import Add, Alias, Arrange, Constant, MatMul, Multiply, stack

#: The most affine pieces that are written out.
PIECES = 128


def _noisy(root: Expression) -> list[Expression]:
    nodes = tree.ordered([root], tree.with_noise)
    return [node for node in nodes if node.random is not None]


def is_piecewise_linear(loss: Expression) -> bool:
    """Whether noise passes only through linear maps, maxima, moduli, 1-norms and ∞-norms."""

    def is_fine(node: Any) -> bool:
        if isinstance(node, Norm):
            return node.order in (1, np.inf) and node.args[0].ndim == 1
        if isinstance(node, Multiply | MatMul):
            return any(arg.random is None for arg in node.args)
        return isinstance(node, Abs | Maximum) or not isinstance(node, Atom | Applied)

    return all(map(is_fine, _noisy(loss)))


def pieces(loss: Expression) -> list[Expression] | None:
    """Scalars that are affine in the noise, of which the loss is the greatest. None if too many."""
    found, pending = [], [loss]
    while pending:
        own = pending.pop()
        if not (atoms := [node for node in _noisy(own) if isinstance(node, Atom)]):
            found.append(own)
            continue
        options = list(itertools.islice(_options(atoms[-1]), PIECES + 1))
        if len(found) + len(pending) + len(options) > PIECES:
            return None
        pending += [_with(own, atoms[-1], option) for option in options]
    return found


def _options(atom: Atom) -> Any:
    """Each way to take one branch in every entry of the atom."""
    first = atom.args[0]
    if isinstance(atom, Norm):
        if atom.order == 1:
            return (
                first @ np.array(signs) for signs in itertools.product((1, -1), repeat=len(first))
            )
        return (sign * entry for entry in first for sign in (1, -1))
    branches = stack([first, -first] if isinstance(atom, Abs) else atom.args).reshape(-1, atom.size)
    choices = itertools.product(range(len(branches)), repeat=atom.size)
    return (branches[list(own), np.arange(atom.size)].reshape(atom.shape) for own in choices)


def _with(root: Expression, old: Expression, new: Expression) -> Expression:
    return tree.substituted(root, lambda n: new if n is old else n if n.random is None else None)


def growth(loss: Expression, direction: np.ndarray) -> Expression:
    """The slope of the loss far out in a direction: the loss there, without its constant terms."""

    def visit(node: Any, args: list[Expression]) -> Expression:
        if node.random is None:
            return node
        if isinstance(node, Leaf):
            return Constant(direction)
        if isinstance(node, Alias):
            return args[0]
        if isinstance(node, Add | Arrange | Maximum):
            pairs = zip(node.args, args)
            args = [
                Constant(np.zeros(old.shape)) if old.random is None else new for old, new in pairs
            ]
        return tree.with_arguments(node, args)

    return tree.fold(loss, visit, tree.with_noise)
