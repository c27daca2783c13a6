"""`Ball`: a dual norm in a row, Petersen's lemma in an LMI, and the S-lemma for a quadratic.

F + LΔR + (LΔR)' ⪰ 0 for all ‖Δ‖ <= 1 exactly when [[F - λLL', R'], [R, λI]] ⪰ 0 for some λ. The
worst Δ has rank one, so Frobenius's ball and a Euclidean one have the same counterpart.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..conic import triangle
from ..errors import ModelError
from ..expansion.coefficients import Coefficients
from ..expressions.leaves import Shape
from ..expressions.nodes import Shown, as_expression
from ..expressions.randoms import RandomLeaf
from ..lowering.builder import Builder
from ..lowering.epigraphs import hermitian, norms
from ..lowering.matrices import bordered, real_triangle, times_identity
from ..uncertainty.dependence import knowledge
from ..uncertainty.laws import BoundedFamily, UniformLaw
from .box import ORDER
from .petersen import factorised
from .region import Counterpart, Hull, Region, SlackMatrix


class Ball(RandomLeaf):
    """Every array whose norm is at most `radius`. Below level one, it is uniform on that ball.

    ord: as in `norm`: 1, 2 or inf for a vector, and 2 or "fro" for a matrix.
    radius: a number, or an expression of parameters. An ellipsoid is `L @ Ball(n)`.

    >>> A = A0 + H @ lm.Ball((2, 2), radius=0.5) @ E
    """

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if not (radius := as_expression(options.get("radius", 1))).varies:
            return super().__new__(cls)
        if radius.shape or not radius._numeric:
            raise ModelError(f"The radius of a Ball is one number or Parameter, not {radius}.")
        options["radius"] = 1
        unit = cls(*arguments, **options)
        return Shown(radius * unit, "multiply", [radius, unit])

    def __init__(
        self,
        shape: Shape,
        *,
        radius: Any = 1,
        ord: Any = 2,
        complex: bool = False,
        name: str | None = None,
    ) -> None:
        super().__init__(shape, name)
        self._require(0 < self.size and self.ndim <= 2, "it is a number, a vector or a matrix")
        orders = (2, "fro") if self.ndim == 2 else (1, 2, math.inf)
        self._require(ord in orders, f"ord is one of {', '.join(map(repr, orders))}, not {ord!r}")
        self._require(not np.ndim(radius), "the radius is one number")
        (factor,) = self._numbers(radius=radius)
        self._require(factor >= 0, "the radius must not be negative")
        if not complex and (ord == math.inf or self.size == 1):
            self._define(0 * factor, factor, [UniformLaw()], None, None)
            return
        rows, columns = (*self.shape, 1, 1)[:2]
        spectral = ord == 2 and min(rows, columns) > 1
        kind = "spectral" if spectral else 2 if ord == "fro" or self.size == 1 else ord
        region = _Norm(rows, columns, kind, 1 + bool(complex))
        law = BoundedFamily(-1.0, 1.0, region.variance, region.variance)
        mean = 0 * factor
        factor = (
            sparse.hstack([sparse.diags_array(unit * factor) for unit in (1, 1j)], "csr")
            if complex
            else factor
        )
        self._define(mean, factor, [law], None, None, region=region)
        self.source = replace(self.source, knowledge=knowledge("arbitrary", (region.size,)))


@dataclass(frozen=True, eq=False)
class _Norm(Region):
    """The unit ball of a norm.

    With two `parts`, the real coordinates come before the imaginary ones.
    """

    rows: int
    columns: int
    kind: Any
    parts: int

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.parts * self.rows * self.columns

    @property
    def round(self) -> bool:  # type: ignore[override]
        return self.kind in (2, "spectral") and self.parts == 1

    @property
    def round_and_complex(self) -> bool:  # type: ignore[override]
        return self.kind in (2, "spectral") and self.parts == 2

    def hull(self, powers: np.ndarray, most: int) -> Hull | None:
        if self.kind != 1 or self.parts == 2 or powers.sum(axis=1).max() > 1:
            return None
        axes = np.eye(self.size)[powers.any(axis=0)] @ powers.T
        points = np.vstack([axes, -axes]) + ~powers.any(axis=1)
        return Hull(points, Counterpart("corners", True))

    def take(
        self, builder: Builder, slack: SlackMatrix, powers: np.ndarray, terms: Coefficients
    ) -> Counterpart | None:
        """The S-lemma for quadratic terms, and multipliers for linear ones in a round ball.

        A complex 1-ball or ∞-ball is made of discs. A real one is left to its corners.
        """
        if (degree := powers.sum(axis=1).max()) > 1:
            return _s_lemma(builder, slack, powers, terms) if degree == 2 == self.kind else None
        places = np.full((self.parts, self.rows, self.columns), -1)
        places.flat[powers.argmax(axis=1)] = np.arange(len(powers))
        if self.kind in (2, "spectral"):
            return _round(builder, slack, places, terms, self.kind == "spectral")
        if self.parts == 1:
            return None
        discs = [disc.reshape(2, 1, 1) for disc in places[..., 0].T if disc.max() >= 0]
        if self.kind == math.inf:
            found = [_round(builder, slack, disc, terms, False) for disc in discs]
        else:  # The convex hull of its discs: each must do with the same share.
            multiplier, found = builder.variables(slack.triangle.height), []
            slack.triangle = slack.triangle - multiplier
            for disc in discs:
                own = SlackMatrix(multiplier, slack.order, slack.doubled)
                found.append(_round(builder, own, disc, terms, False))
                own.close(builder)
        alone = slack.order == 1 or self.kind == 1 or len(discs) == 1
        return Counterpart(found[0].words, alone and all(own.exact for own in found))

    def worst_of_a_row(
        self, builder: Builder, coordinates: np.ndarray, slopes: Coefficients
    ) -> tuple[Coefficients, str]:
        """Minus the dual norm."""
        places = np.full((self.parts, self.rows, self.columns), -1)
        places.flat[coordinates] = np.arange(len(coordinates))
        slack = SlackMatrix(Coefficients.constant(0.0), 1, False)
        if self.kind in (2, "spectral"):
            _round(builder, slack, places, slopes, self.kind == "spectral")
            return slack.triangle, "the dual norm"
        moduli = norms(builder, slopes.take(places[..., 0].T), self.rows)
        if self.kind == math.inf:
            return moduli.mapped(-np.ones((1, self.rows))), "the dual norm"
        greatest = builder.variables(1)
        builder.nonnegative(greatest.take(np.zeros(self.rows, int)) - moduli)
        return greatest * -1, "the dual norm"

    @property
    def variance(self) -> float:
        n = self.rows * self.columns
        if self.kind == "spectral":
            return 1 / (self.parts * (self.rows + self.columns) + (self.parts == 1))
        if self.kind == 1:
            return 2 / (n + 1) / (n + 2) if self.parts == 1 else 3 / (2 * n + 1) / (2 * n + 2)
        return 1 / (self.size + 2) if self.kind == 2 else 1 / 4

    def moment(self, powers: np.ndarray) -> float | None:
        degree, p = int(powers.sum()), self.kind
        if degree <= 3:
            return self.variance * (powers.max() == degree == 2)
        if p != 2 and (p != 1 or self.parts == 2):
            return 0.0 if degree % 2 else None
        shares = sum(math.lgamma((k + 1) / p) - math.lgamma(1 / p) for k in powers[powers > 0])
        whole = math.lgamma(1 + self.size / p) - math.lgamma(1 + (self.size + degree) / p)
        return 0.0 if (powers % 2).any() else math.exp(shares + whole)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        p, q = self.rows, self.columns
        if self.kind == 2:  # All but two coordinates of a point on a sphere.
            point = rng.standard_normal((count, self.size + 2))
            return point[:, :-2] / np.linalg.norm(point, axis=1, keepdims=True)
        shape = (count, p + q + (self.parts == 1), q) if self.kind == "spectral" else (count, p)
        z = rng.standard_normal((*shape, self.parts)) @ np.array([1, 1j][: self.parts])
        if self.kind == "spectral":  # A block of a Haar matrix.
            Q, R = np.linalg.qr(z)
            signs = R.diagonal(axis1=1, axis2=2)
            z = (Q[:, :p] * (signs / np.abs(signs))[:, None]).reshape(count, -1)
        elif self.kind == 1:
            z = z / np.abs(z) * rng.dirichlet([*[self.parts] * p, 1], count)[:, :-1]
        else:
            z = z / np.abs(z) * np.sqrt(rng.random(shape))
        return np.hstack([z.real, z.imag][: self.parts])

    def from_gaussians(self, g: np.ndarray) -> np.ndarray | None:
        from scipy.special import chdtr

        if self.kind != 2:
            return None
        lengths = np.linalg.norm(g, axis=1, keepdims=True) + 1e-300
        return np.asarray(g / lengths * chdtr(self.size, lengths**2) ** (1 / self.size))

    def farthest(self, directions: np.ndarray) -> np.ndarray:
        z = directions.reshape(len(directions), self.parts, -1).mT @ np.array([1, 1j][: self.parts])
        moduli = np.abs(z)
        if self.kind == "spectral":
            U, _, V = np.linalg.svd(z.reshape(-1, self.rows, self.columns), full_matrices=False)
            z = (U @ V).reshape(len(z), -1)
        elif self.kind == 2:
            z = z / (np.linalg.norm(z, axis=1, keepdims=True) + 1e-300)
        else:
            z = z / (moduli + 1e-300)
            if self.kind == 1:
                z = z * (np.arange(z.shape[1]) == moduli.argmax(axis=1, keepdims=True))
        return np.hstack([z.real, z.imag][: self.parts])


def _round(
    builder: Builder, slack: SlackMatrix, places: np.ndarray, terms: Coefficients, spectral: bool
) -> Counterpart:
    """Takes from the slack what terms need that are linear in a Euclidean or spectral ball.

    `places` has the number of each entry's term, by part, row and column.
    """
    used = places.max(axis=0) >= 0
    rank = min(used.any(axis=0).sum(), used.any(axis=1).sum()) if spectral else 1
    own, length = places[places >= 0], slack.triangle.height
    listed = terms.take(own[:, None] * length + np.arange(length))
    if slack.order == 1:
        C = terms.take(places[0]) + terms.take(places[-1]) * (1j * (len(places) - 1))
        bound = _nuclear(builder, C, *used.shape) if rank > 1 else builder.norm(listed)
        slack.triangle = slack.triangle - bound
        return Counterpart("the dual norm", True)
    # A Euclidean ball is also one real column, and in a complex matrix one complex column.
    shapes = [places] if len(places) == 1 or slack.doubled else []
    if rank == 1:
        shapes += [places.reshape(2, -1, 1)] if len(places) == 2 and slack.doubled else []
        shapes += [places.reshape(1, -1, 1)]
    for shape in shapes:
        if (found := factorised(terms, shape, slack.order)) is not None:
            square, R = found
            multiplier, q = builder.variables(1), R.height // slack.order
            builder.nonnegative(multiplier)
            taken = multiplier.take(np.zeros(length, int)) * triangle.pack(square)
            slack.triangle = slack.triangle - taken.tidy()
            slack.borders.append((R, times_identity(multiplier, q), q))
            return Counterpart("Petersen's lemma", True)
    builder.arrow(multiplier := builder.variables(length), listed * math.sqrt(rank), slack.order)
    slack.triangle = slack.triangle - multiplier
    return Counterpart("an Arrow block", len(own) == 1)


def _nuclear(builder: Builder, C: Coefficients, rows: int, columns: int) -> Coefficients:
    """An upper bound on the nuclear norm of C: (tr U + tr V)/2, with [[U, C], [C', V]] ⪰ 0."""
    U, V = (hermitian(builder, n, C.complex) for n in (rows, columns))
    builder.blocks(*real_triangle(*bordered(V, columns, [(C, U, rows)]), str))
    traces = [M.mapped(np.eye(n).reshape(1, -1) / 2) for M, n in ((U, rows), (V, columns))]
    return (traces[0] + traces[1]).part("real")


def _s_lemma(
    builder: Builder, slack: SlackMatrix, powers: np.ndarray, terms: Coefficients
) -> Counterpart | None:
    """[[F - Λ, b'], [b, Q + I ⊗ Λ]] ⪰ 0 for F + 2b'z + z'Qz, with Λ ⪰ 0."""
    powers, d, length = powers[:, powers.any(axis=0)], slack.order, slack.triangle.height
    m = powers.shape[1]
    if d > 1 and d * (m + 1) > ORDER:
        return None
    places = np.full((m + 1, m + 1), -1)
    for k, own in enumerate(powers):
        i, j = (0, *(1 + np.repeat(np.arange(m), own)))[-2:]
        places[i, j] = places[j, i] = k
    (i, a), (j, b) = (np.divmod(index, d) for index in np.indices((d * (m + 1),) * 2))
    entries = triangle.position(a, b)
    whole = terms.take(np.where(places[i, j] < 0, -1, places[i, j] * length + entries))
    builder.psd(multiplier := builder.variables(length), d)
    whole = whole * np.where(i == j, 1, 0.5).ravel() + multiplier.take(
        np.where(i == j, entries, -1)
    )
    index = np.arange(whole.height).reshape(i.shape)
    slack.triangle = slack.triangle - multiplier
    slack.borders.append((whole.take(index[d:, :d]), whole.take(index[d:, d:]), d * m))
    return Counterpart("the S-lemma", d == 1 or m == 1)
