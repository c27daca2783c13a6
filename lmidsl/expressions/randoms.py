"""`RandomLeaf`: the base of all random objects, which checks their arguments."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import ModelError, warn
from ..uncertainty import laws
from ..uncertainty.dependence import Dependence, knowledge
from ..uncertainty.source import Sampler, Source
from . import precision, tree
from .data import numbers_of
from .expression import Expression
from .leaves import Leaf
from .nodes import dense, holds_expression
from .numeric_values import Values
from .printing import printable

Known = Dependence | str | None


class RandomLeaf(Leaf):
    """Separate objects are independent. One object used twice is the same draw."""

    stem = "noise"
    source: Source
    #: Whether it has met observations of its own length, and the user was told.
    warned = False
    #: The labels of its entries, if they were the columns of a data frame.
    columns: list[str] | None = None
    #: The expressions of parameters that its law or set depends on. `_settled` takes their values.
    _settings: tuple[Expression, ...] = ()

    @property
    def random(self) -> Expression:  # type: ignore[override]
        return self

    def _settled(self, values: Values) -> RandomLeaf:
        """The same object, with the source that it has at these values of the parameters."""
        if not self._settings:
            return self
        other = copy.copy(self)
        other.source, other._settings = self._source_at(values), ()
        return other

    def _source_at(self, values: Values) -> Source:
        raise NotImplementedError

    def _numbers(
        self, real: bool = True, infinite: bool = False, **arguments: Any
    ) -> list[np.ndarray]:
        """Each argument flat over the shape. With no shape given, theirs is taken."""
        arrays = []
        for key, value in arguments.items():
            what = f"{type(self).__name__}({key}=...)"
            if holds_expression(value):
                raise ModelError(
                    f"{what} takes numbers. Put a parameter outside: mean + sigma * lm.Gaussian(n)."
                )
            arrays.append(dense(numbers_of(value, what, infinite)))
            if real and np.iscomplexobj(arrays[-1]):
                raise ModelError(f"{what} must be real.")
        self._plain = all(not array.shape for array in arrays)
        try:
            if self._plain:  # Broadcasting takes several times as long.
                return [array.repeat(self.size) for array in arrays]
            self.shape = self.shape or np.broadcast_shapes(*(array.shape for array in arrays))
            return [np.broadcast_to(array, self.shape).ravel() for array in arrays]
        except ValueError:
            shapes = ", ".join(f"{key} {a.shape}" for key, a in zip(arguments, arrays))
            raise ModelError(
                f"The arguments of {self._label} ({shapes}) do not fit its shape {self.shape}."
            ) from None

    @property
    def _label(self) -> str:
        return (
            printable(self.name or "")
            or f"{type(self).__name__}({self.shape[0] if self.ndim == 1 else self.shape or ''})"
        )

    def _require(self, holds: Any, cause: str) -> None:
        if holds is not True and not np.asarray(holds).all():
            raise ModelError(f"{self._label}: {cause}.")

    def _define(
        self,
        mean: np.ndarray,
        factor: np.ndarray,
        members: list[laws.Law],
        dependence: Known,
        sampler: Sampler | None,
        **rest: Any,
    ) -> None:
        self._require(
            sampler is None or callable(sampler), "sampler= must be a function (rng, count)"
        )
        factor = factor if sampler is None else dense(factor)  # Draws are solved for coordinates.
        members = members[:1] if len(set(members)) == 1 else members
        known = knowledge(dependence, self.shape)
        self.source = Source(self.shape, mean, factor, tuple(members), known, sampler, **rest)

    def _located(self, mean: Any, std: Any, cov: Any) -> tuple[np.ndarray, np.ndarray]:
        """The flat mean, and the standard deviations or a factor of the covariance."""
        if cov is not None:
            cov = numbers_of(cov, f"{type(self).__name__}(cov=...)")
            cov = cov if cov.ndim == 2 else np.atleast_2d(cov)
            self.shape = self.shape or (() if cov.shape[0] == 1 else cov.shape[:1])
        centre, factor = self._numbers(real=False, mean=mean, std=std)
        self._require(np.isreal(factor) & (factor.real >= 0), "std must be real and not negative")
        self._require(cov is None or factor == 1, "give std or cov, not both")
        return centre, factor.real if cov is None else self._root(cov)

    def _root(self, cov: Any) -> Any:
        """A factor L of the covariance LL', or the deviations if that is diagonal."""
        n = self.size
        self._require(cov.shape == (n, n), f"the covariance must be {n}×{n}, not {cov.shape}")
        if (R := precision.factor(cov)) is not None:
            return np.sqrt(cov.diagonal().real) if R.nnz == R.shape[0] else R.conj().T.tocsr()
        cov = dense(cov)
        # Through the correlations, so that entries in very different units all count.
        std = np.sqrt(np.abs(cov.diagonal()))
        units = np.where(std > 0, std, std.max(initial=0) or 1)
        correlation = cov / units / units[:, None]
        skew = np.abs(correlation - correlation.conj().T)
        self._require(skew <= 1e-6, "the covariance is not symmetric")
        values, vectors = np.linalg.eigh(correlation)
        if not (values >= -1e-7 * n).all():
            raise ModelError(
                f"{self._label}: the covariance is indefinite (eigenvalue "
                f"{np.linalg.eigvalsh(cov)[0]:.3g}), but must be positive semidefinite."
            )
        if np.count_nonzero(cov) == np.count_nonzero(std):
            return std
        keep = values > 1e-14 * n
        root = vectors[:, keep] * np.sqrt(values[keep])
        return std[:, None] * (root @ vectors.conj().T if keep.all() else root)

    def _variance(self, variance: Any, **others: Any) -> list[np.ndarray]:
        """The least and greatest variance, then the others. A tuple is an interval."""
        self._numbers(**others)  # They may give the shape.
        if isinstance(variance, list) and len(variance) == 2 and self.shape[-1:] != (2,):
            variance = tuple(variance)
        interval = isinstance(variance, tuple)
        self._require(not interval or len(variance) == 2, "variance is a number or (least, most)")
        least, most = variance if interval else (0 if variance is None else variance,) * 2
        arrays = self._numbers(variance=least, most_variance=most, **others)
        self._require(
            (arrays[0] >= 0) & (arrays[0] <= arrays[1]), "variance needs 0 <= least <= most"
        )
        return arrays


def warn_of_pairs(expressions: Sequence[Expression]) -> None:
    """Observations of equal length may well have been taken together. Each object warns once."""
    first: dict[int, RandomLeaf] = {}
    for leaf in tree.ordered(expressions, lambda node: node.args if node.observed else ()):
        if isinstance(leaf, RandomLeaf) and (data := leaf.source.observations) is not None:
            other = first.setdefault(len(data), leaf)
            if other.uid != leaf.uid and not (other.warned and leaf.warned):
                other.warned = leaf.warned = True
                warn(
                    f"{other._label} and {leaf._label} each have {len(data)} observations. "
                    "Separate objects are independent, so their rows are not paired. If they were "
                    "observed together, make them one: a, b = lm.Sampled(np.column_stack([a, b]))."
                )
