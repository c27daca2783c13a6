"""`apply`: any numeric function of parameters and noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import LmidslError, ModelError
from ..uncertainty.dependence import knowledge
from ..uncertainty.source import INFINITE, Source
from . import tree
from .data import numbers_of
from .evaluation import Evaluation
from .expression import Expression
from .leaves import Leaf, Parameter, Variable, new_identity
from .nodes import Alias, Constant, Shown, as_expression, dense, stack, with_draws_axis
from .numeric_values import Values, evaluate

#: These take a stack of matrices, and so all draws in one call.
_STACKED = (np.linalg.inv, np.linalg.solve)


def leaves(roots: Sequence[Expression]) -> list[Any]:
    found = (node for node in tree.ordered(roots) if isinstance(node, Leaf))
    return list({leaf.uid: leaf for leaf in found}.values())


def _numbers(value: Any) -> np.ndarray:
    array = np.asarray(dense(value))
    return array.astype(complex if np.iscomplexobj(array) else float)


def _vectorised(function: Any) -> bool:
    return isinstance(function, np.ufunc) and function.signature is None and function.nout == 1


def _opaque(expression: Expression) -> bool:
    nodes = (node for node in tree.ordered([expression]) if isinstance(node, Applied))
    return any(node.random is not None and node.source.opaque for node in nodes)


class Applied(Expression):
    """Its `args` are the leaves of the function's arguments, which are `shown`.

    With noise among them it has coordinates of its own, which only draws can fill. Several results
    are joined flat, and `parts` has the shape of each and whether it is complex.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Sequence[Expression],
        shape: tuple[int, ...] | None = None,
    ) -> None:
        """Without a `shape`, the function is called once to learn it."""
        self.function, self.shown, self.uid = function, tuple(arguments), new_identity()
        self.style = getattr(function, "__name__", "apply").strip("<>")
        self._link((), leaves(arguments))
        probe, parts = self._probe() if shape is None else (np.zeros(shape), [])
        self.shape = probe.shape
        self.parts = [(part.shape, np.iscomplexobj(part)) for part in parts]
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
                opaque=not (_vectorised(function) or function in _STACKED)
                or any(map(_opaque, arguments)),
            )

    @property
    def _label(self) -> str:
        return repr(self)

    def _probe(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """The function at some plausible point, for its shape."""
        rng, values = np.random.default_rng(0), []
        for leaf in self.args:
            if isinstance(leaf, Parameter):
                square = leaf.ndim == 2 and leaf.shape[0] == leaf.shape[1]
                guess = np.eye(len(leaf)) if square else rng.uniform(0.5, 1, leaf.shape)
                values.append(guess if leaf._value is None else leaf._value)
            else:
                values.append(leaf.source.typical(rng))  # type: ignore[attr-defined]
        return self._results(*self._arguments(values))

    def _arguments(self, values: Sequence[Any]) -> list[np.ndarray]:
        return [evaluate(argument, self._leaf(values)) for argument in self.shown]

    def _at(self, arguments: Sequence[np.ndarray]) -> str:
        shown = (np.array2string(a, separator=", ", precision=17, threshold=50) for a in arguments)
        return f"{self} at {', '.join(shown)}" if arguments else str(self)

    def _results(self, *arguments: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The value, and its parts if it has several."""
        try:
            with np.errstate(all="ignore"):
                value = self.function(*(argument[()] for argument in arguments))
                if all(hasattr(value, name) for name in "ABCD"):
                    value = value.A, value.B, value.C, value.D
                if not isinstance(value, tuple):
                    return _numbers(value), []
                parts = [*map(_numbers, value)]
                return np.concatenate([part.ravel() for part in parts]), parts
        except LmidslError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise ModelError(f"{self._at(arguments)} failed with {cause}") from error

    def _call(self, *arguments: np.ndarray) -> np.ndarray:
        value, parts = self._results(*arguments)
        if value.shape != self.shape or [p.shape for p in parts] != [s for s, _ in self.parts]:
            raise ModelError(f"{self._at(arguments)} has another shape than at other values.")
        return value

    def _leaf(self, values: Sequence[Any]) -> Callable[[Any], Any]:
        known = {leaf.uid: value for leaf, value in zip(self.args, values)}  # type: ignore[attr-defined]
        return lambda leaf: known[leaf.uid]

    def _compute(self, *values: Any) -> np.ndarray:
        return self._call(*self._arguments(values))

    @property
    def _operands(self) -> tuple[Expression, ...]:
        return self.args if self.random is None else self.shown

    def _compute_draws(self, *values: Any) -> np.ndarray:
        """From the values of the function's own arguments."""
        columns = with_draws_axis(self.shown, values)
        if _vectorised(self.function):
            return self._results(*columns)[0]
        count = max(column.shape[-1] for column in columns)
        lines = [np.moveaxis(np.broadcast_to(c, (*c.shape[:-1], count)), -1, 0) for c in columns]
        if self.function in _STACKED:
            stacks = (own.reshape(count, len(own[0]), -1) for own in lines)
            return np.moveaxis(self._results(*stacks)[0], 0, -1).reshape(*self.shape, count)
        return np.stack([self._call(*map(np.array, own)) for own in zip(*lines)], axis=-1)

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> None:
        return None

    def bound(self, values: Values) -> Source:
        """Its source, at these values of the parameters."""
        return replace(self.source, derive=_Derivation(self, values))


@dataclass(frozen=True, eq=False)
class _Derivation:
    """How to draw a function of noise from draws of that noise, at given parameter values."""

    node: Applied
    values: Values

    def __call__(self, *draws: np.ndarray) -> np.ndarray:
        """The function at draws of its random leaves. Here the draws are on the first axis."""
        node, given = self.node, iter(draws)
        inputs = [
            self.values[a.uid] if isinstance(a, Parameter) else np.moveaxis(next(given), 0, -1)
            for a in node.args
        ]
        evaluation, leaf = Evaluation([node]), node._leaf(inputs)
        (values,) = evaluation.at_draws(evaluation.steady(leaf), leaf)
        values = np.moveaxis(values, -1, 0)
        bad = np.isnan(values) | ((values.imag != 0) & (not node.source.paired))
        for k in np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))[:1]:
            draw = [v if a.random is None else v[..., k] for a, v in zip(node.args, inputs)]
            raise ModelError(f"{node._at(node._arguments(draw))} is NaN or complex.")
        values = np.nan_to_num(values, posinf=INFINITE, neginf=-INFINITE)
        return values if node.source.paired else values.real


class _Result(Alias):
    """One of several results of a function, which prints as its entry of that `number`."""

    def __init__(self, value: Expression, whole: Expression, number: int) -> None:
        super().__init__(value, "index", [whole])
        self.detail = number


class _Results(Alias, tuple):  # type: ignore[misc]
    """Results of one shape: a tuple, and also the array that stacks them."""


def apply(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of the arguments' numbers. They may hold parameters and noise, but no decision.

    A function that returns a tuple gives a tuple of expressions, and one that returns a state-space
    system gives `(A, B, C, D)`. Each draw calls it once.

    >>> A, B = lm.apply(lambda m: ([[0, 1], [-1 / m, 0]], [[0], [1 / m]]), lm.Uniform() + 2)
    """
    whole, layout = applied(function, arguments)
    parts, start = list[Expression](), 0
    for shape, is_complex in layout:
        part = whole[start : start + math.prod(shape)].reshape(shape)
        part = part if is_complex or not any(own for _, own in layout) else part.real
        parts.append(_Result(part, whole, len(parts)))
        start += math.prod(shape)
    if len({part.shape for part in parts}) != 1:
        return tuple(parts) or whole
    results = tuple.__new__(_Results, parts)
    Alias.__init__(results, stack(parts), "list", parts)
    return results


def applied(
    function: Callable[..., Any], arguments: Sequence[Any]
) -> tuple[Expression, list[tuple[tuple[int, ...], bool]]]:
    """All its results as one expression, and their layout."""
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
        return node, node.parts
    value = Constant(numbers_of(node._compute(), f"The value of {node}"))
    return Shown(value, node.style, inside), node.parts
