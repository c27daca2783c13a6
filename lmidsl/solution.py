"""`Solution`: a checked result, in the user's own terms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np

from .check.constraints import margins
from . import display
from .engine.least_bounds import with_least_bounds
from .engine.postsolve import Postsolve
from .errors import ModelError, SolverError
from .expressions.chance import Chance, Prob
from .expressions.constraints import Constraint
from .expressions.nodes import as_expression
from .expressions.numeric_values import Values, numeric_value
from .expressions.randoms import warn_of_pairs
from .moments.bounds import UpperBound
from .risk.certificate import Risk
from .risk.simulation import Simulation, whole_count

#: The most risks, and the most variables, that a printed solution lists.
_SHOWN = 12


def _chance(chance: Any) -> Chance:
    if isinstance(chance, Prob) and chance.maximized is not None:
        return chance.maximized
    if not isinstance(chance, Chance):
        raise ModelError(f"Expected a chance constraint, Prob(...) >= p, not {chance!r}.")
    return chance


@dataclass(eq=False, repr=False)
class Solution:
    """status: "optimal" only if the answer passed the check and every risk is within its level.

    The others are "inaccurate", "infeasible", "unbounded", "stopped" and "failed".
    objective: infinite if the problem is infeasible or unbounded, and NaN if there is no design.
    bound: what the multipliers prove about the best objective of the program that was solved.
    conflict: if it is infeasible, constraints that cannot hold together.
    seconds: the time of the whole call.
    history: the best objective after each step of a search, or the one objective.

    >>> solution[A @ x]
    """

    status: str
    solver: str
    message: str
    objective: float = math.nan
    bound: float = math.nan
    conflict: tuple[Constraint | Chance, ...] = ()
    seconds: float = 0.0
    history: list[float] = field(default_factory=list)
    _parameters: Values = field(default_factory=dict)
    #: The `ConicProgram` that was solved. That class makes solutions, so it is not named here.
    _program: Any = None
    _postsolve: Postsolve | None = None
    #: In place of the readings, for a program that was read from a file.
    _columns: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        self.history = self.history or [self.objective]

    @property
    def program(self) -> Any:
        """The program whose answer this is: for a method that solves several, the last it kept."""
        if self._program is None:
            raise SolverError(f"There is no program: the status is {self.status}. {self.message}")
        return self._program

    @property
    def _has_design(self) -> bool:
        return self._postsolve is not None or self._columns is not None

    @property
    def _read(self) -> Postsolve:
        if self._columns is not None:
            raise ModelError(
                "This program was read from a file. Its values are in solution.variables."
            )
        if self._postsolve is None:
            raise SolverError(f"There is no design: the status is {self.status}. {self.message}")
        return self._postsolve

    @property
    def variables(self) -> dict[str, Any]:
        """The value of each variable by name. A file's columns are "x" unless it names them."""
        if self._columns is not None:
            return {name: np.array(v) if np.ndim(v) else v for name, v in self._columns.items()}
        recovery = self._read.recovery
        named = zip(recovery.names(), recovery.variables)
        return {name: self[v] for name, v in named if not isinstance(v, UpperBound)}

    def __getitem__(self, expression: Any) -> Any:
        """The value of an expression: a NumPy array, or a NumPy scalar."""
        expression = as_expression(expression)
        if expression._numeric:
            return np.array(numeric_value(expression, self._parameters))[()]
        return np.array(self._read.value(with_least_bounds(expression, self._read)))[()]

    __iter__ = None

    def slack(self, constraint: Constraint) -> float:
        """The room that the design leaves, which is negative for a violation.

        The least eigenvalue of an LMI, the least entry of an inequality, or minus the greatest
        error of an equality. The constraint need not be one of the problem's.

        >>> solution.slack(x >= 0)
        """
        if not isinstance(constraint, Constraint):
            raise ModelError(
                f"slack takes a constraint without noise, not {constraint!r}. For a chance "
                "constraint, use risk or simulate."
            )
        value = np.asarray(self[constraint.slack])[..., None]
        return float(
            margins(constraint, value).min(initial=0 if constraint.symbol == "==" else math.inf)
        )

    def dual(self, constraint: Constraint | Chance) -> Any:
        """The multiplier: PSD or nonnegative, or for an equality that of left - right.

        For a chance constraint, that of the constraint inside, or a list for several.

        >>> solution.dual(enough)
        """
        return self._read.dual(constraint)

    def risk(self, chance: Chance) -> Risk:
        """A bound on the probability of violation, from the returned numbers.

        >>> solution.risk(enough).bound
        """
        return self._read.risk(_chance(chance))

    @overload
    def simulate(
        self, chance: Chance, samples: int = ..., seed: Any = ..., *, confidence: float = ...
    ) -> Simulation: ...

    @overload
    def simulate(
        self, chance: list[Chance], samples: int = ..., seed: Any = ..., *, confidence: float = ...
    ) -> list[Simulation]: ...

    def simulate(
        self,
        chance: Chance | list[Chance],
        samples: int = 100_000,
        seed: Any = None,
        *,
        confidence: float = 0.99,
    ) -> Simulation | list[Simulation]:
        """The observed rate of violation. The constraint need not be one of the problem's.

        A list of constraints is simulated together, and gives a list.

        >>> solution.simulate(enough, 10_000, seed=0).rate
        """
        if not 0 < confidence < 1:
            raise ModelError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        several = isinstance(chance, list | tuple)
        chances = [*map(_chance, chance if isinstance(chance, list | tuple) else [chance])]
        found = self._read.simulate(chances, samples, np.random.default_rng(seed))
        found = [replace(own, confidence=confidence) for own in found]
        return found if several else found[0]

    def sample(self, expression: Any, samples: int = 1000, seed: Any = None) -> np.ndarray:
        """Draws of a random expression at the design, of shape (samples, *shape).

        >>> solution.sample(yields @ x, 100, seed=0)
        """
        rng = np.random.default_rng(seed)
        warn_of_pairs([expression := as_expression(expression)])
        return self._read.sample(expression, whole_count(samples), rng)

    def _risks(self) -> list[tuple[Chance, Risk]]:
        chances = [] if self._postsolve is None else self._postsolve.chances
        return [(chance, self.risk(chance)) for chance in chances]

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("status", self.status), ("solver", self.solver or "none")]
        if self._has_design:
            rows.insert(1, ("objective", f"{self.objective:.8g}"))
            risks = self._risks()
            rows += [("risk", _stated(chance, risk)) for chance, risk in risks[:_SHOWN]]
            if rest := risks[_SHOWN:]:
                bound = max(np.max(risk.bound, initial=0) for _, risk in rest)
                relaxed = max(np.max(risk.allowance, initial=0) for _, risk in rest)
                note = f", once relaxed by up to {relaxed:.2g}" if relaxed else ""
                rows.append(("…", f"{len(rest)} more risks, each at most {bound:.6g}{note}"))
            if self._postsolve is not None and (remark := self._postsolve.remark(_SHOWN)):
                rows.append(("note", remark))
            values = list(self.variables.items())
            rows += [(name, display.numbers(value)) for name, value in values[:_SHOWN]]
            rows += (
                [("…", f"{len(values) - _SHOWN} more variables")] if len(values) > _SHOWN else []
            )
        return rows + ([("message", self.message)] if self.status != "optimal" else [])

    def __repr__(self) -> str:
        return display.text(self._rows())

    def _repr_html_(self) -> str:
        return display.html(self._rows())


def _stated(chance: Chance, risk: Risk) -> str:
    doubt, allowance = 1 - np.min(risk.confidence, initial=1), np.max(risk.allowance, initial=0)
    words = [
        f"at most {np.max(risk.bound, initial=0):.6g}",
        f"with confidence 1 - {doubt:.2g}" if doubt else "proved",
        *([f"once relaxed by {allowance:.2g}"] if allowance else []),
        *([f"shared as {display.numbers(np.array(risk.shares))}"] if risk.shares else []),
        f"for {'each entry of ' * bool(chance.shape)}{display.clipped(chance.label)}",
    ]
    return ", ".join(words)
