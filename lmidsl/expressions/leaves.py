"""Variables and parameters, and what they share with random objects."""

from __future__ import annotations

import itertools
import operator
import os
from typing import Any

import numpy as np

from ..errors import ModelError
from . import operators
from .data import numbers_of
from .expression import Expression
from .nodes import dense

Shape = int | tuple[int, ...]


#: Numbers the leaves in the order in which they are made.
_SERIALS = itertools.count()


def new_identity() -> int:
    """It survives pickling, so that a copy from another process stands for the same object."""
    return int.from_bytes(os.urandom(16))


def as_shape(shape: Any) -> tuple[int, ...]:
    try:
        sizes = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else [shape]))
    except TypeError:
        sizes = (-1,)
    if any(size < 0 for size in sizes):
        raise ModelError(f"A shape is a size or a tuple of sizes, such as (2, 2), not {shape!r}.")
    return sizes


class Leaf(Expression):
    """A node with no inputs, which has an identity and perhaps a name."""

    #: What an object without a name prints as.
    stem = ""
    #: The leaf of CVXPY that is the same, if there is one.
    twin: Any = None

    def __init__(self, shape: Shape, name: str | None) -> None:
        if name is not None and not isinstance(name, str):
            raise ModelError(f"A name must be a string, not {name!r}.")
        self.shape, self.name, self.uid = as_shape(shape), name, new_identity()
        self._serial = next(_SERIALS)
        operators.make_pandas_yield()


class Variable(Leaf):
    """A decision: an array of this `shape` that the solver chooses.

    symmetric, hermitian, psd: for a square matrix. `psd` implies symmetric unless `hermitian`.
    skew: a real square matrix with X.T == -X.
    nonneg: each entry is. complex: a general complex array. name: for messages and files.

    >>> P = lm.Variable((3, 3), symmetric=True, name="P")
    """

    stem = "var"
    #: What its twin is, that it cannot be: "integer", say.
    foreign: tuple[str, ...] = ()

    def __init__(
        self,
        shape: Shape = (),
        *,
        symmetric: bool = False,
        hermitian: bool = False,
        psd: bool = False,
        nonneg: bool = False,
        name: str | None = None,
        complex: bool = False,
        skew: bool = False,
    ) -> None:
        super().__init__(shape, name)
        hermitian = hermitian or (complex and psd)
        self.complex = bool(complex) and not hermitian
        if self.complex and (symmetric or nonneg):
            raise ModelError(
                f"Write A + 1j * B with two real variables: {self} cannot be complex and symmetric "
                "or nonneg."
            )
        if hermitian and (symmetric or nonneg):
            raise ModelError(f"The variable {self} cannot be hermitian and symmetric or nonneg.")
        self.hermitian, self.psd, self.nonneg = bool(hermitian), bool(psd), bool(nonneg)
        self.symmetric = bool(symmetric or psd) and not hermitian
        self.skew = bool(skew)
        if skew and (self.symmetric or hermitian or nonneg or complex):
            raise ModelError(
                f"The skew variable {self} is real with X.T == -X, and can be nothing else. For a "
                "skew-Hermitian matrix, write 1j * lm.Variable(shape, hermitian=True)."
            )
        square = self.ndim == 2 and self.shape[0] == self.shape[1]
        if (self.symmetric or hermitian or skew) and not square:
            kind = "skew" if skew else "symmetric, hermitian or psd"
            raise ModelError(
                f"The variable {self} must be square to be {kind}, but has "
                f"shape {self.shape}. Write Variable((d, d), ...)."
            )

    @property
    def decision(self) -> Expression:  # type: ignore[override]
        return self

    @property
    def _count(self) -> int:
        """Its real scalar decisions."""
        if self.skew:
            return self.shape[0] * (self.shape[0] - 1) // 2
        return (
            self.shape[0] * (self.shape[0] + 1) // 2
            if self.symmetric
            else self.size * (1 + self.complex)
        )

    def _entries(
        self, taken: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Triplets: flat entry, scalar decision, coefficient. Or of an array of `taken` entries."""
        entries = np.arange(self.size) if taken is None else np.flatnonzero(taken >= 0)
        own, ones = entries if taken is None else taken.ravel()[entries], np.ones(len(entries))
        if self.complex:
            return np.tile(entries, 2), np.append(own, self.size + own), np.append(ones, 1j * ones)
        if not (self.symmetric or self.hermitian or self.skew):
            return entries, own, ones
        i, j = np.divmod(own, max(self.shape[0], 1))
        high, low = np.maximum(i, j), np.minimum(i, j)
        if self.skew:
            below = high * (high - 1) // 2 + low
            return entries[i != j], below[i != j], 1.0 * np.sign(i - j)[i != j]
        real = high * (high + 1) // 2 + low
        if self.symmetric:
            return entries, real, ones
        imaginary = self.shape[0] * (self.shape[0] + 1) // 2 + high * (high - 1) // 2 + low
        return (
            np.append(entries, entries[i != j]),
            np.append(real, imaginary[i != j]),
            np.append(ones, 1j * np.sign(i - j)[i != j]),
        )

    def _from_scalars(self, scalars: np.ndarray) -> np.ndarray:
        if not (self.symmetric or self.hermitian or self.complex or self.skew):
            return scalars.reshape(self.shape) + 0.0
        entries, decisions, coefficients = self._entries()
        value = np.zeros(self.size, coefficients.dtype)
        np.add.at(value, entries, coefficients * scalars[decisions])
        return value.reshape(self.shape)

    def _scalars(self, value: np.ndarray) -> np.ndarray:
        entries, decisions, coefficients = self._entries()
        scalars = np.zeros(self._count)
        scalars[decisions] = (np.ravel(value)[entries] * coefficients.conj()).real
        return scalars

    def _labels(self, name: str) -> list[str]:
        """A name for each scalar decision."""
        if self.skew:
            return [f"{name}[{i}, {j}]" for i in range(self.shape[0]) for j in range(i)]
        if not (self.symmetric or self.hermitian):
            parts = (".real", ".imag") if self.complex else ("",)
            return [f"{name}{list(k) or ''}{p}" for p in parts for k in np.ndindex(self.shape)]
        lower = [f"{name}[{i}, {j}]" for i in range(self.shape[0]) for j in range(i + 1)]
        if self.symmetric:
            return lower
        strict = [f"{name}[{i}, {j}].imag" for i in range(self.shape[0]) for j in range(i)]
        return [f"{label}.real" for label in lower] + strict


class Parameter(Leaf):
    """A constant that may change between solves: through `value`, or `parameters=` of a solve.

    With no `shape`, it takes that of its `value`. A problem compiles once for all values.

    >>> rate = lm.Parameter(value=0.5, name="rate")
    """

    stem = "param"
    varies = True

    def __init__(self, shape: Shape = (), *, value: Any = None, name: str | None = None) -> None:
        super().__init__(shape, name)
        if value is not None and not self.shape:
            self.shape = numbers_of(value, f"The parameter {self}").shape
        self.value = value

    @property
    def value(self) -> Any:
        return None if self._value is None else self._value[()]

    @value.setter
    def value(self, value: Any) -> None:
        self._value = None if value is None else self._checked(value)

    def _checked(self, value: Any) -> np.ndarray:
        array = dense(numbers_of(value, f"The value of the parameter {self.name or self.stem}"))
        if array.shape != self.shape:
            raise ModelError(
                f"The parameter {self} has shape {self.shape}, but its value has {array.shape}."
            )
        return array
