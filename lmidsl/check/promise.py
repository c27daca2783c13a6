"""The third test: what is promised of each event agrees with the event as it was written.

At some draws, the event holds exactly where its lowered blocks do. Under a proof, the failures
among those draws are not far beyond its bound. At level one, a short search finds no member that
breaks it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..expressions.applied import Applied, leaves
from ..expressions.chance import Chance
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.leaves import Parameter
from . import members
from .constraints import clearly_fails, fails
from .design import errors_of
from .events import Allowances, WrittenEvents, evaluation_of
from .refutation import Refuted, refuted
from .translation import SEED
from .worst_member import Ranges, worst_members

#: A correct model is refuted by its failures with less than this probability.
FALSE_ALARM = 1e-10
#: The draws work through about so many numbers, and are as many as the pair allows.
WORK, DRAWS = 200_000, (12, 200)
#: This share of as many more draws is stretched by up to so much, so that some fail.
STRETCHED, STRETCH = 0.25, 5.0
#: At level one: the members that are drawn, the searches from them, and the steps of each.
MEMBERS, SEARCHES, STEPS = 16, 3, 2
#: A search takes no steps if those would work through more numbers than this.
SEARCH_WORK = 2e7


class Lowered(Protocol):
    """The events as lmidsl lowered them, at the design."""

    def failures(self, coordinates: Mapping[int, np.ndarray], share: float) -> np.ndarray:
        """(entries of all events, draws): 1 for a failure, 0 for none, and -1 if not known.

        `coordinates` has the draws of each random object. Each block is forgiven this `share` of
        its terms.
        """


class PromiseTest:
    """The test for some chance constraints. It keeps its seeded draws for all their solves.

    `flattened` is an evaluation that may hold their trees already.
    """

    def __init__(self, chances: Sequence[Chance], flattened: Evaluation | None) -> None:
        self.chances, self._evaluation = chances, evaluation_of(chances, flattened)
        self._count = int(np.clip(WORK // max(self._evaluation.width, 1), *DRAWS))
        self._total = self._count + math.ceil(STRETCHED * self._count)
        self._randoms = self._evaluation.randoms
        self._functions = [node for node in self._randoms if isinstance(node, Applied)]
        self._kept: tuple[dict[int, np.ndarray], dict[int, np.ndarray], set[int]] | None = None

    def run(
        self, design: Inputs, allowances: Allowances, lowered: Lowered, proved: np.ndarray
    ) -> None:
        """Raises `Refuted`. `proved` has the bound that is proved for each entry, or else one."""
        events = WrittenEvents(self.chances, design, allowances, self._evaluation)
        coordinates, values, unknown = self._draws(design)
        draws = _AtDraws(events, lambda node: values[node.uid], self._total)
        _agrees_with_its_blocks(draws, lambda share: lowered.failures(coordinates, share))
        _fails_no_more_than_proved(draws, self._count, self._where_drawn(proved, unknown))
        for chance in self.chances:
            if _is_for_every_value(chance, design):
                _no_member_breaks_it(chance, design, allowances)

    def count(self, design: Inputs, allowances: Allowances, proved: np.ndarray) -> None:
        """Only the count of failures, for events that were not lowered themselves."""
        events = WrittenEvents(self.chances, design, allowances, self._evaluation)
        _, values, unknown = self._draws(design)
        draws = _AtDraws(events, lambda node: values[node.uid], self._total)
        _fails_no_more_than_proved(draws, self._count, self._where_drawn(proved, unknown))

    def _where_drawn(self, proved: np.ndarray, unknown: set[int]) -> np.ndarray:
        """The bounds, with one for the events that hold an object whose law is `unknown`."""
        if not unknown:
            return proved
        undrawn = [_holds_any(chance, unknown) for chance in self.chances]
        return np.where(np.repeat(undrawn, [math.prod(c.shape) for c in self.chances]), 1, proved)

    def _draws(
        self, design: Inputs
    ) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray], set[int]]:
        """By identity: the coordinates and the values, and the objects whose law is not known."""
        if self._kept is not None:
            return self._kept
        rng, found, unknown = np.random.default_rng(SEED), {}, set()
        drawn = [own for own in self._randoms if not isinstance(own, Applied)]
        for random in [*drawn, *(own for own in leaves(self._functions) if own.random is not None)]:
            if random.uid not in found:
                found[random.uid] = members.from_one_law(random.source, rng, self._count)
        for function in self._functions:
            found[function.uid] = _function_of(function, found, design)
        stretch = rng.uniform(1, STRETCH, (self._total - self._count, 1))
        coordinates, values = {}, {}
        for random in self._randoms:
            if (own := found[random.uid]) is None:
                unknown.add(random.uid)
                own = rng.standard_normal((self._count, random.source.coordinates))
                own[:, random.source.lawful :] = 0
            own = coordinates[random.uid] = np.concatenate([own, stretch * own[: len(stretch)]])
            at = random.source.at(own)
            values[random.uid] = at.transpose(*range(1, at.ndim), 0)
        if not any(function.varies for function in self._functions):
            self._kept = coordinates, values, unknown
        return coordinates, values, unknown


def _function_of(function: Any, drawn: Mapping[int, Any], design: Inputs) -> np.ndarray | None:
    """The coordinates of a function of noise at the draws. A black box is not called."""
    if function.source.opaque or any(
        drawn[a.uid] is None for a in function.args if a.random is not None
    ):
        return None
    evaluation = Evaluation([function])
    (value,) = evaluation.at_draws(
        evaluation.steady(design), lambda node: np.moveaxis(node.source.at(drawn[node.uid]), 0, -1)
    )
    return (
        function.source.standardised(np.moveaxis(value, -1, 0))
        if np.isfinite(value).all()
        else None
    )


def _holds_any(chance: Chance, uids: set[int]) -> bool:
    """Whether the event holds one of the random objects with these `uid`."""
    return any(getattr(node, "uid", None) in uids for _, node in evaluation_of([chance]).inputs)


def _is_for_every_value(chance: Chance, design: Inputs) -> bool:
    """Whether the level of the chance constraint is one, at the parameters of the design."""
    if chance._epsilon is not None:
        return chance._certain
    parameters = (leaf for leaf in leaves([chance.probability]) if isinstance(leaf, Parameter))
    return not np.any(chance._risk({leaf.uid: design(leaf) for leaf in parameters}))


class _AtDraws:
    """Where events fail at some draws: as computed, beyond rounding, and within rounding."""

    def __init__(self, events: WrittenEvents, noise: Inputs, count: int) -> None:
        self.events, self.noise, self.count = events, noise, count
        self._slacks = list(zip(events.slacks(noise), events.constraints()))

    def _flat(self, broken: list[np.ndarray]) -> np.ndarray:
        """(entries of all events, draws)"""
        return np.concatenate(
            [own.reshape(-1, self.count) for own in self.events.joined(broken, self.count)]
        )

    @cached_property
    def seemingly(self) -> np.ndarray:
        """Marks the failures as computed, with no allowance for rounding."""
        return self._flat([fails(c, slack, allowance) for slack, (_, c, allowance) in self._slacks])

    @cached_property
    def _errors(self) -> list[np.ndarray]:
        return [errors_of(terms) for terms in self.events.terms(self.noise)]

    def beyond(self, sign: int) -> np.ndarray:
        """Where they fail though forgiven their rounding, or for -1 though charged with it."""
        pairs = zip(self._slacks, self._errors)
        return self._flat(
            [
                clearly_fails(c, np.nan_to_num(slack), sign * errors, allowance)
                for (slack, (_, c, allowance)), errors in pairs
            ]
        )

    def refuted(self, finding: str, entry: int, draw: int) -> Refuted:
        """The error for this entry of all events, with the design and the noise at that draw."""
        sizes = np.cumsum([math.prod(chance.shape) for chance in self.events.chances])
        chance = self.events.chances[int(np.searchsorted(sizes, entry, "right"))]
        given = {node.uid for node in self.events.randoms}
        point = [
            (leaf, self.events.design(leaf) if leaf.random is None else self.noise(leaf)[..., draw])
            for leaf in sorted(leaves(chance._slacks()), key=lambda leaf: leaf.random is None)
            if leaf.random is None or leaf.uid in given
        ]
        return refuted(f"the event of {chance.label} {finding}", point)


def _agrees_with_its_blocks(draws: _AtDraws, lowered: Callable[[float], np.ndarray]) -> None:
    """Raises `Refuted` if, at some draw, the event and its lowered blocks clearly disagree."""
    theirs = lowered(0.0)
    if not (theirs == ~draws.seemingly).any():
        return
    for sign, word in (
        (1, "fails where its translation holds"),
        (-1, "holds where its translation fails"),
    ):
        # Each side is given the benefit of the doubt.
        written, theirs = draws.beyond(sign), lowered(-sign * 1e-8)
        for entry, draw in np.argwhere((written == (sign > 0)) & (theirs == (sign < 0))):
            raise draws.refuted(word, entry, draw)


def _fails_no_more_than_proved(draws: _AtDraws, count: int, bounds: np.ndarray) -> None:
    """Raises `Refuted` if the first `count` draws fail far more often than the `bounds` allow.

    By Chernoff's bound, a rate r among N draws has a chance of at most exp(-N KL(r, p)).
    """
    p = bounds.clip(1e-300, 1 - 1e-16)

    def too_many(failed: np.ndarray) -> np.ndarray:
        r = failed[:, :count].mean(axis=1).clip(1e-300, 1 - 1e-16)
        divergence = r * np.log(r / p) + (1 - r) * np.log((1 - r) / (1 - p))
        return np.flatnonzero((r > p) & (count * divergence > math.log(len(p) / FALSE_ALARM)))

    if len(too_many(draws.seemingly)):
        failed = draws.beyond(1)
        for entry in too_many(failed):
            seen = f"{failed[entry, :count].sum()} of {count} draws"
            finding = f"fails at {seen}, and its risk was proved to be at most {p[entry]:.3g}"
            raise draws.refuted(finding, entry, int(failed[entry].argmax()))


def _no_member_breaks_it(chance: Chance, design: Inputs, allowances: Allowances) -> None:
    """Raises `Refuted` if a short search finds a value of the noise at which the event fails."""
    ranges = Ranges(chance, design, allowances)
    if not all(random.source.laws for random in ranges.randoms):
        return  # Its noise cancels, or the solve would have refused it.
    work = SEARCHES * STEPS * ranges.size * ranges.event.evaluation.width
    rng = np.random.default_rng(SEED)
    points = worst_members(ranges, rng, MEMBERS, SEARCHES, STEPS if work <= SEARCH_WORK else 0)
    draws = _AtDraws(ranges.event, ranges.noise(points), len(points))
    if draws.seemingly.any():
        for entry, draw in np.argwhere(draws.beyond(1)):
            raise draws.refuted("fails, and was proved to hold for every value", entry, draw)
