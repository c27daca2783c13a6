"""What a chance method is: it accepts an event, lowers it to cones, and certifies the result."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from ..check.events import WrittenEvents
from ..conic import StandardForm
from ..errors import Limits, ModelError, unknown
from ..lowering.builder import Builder, Mark
from ..lowering.events import Event
from ..lowering.model import Need
from ..lowering.parametric_form import ParametricForm
from ..risk.certificate import Certificate, Risk
from ..verify.verdict import Undecided, Verdict


@dataclass(frozen=True, eq=False)
class Task:
    """One chance constraint, or one entry of it, and how to treat it.

    choices: the number of sampled results that must all hold together.
    stream: which draws to use, when an outer search calls a sampling method again and again.
    """

    owner: int
    event: Event
    method: Method
    epsilon: float
    limits: Limits
    choices: float = 1
    stream: int = 0


@dataclass(frozen=True, eq=False)
class LoweredProgram:
    """What a solver is given for some tasks, for any values of the parameters.

    owners: the owner of each row. marks: the rows that hold each block of an event, by owner.
    heads: the rows that hold the nominal part of each Gaussian row, two for each, or -1.
    """

    forms: ParametricForm
    tasks: Sequence[Task]
    certificates: list[Certificate]
    owners: np.ndarray
    marks: dict[int, list[Mark]]
    heads: np.ndarray


@dataclass(frozen=True, eq=False)
class SolvedProgram:
    """The verdict on one program, with its design x, in which `x[0]` is 1.

    `risks` and `allowances` have an entry for each task, and `rows` has the risks of the Gaussian
    rows.
    """

    verdict: Verdict
    program: LoweredProgram
    x: np.ndarray | None = None
    risks: list[Risk] = field(default_factory=list)
    allowances: list[list[np.ndarray]] = field(default_factory=list)
    rows: Risk | None = None
    history: tuple[float, ...] = ()
    #: What a printed solution should say of its method.
    remark: str = ""

    @property
    def optimal(self) -> bool:
        return self.verdict.status == "optimal"

    @property
    def tolerance(self) -> float:
        """The change of the objective that the check takes for none."""
        return float(np.sum(self.verdict.tolerances))

    @property
    def form(self) -> StandardForm:
        return self.verdict.form

    @property
    def value(self) -> float:
        """The objective that was minimised."""
        return self.verdict.value

    def duals(self, k: int) -> list[np.ndarray]:
        """The multipliers of the triangle of each block of task k, the steady ones too."""
        task = self.program.tasks[k]
        blocks = task.event.all_blocks
        found = [np.zeros(block.length) for block in blocks]
        for mark in self.program.marks.get(task.owner, ()):
            found[mark.block] += mark.dual(self.multipliers, blocks[mark.block].order)
        return found

    @cached_property
    def multipliers(self) -> np.ndarray:
        """One for each row, and then a zero for the rows that are not there."""
        assert self.verdict.z is not None
        return np.append(self.form.layout.multipliers(self.verdict.z), 0)

    def prices(self, k: int) -> np.ndarray:
        """For each block of task k, the rate at which the objective grows with its noise."""
        assert self.x is not None
        blocks = self.program.tasks[k].event.blocks
        return np.array([y @ block.at(self.x)[0] for block, y in zip(blocks, self.duals(k))])

    def leverage(self, k: int) -> float:
        """About the most that the objective gains if task k is loosened by its terms' size."""
        assert self.x is not None
        pairs = zip(self.program.tasks[k].event.all_blocks, self.duals(k))
        return float(sum(np.abs(y) @ np.abs(block.at(self.x)).sum(axis=0) for block, y in pairs))

    def binds(self, k: int) -> bool:
        """Whether task k limits the objective, by far more than the solver's duality gap."""
        return self.leverage(k) > 100 * self._gaps[self._parts([k])].max(initial=0)

    def cost(self, tasks: Iterable[int]) -> float:
        """The objective without the parts of the program that these tasks do not touch."""
        assert self.verdict.x is not None
        own = np.isin(self.form.parts.columns, self._parts(tasks))
        return float(self.form.c[own] @ self.verdict.x[own])

    def tolerance_of(self, tasks: Iterable[int]) -> float:
        """The change in the `cost` of these tasks that the verifier takes for none."""
        tolerances = np.broadcast_to(self.verdict.tolerances, self.form.parts.count)
        return float(tolerances[np.unique(self._parts(tasks))].sum())

    def _parts(self, tasks: Iterable[int]) -> np.ndarray:
        marks = (m for k in tasks for m in self.program.marks.get(self.program.tasks[k].owner, ()))
        rows = np.concatenate([np.zeros(0, int), *(mark.rows for mark in marks)])
        return self.form.parts.rows[rows[rows >= 0]]

    @cached_property
    def _gaps(self) -> np.ndarray:
        form, x, z = self.form, self.verdict.x, self.verdict.z
        assert x is not None and z is not None
        products = (form.G @ x + form.h) * form.layout.multipliers(z)
        return np.abs(form.parts.total(form.parts.rows, products))

    def withdrawn(self, status: Undecided, message: str) -> SolvedProgram:
        return replace(self, verdict=self.verdict.withdrawn(status, message))

    def saying(self, message: str) -> SolvedProgram:
        return replace(self, verdict=replace(self.verdict, message=message))


class Solve(Protocol):
    """What a method's search is handed."""

    def __call__(self, tasks: Sequence[Task]) -> SolvedProgram:
        """The result of the model with these tasks."""

    def written(self, solved: SolvedProgram, task: Task) -> WrittenEvents:
        """The chance constraint of the task as the user wrote it, at the solved design."""


class Method:
    """A way to turn a chance constraint into convex constraints.

    A method of one program defines `lower`. A method of several sets `searches`, defines `search`,
    and has its place in `methods.NESTING`.
    """

    name: ClassVar[str]
    #: Whether it solves several programs, by `search`.
    searches: ClassVar[bool] = False
    samples: ClassVar[bool] = False
    #: Whether its program is one that tight starts from.
    tightens: ClassVar[bool] = False
    need: ClassVar[Need] = "proof"
    #: Whether its program is only a step on the way, whose answer needs no repairs.
    rough = False

    def __new__(cls, *args: Any, **options: Any) -> Self:
        valid = getattr(cls, "__dataclass_fields__", {})
        for option in options.keys() - valid.keys():
            raise ModelError(unknown(f"option of {cls.__name__}", option, valid))
        return super().__new__(cls)

    def settle(self, event: Event, epsilon: float) -> Method:
        """The method that will serve this event: this one, or one that it stands for.

        Raises `ModelError`, and names a method that applies, if this one does not.
        """
        event.monomials.require_tails()
        return self

    def lower(self, task: Task, builder: Builder) -> Certificate:
        """Adds the task's cones to the builder.

        Returns the certificate, which bounds the risk of a design that meets those cones.
        """
        raise NotImplementedError

    def batch_key(self, event: Event) -> Hashable | None:
        """All that `lower` and its certificate take from the event, but for its pattern of zeros.

        That is the facts about the noise, and every basis that is found from the numbers. Events
        with equal keys are lowered together, in `batches.py`. With None, each is lowered on its
        own.
        """
        return None

    @classmethod
    def lower_together(cls, tasks: dict[int, Task], builder: Builder) -> dict[int, Certificate]:
        """Lowers as arrays those of the numbered tasks that allow it.

        Returns their certificates, by number.
        """
        return {}

    def scaled(self, task: Task, factor: float) -> Task:
        """The task with this factor on its noise."""
        return replace(task, event=task.event.scaled(factor))

    def amend(self, x: np.ndarray) -> bool:
        """Takes in the constraints that its program left out, if x breaks one.

        Says whether it did.
        """
        return False

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        """The best result of calling `solve`, with methods of one program in this one's place."""
        raise NotImplementedError

    @property
    def single(self) -> Method | None:
        """The method of one program that stands for it in a file, if there is one."""
        return None if self.searches else self

    def gains_by_a_box(self, event: Event, by_default: bool) -> bool:
        """Whether a design for every value of a likely box could be cheaper than this method's.

        `by_default` says that the user did not ask for this method by its name.
        """
        return False

    def first(self, task: Task) -> tuple[Task, list[str]]:
        """For `explain`: a task of one program that stands for this one, and notes on the rest."""
        return task, []


def for_some(
    tasks: Sequence[Task], solve: Solve, most: int
) -> Callable[[Mapping[int, Task]], SolvedProgram]:
    """A function that solves with some tasks replaced, for a search that calls it at `most` times.

    The search chooses among the results, so the other tasks divide their δ and get new draws each
    time.
    """
    calls = itertools.count(1)

    def replaced(own: Mapping[int, Task]) -> SolvedProgram:
        call = next(calls)
        others = [
            replace(t, choices=t.choices * most, stream=t.stream * most + call) for t in tasks
        ]
        return solve([own.get(k, task) for k, task in enumerate(others)])

    return replaced


def check_sampling(delta: Any, seed: Any) -> None:
    if not (isinstance(delta, float | np.floating) and 0 < delta < 1):
        raise ModelError(f"delta is the chance of a wrong promise, between 0 and 1; got {delta!r}.")
    if seed is not None and not (isinstance(seed, int | np.integer) and seed >= 0):
        raise ModelError(f"seed must be None or a whole number that is not negative; got {seed!r}.")


def generator(seed: int | None, task: Task) -> np.random.Generator:
    """A stream of its own for each constraint, apart from that of `simulate` with the same seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(task.owner, task.stream)))
