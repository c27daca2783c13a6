"""The events inside some `Prob`, as they were written, at one design and at draws of the noise.

`simulate`, the test on unseen draws and the check all count failures here.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation, Inputs, terms_of_moments
from ..expressions.nodes import with_draws_axis
from .constraints import clearly_fails, fails, is_lmi, margins
from .translation import evaluation_within

#: By how much a solution says that a constraint was relaxed: for each entry, or for each place on
#: the diagonal of an LMI. The key is the chance constraint's identity and the constraint's number.
Allowances = Mapping[tuple[int, int], np.ndarray]
#: A tie is within this share of its terms: in an LMI, and in a constraint that must always hold.
TIE_IN_A_MATRIX, TIE_AT_LEVEL_ONE = 2e-15, 1e-13
#: The terms of a slack are those of a typical one among so many draws.
_TYPICAL = 9
#: The numbers that one batch of draws works through.
BATCH = 2**23


def evaluation_of(chances: Sequence[Chance], flattened: Evaluation | None = None) -> Evaluation:
    """The evaluation of all their slacks. Functions of noise are among its inputs."""
    return evaluation_within(flattened, [slack for own in chances for slack in own._slacks()])


class WrittenEvents:
    """The events of some chance constraints at one design, evaluated on the user's own tree.

    `design` gives the values of variables and parameters. Each method takes `noise`, which gives
    those of the `randoms`, with a last axis for the draws.
    """

    def __init__(
        self,
        chances: Sequence[Chance],
        design: Inputs,
        allowances: Allowances,
        evaluation: Evaluation | None = None,
    ) -> None:
        self.chances, self.design, self.allowances = chances, design, allowances
        self.evaluation = evaluation or evaluation_of(chances)
        self.randoms = self.evaluation.randoms
        self._steady = self.evaluation.steady(design)
        origins = [own for random in self.randoms for own in random.source.origins]
        self._is_continuous = bool(origins) and not any(
            own.has_atoms or own.sampler for own in origins
        )
        self._typical: list[np.ndarray] | None = None

    @property
    def batch(self) -> int:
        """How many draws to take at a time.

        The values of all nodes together have about `BATCH` numbers. A large model gets at least 500
        draws, so that Python's overhead stays small, unless that takes more than twice as many.
        """
        width = max(self.evaluation.width, 1)
        return int(np.clip(BATCH // width, min(max(2 * BATCH // width, 1), 500), 20_000))

    def slacks(self, noise: Inputs) -> list[np.ndarray]:
        """The value of the slack of each constraint of each event, in one list."""
        return with_draws_axis(self.evaluation.roots, self.evaluation.at_draws(self._steady, noise))

    def terms(self, noise: Inputs) -> list[np.ndarray]:
        """For each of those slacks, the sum of the moduli of its terms."""
        return with_draws_axis(
            self.evaluation.roots,
            self.evaluation.terms(self._steady, terms_of_moments(self.design), noise),
        )

    def constraints(self) -> Iterator[tuple[int, Constraint, Any]]:
        """For each slack in turn: the number of its event, its constraint, and its allowance."""
        for place, chance in enumerate(self.chances):
            for number, constraint in enumerate(chance.event.constraints):
                allowance = self.allowances.get((chance.uid, number))
                yield place, constraint, 0.0 if allowance is None else allowance[..., None]

    def broken(self, noise: Inputs) -> list[np.ndarray]:
        """For each constraint, where it fails.

        A row is decided in the user's own numbers, as at an atom of the noise a tie is all of its
        probability. An LMI is forgiven its rounding, and so is what must hold for every value. So
        is a row in noise without atoms, which ties only where that cancels.
        """
        found = []
        for k, (slack, own) in enumerate(zip(self.slacks(noise), self.constraints())):
            place, constraint, allowance = own
            if self.chances[place]._certain and not constraint.strict:
                errors = TIE_AT_LEVEL_ONE * self._typical_terms(noise)[k]
                found.append(clearly_fails(constraint, slack, errors, allowance))
                continue
            if is_lmi(constraint):
                terms = self._typical_terms(noise)[k].diagonal().T + np.abs(slack.diagonal().T)
                tie = TIE_IN_A_MATRIX * len(slack) * terms
                allowance = allowance + (-tie / 2 if constraint.strict else tie)
            elif self._is_continuous and not constraint.strict:
                allowance = allowance + TIE_IN_A_MATRIX * self._typical_terms(noise)[k]
            found.append(fails(constraint, slack, allowance, constraint.strict))
        return found

    def _typical_terms(self, noise: Inputs) -> list[np.ndarray]:
        """For each slack, the median size of its terms over a few draws, to measure ties by."""
        if self._typical is None:
            terms = self.terms(lambda node: noise(node)[..., :_TYPICAL])
            self._typical = [np.median(own, axis=-1, keepdims=True) for own in terms]
        return self._typical

    def joined(self, broken: Sequence[np.ndarray], count: int) -> list[np.ndarray]:
        """For each event, where any of its constraints fails: (*its shape, count)."""
        found = [np.zeros((*chance.shape, count), bool) for chance in self.chances]
        for own, (place, _, _) in zip(broken, self.constraints()):
            each = self.chances[place].event.each or own.ndim == 1
            found[place] |= own if each else own.reshape(-1, own.shape[-1]).any(axis=0)
        return found

    def failures(self, noise: Inputs, count: int) -> list[np.ndarray]:
        """For each event, the draws at which it fails."""
        return self.joined(self.broken(noise), count)

    def margins(self, noise: Inputs, count: int) -> np.ndarray:
        """(rows, count): the least eigenvalue of each LMI, and each entry of the other slacks."""
        found = [np.zeros((0, count))]
        for slack, (_, constraint, allowance) in zip(self.slacks(noise), self.constraints()):
            if is_lmi(constraint):
                own = margins(constraint, slack + np.eye(len(slack))[..., None] * allowance)
            else:
                own = margins(constraint, slack) + allowance
            found.append(np.broadcast_to(own, (*own.shape[:-1], count)).reshape(-1, count))
        return np.vstack(found)
