"""A slack with convex functions of noise, as matrices without them that must all be PSD.

A linear fractional model has only sums, products and inverses. So a modulus or a maximum becomes
one matrix for each of its pieces, and a norm or a sum of squares becomes a Schur complement.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..atoms import derived
from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum, RowNorms, Squares
from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import InvQuad, LambdaMax
from ..errors import Limits
from ..expansion.expansion import Expansion
from ..expressions import tree
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.matrices import block_diag, bmat, vstack
from ..expressions.nodes import Add, Alias, Arrange, ComplexPart, Constant, MatMul, Multiply, Sum
from ..fractional.rational import NotRational
from ..fractional.reader import is_complex, operands_with_noise


class Matrix(NamedTuple):
    """Adding c to a scalar slack adds it to the first `loosened` entries of this diagonal."""

    expression: Expression
    loosened: int


class _Term(NamedTuple):
    """One entry of an atom, times a positive weight."""

    weight: float
    atom: Atom
    entry: int

    def of(self, argument: Expression) -> Expression:
        """The entry of an argument that belongs to it, where the atom works entry by entry."""
        return argument.reshape(-1)[self.entry]


def matrices(slack: Expression, in_pieces: bool) -> Iterator[Matrix]:
    """The matrices of a scalar or an LMI. Only with `in_pieces` may they be several.

    Raises `NotRational` if there are none such.
    """
    if slack.size == 1:
        yield from _of_a_scalar(*_terms(slack), in_pieces)
        return
    rest, atoms = _split(slack)
    if not atoms:
        yield Matrix(slack, 1)
        return
    (atom, weights), *others = atoms
    if others or not isinstance(atom, InvQuad) or atom.shape != slack.shape:
        raise NotRational
    if not np.array_equal(weights, weights[0, 0] * np.eye(slack.size)):
        raise NotRational
    B, C = math.sqrt(weights[0, 0]) * atom.args[0], atom.args[1]
    yield Matrix(bmat([[rest, B.H], [B, C.reshape(len(B), len(B))]]), 1)


def _of_a_scalar(rest: Expression, terms: list[_Term], in_pieces: bool) -> Iterator[Matrix]:
    """The matrices for: the terms add up to at most `rest`."""
    for k, term in enumerate(terms if in_pieces else ()):
        if (pieces := _pieces(term)) is not None:
            for piece in pieces:
                less, more = _terms(-term.weight * piece)
                yield from _of_a_scalar(rest + less, terms[:k] + terms[k + 1 :] + more, in_pieces)
            return
    if not terms:
        yield Matrix(rest, 1)
    elif all(isinstance(term.atom, Squares | SumSquares | InvQuad) for term in terms):
        columns, blocks = zip(*map(_as_a_quotient, terms))
        B = vstack(columns)
        yield Matrix(bmat([[rest, B.H], [B, block_diag(*blocks)]]), 1)
    elif len(terms) == 1:
        yield _of_a_norm(rest, terms[0])
    else:
        raise NotRational


def _pieces(term: _Term) -> list[Expression] | None:
    """Simpler expressions whose maximum is the term's entry of its atom, or None."""
    atom, argument = term.atom, term.atom.args[0]
    if isinstance(atom, Abs):
        own = term.of(argument)
        return [Norm(own.reshape(1), None)] if is_complex(own) else [own, -own]
    if isinstance(atom, Maximum):
        return [*map(term.of, atom.args)]
    if isinstance(atom, RowNorms):
        return [Norm(argument.reshape(-1, argument.shape[-1])[term.entry], None)]
    if isinstance(atom, Norm) and atom.order in (1, math.inf) and argument.ndim == 1:
        return [derived.abs(argument).sum()] if atom.order == 1 else [*derived.abs(argument)]
    return None


def _as_a_quotient(term: _Term) -> tuple[Expression, Any]:
    """The column b and the matrix C with which a square, or a sum of them, is b'C⁻¹b."""
    atom, argument = term.atom, term.atom.args[0]
    if isinstance(atom, InvQuad) and atom.size > 1:
        raise NotRational
    b = (term.of(argument) if isinstance(atom, Squares) else argument).reshape(-1, 1)
    C = atom.args[1].reshape(len(b), len(b)) if isinstance(atom, InvQuad) else np.eye(len(b))
    return math.sqrt(term.weight) * b, C


def _of_a_norm(bound: Expression, term: _Term) -> Matrix:
    """The matrix that bounds a Euclidean or spectral norm, or a greatest eigenvalue."""
    atom, B = term.atom, term.weight * term.atom.args[0]
    if isinstance(atom, LambdaMax):
        return Matrix(bound * np.eye(len(B)) - B, len(B))
    if not isinstance(atom, Norm) or atom.order not in (None, 2):
        raise NotRational
    B = B.reshape(-1, 1) if atom.order is None else B
    rows, columns = (bound * np.eye(n) for n in B.shape)
    return Matrix(bmat([[columns, B.H], [B, rows]]), sum(B.shape))


def _terms(slack: Expression) -> tuple[Expression, list[_Term]]:
    """A scalar slack as a 1×1 matrix without atoms of noise, less the sum of some terms."""
    rest, atoms = _split(slack)
    return rest.reshape(1, 1), [
        _Term(float(weights[0, k]), atom, k)
        for atom, weights in atoms
        for k in np.flatnonzero(weights[0]).tolist()
    ]


def _split(slack: Expression) -> tuple[Expression, list[tuple[Atom, np.ndarray]]]:
    """The slack with zero for its atoms of noise, and each atom with the weights that it has there.

    The flat slack is that rest, less the weights times each flat atom. Raises `NotRational` unless
    the weights are numbers that keep the slack concave.
    """
    atoms: list[Atom] = []
    above: set[int] = set()
    for node in tree.ordered([slack], _operands):
        if isinstance(node, Atom) and node.random is not None:
            atoms.append(node)
            above.add(id(node))
        elif any(id(own) in above for own in _operands(node)):
            _require_linear(node, above)
            above.add(id(node))
    if not atoms:
        return slack, []
    ends = np.cumsum([atom.size for atom in atoms])
    unknowns = Variable(int(ends[-1]))
    by_atom = {id(a): unknowns[end - a.size : end].reshape(a.shape) for a, end in zip(atoms, ends)}

    def rebuilt(linear: bool) -> Expression:
        """Either the part of the slack that is linear in the atoms, or the rest of it."""

        def visit(node: Expression, parts: list[Expression]) -> Expression:
            if id(node) in by_atom:
                return by_atom[id(node)] if linear else _zero(node)
            if not parts or isinstance(node, Alias):
                return parts[0] if parts else node
            if linear and not isinstance(node, Multiply | MatMul):
                parts = [
                    new if id(old) in above else _zero(old) for old, new in zip(node.args, parts)
                ]
            return tree.with_arguments(node, parts)

        return tree.fold(slack, visit, lambda node: _operands(node) if id(node) in above else ())

    linear = rebuilt(linear=True)
    rows = Expansion([linear], Limits()).run({})[id(linear)]
    weights = np.zeros((slack.size, 1 + unknowns.size), complex)
    weights[:, rows.keys] = -rows.array()
    if weights.imag.any() or (weights.real < 0).any() or not all(atom.convex for atom in atoms):
        raise NotRational
    return rebuilt(linear=False), [*zip(atoms, np.hsplit(weights.real[:, 1:], ends[:-1]))]


def _operands(node: Expression) -> tuple[Expression, ...]:
    return () if isinstance(node, Atom) else operands_with_noise(node)


def _zero(node: Expression) -> Expression:
    return Constant(np.zeros(node.shape))


def _require_linear(node: Expression, above: set[int]) -> None:
    """Raises `NotRational` unless the node is linear in its operands that hold atoms of noise."""
    if isinstance(node, Multiply | MatMul):
        factors = [own for own in node.args if id(own) not in above]
        if not factors or not factors[0]._numeric or factors[0].varies:
            raise NotRational
    elif not isinstance(node, Alias | Add | Arrange | Sum | ComplexPart):
        raise NotRational
