"""Taking the atoms out of a constraint, where that keeps it convex.

An atom W enters a matrix M ⪰ 0 linearly. It may be replaced by an upper bound if it enters as
-Σ K.H W K, and those K are the eigenvectors of the Choi matrix of that linear map. They also
give the Schur complement: M₀ - K.H B.H C⁻¹ B K ⪰ 0 is [[M₀, (BK).H], [BK, C]] ⪰ 0.
"""

from __future__ import annotations

import numpy as np

from ..conic import triangle
from ..errors import ModelError
from ..expressions.atoms import Atom
from ..expressions.coefficients import STRIDE, Coefficients
from ..expressions.expansion import Expansion
from ..expressions.openings import Closed
from . import epigraphs
from .builder import Builder
from .matrices import Label, bordered, real, real_triangle, times_identity, without_dust


class Convexity:
    def __init__(self, expansion: Expansion, results: dict[int, Coefficients], builder: Builder):
        self.expansion, self.results, self.builder = expansion, results, builder
        #: The variable that stands for each atom, by its number.
        self.defined: dict[int, Coefficients] = {}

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
        return self.builder.blocks(without_dust(lower), size), size, size > order

    def matrix(self, M: Coefficients, order: int, label: Label) -> tuple[Coefficients, int]:
        """A matrix without atoms, perhaps a larger one, that is PSD only if M is."""
        while numbers := self.atoms_in(M):
            # The others first: they can stay as variables inside what a random one becomes.
            number = min(numbers, key=lambda k: self._urgency(self.expansion.atoms[k]))
            atom = self.expansion.atoms[number]
            M, part = self.separate(M, number)
            factors, transposed = self._factors(atom, part, order, label)
            direct = atom.kind == "inv_quad" and len(factors) == 1 and order > 1
            if atom.random is not None or direct:
                M, order = self._embed(M, order, atom, factors, transposed)
            else:
                M = M + self._variable(number, part)
        return M, order

    def rows(self, rows: Coefficients, label: Label) -> Coefficients:
        """Real rows without atoms that are nonnegative only if these are. No atom is random."""
        for number in self.atoms_in(rows):
            atom = self.expansion.atoms[number]
            rows, part = self.separate(rows, number)
            if atom.shape:
                for row in np.flatnonzero(part.filled()):
                    self._factors(atom, part.take(np.array([row])), 1, label)
            elif (real(part, label).array() * (1 if atom.convex else -1) > 0).any():
                raise _not_convex(atom, label)
            rows = rows + self._variable(number, part)
        return real(rows, label)

    @staticmethod
    def _urgency(atom: Atom) -> int:
        return 0 if atom.random is None else 1 if atom.kind in ("norm", "lambda_max") else 2

    def _arguments(self, atom: Atom) -> list[Coefficients]:
        args = [self.results[id(arg)] for arg in atom.args]
        if atom.kind in ("norm", "sum_squares", "inv_quad") and self.atoms_in(args[0]):
            raise ModelError(
                f"The argument of {atom} must be affine. Bound the inner "
                "function by a new variable."
            )
        if atom.kind == "inv_quad" and atom.args[1]._numeric:
            if args[1].keys.any():
                raise Closed
            C = args[1].at(np.ones(1)).reshape(atom.args[1].shape or (1, 1))
            try:
                np.linalg.cholesky(C)
            except np.linalg.LinAlgError:
                raise ModelError(f"The C of {atom} is not positive definite.") from None
        return args

    def variable(self, number: int) -> Coefficients:
        if number not in self.defined:
            atom, builder = self.expansion.atoms[number], self.builder
            self.defined[number] = epigraphs.define(
                builder,
                lambda M, order: self.require(M, order, atom.__repr__),
                atom,
                self._arguments(atom),
            )
        return self.defined[number]

    def _variable(self, number: int, part: Coefficients) -> Coefficients:
        """The atom's columns, as those of its variable. A real one lacks the imaginary parts."""
        if self.expansion.atoms[number].kind == "log_det":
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
        """The K, as (count, order of the atom, order of the matrix), and if they apply to W.T."""
        k = atom.shape[0] if atom.shape else 1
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
        """The atom inside the matrix, with no new variable: it may then differ between draws."""
        args, shape = self._arguments(atom), atom.args[0].shape
        if atom.kind in ("inv_quad", "sum_squares"):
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
        if order == 1 and atom.kind in ("norm", "lambda_max") and atom.order in (None, 2):
            t = M * float(np.abs(factors).sum() ** -2)
            if atom.kind == "lambda_max":
                return times_identity(t, shape[0]) - args[0], shape[0]
            return epigraphs.spectral(t, args[0], shape if atom.order else (args[0].height, 1))
        raise ModelError(
            f"{atom} has a random argument. Inside Prob that works for inv_quad and sum_squares, "
            "and for one Euclidean or spectral norm or one lambda_max in a scalar inequality. "
            "Write this one as an LMI or as several inequalities."
        )

    def require_affine(self, rows: Coefficients, label: Label) -> None:
        for number in self.atoms_in(rows):
            raise _not_convex(self.expansion.atoms[number], label)


def _not_convex(atom: Atom, label: Label) -> ModelError:
    shape, place = (
        ("convex", "minimised, or be on the smaller")
        if atom.convex
        else ("concave", "maximised, or be on the larger")
    )
    return ModelError(
        f"{label()} is not convex: {atom} is {shape}, so it must be {place} side of an inequality."
    )
