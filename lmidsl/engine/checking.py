"""Hands the check what it is to compare with the tree: expansions, the design, and the blocks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..approximation.method import SolvedProgram
from ..check.design import DesignTest
from ..check.promise import PromiseTest
from ..check.translation import TranslationTest
from ..conic import triangle
from ..expansion.coefficients import STRIDE
from ..expansion.expansion import atom_scalars
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.numeric_values import Values
from ..lowering.model import Expanded
from ..lowering.recovery import place_of_all
from ..risk.simulation import Design

if TYPE_CHECKING:
    from .postsolve import Postsolve


class ModelCheck:
    """The three tests for one model. Each flattens its trees once, for all solves."""

    def __init__(
        self,
        objective: Expression | None,
        statements: Sequence[Constraint | Chance],
        variables: Sequence[Variable],
    ) -> None:
        self.objective, self.statements, self.variables = objective, statements, variables
        self.chances = [item for item in statements if isinstance(item, Chance)]
        self._translation: TranslationTest | None = None
        self._outside_the_boxes: PromiseTest | None = None
        self._last: _AtThePoint | None = None
        #: An expansion with open parameters that has passed for all their values.
        self._right_for_all: Expanded | None = None

    def __reduce__(self) -> Any:
        return ModelCheck, (self.objective, self.statements, self.variables)

    @property
    def _flattened(self) -> Evaluation | None:
        return None if self._translation is None else self._translation.evaluation

    @cached_property
    def _design(self) -> DesignTest:
        plain = [item for item in self.statements if isinstance(item, Constraint)]
        return DesignTest(self.objective, plain, self.variables, self._flattened)

    @cached_property
    def _promise(self) -> PromiseTest:
        return PromiseTest(self.chances, self._flattened)

    def translation(self, expanded: Expanded, values: Values, factors: np.ndarray | None) -> None:
        """Raises `Refuted` if an expansion differs from its tree at these parameter values.

        `factors` are those of the products of parameters, where the expansion left them open.
        """
        if expanded is self._right_for_all:
            return
        expansion, products = expanded.expansion, expanded.parametrization
        test = self._translation = self._translation or TranslationTest(
            expansion.roots, expansion.atoms
        )
        again = self._last is not None and self._last.expanded is expanded
        self._compare(test, expanded, values, factors)
        if again and products is not None and test.is_polynomial_in_parameters:
            values = test.point.parameters(values)
            self._compare(test, expanded, values, products.factors(expansion.numbers(values)))
            self._right_for_all = expanded

    def _compare(
        self, test: TranslationTest, expanded: Expanded, values: Values, factors: np.ndarray | None
    ) -> None:
        """Runs the translation test on one expansion, at these parameter values."""
        expansion = expanded.expansion
        at = self._last
        if at is None or at.expanded is not expanded or at.test is not test:
            at = _AtThePoint(expanded, test)
            self._last = (
                None if expanded.parametrization is None else at
            )  # Only that one comes again.
        x = at.decisions(factors)

        def moment(node: Any, inputs: Inputs) -> np.ndarray:
            rows = expanded.results.get(id(node))
            if (
                rows is None
                or ((rows.keys > expansion.decisions) & (rows.keys < expansion.width)).any()
            ):
                return np.asarray(node._evaluate(inputs))
            return rows.at(x).reshape(node.shape)

        test.run(
            values,
            moment,
            lambda atoms: at.values(x, atoms),
            lambda k: self._described(expansion.roots[k]),
        )

    def _described(self, root: Expression) -> str:
        """The user's words for an expanded expression."""
        for item in self.statements:
            if any(slack is root for slack in item._slacks()):
                return f"the slack of {item.label}"
        return f"the objective {root}" if root is self.objective else f"{root}"

    def answer(self, postsolve: Postsolve, objective: float, bound: float) -> None:
        """Raises `Refuted` if the design breaks what was written, or what is promised of it."""
        design = postsolve.inputs()
        self._design.run(design, postsolve.terms_of_moment, objective, bound)
        if self.chances:
            lowered = _Blocks(postsolve)
            self._promise.run(design, postsolve.allowances, lowered, lowered.proved())
        if boxed := [own for own in self.chances if own._outside is not None or own._term_by_term]:
            # Other events stood in for these. One is made anew for each value of a parameter that
            # a set depends on, so one test serves all solves of this model.
            self._outside_the_boxes = self._outside_the_boxes or PromiseTest(
                [postsolve.with_settings(chance._written) for chance in boxed], None
            )
            bounds = [np.ravel(postsolve.risk(chance).bound) for chance in boxed]
            self._outside_the_boxes.count(design, postsolve.allowances, np.concatenate(bounds))


class _AtThePoint:
    """The values of the expansions at the random point of the test."""

    def __init__(self, expanded: Expanded, test: TranslationTest) -> None:
        self.expanded, expansion, point = expanded, expanded.expansion, test.point
        self.test = test
        self._rows = [expanded.results[id(root)] for root in expansion.roots]
        keys = np.concatenate([np.zeros(0, int), *(rows.keys for rows in self._rows)])
        codes, self._columns = np.divmod(keys, STRIDE)
        ends = np.cumsum([0, *(len(rows.keys) for rows in self._rows)]).tolist()
        self._slices = [slice(a, b) for a, b in pairwise(ends)]
        self._monomials: Any = 1.0
        if expansion.randoms:
            zeta = np.concatenate([*map(point.coordinates, expansion.randoms), [1.0]])
            self._monomials = zeta[expansion.algebra.factors(codes)].prod(axis=1)
        scalars = (variable._scalars(point.decision(variable)) for variable in expansion.variables)
        self._x = np.concatenate(
            [[1.0], *scalars, np.zeros(expansion.width - expansion.decisions - 1)]
        )

    def decisions(self, factors: np.ndarray | None) -> np.ndarray:
        """The value of each decision, with zero for those of the atoms."""
        parametrization = self.expanded.parametrization
        return (
            self._x.copy()
            if parametrization is None
            else np.append(self._x, factors * self._x[parametrization.bases])
        )

    def values(self, x: np.ndarray, atoms: list[np.ndarray]) -> list[np.ndarray]:
        expansion = self.expanded.expansion
        if atoms:
            own = np.concatenate([*map(atom_scalars, expansion.atoms, atoms)])
            x[expansion.decisions + 1 : expansion.width] = own
        weights = x[self._columns] * self._monomials
        return [rows.matrix @ weights[own] for rows, own in zip(self._rows, self._slices)]


class _Blocks:
    """The lowered events of a solved model, in the order of its chance constraints."""

    def __init__(self, postsolve: Postsolve) -> None:
        self.instance, self.x, self.postsolve = postsolve.instance, postsolve.x, postsolve
        self.solved: SolvedProgram = postsolve.solved
        sizes = [
            math.prod(item.shape) if isinstance(item, Chance) else 0
            for item in self.instance.model.recovery.statements
        ]
        starts = np.cumsum([0, *sizes])
        owners = [
            task.owner for task in self.instance.tasks
        ] + self.instance.model.rows.owners.tolist()
        numbers, entries = place_of_all(owners)
        #: For each task and then each Gaussian row, its place among the entries of all events.
        self._places, self._total = starts[numbers] + entries, int(starts[-1])

    def proved(self) -> np.ndarray:
        """The bound that is proved for each entry of each event, and one where none is."""
        bounds, (bound, confidence, _) = np.zeros(self._total), self.postsolve.figures.T
        bounds[self._places] = np.where(confidence == 1, bound, 1)
        return bounds

    def failures(self, coordinates: Mapping[int, np.ndarray], share: float) -> np.ndarray:
        """Where each lowered event fails, as the `Lowered` protocol of the check has it."""
        count = len(next(iter(coordinates.values()))) if coordinates else 1
        found, tasks = np.full((self._total, count), -1, np.int8), self.instance.tasks
        for k, task in enumerate(tasks):
            # A counterpart that was read from the tree has no blocks of the event itself.
            if not any(block.origin.counterpart for block in task.event.steady):
                found[self._places[k]] = self._of_a_task(k, coordinates, count, share)
        if len(self.instance.model.rows):
            found[self._places[len(tasks) :]] = self._of_the_rows(coordinates, count, share)
        return found

    def _of_a_task(
        self, k: int, coordinates: Mapping[int, np.ndarray], count: int, share: float
    ) -> np.ndarray:
        """Marks the draws at which a block of task k fails, if forgiven a `share` of its terms."""
        event, allowances = self.instance.tasks[k].event, self.solved.allowances[k]
        zeta = np.hstack(
            [np.zeros((count, 0)), *(coordinates[uid] for uid in event.monomials.uids)]
        )
        values = event.monomials.values(zeta.T)
        if share:
            reach, allowances = np.abs(values).max(axis=1), list(allowances)
            for number, block in enumerate(event.all_blocks):
                terms = block.matrices.magnitude(self.x).reshape(-1, block.length)
                own = triangle.unpack(reach[np.append(0, block.monomials + 1)] @ terms, block.order)
                allowances[number] = allowances[number] + share * np.diag(
                    own.diagonal() + 1e-5 * own.max()
                )
        if share > 0 and any(block.equal or block.origin.strict for block in event.blocks):
            return np.zeros(count, bool)
        (failed,) = Design(event, self.x, allowances).failures([values])
        return np.asarray(failed.any(axis=0))

    def _of_the_rows(
        self, coordinates: Mapping[int, np.ndarray], count: int, share: float
    ) -> np.ndarray:
        """(rows, draws): where each Gaussian row fails, if forgiven a `share` of its terms."""
        model, x, rows = self.instance.model, self.x, self.instance.model.rows
        zeta = np.hstack(
            [
                np.zeros((count, 0)),
                *(coordinates.get(uid, np.zeros((count, size))) for uid, size in model.randoms),
            ]
        ).T
        pointers = np.searchsorted(rows.terms, np.arange(len(rows) + 1))
        slopes = sparse.csr_array(
            (rows.noise.at(x), rows.coordinates, pointers), (len(rows), len(zeta))
        )
        slack = rows.nominal.at(x) + self.postsolve.figures[len(self.instance.tasks) :, 2]
        if share:
            slack = slack + share * rows.nominal.magnitude(x)
        return np.asarray(slopes @ zeta + slack[:, None] < 0)
