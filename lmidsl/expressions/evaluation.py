"""The values of expressions in NumPy, at one point or at many draws of the noise at once.

The value of a node with noise has a last axis for the draws. That of any other node has none.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from . import tree
from .expression import Expression
from .nodes import Alias, Constant, Shown

#: Gives the value of a leaf, or of another node that the evaluation takes as given.
Inputs = Callable[[Any], Any]


#: The operands of a step are let go after it, if its result has more entries than this.
_WORTH_FREEING = 2000
#: The place of a node among the values, and the places of its operands.
Step = tuple[int, tuple[int, ...]]


class Evaluation:
    """Some trees, flattened once into a list of NumPy calls.

    `given` marks nodes whose values come from outside, as those of the leaves do.
    """

    def __init__(
        self, roots: Sequence[Expression], given: Callable[[Expression], bool] | None = None
    ) -> None:
        def children(node: Expression) -> Sequence[Expression]:
            return () if not node.args or (given is not None and given(node)) else node._operands

        self.roots = roots
        #: The leaves but constants, and the nodes that are given, with their places.
        self.inputs: list[tuple[int, Expression]] = []
        #: The nodes that print as something else than they compute.
        self.shown: list[Shown] = []
        self._nodes: list[Expression] = []
        self._constants: list[Any] = []
        self._steps: list[Step] = []
        self._random_steps: list[Step] = []
        self._place: dict[int, int] = {}
        for node in tree.ordered(roots, children):
            self._append(node, children(node))
        self._roots = [self._place[id(root)] for root in roots]

    def _append(self, node: Expression, operands: Sequence[Expression]) -> None:
        """Gives the node a place among the values, and a step if it is computed from operands."""
        args = tuple(map(self._place.__getitem__, map(id, operands)))
        if args and isinstance(node, Alias):
            self._place[id(node)] = args[0]
            if isinstance(node, Shown):
                self.shown.append(node)
            return
        place = self._place[id(node)] = len(self._nodes)
        self._nodes.append(node)
        self._constants.append(node.value if isinstance(node, Constant) else None)
        if args and node.random is None:
            self._steps.append((place, args))
        elif args:
            self._random_steps.append((place, args))
        elif not isinstance(node, Constant):
            self.inputs.append((place, node))

    def of(self, roots: Sequence[Expression]) -> Evaluation:
        """The evaluation of some of its nodes, for which no tree is walked again."""
        part = object.__new__(Evaluation)
        part.roots, part._roots = roots, [self._place[id(root)] for root in roots]
        part._nodes, part._constants, part._place = self._nodes, self._constants, self._place
        needed = set(part._roots)
        for place, args in reversed(self._steps + self._random_steps):
            if place in needed:
                needed.update(args)
        part._steps = [step for step in self._steps if step[0] in needed]
        part._random_steps = [step for step in self._random_steps if step[0] in needed]
        part.inputs = [own for own in self.inputs if own[0] in needed]
        return part

    def covers(self, roots: Sequence[Expression]) -> bool:
        """Whether all of these are among its nodes."""
        return all(id(root) in self._place for root in roots)

    @cached_property
    def _finished(self) -> dict[int, list[int]]:
        """For each step with noise, the places of the values that no later step needs."""
        last = {arg: place for place, args in self._random_steps for arg in args}
        finished: dict[int, list[int]] = {}
        for arg in last.keys() - set(self._roots):
            finished.setdefault(last[arg], []).append(arg)
        return finished

    @cached_property
    def width(self) -> int:
        """The entries of all nodes with noise: about the work and memory of one draw."""
        computed = sum(self._nodes[place].size for place, _ in self._random_steps)
        return computed + sum(node.size for _, node in self.inputs if node.random is not None)

    @cached_property
    def randoms(self) -> list[Any]:
        """The inputs with noise, each object once."""
        own: list[Any] = [node for _, node in self.inputs if node.random is not None]
        return list({node.uid: node for node in own}.values())

    def steady(self, inputs: Inputs) -> list[Any]:
        """The value of each node without noise, and None for the others."""
        values = self._constants.copy()
        for place, node in self.inputs:
            if node.random is None:
                values[place] = inputs(node)
        nodes, value_at = self._nodes, values.__getitem__
        with np.errstate(all="ignore"):
            for place, args in self._steps:
                values[place] = nodes[place]._compute(*map(value_at, args))
        return values

    def at_draws(self, steady: list[Any], noise: Inputs, keep: bool = False) -> list[Any]:
        """The values of the roots, from those of `steady`. With `keep`, those of all nodes."""
        values, nodes = steady.copy(), self._nodes
        for place, node in self.inputs:
            if node.random is not None:
                values[place] = noise(node)
        value_at = values.__getitem__
        with np.errstate(all="ignore"):
            for place, args in self._random_steps:
                value = values[place] = nodes[place]._compute_draws(*map(value_at, args))
                if value.size > _WORTH_FREEING and not keep:
                    for arg in self._finished.get(place, ()):
                        values[arg] = None
        return values if keep else self.of_roots(values)

    def of_roots(self, values: list[Any]) -> list[Any]:
        """The values of the roots, from those of all nodes. A sparse constant stays sparse."""
        return [values[place] for place in self._roots]

    def terms(self, steady: list[Any], of_moments: Inputs, noise: Inputs) -> list[Any]:
        """For each entry of each root, the sum of the moduli of the terms that make it up.

        Its rounding error is a small multiple of 1e-16 of that. `of_moments` gives those of a
        moment.
        """
        values = self.at_draws(steady, noise, keep=True)
        terms: dict[int, Any] = {}

        def of(place: int) -> Any:
            return terms[place] if place in terms else abs(values[place])

        with np.errstate(all="ignore"):
            for place, node in self.inputs:
                if hasattr(node, "_evaluate"):
                    terms[place] = of_moments(node)
                elif hasattr(node, "source"):  # Its draws are made around its mean.
                    mean = np.abs(node.source.mean).reshape(*node.shape, 1)
                    terms[place] = abs(values[place]) + mean
            for place, args in self._steps + self._random_steps:
                own = self._nodes[place]._terms([values[k] for k in args], [*map(of, args)])
                if own is not None:
                    terms[place] = own
        return [*map(of, self._roots)]


def terms_of_moments(design: Inputs) -> Inputs:
    """Gives the sum of the moduli of a moment's terms at the design, by expanding it."""
    return lambda node: node._evaluate(design, terms=True)
