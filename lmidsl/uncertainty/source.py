"""One random object as an affine image of standard coordinates, and draws of those."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import ModelError, warn
from .contradictions import contradiction
from .dependence import Knowledge
from .distributions import Distribution
from .elementary_functions import Formula
from .laws import DiscreteLaw, Law

Sampler = Callable[[np.random.Generator, int], Any]
#: What stands for an infinite value of a function of noise, so that zero times it is zero.
INFINITE = 1e60


@dataclass(frozen=True, eq=False)
class Source:
    """The flat object is `mean + factor @ ζ`, or `mean + factor * ζ` for a vector `factor`.

    If `paired`, ζ holds the real parts and then the imaginary parts of a complex vector.
    laws: one for all coordinates, one for each, or none for an object that is only sampled.
    shared: the coordinates have the same law, even where that law is not known.
    uncorrelated: they are, though not known to be independent.
    radius: the object stands for every law within this Wasserstein distance of its observations.
    parents: the sources, with their labels, from whose values `derive` computes this one's.
    opaque: `derive` calls a black box, once for each draw.
    formulas: gives the factors of each coordinate of such a source, or says why there are none.
    region: the set of the coordinates, if that is no box. It draws them and knows their moments.
    atoms: the values that each entry may take with positive probability, in the user's own numbers.
    symmetric: it is a symmetric matrix, whose entries below the diagonal are those above it.
    """

    shape: tuple[int, ...]
    mean: np.ndarray
    factor: np.ndarray
    laws: tuple[Law, ...]
    knowledge: Knowledge
    sampler: Sampler | None = None
    observations: np.ndarray | None = None
    paired: bool = False
    shared: bool = True
    uncorrelated: bool = False
    radius: float | None = None
    parents: tuple[tuple[Source, str], ...] = ()
    derive: Callable[..., np.ndarray] | None = None
    opaque: bool = False
    formulas: Callable[[], list[tuple[Formula, ...]]] | None = None
    region: Any = None
    atoms: np.ndarray | None = None
    symmetric: bool = False

    @property
    def origins(self) -> list[Source]:
        """The sources that are drawn for this one."""
        return [parent for parent, _ in self.parents] or [self]

    @property
    def has_atoms(self) -> bool:
        """Whether it takes some value with positive probability, so that a tie counts."""
        listed = self.observations is not None or self.atoms is not None
        return listed or any(isinstance(law, DiscreteLaw) for law in self.laws)

    @cached_property
    def observed(self) -> np.ndarray:
        """(count, coordinates)"""
        assert self.observations is not None
        return self.standardised(self.observations)

    @property
    def kind(self) -> Hashable:
        """A key that sources share if they are drawn from the same laws and from nothing else."""
        plain = self.sampler is None and self.observations is None and not self.parents
        known = self.knowledge.total and all(isinstance(law, Hashable) for law in self.laws)
        return (self.laws, self.coordinates) if plain and known else self

    def typical(self, rng: np.random.Generator) -> np.ndarray:
        """Some value that the object could well take."""
        if self.observations is not None:
            return self.at(self.observed[0])
        if isinstance(self.sampler, Distribution):
            return self.sampler(rng, 1)[0]
        return self.at(rng.uniform(0, 0.01, self.coordinates) + (0 if self.laws else 0.5))

    @property
    def entries(self) -> int:
        """Dependence speaks of entries: coordinate k belongs to entry k % entries."""
        return self.factor.shape[-1]

    @cached_property
    def spare(self) -> np.ndarray:
        """The entries that a sampler could take where the law does not reach.

        Each has one more coordinate, which the law holds at zero and only draws can move.
        """
        if self.sampler is None:
            return np.zeros(0, int)
        if self.factor.ndim == 1:
            return np.flatnonzero(self.factor == 0)
        return np.arange(len(self.mean) * (self.entries < len(self.mean)))

    @property
    def lawful(self) -> int:
        """The coordinates that follow the law. The spare ones come after them."""
        return self.entries * (1 + self.paired)

    @property
    def coordinates(self) -> int:
        return self.lawful + len(self.spare) * (1 + self.paired)

    def law(self, coordinate: int) -> Law:
        return self.laws[coordinate % len(self.laws)]

    @cached_property
    def _upper(self) -> Any:
        """For each flat entry, the one whose coordinate it has."""
        if not self.symmetric:
            return slice(None)
        positions = np.arange(len(self.mean)).reshape(self.shape)
        return np.minimum(positions, positions.T).ravel()

    def triplets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Flat entry, coordinate (or -1 for the mean) and coefficient."""
        every = np.arange(len(self.mean))
        if self.factor.ndim == 2:
            entries, coordinates = self.factor.nonzero()
            values = self.factor[entries, coordinates]
        else:
            entries, coordinates, values = every, every[self._upper], self.factor
        parts = [
            (every, np.full(len(every), -1), self.mean[self._upper]),
            (entries, coordinates, values),
        ]
        parts += [(entries, coordinates + self.entries, 1j * values)] if self.paired else []
        if count := len(self.spare):
            for k, unit in enumerate((1, 1j)[: 1 + self.paired]):
                places = self.lawful + k * count + np.arange(count)
                parts.append((self.spare, places, np.full(count, unit)))
        entries, coordinates, values = map(np.concatenate, zip(*parts))
        return entries, coordinates, values

    def at(self, zeta: np.ndarray) -> np.ndarray:
        """The object's values, for coordinates along the last axis."""
        own = self._joined(zeta[..., : self.lawful])
        moved = self.mean + (own @ self.factor.T if self.factor.ndim == 2 else self.factor * own)
        if len(self.spare):
            moved[..., self.spare] += self._joined(zeta[..., self.lawful :])
        for atom in () if self.atoms is None else self.atoms.T:
            rounding = 1e-15 * (np.abs(self.mean) + self.factor)
            moved = np.where(np.abs(moved - atom) <= rounding, atom, moved)
        return np.reshape(moved[..., self._upper], zeta.shape[:-1] + self.shape)

    def _joined(self, parts: np.ndarray) -> np.ndarray:
        half = parts.shape[-1] // 2
        return parts[..., :half] + 1j * parts[..., half:] if self.paired else parts

    def draw(self, rng: np.random.Generator, count: int, label: str) -> np.ndarray:
        """(count, coordinates), from the sampler if there is one and otherwise from the law."""
        if self.sampler is not None:
            return self._checked(self.sampler(rng, count), count, label)
        if self.region is not None and self.region.has_a_law:
            return np.asarray(self.region.draw(rng, count))
        if self.region is not None:
            reason = "is a set, with no law"
        elif not self.knowledge.total:
            reason = "has dependent entries, so its joint law is not known"
        else:
            width = self.coordinates // max(len(self.laws), 1)
            draws = [law.sample(rng, (count, width)) for law in self.laws]
            if draws and all(draw is not None for draw in draws):
                return np.hstack(draws)  # type: ignore[arg-type]
            reason = "stands for a family of laws" if draws else "has only its observations"
        raise ModelError(
            f"{label} {reason}, and cannot be drawn. Give it sampler=, a function "
            f"(rng, count) -> array of shape {('count', *self.shape)}.".replace("'count'", "count")
        )

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """The coordinates of values (count, *shape), which is the inverse of `at`."""
        centred = values.reshape(len(values), -1) - self.mean
        if self.factor.ndim == 2:
            units = np.linalg.norm(self.factor, axis=1)
            units[units == 0] = 1
            zeta = centred / units @ np.linalg.pinv(self.factor / units[:, None]).T
            rest = (centred - zeta @ self.factor.T)[:, self.spare]
            rest[
                np.abs(rest) < 1e-9 * units[self.spare] * np.abs(self.factor[self.spare]).any(1)
            ] = 0
        else:
            zeta = centred / np.where(self.factor == 0, np.inf, self.factor)
            rest = centred[:, self.spare]
        return np.hstack([p for z in (zeta, rest) for p in (z.real, z.imag)[: 1 + self.paired]])

    def _checked(self, drawn: Any, count: int, label: str) -> np.ndarray:
        """The coordinates of a sampler's draws. It warns if they contradict the stated law."""
        values = np.asarray(drawn)
        if values.shape != (count, *self.shape):
            problem = f"an array of shape {values.shape}, not {(count, *self.shape)}"
        elif values.dtype.kind not in "biufc" or not np.isfinite(values).all():
            problem = "values that are not finite numbers"
        elif np.iscomplexobj(values) and not self.paired:
            problem = "complex values for a real object"
        else:
            zeta = self.standardised(values)
            if zeta[:, self.lawful :].any():
                cause: str | None = "mean and spread, which make it constant in some direction"
            else:
                moving = np.resize(np.atleast_2d(self.factor).any(axis=0), self.lawful)
                laws = self.laws if self.region is None or self.region.has_a_law else ()
                cause = contradiction(zeta[:, : self.lawful], laws, moving, self.knowledge.total)
            if cause:
                warn(
                    f"The draws of the sampler of {label} do not have the stated {cause}. They "
                    "are used as they come, and a proof is about the stated law."
                )
            return zeta
        raise ModelError(f"The sampler of {label} returned {problem}.")
