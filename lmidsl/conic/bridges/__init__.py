"""Rewrites of the cones that a solver or a file lacks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from .. import triangle
from ..cones import PSD, Arrow, Cone, SecondOrder, Zero
from ..form import StandardForm
from ..rewrite import Rewrite
from .arrow import schur, whole
from .equalities import eliminate, inequality_pair
from .substitution import Substitution, substitute


def bridge(form: StandardForm, cones: Collection[type[Cone]], arrow: str = "schur") -> Rewrite:
    """`form` over `cones` alone. `arrow` is "schur" or "whole"."""
    rewrite = Rewrite(form) if Zero in cones else eliminate(form)

    def rule(cone: Cone) -> Substitution | None:
        if type(cone) in cones:
            return None
        if isinstance(cone, Zero):
            return inequality_pair()
        if isinstance(cone, SecondOrder):
            # As one block it is small and needs no variables, until it is long.
            return (whole if arrow == "whole" or cone.size <= 32 else schur)(cone)
        if isinstance(cone, Arrow):
            return (whole if arrow == "whole" else schur)(cone)
        return None

    return rewrite.then(substitute(rewrite.form, rule, (frozenset(cones), arrow)))


def bridged_size(form: StandardForm) -> tuple[Counter[int], int]:
    """The orders of the PSD blocks, and the variables, once Arrow cones have their Schur form."""
    return form.remember("bridged size", lambda: _bridged_size(form))


def _bridged_size(form: StandardForm) -> tuple[Counter[int], int]:
    orders: Counter[int] = Counter()
    variables = len(form.c)
    for cone, count in Counter(form.cones).items():
        if isinstance(cone, PSD):
            orders[cone.order] += count
        elif isinstance(cone, Arrow):
            orders[2 * cone.order] += count * cone.terms
            variables += count * (cone.terms - 1) * triangle.length(cone.order)
    return orders, variables
