"""The benchmark models as a careful user writes them in CVXPY, derived by hand."""

import cvxpy as cp
import numpy as np
from scipy import stats


def arrow(head, terms):
    """head ⪰ Σ Q head⁻¹ Q in Schur form, which both solvers take faster than the whole block."""
    d = head.shape[0]
    slacks = [cp.Variable((d, d), symmetric=True) for _ in terms]
    blocks = [cp.bmat([[W, Q], [Q, head]]) >> 0 for W, Q in zip(slacks, terms)]
    return [*blocks, head - sum(slacks) >> 0]


def affine_matrix(stack, x):
    d = stack.shape[-1]
    return stack[0] + cp.reshape(stack[1:].reshape(-1, d * d).T @ x, (d, d), order="C")


def chance(S, x):
    """The matrix of S[0], plus those of the others times Gaussian noise, is ⪯ 0 at level 0.95."""
    tail, ball = 2 * np.log(S.shape[-1] / 0.05), stats.chi2.isf(0.05, len(S) - 1)
    tau = np.sqrt(2 * min(tail, ball))
    terms = [affine_matrix(Si / np.sqrt(2), x) for Si in S[1:]]
    return arrow(affine_matrix(-S[0] / tau, x), terms)


def dense(S, c):
    x = cp.Variable(len(c))
    return cp.Problem(cp.Minimize(c @ x), chance(S, x))


def network(stacks, columns, c):
    x = cp.Variable(len(c))
    limits = [limit for S, used in zip(stacks, columns) for limit in chance(S, x[used])]
    return cp.Problem(cp.Minimize(c @ x), [*limits, x <= 1, x >= -1])


def ellipsoid(A, b, rho, epsilon, lam):
    """The weighted method with the published constants, for Gaussian noise."""
    n = len(b)
    Z = cp.Variable((n, n), symmetric=True)

    def bordered(corner, row, rest):
        row = cp.reshape(row, (1, n), order="C")
        return cp.bmat([[cp.reshape(corner, (1, 1), order="C"), row], [row.T, rest]])

    tau = 0.89 + np.log((n + 1) / epsilon) / 0.89
    Zb, ZA = Z @ b, Z @ A
    linear = [bordered(2 * Zb[i], ZA[i], np.zeros((n, n))) * (rho / np.sqrt(2)) for i in range(n)]
    # The quadratic terms touch one entry. A product has v = 1 and coefficient 2, a square v = 2.
    sets = [[(j, k) for j in range(n) for k in range(j, n) if (j + k) % n == s] for s in range(n)]
    quadratic = sum(cp.norm(Z[tuple(np.transpose(members))]) for members in sets) * 2 * rho**2
    Y, y = cp.Variable((n + 1, n + 1), symmetric=True), cp.Variable()
    corner = 1 - lam - b @ Zb - rho**2 * cp.trace(Z) - tau * y
    P = bordered(corner, -b @ ZA, lam * Z - A.T @ ZA)
    L = cp.vec_to_upper_tri(cp.Variable(n * (n + 1) // 2))
    constraints = [P >> tau * Y, quadratic <= y, *arrow(Y, linear)]
    constraints.append(cp.bmat([[Z, L], [L.T, cp.diag(cp.diag(L))]]) >> 0)
    return cp.Problem(cp.Maximize(cp.geo_mean(cp.diag(L))), constraints)


def max_cut(laplacian):
    y = cp.Variable(laplacian.shape[0])
    return cp.Problem(cp.Minimize(cp.sum(y)), [cp.diag(y) - laplacian / 4 >> 0])


def many_small(stacks, columns, c):
    x = cp.Variable(len(c))
    blocks = [affine_matrix(stack, x[used]) >> 0 for stack, used in zip(stacks, columns)]
    return cp.Problem(cp.Minimize(c @ x), [*blocks, x <= 1, x >= -1])
