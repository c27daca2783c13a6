"""Constraints for every value, which stand in for the chance constraints that were written.

A stand-in keeps the identity of its original, so a solution finds its risk and its duals by that.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..atoms import derived
from ..atoms.atom import Atom
from ..atoms.norms import Norm
from ..expressions import tree
from ..expressions.applied import Applied, leaves
from ..expressions.chance import Chance
from ..expressions.expression import Expression
from ..expressions.incidence import incidence
from ..expressions.leaves import new_identity
from ..expressions.nodes import Constant, MatMul, Multiply, stack
from ..expressions.numeric_values import Values
from ..expressions.substitution import Replacement, of_noise, of_parameters
from ..fractional.rational import NotRational
from ..fractional.reader import ranges
from ..lowering.convexity import SIGNED_ENTRIES
from ..moments.bounds import supremum
from ..moments.curvature import convex_in
from ..noise.named_laws import Gaussian
from ..uncertainty import likely_box

#: The entries of one constraint get at most so many different boxes. Otherwise all get the widest.
BOXES = 16
#: Each denominator that is multiplied out doubles the tree, so there are at most this many.
DENOMINATORS = 2


def noisy_nodes(roots: Sequence[Expression]) -> list[Any]:
    """The nodes that hold noise."""
    nodes = tree.ordered(roots, tree.with_noise)
    return [node for node in nodes if node.random is not None]


def randoms_of(chance: Chance) -> list[Any]:
    """The random objects of the event, but for those that a moment averages out."""
    return leaves([node for node in noisy_nodes(chance._slacks()) if not node.args])


def fits_a_box(chance: Chance) -> bool:
    """Whether a likely box applies: all noise has quantiles or a range, and none a black box."""
    sources = [node.source for node in noisy_nodes(chance._slacks()) if hasattr(node, "source")]
    return all(
        not own.opaque
        if own.parents
        else likely_box.has_quantiles(own) or likely_box.has_a_range(own)
        for own in sources
    )


def has_no_tail_bound(chance: Chance) -> bool:
    """Whether the event's tree alone shows that only a likely box can prove a level below one."""
    return any(
        isinstance(node, Applied)
        or (
            not node.args
            and not (node.source.laws and getattr(node.source.region, "has_a_law", True))
        )
        for node in noisy_nodes(chance._slacks())
    )


def with_atoms(chance: Chance) -> Chance | None:
    """The event with our atoms for NumPy's abs, maximum and minimum of noise.

    A tail bound takes those atoms, and no function of noise.

    None unless those are all its functions of noise, are few, and stand where an atom may.
    """
    functions = [own for own in noisy_nodes(chance._slacks()) if isinstance(own, Applied)]
    if not functions or any(
        own.function not in derived.OF_NUMPY or own.source.paired for own in functions
    ):
        return None
    other, marker = substituted(chance, of_noise(lambda leaf: leaf)), Gaussian()
    for written, constraint in zip(chance.event.constraints, other.event.constraints):
        slack = constraint.slack = _as_atoms(written.slack)
        nodes = noisy_nodes([slack])
        entries = sum(own.size for own in nodes if isinstance(own, Atom))
        products = (own for own in nodes if isinstance(own, Multiply | MatMul))
        bilinear = any(all(arg.decision is not None for arg in own.args) for own in products)
        many = entries > SIGNED_ENTRIES * slack.size or (constraint.is_matrix and slack.size > 1)
        if entries and (
            bilinear or many or not convex_in(-_as_atoms(written.slack, marker), [marker.uid])
        ):
            return None
    return other


def _as_atoms(root: Expression, marker: Expression | None = None) -> Expression:
    """The expression with atoms for its functions of noise.

    A `marker` takes the place of their innermost arguments, to test the curvature in it.
    """

    def argument(own: Expression) -> Expression:
        if marker is None or any(isinstance(node, Applied) for node in noisy_nodes([own])):
            return _as_atoms(own, marker)
        return marker + np.zeros(own.shape)

    def change(node: Expression) -> Expression | None:
        if isinstance(node, Applied) and node.random is not None:
            return derived.OF_NUMPY[node.function](*map(argument, node.shown))
        return node if node.random is None else None

    return tree.substituted(root, change)


def substituted(chance: Chance, substitution: Replacement) -> Chance:
    """A copy of the chance constraint with other leaves, which remembers its original."""
    other: Chance = substitution.statement(chance)
    other._original = chance._written
    return other


def on_a_likely_box(chance: Chance, epsilon: Any) -> Chance:
    """The stand-in for every value in a box, which the noise leaves with probability at most ε.

    Noise without quantiles keeps its whole range. So does all noise where ε is zero.
    """
    cut = [own for own in randoms_of(chance) if likely_box.has_quantiles(own.source)]
    epsilons = np.broadcast_to(epsilon, chance.shape).ravel()
    shares = _shares(chance, cut, epsilons) if cut and epsilons.any() else np.zeros(len(epsilons))
    distinct, which = np.unique(shares, return_inverse=True)
    if len(distinct) > BOXES or any(own.shape != chance.shape for own in chance._slacks()):
        distinct = distinct[distinct > 0][:1] if epsilons.all() and shares.any() else np.zeros(1)
    other, *more = (substituted(chance, _boxes(cut, share)) for share in distinct.tolist())
    for k, constraint in enumerate(other.event.constraints):
        if more:  # Each entry is taken from the copy that has its own box.
            copies = [own.event.constraints[k].slack for own in (other, *more)]
            constraint.slack = stack(copies).reshape(len(copies), -1)[which, np.arange(len(which))]
            constraint.slack = constraint.slack.reshape(chance.shape)
    other.probability, other._epsilon, other._certain = Constant(1), 0.0, True
    other._outside = epsilons * (shares > 0) if distinct.any() else None
    return other


def _boxes(randoms: list[Any], share: float) -> Replacement:
    """Replaces these objects by boxes, which each coordinate leaves with at most this `share`."""
    boxes = {}
    for random in randoms if share else ():
        box = boxes[random.uid] = copy.copy(random)
        box.source, box.uid = likely_box.box_of(random.source, share), new_identity()
    return of_noise(lambda leaf: boxes.get(leaf.uid, leaf))


def _shares(chance: Chance, randoms: list[Any], epsilons: np.ndarray) -> np.ndarray:
    """For each entry, the probability with which each of its coordinates may leave the box."""
    used = [incidence(slack, randoms) for slack in chance._slacks()]
    if chance.event.each:
        entries = (
            np.broadcast_to(own._positions, chance.shape).ravel() for own in chance._slacks()
        )
        used = [own[which] for own, which in zip(used, entries)]
    else:
        used = [sparse.csr_array(own.sum(axis=0)[None]) for own in used]
    marks = 1.0 * (sum(used[1:], used[0]) > 0)
    sources = [random.source for random in randoms]
    dependent = np.repeat(
        [not s.knowledge.total for s in sources], [s.coordinates for s in sources]
    )
    return likely_box.share_of_each(epsilons, marks.sum(axis=1), marks @ dependent == 0)


def term_by_term(chance: Chance, numbers: Collection[int]) -> Chance:
    """For an event at level one: each convex function of noise in these constraints at its worst.

    A 1-norm is taken entry by entry. That is exact if no two terms share their noise.
    """

    def change(node: Expression) -> Expression | None:
        if node.random is None or isinstance(node, Applied):
            return node
        if isinstance(node, Norm) and node.order == 1 and node.args[0].ndim == 1:
            return supremum(abs(node.args[0])).sum()
        is_a_term = isinstance(node, Atom) and node.convex and (node.entrywise or not node.shape)
        return supremum(node) if is_a_term else None

    other = substituted(chance, of_noise(lambda leaf: leaf))
    for k in numbers:
        slack = chance.event.constraints[k].slack
        other.event.constraints[k].slack = tree.substituted(slack, change)
    other._term_by_term = True
    return other


def with_numbers(chance: Chance, values: Values) -> Chance:
    """The chance constraint with these values in place of its parameters."""
    return substituted(chance, of_parameters(values))


def by_method(chance: Chance, method: Any) -> Chance:
    """The same constraint with a method of its own."""
    other = copy.copy(chance)
    other.event = copy.copy(chance.event)
    other.event.method, other._original = method, chance._written
    return other


def read_as(chance: Chance, fractions: bool) -> Chance:
    """The chance constraint, marked to be read as a linear fractional model, or else expanded."""
    other = copy.copy(chance)
    other._original, other._as_fractions = chance._written, fractions
    return other


def without_denominators(chance: Chance) -> Chance | None:
    """The event multiplied through by each uncertain denominator that keeps its sign.

    A polynomial has better counterparts than a quotient. None if there is no such scalar.
    """
    other, changed = substituted(chance, of_noise(lambda leaf: leaf)), False
    for written, constraint in zip(chance.event.constraints, other.event.constraints):
        slack, reciprocals = written.slack, defaultdict(list)
        for node in noisy_nodes([slack]):
            if isinstance(node, Applied) and node.function is np.reciprocal and not node.shape:
                reciprocals[id(node.shown[0])].append(node)
        for alike in reciprocals.values() if len(reciprocals) <= DENOMINATORS else ():
            slack = _multiplied_through(slack, alike)
        constraint.slack, changed = slack, changed or slack is not written.slack
    return read_as(other, fractions=False) if changed else None


def _multiplied_through(slack: Expression, reciprocals: list[Applied]) -> Expression:
    """F₀ + F₁/d as c(dF₀ + F₁), where cd >= 1 for all values.

    The slack itself if it is not of that form.
    """
    own = set(map(id, reciprocals))

    def degree(node: Expression, degrees: list[int]) -> int:
        if isinstance(node, Multiply | MatMul):
            return sum(degrees)
        greatest = max(degrees, default=int(id(node) in own))
        return 2 * greatest if isinstance(node, Atom | Applied) and degrees else greatest

    def looked_into(node: Expression) -> Sequence[Expression]:
        return () if node.random is None or id(node) in own else node._operands

    def at(value: float) -> Expression:
        def change(node: Expression) -> Expression | None:
            if id(node) in own:
                return Constant(value)
            return node if node.random is None or isinstance(node, Applied) else None

        return tree.substituted(slack, change)

    try:
        ((low, high),) = ranges(reciprocals[0])
    except NotRational:
        return slack
    bent = any(isinstance(node, Atom) for node in tree.ordered([slack]))
    if bent or not 0 < low * high < np.inf or tree.fold(slack, degree, looked_into) != 1:
        return slack
    plain = at(0)
    return max(low, high, key=abs) * (reciprocals[0].shown[0] * plain + (at(1) - plain))
