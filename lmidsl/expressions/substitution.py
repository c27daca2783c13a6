"""Copies of expressions and constraints, with other leaves in place of some."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from . import tree
from .applied import Applied, applied
from .chance import Chance
from .expression import Expression
from .leaves import Leaf, Parameter
from .nodes import Constant
from .numeric_values import Values, numeric_value


@dataclass(frozen=True, eq=False)
class Replacement:
    """Puts `new(leaf)` in place of each leaf that it reaches through the nodes that it `enters`.

    A leaf, or a function of leaves, has the same replacement wherever it stands.
    """

    new: Callable[[Any], Expression]
    enters: Callable[[Expression], bool]
    _made: dict[int, Expression] = field(default_factory=dict)

    def __call__(self, root: Expression) -> Expression:
        return tree.substituted(root, self._change)

    def _change(self, node: Expression) -> Expression | None:
        if not self.enters(node):
            return node
        if not isinstance(node, Leaf | Applied):
            return None
        if node.uid not in self._made:
            self._made[node.uid] = (
                applied(node.function, [*map(self, node.shown)])[0]
                if isinstance(node, Applied)
                else self.new(node)
            )
        return self._made[node.uid]

    def statement(self, item: Any) -> Any:
        """The copy of a constraint or a chance constraint. It keeps its identity and its name."""
        other = copy.copy(item)
        if isinstance(item, Chance):
            other.event = copy.copy(item.event)
            other.event.constraints = [*map(self.statement, item.event.constraints)]
        else:
            other.slack = self(item.slack)
        return other


def of_noise(new: Callable[[Any], Expression]) -> Replacement:
    """Replaces random objects, but not inside a moment such as `E(...)`."""
    return Replacement(new, lambda node: node.random is not None)


def of_parameters(values: Values) -> Replacement:
    """Replaces parameters by these values, or else by their own. CVXPY's parameters stay."""

    def new(leaf: Parameter) -> Expression:
        return Constant(numeric_value(leaf, values)) if type(leaf) is Parameter else leaf

    return Replacement(new, lambda node: node.varies)


def of_settings(values: Values) -> Replacement:
    """Gives each random object that depends on parameters, such as a radius, their values."""
    return of_noise(lambda leaf: leaf._settled(values))
