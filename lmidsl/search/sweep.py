"""One problem over a grid of parameter values, on one process or on any executor."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import display
from ..errors import LmidslError, ModelError, SolverError
from ..expressions.leaves import Parameter
from ..expressions.numeric_values import Values, parameter_values
from ..expressions.printing import distinct_names
from ..solution import Solution
from .executors import as_they_come, require_an_executor
from .trials import Searchable, Trials, Unchecked

Point = dict[Parameter, np.ndarray]


class Sweep:
    """`solutions` are in the order of the grid, with the last parameter running fastest.

    After Ctrl-C, `interrupted` is true and they are the points that were finished.

    >>> lm.sweep(problem, {rate: [0.1, 0.2]}).best
    """

    def __init__(
        self,
        parameters: list[Parameter],
        points: list[Solution | Unchecked],
        interrupted: bool,
        sense: int,
    ) -> None:
        self._sense, self._points = sense, points
        self._parameters, self.interrupted = parameters, interrupted

    def _solution(self, k: int) -> Solution:
        """A point passes the check on the model as written when it is first read."""
        if isinstance(point := self._points[k], Unchecked):
            try:
                point = point.checked()
            except Exception as error:
                point = _failed(error, self._points[k].solution._parameters)  # type: ignore[union-attr]
            self._points[k] = point
        return point

    @cached_property
    def solutions(self) -> list[Solution]:
        return [*map(self._solution, range(len(self._points)))]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_points": self.solutions}

    @property
    def best(self) -> Solution:
        """The optimal point with the best objective. `best[parameter]` is the value it had."""
        seen = [own.solution if isinstance(own, Unchecked) else own for own in self._points]
        optimal = (k for k, solution in enumerate(seen) if solution.status == "optimal")
        for k in sorted(optimal, key=lambda k: self._sense * seen[k].objective):
            if self._solution(k).status == "optimal":
                return self._solution(k)
        first = "".join(f" The first is {own.status}: {own.message}" for own in self.solutions[:1])
        raise SolverError(f"None of the sweep's {len(seen)} points is optimal.{first}")

    def _names(self) -> list[str]:
        return distinct_names(
            self._parameters, ("status", "objective", "risk", "solver", "message")
        )

    def records(self) -> list[dict[str, Any]]:
        """A dict for each point, as `pandas.DataFrame` takes them. "risk" is the largest bound."""
        names = self._names()
        return [
            {name: solution[parameter].tolist() for name, parameter in zip(names, self._parameters)}
            | {
                "status": solution.status,
                "objective": solution.objective,
                "risk": max(
                    (float(np.max(risk.bound, initial=0)) for _, risk in solution._risks()),
                    default=math.nan,
                ),
                "solver": solution.solver,
                "message": solution.message,
            }
            for solution in self.solutions
        ]

    def _rows(self) -> list[list[str]]:
        columns = [*self._names(), "status", "objective", "risk"]
        best = self.best if any(s.status == "optimal" for s in self.solutions) else None
        rows, records = [[*columns, ""]], self.records()
        for k, (solution, record) in enumerate(zip(self.solutions, records)):
            if len(records) <= 12 or k < 4 or k >= len(records) - 4 or solution is best:
                cells = [
                    v if isinstance(v := record[name], str) else display.numbers(v)
                    for name in columns
                ]
                rows.append([*cells, ("best" if solution is best else "")])
            elif rows[-1][0] != "…":
                rows.append(["…"] + [""] * len(columns))
        return rows

    def __repr__(self) -> str:
        return display.text(self._rows())

    def _repr_html_(self) -> str:
        return display.html(self._rows(), header=True)


@dataclass(eq=False)
class _Job:
    """Some points of a sweep. It is what travels to a worker."""

    problem: Searchable
    points: Sequence[Point]
    choices: int
    arguments: dict[str, Any]

    def trials(self) -> Trials:
        """For one point, which has the whole time limit to itself."""
        return Trials.of(
            self.problem, self.arguments, self.choices, "sweep", "executor", "progress"
        )

    def results(self, checked: bool) -> Iterator[Solution | Unchecked | Exception]:
        """Unless they must be `checked`, an optimal point is left as a trial."""
        for point in self.points:
            try:
                trials = self.trials()
                if checked or trials.within is not None:
                    yield trials.solve(point)
                    continue
                trial = trials.attempt(point, trials.driver)
                yield trial if trial.solution.status == "optimal" else trial.checked()
            except Exception as error:
                yield error

    def __call__(self) -> list[Solution | Unchecked | Exception]:
        return list(self.results(checked=True))

    def part(self, indices: range) -> _Job:
        return _Job(
            self.problem, self.points[indices.start : indices.stop], self.choices, self.arguments
        )


def sweep(
    problem: Searchable,
    grid: Mapping[Parameter, Any],
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
    **solve_arguments: Any,
) -> Sweep:
    """Solves at every combination of the values. A point that fails does not end the sweep.

    `progress=None` shows a bar on a terminal. `time_limit` is for each point. A method that
    samples shares its delta among the points, so that its promise holds for the best of them.

    >>> lm.sweep(problem, {rate: [0.1, 0.2]}).best
    """
    require_an_executor(executor)
    points = _points(problem, grid, solve_arguments)
    job = _Job(
        problem,
        points,
        len(points),
        {k: v for k, v in solve_arguments.items() if k != "parameters"},
    )
    job.trials()  # A misspelt solver is the caller's error, and not a point's.
    results: dict[int, Solution | Unchecked | Exception] = {}
    bar, interrupted = None, False
    if sys.stderr is not None and (sys.stderr.isatty() if progress is None else progress):
        from tqdm import tqdm

        bar = tqdm(total=len(points), unit="point")
    try:
        stream = (
            (pair for pair in enumerate(job.results(checked=False)))
            if executor is None
            else _distributed(job, executor)
        )
        with closing(stream):
            for index, result in stream:
                results[index] = result
                if bar is not None:
                    bar.update()
    except KeyboardInterrupt:
        interrupted = True
    finally:
        if bar is not None:
            bar.close()
    if interrupted:
        print(
            f"The sweep was interrupted after {len(results)} of {len(points)} points.",
            file=sys.stderr,
        )
    errors = [result for result in results.values() if isinstance(result, Exception)]
    # One error at every point is an error of the model, or of sending it to the workers.
    if len(errors) == len(points) > 1 and len(set(map(str, errors))) == 1:
        if isinstance(errors[0], LmidslError):
            raise errors[0]
        raise SolverError(f"No point of the sweep could be run: {errors[0]!r}") from errors[0]
    solutions = [
        _failed(own, {p.uid: value for p, value in points[k].items()})
        if isinstance(own, Exception)
        else own
        for k, own in sorted(results.items())
    ]
    return Sweep(list(grid), solutions, interrupted, problem._sense)


def _points(
    problem: Searchable, grid: Mapping[Parameter, Any], arguments: dict[str, Any]
) -> list[Point]:
    """The values of all parameters at each point of the grid."""
    if not isinstance(problem, Searchable) or not isinstance(grid, Mapping):
        raise ModelError("Write sweep(problem, {parameter: values}).")
    known = problem._parameters(arguments.get("method"), arguments.get("limits"))
    axes = []
    for parameter, values in grid.items():
        if isinstance(values, str) or not np.iterable(values) or not (axis := list(values)):
            raise ModelError(f"The sweep needs a list of values for {parameter}, not {values!r}.")
        axes.append(axis)
    points = []
    for combination in itertools.product(*axes):
        values = parameter_values(
            known, {**(arguments.get("parameters") or {}), **dict(zip(grid, combination))}
        )
        points.append({parameter: values[parameter.uid] for parameter in known})
    return points


def _distributed(
    job: _Job, executor: Executor
) -> Generator[tuple[int, Solution | Unchecked | Exception]]:
    """Results as they come. Neighbouring points travel together, to share their compilation."""
    count = len(job.points)
    size = int(np.clip(count // 64, 1, 16))
    parts = [range(start, min(start + size, count)) for start in range(0, count, size)]
    with closing(as_they_come([*map(job.part, parts)], executor)) as stream:
        for number, results in stream:
            failed = isinstance(results, Exception)
            yield from zip(parts[number], itertools.repeat(results) if failed else results)


def _failed(error: Exception, values: Values) -> Solution:
    return Solution("failed", "", f"{type(error).__name__}: {error}", _parameters=values)
