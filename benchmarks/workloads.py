"""Models that people solve. As in `cases`, each returns the work to be timed on one side.

A side is "lmidsl", or the name of a solver for CVXPY.
"""

import itertools

import numpy as np
from cases import ours, theirs
from scipy import sparse, stats

QUANTILE = stats.norm.isf(0.05)


def library(side):
    if side == "lmidsl":
        import lmidsl

        return lmidsl
    import cvxpy

    return cvxpy


def optimum(side, problem):
    return ours(problem) if side == "lmidsl" else theirs(problem, side)


def point_mass(dt):
    """Positions and then speeds in the plane, driven by accelerations."""
    A = np.eye(4) + dt * np.eye(4, k=2)
    return A, np.vstack([dt**2 / 2 * np.eye(2), dt * np.eye(2)])


def closed_loop(side, horizon, steps):
    """Stochastic MPC that stops before a wall. CVXPY gets the variances worked out."""
    m, (A, B) = library(side), point_mass(0.3)

    def work():
        now, u = m.Parameter(4), m.Variable((horizon, 2))
        mean = state = now
        cost, limits, covariance = m.sum_squares(u), [u <= 1, u >= -1], np.zeros((4, 4))
        for k in range(horizon):
            mean = A @ mean + B @ u[k]
            cost += m.sum_squares(mean)
            if side == "lmidsl":
                state = A @ state + B @ (u[k] + 0.1 * m.Gaussian(2))
                limits.append(m.Prob(state[0] <= 0.1) >= 0.95)
            else:
                covariance = A @ covariance @ A.T + 0.01 * B @ B.T
                limits.append(mean[0] + QUANTILE * np.sqrt(covariance[0, 0]) <= 0.1)
        problem, now.value = m.Problem(m.Minimize(cost), limits), np.array([-4.0, 2, 0, 0])
        for _ in range(steps):
            if side == "lmidsl":
                solution = problem.solve()
                assert solution.status == "optimal"
                value, moves = solution.objective, solution[u]
            else:
                value, moves = theirs(problem, side), u.value
            now.value = A @ now.value + B @ moves[0]
        return value

    return work


def many_rows(side, count, together=False, n=40):
    """Rows with three noisy coefficients each: in a loop, or `together` as arrays."""
    m, rng = library(side), np.random.default_rng(5)
    A, noisy = rng.standard_normal((count, n)), rng.integers(n, size=(count, 3))
    c = rng.standard_normal(n)

    def work():
        x = m.Variable(n)
        if side == "lmidsl" and together:
            noise = (m.Gaussian((count, 3)) * x[noisy]).sum(axis=1)
            rows = [m.Prob(A @ x + 0.2 * noise <= 1, each=True) >= 0.95]
        elif side == "lmidsl":
            rows = [
                m.Prob(a @ x + 0.2 * m.Gaussian(3) @ x[k] <= 1) >= 0.95 for a, k in zip(A, noisy)
            ]
        elif together:
            spread = m.norm(m.vstack([x[column] for column in noisy.T]), axis=0)
            rows = [A @ x + 0.2 * QUANTILE * spread <= 1]
        else:
            rows = [a @ x + 0.2 * QUANTILE * m.norm(x[k]) <= 1 for a, k in zip(A, noisy)]
        return optimum(side, m.Problem(m.Minimize(c @ x), rows))

    return work


def steering(side, horizon):
    """Covariance steering by feedback on the disturbances, with the moments worked out."""
    m, (A, B) = library(side), point_mass(0.4)

    def work():
        mean, L = np.array([-5.0, 1, 0, 0]), np.diag([0.1, 0.1, 0.05, 0.05])
        cost, limits, wall, final = 0, [], np.array([0.2, 1, 0, 0]), 0.005 * np.eye(4)
        for _ in range(horizon):
            v, K = m.Variable(2), m.Variable((2, L.shape[1]))
            cost = cost + m.sum_squares(v) + m.sum_squares(K)
            mean, L = A @ mean + B @ v, m.hstack([A @ L + B @ K, 0.02 * np.eye(4)])
            limits.append(wall @ mean + QUANTILE * m.norm(wall @ L) <= 0.25)
        limits += [mean == 0, m.bmat([[final, L], [L.T, np.eye(L.shape[1])]]) >> 0]
        return optimum(side, m.Problem(m.Minimize(cost), limits))

    return work


def steering_as_stated(side, horizon):
    """The same model, with the moments left to lmidsl."""
    lm, (A, B) = library(side), point_mass(0.4)

    def work():
        seen = [lm.Gaussian(4, std=[0.1, 0.1, 0.05, 0.05])]
        x, cost, limits = np.array([-5.0, 1, 0, 0]) + seen[0], 0, []
        for _ in range(horizon):
            u = lm.Variable(2) + lm.Variable((2, 4 * len(seen))) @ lm.hstack(seen)
            seen.append(lm.Gaussian(4, std=0.02))
            x = A @ x + B @ u + seen[-1]
            cost += lm.E(lm.sum_squares(u))
            limits.append(lm.Prob(np.array([[0.2, 1, 0, 0]]) @ x <= 0.25, each=True) >= 0.95)
        limits += [lm.E(x) == 0, lm.cov(x) << 0.005 * np.eye(4)]
        return ours(lm.Problem(lm.Minimize(cost), limits))

    return work


def banded(side, order):
    m, rng = library(side), np.random.default_rng(2)
    bands = sparse.diags_array([rng.normal(size=order - k) for k in (1, 2, 3)], offsets=(1, 2, 3))

    def work():
        y = m.Variable(order)
        lmi = m.diag(y) + (bands + bands.T).tocsr() >> 0
        return optimum(side, m.Problem(m.Minimize(y.sum()), [lmi]))

    return work


def diamond(side, d, angle):
    """The diamond distance between a phase rotation and the identity channel."""
    m, phases = library(side), np.exp(1j * np.linspace(0, angle, d))
    rotation, identity = np.diag(phases).ravel(), np.eye(d).ravel()
    choi = np.outer(rotation, rotation.conj()) - np.outer(identity, identity)

    def work():
        W, rho = (m.Variable((k, k), hermitian=True) for k in (d * d, d))
        real = getattr(m, "real", lambda e: e.real)
        limits = [W >> 0, m.kron(np.eye(d), rho) >> W, real(m.trace(rho)) == 1]
        return optimum(side, m.Problem(m.Maximize(2 * real(m.trace(choi @ W))), limits))

    return work


def unambiguous(side, count, seed):
    """Telling pure states apart without error has no interior. CVXPY gets their Gram matrix."""
    m, rng = library(side), np.random.default_rng(seed)
    states = rng.standard_normal((count, count, 2)) @ [1, 1j]
    states /= np.linalg.norm(states, axis=1)[:, None]

    def work():
        if side != "lmidsl":
            p = m.Variable(count, nonneg=True)
            gram = m.Problem(m.Maximize(p.sum()), [states.conj() @ states.T >> m.diag(p)])
            return gram.solve(side, eps=1e-10)
        M = [m.Variable((count, count), hermitian=True, psd=True) for _ in states]
        seen = [[(s.conj() @ Mi @ s).real for s in states] for Mi in M]
        limits = [seen[i][j] == 0 for i, j in itertools.permutations(range(count), 2)]
        right = m.Maximize(sum(seen[i][i] for i in range(count)))
        return ours(m.Problem(right, [sum(M) << np.eye(count), *limits]))

    return work


def truss_model(columns, rows):
    """The forces of a cantilever's bars on its free coordinates, their lengths, and the load."""
    nodes = np.array(list(itertools.product(range(columns), range(rows))), float)
    pairs = itertools.combinations(range(len(nodes)), 2)
    bars = [(a, b) for a, b in pairs if b >= rows and np.abs(nodes[a] - nodes[b]).max() <= 1]
    forces = np.zeros((len(bars), len(nodes), 2))
    lengths = np.array([np.linalg.norm(nodes[a] - nodes[b]) for a, b in bars])
    for force, (a, b), length in zip(forces, bars, lengths):
        force[b] = (nodes[b] - nodes[a]) / length
        force[a] = -force[b]
    forces = forces[:, rows:].reshape(len(bars), -1).T
    return forces, lengths, -np.eye(len(forces))[-1]


def truss(side, columns, rows, method=None):
    """CVXPY gets the border lifted by hand, under Bernstein's inequality."""
    m, (forces, lengths, load) = library(side), truss_model(columns, rows)
    n, level = len(load), np.log(100)

    def work():
        areas = m.Variable(len(lengths), nonneg=True)
        stiffness = forces @ m.diag(areas / lengths) @ forces.T
        if side == "lmidsl":
            stiff = m.Prob(m.inv_quad(load + 0.02 * m.Gaussian(n), stiffness) <= 10) >= 0.99
            return ours(m.Problem(m.Minimize(lengths @ areas), [stiff]), method=method)
        M, top = m.Variable((n + 1, n + 1), symmetric=True), m.Variable()
        B = np.column_stack([load, 0.02 * np.eye(n)])
        spread = m.norm(m.hstack([m.vec(M[1:, 1:], order="C"), np.sqrt(2) * M[0, 1:]]))
        limits = [m.bmat([[M, B.T], [B, stiffness]]) >> 0, M[1:, 1:] << top * np.eye(n)]
        limits.append(m.trace(M) + 2 * np.sqrt(level) * spread + 2 * level * top <= 10)
        return theirs(m.Problem(m.Minimize(lengths @ areas), limits), side)

    return work
