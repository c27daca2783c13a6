"""Whether a constraint for every value is best read as a linear fractional model, or expanded."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from ..atoms.norms import Norm, SumSquares
from ..atoms.spectral import InvQuad
from ..check.constraints import is_lmi
from ..conic import triangle
from ..expressions import tree
from ..expressions.applied import Applied
from ..expressions.constraints import Constraint
from .fractional import FractionalForm, forms, inverts

#: Expanded, a norm-bounded block has a matrix for each entry. So many entries are too many.
BLOCK_ENTRIES = 16
#: So many parameters have too many corners. An envelope for each is then too dear if those have so
#: many entries in all.
PARAMETERS, ENVELOPE_ENTRIES = 9, 400
#: Beside envelopes, a model pays only if Δ has at most this many times the order of the matrix.
STATES = 4
#: As a second try, a model may have about so many entries in its multipliers.
MULTIPLIERS = 1500


def may_pay(constraint: Constraint) -> bool:
    """Whether a linear fractional model could be the first choice for this constraint's noise."""
    inverse, entries, parameters, order, _ = _survey(constraint)
    dear = parameters >= PARAMETERS and parameters * triangle.length(order) > ENVELOPE_ENTRIES
    return constraint.symbol != "==" and (
        inverse or (order > 1 and (entries >= BLOCK_ENTRIES or dear))
    )


def has_a_small_expansion(terms: int, order: int) -> bool:
    """Whether a block with so many terms in a box has few corners, or few entries in envelopes."""
    return terms < PARAMETERS or terms * triangle.length(order) <= ENVELOPE_ENTRIES


def has_corners(constraint: Constraint, most: int) -> bool:
    """Whether the constraint can be expanded, and its noise is a box of at most `most` corners."""
    survey = _survey(constraint)
    return not (survey.inverse or survey.entries) and 2**survey.parameters <= most


def is_small(constraints: Sequence[Constraint]) -> bool:
    """Whether some of the constraints have linear fractional models, all with few multipliers."""
    found = [own for constraint in constraints for own in forms(constraint) or ()]
    copies = (Counter(form.fraction.blocks).values() for form in found)
    return bool(found) and sum(count**2 for own in copies for count in own) <= MULTIPLIERS


def holds_a_block(constraint: Constraint) -> bool:
    """Whether a norm-bounded matrix stands in the constraint."""
    return _survey(constraint).entries > 0


def has_few_copies_of_a_block(constraint: Constraint) -> bool:
    """Whether the constraint holds a norm-bounded matrix, and has a model with a small Δ."""
    found = forms(constraint) if holds_a_block(constraint) else None
    return found is not None and all(map(_has_few_states, found))


def _has_few_states(form: FractionalForm) -> bool:
    return len(form.fraction.D) <= STATES * len(form.fraction.L)


class _Survey(NamedTuple):
    """What decides how a constraint is best read."""

    #: Whether it inverts a matrix.
    inverse: bool
    #: How many entries its norm-bounded matrices have, and how many its other noise has.
    entries: int
    parameters: int
    #: Its order, with its Schur complement.
    order: int
    #: Whether all its balls bound a spectral norm. Otherwise a model holds for more than it must.
    spectral: bool


def _survey(constraint: Constraint) -> _Survey:
    inverse, order = False, len(constraint.slack) if is_lmi(constraint) else 1
    randoms: dict[int, Any] = {}
    for node in tree.ordered([constraint.slack], tree.with_noise):
        if isinstance(node, Applied):
            inverse |= inverts(node)
        elif isinstance(node, Norm | SumSquares | InvQuad) and node.random is not None:
            order += node.args[0].size if constraint.slack.size == 1 else 0
        elif node.random is node:
            randoms[node.uid] = node  # type: ignore[attr-defined]
    balls = [own for own in randoms.values() if getattr(own.source.region, "round", False)]
    entries = sum(own.size for own in balls if own.ndim == 2)
    parameters = sum(own.size for own in randoms.values()) - entries
    spectral = all(own.source.region.kind == "spectral" for own in balls)
    return _Survey(inverse, entries, parameters, order, spectral)


def first_choice(constraint: Constraint) -> list[FractionalForm] | None:
    """The constraint's `forms`, if they are to be taken in place of its expansion. Else None."""
    if not may_pay(constraint) or (found := forms(constraint)) is None:
        return None
    survey = _survey(constraint)
    # Expanded, an inverse is a black box.
    return found if survey.inverse or all(_pays(form, survey) for form in found) else None


def _pays(form: FractionalForm, survey: _Survey) -> bool:
    """Whether the model is likely to be tighter or much quicker than the expansion."""
    blocks = form.fraction.blocks
    copies = Counter(block.identity for block in blocks if not block.is_scalar)
    if max(copies.values(), default=1) > 1:
        # A small expansion is solved first, and the model is then tried too.
        small = has_a_small_expansion(survey.entries + survey.parameters, survey.order)
        return survey.spectral and not small and _has_few_states(form)
    has_corners = not copies and len({*blocks}) < PARAMETERS
    states = sum(block.is_scalar for block in blocks)
    return not has_corners and states <= STATES * len(form.fraction.L)
