"""`Readings`: a solved design's numbers, looked up by the user's own objects."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate, islice
from operator import attrgetter
from typing import Any

import numpy as np

from ..approximation.method import SolvedProgram
from ..atoms.atom import Atom
from ..errors import ModelError, SolverError
from ..expressions import tree
from ..expressions.applied import leaves
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation
from ..expressions.expression import Expression
from ..expressions.randoms import RandomLeaf
from ..lowering.events import Origin
from ..lowering.model import event_at
from ..lowering.recovery import Recovery, place_of
from ..risk.certificate import Risk
from ..risk.judges import CHEAP, judge
from ..risk.simulation import Design, Simulation, batches
from ..uncertainty.drawing import Drawn, Draws
from .duals import chance_duals
from .instance import Instance


def _ties_count(chance: Chance) -> bool:
    """Whether it is rows in noise that has atoms. An LMI is allowed its rounding anyway."""
    nodes = [node for node in tree.ordered(chance._slacks()) if node.random is not None]
    rows = all(constraint.symbol in ("<=", ">=") for constraint in chance.event.constraints)
    plain = not any(isinstance(node, Atom) and not node.entrywise for node in nodes)
    return rows and plain and any(isinstance(n, RandomLeaf) and n.source.has_atoms for n in nodes)


class Readings:
    def __init__(self, instance: Instance, solved: SolvedProgram) -> None:
        assert solved.x is not None
        self.instance, self.solved, self.x = instance, solved, solved.x
        self.recovery, self.values = instance.model.recovery, instance.values
        self.limits = instance.model.builder.limits

    def _design(self, expressions: Sequence[Expression]) -> tuple[Recovery, np.ndarray]:
        """The decisions that these hold, and where each variable is among them."""
        return self.recovery, self.x

    def value(self, expression: Expression) -> np.ndarray:
        recovery, x = self._design([expression])
        return recovery.value(expression, x, self.values)

    @property
    def chances(self) -> list[Chance]:
        return [item for item in self.recovery.statements if isinstance(item, Chance)]

    @cached_property
    def _places(self) -> dict[int, list[tuple[int, int]]]:
        """For each chance constraint, its entries, and their places in the tasks and then rows."""
        owners = [
            task.owner for task in self.instance.tasks
        ] + self.instance.model.rows.owners.tolist()
        found: dict[int, list[tuple[int, int]]] = {chance.uid: [] for chance in self.chances}
        for k, (number, entry) in enumerate(map(place_of, owners)):
            found[self.recovery.statements[number].uid].append((entry, k))
        return found

    def _own(self, chance: Chance) -> list[tuple[int, int]]:
        if chance.uid not in self._places:
            raise ModelError(
                f"{chance.label} is not part of the problem that was solved. Use simulate."
            )
        return self._places[chance.uid]

    @cached_property
    def _figures(self) -> np.ndarray:
        """The bound, confidence and allowance at each place."""
        assert self.solved.rows is not None
        figures = attrgetter("bound", "confidence", "allowance")
        rows = np.column_stack(figures(self.solved.rows))
        return np.vstack([*map(figures, self.solved.risks), rows])

    def _shares(self, chance: Chance, k: int) -> tuple[float, ...]:
        """From those of the blocks of task k."""
        solved, constraints = self.solved, chance.event.constraints
        starts = np.cumsum([0, *(1 if c.is_matrix else c.slack.size for c in constraints)])
        if starts[-1] < 2 or k >= len(solved.risks):
            return ()
        certificate = solved.program.certificates[k].alone
        own = solved.risks[k].shares or certificate.shares(self.x, solved.lifts[k])
        blocks = solved.program.tasks[k].event.blocks
        places = [starts[block.origin.constraint] + block.origin.row for block in blocks]
        return tuple(np.bincount(places, own, starts[-1]).tolist()) if own else ()

    def risk(self, chance: Chance) -> Risk:
        figures = np.tile([0.0, 1, 0], (int(np.prod(chance.shape)), 1))
        entries, places = np.array(self._own(chance), int).reshape(-1, 2).T
        figures[entries] = self._figures[places]
        if not chance.shape:
            shares = self._shares(chance, places[0]) if len(places) else ()
            return replace(Risk(*figures[0].tolist()), shares=shares)
        return Risk(*figures.T.reshape(3, *chance.shape))

    def dear(self, most: int) -> str | None:
        """A remark, if a cheap judge finds one of the first binding proofs very cautious."""
        solved = self.solved
        if any(task.epsilon and task.method.name == "robust" for task in self.instance.tasks):
            return (
                'this design holds for every value, so method="calibrated" may find a cheaper one'
            )
        if solved.remark:
            return solved.remark
        tasks = enumerate(self.instance.tasks if solved.optimal else ())
        plain = (k for k, task in tasks if task.method.tightens and task.event.blocks)
        for k in islice(filter(solved.binds, plain), most):
            task = self.instance.tasks[k]
            if (risk := judge(task.event, self.x, solved.lifts[k], CHEAP)) < task.epsilon / 10:
                return (
                    f"the true risk is at most {risk:.2g} where {task.epsilon:.6g} is allowed, so "
                    'method="tight" may find a cheaper design with the same promise'
                )
        return None

    def design(self, chances: Sequence[Chance]) -> Design:
        """The events as written, or as relaxed where their risk says so, entry after entry."""
        sizes = [math.prod(chance.shape) for chance in chances]
        placed = list(zip(chances, accumulate(sizes, initial=0)))
        recovery, x = self._design([slack for chance in chances for slack in chance._slacks()])
        event, x = event_at(placed, recovery, x, self.values, self.limits)
        given, raised = dict[Origin, np.ndarray](), np.zeros(sum(sizes))
        for chance, first in placed:
            for entry, k in self._places.get(chance.uid, ()):
                if k >= len(self.instance.tasks):
                    raised[first + entry] = self._figures[k, 2]
                elif self._figures[k, 2]:
                    own = zip(self.instance.tasks[k].event.all_blocks, self.solved.lifts[k])
                    given |= {b.origin._replace(entry=first + entry): lift for b, lift in own}
        lifts = [
            given.get(block.origin, raised[block.origin.entry] * np.eye(block.order))
            for block in event.all_blocks
        ]
        design = Design(event, x, lifts)
        certain = [c._epsilon is not None and not np.any(c._epsilon) for c in chances]
        design.to_rounding(x, np.repeat(certain, sizes))
        return design

    def simulate(
        self, chances: Sequence[Chance], samples: int, rng: np.random.Generator
    ) -> list[Simulation]:
        """Those whose random objects are of the same kinds are drawn and tested together."""
        alike, found = defaultdict(list), {}
        for chance in {chance.uid: chance for chance in chances}.values():
            randoms = (leaf for leaf in leaves(chance._slacks()) if leaf.random is not None)
            if _ties_count(chance):
                found[chance.uid] = self._as_written(chance, samples, rng)
            else:
                alike[frozenset(random.source.kind for random in randoms)].append(chance)
        for members in alike.values():
            ends = np.cumsum([math.prod(chance.shape) for chance in members])
            whole = self.design(members).simulate(rng, samples, ends[-1])
            for chance, own in zip(members, np.split(np.ravel(whole.violations), ends)):
                own = own.reshape(chance.shape)
                found[chance.uid] = replace(whole, violations=own if chance.shape else int(own))
        return [found[chance.uid] for chance in chances]

    def _as_written(self, chance: Chance, samples: int, rng: np.random.Generator) -> Simulation:
        """Rows at draws in the user's own numbers, which an expansion would round."""
        slacks, draws = chance._slacks(), Draws(rng, prefer_sampler=True)
        sources = [leaf.source for leaf in leaves(slacks) if leaf.random is not None]
        relaxed = self.risk(chance).allowance if chance.uid in self._places else 0.0
        size = max(node.size for node in tree.ordered(slacks) if node.random is not None)
        violations, total = np.zeros(chance.shape, int), 0
        for numbers in batches(draws.observed(sources), samples, max(2**20 // max(size, 50), 1)):
            failed = np.zeros((*chance.shape, len(numbers)), bool)
            for constraint, values in zip(
                chance.event.constraints, self._at_draws(slacks, draws, numbers)
            ):
                room = np.moveaxis(values.real, 0, -1)
                room = room + np.asarray(relaxed)[..., None]
                short = ~(room > 0 if constraint.strict else room >= 0)
                if constraint.active is not None:
                    short &= constraint.active[..., None]
                failed |= (
                    short if chance.event.each else short.reshape(-1, len(numbers)).any(axis=0)
                )
            violations, total = violations + failed.sum(axis=-1), total + len(numbers)
        return Simulation(violations if chance.shape else int(violations), total)

    def sample(self, expression: Expression, count: int, rng: np.random.Generator) -> np.ndarray:
        """Observations come in a random order, and again once all have been used."""
        return self._at_draws([expression], Draws(rng, prefer_sampler=True), np.arange(count))[0]

    def _at_draws(
        self, expressions: Sequence[Expression], draws: Draws, numbers: np.ndarray
    ) -> list[np.ndarray]:
        """Each as it was written, in the user's own numbers."""
        drawn: Drawn = {}
        values = {
            leaf.uid: leaf.source.at(draws.of(leaf.source, leaf._label, numbers, drawn))
            for leaf in leaves(expressions)
            if leaf.random is not None
        }

        evaluation = Evaluation(expressions, lambda node: node.random is None)
        found = evaluation.at_draws(
            evaluation.steady(self.value), lambda n: np.moveaxis(values[n.uid], 0, -1)
        )
        return [
            np.array(
                np.broadcast_to(
                    v if e.random is None else np.moveaxis(v, -1, 0), (len(numbers), *e.shape)
                )
            )
            for v, e in zip(found, expressions)
        ]

    @cached_property
    def _multipliers(self) -> np.ndarray:
        assert self.solved.verdict.z is not None
        if not self.solved.verdict.attained:
            raise SolverError(
                "There is no dual: the constraints have no interior, and no finite multipliers "
                "were found that attain the optimum. The design itself is optimal."
            )
        y = self.solved.form.layout.multipliers(self.solved.verdict.z)
        if (logarithm := self.instance.model.objective.logarithm) is not None:
            y = y * abs(logarithm[0]) / max(abs(self.solved.value), 1e-300)
        return y

    def dual(self, constraint: Constraint | Chance) -> Any:
        if isinstance(constraint, Chance):
            found = chance_duals(
                constraint, self._own(constraint), self.solved.program, self._multipliers
            )
            return found[0] if len(found) == 1 else found
        if getattr(constraint, "uid", None) not in self.recovery.duals:
            raise ModelError(f"{constraint!r} is not a constraint of the problem that was solved.")
        return self.recovery.duals[constraint.uid].value(self._multipliers)[()]
