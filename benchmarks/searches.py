"""What solves many small programs, each beside a peer: bisection, and H∞ output feedback."""

import time
import warnings

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse
from tables import header, row

import lmidsl as lm


def stable(n, seed):
    A = np.random.default_rng(seed).normal(size=(n, n))
    return A - (np.linalg.eigvals(A).real.max() + 0.7) * np.eye(n)


def decay_rate(A):
    P, rate = lm.Variable(A.shape, symmetric=True), lm.Parameter()
    problem = lm.Problem(None, [lm.he(P @ A) + 2 * rate * P << 0, P >> np.eye(len(A))])
    return lm.bisect(problem, rate, 0, 5)[rate]


def decay_rate_by_hand(A):
    """A loop around Clarabel, which makes its matrices once and believes each status."""
    n, (i, j) = len(A), np.tril_indices(len(A))
    basis, weights = np.zeros((len(i), n, n)), np.where(i == j, 1, 2**0.5)
    basis[np.arange(len(i)), i, j] = basis[np.arange(len(i)), j, i] = 1
    change, same = ((M[:, i, j] * weights).T for M in (basis @ A + A.T @ basis, basis))
    settings, low, high = clarabel.DefaultSettings(), 0, 5
    settings.verbose = False
    fixed = np.append(0 * weights, -1.0 * (i == j)), [clarabel.PSDTriangleConeT(n)] * 2, settings
    while high - low > 1e-4 * high:
        rate, no_cost = (low + high) / 2, (sparse.csc_matrix((len(i),) * 2), np.zeros(len(i)))
        G = sparse.csc_matrix(np.vstack([change + 2 * rate * same, -same]))
        solved = str(clarabel.DefaultSolver(*no_cost, G, *fixed).solve().status) == "Solved"
        low, high = (rate, high) if solved else (low, rate)
    return low


def solved(problem, library):
    if library is cp:
        return problem.solve(solver="CLARABEL")
    return problem.solve().objective


def static_gains(n, seed, library):
    """The H∞ norm of a closed loop at thirty values of its static gain, which is a parameter."""
    rng, A = np.random.default_rng(seed), stable(n, seed)
    B, C, into, out = (rng.normal(size=shape) for shape in [(n, 1), (2, n), (n, 2), (2, n)])
    K, P, gamma = (
        library.Parameter((1, 2)),
        library.Variable((n, n), symmetric=True),
        library.Variable(),
    )
    a, level, zero = P @ (A + B @ K @ C), -gamma * np.eye(2), np.zeros((2, 2))
    F = library.bmat([[a + a.T, P @ into, out.T], [into.T @ P, level, zero], [out, zero, level]])
    problem, norms = library.Problem(library.Minimize(gamma), [F << 0, P >> 0]), []
    for K.value in 0.01 * rng.normal(size=(30, 1, 2)):
        norms.append(solved(problem, library))
    return np.mean(norms)


def dynamic_feedback(n, seed, library, noise=1):
    """The best H∞ controller of full order, by Scherer's change of variables.

    With no `noise` on the measurements, the optimum is reached only by an infinite gain.
    """
    rng, eye, two = np.random.default_rng(seed), np.eye(n), np.eye(2)
    A, B, C = (rng.normal(size=shape) for shape in [(n, n), (n, 2), (2, n)])
    B1 = np.hstack([rng.normal(size=(n, 2)), np.zeros((n, 2))])
    C1 = np.vstack([rng.normal(size=(2, n)), np.zeros((2, n))])
    D12, D21 = np.vstack([0 * two, two]), np.hstack([0 * two, noise * two])
    X, Y = (library.Variable((n, n), symmetric=True) for _ in range(2))
    K, L, M, N, gamma = map(library.Variable, [(n, n), (n, 2), (2, n), (2, 2), ()])
    a = library.bmat([[A @ X + B @ M, A + B @ N @ C], [K, Y @ A + L @ C]])
    b = library.vstack([B1 + B @ N @ D21, Y @ B1 + L @ D21])
    c, d, level = (
        library.hstack([C1 @ X + D12 @ M, C1 + D12 @ N @ C]),
        D12 @ N @ D21,
        -gamma * np.eye(4),
    )
    F = library.bmat([[a + a.T, b, c.T], [b.T, level, d.T], [c, d, level]])
    limits = [F << 0, library.bmat([[X, eye], [eye, Y]]) >> 0]
    return solved(library.Problem(library.Minimize(gamma), limits), library)


def seconds(work):
    """The best of two runs, added over five plants."""

    def once(seed):
        start = time.perf_counter()
        work(seed)
        return time.perf_counter() - start

    return sum(min(once(seed), once(seed)) for seed in range(5))


def main():
    warnings.simplefilter("ignore")
    sizes = (2, 4, 8)
    header("Our time over the peer's", *(f"{n} states" for n in sizes))
    pairs = {
        "`bisect`, beside a loop around Clarabel": lambda n, seed, library: (
            decay_rate if library is lm else decay_rate_by_hand
        )(stable(n, seed)),
        "H∞ norms of thirty static gains, beside CVXPY": static_gains,
        "H∞ output feedback of full order, beside CVXPY": dynamic_feedback,
        "The same where the optimum needs an infinite gain": lambda *given: dynamic_feedback(
            *given, 0
        ),
    }
    for label, work in pairs.items():
        times = [[seconds(lambda seed: work(n, seed, own)) for own in (lm, cp)] for n in sizes]  # noqa: B023
        row(label, *(f"{ours / theirs:.2g}" for ours, theirs in times))


if __name__ == "__main__":
    main()
