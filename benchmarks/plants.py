"""Two uncertain plants of the textbooks, and the least peak control that makes them decay."""

import numpy as np

import lmidsl as lm

#: The lateral motion of an aircraft (Tempo, Calafiore and Dabbene, Randomized Algorithms).
DERIVATIVES = np.array(
    [-2.93, -4.75, 0.78, 0.086, -0.11, 0.1, -0.042, 2.601, -0.29, -3.91, 0.035, -2.5335, 0.31]
)


def aircraft(spread=0.15):
    half = spread * np.abs(DERIVATIVES)
    q = lm.Uniform(13, low=DERIVATIVES - half, high=DERIVATIVES + half)
    roll, side, yaw, (rudder_side, rudder_yaw, aileron_yaw) = q[:3], q[3:5], q[5:9], q[10:]
    lag = yaw[0]
    A = [
        [0, 1, 0, 0],
        [0, *roll],
        [side[0], 0, side[1], -1],
        [lag * side[0], yaw[1], yaw[2] + lag * side[1], yaw[3] - lag],
    ]
    B = [[0, 0], [0, q[9]], [rudder_side, 0], [rudder_yaw + lag * rudder_side, aileron_yaw]]
    return lm.bmat(A), lm.bmat(B)


def two_masses(spread=0.3):
    first, second = lm.Uniform(2, low=1 - spread, high=1 + spread)
    spring, stretch = lm.Uniform(low=0.5, high=2), np.array([1, -1])
    forces = lm.vstack([-spring / first * stretch, spring / second * stretch])
    A = lm.bmat([[np.zeros((2, 2)), np.eye(2)], [forces, np.zeros((2, 2))]])
    return A, np.eye(4)[:, 2:3] / first


def feedback(A, B, decay, level):
    """The problem and its chance constraint."""
    n, m = B.shape
    P, W, peak = lm.Variable((n, n), symmetric=True), lm.Variable((m, n)), lm.Variable()
    decays = lm.Prob(lm.he(A @ P + B @ W + decay * P) << 0) >= level
    limits = [P >> np.eye(n), lm.inv_quad(W.T, P) << peak * np.eye(m)]
    return lm.Problem(lm.Minimize(peak), [decays, *limits]), decays
