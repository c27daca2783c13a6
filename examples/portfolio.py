"""A portfolio from a table of returns: the least value at risk, under five readings of the data.

The table has a row for each day and a column for each asset. This one is made up, with heavy tails:
put your own array or pandas frame in its place. Later days show how each promise fares.
"""

import importlib.util

import numpy as np

import lmidsl as lm

LEVEL, RADIUS = 0.95, 2e-4
rng = np.random.default_rng(0)
shocks = rng.standard_t(4, (14_000, 5)) @ (np.eye(5) + 0.3) * [0.004, 0.006, 0.008, 0.01, 0.012]
seen, held_back = np.split(shocks + np.linspace(0.001, 0.005, 5), [4000])
mean, covariance = seen.mean(axis=0), np.cov(seen.T)

weights, at_risk = lm.Variable(5, nonneg=True, name="weights"), lm.Variable(name="at_risk")
READINGS = {
    "Gaussian": (lm.Gaussian(mean=mean, cov=covariance), None),
    "Moments": (lm.Moments(mean=mean, cov=covariance), None),
    "Wasserstein": (lm.Wasserstein(seen, radius=RADIUS), None),
    "scenario": (lm.Sampled(seen), "scenario"),
    "calibrated": (lm.Sampled(seen), lm.methods.Calibrated(seed=0)),
}


def covered(returns):
    return lm.Prob(-returns @ weights <= at_risk) >= LEVEL


def design(returns, method):
    problem = lm.Problem(lm.Minimize(at_risk), [covered(returns), weights.sum() == 1])
    return problem.solve(method=method)


if __name__ == "__main__":
    future, solutions = lm.Sampled(held_back), {k: design(*v) for k, v in READINGS.items()}
    print(f"{'reading':12}{'value at risk':>15}{'exceeded when held back':>26}")
    for name, solution in solutions.items():
        print(f"{name:12}{solution.objective:15.4f}{solution.simulate(covered(future)).rate:26.2%}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib.pyplot as plt

        for k, (name, solution) in enumerate(solutions.items()):
            losses = solution.sample(-future @ weights, len(held_back))
            plt.hist(losses, 100, histtype="step", log=True, label=name)
            plt.axvline(solution.objective, color=f"C{k}")
        plt.legend()
        plt.savefig("portfolio.png")
