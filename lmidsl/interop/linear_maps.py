"""A NumPy function that is known to be linear, as a constant matrix on the entries of expressions.

The caller says that the function is linear. Its matrix is then read off its images of unit vectors.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..expansion.expansion import may_be_complex
from ..expressions import tree
from ..expressions.expression import Expression
from ..expressions.matrices import hstack, outer
from ..expressions.nodes import Constant, rewritten

#: A unit vector is this long, so that no constant term costs its image a digit.
LONG = 2.0**200
#: The most pairs of entries in a function of two expressions.
PAIRS = 40_000


def _on_flat(function: Callable[..., Any], args: Sequence[Expression]) -> Callable[..., np.ndarray]:
    """The function of one vector that holds the entries of all its arguments."""
    ends = np.cumsum([arg.size for arg in args])[:-1]

    def at(flat: np.ndarray) -> np.ndarray:
        parts = (part.reshape(arg.shape) for part, arg in zip(np.split(flat, ends), args))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return np.asarray(function(*parts)) * 1.0

    return at


def _from_columns(images: Iterable[np.ndarray], height: int) -> sparse.csr_array:
    rows, values = [np.zeros(0, int)], [np.zeros(0)]
    for image in images:
        rows.append(np.flatnonzero(image))
        values.append(image.ravel()[rows[-1]])
    entries = np.concatenate(values), np.concatenate(rows), np.cumsum([*map(len, rows)])
    return sparse.csc_array(entries, (height, len(rows) - 1)).tocsr()


def affine(function: Callable[..., Any], args: Sequence[Expression], name: str) -> Expression:
    """`function(*args)`, which must be affine in the real and imaginary parts of all together."""
    at, flat = _on_flat(function, args), hstack([arg.reshape(-1) for arg in args])
    constant = at(np.zeros(flat.size))

    def matrix(unit: complex) -> sparse.csr_array:
        points = (LONG * unit * (np.arange(flat.size) == k) for k in range(flat.size))
        return _from_columns(((at(point) - constant) / LONG for point in points), constant.size)

    of_real = matrix(1)
    image = Constant(of_real) @ flat
    if flat.varies or any(map(may_be_complex, tree.ordered(args))):
        try:
            of_imaginary = matrix(1j)
        except (TypeError, ValueError):
            of_imaginary = 1j * of_real  # It takes no complex numbers, so this is all it can mean.
        if (of_imaginary - 1j * of_real).count_nonzero():
            image = Constant(of_real) @ flat.real + Constant(of_imaginary) @ flat.imag
    image = image + constant.ravel() if constant.any() else image
    return rewritten(image.reshape(constant.shape), name, args, function)


def bilinear(
    function: Callable[..., Any], args: Sequence[Expression], name: str, conjugated: int | None
) -> Expression:
    """`function(a, b)`, which must be linear in each argument.

    In the one that has the given number, it may instead be linear in the conjugate.
    """
    (a, b), at = args, _on_flat(function, args)
    if a.size * b.size > PAIRS:
        raise ModelError(f"Write {name} of {a} and {b} with * and @: it has too many products.")
    entries = np.arange(a.size + b.size)
    zero = at(0.0 * entries)
    pairs = ((i, j) for i in entries[: a.size] for j in entries[a.size :])
    matrix = _from_columns(
        (at(1.0 * ((entries == i) | (entries == j))) for i, j in pairs), zero.size
    )
    sides = [arg.conj() if k == conjugated else arg for k, arg in enumerate(args)]
    image = Constant(matrix) @ outer(*sides).reshape(-1)
    return rewritten(image.reshape(zero.shape), name, args, function)
