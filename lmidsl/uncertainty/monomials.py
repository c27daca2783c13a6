"""The terms of a polynomial in several random objects: their laws, and a cover of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np

from ..errors import ModelError
from . import covers
from .constants import has_constants
from .covers import Sets
from .drawing import Drawn, Draws
from .elementary_functions import Coordinate, Formula
from .laws import DiscreteLaw, Law, Normal
from .source import Source
from .terms import Term

_BY_DRAWS = 'Use method="calibrated", which needs only draws.'


class Monomials:
    """Row k of `factors` lists the coordinates whose product is monomial k, padded with -1.

    Coordinates run through the sources in order. A row falls, so that its padding comes last.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        labels: Sequence[str],
        factors: np.ndarray,
        uids: Sequence[int] = (),
    ) -> None:
        #: The identity of the random object behind each source.
        self.uids = uids
        self.sources, self.labels, self.factors = sources, labels, factors
        self.starts = np.cumsum([0, *(source.coordinates for source in sources)])
        self.owner = np.searchsorted(self.starts, factors, side="right") - 1
        self.used = range(len(sources))
        self.degree = int((factors >= 0).sum(axis=1).max(initial=0))
        self._covers: dict[float, Sets] = {}
        self._formulas: dict[int, list[tuple[Formula, ...]]] = {}

    def __len__(self) -> int:
        return len(self.factors)

    @cached_property
    def places(self) -> list[list[tuple[int, int]]]:
        """For each monomial, the source and the coordinate within it of each factor."""
        local = (self.factors - self.starts[self.owner]).tolist()
        return [
            [(owner, k) for owner, k in zip(owners, row) if owner >= 0]
            for owners, row in zip(self.owner.tolist(), local)
        ]

    @cached_property
    def supports(self) -> np.ndarray:
        """The range (low, high) of each monomial that is one coordinate of a box, or else NaN."""
        found = np.full((len(self), 2), np.nan)
        for k, ((owner, coordinate), *more) in enumerate(self.places):
            source = self.sources[owner]
            if source.laws and source.region is None and not more:
                found[k] = source.law(coordinate).support
        return found

    @cached_property
    def pattern(self) -> tuple[int, bytes]:
        """The factors, whichever coordinates they are."""
        coordinates = np.unique(self.factors[self.factors >= 0])
        return len(self), np.searchsorted(coordinates, self.factors, "right").tobytes()

    @property
    def ambiguous(self) -> bool:
        """Whether some object is known only by two moments, or only near its observations."""
        return any(source.uncorrelated or source.radius is not None for source in self.sources)

    @property
    def spare(self) -> bool:
        """Whether a sampler may move the monomials where their law does not reach."""
        return any(k >= self.sources[owner].lawful for own in self.places for owner, k in own)

    @property
    def opaque(self) -> bool:
        """Whether each draw calls a black box."""
        return any(source.opaque for source in self.sources)

    @cached_property
    def gaussian(self) -> bool:
        """Whether all coordinates in use are independent and standard normal."""
        normal = all(self.sources[owner].laws == (Normal(),) for owner in self.used)
        return normal and self._independent({place for places in self.places for place in places})

    def formulas(self, which: np.ndarray | None = None) -> list[tuple[Formula, ...]]:
        """The factors of these monomials. Raises the reason where one has no known range."""
        chosen = self.places if which is None else [self.places[k] for k in which.tolist()]
        return [tuple(f for place in places for f in self._formula(*place)) for places in chosen]

    def _formula(self, owner: int, k: int) -> tuple[Formula, ...]:
        source = self.sources[owner]
        if source.formulas is not None:
            if owner not in self._formulas:
                self._formulas[owner] = source.formulas()
            return self._formulas[owner][k]
        if not source.laws:
            raise ModelError(
                f"Probability one needs the range of {self.labels[owner]}, which is known only "
                "through samples. State it with lm.Bounded, or write a level below 1 and use "
                'method="calibrated".'
            )
        law = source.law(k)
        values = law.values if isinstance(law, DiscreteLaw) else ()
        return (Coordinate(source, k, law.support, values),)

    def _located(self, coordinates: np.ndarray) -> list[tuple[int, int]]:
        owners = np.searchsorted(self.starts, coordinates, side="right") - 1
        return list(zip(owners.tolist(), (coordinates - self.starts[owners]).tolist()))

    def laws(self, coordinates: np.ndarray) -> list[Law]:
        return [self.sources[owner].law(k) for owner, k in self._located(coordinates)]

    def variances(self, coordinates: np.ndarray) -> np.ndarray:
        """The greatest of each."""
        return np.array([law.variance[1] for law in self.laws(coordinates)])

    def independent_laws(self, coordinates: np.ndarray) -> list[Law] | None:
        """Their laws, if the coordinates are known to be independent."""
        return (
            self.laws(coordinates) if self._independent(set(self._located(coordinates))) else None
        )

    def _entries(self, places: set[tuple[int, int]]) -> dict[int, list[int]]:
        groups: dict[int, set[int]] = defaultdict(set)
        for owner, k in places:
            groups[owner].add(k % self.sources[owner].entries)
        return {owner: sorted(entries) for owner, entries in groups.items()}

    def _independent(self, places: set[tuple[int, int]]) -> bool:
        groups = self._entries(places).items()
        return all(self.sources[owner].knowledge.independent(entries) for owner, entries in groups)

    @cached_property
    def terms(self) -> list[Term]:
        """The law of each monomial, for a tail bound.

        Raises the reason where too little is known.
        """
        for owner in self.used:
            if self.sources[owner].parents:
                raise ModelError(
                    f"{self.labels[owner]} is a function of noise, which no tail bound takes. "
                    + _BY_DRAWS
                )
            if self.sources[owner].radius is not None:
                raise ModelError(f'{self.labels[owner]} is a lm.Wasserstein. Use method="auto".')
            if not getattr(self.sources[owner].region, "has_a_law", True):
                raise ModelError(f'{self.labels[owner]} is a set, with no law. Use method="auto".')
            if not self.sources[owner].laws:
                raise ModelError(f"{self.labels[owner]} is known only through samples. {_BY_DRAWS}")
        if self.degree > 2:
            raise ModelError(
                f"The constraint has degree {self.degree} in the noise, and tail bounds stop at "
                f"degree 2. {_BY_DRAWS}"
            )
        terms = []
        known: dict[Term, Term] = {}
        for places in self.places:
            laws = [self.sources[owner].law(k) for owner, k in places]
            square = len(places) == 2 and places[0] == places[1]
            term = Term(laws[0], square=True) if square else Term(*laws[:2])  # type: ignore[arg-type]
            owner = places[0][0]
            known_mean = self.sources[owner].knowledge.total or self.sources[owner].uncorrelated
            if not known_mean and not self._independent(set(places)):
                raise ModelError(
                    f"The constraint multiplies dependent entries of {self.labels[owner]}, and the "
                    f"mean of their product is not known. {_BY_DRAWS}"
                )
            terms.append(known.setdefault(term, term))
        return terms

    def require_tails(self) -> None:
        """Raises the reason where a tail bound does not apply."""
        for term, places in dict(zip(self.terms, self.places)).items():
            names = " and ".join(dict.fromkeys(self.labels[owner] for owner, _ in places))
            if any(self.sources[owner].uncorrelated for owner, _ in places):
                raise ModelError(f'{names} is known by two moments alone. Use method="auto".')
            if not has_constants(term):
                raise ModelError(
                    f"A {term.kind} term in {names} has tails too heavy for a tail bound: its "
                    f"moment generating function is not known to be finite. {_BY_DRAWS}"
                )

    def require_one_law(self) -> None:
        """Raises for Wasserstein noise, whose observations are only one of its laws."""
        for source, label in zip(self.sources, self.labels):
            if any(own.radius for own in source.origins):
                raise ModelError(
                    f'{label} stands for every law near its observations. Use method="auto", or '
                    "lm.Sampled(observations) for a method that samples."
                )

    def unknown_means(self) -> list[list[int]]:
        """Groups of squares that share one variance, known only to lie in an interval."""
        groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index, (term, places) in enumerate(zip(self.terms, self.places)):
            if term.square and term.mean[0] < term.mean[1]:
                owner, k = places[0]
                groups[owner, -1 if self.sources[owner].shared else k].append(index)
        return list(groups.values())

    def cover(self, power: float = 0.5) -> Sets:
        """A cover of the monomials that are not constant."""
        if power not in self._covers:
            varying = [k for k, term in enumerate(self.terms) if term.range[0] < term.range[1]]
            # Objects that meet in a product are covered together. The groups are independent.
            group = {owner: owner for owner in self.used}
            for a, b in {(p[0][0], p[-1][0]) for p in self.places}:
                group = (
                    {k: group[a] if g == group[b] else g for k, g in group.items()}
                    if a != b
                    else group
                )
            members: dict[int, list[int]] = defaultdict(list)
            for k in varying:
                members[group[self.places[k][0][0]]].append(k)
            parts = [self._group_cover(indices, power) for indices in members.values()]
            self._covers[power] = covers.merged(parts)
        return self._covers[power]

    def _group_cover(self, indices: list[int], power: float) -> Sets:
        def of_kind(*kinds: str) -> list[int]:
            return [k for k in indices if self.terms[k].kind in kinds]

        linear = self._by_entry(of_kind("linear"), power)
        quadratic = of_kind("square", "product")
        places = {place for k in quadratic for place in self.places[k]}
        if not self._independent(places):
            colours = self._first_fit(of_kind("product"), self._independent)
            return linear + self._by_entry(of_kind("square"), power) + colours
        # The paper's table: ζj ζk goes to set (j + k) mod m, in which no coordinate is twice.
        rank = {place: k for k, place in enumerate(sorted(places))}
        table: dict[int, list[int]] = defaultdict(list)
        for k in quadratic:
            table[sum(rank[place] for place in self.places[k]) % len(rank)].append(k)
        options = [covers.combined((members, 1.0) for members in table.values())]
        if len(quadratic) < len(rank) * (len(rank) + 1) // 2:
            options.append(self._first_fit(quadratic, None))
        return linear + min(options, key=len)

    def _by_entry(self, indices: list[int], power: float) -> Sets:
        """Monomials of one coordinate each take the cover of their entries."""
        found: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for k in indices:
            owner, coordinate = self.places[k][0]
            found[owner][coordinate % self.sources[owner].entries].append(k)
        parts = []
        for owner, of in found.items():
            sets = self.sources[owner].knowledge.cover(sorted(of), power)
            parts.append(covers.combined(([k for e in s for k in of[e]], w) for s, w in sets))
        return covers.merged(parts)

    def _first_fit(
        self, indices: list[int], allowed: Callable[[set[tuple[int, int]]], bool] | None
    ) -> Sets:
        """A greedy edge colouring: a set's monomials share no coordinate."""
        classes: list[tuple[list[int], set[tuple[int, int]]]] = []
        for k in indices:
            own = set(self.places[k])
            for members, taken in classes:
                if taken.isdisjoint(own) and (allowed is None or allowed(taken | own)):
                    members.append(k)
                    taken |= own
                    break
            else:
                classes.append(([k], own))
        return covers.combined((members, 1.0) for members, _ in classes)

    def draw(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        """The coordinates at the draws with these numbers, as (coordinates, count)."""
        drawn: Drawn = {}
        zeta = np.empty((self.starts[-1], len(numbers)))
        for first, places in self._alike:
            source, label = self.sources[first], self.labels[first]
            found = draws.of(source, label, np.tile(numbers, len(places)), drawn)
            zeta[places] = found.reshape(len(places), len(numbers), -1).mT
        return zeta

    @cached_property
    def _alike(self) -> list[tuple[int, np.ndarray]]:
        """For each kind of source, the first of them and the coordinates of each."""
        derived = any(source.parents for source in self.sources)
        kinds: dict[Hashable, list[int]] = defaultdict(list)
        for k, source in enumerate(self.sources):
            kinds[k if derived else source.kind].append(k)
        return [
            (own[0], self.starts[own][:, None] + np.arange(self.sources[own[0]].coordinates))
            for own in kinds.values()
        ]

    def values(self, zeta: np.ndarray) -> np.ndarray:
        """(1 + monomials, count): one, and then each monomial, at each draw."""
        values = np.empty((1 + len(self), zeta.shape[1]))
        values[0] = 1
        np.take(zeta, self.factors[:, 0], axis=0, out=values[1:], mode="clip")
        for column in self.factors.T[1:]:
            values[1:][column >= 0] *= zeta[column[column >= 0]]
        return values
