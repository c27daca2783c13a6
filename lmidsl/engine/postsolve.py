"""`Postsolve`: the numbers of a solved program, looked up by the user's own objects."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from ..approximation.method import SolvedProgram
from ..check.constraints import is_lmi, row_labels
from ..check.events import Allowances, WrittenEvents
from ..check.translation import is_given
from ..check.worst_member import Ranges
from ..errors import ModelError, SolverError
from ..expressions.applied import leaves
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter, Variable
from ..expressions.numeric_values import current_value, evaluate
from ..expressions.substitution import of_settings
from ..lowering.events import Origin
from ..lowering.recovery import place_of
from ..risk.certificate import Risk, Shares
from ..risk.counting import noise_at, noise_in_batches, simulated, source_of
from ..risk.simulation import Simulation
from ..uncertainty.drawing import Draws
from . import remarks
from .duals import chance_duals
from .instance import Instance
from .names import leaves_of

#: So many events share their draws in a simulation. More would leave few draws in each batch.
TOGETHER = 64


def _relax(
    found: dict[tuple[int, int], np.ndarray], chance: Chance, origin: Origin, allowance: np.ndarray
) -> None:
    """Adds the allowance of one lowered block to `found`, for the constraint as it was written.

    There it is a diagonal matrix that is at least the allowance.
    """
    constraint = chance.event.constraints[origin.constraint]
    root = np.sqrt(np.abs(allowance.diagonal())) + 1e-300
    diagonal = root * (np.abs(allowance) / root).sum(axis=1)  # By Gershgorin's theorem.
    shape = constraint.slack.shape[:1] if is_lmi(constraint) else constraint.slack.shape
    own = found.setdefault((chance.uid, origin.constraint), np.zeros(shape))
    if is_lmi(constraint) and origin.size in (len(own), 2 * len(own)) and not origin.in_pairs:
        np.maximum.at(own, np.array(origin.indices) % len(own), diagonal)
    elif is_lmi(constraint):
        np.maximum(own, diagonal.max(), out=own)
    else:
        own.flat[origin.row] = max(own.flat[origin.row], diagonal.max() / origin.loosening[0])


class Postsolve:
    """The way back from the solver's vector to the user's model.

    It gives the value of a variable or an expression, the risk and the dual of a constraint, and
    the events as they were written, for simulation.
    """

    def __init__(self, instance: Instance, solved: SolvedProgram) -> None:
        assert solved.x is not None
        self.instance, self.solved, self.x = instance, solved, solved.x
        self.recovery, self.values = instance.model.recovery, instance.values
        self.limits = instance.model.builder.limits

    def decision(self, variable: Variable) -> np.ndarray:
        return variable._from_scalars(self.recovery.scalars(variable, self.x))

    def leaves(self) -> list[Any]:
        """The variables and parameters of the design."""
        return leaves_of(self.instance.check.objective, self.recovery.statements)

    def methods(self, chance: Chance) -> list[Any]:
        """The method of each of its entries that is no plain Gaussian row."""
        tasks = self.instance.tasks
        return [tasks[k].method for _, k in self._own(chance) if k < len(tasks)]

    def moments(self) -> dict[int, np.ndarray]:
        """By `id`, the values of those moments of the model that are known without expanding."""
        averages = self.instance.model.averages
        return {id(node): rows.at(self.x).reshape(node.shape) for node, rows in averages}

    def terms_of_moment(self, node: Any) -> np.ndarray:
        """For each entry of a moment such as `E(...)`, the sum of the moduli of its terms."""
        for own, rows in self.instance.model.averages:
            if own is node:
                return rows.magnitude(self.x).reshape(node.shape)
        return np.asarray(node._evaluate(self.inputs(), terms=True))

    def inputs(self) -> Inputs:
        """Gives the value of a variable, a parameter or a moment, for an evaluation of a tree."""
        known = self.moments()

        def value(node: Any) -> np.ndarray:
            if isinstance(node, Parameter):
                return self.values[node.uid] if node.uid in self.values else current_value(node)
            if node.random is not None:
                raise ModelError(f"The random {node} has no one value. Use sample.")
            if id(node) not in known:
                own = self.decision(node) if isinstance(node, Variable) else node._evaluate(value)
                known[id(node)] = own
            return known[id(node)]

        return value

    def value(self, expression: Expression) -> np.ndarray:
        if expression.random is not None:
            raise ModelError(
                f"{expression} holds the random {expression.random}, so it has no one value. Use "
                "sample."
            )
        return evaluate(expression, self.inputs())

    @property
    def chances(self) -> list[Chance]:
        """The chance constraints as they were written."""
        statements = self.recovery.statements
        return [item._written for item in statements if isinstance(item, Chance)]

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
        """The pairs (entry, place) of one chance constraint. Raises if it is not in the problem."""
        if chance.uid not in self._places:
            raise ModelError(
                f"{chance.label} is not part of the problem that was solved. Use simulate."
            )
        return self._places[chance.uid]

    @cached_property
    def figures(self) -> np.ndarray:
        """The bound, confidence and allowance at each place."""
        assert self.solved.rows is not None
        figures = attrgetter("bound", "confidence", "allowance")
        found = np.vstack(
            [*map(figures, self.solved.risks), np.column_stack(figures(self.solved.rows))]
        )
        for k, task in enumerate(self.instance.tasks):
            chance: Any = self.recovery.statement(task.owner)
            if chance._outside is not None:
                found[k, 0] = max(found[k, 0], chance._outside[place_of(task.owner)[1]])
        return found

    def _shares(self, chance: Chance, k: int) -> tuple[float, ...]:
        """The risk of each row or LMI of a joint event, summed from the blocks of task k."""
        solved, constraints = self.solved, chance.event.constraints
        starts = np.cumsum([0, *(1 if c.is_matrix else c.slack.size for c in constraints)])
        if starts[-1] < 2 or k >= len(solved.risks):
            return ()
        certificate = solved.program.certificates[k].alone
        own = solved.risks[k].shares or certificate.shares(self.x, solved.allowances[k])
        blocks = solved.program.tasks[k].event.blocks
        places = [starts[block.origin.constraint] + block.origin.row for block in blocks]
        if not own:
            return ()
        shares = Shares(np.bincount(places, own, starts[-1]).tolist())
        shares.names = tuple(label for _, label in row_labels(constraints))
        return shares

    def risk(self, chance: Chance) -> Risk:
        """The certified risk of a chance constraint, with arrays for `each=True`."""
        figures = np.tile([0.0, 1, 0], (int(np.prod(chance.shape)), 1))
        entries, places = np.array(self._own(chance), int).reshape(-1, 2).T
        figures[entries] = self.figures[places]
        if not chance.shape:
            shares = self._shares(chance, places[0]) if len(places) else ()
            return replace(Risk(*figures[0].tolist()), shares=shares)
        return Risk(*figures.T.reshape(3, *chance.shape))

    def remark(self, most: int) -> str | None:
        """A printed solution's note on what caution costs it. It looks at `most` proofs."""
        for item in self.recovery.statements:
            if (
                isinstance(item, Chance)
                and item._certain
                and np.any(item._written._risk(self.values))
            ):
                return remarks.ON_A_BOX
        return remarks.remark(self.instance.tasks, self.solved, most)

    @cached_property
    def allowances(self) -> Allowances:
        """By how much the constraints inside each `Prob` were relaxed, where their risks say so."""
        tasks, found = self.instance.tasks, dict[tuple[int, int], np.ndarray]()
        for k in np.flatnonzero(self.figures[:, 2]).tolist():
            owner = (
                tasks[k].owner
                if k < len(tasks)
                else self.instance.model.rows.owners[k - len(tasks)]
            )
            number, entry = place_of(int(owner))
            chance: Any = self.recovery.statements[number]
            if k >= len(tasks):
                own = found.setdefault((chance.uid, 0), np.zeros(chance._slacks()[0].shape))
                own.flat[entry] = self.figures[k, 2]
                continue
            for block, allowance in zip(tasks[k].event.all_blocks, self.solved.allowances[k]):
                _relax(found, chance, block.origin, allowance)
        return found

    def written(self, chances: Sequence[Chance]) -> WrittenEvents:
        """The events as they were written, or as relaxed where their risk says so."""
        return WrittenEvents(chances, self.inputs(), self.allowances_of(chances))

    def allowances_of(self, chances: Sequence[Chance]) -> Allowances:
        """The `allowances`, with those of these chance constraints among them."""
        return self.allowances

    def ranges(self, chance: Chance) -> Ranges:
        """The event as a function of the coordinates of its random objects."""
        return Ranges(self.with_settings(chance), self.inputs(), self.allowances_of([chance]))

    def with_settings(self, chance: Chance) -> Chance:
        """The chance constraint, with this solve's parameter values in its sets and radii."""
        if any(getattr(leaf, "_settings", ()) for leaf in leaves(chance._slacks())):
            return of_settings(self.values).statement(chance)
        return chance

    def simulate(
        self, chances: Sequence[Chance], samples: int, rng: np.random.Generator
    ) -> list[Simulation]:
        """The failures of each chance constraint at so many draws.

        Those with the same observations are drawn together, `TOGETHER` at a time.
        """
        alike, found = defaultdict(list), dict[int, Simulation]()
        for chance in {chance.uid: chance for chance in chances}.values():
            observed = (leaf.uid for leaf in leaves(chance._slacks()) if leaf.observed)
            alike[frozenset(observed)].append(chance)
        for members in alike.values():
            for start in range(0, len(members), TOGETHER):
                own = members[start : start + TOGETHER]
                counted = simulated(self.written(own), Draws(rng, prefer_sampler=True), samples)
                found |= {chance.uid: one for chance, one in zip(own, counted)}
        return [found[chance.uid] for chance in chances]

    def margins(self, chance: Chance, samples: int, rng: np.random.Generator) -> np.ndarray:
        """The least margin of any of the event's constraints, at each draw."""
        event, draws = self.written([chance]), Draws(rng, prefer_sampler=True)
        drawn = noise_in_batches(event.randoms, event.design, draws, samples, event.batch)
        return np.concatenate([event.margins(*own).min(axis=0, initial=np.inf) for own in drawn])

    def sample(self, expression: Expression, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of the expression.

        Observations come in a random order, and again once all are used.
        """
        if expression.random is None:
            return np.array(np.broadcast_to(self.value(expression), (count, *expression.shape)))
        evaluation, design = Evaluation([expression], is_given), self.inputs()
        randoms = evaluation.randoms
        sources = [source_of(random, design) for random in randoms]
        noise = noise_at(randoms, sources, Draws(rng, prefer_sampler=True), np.arange(count))
        (value,) = evaluation.at_draws(evaluation.steady(design), noise)
        return np.array(np.moveaxis(value, -1, 0))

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
        """The multiplier of a constraint, or of those inside a chance constraint."""
        if isinstance(constraint, Chance):
            found = chance_duals(
                constraint, self._own(constraint), self.solved.program, self._multipliers
            )
            return found[0] if len(found) == 1 else found
        if getattr(constraint, "uid", None) not in self.recovery.duals:
            raise ModelError(f"{constraint!r} is not a constraint of the problem that was solved.")
        return self.recovery.duals[constraint.uid].value(self._multipliers)[()]
