"""The node behind E, cov, std and CVaR: a linear map from the monomials of the noise to numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import ModelError
from ..expressions.expression import Expression
from ..expressions.leaves import Leaf
from ..uncertainty import expectations
from ..uncertainty.laws import BoundedFamily
from ..uncertainty.monomials import Monomials
from .coefficients import STRIDE, Coefficients


def not_convex(loss: Expression, label: str) -> ModelError:
    return ModelError(
        f"The CVaR of {loss} over every law of {label} needs a loss that is known to be convex in "
        "it. Name one law, such as lm.Discrete, or bound the loss with Prob(...) >= 1."
    )


class Average(Expression):
    """The argument with its noise replaced by numbers, along a new last axis of `width`.

    "mean": its mean. "factor": an F with FF' its covariance. "spread": the same, right only on the
    diagonal. "normal": that, for entries that are Gaussian. "slope": its coefficients.
    "outcomes": its value at each outcome of `randoms`.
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

    def _evaluate(self, leaf: Callable[[Leaf], Any], terms: bool = False) -> np.ndarray:
        """Its value, or the sum of the moduli of its terms.

        It has none at a draw, so it is expanded.
        """
        from .expansion import expanded_value

        return expanded_value(self, leaf, terms)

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
            if self.kind in ("spread", "normal") and not source.knowledge.total:
                together = [coordinates[row] for row in used[:, own + 1].toarray()]
            entries = (np.unique(group % source.entries).tolist() for group in together)
            if self.kind == "normal" and not all(map(source.knowledge.independent, entries)):
                raise ModelError(
                    f"The CVaR of {self.args[0]} needs jointly Gaussian noise, and the entries of "
                    f"{label} in it are not known to be mutually independent. Give it cov=, or "
                    "for the worst law with that covariance, use lm.Moments."
                )
            R = (
                np.ones(len(own))
                if self.kind == "slope"
                else expectations.root(source, label, coordinates, together)
            )
            blocks.append(sparse.diags_array(R) if R.ndim == 1 else R)
        operator = sparse.block_diag(blocks, "csr")
        operator.resize((self.shape[-1], operator.shape[1]))
        return operator

    def _require_convex(self, monomials: Monomials, positive: np.ndarray) -> None:
        """The two ends of a range are its worst law only for a loss that is convex in it.

        It is so where it is linear in each such coordinate, or adds positive even powers of one.
        """
        for places, known in zip(monomials.places, positive):
            for (owner, k), power in Counter(places).items():
                source = monomials.sources[owner]
                even = known and power == len(places) and power % 2 == 0
                family = source.laws and isinstance(source.law(k), BoundedFamily)
                if power > 1 and family and not even:
                    raise not_convex(self.args[0], monomials.labels[owner])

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
        found = monomials(codes[1:])
        if self.kind == "outcomes":
            rising = (rows.keys[columns] % STRIDE == 0) & (values.real > 0) & (values.imag == 0)
            self._require_convex(found, np.bincount(which, ~rising, len(codes))[1:] == 0)
        operator = sparse.csr_array(self.operator(found, used).T)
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
