"""The value of a `supremum`, `infimum` or `VaR` at a finished design.

In a solved model its variable is only some bound, unless it binds. So the least is solved for.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import Limits, ModelError, SolverError
from ..expressions.applied import leaves
from ..expressions.expression import Expression
from ..expressions.leaves import Variable
from ..expressions.nodes import Constant
from ..expressions.numeric_values import numeric_value
from ..expressions.substitution import Replacement
from ..methods.auto import Auto
from ..moments.bounds import UpperBound
from ..solving.driver import Driver
from .candidates import Candidates
from .contest import best_of
from .postsolve import Postsolve
from .template import Template


def with_least_bounds(root: Expression, postsolve: Postsolve) -> Expression:
    """The expression with the value of each such bound in its place."""
    if not any(isinstance(leaf, UpperBound) for leaf in leaves([root])):
        return root
    return _at_the_design(postsolve, lambda leaf: isinstance(leaf, UpperBound))(root)


def _at_the_design(postsolve: Postsolve, chosen: Any) -> Replacement:
    """Replaces the variables that are `chosen` by their values at the design."""

    def new(leaf: Any) -> Expression:
        if not chosen(leaf):
            return leaf
        return Constant(
            least(leaf, postsolve) if isinstance(leaf, UpperBound) else postsolve.decision(leaf)
        )

    return Replacement(new, lambda node: node.decision is not None)


def least(bound: UpperBound, postsolve: Postsolve) -> np.ndarray:
    """The value of a `supremum` or `VaR` at the design.

    It is the least bound that the default method proves, or the solved model's own if less.
    """
    found: list[np.ndarray] = []
    with suppress(ModelError):
        found.append(Postsolve.decision(postsolve, bound))
    frozen = _at_the_design(postsolve, lambda leaf: isinstance(leaf, Variable))(bound.loss)
    level = Constant(numeric_value(bound.level, postsolve.values))  # It may be one.
    own = UpperBound(frozen, level, str(bound.name))
    template = Template((own.sum(), False), [], Auto(), Limits(), True)
    values = {
        p.uid: numeric_value(p, postsolve.values) for p in template.lowering.expansion.parameters
    }
    try:
        instance, solved = best_of(Candidates(template), values, Driver())
    except ModelError:
        if not found:
            raise
        return found[0]
    if solved.optimal:
        found.append(Postsolve(instance, solved).decision(own))
    elif not found:
        raise SolverError(
            f"No value of {bound} is known: it is {solved.verdict.status}. {solved.verdict.message}"
        )
    return np.min(found, axis=0)
