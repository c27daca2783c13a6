"""`Solution`: a checked result, in the user's own terms."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np

from . import __version__, display
from .check.constraints import least_margin
from .engine.least_bounds import with_least_bounds
from .engine.names import by_name
from .engine.postsolve import Postsolve
from .errors import ModelError, SolverError
from .expressions.chance import Chance, Prob
from .expressions.constraints import Constraint
from .expressions.evaluation import Inputs
from .expressions.expression import Expression
from .expressions.nodes import as_expression
from .expressions.numeric_values import Values, numeric_value
from .expressions.randoms import warn_of_pairs
from .formats import design
from .moments.bounds import UpperBound
from .reliability.failure import failure
from .reliability.outcome import Outcome, given_noise
from .reliability.rare import estimated
from .risk.certificate import Risk, Shares
from .risk.simulation import Simulation, whole_count

#: The most risks, and the most variables, that a printed solution lists.
_SHOWN = 12
#: The most rows of one joint event that it names.
_SHARES = 4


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
    #: The name of the method that the solve was given.
    _method: str | None = None
    #: Gives the derivative of a solution of its problem in a parameter.
    _derivative: Callable[[Solution, Any], Any] | None = None
    #: For a design that was moved off the optimum: the optimum, whose multipliers it lacks.
    _optimum: Solution | None = None
    #: What a search says of it, when it is printed.
    _note: str = ""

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
        return least_margin(constraint, self[constraint.slack])

    def dual(self, constraint: Constraint | Chance) -> Any:
        """The multiplier: PSD or nonnegative, or for an equality that of left - right.

        For a chance constraint, that of the constraint inside, or a list for several.

        >>> solution.dual(enough)
        """
        return (self._optimum or self)._read.dual(constraint)

    def sensitivity(self, parameter: Any) -> Any:
        """The derivative of the objective in a `Parameter`, in its shape.

        For a method of one program it comes from the multipliers, and otherwise from a difference
        of solves. Raises `SolverError` where there is none.

        >>> solution.sensitivity(rate)
        """
        self._read  # noqa: B018  It raises if there is no design.
        if self._derivative is None:
            raise SolverError("There is no derivative: only what problem.solve() returns has one.")
        return self._derivative(self._optimum or self, parameter)

    def risk(self, chance: Chance) -> Risk:
        """A bound on the probability of violation, from the returned numbers.

        >>> solution.risk(enough).bound
        """
        return self._read.risk(_chance(chance))

    @overload
    def simulate(
        self,
        chance: Chance,
        samples: int = ...,
        seed: Any = ...,
        *,
        confidence: float = ...,
        rare: bool = ...,
    ) -> Simulation: ...

    @overload
    def simulate(
        self,
        chance: list[Chance],
        samples: int = ...,
        seed: Any = ...,
        *,
        confidence: float = ...,
        rare: bool = ...,
    ) -> list[Simulation]: ...

    def simulate(
        self,
        chance: Chance | list[Chance],
        samples: int = 100_000,
        seed: Any = None,
        *,
        confidence: float = 0.99,
        rare: bool = False,
    ) -> Simulation | list[Simulation]:
        """The observed rate of violation. The constraint need not be one of the problem's.

        A list of constraints is simulated together, and gives a list. With `rare`, it is an
        estimate by importance sampling, which reaches risks far below 1 / `samples`.

        >>> solution.simulate(enough, 10_000, seed=0).rate
        """
        if not 0 < confidence < 1:
            raise ModelError(f"confidence must lie between 0 and 1, not {confidence!r}.")
        several = isinstance(chance, list | tuple)
        chances = [*map(_chance, chance if isinstance(chance, list | tuple) else [chance])]
        rng = np.random.default_rng(seed)
        if rare:
            found: list[Simulation] = [
                estimated(self._read.ranges(own).event, samples, rng) for own in chances
            ]
        else:
            found = self._read.simulate(chances, samples, rng)
        found = [replace(own, confidence=confidence) for own in found]
        return found if several else found[0]

    def sample(self, expression: Any, samples: int = 1000, seed: Any = None) -> np.ndarray:
        """Draws of a random expression at the design, of shape (samples, *shape).

        >>> solution.sample(yields @ x, 100, seed=0)
        """
        rng = np.random.default_rng(seed)
        warn_of_pairs([expression := as_expression(expression)])
        return self._read.sample(expression, whole_count(samples), rng)

    def _with_design(self, expression: Expression) -> tuple[Expression, Inputs]:
        return with_least_bounds(expression, self._read), self._read.inputs()

    def at(self, noise: Mapping[Any, Any]) -> Outcome:
        """The design at one value of the noise, with `[expression]` and `slack(constraint)`.

        >>> solution.at({yields: [0.9, 1.1]})[yields @ x]
        """
        self._read  # noqa: B018  It raises if there is no design.
        return Outcome(self._with_design, given_noise(noise))

    def failure(self, chance: Chance) -> Outcome:
        """The outcome at which the event is most likely to fail, by many local searches.

        At level one it is the worst member that a search finds, and for a table the worst
        observation.

        >>> solution.failure(enough).importance(yields)
        """
        chance = _chance(chance)
        for_every_value = not np.any(chance._risk(self._parameters))
        return failure(self._read.ranges(chance), for_every_value, self._with_design)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the design as JSON, for `Problem.load`. The file is replaced whole or not at all.

        >>> solution.save("design.json")
        """
        named, risks = by_name(self._read.leaves()), [*map(self._saved_risk, self._read.chances)]
        record = {
            "lmidsl": __version__,
            "status": self.status,
            "objective": design.plain(self.objective),
            "bound": design.plain(self.bound),
            "solver": self.solver,
            "message": self.message,
            "method": self._method,
            "seed": next((risk["seed"] for risk in risks if risk["seed"] is not None), None),
            "risks": risks,
        }
        values = {
            key: {name: self[leaf] for name, leaf in own.items()} for key, own in named.items()
        }
        design.write(path, record | values)

    def _saved_risk(self, chance: Chance) -> dict[str, Any]:
        risk, methods = self.risk(chance), self._read.methods(chance)
        seeds = [int(own.seed) for own in methods if getattr(own, "seed", None) is not None]
        figures = {
            key: design.plain(getattr(risk, key)) for key in ("bound", "confidence", "allowance")
        }
        return {
            "constraint": chance.label,
            "level": design.plain(self[chance.probability]),
            **figures,
            "method": ", ".join(dict.fromkeys(own.name for own in methods)) or "exact",
            "seed": seeds[0] if seeds else None,
        }

    def _risks(self) -> list[tuple[Chance, Risk]]:
        chances = [] if self._postsolve is None else self._postsolve.chances
        return [(chance, self.risk(chance)) for chance in chances]

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("status", self.status), ("solver", self.solver or "none")]
        if self._has_design:
            rows.insert(1, ("objective", f"{self.objective:.8g}"))
            risks = self._risks()
            rows += [row for chance, risk in risks[:_SHOWN] for row in _risk_rows(chance, risk)]
            if rest := risks[_SHOWN:]:
                bound = max(np.max(risk.bound, initial=0) for _, risk in rest)
                relaxed = max(np.max(risk.allowance, initial=0) for _, risk in rest)
                note = f", once relaxed by up to {relaxed:.2g}" if relaxed else ""
                rows.append(("…", f"{len(rest)} more risks, each at most {bound:.6g}{note}"))
            if self._postsolve is not None and (remark := self._postsolve.remark(_SHOWN)):
                rows.append(("note", remark))
            rows += [("note", self._note)] if self._note else []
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


def _risk_rows(chance: Chance, risk: Risk) -> list[tuple[str, str]]:
    """Its risk, and below it the rows of a joint event that have the greatest shares."""
    shares = risk.shares.greatest(_SHARES) if isinstance(risk.shares, Shares) else []
    below = [("", f"{share:.4g} for {display.clipped(name)}") for name, share in shares]
    return [("risk", _stated(chance, risk)), *below]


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
