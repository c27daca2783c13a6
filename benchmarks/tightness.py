"""What safety costs: each method's optimum over the true one, and tight's time and solves."""

import time

import numpy as np
from cases import ellipsoid_model
from plants import aircraft, feedback, two_masses
from scipy import optimize, stats
from tables import header, row
from workloads import truss_model

import lmidsl as lm


def events():
    """For each: the event in t, its risk, and the true least t."""
    t, g, G = lm.Variable(), lm.Gaussian(), lm.Gaussian((10, 10))
    z, chi2 = lm.Gaussian(50), stats.chi2(50).isf(0.05)
    walk, symmetric = np.tri(40) @ lm.Gaussian(40), (G + G.T) / 2**0.5 << t * np.eye(10)
    draws = np.random.default_rng(0).normal(size=(200_000, 10, 10))
    top = np.quantile(np.linalg.eigvalsh(draws + draws.mT)[:, -1], 0.95) / 2**0.5
    highest = np.quantile(draws.reshape(-1, 40).cumsum(axis=1).max(axis=1), 0.95)
    return t, {
        "`Uniform(20).sum() <= t`": (
            lm.Uniform(20).sum() <= t,
            0.05,
            2 * stats.irwinhall(20).isf(0.05) - 20,
        ),
        "`z @ z <= t`, 5 entries": (z[:5] @ z[:5] <= t, 0.05, stats.chi2(5).isf(0.05)),
        "`norm(z) <= t`, 50 entries": (lm.norm(z) <= t, 0.05, chi2**0.5),
        "`sum_squares(y + z) <= t`, 50 entries": (
            lm.sum_squares(lm.Variable(50) + z) <= t,
            0.05,
            chi2,
        ),
        "`[[t + g, 3], [3, t - g]] >> 0`": (
            lm.bmat([[t + g, 3], [3, t - g]]) >> 0,
            0.05,
            np.hypot(3, stats.norm.isf(0.025)),
        ),
        "200 rows, one of them large": (
            np.append(1, [0.01] * 199) * lm.Gaussian(200) <= t,
            0.05,
            stats.norm.isf(0.05),
        ),
        "All 40 partial sums of `z`": (walk <= t, 0.05, highest),
        "A symmetric Gaussian matrix of order 10": (symmetric, 0.05, top),
        "The same at `ε = 1e-9`": (symmetric, 1e-9, None),
    }


def beamforming():
    rng = np.random.default_rng(3)
    channels = (rng.standard_normal((3, 4)) + 1j * rng.standard_normal((3, 4))) / 2**0.5
    beams = [lm.Variable((4, 4), hermitian=True, psd=True) for _ in channels]
    served = []
    for W, channel in zip(beams, channels):
        h = lm.Gaussian(4, mean=channel, std=0.1, complex=True)
        served.append(lm.Prob(h.H @ (W / 10**1.1 + W - sum(beams)) @ h >= 0.1) >= 0.9)
    return lm.Problem(lm.Minimize(lm.trace(sum(beams))), served)


def designs():
    """For each: the problem, and the power that makes its objective a cost."""
    found = {}
    for label, n, value, epsilon in [
        ("2-state ellipsoid", 2, 0.71, None),
        ("5-state ellipsoid", 5, 0.44, None),
        ("The same at `ε = 1e-6`", 5, 0.44, 1e-6),
    ]:
        problem, _, lam, _ = ellipsoid_model(n, epsilon=epsilon)
        lam.value, found[label] = value, (problem, -0.5)
    forces, lengths, load = truss_model(5, 3)
    areas = lm.Variable(len(lengths), nonneg=True)
    compliance = lm.inv_quad(
        load + 0.02 * lm.Gaussian(len(load)), forces @ lm.diag(areas / lengths) @ forces.T
    )
    truss = lm.Problem(lm.Minimize(lengths @ areas), [lm.Prob(compliance <= 10) >= 0.99])
    return found | {"Beamforming, 3 users": (beamforming(), 1), "Truss, 5 by 3 nodes": (truss, 1)}


def from_draws(seed):
    """For each: the problem, the best known cost, and the true risk of a solution."""
    t, rng = lm.Variable(), np.random.default_rng(0)
    lognormal = lm.Problem(lm.Minimize(t), [lm.Prob(np.exp(lm.Gaussian()) <= t) >= 0.95])
    law = stats.lognorm(1)
    found = {"`exp(Gaussian()) <= t`": (lognormal, law.isf(0.05), lambda s: law.sf(s[t]))}
    for label, model, best in [
        ("Two masses and a spring", feedback(*two_masses(), 0.1, 0.95), 30.7),
        ("Aircraft, at 0.99", feedback(*aircraft(), 0.5, 0.99), 0.576),
    ]:
        found[label] = model[0], best, lambda s, c=model[1]: s.simulate(c, 10**6, seed=1).rate

    mixing = np.eye(20) + 0.3 * rng.standard_normal((20, 20)) / 20**0.5
    root, weights = np.linspace(0.05, 0.3, 20)[:, None] * mixing, lm.Variable(20, nonneg=True)
    limits = [weights.sum() == 1, np.linspace(0, 1, 20) @ weights >= 0.5]
    losses, spread = stats.multivariate_t(shape=root @ root.T, df=4), lm.norm(weights @ root)
    best = lm.Problem(lm.Minimize(spread), limits).solve().objective * stats.t.isf(0.05, 4)
    for count in (None, 5000, 100_000, 1_000_000):
        noise = lm.Sampled(losses.rvs(count, random_state=seed) if count else losses)
        label = f"The same from {count:,} observations" if count else "20 assets, Student's t"
        problem = lm.Problem(lm.Minimize(t), [lm.Prob(noise @ weights <= t) >= 0.95, *limits])
        found[label] = problem, best, lambda s: stats.t.sf(s[t] / s[spread], 4)
    return found


def reserves(prices):
    """Stocks that cover independent Gaussian demands all together, and their least cost."""
    stocks, start = lm.Variable(len(prices)), np.full(len(prices), 3.0)
    level = {"type": "ineq", "fun": lambda s: stats.norm.logcdf(s).sum() - np.log(0.95)}
    best = optimize.minimize(
        lambda s: prices @ s / prices.sum(), start, constraints=level, tol=1e-10
    )
    covered = lm.Prob(lm.Gaussian(len(prices)) <= stocks) >= 0.95
    return lm.Problem(lm.Minimize(prices @ stocks), [covered]), prices @ best.x, stocks


def drawn_table(seeds=3):
    header("Model", "Cost over the best", "Greatest true risk", "Seconds")
    runs = {}
    for seed in range(seeds):
        for label, (problem, best, risk) in from_draws(seed).items():
            solution, seconds = timed(problem, lm.methods.Calibrated("auto", seed=seed))
            runs.setdefault(label, []).append((solution.objective / best, risk(solution), seconds))
    for label, (costs, risks, seconds) in ((k, np.transpose(v)) for k, v in runs.items()):
        spread = f"{costs.min():.3f} to {costs.max():.3f}"
        row(label, spread, f"{risks.max():.4f}", f"{np.median(seconds):.2g}")


def joint_table(methods):
    header("Prices", "Default", "tight", "calibrated")
    for label, prices in [
        ("Ten, from 1 to 1,000", np.geomspace(1, 1000, 10)),
        ("One of 100, nineteen of 1", np.append(100.0, np.ones(19))),
    ]:
        (problem, best, stocks), cells = reserves(prices), []
        for solution, seconds in (timed(problem, method) for method in methods):
            assert stats.norm.cdf(solution[stocks]).prod() >= 0.95
            cells.append(f"{solution.objective / best:.3f} in {seconds:.1g} s")
        row(label, *cells)


def timed(problem, method):
    fresh = lm.Problem(problem.objective, problem.constraints)
    start = time.perf_counter()
    solution = fresh.solve(method=method)
    assert solution.status == "optimal", solution.message
    return solution, time.perf_counter() - start


def main():
    t, table = events()
    methods = ["weighted", "auto", "tight", lm.methods.Calibrated("auto", seed=0)]
    header("Event", "True", "weighted", "Default", "tight", "calibrated")
    for label, (event, epsilon, true) in table.items():
        problem = lm.Problem(lm.Minimize(t), [lm.Prob(event) >= 1 - epsilon])
        costs = [timed(problem, method)[0].objective for method in methods]
        cells = (f"{cost:.5g}" + (f" ({cost / true:.3f})" if true else "") for cost in costs)
        row(label, f"{true:.5g}" if true else "not known", *cells)
    drawn_table()
    joint_table(methods[1:])
    header("Design", "Default", "tight", "Solves", "Time over the default's")
    for label, (problem, power) in designs().items():
        timed(problem, "auto")
        (default, first), (tight, second) = (timed(problem, name) for name in ("auto", "tight"))
        costs = (f"{solution.objective**power:.5g}" for solution in (default, tight))
        row(label, *costs, len(tight.history), f"{second / first:.2g}")


if __name__ == "__main__":
    main()
