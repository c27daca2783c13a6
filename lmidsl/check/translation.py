"""The first test: each expansion equals its tree at a random point.

Two different polynomials almost never agree at a random point. The same test compares each square
and each linear map that lmidsl put in the tree with the product or the call that was written.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions import tree
from ..expressions.applied import Applied, leaves
from ..expressions.evaluation import Evaluation, Inputs, terms_of_moments
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter, Variable
from ..expressions.nodes import (
    Add,
    Alias,
    Arrange,
    ComplexPart,
    MatMul,
    Multiply,
    Shown,
    Sum,
    dense,
)
from ..expressions.numeric_values import Values, current_value
from .refutation import Refuted, refuted

#: An expansion may differ from its tree by this share of the terms of an entry.
EXPANSION_TOLERANCE = 1e-10
#: A square may differ from its product by this share, as data in single precision count as
#: semidefinite up to their own rounding.
REWRITE_TOLERANCE = 1e-5
#: Any fixed seed would do. One makes a refutation repeatable.
SEED = 20120


def is_given(node: Expression) -> bool:
    """Whether the check takes the value of an inner node from outside.

    A function of noise has coordinates of its own, and a moment has no value at a single draw.
    """
    return hasattr(node, "_evaluate") or (isinstance(node, Applied) and node.random is not None)


class RandomPoint:
    """Random values for variables and for the coordinates of noise, each made on first use.

    They are positive, and a matrix is definite, so that most functions are inside their domains.
    """

    def __init__(self) -> None:
        self._rng = np.random.Generator(np.random.PCG64(SEED))
        self._numbers: dict[int, np.ndarray] = {}
        self._noise: dict[int, np.ndarray] = {}

    def decision(self, variable: Variable) -> np.ndarray:
        if variable.uid not in self._numbers:
            value = np.asarray(0.5 + self._rng.random(variable.shape))
            if variable.complex or variable.hermitian:
                value = value + 1j * self._rng.random(variable.shape)
            if variable.symmetric or variable.hermitian:
                value = (value + value.conj().T) / 2 + np.eye(len(value)) * len(value) ** 0.5
            if variable.skew:
                value = np.tril(value, -1) - np.tril(value, -1).T
            self._numbers.setdefault(variable.uid, value)  # Another thread may have been first.
        return self._numbers[variable.uid]

    def coordinates(self, random: Any) -> np.ndarray:
        if random.uid not in self._numbers:
            self._numbers.setdefault(random.uid, 0.1 + self._rng.random(random.source.coordinates))
        return self._numbers[random.uid]

    def noise(self, random: Any) -> np.ndarray:
        """The value of a random object at its coordinates, as one draw."""
        if random.uid not in self._noise:
            self._noise[random.uid] = random.source.at(self.coordinates(random))[..., None]
        return self._noise[random.uid]

    def parameters(self, values: Values) -> Values:
        """Random values that are real or complex as these are, and of their shapes."""

        def like(value: np.ndarray) -> np.ndarray:
            real, imaginary = 0.5 + self._rng.random((2, *value.shape))
            return np.asarray(real + 1j * imaginary if np.iscomplexobj(value) else real)

        return {uid: like(value) for uid, value in values.items()}

    def of_the_leaves(self, root: Expression) -> list[tuple[Any, Any]]:
        own = [leaf for leaf in leaves([root]) if not isinstance(leaf, Parameter)]
        return [(n, self.decision(n) if n.random is None else self.noise(n)[..., 0]) for n in own]


class TranslationTest:
    """The test for some `roots` that are expanded. It also tells the values of their `atoms`."""

    def __init__(self, roots: Sequence[Expression], atoms: Sequence[Expression]) -> None:
        self.roots, self.atoms, self.point = roots, atoms, RandomPoint()
        self.evaluation = Evaluation([*roots, *atoms], is_given)
        self._rewrites = _rewrites([n for n in self.evaluation.shown if n.decision is not None])
        if written := [part for node in self._rewrites for part in (node, *node.shown)]:
            self.evaluation = Evaluation([*roots, *atoms, *written], is_given)

    @cached_property
    def is_polynomial_in_parameters(self) -> bool:
        """Whether parameters are only added and multiplied.

        An expansion that leaves them open is then right for all their values, if it is right at
        random ones.
        """
        polynomial = Parameter | Add | Alias | Arrange | MatMul | Multiply | ComplexPart | Sum
        varying = (node for node in tree.ordered(self.evaluation.roots) if node.varies)
        return all(
            isinstance(node, polynomial) or (node.decision is not None and not is_given(node))
            for node in varying
        )

    def run(
        self,
        values: Values,
        moment: Callable[[Expression, Inputs], np.ndarray],
        expanded: Callable[[list[np.ndarray]], list[np.ndarray]],
        describe: Callable[[int], str],
    ) -> None:
        """Raises `Refuted` where a translation differs from the tree at these parameter values.

        moment: the value of a moment at the point.
        expanded: from the values of the atoms, the flat value of each root's expansion there.
        describe: the user's words for the root of that number.
        """

        def inputs(node: Any) -> Any:
            if isinstance(node, Parameter):
                return values[node.uid] if node.uid in values else current_value(node)
            return self.point.decision(node) if isinstance(node, Variable) else moment(node, inputs)

        evaluation, count = self.evaluation, len(self.roots)
        steady = evaluation.steady(inputs)
        found = evaluation.at_draws(steady, self.point.noise)
        end = count + len(self.atoms)

        def terms() -> list[Any]:
            return evaluation.terms(steady, terms_of_moments(inputs), self.point.noise)

        with np.errstate(all="ignore"):
            self._compare_expansions(found[:count], expanded(found[count:end]), terms, describe)
            self._compare_rewrites(found, end, terms)

    def _compare_expansions(
        self,
        own: list[Any],
        theirs: list[np.ndarray],
        terms: Callable[[], list[Any]],
        describe: Callable[[int], str],
    ) -> None:
        """Raises `Refuted` where the trees' values `own` differ from the expansions' `theirs`."""
        a, b = _flat(own), _flat(theirs)
        if not _differ(a, b, np.abs(a), EXPANSION_TOLERANCE).any():
            return
        for k in np.flatnonzero(_differ(a, b, _flat(terms()[: len(own)]), EXPANSION_TOLERANCE)):
            number = int(np.searchsorted(np.cumsum([r.size for r in self.roots]), k, "right"))
            raise self._refuted(describe(number), a[k], b[k], self.roots[number])

    def _compare_rewrites(
        self, found: list[Any], start: int, terms: Callable[[], list[Any]]
    ) -> None:
        """Raises `Refuted` where a square or a linear map differs from what it stands for.

        From `start` on, `found` has the value of each such node and then those of its operands.
        """
        sizes = None
        for node in self._rewrites:
            parts, end = (node, *node.shown), start + 1 + len(node.shown)
            value, *operands = (
                v if n.random is None else v[..., 0] for n, v in zip(parts, found[start:end])
            )
            assert node.written is not None
            a, b = _flat([node.written(*operands)]), _flat([value])
            if _differ(a, b, np.abs(a), REWRITE_TOLERANCE).any():
                sizes = terms() if sizes is None else sizes
                own, *others = (
                    v if n.random is None else v[..., 0] for n, v in zip(parts, sizes[start:end])
                )
                size = max(_flat([own]).max(), np.abs(_flat([node.written(*others)])).max())
                for k in np.flatnonzero(_differ(a, b, size, REWRITE_TOLERANCE)):
                    raise self._refuted(f"{node}", a[k], b[k], node)
            start = end

    def _refuted(self, what: str, written: Any, translated: Any, root: Expression) -> Refuted:
        finding = f"an entry of {what} is {written:.9g}, and its translation is {translated:.9g}"
        return refuted(finding, self.point.of_the_leaves(root))


def _rewrites(roots: Sequence[Expression]) -> list[Shown]:
    """The nodes that stand for something else that was written, inside moments too."""

    def children(node: Expression) -> Sequence[Expression]:
        if isinstance(node, Shown) and node.decision is not None:
            return (*node.args, *node.shown)
        return node.args

    nodes = tree.ordered(roots, children)
    return [node for node in nodes if isinstance(node, Shown) and node.written is not None]


def _flat(values: Sequence[Any]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(np.ravel(dense(value)) for value in values)])


def _differ(a: np.ndarray, b: np.ndarray, sizes: Any, tolerance: float) -> np.ndarray:
    """Marks the entries at which a and b differ by more than the tolerance times their sizes.

    Where b is infinite or NaN, the point is outside a domain and shows nothing.
    """
    return np.asarray(np.abs(a - b) > tolerance * sizes + 1e-290) & np.isfinite(b)


def evaluation_within(whole: Evaluation | None, roots: Sequence[Expression]) -> Evaluation:
    """The evaluation of the roots, taken from one that is flattened already if that has them."""
    if whole is not None and whole.covers(roots):
        return whole.of(roots)
    return Evaluation(roots, is_given)


def same_at_a_random_point(
    matrix: Expression,
    operands: Callable[[Expression], Sequence[Expression]],
    noise: Inputs,
    parts: Sequence[Expression],
    model: Callable[..., np.ndarray],
) -> bool:
    """Compares a symmetric matrix with a `model` of it, and raises `Refuted` if they differ.

    The model is a function of the values of the `parts`.

    `noise` gives the random nodes that have no `operands`. False if the matrix is not symmetric.
    """
    point = RandomPoint()

    def inputs(node: Any) -> Any:
        if isinstance(node, Variable):
            return point.decision(node)
        if isinstance(node, Parameter):
            square = node.ndim == 2 and len(node) == node.shape[1]
            return np.eye(len(node)) * 0.7 if square else np.full(node.shape, 0.7)
        return node._evaluate(inputs)

    def given(node: Expression) -> bool:
        return hasattr(node, "_evaluate") or (node.random is not None and not operands(node))

    evaluation = Evaluation([matrix, *parts], given)
    steady = evaluation.steady(inputs)
    written, *values = evaluation.at_draws(steady, noise)
    a, b = written[..., 0], model(*map(dense, values))
    sizes = evaluation.terms(steady, terms_of_moments(inputs), noise)[0][..., 0]
    sizes = sizes + sizes.T + 1e-4 * np.sqrt(np.outer(sizes.max(axis=1), sizes.max(axis=0)))
    if _differ(a, a.conj().T, sizes, EXPANSION_TOLERANCE).any():
        return False
    for i, j in np.argwhere(_differ(a, b, sizes, 100 * EXPANSION_TOLERANCE)):
        finding = f"an entry of {matrix} is {a[i, j]:.9g}, and its model is {b[i, j]:.9g}"
        raise refuted(finding, [])
    return True
