"""Probability one: textbook designs, chains of masses, and counterparts by hand beside ours."""

import time
from functools import partial

import numpy as np
import real_size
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


def least_peak(decays, P, W):
    peak = lm.Variable()
    limits = [P >> np.eye(len(P)), lm.inv_quad(W.T, P) << peak * np.eye(len(W))]
    return lm.Problem(lm.Minimize(peak), [decays, *limits])


def chain(n, masses, by_hand, coupling=0):
    """Springs, and perhaps masses, known to 15%. With a `coupling`, the mass matrix is full."""
    eye, zero = np.eye(n), np.zeros((n, n))
    links, shapes, forces = eye - np.eye(n, k=-1), eye + coupling * np.eye(n, k=1), eye[:, ::3]
    P, W = lm.Variable((2 * n, 2 * n), symmetric=True), lm.Variable((forces.shape[1], 2 * n))

    def plant(k, m, library):
        M, block = shapes.T @ library.diag(m) @ shapes, np.block if library is np else lm.bmat
        pulls = np.linalg.solve(M, block([[-links.T @ library.diag(k) @ links, zero, forces]]))
        return block([[zero, eye, 0 * forces]]), pulls - np.hstack([zero, 0.3 * eye, 0 * forces])

    X = lm.vstack([P, W])
    if not by_hand:
        k, m = (lm.Uniform(n, low=0.85, high=1.15) for _ in range(2))
        whole = lm.vstack(plant(k, m if masses else np.ones(n), lm))
        return least_peak(lm.Prob(lm.he(whole @ X) + 0.3 * P << 0) >= 1, P, W)
    # One multiplier for each spring and mass. `into` is how each acts on the accelerations.
    centre, light = np.vstack(plant(np.ones(n), np.ones(n), np)), np.linalg.inv(shapes.T @ shapes)
    into, R = -0.15 * light @ links.T, np.hstack([links, zero, 0 * forces])
    D = zero
    if masses:
        into = np.hstack([into, -0.15 * light @ shapes.T])
        R = np.vstack([R, shapes @ light @ np.hstack([-links.T @ links, zero, forces])])
        D = np.vstack([0 * into, shapes @ into])
    L, S = np.vstack([0 * into, into]), lm.diag(lm.Variable(len(D), nonneg=True))
    corner = lm.he(centre @ X) + 0.3 * P + L @ S @ L.T
    return least_peak(lm.bmat([[corner, ...], [R @ X + D @ S @ L.T, D @ S @ D.T - S]]) << 0, P, W)


def budget(n, by_hand):
    """The portfolio with the best worst return, if five assets fall by their whole spread."""
    mean = 1.15 + 0.05 * np.arange(n) / n
    spread, weights = 0.05 + 0.3 * np.arange(n) / n, lm.Variable(n, nonneg=True)
    if by_hand:
        price, excess = lm.Variable(nonneg=True), lm.Variable(n, nonneg=True)
        worst, more = (
            mean @ weights - 5 * price - excess.sum(),
            [price + excess >= spread * weights],
        )
    else:
        z = lm.Variable(n)
        worst, more = (
            lm.infimum((mean + spread * lm.Set(z, [abs(z) <= 1, lm.norm(z, 1) <= 5])) @ weights),
            [],
        )
    return lm.Problem(lm.Maximize(worst), [weights.sum() == 1, *more])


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
    header("For every value", "As written", "By hand", "Ratio of the times")
    models = {
        "3 springs and masses": partial(chain, 3, True),
        "6 springs": partial(chain, 6, False),
        "6 springs and masses": partial(chain, 6, True),
        "12 springs": partial(chain, 12, False),
        "12 springs and masses": partial(chain, 12, True),
        "The same with a full mass matrix": partial(chain, 12, True, coupling=0.2),
        "16 springs": partial(chain, 16, False),
        "20 springs": partial(chain, 20, False),
        "A budget of 150 assets": partial(budget, 150),
    }
    for label, make in models.items():
        ours, theirs = (timed(partial(make, by_hand)) for by_hand in (False, True))
        cells = (f"{cost:.5g} in {seconds:.2g} s" for cost, seconds in (ours, theirs))
        row(label, *cells, f"{ours[1] / theirs[1]:.2g}")
    header("The default at 0.99", "3 masses", "6 masses", "12 masses")
    for label, noise in [("Uniform springs", "uniform"), ("Gaussian springs", "gaussian")]:
        runs = (timed(lambda: real_size.chain(n, noise, 0.99).problem) for n in (3, 6, 12))  # noqa: B023
        row(label, *(f"{cost:.5g} in {seconds:.2g} s" for cost, seconds in runs))


if __name__ == "__main__":
    main()
