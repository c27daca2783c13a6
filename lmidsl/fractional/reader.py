"""From the tree of a symmetric matrix to F + he(NR) + NQN', with N = LΔ(I - DΔ)⁻¹."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse

from ..atoms.atom import Atom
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
from . import complex_rational, models, rational
from .complex_rational import ComplexRational, complex_form, real_form
from .models import Fraction, Uncertain
from .rational import MOST_STATES, NotRational, Rational, on_a_diagonal

#: A `Rational` or a `ComplexRational`. Where several meet, all are of one kind.
AnyRational = Any
#: An array of three or more axes may have so many entries, times the blocks of the noise.
MOST_NUMBERS = 10**7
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

    Nothing else reads an inverse. So `beside_an_inverse`, a set that is neither a box nor a ball
    counts as the least box around it, and complex numbers are read too.
    """

    def __init__(self, beside_an_inverse: bool) -> None:
        self.beside_an_inverse = beside_an_inverse
        #: By `uid`, the mean, factor and blocks of each random object that became blocks of Δ. Its
        #: value is `mean + factor @ (its blocks, flat)`.
        self._inputs: dict[int, tuple[np.ndarray, np.ndarray, list[Uncertain]]] = {}
        #: The identities of the blocks that are the real form of a complex one.
        self._complex_blocks: set[Hashable] = set()
        #: The model of each inverse, which all entries of a constraint share.
        self._functions: dict[int, tuple[Applied, AnyRational]] = {}

    def symmetric(self, matrix: Expression) -> tuple[Any, Fraction, Any]:
        """F, the fraction N R, and Q, for a symmetric matrix. Raises `NotRational`.

        For a Hermitian matrix they are those of its real form, of twice the order.
        """
        whole = tree.fold(matrix, self._visit, operands_with_noise)
        whole = whole.form if isinstance(whole, ComplexRational) else whole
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

    @property
    def _block_count(self) -> int:
        return sum(len(blocks) for _, _, blocks in self._inputs.values())

    def drawn(self, rng: np.random.Generator) -> dict[Hashable, np.ndarray]:
        """A random value for each block that it has met, by identity."""
        values = {}
        for _, _, blocks in self._inputs.values():
            for block in blocks:
                own = rng.standard_normal((block.rows, block.columns))
                own = (
                    real_form(complex_form(own)) if block.identity in self._complex_blocks else own
                )
                values[block.identity] = own / np.linalg.norm(own, 2) * rng.uniform(0.5, 1)
        return values

    def noise_at(self, values: dict[Hashable, np.ndarray], node: Any) -> np.ndarray:
        """The value of a random object, as one draw, where the blocks have these values."""
        mean, factor, blocks = self._inputs[node.uid]
        own = [values[block.identity] for block in blocks]
        own = [*map(complex_form, own)] if node.uid in self._complex_blocks else own
        flat = np.concatenate([np.zeros(0), *map(np.ravel, own)])
        moved = factor @ flat if factor.ndim == 2 else factor * flat
        return np.reshape(mean + moved, (*node.shape, 1))

    def _visit(self, node: Any, parts: list[AnyRational]) -> AnyRational:
        """The model of one node, from the models of its operands."""
        check_time()
        if not node.size or (node.ndim > 2 and node.size * self._block_count > MOST_NUMBERS):
            raise NotRational
        if not parts:
            found = _certain(node) if node.random is None else self._leaf(node)
            if isinstance(found, ComplexRational) and not self.beside_an_inverse:
                raise NotRational
            return found
        if any(isinstance(part, ComplexRational) for part in parts):
            parts = [*map(ComplexRational.of, parts)]
        if isinstance(node, Alias):
            return parts[0]
        if isinstance(node, ComplexPart):
            return _complex_part(parts[0], node.kind)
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
            return _shaped(_summed(parts[0], node), node)
        if isinstance(node, Applied):
            if id(node) not in self._functions:
                self._functions[id(node)] = node, _function(node, parts)
            return self._functions[id(node)][1]
        raise NotRational

    def _leaf(self, node: Any) -> AnyRational:
        """The model of a random object: a full block for a ball, or else a scalar a coordinate."""
        source, name, region = node.source, node._label, node.source.region
        if region is not None and region.round and node.ndim:
            return self._full_block(node, _shape(node), source.factor[0])
        if region is not None and region.round_and_complex:
            # The real forms of its members are among all real matrices within its radius.
            self._complex_blocks.add(node.uid)
            rows, columns = _shape(node)
            radius = abs(source.factor[0, 0])
            return ComplexRational(self._full_block(node, (2 * rows, 2 * columns), radius))
        if may_be_complex(node) or (region is not None and not self.beside_an_inverse):
            raise NotRational
        low, high = ranges(node).T
        if not np.isfinite([low, high]).all():
            raise NotRational
        factor = dense(source.factor) if source.factor.ndim == 2 else np.diag(source.factor)
        mean, factor = source.mean + factor @ (low + high) / 2, factor * (high - low) / 2
        names = [f"{name}[{k}]" for k in range(len(low))] if len(low) > 1 else [name]
        blocks = [Uncertain((node.uid, k), own) for k, own in enumerate(names)]
        self._inputs[node.uid] = mean, factor, blocks
        flat = Fraction(tuple(blocks), factor, np.zeros((len(low),) * 2), np.ones((len(low), 1)))
        return _shaped(Rational(mean[:, None], (flat,)), node)

    def _full_block(self, node: Any, shape: tuple[int, int], radius: float) -> Rational:
        """The model of a ball, as any matrix of this shape whose norm is at most the radius."""
        block = Uncertain(node.uid, node._label, *shape)
        self._inputs[node.uid] = np.zeros(node.size), np.full(node.size, radius), [block]
        L, R = radius * np.eye(block.rows), np.eye(block.columns)
        return Rational(np.zeros(shape), (Fraction((block,), L, np.zeros(shape).T, R),))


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
    """The shape of a node as a matrix. Any other array is one column."""
    return (len(node), node.shape[1]) if node.ndim == 2 else (node.size, 1)


def arranged(parts: list[AnyRational], positions: np.ndarray) -> AnyRational:
    """The matrix whose entry k is entry `positions[k]` of all parts in a row, or zero for -1."""
    kind = complex_rational if isinstance(parts[0], ComplexRational) else rational
    return kind.arranged(parts, positions)


def _summed(matrix: AnyRational, node: Sum) -> AnyRational:
    """The entries of the node, in one row or column, from the model of its operand."""
    (base,) = node.args
    if base.ndim > 2:
        sums = np.broadcast_to(np.arange(node.size).reshape(node.kept), base.shape).ravel()
        return matrix.mapped(sparse.csr_array((np.ones(base.size), (sums, np.arange(base.size)))))
    matrix = _row_sums(matrix.T).T if 0 in node.axes else matrix
    return _row_sums(matrix) if 1 in node.axes else matrix


def _row_sums(matrix: AnyRational) -> AnyRational:
    return matrix @ Rational(np.ones((matrix.shape[1], 1)))


def _complex_part(matrix: AnyRational, kind: str) -> AnyRational:
    """Its "real" or "imag" part, or its "conj"."""
    if isinstance(matrix, ComplexRational):
        return matrix.conj() if kind == "conj" else matrix.part(kind == "imag")
    return Rational(np.zeros(matrix.shape)) if kind == "imag" else matrix


def _shaped(whole: AnyRational, node: Expression) -> AnyRational:
    if whole.shape == _shape(node):
        return whole
    return (
        whole.T
        if whole.shape[::-1] == _shape(node) and 1 in whole.shape
        else arranged([whole], np.arange(node.size).reshape(_shape(node)))
    )


def _spread(part: AnyRational, arg: Expression, node: Expression) -> AnyRational:
    """The part of `arg`, broadcast to the shape of the node."""
    if arg.shape == node.shape:
        return part
    return arranged([part], np.broadcast_to(arg._positions, node.shape).reshape(_shape(node)))


def _entrywise(node: Expression, parts: list[AnyRational]) -> AnyRational:
    """A product entry by entry.

    To scale the rows or the columns of a matrix is to multiply it by a diagonal one. Read so, each
    parameter of the matrix stands no more often than before.
    """
    if node.ndim > 2:
        return _column_times_numbers(node, parts)
    for (line, of_line), (matrix, of_matrix) in permutations(zip(parts, node.args)):
        scales = node.ndim == 2 and of_matrix.shape == node.shape and 1 < of_line.size < node.size
        if scales and line.is_numeric and not matrix.is_certain:
            diagonal = arranged([line], on_a_diagonal(np.arange(of_line.size)))
            with suppress(NotRational):
                return diagonal @ matrix if of_line.shape[-1] == 1 else matrix @ diagonal
    a, b = (own if arg.size == 1 else _spread(own, arg, node) for own, arg in zip(parts, node.args))
    return _shaped(a.entrywise(b), node)


def _column_times_numbers(node: Expression, parts: list[AnyRational]) -> AnyRational:
    """A product entry by entry with three or more axes. One of its factors must be numbers."""
    for (part, arg), (_, other) in permutations(zip(parts, node.args)):
        if other._numeric and not other.varies:
            numbers = np.broadcast_to(dense(numeric_value(other, {})), node.shape).ravel()
            sources = np.broadcast_to(arg._positions, node.shape).ravel()
            column = arranged([part], np.arange(arg.size)[:, None])
            return column.mapped(sparse.csr_array((numbers, (np.arange(node.size), sources))))
    raise NotRational


def _certain(node: Expression) -> AnyRational:
    """The model of a node without noise, which is numbers or stays an expression."""
    if node._numeric and not node.varies:
        value = numeric_value(node, {}).reshape(_shape(node))
        return ComplexRational.certain(value) if np.iscomplexobj(value) else Rational(value)
    matrix = node if node.ndim == 2 else node.reshape(_shape(node))
    return ComplexRational.certain(matrix) if is_complex(node) else Rational(matrix)


def is_complex(root: Expression) -> bool:
    """Whether the value of the expression may be complex, by its tree."""

    def operands(node: Expression) -> tuple[Expression, ...]:
        real = isinstance(node, ComplexPart) and node.kind != "conj"
        return () if real or (isinstance(node, Atom) and node.ndim < 2) else node._operands

    return any(
        not node.args and (may_be_complex(node) or np.iscomplexobj(getattr(node, "_value", 0)))
        for node in tree.ordered([root], operands)
    )


def _function(node: Applied, parts: list[AnyRational]) -> AnyRational:
    """An inverse, a solve, a reciprocal or a whole power."""
    base, power = parts[0], _whole_power(node) or -1
    if node.function in (np.linalg.inv, np.linalg.solve):
        if any(own.ndim > 2 for own in node.shown):
            raise NotRational
        inverse = _inverse(base, node.shown[0])
        return inverse @ parts[1] if parts[1:] else inverse
    if node.size > MOST_STATES:  # Each entry would get a place on a diagonal.
        raise NotRational
    if power < 0:
        places = on_a_diagonal(np.arange(node.size))
        inverse = _inverse(arranged([base], places), node.shown[0])
        base = _shaped(_row_sums(inverse), node)
    whole = base
    for _ in range(abs(power) - 1):
        whole = whole.entrywise(base)
    return whole


def _inverse(matrix: AnyRational, written: Expression) -> AnyRational:
    if (inverse := matrix.inverse()) is None:
        raise ModelError(
            f"{written} may be singular, or zero, within the range of its noise, so its inverse is "
            "not finite there. Narrow that range, or multiply the constraint through by it."
        )
    return inverse
