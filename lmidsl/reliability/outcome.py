"""`Outcome`: a design at one value of the noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import display
from ..check.constraints import least_margin
from ..errors import ModelError
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.data import numbers_of
from ..expressions.evaluation import Evaluation, Inputs
from ..expressions.expression import Expression
from ..expressions.nodes import as_expression, dense
from ..expressions.printing import Printer, distinct_names, printable
from ..expressions.randoms import RandomLeaf

#: The most entries of the noise that a printed outcome lists.
SHOWN = 12


@dataclass(eq=False, repr=False)
class Outcome:
    """`[expression]` and `slack(constraint)` are those of the design at this value of the noise.

    The outcome of `failure` has more. `fails` says whether the event fails there, `constraint` is
    the one with the least room, and `message` says so in words. The `reliability_index` is the
    distance in standard deviations, and is infinite if nothing fails.
    """

    #: Gives the values of an expression's variables and parameters.
    _design: Callable[[Expression], tuple[Expression, Inputs]]
    #: Each random object or expression that has a value, with that value.
    _noise: list[tuple[Any, np.ndarray]]
    constraint: Constraint | None = None
    reliability_index: float = math.nan
    fails: bool | None = None
    message: str = ""
    _importances: dict[int, np.ndarray] = field(default_factory=dict)

    def __getitem__(self, expression: Any) -> Any:
        root, design = self._design(as_expression(expression))
        known = {_key(node): value for node, value in self._noise}

        def noise(node: Any) -> np.ndarray:
            if _key(node) not in known:
                show = Printer().show  # It numbers unnamed objects alike in both.
                raise ModelError(
                    f"{show(root)} holds the random {show(node)}, which has no value in this "
                    "outcome."
                )
            return known[_key(node)][..., None]

        evaluation = Evaluation(
            [root], lambda node: _key(node) in known or hasattr(node, "_evaluate")
        )
        (value,) = evaluation.at_draws(evaluation.steady(design), noise)
        return np.array(dense(value) if root.random is None else value[..., 0])[()]

    __iter__ = None

    def slack(self, constraint: Constraint | Chance) -> float:
        """As a solution's. For a chance constraint, the least of the constraints inside it."""
        if isinstance(constraint, Chance):
            return min(map(self.slack, constraint.event.constraints))
        if not isinstance(constraint, Constraint):
            raise ModelError(f"slack takes a constraint, not {constraint!r}.")
        return least_margin(constraint, self[constraint.slack])

    def importance(self, noise: Any) -> Any:
        """The share that each entry of a random object has in this failure.

        All shares add up to one.
        """
        if self.fails is None:
            raise ModelError("Only the outcome of failure(...) has importances.")
        if not isinstance(noise, RandomLeaf):
            names = ", ".join(node._label for node, _ in self._noise)
            raise ModelError(
                f"importance takes a random object itself, as {names}, and not {noise!r}."
            )
        return np.array(self._importances.get(noise.uid, np.zeros(noise.shape)))[()]

    def _entries(self) -> list[tuple[str, Any, float]]:
        """The label, value and importance of each entry of the noise, the greatest first."""
        leaves = [node for node, _ in self._noise if isinstance(node, RandomLeaf)]
        names = dict(zip(map(id, leaves), distinct_names(leaves)))
        found: list[tuple[str, Any, float]] = []
        for node, value in self._noise:
            shares = self._importances.get(_key(node), np.zeros(node.shape)).ravel().tolist()
            found += zip(_labels(node, names.get(id(node), str(node))), value.ravel(), shares)
        return sorted(found, key=lambda entry: -entry[2])

    def _rows(self) -> list[tuple[str, str]]:
        rows, entries = [("outcome", self.message)] if self.message else [], self._entries()
        if not math.isnan(self.reliability_index):
            rows.append(("reliability index", f"{self.reliability_index:.5g}"))
        for label, value, share in entries[:SHOWN]:
            importance = f", importance {share:.1%}" if self._importances else ""
            rows.append((label, f"{value:.6g}{importance}"))
        more = [("…", f"{len(entries) - SHOWN} more entries")] if len(entries) > SHOWN else []
        return rows + more or [("outcome", "The design, with no noise.")]

    def __repr__(self) -> str:
        return display.text(self._rows())

    def _repr_html_(self) -> str:
        return display.html(self._rows())


def _key(node: Any) -> int:
    """A key for a node's value: the `uid` that survives a pickle, or else its `id`."""
    return int(getattr(node, "uid", id(node)))


def _labels(node: Any, name: str) -> list[str]:
    if (columns := getattr(node, "columns", None)) is not None and len(columns) == node.size:
        return [printable(own) for own in columns]
    return [f"{name}{list(k) or ''}" for k in np.ndindex(node.shape)]


def given_noise(values: Any) -> list[tuple[Any, np.ndarray]]:
    """The pairs of an `Outcome`, from the dict that a user gave."""
    if not isinstance(values, Mapping):
        raise ModelError(f"at takes a dict from random object to value, not {values!r}.")
    found = []
    for node, value in values.items():
        if not isinstance(node, Expression) or node.random is None or node.decision is not None:
            raise ModelError(f"at takes values for noise, and {node!r} is none.")
        columns = getattr(node, "columns", None)
        if columns and hasattr(value, "iloc") and value.ndim == 1:  # A row of a data frame.
            by_label = dict(zip(map(str, value.index), value))
            value = [by_label[own] for own in columns] if by_label.keys() >= {*columns} else value
        array = dense(numbers_of(value, f"The value of {node}"))
        if array.shape not in (node.shape, ()):
            raise ModelError(f"{node} has shape {node.shape}, but its value has {array.shape}.")
        found.append((node, np.broadcast_to(array, node.shape)))
    return found
