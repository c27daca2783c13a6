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
from .nodes import Alias, Constant

#: Gives the value of a leaf, or of another node that the evaluation takes as given.
Inputs = Callable[[Any], Any]


class Evaluation:
    """Some trees, flattened once into a list of NumPy calls.

    `given` marks nodes whose values come from outside, as those of the leaves do.
    """

    def __init__(
        self, roots: Sequence[Expression], given: Callable[[Expression], bool] | None = None
    ) -> None:
        def children(node: Expression) -> Sequence[Expression]:
            return () if given is not None and given(node) else node._operands

        self.roots = roots
        self.nodes: list[Expression] = []
        #: The leaves but constants, and the nodes that are given, with their places in `nodes`.
        self.inputs: list[tuple[int, Expression]] = []
        self._constants: list[Any] = []
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._random_steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        places: dict[int, int] = {}
        for node in tree.ordered(roots, children):
            args = [places[id(child)] for child in children(node)]
            if args and isinstance(node, Alias):
                places[id(node)] = args[0]
                continue
            place = places[id(node)] = len(self.nodes)
            self.nodes.append(node)
            self._constants.append(node.value if isinstance(node, Constant) else None)
            if args and node.random is None:
                self._steps.append((place, node._compute, args))
            elif args:
                self._random_steps.append((place, node._compute_draws, args))
            elif not isinstance(node, Constant):
                self.inputs.append((place, node))
        self._places = [places[id(root)] for root in roots]
        last = {arg: place for place, _, args in self._random_steps for arg in args}
        #: For each step with noise, the values that no later step needs.
        self._finished: dict[int, list[int]] = {}
        for arg in last.keys() - set(self._places):
            self._finished.setdefault(last[arg], []).append(arg)

    @cached_property
    def width(self) -> int:
        """The entries of all nodes with noise: about the work and memory of one draw."""
        return sum(node.size for node in self.nodes if node.random is not None)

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
        with np.errstate(all="ignore"):
            for place, compute, args in self._steps:
                values[place] = compute(*[values[arg] for arg in args])
        return values

    def at_draws(self, steady: list[Any], noise: Inputs, keep: bool = False) -> list[Any]:
        """The values of the roots, from those without noise. With `keep`, those of all nodes."""
        values = steady.copy()
        for place, node in self.inputs:
            if node.random is not None:
                values[place] = noise(node)
        with np.errstate(all="ignore"):
            for place, compute, args in self._random_steps:
                values[place] = compute(*[values[arg] for arg in args])
                for arg in () if keep else self._finished.get(place, ()):
                    values[arg] = None
        return values if keep else self.of_roots(values)

    def of_roots(self, values: list[Any]) -> list[Any]:
        """The values of the roots, from those of all nodes. A sparse constant stays sparse."""
        return [values[place] for place in self._places]

    def terms(self, steady: list[Any], design: Inputs, noise: Inputs) -> list[Any]:
        """For each entry of each root, the sum of the moduli of the terms that make it up.

        Its rounding error is a small multiple of 1e-16 of that.
        """
        values = self.at_draws(steady, noise, keep=True)
        steps = {place: args for place, _, args in self._steps + self._random_steps}
        terms: list[Any] = []
        with np.errstate(all="ignore"):
            for place, node in enumerate(self.nodes):
                own = None
                if args := steps.get(place):
                    own = node._terms([values[k] for k in args], [terms[k] for k in args])
                elif hasattr(node, "_evaluate"):
                    own = node._evaluate(design, terms=True)
                elif hasattr(node, "source"):  # Its draws are made around its mean.
                    own = abs(values[place]) + np.abs(node.source.mean).reshape(*node.shape, 1)
                terms.append(abs(values[place]) if own is None else own)
        return self.of_roots(terms)
