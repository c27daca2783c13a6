"""`Refuted`: what the check raises where the model as written contradicts lmidsl."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import LmidslError
from ..expressions.printing import distinct_names, printable

#: A message gives the values of at most so many leaves.
_SHOWN = 6


class Refuted(LmidslError):
    """lmidsl's translation or answer differs from the model as written. The fault is lmidsl's."""


def _on_one_line(value: Any) -> str:
    return " ".join(np.array2string(np.asarray(value), precision=6, threshold=12).split())


def refuted(finding: str, point: Iterable[tuple[Any, Any]]) -> Refuted:
    """The error for a finding. `point` has the leaves at which it was made, with their values."""
    pairs = list(point)
    names = distinct_names(leaf for leaf, _ in pairs)
    values = [
        f"{printable(name)} = {_on_one_line(value)}"
        for name, (_, value) in zip(names[:_SHOWN], pairs)
    ]
    where = ", ".join(values) + (", …" if len(pairs) > _SHOWN else "")
    return Refuted(
        f"The model as written refutes lmidsl: {finding}{f', at {where}' if where else ''}. This "
        "is a fault in lmidsl, and not in your model. Please report it."
    )
