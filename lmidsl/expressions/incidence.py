"""Which coordinates of the noise each entry of an expression depends on, by its tree."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from . import tree
from .applied import Applied
from .expression import Expression
from .nodes import Add, Alias, Arrange, ComplexPart, MatMul, Multiply, Sum
from .numeric_values import numeric_value


def incidence(root: Expression, randoms: Sequence[Any]) -> sparse.csr_array:
    """(entries, coordinates of the `randoms` in a row), not zero where the entry may depend on it.

    The coordinates of other random objects are left out.
    """
    ends = np.cumsum([0, *(random.source.coordinates for random in randoms)]).tolist()
    starts = {random.uid: start for random, start in zip(randoms, ends)}

    def visit(node: Any, parts: list[sparse.csr_array]) -> sparse.csr_array:
        if parts:
            return sparse.csr_array(_combined(node, parts) > 0, dtype=float)
        if node.random is None or node.uid not in starts:
            return sparse.csr_array((node.size, ends[-1]))
        entries, coordinates, values = node.source.triplets()
        own = (coordinates >= 0) & (values != 0)
        places = entries[own], starts[node.uid] + coordinates[own]
        return sparse.csr_array((np.ones(own.sum()), places), (node.size, ends[-1]))

    return tree.fold(root, visit, tree.with_noise)


def _combined(node: Any, parts: list[sparse.csr_array]) -> Any:
    """The incidence of a node, from those of its operands."""
    operands = node._operands
    if isinstance(node, Arrange):
        nothing = sparse.csr_array((1, parts[0].shape[1]))
        return sparse.vstack([*parts, nothing], format="csr")[node.positions.ravel()]
    if isinstance(node, MatMul):
        a, b = operands
        left, right = _pattern(a).reshape(-1, len(b)), _pattern(b).reshape(len(b), -1)
        through_a = sparse.kron(sparse.eye_array(len(left)), right.T) @ parts[0]
        return through_a + sparse.kron(left, sparse.eye_array(right.shape[1])) @ parts[1]
    if isinstance(node, Sum):
        sums = np.broadcast_to(np.arange(node.size).reshape(node.kept), operands[0].shape).ravel()
        places = sums, np.arange(len(sums))
        return sparse.csr_array((np.ones(len(sums)), places), (node.size, len(sums))) @ parts[0]
    if not _is_entrywise(node):
        used = sum(part.sum(axis=0) for part in parts)
        return sparse.csr_array(np.atleast_2d(used))[np.zeros(node.size, int)]
    spread = [
        part[np.broadcast_to(arg._positions, node.shape).ravel()]
        for arg, part in zip(operands, parts)
    ]
    whole = sum(spread[1:], spread[0])
    if isinstance(node, Multiply):
        return whole * (_pattern(operands[0]) * _pattern(operands[1])).reshape(-1, 1)
    return whole


def _is_entrywise(node: Any) -> bool:
    if isinstance(node, Applied):
        return (
            isinstance(node.function, np.ufunc)
            and node.function.signature is None
            and not node.parts
        )
    same_shape = all(arg.shape == node.shape for arg in node._operands)
    plain = isinstance(node, Add | Alias | ComplexPart | Multiply)
    return plain or (getattr(node, "entrywise", False) and same_shape)


def _pattern(node: Expression) -> np.ndarray:
    """One for each entry that is not known to be zero."""
    fixed = node._numeric and not node.varies
    return 1.0 * (numeric_value(node, {}) != 0) if fixed else np.ones(node.shape)
