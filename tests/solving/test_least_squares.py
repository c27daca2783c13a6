"""Projection on sparse equalities, by whichever factor is smaller."""

import numpy as np
import pytest
import qdldl
from scipy import sparse

from lmidsl.solving.repairs.least_squares import project


def lyapunov_rows(rng):
    A, eye = rng.normal(size=(20, 20)), sparse.eye_array(20)
    return sparse.hstack([sparse.kron(A, eye) + sparse.kron(eye, A), sparse.eye_array(400)])


def banded_rows(rng):
    return sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(400, 402))


@pytest.mark.parametrize(("rows", "sparse_factors"), [(lyapunov_rows, 0), (banded_rows, 1)])
def test_only_rows_that_would_not_fill_in_get_a_sparse_factor(rows, sparse_factors, monkeypatch):
    rng, made, factor = np.random.default_rng(0), [], qdldl.Solver
    monkeypatch.setattr(qdldl, "Solver", lambda *a, **k: made.append(1) or factor(*a, **k))
    A = sparse.csr_array(rows(rng))
    v, b, weights = rng.normal(size=A.shape[1]), rng.normal(size=400), rng.uniform(1, 2, A.shape[1])
    nearest = v + weights * np.linalg.lstsq(A.toarray() * weights, b - A @ v)[0]
    assert np.allclose(project(A, v, b, weights), nearest, rtol=0, atol=1e-9)
    assert len(made) == sparse_factors
