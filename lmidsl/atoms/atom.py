"""`Atom`: a convex or concave function in the tree. Each function is a subclass."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..expressions.expression import Expression
from ..expressions.nodes import dense, with_draws_axis


class Atom(Expression):
    """A subclass gives `style`, `value`, and those attributes below whose default is wrong for it.

    Its cones come from `matrix`, or from an entry in the table of `lowering/epigraphs.py`.
    """

    #: The name under which it prints.
    style = ""
    #: Otherwise it is concave.
    convex = True
    #: Whether each entry is convex on its own. Otherwise a matrix is convex in the matrix order.
    entrywise = False
    #: Whether its value is never negative.
    nonnegative = False
    #: Whether it rises with each entry of its first argument, where those are nonnegative.
    #: Only then may that argument be a convex function itself.
    increasing = False

    def __init__(self, args: Sequence[Expression], shape: tuple[int, ...] = ()) -> None:
        self._link(shape, args)

    def _link(self, shape: tuple[int, ...], args: Sequence[Expression]) -> None:
        super()._link(shape, args)
        if self.decision is None and self.random is not None:
            self.decision = self  # It expands like a decision, so it cannot multiply one.

    def value(self, *values: np.ndarray) -> np.ndarray:
        """The function in NumPy. Each argument, and the result, has a last axis for the draws.

        An argument that is the same at all draws has the length one there.
        """
        raise NotImplementedError

    def matrix(self, bound: Any, *entries: Any) -> list[list[Any]]:
        """For an entrywise atom: a matrix that is PSD exactly when one entry is within `bound`.

        It is given as a list of rows, each entry a number or affine in the arguments.
        """
        raise NotImplementedError

    def require_domain(self, *values: np.ndarray) -> None:
        """Raises `ModelError` if these plain numbers are outside the function's domain.

        It is called only where there is no decision, as no cone then confines the arguments.
        """

    def _compute(self, *values: Any) -> Any:
        arrays = [np.asarray(dense(value)) for value in values]
        if self._numeric:
            self.require_domain(*arrays)
        return self.value(*[array[..., None] for array in arrays])[..., 0]

    def _compute_draws(self, *values: Any) -> np.ndarray:
        return self.value(*with_draws_axis(self.args, values))

    def terms(self, values: Sequence[np.ndarray], terms: Sequence[np.ndarray]) -> np.ndarray:
        """What the rounding of `value` is a share of, from the same for its arguments.

        By default it is the function at those terms, which suits any norm, maximum or square.
        """
        return np.abs(self.value(*terms))

    def _terms(self, values: Sequence[Any], terms: Sequence[Any]) -> np.ndarray:
        found = self.terms(with_draws_axis(self.args, values), with_draws_axis(self.args, terms))
        return found[..., 0] if self.random is None else found
