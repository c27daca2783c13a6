"""The node behind E, cov, std and CVaR: a linear map from the monomials of the noise to numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..uncertainty import expectations
from ..uncertainty.monomials import Monomials
from .coefficients import STRIDE, Coefficients
from .expression import Expression, operations
from .leaves import Leaf


class Average(Expression):
    """The argument with its noise replaced by numbers, along a new last axis of `width`.

    "mean": its mean. "factor": an F with FF' its covariance. "spread": the same, right only on the
    diagonal. "slope": its coefficients. "outcomes": its value at each outcome of `randoms`.
    """

    def __init__(self, base: Expression, kind: str, width: int, randoms: list[Any]) -> None:
        self._link((*base.shape, width), [base])
        self.kind, self.randoms = kind, randoms

    def _link(self, shape: tuple[int, ...], args: Any) -> None:
        super()._link(shape, args)
        self.random = None

    @property
    def _numeric(self) -> bool:
        return False

    def _evaluate(self, leaf: Callable[[Leaf], Any]) -> np.ndarray:
        """It has no value at one draw, so it is expanded."""
        return operations.expanded_value(self, leaf)

    def operator(self, monomials: Monomials, used: sparse.csr_array) -> Any:
        """(width, 1 + monomials). `used` marks the monomials in each entry of the argument."""
        if self.kind == "mean":
            return expectations.means(monomials)[None]
        if self.kind == "outcomes":
            sources = [*monomials.sources, *(random.source for random in self.randoms)]
            zeta = expectations.outcomes(sources, monomials.labels, True, len(monomials.sources))[0]
            return monomials.values(zeta).T
        if monomials.degree > 1 or any(source.parents for source in monomials.sources):
            raise ModelError(
                f"{self.args[0]} is not linear in the noise, which cov, std, CVaR and the mean of "
                "a square need. With observations in lm.Sampled, CVaR takes any convex loss."
            )
        blocks = [sparse.csr_array((0, 1))]
        for owner, (source, label) in enumerate(zip(monomials.sources, monomials.labels)):
            own = np.flatnonzero(monomials.owner[:, 0] == owner)
            coordinates = monomials.factors[own, 0] - monomials.starts[owner]
            together = [coordinates]
            if self.kind == "spread" and not source.knowledge.total:
                together = [coordinates[row] for row in used[:, own + 1].toarray()]
            R = (
                np.ones(len(own))
                if self.kind == "slope"
                else expectations.root(source, label, coordinates, together)
            )
            blocks.append(sparse.diags_array(R) if R.ndim == 1 else R)
        operator = sparse.block_diag(blocks, "csr")
        operator.resize((self.shape[-1], operator.shape[1]))
        return operator

    def expanded(
        self, rows: Coefficients, monomials: Callable[[np.ndarray], Monomials]
    ) -> Coefficients:
        """From the argument's coefficients, and the monomials for given codes."""
        entries, columns, values = rows.triplets()
        codes, which = np.unique(np.append(0, rows.keys // STRIDE), return_inverse=True)
        which, width = which[1:][columns], self.shape[-1]
        used = sparse.csr_array(
            (np.ones(len(which), bool), (entries, which)), (rows.height, len(codes))
        )
        operator = sparse.csr_array(self.operator(monomials(codes[1:]), used).T)
        pairs, place = np.unique(
            entries * STRIDE + rows.keys[columns] % STRIDE, return_inverse=True
        )
        product = (
            sparse.csr_array((values, (place, which)), (len(pairs), len(codes))) @ operator
        ).tocoo()
        entries, keys = np.divmod(pairs[product.row], STRIDE)
        return Coefficients.from_triplets(
            entries * width + product.col, keys, product.data, self.size
        )
