"""Covariance steering: take a noisy vehicle through a narrowing corridor with the least effort.

The control is a feedforward plus a feedback on the disturbances that have been seen. Each wall
holds at each step with probability 0.95, and the final mean and covariance are prescribed.
"""

import importlib.util

import numpy as np

import lmidsl as lm

STEPS, DT, GUST = 20, 0.4, 0.02
A, B = np.eye(4) + DT * np.eye(4, k=2), np.vstack([DT**2 / 2 * np.eye(2), DT * np.eye(2)])
START, SPREAD, FINAL = np.array([-5.0, 1, 0, 0]), np.diag([0.1, 0.1, 0.05, 0.05]), 0.005 * np.eye(4)
WALLS, ROOM = np.array([[0.2, 1, 0, 0], [0.2, -1, 0, 0]]), 0.2

seen = [lm.Gaussian(4, cov=SPREAD**2)]
states, effort, corridor = [START + seen[0]], 0, []
for _ in range(STEPS):
    u = lm.Variable(2) + lm.Variable((2, 4 * len(seen))) @ lm.hstack(seen)
    seen.append(lm.Gaussian(4, std=GUST))
    states.append(A @ states[-1] + B @ u + seen[-1])
    effort += lm.E(lm.sum_squares(u))
    corridor.append(lm.Prob(WALLS @ states[-1] <= ROOM, each=True) >= 0.95)
arrival = [lm.E(states[-1]) == 0, lm.cov(states[-1]) << FINAL]
problem = lm.Problem(lm.Minimize(effort), [*corridor, *arrival])

if __name__ == "__main__":
    solution = problem.solve()
    worst = max(solution.risk(walls).bound.max() for walls in corridor)
    print(f"{solution.status}: expected effort {solution.objective:.5f}, greatest risk {worst:.4f}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib.pyplot as plt

        paths, ends = solution.sample(lm.vstack(states), 100, seed=0), np.array([-5.5, 0.5])
        plt.plot(paths[:, :, 0].T, paths[:, :, 1].T, "C0", alpha=0.2)
        plt.plot(ends, np.outer(ROOM - 0.2 * ends, [1, -1]), "k")
        plt.savefig("steering.png")
