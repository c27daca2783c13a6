"""Any numeric function that is linear in some expressions, found by trying it on numbers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..expressions.expression import Expression
from ..expressions.matrices import hstack, outer
from ..expressions.nodes import Arrange, Constant, Shown, numbered

#: A unit vector is this long, so that no constant costs its image a digit.
LONG = 2.0**200
#: The most pairs of entries on which a function of two expressions is tried.
PAIRS = 40_000


@np.errstate(all="ignore")
def linear(
    function: Callable[..., Any], args: Sequence[Expression], style: str
) -> Expression | None:
    """`function` of the arguments, if it is affine in them together, or linear in each of two."""
    ends = np.cumsum([arg.size for arg in args])

    def at(flat: np.ndarray) -> np.ndarray:
        parts = (part.reshape(arg.shape) for part, arg in zip(np.split(flat, ends[:-1]), args))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(function(*parts)) * 1.0

    rng = np.random.default_rng(0)
    # At every size, so that no threshold or rounding passes for linear.
    trials = [size * rng.standard_normal(ends[-1]) for size in (1, 1e-70, 1e70, 1, -1)]
    trials += [np.abs(trials[0]), -np.abs(trials[0])]
    values = [at(trial) for trial in trials]
    positions = at(1.0 + np.arange(ends[-1]))
    if np.isin(positions, np.arange(ends[-1] + 1)).all():
        positions = positions.real.astype(int) - 1
        if all(np.array_equal(np.append(t, 0)[positions], v) for t, v in zip(trials, values)):
            try:  # It only moves entries, unless it conjugates them too.
                moves = np.array_equal(at(1j * trials[0]), 1j * values[0])
            except (TypeError, ValueError):
                moves = True
            if moves:
                return Arrange(args, positions, style)
    try:
        found = _affine(at, args, trials, values) or _bilinear(at, args, trials, values)
    except np.linalg.LinAlgError:
        return None
    return None if found is None else Shown(found[0].reshape(values[0].shape), style, args)


def _matrix(images: Any) -> sparse.csr_array:
    return sparse.vstack([sparse.csr_array(image.reshape(1, -1)) for image in images]).T.tocsr()


def _fits(M: Any, constant: Any, points: list[np.ndarray], values: list[np.ndarray]) -> bool:
    for point, value in zip(points, values):
        size = (abs(M) @ np.abs(point) + np.abs(constant)).max(initial=0)
        if not (np.abs(M @ point + constant - value.ravel()) <= 1e-9 * size).all():
            return False
    return True


def _affine(
    at: Callable[[np.ndarray], np.ndarray],
    args: Sequence[Expression],
    trials: list[np.ndarray],
    values: list[np.ndarray],
) -> tuple[Expression] | None:
    count, flat = len(trials[0]), hstack([arg.reshape(-1) for arg in args])
    constant = at(np.zeros(count)).ravel()

    def matrix(unit: complex) -> sparse.csr_array:
        points = (LONG * unit * (np.arange(count) == k) for k in range(count))
        return _matrix((at(point).ravel() - constant) / LONG for point in points)

    if not _fits(M := matrix(1), constant, trials, values):
        return None
    try:
        plain = _fits(M, constant, [1j * trials[0]], [at(1j * trials[0])])
    except (TypeError, ValueError):
        plain = True  # It takes no complex numbers, so its matrix is all that it can mean.
    image = (
        Constant(M) @ flat if plain else Constant(M) @ flat.real + Constant(matrix(1j)) @ flat.imag
    )
    return (image + constant if constant.any() else image,)


def _bilinear(
    at: Callable[[np.ndarray], np.ndarray],
    args: Sequence[Expression],
    trials: list[np.ndarray],
    values: list[np.ndarray],
) -> tuple[Expression] | None:
    if len(args) != 2 or args[0].size * args[1].size > PAIRS:
        return None
    (first, second), entries = (own.ravel() for own in numbered(args)), np.arange(len(trials[0]))
    M = _matrix(at(1.0 * np.isin(entries, (i, j))) for i in first for j in second)
    if not _fits(M, 0, [np.outer(trial[first], trial[second]).ravel() for trial in trials], values):
        return None
    sides = []
    for arg, own in zip(args, (first, second)):  # One such as vdot conjugates an argument.
        turned = at(trials[0] * np.where(np.isin(entries, own), 1j, 1))
        sides.append(arg if np.allclose(turned, 1j * values[0]) else arg.conj())
    return (Constant(M) @ outer(*sides).reshape(-1),)
