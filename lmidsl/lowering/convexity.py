"""Taking the atoms out of a constraint, where that keeps it convex.

An atom W enters a matrix M ⪰ 0 linearly. It may be replaced by an upper bound if it enters as
-Σ K.H W K, and those K are the eigenvectors of the Choi matrix of that linear map. They also
give the Schur complement: M₀ - K.H B.H C⁻¹ B K ⪰ 0 is [[M₀, (BK).H], [BK, C]] ⪰ 0.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..atoms.atom import Atom
from ..atoms.entrywise import Abs, Maximum, RowNorms, TailMean
from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import DetRoot, InvQuad, LambdaMax, LogDet
from ..conic import triangle
from ..errors import ModelError
from ..expansion.coefficients import STRIDE, Coefficients
from ..expansion.expansion import Expansion
from ..expansion.parametrization import NeedsValues
from ..expressions.expression import Expression
from . import epigraphs
from .builder import Builder
from .matrices import Label, bordered, real, real_triangle, times_identity, without_dust

#: The most rows into which one inequality with random abs or maximum is split.
BRANCHES = 1024
#: The 1-norm of a random vector is split into its patterns of signs up to this many entries.
SIGNED_ENTRIES = 8


class RandomArgument(ModelError):
    """The atom has no form in which its matrix is a polynomial in the noise."""

    #: The `uid` of its chance constraint, and the number of its constraint there, if known.
    place: tuple[int, int] | None = None


class Convexity:
    """Replaces the atoms of a model by variables and cones, and refuses what is not convex.

    With `per_draw`, the builder's cones hold for one draw, so an atom of the noise may get a
    variable too.
    """

    def __init__(
        self,
        expansion: Expansion,
        results: dict[int, Coefficients],
        builder: Builder,
        per_draw: bool = False,
    ) -> None:
        self.expansion, self.results, self.builder = expansion, results, builder
        self.per_draw = per_draw
        #: The variable that stands for each atom, by its number.
        self.defined: dict[int, Coefficients] = {}
        #: For an atom that is defined by a matrix, the rows of its diagonal.
        self.diagonals: dict[int, np.ndarray] = {}

    def _random(self, atom: Atom) -> bool:
        """Whether the atom differs between draws, so that no one variable can stand for it."""
        return atom.random is not None and not self.per_draw

    def in_variables(self, argument: Expression) -> Coefficients:
        """The argument of an atom that has been defined, with a variable for each atom in it."""
        rows = self.results[id(argument)]
        for number in self.atoms_in(rows):
            rows, part = self.separate(rows, number)
            rows = rows + self._variable(number, part)
        return rows

    def atoms_in(self, rows: Coefficients) -> list[int]:
        if not self.expansion.atoms:
            return []
        numbers = np.searchsorted(self.expansion.atom_starts, rows.keys % STRIDE, side="right") - 1
        return sorted(set(numbers.tolist()) - {-1, len(self.expansion.atoms)})

    def separate(self, rows: Coefficients, number: int) -> tuple[Coefficients, Coefficients]:
        """The rows without the atom, and its own columns with keys counted from 0."""
        start, stop = self.expansion.atom_starts[number : number + 2]
        own = (rows.keys % STRIDE >= start) & (rows.keys % STRIDE < stop)
        if (rows.keys[own] >= STRIDE).any():
            raise ModelError(
                f"Noise multiplies {self.expansion.atoms[number]}, so its sign is not known."
            )
        part = rows.columns(own)
        return rows.columns(~own), Coefficients(part.matrix, part.keys - start)

    def require(
        self, matrix: Coefficients, order: int, label: Label
    ) -> tuple[np.ndarray, int, bool]:
        """Adds M ⪰ 0. Returns the rows of its real triangle, that order, and if it was complex."""
        matrix, order = self.matrix(matrix, order, label)
        lower, size = real_triangle(matrix, order, label)
        return self.builder.blocks(without_dust(lower, size), size), size, size > order

    def matrix(self, M: Coefficients, order: int, label: Label) -> tuple[Coefficients, int]:
        """A matrix without atoms, perhaps a larger one, that is PSD only if M is."""
        while numbers := self.atoms_in(M):
            # The others first: they can stay as variables inside what a random one becomes.
            number = min(numbers, key=lambda k: self._urgency(self.expansion.atoms[k]))
            atom = self.expansion.atoms[number]
            M, part = self.separate(M, number)
            if atom.entrywise and not self._random(atom):
                for key in part.keys.tolist():
                    own = part.columns(part.keys == key)
                    self._factors(atom, Coefficients(own.matrix, own.keys * 0), order, label)
                M = M + self._variable(number, part)
                continue
            if atom.entrywise:
                M, order = self._embed_an_entry(M, order, atom, part, label)
                continue
            factors, transposed = self._factors(atom, part, order, label)
            direct = isinstance(atom, InvQuad) and len(factors) == 1 and order > 1
            if self._random(atom) or direct:
                M, order = self._embed(M, order, atom, factors, transposed)
            else:
                M = M + self._variable(number, part)
        return M, order

    def rows(self, rows: Coefficients, label: Label) -> Coefficients:
        """Real rows without atoms that are nonnegative only if these are. No atom is random."""
        for number in self.atoms_in(rows):
            atom = self.expansion.atoms[number]
            rows, part = self.separate(rows, number)
            if atom.shape and not atom.entrywise:
                for row in np.flatnonzero(part.filled()):
                    self._factors(atom, part.take(np.array([row])), 1, label)
            elif (real(part, label).triplets()[2] * (1 if atom.convex else -1) > 0).any():
                raise _not_convex(atom, label)
            rows = rows + self._variable(number, part)
        return real(rows, label)

    def branches(self, row: Coefficients, label: Label) -> list[Coefficients]:
        """Scalar rows that all hold exactly when this one does.

        They have no real abs, maximum, 1-norm or ∞-norm of noise.
        """
        atoms, found, pending = self.expansion.atoms, [], [row]
        while pending:
            row = pending.pop()
            numbers = [
                k
                for k in self.atoms_in(row)
                if (atoms[k].entrywise or _is_polyhedral(atoms[k])) and self._random(atoms[k])
                if not self._has_norms_as_entries(atoms[k])
            ]
            if not numbers:
                found.append(row)
                continue
            atom, part = atoms[numbers[0]], real(self.separate(row, numbers[0])[1], label)
            entry, factor = part.keys[:1], part.array()[0, 0]
            if factor > 0:
                raise _not_convex(atom, label)
            options = self._pieces(atom, entry)
            if any(option.complex for option in options) or len(found) + len(pending) > BRANCHES:
                raise _random_argument(atom)
            rest = row.columns(row.keys != self.expansion.atom_starts[numbers[0]] + entry[0])
            pending += [rest + option * factor for option in options]
        return found

    def _pieces(self, atom: Atom, entry: np.ndarray) -> list[Coefficients]:
        """The rows of which this entry of the atom is the greatest, if its arguments are real."""
        if not (isinstance(atom, Abs | Maximum) or _is_polyhedral(atom)):
            raise _random_argument(atom)
        first, *others = self._arguments(atom)
        if isinstance(atom, Maximum):
            return [arg.take(entry) for arg in (first, *others)]
        if isinstance(atom, Norm) and atom.order == 1:
            if first.height > SIGNED_ENTRIES:
                raise _random_argument(atom)
            patterns = itertools.product((1.0, -1.0), repeat=first.height)
            return [first.mapped(np.array([signs])) for signs in patterns]
        entries = [entry] if isinstance(atom, Abs) else np.arange(first.height)[:, None]
        return [first.take(own) * sign for own in entries for sign in (1.0, -1.0)]

    def _has_norms_as_entries(self, atom: Atom) -> bool:
        """Whether each entry is a Euclidean norm: of a line, or of a complex number."""
        is_a_modulus = isinstance(atom, Abs) and self.results[id(atom.args[0])].complex
        return is_a_modulus or isinstance(atom, RowNorms)

    def _embed_an_entry(
        self, row: Coefficients, order: int, atom: Atom, part: Coefficients, label: Label
    ) -> tuple[Coefficients, int]:
        """The matrix that is PSD where a scalar `row` is at least one such norm of the noise."""
        if order > 1 or len(part.keys) > 1 or not self._has_norms_as_entries(atom):
            raise _random_argument(atom)
        if (factor := -real(part, label).array().item()) <= 0:
            raise _not_convex(atom, label)
        length = atom.args[0].size // atom.size
        line = self._arguments(atom)[0].take(part.keys[0] * length + np.arange(length))
        return epigraphs.spectral(row * (1 / factor), line, (length, 1))

    def loosening(self, row: Coefficients) -> tuple[float, int]:
        """(f, n): adding c to this scalar row adds f·c to its matrix's first n diagonal entries."""
        for number in self.atoms_in(row):
            atom = self.expansion.atoms[number]
            if self._random(atom) and isinstance(atom, Norm | LambdaMax | Abs | RowNorms):
                shape = atom.args[0].shape
                order = sum(shape) if _is_spectral(atom) else math.prod(shape) // atom.size + 1
                order = shape[0] if isinstance(atom, LambdaMax) else order
                return float(1 / np.abs(self.separate(row, number)[1].array()).sum()), order
        return 1.0, 1

    @staticmethod
    def _urgency(atom: Atom) -> int:
        return 0 if atom.random is None else 2 if isinstance(atom, InvQuad | SumSquares) else 1

    def _arguments(self, atom: Atom) -> list[Coefficients]:
        args = [self.results[id(arg)] for arg in atom.args]
        if not isinstance(atom, Maximum | TailMean | LambdaMax | DetRoot | LogDet) and (
            self.atoms_in(args[0])
        ):
            args[0] = self._rising(atom, args[0])
        if isinstance(atom, InvQuad) and atom.args[1]._numeric:
            if args[1].keys.any():
                raise NeedsValues
            C = args[1].at(np.ones(1)).reshape(atom.args[1].shape or (1, 1))
            try:
                np.linalg.cholesky(C)
            except np.linalg.LinAlgError:
                raise ModelError(f"The C of {atom} is not positive definite.") from None
        return args

    def _rising(self, atom: Atom, rows: Coefficients) -> Coefficients:
        """A nonnegative convex argument without its atoms, where the outer atom rises with it."""
        inner = [self.expansion.atoms[k] for k in self.atoms_in(rows)]
        entries, columns, values = rows.triplets()
        keys, starts = rows.keys[columns], self.expansion.atom_starts
        own = (keys >= starts[0]) & (keys < starts[-1])
        mixed = np.isin(entries, entries[own]) & ~((own | (keys == 0)) & (values.real > 0))
        rises = atom.increasing and not rows.complex
        rises = rises and (not _is_spectral(atom) or bool(own.all()))
        if not rises or mixed.any() or not all(a.nonnegative for a in inner):
            raise ModelError(
                f"The argument of {atom} must be affine, or a sum of functions that are convex and "
                "nonnegative. Bound the inner function by a new variable."
            )
        if any(map(self._random, inner)):
            raise _random_argument(atom)
        return self.rows(rows * -1, atom.__repr__) * -1

    def variable(self, number: int) -> Coefficients:
        """The variable that bounds the atom of this number. Its cones are added on first use."""
        if number not in self.defined:
            atom, builder = self.expansion.atoms[number], self.builder

            def nonnegative(rows: Coefficients) -> None:
                builder.nonnegative(self.rows(rows, atom.__repr__))

            def require(M: Coefficients, order: int) -> None:
                rows, size, _ = self.require(M, order, atom.__repr__)
                self.diagonals[number] = rows[triangle.square(size).diagonal()]

            self.defined[number] = epigraphs.define(
                atom, epigraphs.Target(builder, require, nonnegative), self._arguments(atom)
            )
        return self.defined[number]

    def _variable(self, number: int, part: Coefficients) -> Coefficients:
        """The atom's columns `part`, as columns of its variable.

        A real one lacks the imaginary parts.
        """
        if isinstance(self.expansion.atoms[number], LogDet):
            raise ModelError(
                "log_det can only be the whole objective, up to a factor and a constant. "
                "Use lm.det_root: log_det(M) >= c is det_root(M) >= exp(c / d)."
            )
        keys = self.variable(number).keys
        part = part.columns(part.keys < len(keys))
        return Coefficients(part.matrix, keys[part.keys])

    def _factors(
        self, atom: Atom, part: Coefficients, order: int, label: Label
    ) -> tuple[np.ndarray, bool]:
        """The K with which the atom enters as -Σ K.H W K, and whether W is transposed there.

        They are (count, order of the atom, order of the matrix). Raises `ModelError` if there are
        none.
        """
        k = atom.shape[0] if atom.shape and not atom.entrywise else 1
        rows, columns, values = (part * (-1 if atom.convex else 1)).triplets()
        a, b = np.divmod(rows, order)
        decision = part.keys[columns]
        imaginary = decision >= triangle.length(k)
        i, j = triangle.entry(decision - imaginary * triangle.length(k))
        i = i + imaginary
        places, index = np.unique(
            [i * order + a, j * order + a, j * order + b, i * order + b], return_inverse=True
        )
        index = index.reshape(2, -1)
        for mirror in (1, -1):
            halves = [values / 2 * np.where(imaginary, sign * mirror * 1j, 1) for sign in (-1, 1)]
            choi = np.zeros((len(places),) * 2, complex)
            np.add.at(choi, tuple(index), np.concatenate(halves))
            choi = choi if choi.imag.any() else choi.real
            scale = np.sqrt(
                np.where(choi.diagonal() == 0, np.abs(choi).max(), np.abs(choi.diagonal()))
            )
            choi = choi / scale / scale[:, None]
            weights, vectors = np.linalg.eigh(choi)
            if weights[0] > -1e-9 and np.abs(choi - choi.conj().T).max() < 1e-9:
                keep = weights > 1e-12 * len(places)
                K = np.zeros((keep.sum(), k * order), vectors.dtype)
                K[:, places] = (scale[:, None] * vectors[:, keep] * np.sqrt(weights[keep])).conj().T
                return K.reshape(-1, k, order), mirror < 0
        raise _not_convex(atom, label)

    def _embed(
        self, M: Coefficients, order: int, atom: Atom, factors: np.ndarray, transposed: bool
    ) -> tuple[Coefficients, int]:
        """The matrix with the atom as its Schur complement.

        That needs no variable, so it may hold noise.
        """
        args, shape = self._arguments(atom), atom.args[0].shape
        if isinstance(atom, InvQuad | SumSquares):
            args = [arg.part("conj") for arg in args] if transposed else args
            k = factors.shape[1]
            n = args[0].height // k
            C = args[1] if len(args) > 1 else Coefficients.constant(np.eye(n))
            algebra = self.expansion.algebra
            sides = [
                algebra.matmul(Coefficients.constant(K), args[0], (n, k, order), False)
                for K in factors
            ]
            return bordered(M, order, [(side, C, n) for side in sides])
        if order == 1 and (
            isinstance(atom, LambdaMax) or (isinstance(atom, Norm) and atom.order in (None, 2))
        ):
            t = M * float(np.abs(factors).sum() ** -2)
            if isinstance(atom, LambdaMax):
                return times_identity(t, shape[0]) - args[0], shape[0]
            return epigraphs.spectral(
                t, args[0], shape if _is_spectral(atom) else (args[0].height, 1)
            )
        raise _random_argument(atom)

    def require_affine(self, rows: Coefficients, label: Label) -> None:
        for number in self.atoms_in(rows):
            raise _not_convex(self.expansion.atoms[number], label)


def _is_polyhedral(atom: Atom) -> bool:
    return isinstance(atom, Norm) and atom.order in (1, math.inf) and atom.args[0].ndim == 1


def _is_spectral(atom: Atom) -> bool:
    return isinstance(atom, Norm) and atom.order == 2


def _random_argument(atom: Atom) -> ModelError:
    return RandomArgument(
        f'Use method="calibrated", which takes any convex function of the noise, such as {atom}. '
        "A proof takes inv_quad and sum_squares, and in a scalar inequality one "
        "Euclidean or spectral norm, one lambda_max, or a few real abs, maximum, 1-norms and "
        "∞-norms."
    )


def _not_convex(atom: Atom, label: Label) -> ModelError:
    shape, place = (
        ("convex", "minimised, or be on the smaller")
        if atom.convex
        else ("concave", "maximised, or be on the larger")
    )
    return ModelError(
        f"{atom} is {shape}, so it must be {place} side of an inequality. {label()} is not convex "
        "as it stands."
    )
