"""`Space`: the entries of some parameters that a search may move, as one vector of order one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.data import numbers_of
from ..expressions.leaves import Parameter
from ..expressions.nodes import dense


class Space:
    """`start`, `low` and `high` are vectors of the free entries, each divided by its own size."""

    def __init__(self, start: Mapping[Parameter, Any], bounds: Any) -> None:
        if not isinstance(bounds, Mapping | None):
            raise ModelError(
                f"bounds must be a dict from Parameter to (low, high), not {bounds!r}."
            )
        self.parameters = list(start)
        self._given = [parameter._checked(value) for parameter, value in start.items()]
        limits = {self._own(parameter).uid: pair for parameter, pair in (bounds or {}).items()}
        ends = [
            _ends(p, value, limits.get(p.uid)) for p, value in zip(self.parameters, self._given)
        ]
        whole, (low, high) = self._flat(self._given), np.hstack(ends)
        self._whole, self._free = np.clip(whole, low, high), low < high
        self._ends = low, high
        # An entry is measured by itself, but by no less than a tenth of its neighbours or its
        # range.
        sizes = [
            np.maximum(np.abs(_real(own)), (np.abs(own).max(initial=0) or 10) / 10)
            for own in self._given
        ]
        self._sizes = np.minimum(np.concatenate(sizes), high - low)[self._free]
        self.start, self.low, self.high = (
            own[self._free] / self._sizes for own in (self._whole, low, high)
        )

    def _own(self, parameter: Any) -> Parameter:
        for own in self.parameters:
            if own.uid == getattr(parameter, "uid", None):
                return own
        raise ModelError(
            f"{parameter!r} is not among the parameters that are tuned. Give it a start."
        )

    def _flat(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [_real(own.astype(given.dtype)) for own, given in zip(arrays, self._given)]
        )

    def _arrays(self, whole: np.ndarray) -> Iterator[np.ndarray]:
        start = 0
        for given in self._given:
            part = whole[start : (start := start + len(_real(given)))]
            yield part.view(given.dtype).reshape(given.shape)

    def values(self, x: np.ndarray) -> dict[Parameter, np.ndarray]:
        whole = self._whole.copy()
        whole[self._free] = x * self._sizes
        return dict(zip(self.parameters, self._arrays(np.clip(whole, *self._ends))))

    def free_entries(self) -> list[tuple[Parameter, np.ndarray]]:
        """Each parameter, with marks on its entries that are not fixed."""
        return [
            (own, marks != 0) for own, marks in zip(self.parameters, self._arrays(1.0 * self._free))
        ]

    def gradient(self, slopes: Sequence[np.ndarray]) -> np.ndarray:
        """The gradient in the vector, from the `slopes` in the parameters."""
        return np.asarray(self._flat(slopes)[self._free] * self._sizes)

    def starts(self, starts: Any, rng: np.random.Generator) -> list[np.ndarray]:
        """The given start, and then those that the argument `starts` of `tune` asks for."""
        if starts is None or (isinstance(starts, int | np.integer) and starts >= 1):
            return [self.start, *(self._random(rng) for _ in range((starts or 1) - 1))]
        if not isinstance(starts, list | tuple) or not all(
            isinstance(own, Mapping) for own in starts
        ):
            raise ModelError(
                f"starts is their number, or a list of dicts like the first, not {starts!r}."
            )
        found = [self.start]
        for other in starts:
            given = {self._own(p).uid: p._checked(value) for p, value in other.items()}
            whole = self._flat(
                [given.get(p.uid, own) for p, own in zip(self.parameters, self._given)]
            )
            found.append(np.clip(whole[self._free] / self._sizes, self.low, self.high))
        return found

    def _random(self, rng: np.random.Generator) -> np.ndarray:
        """Uniform between finite bounds, and otherwise about the start, at a random scale."""
        bounded = np.isfinite(self.high - self.low)
        near = self.start + 10 ** rng.uniform(-0.5, 1) * rng.standard_normal(len(self.start))
        anywhere = rng.uniform(np.where(bounded, self.low, 0), np.where(bounded, self.high, 1))
        return np.asarray(np.clip(np.where(bounded, anywhere, near), self.low, self.high))


def _real(array: np.ndarray) -> np.ndarray:
    """Flat, with each complex entry as two real ones."""
    return np.ascontiguousarray(array).ravel().view(float)


def _ends(parameter: Parameter, value: np.ndarray, pair: Any) -> np.ndarray:
    """(2, real entries): their least and greatest values. None stands for no bound."""
    pair = (None, None) if pair is None else pair
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise ModelError(f"The bounds of {parameter} must be a pair (low, high), not {pair!r}.")
    found = []
    for end, default in zip(pair, (-np.inf, np.inf)):
        own = dense(
            numbers_of(default if end is None else end, f"A bound of {parameter}", infinite=True)
        )
        try:
            own = np.broadcast_to(own, value.shape).ravel()
        except ValueError:
            raise ModelError(
                f"A bound of {parameter} has shape {own.shape}, and not {value.shape}."
            ) from None
        # A real bound of a complex entry is one on both of its parts.
        found.append(
            _real(own) if np.iscomplexobj(own) else np.repeat(own, 1 + np.iscomplexobj(value))
        )
    if any(len(own) != len(_real(value)) for own in found) or (found[0] > found[1]).any():
        raise ModelError(f"The bounds of {parameter} need low <= high, and are real if it is.")
    return np.array(found)
