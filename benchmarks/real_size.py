"""Chance constraints at real size. `python benchmarks/real_size.py` prints the table of calibrated.

Each model comes with a function for the true risk of a solution, in NumPy alone. All data are
synthetic and seeded.
"""

import time
from types import SimpleNamespace as Model

import numpy as np
from scipy import optimize

import lmidsl as lm


def chain_plant(springs, masses, library=np):
    """Masses in a row, tied to a wall, with a force on every third. Gives A and B."""
    n = len(springs)
    eye, zero = np.eye(n), np.zeros((n, n))
    links = eye - np.eye(n, k=-1)
    stiffness, light = links.T @ library.diag(springs) @ links, library.diag(1 / masses)
    block = np.block if library is np else lm.bmat
    A = block([[zero, eye], [-light @ stiffness, -0.3 * eye]])
    return A, block([[zero[:, ::3]], [light @ eye[:, ::3]]])


def chain(n, noise, level):
    """The least peak control for a decay rate of 0.15.

    The noise is in the springs, "uniform" or "gaussian", or with "masses" it is uniform in both.
    """
    uniform = {"low": 0.85, "high": 1.15}
    springs = lm.Gaussian(n, mean=1, std=0.075) if noise == "gaussian" else lm.Uniform(n, **uniform)
    A, B = chain_plant(springs, lm.Uniform(n, **uniform) if noise == "masses" else np.ones(n), lm)
    P, W = lm.Variable((2 * n, 2 * n), symmetric=True), lm.Variable(B.shape[::-1])
    peak, chance = lm.Variable(), lm.Prob(lm.he(A @ P + B @ W) + 0.3 * P << 0) >= level
    limits = [chance, P >> np.eye(2 * n), lm.inv_quad(W.T, P) << peak * np.eye(len(W))]

    def risk(solution, batches=20):
        rng, links, failed = np.random.default_rng(99), np.eye(n) - np.eye(n, k=-1), []
        Q, forces = solution[P], np.eye(n)[:, ::3] @ solution[W]
        for _ in range(batches):
            k, m = rng.uniform(0.85, 1.15, (2, 5000, n, 1))
            k = rng.normal(1, 0.075, k.shape) if noise == "gaussian" else k
            pull = (forces - links.T @ (k * (links @ Q[:n]))) / (m if noise == "masses" else 1)
            M = np.concatenate([0 * pull + Q[n:], pull - 0.3 * Q[n:]], axis=1) + 0.15 * Q
            failed.append(np.linalg.eigvalsh(M + M.mT)[:, -1] > 0)
        return np.mean(failed)

    return Model(problem=lm.Problem(lm.Minimize(peak), limits), chance=chance, risk=risk, P=P, W=W)


def power_flow(buses=118, lines=186, plants=54, farms=10, observations=None):
    """A DC dispatch in which all limits hold together at 0.95.

    The wind's errors are Gaussian, or a table of so many observations of a mixture.
    """
    rng = np.random.default_rng(1)
    heads = np.append(np.arange(1, buses), rng.integers(8, buses, lines - buses + 1))
    tails = np.maximum(heads - rng.integers(1, 8, lines), 0)
    incidence = (np.eye(buses)[heads] - np.eye(buses)[tails])[:, 1:]
    weighted = incidence * rng.uniform(5, 50, (lines, 1))
    shift = np.pad(weighted @ np.linalg.inv(incidence.T @ weighted), ((0, 0), (1, 0))).round(10)
    demand, capacity = rng.exponential(36, buses), rng.uniform(1, 5, plants)
    capacity *= 2.3 * demand.sum() / capacity.sum()
    at_plants, at_farms = (shift[:, rng.choice(buses, k, replace=False)] for k in (plants, farms))
    forecast = np.full(farms, 0.2 * demand.sum() / farms)
    cov = (0.15 * forecast[0]) ** 2 * 0.5 ** np.abs(np.arange(farms) - np.arange(farms)[:, None])
    base, net = at_farms @ forecast - shift @ demand, 0.8 * demand.sum()
    even = at_plants @ capacity / capacity.sum()
    swing = np.linalg.norm((at_farms - even[:, None]) @ np.linalg.cholesky(cov), axis=1)
    ratings = 1.1 * np.abs(even * net + base) + 4.5 * swing + 15

    def errors(count):
        calm = rng.multivariate_normal(np.zeros(farms), cov, count)
        gusty = rng.random((count, 1)) < 0.1
        mixed = np.where(gusty, 1.6 * calm - 1.35 * cov[0, 0] ** 0.5, 0.8 * calm)
        return mixed if observations else calm

    def slacks(dispatch, share, error):
        """For a column of errors, or for several."""
        power = dispatch[:, None] - share[:, None] * error.sum(axis=0)
        flow = at_plants @ power + at_farms @ error + base[:, None]
        return [ratings[:, None] - flow, ratings[:, None] + flow, capacity[:, None] - power, power]

    error = lm.Sampled(errors(observations)) if observations else lm.Gaussian(cov=cov)
    dispatch, share = lm.Variable(plants), lm.Variable(plants, nonneg=True)
    chance = lm.Prob([own >= 0 for own in slacks(dispatch, share, error[:, None])]) >= 0.95
    curve, price = rng.uniform(0.01, 0.1, plants), rng.choice([20.0, 40.0], plants)
    cost = curve @ dispatch**2 + cov.sum() * curve @ share**2 + price @ dispatch

    def risk(solution):
        drawn = (slacks(solution[dispatch], solution[share], errors(10_000).T) for _ in range(10))
        return np.mean([np.vstack(own).min(axis=0) < -1e-7 for own in drawn])

    limits = [chance, dispatch.sum() == net, share.sum() == 1]
    return Model(problem=lm.Problem(lm.Minimize(cost), limits), chance=chance, risk=risk)


def truss(columns=9, rows=4, epsilon=1e-3):
    """The lightest cantilever whose compliance stays below 100, under four lognormal loads."""
    nodes = np.array([(i, j) for i in range(columns) for j in range(rows)], float)
    pairs = [(a, b) for a in range(rows, len(nodes)) for b in range(a)]
    a, b = np.array([(a, b) for a, b in pairs if np.linalg.norm(nodes[a] - nodes[b]) < 1.5]).T
    lengths, ends = np.linalg.norm(nodes[a] - nodes[b], axis=1), np.eye(len(nodes))
    pulls = (ends[a] - ends[b]).T[:, None] * (nodes[a] - nodes[b]).T / lengths
    pulls = pulls.reshape(-1, len(a))[2 * rows :]
    loaded = 2 * rows * np.linspace(0, columns - 1, 5).astype(int)[1:].clip(1) + 1
    down, areas = -np.eye(2 * len(nodes))[2 * rows :, loaded], lm.Variable(len(a))
    noise, stiffness = lm.Gaussian(4), pulls @ lm.diag(areas / lengths) @ pulls.T
    chance = lm.Prob(lm.inv_quad(down @ np.exp(0.25 * noise), stiffness) <= 100) >= 1 - epsilon

    def risk(solution):
        """By importance sampling around the most likely failure."""
        flexibility = down.T @ np.linalg.solve(solution[stiffness], down)

        def excess(z):
            return np.log(((np.exp(z / 4) @ flexibility) * np.exp(z / 4)).sum(axis=-1) / 100)

        edge = {"type": "eq", "fun": excess}
        point = optimize.minimize(lambda z: z @ z, np.ones(4), constraints=edge).x
        z = point + np.random.default_rng(99).standard_normal((200_000, 4))
        return np.mean((excess(z) > 0) * np.exp(point @ point / 2 - z @ point))

    problem = lm.Problem(lm.Minimize(lengths @ areas), [chance, areas >= 0.01])
    return Model(problem=problem, chance=chance, risk=risk, noise=noise)


def slalom(steps=40):
    """The least effort of a point mass that passes all its walls at 0.99."""
    dt, share = 10 / steps, np.arange(steps) / steps
    lags = np.arange(steps)[:, None] - np.arange(steps)
    to_place, std = np.tril(lags + 0.5) * dt**2, 0.03 / dt**0.5
    first, second = (0.25 <= share) & (share <= 0.4), (0.6 <= share) & (share <= 0.8)

    def walls(x, y):
        return [y - 2, -y - 2, (0.1 * x - y + 0.5)[first], (y - 0.1 * x + 1.2)[second]]

    u = lm.Variable((2, steps))
    x, y = (u + lm.Gaussian((2, steps), std=std)) @ to_place.T
    chance = lm.Prob([wall <= 0 for wall in walls(x, y)]) >= 0.99
    limits = [chance, u @ to_place[-1] == [10, 0], u.sum(axis=1) == 0]

    def risk(solution):
        pushes = np.random.default_rng(99).normal(0, std, (2, steps, 200_000))
        return np.mean(np.vstack(walls(*to_place @ (solution[u][..., None] + pushes))).max(0) > 0)

    problem = lm.Problem(lm.Minimize(dt * lm.sum_squares(u)), limits)
    return Model(problem=problem, chance=chance, risk=risk)


def beams(antennas=8, users=6):
    """The least power with which each user has an outage of at most 0.1."""
    channels = np.random.default_rng(0).normal(size=(users, antennas, 2)) @ [1, 1j] / 2**0.5
    W = [lm.Variable((antennas, antennas), hermitian=True, psd=True) for _ in channels]
    margins = [own * (1 + 10**-0.7) - sum(W) for own in W]
    drawn = [lm.Gaussian(antennas, mean=h, std=0.002**0.5, complex=True) for h in channels]
    served = [lm.Prob(h.H @ margin @ h >= 0.1) >= 0.9 for h, margin in zip(drawn, margins)]

    def risk(solution):
        errors = np.random.default_rng(99).normal(0, 0.001**0.5, (400_000, antennas, 2)) @ [1, 1j]
        powers = (
            ((h + errors).conj() @ solution[M] * (h + errors)) for h, M in zip(channels, margins)
        )
        return max(np.mean(power.sum(axis=1).real < 0.1) for power in powers)

    return Model(problem=lm.Problem(lm.Minimize(lm.trace(sum(W))), served), risk=risk)


def main():
    from tables import header, row

    peer, start = chain(12, "gaussian", 0.99), time.perf_counter()
    peer.risk(lm.assess({peer.P: np.eye(24), peer.W: np.eye(4, 24)}))
    unit = time.perf_counter() - start
    print(f"NumPy's eigenvalues of 100,000 draws of order 24 take {unit:.2g} s.")
    models = {
        f"Chain of {n}, {noise}, at 0.99": (chain, n, noise, 0.99)
        for n in (3, 6, 12)
        for noise in ("uniform", "gaussian", "masses")
    }
    models["Power flow on 118 buses, Gaussian, at 0.95"] = (power_flow,)
    models["The same from 10,000 observations"] = (power_flow, 118, 186, 54, 10, 10_000)
    models["Slalom of 40 steps, at 0.99"] = (slalom,)
    models["Truss of 104 bars, at 0.999"] = (truss,)
    models["Beams for 6 users, at 0.9"] = (beams,)
    header("Model", "Cost", "True risk", "Seconds", "Time over NumPy's")
    for label, (make, *arguments) in models.items():
        model = make(*arguments)
        solution = model.problem.solve(method=lm.methods.Calibrated("auto", seed=0))
        assert solution.status == "optimal", solution.message
        times = f"{solution.seconds:.2g}", f"{solution.seconds / unit:.2g}"
        row(label, f"{solution.objective:.6g}", f"{model.risk(solution):.3g}", *times)


if __name__ == "__main__":
    main()
