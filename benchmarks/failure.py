"""How a truss fails: the search and the rare estimate, each beside a plain simulation."""

import time

import real_size
from tables import header, row

import lmidsl as lm


def timed(work):
    runs = []
    for _ in range(3):
        start = time.perf_counter()
        runs.append((work(), time.perf_counter() - start))
    return min(runs, key=lambda run: run[1])


def main():
    model = real_size.truss(epsilon=1e-6)
    solution = model.problem.solve(method=lm.methods.Calibrated("auto", seed=0))
    plain, unit = timed(lambda: solution.simulate(model.chance, seed=0))
    rare, of_rare = timed(lambda: solution.simulate(model.chance, seed=0, rare=True))
    worst, of_worst = timed(lambda: solution.failure(model.chance))
    header("Truss of 104 bars, allowed `1e-6`", "Result", "Time over `simulate`'s")
    row("`simulate`", f"{plain.violations} of 100,000 draws fail", f"1, which is {unit:.2g} s")
    row(
        "With `rare=True`",
        f"{rare.rate:.3g}, from {rare.low:.3g} to {rare.high:.3g}",
        f"{of_rare / unit:.2g}",
    )
    row("`failure`", f"An index of {worst.reliability_index:.4g}", f"{of_worst / unit:.2g}")
    row("Importance sampling in NumPy", f"{model.risk(solution):.3g}", "")


if __name__ == "__main__":
    main()
