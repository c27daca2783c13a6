"""Models from many fields. Each is written once, for `m` as lmidsl or as CVXPY."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse


def _ours(m):
    return m.__name__ == "lmidsl"


def _times(m, a, b):
    return a * b if _ours(m) else m.multiply(a, b)


def _row_norms(m, X):
    return np.linalg.norm(X, axis=1) if _ours(m) else m.norm(X, axis=1)


def _flat(m, X):
    return X.flatten("C")


def _incidence(pairs, nodes):
    rows = np.repeat(np.arange(len(pairs)), 2)
    return sparse.csr_array(
        (np.tile([1.0, -1], len(pairs)), (rows, np.ravel(pairs))), (len(pairs), nodes)
    )


def _ring(rng, nodes):
    """A ring with a short chord from every other node."""
    starts = np.append(np.arange(nodes), np.arange(0, nodes, 2))
    steps = np.append(np.ones(nodes, int), rng.integers(2, 5, len(starts) - nodes))
    return np.column_stack([starts, (starts + steps) % nodes])


def sum_of_squares(m, rng, variables):
    """The greatest lower bound on a quartic that a Gram matrix proves."""
    basis = list(combinations_with_replacement(range(variables + 1), 2))
    products = [tuple(sorted(a + b)) for a in basis for b in basis]
    place = {product: k for k, product in enumerate(sorted(set(products)))}
    ones, d = np.ones(len(products)), len(basis)
    gather = sparse.csr_array((ones, ([place[p] for p in products], np.arange(len(ones)))))
    root = rng.normal(size=(d, d))
    Q, bound = m.Variable((d, d), symmetric=True), m.Variable()
    quartic = gather @ (root @ root.T / d + np.eye(d)).ravel() - bound * np.eye(len(place))[0]
    return m.Problem(m.Maximize(bound), [Q >> 0, gather @ _flat(m, Q) == quartic])


def sensor_localisation(m, rng, sensors):
    """The relaxation of Biswas and Ye, with noisy distances to neighbours and to three anchors."""
    places, anchors = rng.random((sensors, 2)), np.array([[0, 0], [1, 0], [0.0, 1]])
    near = np.argsort(np.linalg.norm(places[:, None] - places, axis=2))[:, 1:5]
    pairs = np.column_stack([np.repeat(np.arange(sensors), 4), near.ravel()])
    between = np.pad(_incidence(pairs, sensors).toarray(), ((0, 0), (2, 0)))
    fixed = np.hstack([anchors[np.arange(sensors) % 3], -np.eye(sensors)])
    vectors = sparse.csr_array(np.vstack([between, fixed]))
    measured = ((vectors @ np.vstack([np.eye(2), places])) ** 2).sum(axis=1)
    measured *= 1 + 0.05 * rng.normal(size=len(measured))
    forms = sparse.vstack([sparse.kron(vectors[[k]], vectors[[k]]) for k in range(len(measured))])
    Z = m.Variable((sensors + 2,) * 2, symmetric=True)
    error = m.norm(sparse.csr_array(forms) @ _flat(m, Z) - measured, 1)
    return m.Problem(m.Minimize(error), [Z >> 0, Z[:2, :2] == np.eye(2)])


def power_flow(m, rng, buses):
    """Dispatch at a quadratic cost, with the linearised flows within the lines' limits."""
    lines = _incidence(_ring(rng, buses), buses)
    angles, made = m.Variable(buses), m.Variable(buses)
    flows, demand = lines @ angles * 10, rng.uniform(0.5, 1.5, buses)
    cost = (
        m.sum_squares(_times(m, rng.uniform(0.1, 0.5, buses), made))
        + rng.uniform(1, 3, buses) @ made
    )
    limits = [made - demand == lines.T @ flows, m.abs(flows) <= 0.5, made >= 0, made <= 3]
    return m.Problem(m.Minimize(cost), [*limits, angles[0] == 0])


def experiment_design(m, rng, candidates):
    """The weights of experiments whose least information is greatest."""
    V, weights = rng.normal(size=(candidates, 10)), m.Variable(candidates, nonneg=True)
    information = V.T @ m.diag(weights) @ V
    return m.Problem(m.Maximize(m.lambda_min(information)), [weights.sum() == 1])


def lasso(m, rng, features):
    A = sparse.random_array((2 * features, features), density=10 / features, rng=rng, format="csr")
    x = m.Variable(features)
    return m.Problem(
        m.Minimize(m.sum_squares(A @ x - rng.normal(size=2 * features)) + m.norm(x, 1))
    )


def factor_portfolio(m, rng, assets):
    exposures, x = rng.normal(size=(20, assets)) / 10, m.Variable(assets, nonneg=True)
    risk = m.sum_squares(exposures @ x) + m.sum_squares(_times(m, rng.uniform(0.1, 0.3, assets), x))
    return m.Problem(m.Maximize(rng.uniform(0, 0.1, assets) @ x - 10 * risk), [x.sum() == 1])


def support_vectors(m, rng, samples):
    X, w, offset = rng.normal(size=(samples, 20)), m.Variable(20), m.Variable()
    labels = np.sign(X[:, 0] + rng.normal(size=samples))
    hinge = m.pos(1 - _times(m, labels, X @ w + offset)).sum()
    return m.Problem(m.Minimize(hinge / samples + 0.01 * m.sum_squares(w)))


def denoising(m, rng, side):
    """Total variation, on a square image."""
    image, U = np.tri(side) + 0.3 * rng.normal(size=(side, side)), m.Variable((side, side))
    slopes = m.vstack([_flat(m, D - U[:-1, :-1]) for D in (U[1:, :-1], U[:-1, 1:])])
    return m.Problem(m.Minimize(m.sum_squares(U - image) + _row_norms(m, slopes.T).sum()))


def filter_design(m, rng, taps):
    """The low-pass filter with the least ripple, on a grid of frequencies."""
    grid, h = np.linspace(0, np.pi, 8 * taps), m.Variable(taps)
    grid = grid[np.abs(grid - 1) > 3 / taps]
    response = np.cos(np.outer(grid, np.arange(taps))) @ h
    return m.Problem(m.Minimize(m.norm(response - 1.0 * (grid < 1), np.inf)))


def matrix_completion(m, rng, order):
    whole = rng.normal(size=(order, 2)) @ rng.normal(size=(2, order))
    seen, X = np.nonzero(rng.random((order, order)) < 0.5), m.Variable((order, order))
    return m.Problem(m.Minimize(m.norm(X, "nuc")), [X[seen] == whole[seen]])


def tridiagonal_lp(m, rng, n):
    x = m.Variable(n)
    return m.Problem(m.Maximize(x.sum()), [_band(n) @ x <= 1])


def tridiagonal_qp(m, rng, n):
    x, P = m.Variable(n), _band(n)
    return m.Problem(
        m.Minimize(m.quad_form(x, P if _ours(m) else m.psd_wrap(P)) - x.sum()), [x >= 0]
    )


def _band(n):
    return sparse.diags_array([-1, 2.5, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def lyapunov(m, rng, states):
    A = rng.normal(size=(states, states)) / states**0.5 - 2.5 * np.eye(states)
    P = m.Variable((states, states), symmetric=True)
    return m.Problem(m.Minimize(m.trace(P)), [A.T @ P + P @ A << -np.eye(states), P >> 0])


def inventory(m, rng, periods):
    """Three factories meet a demand in a box by affine rules (Ben-Tal and others, 2004).

    lmidsl gets the model, and CVXPY its counterpart.
    """
    season = 1 + np.sin(np.pi * np.arange(periods) / 12) / 2
    mean, prices, total = 1000 * season, np.outer([1, 1.5, 2], season), np.tri(periods)
    plans = [m.Variable(periods) for _ in prices]
    gains = [_times(m, np.tri(periods, k=-1), m.Variable((periods, periods))) for _ in prices]
    cost = m.Variable()
    # Each row is (nominal, gain on the standard noise), and must not be negative.
    stock = total @ (sum(plans) - mean), total @ (sum(gains) - np.diag(0.2 * mean))
    spent = (sum(p @ own for p, own in zip(prices, part)) for part in (plans, gains))
    rows = [stock, (1500 - stock[0], stock[1]), (cost - next(spent), next(spent))]
    for plan, gain in zip(plans, gains):
        rows += [
            (plan, gain),
            (567 - plan, gain),
            (13600 * periods / 24 - plan.sum(), gain.sum(axis=0)),
        ]
    if _ours(m):
        noise = m.Uniform(periods)
        limits = [m.Prob(*(nominal + gain @ noise >= 0 for nominal, gain in rows)) >= 1]
    else:
        swings = {id(gain): m.abs(gain).sum(axis=gain.ndim - 1) for _, gain in rows}
        limits = [nominal >= swings[id(gain)] for nominal, gain in rows]
    return m.Problem(m.Minimize(cost), limits)


def bounded_real(m, rng, states):
    """The H∞ norm of a dense system."""
    A, B, C = (
        rng.normal(size=shape) / states**0.5
        for shape in [(states, states), (states, 3), (3, states)]
    )
    A, P, gain = (
        A - 1.5 * np.eye(states),
        m.Variable((states, states), symmetric=True),
        m.Variable(),
    )
    M = m.bmat([[A.T @ P + P @ A + C.T @ C, P @ B], [B.T @ P, -gain * np.eye(3)]])
    return m.Problem(m.Minimize(gain), [M << 0])


def race(side, model, size, count=1):
    """So many models, each built and solved once. The side "bridge" is lmidsl behind CVXPY."""
    from cases import ours, theirs

    import lmidsl as lm

    def solved(rng):
        if side == "lmidsl":
            return ours(model(lm, rng, size))
        import cvxpy as cp

        if side == "bridge":
            return model(cp, rng, size).solve(solver=lm.cvxpy_solver())
        if side == "default":  # What CVXPY picks for an SDP, unless it finds a commercial solver.
            return model(cp, rng, size).solve(solver="SCS")
        return theirs(model(cp, rng, size), side)

    return lambda: sum(solved(np.random.default_rng(seed)) for seed in range(count))


#: Each with a usual size, and one with about ten times the unknowns or the data.
FIELDS = {
    "Sum of squares, variables": (sum_of_squares, 5, 10),
    "Sensor localisation, sensors": (sensor_localisation, 25, 80),
    "Power flow, buses": (power_flow, 300, 3000),
    "Experiment design, candidates": (experiment_design, 100, 1000),
    "Lasso, features": (lasso, 150, 1500),
    "Factor portfolio, assets": (factor_portfolio, 300, 3000),
    "Support vectors, samples": (support_vectors, 500, 5000),
    "Denoising, pixels a side": (denoising, 30, 95),
    "Filter design, taps": (filter_design, 40, 130),
    "Matrix completion, order": (matrix_completion, 15, 48),
}
RACES = {
    "Tridiagonal LP": (tridiagonal_lp, 5000, 100_000),
    "Tridiagonal QP": (tridiagonal_qp, 1000, 100_000),
    "Robust inventory, periods": (inventory, 24, 36),
}
