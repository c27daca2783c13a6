"""DC power flow with wind: the cheapest dispatch that rarely overloads a line, and line prices.

Each generator takes a share of the wind's forecast error, so that power always balances.
"""

import importlib.util

import numpy as np

import lmidsl as lm

LINES = [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)]
LIMITS, DEMAND = np.array([90.0, 70, 50, 65, 60]), np.array([0.0, 40, 120, 110])
PRICE, CURVE, CAPACITY = np.array([10.0, 18, 30]), np.array([0.02, 0.04, 0.06]), [250, 120, 100]
FORECAST, ERRORS = np.array([30.0, 25]), np.array([[64.0, 20], [20, 36]])
PLANTS, FARMS = np.eye(4)[:, [0, 1, 3]], np.eye(4)[:, [2, 3]]
incidence = np.array([np.eye(4)[a] - np.eye(4)[b] for a, b in LINES])
SHIFT = incidence @ np.linalg.pinv(incidence.T @ incidence)  # Flows from injections.

error = lm.Gaussian(cov=ERRORS, name="error")
dispatch, share = lm.Variable(3, name="dispatch"), lm.Variable(3, name="share")
power = dispatch - share * error.sum()
injected = PLANTS @ power + FARMS @ (FORECAST + error) - DEMAND
flows = SHIFT @ injected

balance = lm.Prob(injected.sum() == 0) >= 1
lines = [lm.Prob(side * flows <= LIMITS, each=True) >= 0.98 for side in (1, -1)]
plants = [lm.Prob(limit, each=True) >= 0.99 for limit in (power >= 0, power <= CAPACITY)]
cost = lm.E(lm.quad_form(power, np.diag(CURVE)) + PRICE @ power)
problem = lm.Problem(lm.Minimize(cost), [balance, *lines, *plants])

if __name__ == "__main__":
    solution = problem.solve()
    print(f"expected cost {solution.objective:.2f}, dispatch {solution[dispatch].round(1)}")
    for line, price in zip(LINES, sum(map(solution.dual, lines))):
        print(f"line {line}: one more MW of its limit is worth {price:.3f}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib.pyplot as plt

        plt.hist(solution.sample(flows / LIMITS, 20_000, seed=0), 100, histtype="step")
        plt.xlabel("flow over limit")
        plt.savefig("power_flow.png")
