"""Stochastic MPC in closed loop: drive a cart to the origin, with a wall just behind it.

The problem is built once. Each step gives it the measured state and applies its first move.
"""

import importlib.util

import numpy as np

import lmidsl as lm

HORIZON, DT, SLIP, WALL = 10, 0.3, 0.1, 0.1
A, B = np.array([[1, DT], [0, 1]]), np.array([DT**2 / 2, DT])

now, u = lm.Parameter(value=[-4, 0], name="now"), lm.Variable(HORIZON, name="u")
states = [now]
for move in u:
    states.append(A @ states[-1] + B * (move + lm.Gaussian(std=SLIP)))
future = lm.vstack(states[1:])
clear = lm.Prob(future[:, 0] <= WALL, each=True) >= 0.95
cost = lm.E(lm.sum_squares(future)) + lm.sum_squares(u)
problem = lm.Problem(lm.Minimize(cost), [clear, abs(u) <= 1])

if __name__ == "__main__":
    rng, visited, first = np.random.default_rng(0), [now.value], problem.solve()
    for _ in range(40):
        plan = problem.solve(parameters={now: visited[-1]})
        visited.append(A @ visited[-1] + B * (plan[u][0] + SLIP * rng.normal()))
    positions = np.array(visited)[:, 0]
    print(f"first plan costs {first.objective:.4f}; nearest to the wall {positions.max():.3f}")
    if importlib.util.find_spec("matplotlib"):
        import matplotlib.pyplot as plt

        plt.plot(first.sample(lm.vstack(states)[:, 0], 50, seed=0).T, "C0", alpha=0.2)
        plt.plot(positions, "C1", [WALL] * len(positions), "k")
        plt.savefig("mpc.png")
