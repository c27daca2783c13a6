import numpy as np
import pytest
from scipy import sparse

from lmidsl.conic import triangle
from lmidsl_solvers.arrow.gram import Gram, together


@pytest.mark.parametrize("d", [9, 40])
@pytest.mark.parametrize("kinds", ["s", "d", "r", "ssssdrsrw"])
def test_sparse_dense_and_rank_one_matrices_give_the_newton_matrix(d, kinds):
    rng, matrices = np.random.default_rng(d), []
    for kind in kinds * 4:
        M, v = rng.normal(size=(d, d)), rng.normal(size=d)
        shapes = {"s": M * (M == M.max()), "d": M, "r": -np.outer(v, v), "w": M * (v == v.max())}
        matrices.append(shapes[kind] + shapes[kind].T)
    A, (Z, inverse) = np.array(matrices), (M @ M.T for M in rng.normal(size=(2, d, d)))
    gram = Gram(sparse.csr_array(triangle.pack(A).T), d)
    expected = np.einsum("iab,jba->ij", A @ Z, A @ inverse)[np.ix_(gram.columns, gram.columns)]
    assert np.allclose(gram(Z, inverse), expected, rtol=1e-9, atol=1e-7)


def test_many_sparse_blocks_give_the_sum_of_their_shares():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(5, 12, 9, 9)) * (rng.random((5, 12, 9, 9)) < 0.02)
    A[2] = A[:, 7] = 0
    A, (Z, inverse) = A + A.mT, (M @ M.mT for M in rng.normal(size=(2, 5, 9, 9)))
    columns, gram = together(sparse.csr_array(triangle.pack(A).mT.reshape(-1, 12)), 9)
    expected = np.einsum("kiab,kjba->ij", A @ Z[:, None], A @ inverse[:, None])
    assert 7 not in columns and np.allclose(gram(Z, inverse), expected[np.ix_(columns, columns)])
