"""iterative: the paper's ITER_IMPROVE, with Y_j = y_j U.

It alternates a solve over (x, y) with one over (x, U). The paper whitens all matrices by the
last nominal matrix and goes on from U = I; here that matrix becomes U, which is the same program.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..approximation import tail_bound
from ..approximation.method import Method, Solve, SolvedProgram, Task, for_some
from ..conic import triangle
from ..errors import ModelError
from ..expansion.coefficients import Coefficients
from ..lowering.builder import Builder
from ..risk import groups
from ..risk.certificate import Certificate
from ..risk.tail_certificate import TailCertificate
from .classic import Classic, lower_scaled
from .weighted import Weighted

ROUNDS = 50
STARTS = (1.0, 0.9, 0.5, 0.1)


@dataclass(frozen=True, eq=False)
class _GivenScaling(Method):
    """The step over (x, y) at a fixed U for each block."""

    scalings: list[np.ndarray]
    name = "iterative"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        return lower_scaled(task, builder, task.event.monomials.cover(), self.scalings)


@dataclass(frozen=True, eq=False)
class _GivenScales(Method):
    """The step over (x, U) at fixed y, with 0 ⪯ U ⪯ the last U."""

    scales: np.ndarray
    scalings: list[np.ndarray]
    name = "iterative"

    def lower(self, task: Task, builder: Builder) -> Certificate:
        sets, dimension = groups.published(task.event, task.epsilon, task.event.monomials.cover())
        U = [builder.variables(block.length) for block in task.event.blocks]
        for matrix, scaling in zip(U, self.scalings):
            builder.psd(Coefficients.constant(triangle.pack(scaling)) - matrix, len(scaling))
        return tail_bound.lower(
            task,
            builder,
            sets,
            dimension,
            heads=lambda b, j: U[b] * self.scales[j],
            diagonal=False,
        )


@dataclass(frozen=True)
class Iterative(Method):
    """Stops when a round changes the objective by less than the fraction `tolerance`.

    >>> problem.solve(method=lm.methods.Iterative(tolerance=1e-3))
    """

    tolerance: float = 1e-4
    name = "iterative"
    searches = True

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, int | float) and self.tolerance >= 0):
            raise ModelError(
                f"The tolerance of Iterative must be a number >= 0, not {self.tolerance!r}."
            )

    def first(self, task: Task) -> tuple[Task, list[str]]:
        note = (
            "alternates two programs until the objective changes by less than "
            f"{self.tolerance:g}; the first is:"
        )
        return replace(task, method=Classic()), [note]

    @classmethod
    def search(cls, tasks: Sequence[Task], solve: Solve) -> SolvedProgram:
        """Alternates the solves over (x, y) and over (x, U), until the cost settles."""
        own = {k: task.method for k, task in enumerate(tasks) if isinstance(task.method, cls)}
        tolerance = min(method.tolerance for method in own.values())
        solve_with = for_some(tasks, solve, 2 * ROUNDS + 2 + len(STARTS))

        def step(method: Callable[[int], Method]) -> SolvedProgram:
            return solve_with({k: replace(tasks[k], method=method(k)) for k in own})

        scalings = {k: [np.eye(block.order) for block in tasks[k].event.blocks] for k in own}
        best = latest = step(lambda k: Classic())
        if best.verdict.status in ("unbounded", "stopped"):
            return best
        if not best.optimal or any(_singular(best, k) for k in own):
            # U = I admits no design, or only a degenerate one. So look for a U among the nominal
            # matrices on the way from there to the design of the program that contains this one.
            start, plain = step(lambda k: Weighted(sharp=False, box=False)), best
            if plain.optimal and start.optimal and plain.value <= start.value + plain.tolerance:
                return replace(plain, history=(plain.value,))
            for part in (STARTS if plain.optimal else (1.0,)) if start.optimal else ():
                found = {
                    k: _between(plain if plain.optimal else start, start, part, k) for k in own
                }
                other = step(lambda k: _GivenScaling(found[k]))  # noqa: B023
                if other.optimal and (not best.optimal or other.value < best.value):
                    best, latest, scalings = other, other, found
        if not best.optimal:
            return best

        history = [best.value]

        def record(solved: SolvedProgram) -> None:
            nonlocal best
            gains = solved.optimal and solved.value < best.value - best.tolerance / 100
            best = solved if gains else best
            history.append(best.value)

        for _ in range(ROUNDS):
            before = best.value
            if latest.optimal:
                scales = {k: _scales(latest, k) for k in own}
                record(step(lambda k: _GivenScales(scales[k], scalings[k])))  # noqa: B023
            scalings = {k: _scalings(best, k) for k in own}
            record(latest := step(lambda k: _GivenScaling(scalings[k])))  # noqa: B023
            if latest.verdict.status == "stopped":
                best = best.withdrawn("stopped", latest.verdict.message)
                break
            if before - best.value <= tolerance * abs(best.value) + best.tolerance / 100:
                break
        return replace(best, history=tuple(history))


def _slacks(solved: SolvedProgram, k: int) -> list[np.ndarray]:
    certificate = cast(TailCertificate, solved.program.certificates[k].alone)
    assert solved.x is not None
    return [proof.slack(solved.x, certificate.centre) for proof in certificate.proofs]


def _scalings(solved: SolvedProgram, k: int) -> list[np.ndarray]:
    return [slack + allowance for slack, allowance in zip(_slacks(solved, k), solved.allowances[k])]


def _between(first: SolvedProgram, second: SolvedProgram, part: float, k: int) -> list[np.ndarray]:
    return [(1 - part) * a + part * b for a, b in zip(_scalings(first, k), _scalings(second, k))]


def _singular(solved: SolvedProgram, k: int) -> bool:
    return any(np.linalg.cond(slack) > 1e6 for slack in _slacks(solved, k))


def _scales(solved: SolvedProgram, k: int) -> np.ndarray:
    scales = cast(TailCertificate, solved.program.certificates[k].alone).scales
    assert solved.x is not None and scales is not None
    return np.maximum(scales.at(solved.x), 0)
