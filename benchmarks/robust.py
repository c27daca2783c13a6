"""Probability one: two textbook designs, and a block against its counterpart by hand."""

import time

import numpy as np
from plants import aircraft, feedback, two_masses
from tables import header, row

import lmidsl as lm


def norm_bounded(states, block, by_hand):
    """The least peak control and overshoot that make A + HΔE decay for every ‖Δ‖ <= 1."""
    rng, inputs = np.random.default_rng(0), states // 3
    A, B, H, E = (
        rng.standard_normal(shape) / states**0.5
        for shape in [(states, states), (states, inputs), (states, block), (block, states)]
    )
    A, H, eye = A - 0.8 * np.eye(states), 0.2 * H, np.eye(block)
    P, W = lm.Variable((states, states), symmetric=True), lm.Variable((inputs, states))
    peak, multiplier = lm.Variable(), lm.Variable()
    if by_hand:
        corner = lm.he(A @ P + B @ W) + multiplier * (H @ H.T)
        decays = lm.bmat([[corner, ...], [E @ P, -multiplier * eye]]) << 0
    else:
        decays = lm.Prob(lm.he((A + H @ lm.Ball((block, block)) @ E) @ P + B @ W) << 0) >= 1
    limits = [P >> np.eye(states), lm.inv_quad(W.T, P) << peak * np.eye(inputs)]
    return lm.Problem(lm.Minimize(peak + lm.trace(P) / states), [decays, *limits])


def timed(make, method=None):
    start = time.perf_counter()
    solution = make().solve(method=method)
    assert solution.status == "optimal", solution.message
    return solution.objective, time.perf_counter() - start


def main():
    header("Design, for every value", "Default", "tight")
    for label, plant, decay in [("Two masses", two_masses, 0.1), ("Aircraft", aircraft, 0.5)]:
        runs = (
            timed(lambda: feedback(*plant(), decay, 1)[0], method)  # noqa: B023
            for method in ("auto", "tight")
        )
        row(label, *(f"{cost:.5g} in {seconds:.1g} s" for cost, seconds in runs))
    header("Order of Δ, for 30 states", "By hand", "With `Ball`", "Ratio")
    for block in (2, 5, 10, 30):
        (cost, hand), (ours, ball) = (
            min((timed(lambda: norm_bounded(30, block, own)) for _ in range(2)), key=lambda r: r[1])  # noqa: B023
            for own in (True, False)
        )
        assert np.isclose(ours, cost, rtol=1e-4)
        row(str(block), f"{hand:.2f} s", f"{ball:.2f} s", f"{ball / hand:.2f}")


if __name__ == "__main__":
    main()
