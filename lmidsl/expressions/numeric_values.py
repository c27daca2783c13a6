"""Numeric values of expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import ModelError
from . import tree
from .expression import Expression
from .leaves import Leaf, Parameter
from .nodes import dense

#: The values of parameters, by their identity.
Values = dict[int, np.ndarray]


def evaluate(root: Expression, leaf: Callable[[Leaf], Any]) -> np.ndarray:
    """The value of a tree in NumPy, where `leaf` gives that of each leaf."""

    def visit(node: Expression, values: list[Any]) -> Any:
        if hasattr(node, "_evaluate"):
            return node._evaluate(leaf)
        value = leaf(node) if isinstance(node, Leaf) else node._compute(*values)
        return value if hasattr(value, "toarray") else np.asarray(value)

    with np.errstate(all="ignore"):
        return np.asarray(
            dense(tree.fold(root, visit, lambda n: () if hasattr(n, "_evaluate") else n.args))
        )


def numeric_value(root: Expression, values: Values) -> np.ndarray:
    """The value of an expression of parameters. One that is not among the `values` has its own."""

    def leaf(node: Any) -> np.ndarray:
        return values[node.uid] if node.uid in values else current_value(node)

    return evaluate(root, leaf)


def parameter_values(
    parameters: list[Parameter], given: Mapping[Parameter, Any] | None = None
) -> Values:
    """The value of each parameter by `uid`: the one that is given for this solve, or its own."""
    if not isinstance(given, Mapping | None):
        raise ModelError(f"parameters must be a dict from Parameter to value, not {given!r}.")
    values, known = {}, {parameter.uid for parameter in parameters}
    for parameter, value in (given or {}).items():
        if not isinstance(parameter, Parameter) or parameter.uid not in known:
            names = ", ".join(map(str, parameters)) or "none"
            raise ModelError(
                f"{parameter!r} is not a Parameter of this problem, which has: {names}."
            )
        values[parameter.uid] = parameter._checked(value)
    for parameter in parameters:
        if parameter.uid not in values:
            values[parameter.uid] = current_value(parameter)
    return values


def current_value(parameter: Parameter) -> np.ndarray:
    if parameter._value is None:
        raise ModelError(
            f"The parameter {parameter} has no value. Set its .value, or pass "
            f"parameters={{{parameter}: ...}}."
        )
    return parameter._value
