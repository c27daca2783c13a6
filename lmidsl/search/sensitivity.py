"""The derivative of a solution's objective in a parameter.

For a method of one program it comes from the multipliers. For a method of several, and where the
program changes its form with the parameter, it is a central difference of whole solves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..conic.form import StandardForm
from ..errors import Limits, ModelError, SolverError
from ..expressions.applied import leaves
from ..expressions.chance import Chance
from ..expressions.leaves import Parameter
from ..expressions.numeric_values import Values
from ..solution import Solution
from ..solving.driver import Driver
from . import rehearsal
from .lagrangian import Jumped, Lagrangian
from .trials import Searchable, Trials

#: The steps of a difference, as shares of the parameter's size: for programs that are only built,
#: for solves, and for searches, which stop within a fraction of a percent of their level.
BUILT, SOLVED, SEARCHED = 1e-5, 2e-3, 0.05
#: The slopes on the two sides of a kink differ by at least this share.
KINK = 0.05

Function = Callable[[Values], float]


@dataclass(frozen=True, eq=False)
class Resolvable:
    """What a solution was solved from, and so how to solve it again."""

    problem: Searchable
    method: Any
    solver: Any
    limits: Limits

    def __call__(self, solution: Solution, parameter: Parameter) -> Any:
        driver = Driver(self.solver, limits=self.limits)
        trials = Trials(self.problem, driver, self.method, {}, 1)
        known = self.problem._parameters(self.method, self.limits)
        if not isinstance(parameter, Parameter) or all(own.uid != parameter.uid for own in known):
            names = ", ".join(map(str, known)) or "none"
            raise ModelError(
                f"{parameter!r} is not a Parameter of this problem, which has: {names}."
            )
        if solution.status != "optimal":
            raise SolverError(
                f"There is no derivative: the status is {solution.status}. {solution.message}"
            )
        return Derivative(trials, solution, parameter).checked()[()]


def is_of_one_program(trials: Trials, solution: Solution) -> bool:
    """Whether the objective is the optimum of one program, which can be built for other values.

    Tight at level one may have found its first program exact, and so solved no other.
    """
    pairs = zip(solution._read.instance.tasks, solution._read.solved.program.tasks)
    searched = any(own.method.searches and own.method.single != last.method for own, last in pairs)
    return not searched and trials.problem._event is None


class Derivative:
    """The derivative of one solution's objective in one parameter.

    `trials` solve and build its problem at other values.
    """

    def __init__(self, trials: Trials, solution: Solution, parameter: Parameter) -> None:
        self.trials, self.solution, self.parameter = trials, solution, parameter
        self.values, self.instance = solution._parameters, solution._read.instance
        self.value = self.values[parameter.uid]
        chances = [
            own for own in self.instance.model.recovery.statements if isinstance(own, Chance)
        ]
        written = (own._written for own in chances)
        #: The allowed risks of the chance constraints whose levels it stands in.
        self._risks = [
            np.min(own._risk(self.values))
            for own in written
            if any(leaf.uid == parameter.uid for leaf in leaves([own.probability]))
        ]
        self._is_a_level = bool(self._risks)
        self._as_written = all(own._original is None for own in chances)
        self.of_one_program = is_of_one_program(trials, solution)
        self._solves: Trials | None = None
        self._wanted = np.ones(self.value.shape, bool)

    def checked(self) -> np.ndarray:
        """The derivative. Raises `SolverError` where there is none, or no multiplier to give it."""
        if not all(self._risks):
            raise SolverError(
                f"There is no derivative in {self.parameter} at level one. Take a level below it."
            )
        if not self.of_one_program:
            return self.by_solves(SEARCHED)
        if not self.solution._read.solved.verdict.attained:
            raise SolverError(
                "There is no multiplier to give a derivative: the constraints have no interior, "
                "and no finite multipliers attain the optimum."
            )
        # A method's constants come from a grid, so the objective rises with the level in fine
        # steps.
        step = SEARCHED if self._is_a_level else SOLVED
        try:
            found = self.by_multipliers()
            if self._may_have_a_kink():
                self._require_no_kink(step)
        except Jumped:
            self._require_no_kink(step)
            return self.by_solves(step)
        return found

    def for_a_search(self, wanted: np.ndarray) -> np.ndarray:
        """The derivative in the `wanted` entries, with no test for a kink.

        At a kink it is some slope between those of the two sides.
        """
        self._wanted = wanted
        if self.of_one_program and self.solution._read.solved.verdict.attained:
            try:
                return self.by_multipliers(central=False)
            except (Jumped, ModelError):
                pass
        if self.of_one_program:
            return self.by_solves(SOLVED, central=False)
        try:
            return self.by_solves(SEARCHED / 2)
        except SolverError:  # One side is not feasible.
            return self.by_solves(SEARCHED / 2, central=False)

    def by_multipliers(self, central: bool = True) -> np.ndarray:
        """The derivative of the Lagrangian, which takes no solve."""
        lagrangian = Lagrangian(self.solution._read)
        if self.instance.parametrization is not None and self._as_written and not self._is_a_level:
            return lagrangian.in_open_parameter(
                self.parameter, lambda f: self._differences(f, BUILT, True)
            )
        step = BUILT if central else BUILT / 10
        return self._differences(
            lambda values: lagrangian.change(self._program(values), step), step, central
        )

    def by_solves(self, step: float, central: bool = True) -> np.ndarray:
        """A difference quotient of whole solves, at this relative step."""
        return self._differences(self._gain, step, central)

    def _program(self, values: Values) -> StandardForm:
        """The program of the same candidate at other values."""
        candidates = self.trials.problem._at(
            self.trials.method, self._given(values), self.trials.driver.limits
        )[0]
        instance = candidates.along(self.instance.route, values)
        tasks = instance.tasks
        if any(task.method.searches for task in tasks):
            tasks = [replace(task, method=task.method.single or task.method) for task in tasks]
        return instance.program(tasks).forms.at(instance.factors)[0]

    def _given(self, values: Values) -> dict[Parameter, Any]:
        known = self.trials.problem._parameters(self.trials.method, self.trials.driver.limits)
        return {own: values[own.uid] for own in known}

    def _gain(self, values: Values) -> float:
        """By how much the objective is greater at other values."""
        if self._solves is None:
            drawn = self.trials.problem._event is None and rehearsal.samples(self.trials)
            self._solves = (
                rehearsal.with_fixed_draws(self.trials, None)
                if drawn and not self.trials.rehearsed
                else self.trials
            )
        found = self._solves.solve(self._given(values))
        if found.status != "optimal":
            raise SolverError(
                f"There is no derivative in {self.parameter}: at a value nearby, the status is "
                f"{found.status}."
            )
        return found.objective - self.solution.objective

    @property
    def _sizes(self) -> np.ndarray:
        """The size of each entry, by which its step is measured. That of a level is its risk."""
        sizes = np.abs(self.value)
        if self._is_a_level and ((0 < sizes) & (sizes < 1)).all():
            return np.asarray(3 * np.minimum(sizes, 1 - sizes))
        return np.asarray(
            np.maximum(sizes, sizes.max(initial=0) / 10) if sizes.any() else sizes + 1
        )

    def _moved(self, move: np.ndarray) -> Values:
        return self.values | {self.parameter.uid: self.value + move}

    def _directions(self, symmetric: bool) -> Iterator[tuple[Any, complex, np.ndarray]]:
        """Yields each entry of the parameter, 1 or i, and the unit move of that part.

        If `symmetric`, the entry's mirror image shares the move.
        """
        for entry in np.ndindex(self.value.shape):
            for unit in (1, 1j)[: 1 + np.iscomplexobj(self.value)] if self._wanted[entry] else ():
                move = np.zeros_like(self.value)
                move[entry] = unit
                yield entry, unit, (move + move.conj().T) / 2 if symmetric else move

    @property
    def _is_symmetric(self) -> bool:
        value = self.value
        return (
            value.ndim == 2
            and value.shape[0] == value.shape[1]
            and np.allclose(value, value.conj().T, 1e-12, 0)
        )

    def _differences(
        self, change: Function, step: float, central: bool, symmetric: bool = False
    ) -> np.ndarray:
        """The derivative of a function of the values that is zero at the solution's."""
        found, steps = np.zeros_like(self.value), step * self._sizes
        try:
            for entry, unit, direction in self._directions(symmetric):
                found[entry] += (
                    unit * self._slope(change, steps[entry] * direction, central) / steps[entry]
                )
        except ModelError:
            if symmetric or not self._is_symmetric:
                raise
            return self._differences(change, step, central, True)  # The model may need it so.
        return found

    def _slope(self, change: Function, move: np.ndarray, central: bool) -> float:
        """The change for one move: from both sides, or from the one that the model allows."""
        sides, error = [], None
        for sign in (1, -1):
            try:
                sides.append(sign * change(self._moved(sign * move)))
            except (ModelError, SolverError) as caught:
                if central and isinstance(caught, SolverError):
                    raise
                error = caught
            if sides and not central:
                break
        if error is not None and not sides:
            raise error
        return float(np.mean(sides))

    def _probe(self) -> np.ndarray:
        """One move of all entries at once, as large as they are."""
        shares = np.random.default_rng(0).uniform(0.5, 1, self.value.shape)
        move = self._sizes * (shares if shares.ndim else 1)
        return np.asarray((move + move.T) / 2 if self._is_symmetric else move)

    def _may_have_a_kink(self) -> bool:
        """Whether the multipliers leave the derivative open.

        Raises `Jumped` if the program has a kink.
        """
        lagrangian, move = Lagrangian(self.solution._read), BUILT * self._probe()
        try:
            ahead, behind = (self._program(self._moved(sign * move)) for sign in (1, -1))
        except ModelError:  # It is at the end of its range, as a radius of zero is.
            return False
        slopes = lagrangian.change(ahead, BUILT), -lagrangian.change(behind, BUILT)
        if _differ(*slopes, 1e-9 * abs(self.solution.objective)):
            raise Jumped
        return lagrangian.may_have_a_kink(ahead)

    def _require_no_kink(self, least: float) -> None:
        """Raises `SolverError` if solves on both sides, at the `least` step and more, show a kink.

        The difference of the two slopes shrinks with the step at a smooth bend, and stays at a
        kink.
        """
        noise = 4 * abs(self.solution.objective - self.solution.bound) + 1e-8 * abs(
            self.solution.objective
        )
        bends = []
        for step in (least, 4 * least):
            try:
                right, left = (
                    sign * self._gain(self._moved(sign * step * self._probe())) for sign in (1, -1)
                )
            except ModelError:
                return
            if not _differ(right, left, noise):
                return
            bends.append(abs(right - left) / step)
        if bends[1] < 2 * bends[0]:
            unit = 4 * least * float(np.linalg.norm(self._probe()))
            raise SolverError(
                f"There is no derivative in {self.parameter}: the objective has a kink here, with "
                f"the slope {left / unit:.4g} below and {right / unit:.4g} above."
            )


def _differ(a: float, b: float, noise: float) -> bool:
    """Whether two slopes differ as at a kink, by more than the `noise` of their solves."""
    return abs(a - b) > KINK * max(abs(a), abs(b)) + noise
