"""The names under which a saved design holds its variables and parameters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from ..expressions.applied import leaves
from ..expressions.chance import Chance
from ..expressions.constraints import Constraint
from ..expressions.expression import Expression
from ..expressions.leaves import Parameter, Variable
from ..expressions.printing import distinct_names
from ..moments.bounds import UpperBound


def leaves_of(objective: Expression | None, statements: Sequence[Constraint | Chance]) -> list[Any]:
    """The variables and parameters that the user wrote into a model."""
    written = [getattr(item, "_written", item) for item in statements]
    roots = [slack for item in written for slack in item._slacks()]
    roots += [item.probability for item in written if isinstance(item, Chance)]
    found, pending = {}, leaves(roots if objective is None else [objective, *roots])
    for leaf in pending:
        if leaf.uid not in found:
            found[leaf.uid] = leaf
            inside = (leaf.loss, leaf.level) if isinstance(leaf, UpperBound) else ()
            pending += leaves(getattr(leaf, "_settings", inside))
    return [own for own in found.values() if own.random is None and not isinstance(own, UpperBound)]


def by_name(given: Iterable[Any]) -> dict[str, dict[str, Any]]:
    """The "variables" and the "parameters", each by its name.

    Those without one, or with the same, are told apart by the order in which they were made.
    """
    ordered, found = sorted(given, key=lambda leaf: leaf._serial), {}
    for key, kind in (("variables", Variable), ("parameters", Parameter)):
        own = [leaf for leaf in ordered if isinstance(leaf, kind)]
        found[key] = dict(zip(distinct_names(own), own))
    return found
