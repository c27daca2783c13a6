"""`tune`: a local search over parameters, in which each point is an ordinary solve."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from ..clock import OutOfTime
from ..errors import ModelError, SolverError
from ..expressions.leaves import Parameter
from ..expressions.numeric_values import parameter_values
from ..progress import progress
from ..solution import Solution
from . import rehearsal
from .descent import FLAT, Iterate, descend
from .executors import as_they_come, require_an_executor
from .sensitivity import Derivative, is_of_one_program
from .space import Space
from .trials import Searchable, Trials, Unchecked

#: The most points of one start, and so many more for each entry that is tuned.
POINTS, PER_ENTRY = 200, 60
#: A start that uses them all has not settled if the last tenth of them gained this share.
UNSETTLED = 0.01
#: Where the given start has no slope to follow, up to so many others are tried.
OTHER_STARTS = 20
#: A random start that is not feasible is moved halfway to the given one, at most so many times.
RETREATS = 4
#: The share by which the objective of a method of several programs may be off.
OF_A_SEARCH = 1e-3
#: Where the winner needs a solve of its own, the search gets this share of a time limit.
SEARCHING = 0.7
#: So many of the best points are solved anew, in case the best one does not pass.
FINALISTS = 3

_LOCAL = "It is a local optimum of the search, and another start may find a better one."
_SPENT = "It is near a local optimum, but the search used all its points. Go on from here for more."
_UNSETTLED = (
    "The search used all its points, and was still gaining. Go on from here, or give bounds if the "
    "parameters grow without end."
)
_NO_START = (
    "No start is feasible, so the search has no slope to follow. First tune a problem that always "
    "is, such as one that only stabilises: the least t with he(P @ A) << t * I and "
    "I << P << 100 * I. Then start from its result."
)


@dataclass(eq=False)
class _Run:
    """The search from one start. It is what travels to a worker, and back with its results."""

    problem: Searchable
    arguments: dict[str, Any]
    space: Space
    start: np.ndarray
    seed: int
    #: The time of day at which it must end, which all processes share.
    deadline: float
    #: The best verified points so far, the best last, and the checked solution at that one.
    finalists: list[np.ndarray] = field(default_factory=list)
    best: Solution | None = None
    history: list[float] = field(default_factory=list)
    stopped: bool = False
    #: Whether its start had a slope to follow. One that is not feasible, or on a plateau, has none.
    sloped: bool = False

    @property
    def spent(self) -> bool:
        """Whether it has used all its points."""
        return len(self.history) >= POINTS + PER_ENTRY * len(self.start)

    @property
    def unsettled(self) -> bool:
        """Whether its points ran out while it was still gaining."""
        if not self.spent:
            return False
        earlier, last = self.history[-len(self.history) // 10], self.history[-1]
        return earlier - last > UNSETTLED * abs(last)

    def trials(self) -> tuple[Trials, Trials]:
        """The trials for the search, and those for its winner, which share no draw with them."""
        left = max(self.deadline - time.time(), 0) if self.deadline < math.inf else None
        arguments = self.arguments | {"time_limit": left}
        trials = Trials.of(
            self.problem, arguments, 1, "tune", "bounds", "starts", "seed", "executor"
        )
        return rehearsal.apart(trials, self.seed)

    def __call__(self) -> _Run:
        search = _Landscape(self, replace(self.trials()[0], within=None))
        try:
            with progress(None, "solve") as search.advance:
                search.run()
        except OutOfTime:
            self.stopped = search.trials.driver.expired
        finally:
            self.best = None if search.best is None else search.best.checked()
        return self


class _Landscape:
    """The function that one run descends, which keeps the best verified trial."""

    def __init__(self, run: _Run, trials: Trials) -> None:
        self.job, self.trials, self.space = run, trials, run.space
        self.best: Unchecked | None = None
        self.advance: Any = None
        self.noise, self._least = 0.0, math.inf

    def run(self) -> None:
        """Descends from the run's start, once that is feasible."""
        start, given = self.evaluate(self.job.start, first=True), self.space.start
        for _ in range(0 if np.array_equal(start.x, given) else RETREATS):
            if start.value == math.inf:
                start = self.evaluate((start.x + given) / 2)
        if start.value < math.inf and (near := self._by_the_default(start.x)) is not None:
            start = min(start, self.evaluate(near), key=lambda point: point.value)
        if start.value < math.inf:
            self.job.sloped = bool(np.linalg.norm(start.gradient()) > FLAT * abs(start.value))
            descend(self.evaluate, start, self.space.low, self.space.high, self.noise)

    def _by_the_default(self, x: np.ndarray) -> np.ndarray | None:
        """The point at which a search by the default method ends, or None.

        The gradients of that method are exact, and cost no solves.
        """
        if (trials := rehearsal.by_the_default(self.trials)) is None:
            return None
        other = _Landscape(replace(self.job, start=x, finalists=[], history=[]), trials)
        other.advance = self.advance
        with suppress(ModelError, OutOfTime):
            other.run()
        return other.job.finalists[-1] if other.job.finalists else None

    def evaluate(self, x: np.ndarray, first: bool = False) -> Iterate:
        """The objective to minimise at x, and a way to its gradient.

        An unanswered solve counts as infinitely bad. Only the `first` point always gets all
        repairs.
        """
        driver, history = self.trials.driver, self.job.history
        if driver.expired or self.job.spent:
            raise OutOfTime
        value, solution = math.inf, None
        try:
            trial = self.trials.attempt(self.space.values(x), driver if first else None)
            if not first and self._is_worth_repairs(trial.solution):
                trial = self.trials.attempt(self.space.values(x), driver)
            solution = trial.solution
        except ModelError:  # A value may be outside its domain, as a level above one is.
            if first and np.array_equal(x, self.space.start):
                raise
        if solution is not None and (
            solution.status in ("optimal", "unbounded") or _is_nearly_optimal(solution)
        ):
            value = self.trials.problem._sense * solution.objective
            if solution.status != "inaccurate" and value < self._least:
                self.best, self._least = trial, value
                self.job.finalists[:] = [*self.job.finalists[1 - FINALISTS :], x]
        history.append(self._least)
        self.advance(1)
        if value == -math.inf:
            self.job.sloped = True
            raise OutOfTime  # Nothing can beat it.
        if (
            value < math.inf
            and solution is not None
            and not is_of_one_program(self.trials, solution)
        ):
            self.noise = OF_A_SEARCH
        return Iterate(x, value, cache(lambda: self._gradient(solution)))

    def _is_worth_repairs(self, solution: Solution) -> bool:
        """Whether an answer is too rough to steer by, and yet claims to be the best so far."""
        rough = solution.status == "inaccurate" and not _is_nearly_optimal(solution)
        return rough and self.trials.problem._sense * solution.objective < self._least

    def _gradient(self, solution: Any) -> np.ndarray:
        """The gradient at a solution, or zero where none can be found, which ends the descent."""
        with suppress(SolverError):
            slopes = [
                Derivative(self.trials, solution, parameter).for_a_search(free)
                for parameter, free in self.space.free_entries()
            ]
            return self.trials.problem._sense * self.space.gradient(slopes)
        if self.trials.driver.expired:
            raise OutOfTime
        return np.zeros(len(self.space.start))


def _is_nearly_optimal(solution: Solution) -> bool:
    """Whether an answer that was not repaired is good enough to steer by. It is never returned."""
    if solution.status != "inaccurate" or solution._postsolve is None:
        return False
    errors = solution._postsolve.solved.verdict.errors
    return bool(errors.primal <= 1e7 and errors.gap <= 10 and errors.dual <= 1e3)


def tune(
    problem: Searchable,
    start: Mapping[Parameter, Any],
    *,
    bounds: Mapping[Parameter, Any] | None = None,
    starts: Any = None,
    seed: int = 0,
    executor: Executor | None = None,
    **solve_arguments: Any,
) -> Solution:
    """The best solution that a local search over these parameters finds.

    `[parameter]` is its value.

    bounds: {parameter: (low, high)}. An entry whose two bounds are equal is fixed.
    starts: how many in all, the others being random by `seed`, or a list of more like `start`.
    executor: runs the starts. `time_limit` covers them all, and Ctrl-C keeps the best so far.

    >>> lm.tune(problem, {rate: 0.5}, bounds={rate: (0.1, 1)})[rate]
    """
    if not isinstance(problem, Searchable) or not isinstance(start, Mapping) or not start:
        raise ModelError("Write tune(problem, {parameter: start}).")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"seed must be a whole number that is not negative; got {seed!r}.")
    require_an_executor(executor)
    whole = Trials.of(problem, solve_arguments, 1, "tune", "bounds", "starts", "seed", "executor")
    known = problem._parameters(whole.method, whole.driver.limits)
    values = parameter_values(known, {**whole.fixed, **start})
    # Another process must not read them from its own copies, which may have changed by then.
    arguments = solve_arguments | {
        "parameters": {
            own: values[own.uid] for own in known if all(own.uid != p.uid for p in start)
        }
    }
    space, rng = Space(start, bounds), np.random.default_rng(seed)
    again = whole.within is not None or rehearsal.samples(whole)
    seconds = whole.driver.deadline - time.monotonic()
    first = _Run(
        problem,
        arguments,
        space,
        space.start,
        int(seed),
        time.time() + seconds * (SEARCHING if again else 1),
    )
    last = replace(first, deadline=time.time() + seconds)

    def run_from(x: np.ndarray) -> _Run:
        return replace(first, start=x, finalists=[], history=[])

    runs: list[_Run] = []
    try:
        _complete([*map(run_from, space.starts(starts, rng))], runs, executor)
        for x in (
            space.starts(1 + OTHER_STARTS, rng)[1:] if starts is None and len(space.start) else ()
        ):
            if not any(run.sloped or run.stopped for run in runs):
                _complete([run_from(x)], runs, None)
        cause = "The time limit ended the search." if any(run.stopped for run in runs) else None
    except KeyboardInterrupt:
        cause = "The search was interrupted."
        print(f"{cause} It keeps its best point so far.", file=sys.stderr)
    return whole.finished(_winner(runs, last, again, cause))


def _complete(waiting: list[_Run], runs: list[_Run], executor: Executor | None) -> None:
    """Runs the `waiting` searches, and adds each to `runs` as soon as it may hold a result."""
    if executor is None:
        for run in waiting:
            runs.append(run)
            run()
        return
    with (
        progress(len(waiting), "start") as advance,
        closing(as_they_come(waiting, executor)) as results,
    ):
        for _, result in results:
            if isinstance(result, Exception):
                raise result
            runs.append(result)
            advance(1)


def _winner(runs: list[_Run], last: _Run, again: bool, cause: str | None) -> Solution:
    """The best solution of all runs, with the history and the message of the search.

    With `again` it is solved anew, on fresh draws or with `within`. `cause` says what ended the
    search early, if anything did.
    """
    sense, space = last.problem._sense, last.space
    answered = [
        run for run in runs if run.best is not None and run.best.status in ("optimal", "unbounded")
    ]
    if not answered:
        found = next((run.best for run in runs if run.best is not None), None)
        if cause is not None:
            return Solution("stopped", "", f"{cause} No point had been verified.")
        found = found or last.trials()[1].solve(space.values(space.start))
        return (
            found
            if found.status == "optimal"
            else replace(found, message=f"{_NO_START} At the given start: {found.message}")
        )
    run = min(answered, key=lambda own: (sense * own.best.objective, own.start.tolist()))  # type: ignore[union-attr]
    found = run.best
    for x in reversed(run.finalists) if again else ():
        if (
            found := replace(last.trials()[1], count=FINALISTS).solve(space.values(x))
        ).status == "optimal":
            break
    assert found is not None
    history = [sense * value for value in _best_so_far(runs)]
    if found.status != "optimal":
        return found
    if cause := cause or (_UNSETTLED if run.unsettled else None):
        return replace(
            found,
            status="stopped",
            history=history,
            message=f"{cause} This is its best point. {found.message}",
        )
    note = _SPENT if run.spent else _LOCAL
    return replace(found, history=history, message=f"{found.message} {note}", _note=note)


def _best_so_far(runs: list[_Run]) -> Iterator[float]:
    """The least value after each solve, through all runs in turn."""
    least = math.inf
    for run in runs:
        for value in run.history:
            yield (least := min(least, value))
