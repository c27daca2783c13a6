"""A leaf of one language as a leaf of the other. Each has one twin, for as long as that is used."""

from __future__ import annotations

from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ...expressions.leaves import Parameter, Variable
from ...expressions.nodes import dense
from . import cvxpy

#: Our leaves that have a twin, by the twin's number.
KNOWN: WeakValueDictionary[int, Any] = WeakValueDictionary()
#: The attributes of a CVXPY variable that ours have too.
_SHARED = ("symmetric", "hermitian", "PSD", "nonneg", "complex")
#: Those that tie an entry to its mirror image.
MIRRORED = ("symmetric", "hermitian", "PSD", "NSD")


class ForeignParameter(Parameter):
    """Its value is that of its twin."""

    def __init__(self, twin: Any) -> None:
        super(Parameter, self).__init__(twin.shape, twin.name())
        self.twin = twin

    @property
    def _value(self) -> np.ndarray | None:
        kind = complex if self.twin.is_complex() else float
        return None if self.twin.value is None else np.array(dense(self.twin.value), kind)

    @_value.setter
    def _value(self, value: np.ndarray | None) -> None:
        self.twin.value = value


def ours(leaf: Any) -> Variable | ForeignParameter:
    """Our variable or parameter for one of CVXPY's. It is made on first use."""
    if (found := KNOWN.get(leaf.id)) is not None:
        return found
    if isinstance(leaf, cvxpy().Parameter):
        found = ForeignParameter(leaf)
    else:
        given = {
            key
            for key, value in leaf.attributes.items()
            if value is not None and value is not False
        }
        # Ours cannot be a stack of symmetric matrices, nor complex and symmetric.
        matrix = leaf.ndim == 2 and not given.isdisjoint(MIRRORED)
        matrix = matrix and not (leaf.is_complex() and "symmetric" in given)
        shared = set(_SHARED) if matrix else set(_SHARED) - {"PSD"}
        found = Variable(
            leaf.shape,
            symmetric=matrix and not leaf.is_complex(),
            hermitian=matrix and leaf.is_complex(),
            complex=not matrix and leaf.is_complex(),
            psd="PSD" in given and matrix,
            nonneg="nonneg" in given,
            name=leaf.name(),
        )
        found.twin, found.foreign = leaf, tuple(sorted(given - shared))
    KNOWN[leaf.id] = found
    return found


def theirs(variable: Variable) -> Any:
    """A variable of ours gets a twin when it first goes to CVXPY."""
    if variable.twin is None:
        kinds = ("symmetric", "hermitian", "complex")
        options = {kind: True for kind in kinds if getattr(variable, kind)}
        variable.twin = cvxpy().Variable(variable.shape, name=variable.name, **options)
        KNOWN[variable.twin.id] = variable
    return variable.twin
