"""Affine functions that build matrices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError
from .expression import Expression
from .nodes import Alias, Arrange, Constant, Shown, as_expression, is_zero, numbered


def square(value: Any, function: str) -> Expression:
    matrix = as_expression(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ModelError(
            f"{function} needs a square matrix, but {matrix} has shape {matrix.shape}."
        )
    return matrix


def arranged(
    style: str, items: Iterable[Any], arrange: Callable[[list[np.ndarray]], Any]
) -> Expression:
    """What a NumPy function that only moves entries and adds zeros makes of expressions."""
    args = [as_expression(item) for item in items]
    try:
        positions = np.asarray(arrange([numbers + 1 for numbers in numbered(args)]), np.int64) - 1
    except (ValueError, TypeError, IndexError) as error:
        shapes = ", ".join(str(arg.shape) for arg in args)
        raise ModelError(f"{style} does not apply to the shapes {shapes}: {error}.") from None
    return Arrange(args, positions, style) if args else Constant(np.zeros(positions.shape))


def hstack(items: Iterable[Any]) -> Expression:
    """A list of expressions and arrays side by side, as `np.hstack`.

    >>> lm.hstack([x, t, 1])
    """
    return arranged("hstack", items, np.hstack)


def vstack(items: Iterable[Any]) -> Expression:
    """A list of expressions and arrays, one below the other, as `np.vstack`.

    >>> lm.vstack([P, x])
    """
    return arranged("vstack", items, np.vstack)


def block_diag(*blocks: Any) -> Expression:
    """The blocks down a diagonal, and zeros elsewhere.

    >>> lm.block_diag(P, t)
    """
    import scipy.linalg

    return arranged("block_diag", blocks, lambda parts: scipy.linalg.block_diag(*parts))


def diag(value: Any, k: int = 0) -> Expression:
    """A vector as a diagonal matrix, or the diagonal of a matrix.

    `k` counts diagonals above the main one.

    >>> lm.diag(x) >> A1
    """
    return arranged("diag", [value], lambda parts: np.diag(parts[0], k))


def trace(matrix: Any) -> Expression:
    """The sum of the diagonal of a matrix.

    >>> lm.Minimize(lm.trace(A1 @ P))
    """
    base = as_expression(matrix)
    if base.ndim != 2:
        raise ModelError(f"trace needs a matrix, but {base} has shape {base.shape}.")
    if isinstance(base, Shown) and base.traced is not None:
        return base.traced
    return Alias(diag(base).sum(), "trace", [base])


def he(matrix: Any) -> Expression:
    """M + M.H

    >>> lm.he(A @ P) << 0
    """
    base = as_expression(matrix)
    base = square(base, "he") if base.shape else base
    return Alias(base + base.H, "he", [base])


def outer(a: Any, b: Any) -> Expression:
    """The outer product of two vectors, as `np.outer`.

    >>> lm.outer(x, [1, 2, 3])
    """
    left, right = as_expression(a), as_expression(b)
    return Alias(left.reshape(left.size, 1) * right.reshape(1, right.size), "outer", [left, right])


def kron(a: Any, b: Any) -> Expression:
    """The Kronecker product, as `np.kron`.

    >>> lm.kron(np.eye(3), P)
    """
    left, right = as_expression(a), as_expression(b)
    numbers = [e.value for e in (left, right) if isinstance(e, Constant) and e.ndim == 2]
    if len(numbers) == 2 and any(map(sparse.issparse, numbers)):
        return Constant(sparse.kron(*numbers))
    ndim = max(left.ndim, right.ndim)
    m, n = ((1,) * (ndim - e.ndim) + e.shape for e in (left, right))
    product = left.reshape([k for size in m for k in (size, 1)]) * right.reshape(
        [k for size in n for k in (1, size)]
    )
    return Alias(product.reshape([p * q for p, q in zip(m, n)]), "kron", [left, right])


def combination(weights: Any, matrices: Any) -> Expression:
    """sum(weights[k] * matrices[k]), for a vector and a stack or list of arrays.

    >>> lm.combination(x, [A1, A2])
    """
    w, shape = as_expression(weights), None
    if isinstance(matrices, list | tuple) and matrices and all(map(sparse.issparse, matrices)):
        if len({matrix.shape for matrix in matrices}) == 1:
            shape = matrices[0].shape
            matrices = sparse.vstack([matrix.reshape((1, -1)) for matrix in matrices])
    elif isinstance(matrices, list | tuple) and any(map(sparse.issparse, matrices)):
        matrices = [as_expression(matrix) for matrix in matrices]
    stack = as_expression(matrices)
    if w.ndim != 1 or stack.shape[:1] != w.shape:
        raise ModelError(
            f"combination needs a vector and as many matrices, but {w} has shape {w.shape} and "
            f"the matrices have {stack.shape}."
        )
    shape = stack.shape[1:] if shape is None else shape
    flat = stack if stack.ndim == 2 else stack.reshape(w.size, int(np.prod(shape)))
    return Alias((w @ flat).reshape(shape), "combination", [w, stack])


def arrow(first: Any, *rest: Any) -> Expression:
    """`first` down the block diagonal, and the others along the first block row and column.

    >>> lm.arrow(P, A1, A2) >> 0
    """
    blocks = [as_expression(block) for block in (first, *rest)]
    rows: list[list[Any]] = [[None] * len(blocks) for _ in blocks]
    for k, block in enumerate(blocks):
        rows[k][0], rows[0][k], rows[k][k] = ..., block, blocks[0]
    return Alias(bmat(rows), "arrow", blocks)


def bmat(rows: Sequence[Sequence[Any]]) -> Expression:
    """A block matrix. 0 or None is a zero block, and ... the mirror of the block across.

    Scalars are 1×1. A vector becomes a row or a column, as its neighbours imply.

    >>> lm.bmat([[P, x], [..., t]]) >> 0
    """
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        return as_expression(rows)
    if not isinstance(rows, list | tuple) or not all(isinstance(r, list | tuple) for r in rows):
        raise ModelError("bmat takes a list of rows, each a list of blocks: [[A, B], [C, D]].")
    if not rows or not rows[0] or any(len(row) != len(rows[0]) for row in rows):
        raise ModelError(f"Each row of bmat needs as many blocks; got {[len(r) for r in rows]}.")
    blocks: dict[tuple[int, int], Expression] = {}
    for i, row in enumerate(rows):
        for j, item in enumerate(row):
            if item is ...:
                if j >= len(rows) or i >= len(row) or rows[j][i] is ...:
                    raise ModelError(
                        f"Block ({i}, {j}) of bmat is ..., but has no block to mirror."
                    )
                item = rows[j][i]
                item = (
                    None if item is None or is_zero(as_expression(item)) else as_expression(item).H
                )
            if item is not None and not is_zero(block := as_expression(item)):
                blocks[i, j] = block
    heights, widths = _block_sizes(blocks, len(rows), len(rows[0]))
    tops, lefts = np.cumsum([0, *heights]), np.cumsum([0, *widths])
    if not blocks:
        return Constant(np.zeros((tops[-1], lefts[-1])))
    positions = np.full((tops[-1], lefts[-1]), -1)
    for (i, j), numbers in zip(blocks, numbered(list(blocks.values()))):
        positions[tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]] = numbers.reshape(
            heights[i], widths[j]
        )
    grid = [[(i, j) in blocks for j in range(len(widths))] for i in range(len(heights))]
    return Arrange(list(blocks.values()), positions, "bmat", grid)


def _block_sizes(
    blocks: dict[tuple[int, int], Expression], rows: int, columns: int
) -> tuple[list[int], list[int]]:
    """The height of each block row of a `bmat`, and the width of each block column."""
    heights: dict[int, int] = {}
    widths: dict[int, int] = {}

    def settle(i: int, j: int, height: int, width: int) -> None:
        if (heights.setdefault(i, height), widths.setdefault(j, width)) != (height, width):
            hint = " For a multiple of I, write c * np.eye(d)." if not blocks[i, j].shape else ""
            raise ModelError(
                f"Block ({i}, {j}) of bmat, {blocks[i, j]}, has shape {blocks[i, j].shape}, but "
                f"its neighbours need {(heights[i], widths[j])}.{hint}"
            )

    for wanted in (2, 0):
        for (i, j), block in blocks.items():
            if block.ndim > 2:
                raise ModelError(f"Block ({i}, {j}) of bmat has the shape {block.shape}.")
            if block.ndim == wanted:
                settle(i, j, *(block.shape or (1, 1)))
    vectors = [place for place, block in blocks.items() if block.ndim == 1]
    while vectors:
        # One whose row or column is settled goes first. With no hint at all, a vector is a
        # column above the diagonal and a row elsewhere.
        i, j = next((p for p in vectors if p[0] in heights or p[1] in widths), vectors[0])
        vectors.remove((i, j))
        n = blocks[i, j].size
        if i in heights or j in widths:
            column = heights[i] != 1 if i in heights else widths[j] == 1
        else:
            column = j > i
        settle(i, j, *((n, 1) if column else (1, n)))
    # Rows and columns of zeros alone take their size from across the diagonal.
    across = rows == columns
    return (
        [heights.get(i, widths.get(i, 1) if across else 1) for i in range(rows)],
        [widths.get(j, heights.get(j, 1) if across else 1) for j in range(columns)],
    )
