"""The matrices whose greatest eigenvalue makes an event fail, as linear functions of Gaussians.

They only steer the draws of importance sampling. So a matrix that is not linear in the Gaussians
gets its secant, which costs accuracy at worst, and never adds a bias.
"""

from __future__ import annotations

import numpy as np

from ..atoms.norms import Norm
from ..atoms.spectral import LambdaMax
from ..check.constraints import is_lmi
from ..expressions import tree
from ..expressions.expression import Expression
from ..expressions.nodes import operands
from ..fractional.complex_rational import real_form
from .limit_state import LimitState

#: The most matrices, and the most numbers in all their slopes.
MOST_MATRICES, MOST_NUMBERS = 8, 2**22


def slopes_of_matrices(state: LimitState) -> list[np.ndarray]:
    """For each LMI, spectral norm and greatest eigenvalue with noise: real symmetric matrices Bᵢ.

    They have the shape (Gaussians, order, order). The event is near failure where Σ gᵢBᵢ has a
    great eigenvalue. If they are too many or too large, there are none: an estimate that is precise
    for some matrices would hide that it misses the others.
    """
    constraints = state.event.chances[0].event.constraints
    nodes = tree.ordered([own.slack for own in constraints], operands)
    found = [(own.slack, _of_an_lmi) for own in constraints if is_lmi(own)]
    found += [(node.args[0], _hermitian) for node in nodes if isinstance(node, LambdaMax)]
    found += [
        (node.args[0], _dilated) for node in nodes if isinstance(node, Norm) and node.order == 2
    ]
    covers = state.event.evaluation.covers
    found = [own for own in found if own[0].random is not None and covers([own[0]])]
    numbers = state.size * sum(max(matrix.shape) ** 2 for matrix, _ in found)
    if len(found) > MOST_MATRICES or numbers > MOST_NUMBERS:
        return []
    slopes = [symmetrised(*_linearised(state, matrix)) for matrix, symmetrised in found]
    slopes = [own for own in slopes if np.isfinite(own).all() and own.any()]
    return [real_form(own) if own.imag.any() else own.real for own in slopes]


def _linearised(state: LimitState, matrix: Expression) -> tuple[np.ndarray, np.ndarray]:
    """Its value where all Gaussians are zero, and its secant across a deviation of each."""
    evaluation, steps = state.event.evaluation.of([matrix]), np.eye(state.size)
    points = np.vstack([np.zeros(state.size), steps, -steps])
    (values,) = evaluation.at_draws(evaluation.steady(state.event.design), state.noise(points))
    nominal, above, below = np.split(np.moveaxis(values, -1, 0), [1, 1 + state.size])
    return nominal[0], (above - below) / 2


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2).conj()


def _hermitian(nominal: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    return np.asarray(slopes + _adjoint(slopes)) / 2


def _of_an_lmi(nominal: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """-S⁻¹ᐟ² Sᵢ S⁻¹ᐟ², on the range where the nominal slack S is positive."""
    if not np.isfinite(nominal).all():
        return np.zeros(0)
    values, vectors = np.linalg.eigh(nominal + _adjoint(nominal))
    kept = values > 1e-12 * np.abs(values).max()
    root = vectors[:, kept] / np.sqrt(values[kept])
    return np.asarray(-_adjoint(root) @ (slopes + _adjoint(slopes)) @ root)


def _dilated(nominal: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """[[0, Aᵢ], [Aᵢ', 0]], whose greatest eigenvalue is the norm of Aᵢ."""
    count, rows, columns = slopes.shape
    above = np.block([np.zeros((count, rows, rows)), slopes])
    below = np.block([_adjoint(slopes), np.zeros((count, columns, columns))])
    return np.concatenate([above, below], axis=1)
