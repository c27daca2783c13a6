"""Section 6 of Cheung, So and Wang (2012): Tables 6.1 and 6.2, and Figures 6.1 to 6.3.

`python benchmarks/paper.py FOLDER` prints the tables and saves the figures there.
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cases import ellipsoid_model
from tables import header, row

import lmidsl as lm

#: Size and λ as the paper prints them.
PRINTED = {
    (2, "nominal", None): "4.0221 at 0.71",
    (2, "iterative", "B"): "4.1464 at 0.71",
    (2, "iterative", "G"): "4.1477 at 0.71",
    (2, "scenario", "B"): "4.0654 at 0.71",
    (2, "scenario", "G"): "4.1405 at 0.71",
    (5, "nominal", None): "0.01038 at 0.46",
    (5, "iterative", "B"): "0.0636 at 0.42",
    (5, "iterative", "G"): "0.0955 at 0.48",
    (5, "scenario", "B"): "0.0444 at 0.44",
    (5, "scenario", "G"): "0.0710 at 0.45",
}
METHODS = {
    "iterative": "iterative",
    "scenario": lm.methods.Scenario(delta=0.05, seed=0),
    "weighted": "weighted",
    "auto": "auto",
    "tight": "tight",
    "calibrated": lm.methods.Calibrated("auto", seed=0),
}


def table(n, grid):
    header("Method", "Noise", "Size", "λ", "Simulated violation", "Seconds a point", "Printed")
    designs = {}
    for name, noise in [("nominal", None), *((name, noise) for name in METHODS for noise in "BG")]:
        problem, Z, lam, constraint = ellipsoid_model(n, noise)
        start = time.perf_counter()
        best = lm.sweep(problem, {lam: grid}, method=METHODS.get(name)).best
        seconds = (time.perf_counter() - start) / len(grid)
        rate = f"{best.simulate(constraint, 10**6, seed=1).rate:.4f}" if noise else ""
        cells = f"{best.objective**-0.5:.5g}", f"{best[lam]:.2f}", rate, f"{seconds:.2g}"
        row(name, noise or "none", *cells, PRINTED.get((n, name, noise), ""))
        designs[name, noise] = best[Z]
    return designs


def draw(curves, path):
    """The ellipsoids, and beside them a close-up of one end, where they differ."""
    figure, (whole, close) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
    for k, (label, Z) in enumerate(curves.items()):
        style = {
            "linewidth": 1.2,
            "color": f"C{k - 1}" if k else "black",
            "linestyle": "-" if k else "--",
        }
        lm.plot.ellipsoid(Z, whole, **style)
        lm.plot.ellipsoid(Z, close, label=label, **style)
    values, vectors = np.linalg.eigh(list(curves.values()))
    lengths = values[:, 0] ** -0.5
    x, y = vectors[0][:, 0] * np.sign(vectors[0][1, 0]) * (lengths.max() + lengths.min()) / 2
    reach = 1.1 * np.ptp(lengths)
    close.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
    close.legend(fontsize="small", loc="lower right")
    whole.add_patch(
        plt.Rectangle((x - reach, y - reach), 2 * reach, 2 * reach, fill=False, color="grey")
    )
    figure.savefig(path, dpi=100)


def iterative(grid, **changes):
    problem, Z, lam, _ = ellipsoid_model(2, "B", **changes)
    return lm.sweep(problem, {lam: grid}, method="iterative").best[Z]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--points", type=int, default=101, help="values of λ from 0 to 1")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    grid = np.linspace(0, 1, arguments.points)
    designs = table(2, grid)
    nominal = {"nominal": designs.pop(("nominal", None))}
    figures = [
        {name: Z for (name, noise), Z in designs.items() if noise == "G"},
        {
            f"ε = {epsilon:g}": iterative(grid, epsilon=epsilon)
            for epsilon in (0.05, 0.01, 1e-3, 1e-4)
        },
        {f"ρ = {rho:g}": iterative(grid, rho=rho) for rho in (0.005, 0.01, 0.02, 0.05)},
    ]
    for number, curves in enumerate(figures, 1):
        draw(nominal | curves, arguments.folder / f"figure-6-{number}.png")
    table(5, grid)
