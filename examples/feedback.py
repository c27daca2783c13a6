"""State feedback for a mass on a spring, both uncertain: the example of the README."""

import numpy as np

import lmidsl as lm

m, k = lm.Uniform(low=0.5, high=2), lm.Uniform(low=0.5, high=2)
A, B = lm.bmat([[0, 1], [-k / m, 0]]), lm.bmat([[0], [1 / m]])
P, W = lm.Variable((2, 2), symmetric=True, name="P"), lm.Variable((1, 2), name="W")
effort = lm.Variable(name="effort")
level = lm.Parameter(value=1)

decays = lm.Prob(A @ P + P @ A.T + B @ W + W.T @ B.T + P << 0) >= level
decays = decays.named("the decay rate")
problem = lm.Problem(lm.Minimize(effort), [decays, P >> np.eye(2), lm.inv_quad(W.T, P) <= effort])

robust = problem.solve()  # proved for every m and k

level.value = 0.95
solution = problem.solve(method="calibrated")  # with confidence 1 - 1e-6
K = solution[W] @ np.linalg.inv(solution[P])
assert solution.risk(decays).bound <= 0.05
print(f"For every plant, the effort is {robust.objective:.3g}. For 95% of them:")
print(solution)
print("The gain is", K)
