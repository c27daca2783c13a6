"""`apply`: any numeric function of parameters and noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import LmidslError, ModelError
from ..uncertainty.dependence import knowledge
from ..uncertainty.source import Source
from . import tree
from .draws import each_draw, evaluate_draws, spread
from .expression import Expression
from .leaves import Leaf, Parameter, Variable, new_identity
from .nodes import Constant, Shown, as_expression, numbers_of
from .values import Values, evaluate


def leaves(roots: Sequence[Expression]) -> list[Any]:
    found = (node for node in tree.ordered(roots) if isinstance(node, Leaf))
    return list({leaf.uid: leaf for leaf in found}.values())


class Applied(Expression):
    """Its `args` are the leaves of the function's arguments, which are `shown`.

    With noise among them it has coordinates of its own, which only draws can fill.
    """

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Expression]) -> None:
        self.function, self.shown, self.uid = function, tuple(arguments), new_identity()
        self.style = getattr(function, "__name__", "apply").strip("<>")
        self._link((), leaves(arguments))
        probe = self._probe()
        self.shape = probe.shape
        if self.random is not None:
            randoms: list[Any] = [leaf for leaf in self.args if leaf.random is not None]
            self.source = Source(
                self.shape,
                np.zeros(self.size),
                np.ones(self.size),
                (),
                knowledge("arbitrary", self.shape),
                paired=np.iscomplexobj(probe),
                parents=tuple((leaf.source, leaf._label) for leaf in randoms),
            )

    @property
    def _label(self) -> str:
        return repr(self)

    def _probe(self) -> np.ndarray:
        """The function at some plausible point, for its shape."""
        rng, values = np.random.default_rng(0), []
        for leaf in self.args:
            if isinstance(leaf, Parameter):
                square = leaf.ndim == 2 and leaf.shape[0] == leaf.shape[1]
                guess = np.eye(len(leaf)) if square else rng.uniform(0.5, 1, leaf.shape)
                values.append(guess if leaf._value is None else leaf._value)
            else:
                values.append(leaf.source.typical(rng))  # type: ignore[attr-defined]
        return self._compute(*values)

    def _call(self, *arguments: Any) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                value = np.asarray(self.function(*(argument[()] for argument in arguments)))
                return value.astype(complex if np.iscomplexobj(value) else float)
        except LmidslError:
            raise
        except Exception as error:
            raise ModelError(f"{self} failed with {type(error).__name__}: {error}") from error

    def _leaf(self, values: Sequence[Any]) -> Callable[[Any], Any]:
        known = {leaf.uid: value for leaf, value in zip(self.args, values)}  # type: ignore[attr-defined]
        return lambda leaf: known[leaf.uid]

    def _compute(self, *values: Any) -> np.ndarray:
        leaf = self._leaf(values)
        return self._call(*(evaluate(argument, leaf) for argument in self.shown))

    def _compute_draws(self, *values: Any) -> np.ndarray:
        leaf = self._leaf(values)
        arguments = [evaluate_draws(argument, leaf) for argument in self.shown]
        if isinstance(self.function, np.ufunc) and self.function.signature is None:
            return self._call(*spread(self.shown, arguments, self.ndim))
        return each_draw(self._call, self.shown, arguments)

    def bound(self, values: Values) -> Source:
        """Its source, at these values of the parameters."""
        return replace(self.source, derive=_Derivation(self, values))


@dataclass(frozen=True, eq=False)
class _Derivation:
    node: Applied
    values: Values

    def __call__(self, *draws: np.ndarray) -> np.ndarray:
        given, leaves = iter(draws), self.node.args
        return self.node._compute_draws(
            *(self.values[a.uid] if isinstance(a, Parameter) else next(given) for a in leaves)
        )


def apply(function: Callable[..., Any], *arguments: Any) -> Expression:
    """`function` of the arguments' numbers. They may hold parameters and noise, but no decision."""
    if not callable(function):
        raise ModelError(f"apply takes a function first, not {function!r}.")
    inside = [as_expression(argument) for argument in arguments]
    for leaf in leaves(inside):
        if isinstance(leaf, Variable):
            name = getattr(function, "__name__", "A function")
            raise ModelError(
                f"{name} of the decision {leaf} is not known to be convex: apply takes parameters "
                "and noise only. Use a function of lmidsl, such as lm.norm, or make it a Parameter."
            )
    node = Applied(function, inside)
    if node.args:
        return node
    return Shown(Constant(numbers_of(node._compute(), f"The value of {node}")), node.style, inside)
