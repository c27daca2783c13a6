"""Expressions that a loop has repeated, as the entries of one array, which is expanded once.

Two expressions are alike if they do the same operations on inputs of the same shapes. An input is a
leaf, a node that is used more than once, or one that has no form with a leading axis.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..expressions import tree
from ..expressions.expression import Expression
from ..expressions.nodes import (
    Add,
    Alias,
    Arrange,
    Constant,
    MatMul,
    Multiply,
    Sum,
    operands,
    stack,
)

#: Fewer expressions than this are quicker one by one, and so is a step of more numbers than this.
FEW, LARGE = 8, 1000
#: The most expressions in one array.
MANY = 1000


def vectorised(roots: Sequence[Expression]) -> dict[int, Expression]:
    """By `id`, what to expand in place of each root that is repeated. All must be real."""
    if len(roots) < FEW:
        return {}
    uses = Counter(id(arg) for node in tree.ordered(roots, operands) for arg in operands(node))
    uses.update(map(id, roots))

    def inner(node: Expression) -> Sequence[Expression]:
        return operands(node) if uses[id(node)] == 1 and _has_array_form(node) else ()

    groups: dict[tuple[Any, ...], list[list[Expression]]] = defaultdict(list)
    for root in roots:
        if not root.varies and inner(root):
            steps, pending, kinds = [], [root], []
            while pending:  # Parents first. An input stands in it once for each use.
                steps.append(node := pending.pop())
                pending += (inputs := inner(node))
                kinds.append((node.shape, len(inputs), _operation(node) if inputs else None))
            groups[tuple(kinds)].append(steps)
    found: dict[int, Expression] = {}
    for key, members in groups.items():
        for start in range(0, len(members) * (len(members) >= FEW), MANY):
            own = members[start : start + MANY]
            array = _array([kind[1] for kind in key], own)
            for steps, positions in zip(own, array._positions):
                found[id(steps[0])] = Arrange([array], np.asarray(positions), "index", "…")
    return found


def _has_array_form(node: Expression) -> bool:
    if node._numeric or not isinstance(node, Add | Alias | Arrange | MatMul | Multiply | Sum):
        return False
    numbers = node.size * (node.args[0].shape[-1] if isinstance(node, MatMul) else 1)
    return 0 < numbers <= LARGE and all(0 < arg.size <= LARGE for arg in operands(node))


def _operation(node: Expression) -> tuple[Any, ...]:
    """With which operands hold decisions or noise, as a product treats its two factors by that."""
    holds = tuple((arg.decision is None, arg.random is None) for arg in operands(node))
    own = holds if isinstance(node, Multiply | MatMul) else None
    return type(node), getattr(node, "signs", None), getattr(node, "axes", None), own


def _array(counts: list[int], members: list[list[Expression]]) -> Expression:
    """One expression with the members along a new first axis.

    `counts` has each step's number of operands.
    """
    done: list[Expression] = []
    for count, nodes in reversed([*zip(counts, zip(*members))]):
        inputs = done[len(done) - count :]
        done[len(done) - count :] = [_step(nodes, inputs) if count else _leading(nodes)]
    return done[0]


def _leading(nodes: Sequence[Expression]) -> Expression:
    """The nodes stacked along a new first axis, of length one if they are all the same node."""
    if all(node is nodes[0] for node in nodes):
        return nodes[0][None]
    if all(isinstance(node, Constant) and isinstance(node.value, np.ndarray) for node in nodes):
        return Constant([node.value for node in nodes])
    return stack(nodes)


def _step(nodes: Sequence[Expression], inputs: list[Expression]) -> Expression:
    """One node that does to the stacked `inputs` what each of these like nodes does to its own."""
    node, count, result = nodes[0], len(nodes), inputs[0]
    if isinstance(node, Arrange):
        # Where each entry of a member's inputs, and then its zero, lies among those of all.
        starts = np.cumsum([0, *(own.size for own in inputs)])
        places = [
            np.broadcast_to(start + own._positions.reshape(len(own), -1), (count, own[0].size))
            for own, start in zip(inputs, starts)
        ]
        table = np.hstack([*places, np.full((count, 1), -1)])
        chosen = np.array([own.positions.ravel() for own in nodes])  # type: ignore[attr-defined]
        positions = np.take_along_axis(table, chosen, axis=1).reshape(count, *node.shape)
        return Arrange(inputs, positions, "index", "…")
    if isinstance(node, Add | Multiply):
        inputs = [
            own.reshape(len(own), *(1,) * (1 + node.ndim - own.ndim), *own.shape[1:])
            for own in inputs
        ]
        result = Add(inputs, node.signs) if isinstance(node, Add) else Multiply(*inputs)
    elif isinstance(node, MatMul):
        (a, b), inner = inputs, node.args[0].shape[-1]
        terms = Multiply(a.reshape(len(a), -1, inner, 1), b.reshape(len(b), 1, inner, -1))
        result = Sum(terms, 2, False)
    elif isinstance(node, Sum):
        result = Sum(inputs[0], tuple(axis + 1 for axis in node.axes), False)
    positions = np.broadcast_to(result._positions.reshape(len(result), -1), (count, node.size))
    return Arrange([result], positions.reshape(count, *node.shape), "index", "…")
