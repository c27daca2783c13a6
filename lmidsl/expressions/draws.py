"""Values of an expression at many draws at once. A random node's have the draws as first axis."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import tree
from .expression import Expression
from .leaves import Leaf
from .nodes import Add, Alias, Arrange, MatMul, Multiply, Part, Sum, dense
from .values import evaluate


def spread(args: Sequence[Expression], values: Sequence[Any], ndim: int) -> list[np.ndarray]:
    """The values with an axis of draws and `ndim` more, so that they broadcast."""
    return [
        np.reshape(
            value, (-1 if arg.random is not None else 1, *[1] * (ndim - arg.ndim), *arg.shape)
        )
        for arg, value in zip(args, values)
    ]


def each_draw(
    function: Callable[..., Any], args: Sequence[Expression], values: Sequence[Any]
) -> np.ndarray:
    count = max(len(value) for arg, value in zip(args, values) if arg.random is not None)
    columns = [v if arg.random is not None else [v] * count for arg, v in zip(args, values)]
    return np.array([function(*map(np.asarray, own)) for own in zip(*columns)])


def evaluate_draws(root: Expression, leaf: Callable[[Leaf], Any]) -> np.ndarray:
    def visit(node: Expression, values: list[np.ndarray]) -> np.ndarray:
        if node.random is None or isinstance(node, Leaf):
            return evaluate(node, leaf)
        if isinstance(node, Add | Multiply):
            return node._compute(*spread(node.args, values, node.ndim))
        if isinstance(node, Alias | Part):
            return node._compute(*values)
        if isinstance(node, Sum):
            return values[0].sum(axis=tuple(k + 1 for k in node.axes)).reshape(-1, *node.shape)
        if isinstance(node, MatMul):
            (a, b), k = node.args, node.args[0].shape[-1]
            product = values[0].reshape(-1, a.size // k, k) @ values[1].reshape(-1, k, b.size // k)
            return product.reshape(-1, *node.shape)
        if isinstance(node, Arrange):
            flat = [np.reshape(dense(v), (-1, arg.size)) for arg, v in zip(node.args, values)]
            count = max(map(len, flat))
            whole = [np.broadcast_to(part, (count, part.shape[1])) for part in flat]
            return np.hstack([*whole, np.zeros((count, 1))])[:, node.positions]
        if hasattr(node, "_compute_draws"):
            return np.asarray(node._compute_draws(*values))
        return each_draw(node._compute, node.args, values)

    with np.errstate(all="ignore"):
        return tree.fold(root, visit, lambda node: () if node.random is None else node.args)
