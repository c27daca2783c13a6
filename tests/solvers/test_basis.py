"""The longer basis states the same matrices, with fewer entries."""

import numpy as np
import pytest
from scipy import sparse

from lmidsl.conic import triangle
from lmidsl_solvers.arrow.basis import shortened
from lmidsl_solvers.arrow.gram import Gram

N = 20


def units(rows, columns):
    return np.eye(rows * columns).reshape(-1, rows, columns)


def symmetric_units():
    return np.array([E + E.T for E in units(N, N) if np.tril(E).any()])


def lyapunov(rng):
    return rng.normal(size=(N, N)) @ symmetric_units()


def state_feedback(rng):
    """AX + BY."""
    return np.concatenate([lyapunov(rng), rng.normal(size=(N, 3)) @ units(3, N)])


def discrete_in_schur_form(rng):
    A = rng.normal(size=(N, N))
    return np.array([np.block([[P, 0 * P], [2 * P @ A, P]]) for P in symmetric_units()])


def nearly_lyapunov(rng):
    """What differs by more than rounding must be kept."""
    return lyapunov(rng) * (1 + 1e-9 * rng.normal(size=(1, N, N)))


def unrelated_rows(rng):
    return rng.normal(size=(100, N, 1)) * np.eye(N)[rng.integers(N, size=100), None]


def with_others(rng):
    v = rng.normal(size=(3, N, 1))
    return np.concatenate([lyapunov(rng), v * v.mT, rng.normal(size=(2, N, N)), units(N, N)[:5]])


SHORT = [lyapunov, state_feedback, discrete_in_schur_form]


def stated(family):
    half = family(np.random.default_rng(0))
    return half + half.mT, sparse.csc_array(triangle.pack(half + half.mT).T)


@pytest.mark.parametrize("family", [*SHORT, nearly_lyapunov, unrelated_rows, with_others])
def test_the_newton_matrix_is_that_of_the_matrices_as_stated(family):
    A, data = stated(family)
    Z, inverse = (M @ M.T for M in np.random.default_rng(1).normal(size=(2, *A.shape[1:])))
    gram = Gram(data.tocsr(), len(Z))
    expected = np.tensordot(A @ Z, A @ inverse, [(1, 2), (2, 1)])
    error = gram(Z, inverse) - expected[np.ix_(gram.columns, gram.columns)]
    assert np.abs(error).max() < 1e-12 * np.abs(expected).max()


@pytest.mark.parametrize("family", SHORT)
def test_the_matrices_of_control_have_a_few_entries_each(family):
    A, data = stated(family)
    assert len(shortened(data, A.shape[1]).values) <= 4 * len(A) < data.nnz / 8
