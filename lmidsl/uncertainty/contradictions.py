"""Whether draws contradict a law, by tests that true draws almost never fail."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .laws import Law
from .terms import Term

#: The chance of a false alarm in one batch of draws.
FALSE_ALARM = 1e-12
_THETA = np.geomspace(1e-3, 1e3, 60) * np.array([[1], [-1]])


@lru_cache(maxsize=1024)
def _cumulants(term: Term) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.nan_to_num(term.cumulant(_THETA.ravel()), nan=np.inf, posinf=np.inf)


def _too_far(term: Term, values: np.ndarray) -> bool:
    """Whether a column's average is farther from its term's mean than Chernoff's bound allows."""
    average = values.mean(axis=0)
    excess = average - np.clip(average, term.mean[0] - 1e-6, term.mean[1] + 1e-6)
    ends = np.array([[excess.min(initial=0)], [excess.max(initial=0)]])
    rate = (ends * _THETA.ravel() - _cumulants(term)).max()
    return bool(len(values) * rate > math.log((1 + 2 * values.shape[1]) / FALSE_ALARM))


def contradiction(
    zeta: np.ndarray, laws: Sequence[Law], moving: np.ndarray, independent: bool
) -> str | None:
    """Which stated property the (draws, coordinates) lack, or None.

    Only `moving` coordinates count.
    """
    for law in dict.fromkeys(laws):
        own = zeta[:, moving & np.resize([other == law for other in laws], len(moving))]
        if ((own < law.support[0] - 1e-6) | (own > law.support[1] + 1e-6)).any():
            return "support"
        if _too_far(Term(law), own):
            return "mean"
        if _too_far(Term(law, square=True), own**2):
            return "variance"
        if independent and _too_far(Term(law, law), own[:, 1:] * own[:, :-1]):
            return "independence"
    return None
