"""From the tree of a symmetric matrix to F + he(NR) + NQN', with N = LΔ(I - DΔ)⁻¹."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from ..clock import check_time
from ..errors import ModelError
from ..expansion.expansion import Expansion, may_be_complex
from ..expansion.noise_formulas import formulas
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.expression import Expression
from ..expressions.nodes import Add, Alias, Arrange, ComplexPart, MatMul, Multiply, Sum, dense
from ..expressions.numeric_values import numeric_value
from ..expressions.randoms import RandomLeaf
from ..uncertainty.elementary_functions import range_of
from . import models
from .models import Fraction, Uncertain
from .rational import NotRational, Rational, arranged, on_a_diagonal

_RATIONAL = (np.reciprocal, np.linalg.inv, np.linalg.solve)


def operands_with_noise(node: Expression) -> tuple[Expression, ...]:
    """The operands that the reader looks into. Any other function of noise counts as its range."""
    if node.random is None or (isinstance(node, Applied) and not _is_rational(node)):
        return ()
    return node._operands


def _is_rational(node: Applied) -> bool:
    return node.function in _RATIONAL or _whole_power(node) is not None


def _whole_power(node: Applied) -> int | None:
    exponent = node.shown[-1]
    if node.function is not np.power or not exponent._numeric or exponent.varies or exponent.shape:
        return None
    value = numeric_value(exponent, {}).item()
    return int(value) if value == int(value.real) and 0 < abs(value) <= 8 else None


class Reader:
    """Reads a tree as a linear fractional model.

    `inputs` has, by `uid`, each random object that became blocks of Δ, and how it follows from
    them.

    The value of such an object is `mean + factor @ (its blocks, flat)`.

    With `in_boxes`, a set that is neither a box nor a ball counts as the least box around it.
    """

    def __init__(self, in_boxes: bool) -> None:
        self.in_boxes = in_boxes
        self.inputs: dict[int, tuple[np.ndarray, np.ndarray, list[Uncertain]]] = {}
        #: The model of each inverse, which all entries of a constraint share.
        self._functions: dict[int, tuple[Applied, Rational]] = {}

    def symmetric(self, matrix: Expression) -> tuple[Any, Fraction, Any]:
        """F, the fraction N R, and Q, for a symmetric matrix. Raises `NotRational`."""
        whole = tree.fold(matrix, self._visit, operands_with_noise)
        terms = whole.direct + whole.flipped
        tied = [term for term in terms if not term.is_numeric]
        free = [term for term in terms if term.is_numeric]
        # A term without decisions may stand as it is or transposed. The smaller model is tighter.
        choices = [tied + free, tied + [term.T for term in free]] if tied and free else [terms]
        found = min(
            (models.added(own, whole.shape).reduced() for own in choices),
            key=lambda own: len(own.D),
        )
        Q = np.zeros((len(found.D),) * 2)
        if whole.sandwiches:
            found, Q = models.joined(found, whole.sandwiches)
        # The matrix is half of itself plus its transpose, and that half goes into N.
        return whole.nominal, replace(found, L=found.L / 2), 2 * (Q + Q.T)

    def noise_at(self, values: dict[Hashable, np.ndarray], node: Any) -> np.ndarray:
        """The value of one of the inputs, as one draw, where the blocks have these values."""
        mean, factor, blocks = self.inputs[node.uid]
        flat = np.concatenate([np.zeros(0), *(values[block.identity].ravel() for block in blocks)])
        own = factor @ flat if factor.ndim == 2 else factor * flat
        return np.reshape(mean + own, (*node.shape, 1))

    def _visit(self, node: Any, parts: list[Rational]) -> Rational:
        """The model of one node, from the models of its operands."""
        check_time()
        if node.ndim > 2 or not node.size or (node.random is not None and may_be_complex(node)):
            raise NotRational
        if node.random is None:
            return _certain(node)
        if not parts:
            return self._leaf(node)
        if isinstance(node, Alias) or (isinstance(node, ComplexPart) and node.kind != "imag"):
            return parts[0]
        if isinstance(node, Arrange):
            return arranged(parts, node.positions.reshape(_shape(node)))
        if isinstance(node, Add):
            spread = [_spread(part, arg, node) for part, arg in zip(parts, node.args)]
            signed = [own if sign > 0 else own.scaled(-1) for own, sign in zip(spread, node.signs)]
            return signed[0] + signed[1] if signed[1:] else signed[0]
        if isinstance(node, Multiply):
            return _entrywise(node, parts)
        if isinstance(node, MatMul):
            return _shaped((parts[0].T if node.args[0].ndim == 1 else parts[0]) @ parts[1], node)
        if isinstance(node, Sum):
            whole = parts[0]
            whole = Rational(np.ones((1, whole.shape[0]))) @ whole if 0 in node.axes else whole
            whole = whole @ Rational(np.ones((whole.shape[1], 1))) if 1 in node.axes else whole
            return _shaped(whole, node)
        if isinstance(node, Applied):
            if id(node) not in self._functions:
                self._functions[id(node)] = node, _function(node, parts)
            return self._functions[id(node)][1]
        raise NotRational

    def _leaf(self, node: Any) -> Rational:
        """The model of a random object: a full block for a ball, or else a scalar a coordinate."""
        source, name = node.source, node._label
        if source.region is not None and source.region.round and node.ndim:
            block = Uncertain(node.uid, name, *_shape(node))
            self.inputs[node.uid] = source.mean, source.factor, [block]
            L, R = source.factor[0] * np.eye(block.rows), np.eye(block.columns)
            return Rational(
                np.zeros(_shape(node)), (Fraction((block,), L, np.zeros(_shape(node)).T, R),)
            )
        if source.region is not None and not self.in_boxes:
            raise NotRational
        low, high = ranges(node).T
        if not np.isfinite([low, high]).all():
            raise NotRational
        factor = dense(source.factor) if source.factor.ndim == 2 else np.diag(source.factor)
        mean, factor = source.mean + factor @ (low + high) / 2, factor * (high - low) / 2
        names = [f"{name}[{k}]" for k in range(len(low))] if len(low) > 1 else [name]
        blocks = [Uncertain((node.uid, k), own) for k, own in enumerate(names)]
        self.inputs[node.uid] = mean, factor, blocks
        flat = Fraction(tuple(blocks), factor, np.zeros((len(low),) * 2), np.ones((len(low), 1)))
        return _shaped(Rational(mean[:, None], (flat,)), node)


def ranges(node: Any) -> np.ndarray:
    """The least and the greatest value of each coordinate of a random object or a function."""
    source = node.source
    if source.coordinates > 1000 or source.symmetric:
        raise NotRational
    if isinstance(node, RandomLeaf) and source.laws:
        return np.array([source.law(k).support for k in range(source.lawful)])
    if isinstance(node, RandomLeaf) or node.varies:
        raise NotRational
    try:
        return np.array([range_of(formula) for (formula,) in formulas(node, {}, Expansion)])
    except ModelError:
        raise NotRational from None


def _shape(node: Expression) -> tuple[int, int]:
    """The shape of a node as a matrix. A vector is a column."""
    rows, columns = (*node.shape, 1, 1)[:2]
    return rows, columns


def _shaped(whole: Rational, node: Expression) -> Rational:
    if whole.shape == _shape(node):
        return whole
    return (
        whole.T
        if whole.shape[::-1] == _shape(node) and 1 in whole.shape
        else arranged([whole], np.arange(node.size).reshape(_shape(node)))
    )


def _spread(part: Rational, arg: Expression, node: Expression) -> Rational:
    """The part of `arg`, broadcast to the shape of the node."""
    if arg.shape == node.shape:
        return part
    return arranged([part], np.broadcast_to(arg._positions, node.shape).reshape(_shape(node)))


def _entrywise(node: Expression, parts: list[Rational]) -> Rational:
    """A product entry by entry.

    To scale the rows or the columns of a matrix is to multiply it by a diagonal one. Read so, each
    parameter of the matrix stands no more often than before.
    """
    for (line, of_line), (matrix, of_matrix) in permutations(zip(parts, node.args)):
        scales = node.ndim == 2 and of_matrix.shape == node.shape and 1 < of_line.size < node.size
        if scales and line.is_numeric and not matrix.is_certain:
            diagonal = arranged([line], on_a_diagonal(np.arange(of_line.size)))
            with suppress(NotRational):
                return diagonal @ matrix if of_line.shape[-1] == 1 else matrix @ diagonal
    a, b = (own if arg.size == 1 else _spread(own, arg, node) for own, arg in zip(parts, node.args))
    return _shaped(a.entrywise(b), node)


def _certain(node: Expression) -> Rational:
    """The model of a node without noise, which is numbers or stays an expression."""
    if node._numeric and not node.varies:
        if np.iscomplexobj(value := numeric_value(node, {})):
            raise NotRational
        return Rational(value.reshape(_shape(node)))
    if is_complex(node):
        raise NotRational
    return Rational(node if node.ndim == 2 else node.reshape(_shape(node)))


def is_complex(root: Expression) -> bool:
    """Whether the expression holds complex numbers, variables or noise."""
    return any(
        not node.args and (may_be_complex(node) or np.iscomplexobj(getattr(node, "_value", 0)))
        for node in tree.ordered([root])
    )


def _function(node: Applied, parts: list[Rational]) -> Rational:
    """An inverse, a solve, a reciprocal or a whole power."""
    base, power = parts[0], _whole_power(node) or -1
    if node.function in (np.linalg.inv, np.linalg.solve):
        inverse = _inverse(base, node.shown[0])
        return inverse @ parts[1] if parts[1:] else inverse
    if power < 0:
        places = on_a_diagonal(np.arange(node.size))
        inverse = _inverse(arranged([base], places), node.shown[0])
        base = _shaped(inverse @ Rational(np.ones((node.size, 1))), node)
    whole = base
    for _ in range(abs(power) - 1):
        whole = whole.entrywise(base)
    return whole


def _inverse(matrix: Rational, written: Expression) -> Rational:
    if (inverse := matrix.inverse()) is None:
        raise ModelError(
            f"{written} may be singular, or zero, within the range of its noise, so its inverse is "
            "not finite there. Narrow that range, or multiply the constraint through by it."
        )
    return inverse
