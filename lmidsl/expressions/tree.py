"""Walking the tree. Nothing here recurses, so its depth is no limit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from .expression import Expression

T = TypeVar("T")
Children = Callable[["Expression"], Sequence["Expression"]]


def arguments(node: Expression) -> Sequence[Expression]:
    return node.args


def with_noise(node: Expression) -> Sequence[Expression]:
    """The operands of a node that holds noise, for a walk that leaves the rest alone."""
    return () if node.random is None else node._operands


def ordered(roots: Iterable[Expression], children: Children = arguments) -> list[Expression]:
    """Each node once, after its children."""
    order: list[Expression] = []
    seen, parents, pending = set(), list[Any](), [iter(roots)]
    while pending:
        for node in pending[-1]:
            if id(node) in seen:
                continue
            seen.add(id(node))
            if own := children(node):
                parents.append(node)
                pending.append(iter(own))
                break
            order.append(node)
        else:
            pending.pop()
            if parents:
                order.append(parents.pop())
    return order


def fold(
    root: Expression, visit: Callable[[Expression, list[T]], T], children: Children = arguments
) -> T:
    """`visit` of each node and its children's results, which are let go after their last use."""
    if not children(root):
        return visit(root, [])
    order = [(node, [*map(id, children(node))]) for node in ordered([root], children)]
    last = {child: node for node, own in order for child in own}
    results: dict[int, T] = {}
    for node, own in order:
        results[id(node)] = visit(node, [results[child] for child in own])
        for child in own:
            if last[child] is node:
                results.pop(child, None)
    return results[id(root)]


def substituted(root: Expression, change: Callable[[Expression], Expression | None]) -> Expression:
    """A copy with what `change` gives in place of a node. For None, it looks at its arguments."""
    changed: dict[int, Expression | None] = {}

    def children(node: Expression) -> Sequence[Expression]:
        if id(node) not in changed:
            changed[id(node)] = change(node)
        return node.args if changed[id(node)] is None else ()

    def visit(node: Expression, args: list[Expression]) -> Expression:
        found = changed[id(node)]
        return with_arguments(node, args) if found is None else found

    return fold(root, visit, children)


def with_arguments(node: Expression, args: list[Expression]) -> Expression:
    """A copy of the node, with other arguments of the same shapes."""
    state = _state(node)
    state.pop("written", None)  # The copy is no longer what was written.
    return _linked(type(node), state, args)


def _state(node: Expression) -> dict[str, Any]:
    derived = ("args", "decision", "random", "varies", "observed", "_positions")
    return {key: value for key, value in vars(node).items() if key not in derived}


def _linked(kind: Any, state: dict[str, Any], args: list[Expression]) -> Expression:
    node: Expression = kind.__new__(kind)
    node._link(state["shape"], args)
    vars(node).update(state)
    return node


def flatten(root: Expression) -> list[Any]:
    """The tree as a list for pickle: leaves as they are, and others with numbered arguments."""
    order = ordered([root])
    place = {id(node): k for k, node in enumerate(order)}
    return [
        (type(node), [place[id(arg)] for arg in node.args], _state(node)) if node.args else node
        for node in order
    ]


def rebuild(items: list[Any]) -> Expression:
    nodes: list[Expression] = []
    for item in items:
        if isinstance(item, tuple):
            kind, places, state = item
            item = _linked(kind, state, [nodes[k] for k in places])
        nodes.append(item)
    return nodes[-1]
