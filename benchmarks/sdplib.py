"""SDPLIB against CSDP and CVXPY, on one thread each.

`python benchmarks/sdplib.py FOLDER [--plot FILE]` takes every .dat-s file in the folder.
"""

import argparse
import math
import os
import re
import shutil
import statistics
import subprocess
from pathlib import Path

import cases
import numpy as np
from measure import measure
from tables import header, row

SIDES = {"lmidsl": "lmidsl", "CSDP": "csdp", "CVXPY, Clarabel": "CLARABEL", "CVXPY, SCS": "SCS"}


def require_openblas():
    """On the reference BLAS, CSDP is several times slower, and no fair peer."""
    linked = subprocess.run(["ldd", shutil.which("csdp") or "csdp"], capture_output=True, text=True)
    paths = [os.path.realpath(path) for path in re.findall(r"=> (\S*blas\S*)", linked.stdout)]
    if not any("openblas" in path for path in paths):
        raise SystemExit("This needs csdp on OpenBLAS: coinor-csdp and libopenblas0-pthread.")


def solve(side, path):
    """From the file to the optimum. CVXPY gets the numbers already read."""
    import lmidsl as lm

    def csdp():
        log = subprocess.run(["csdp", path], capture_output=True, text=True).stdout
        return float(re.search(r"Dual objective value: (\S+)", log)[1])

    def cvxpy():
        import cvxpy as cp

        from lmidsl.conic import PSD, triangle

        x, limits, start = cp.Variable(len(form.c)), [], 0
        for cone in form.cones:
            square = isinstance(cone, PSD)
            rows = start + (triangle.square(cone.order).ravel() if square else np.arange(cone.rows))
            slack, start = form.G[rows] @ x + form.h[rows], start + cone.rows
            limits.append(slack.reshape((cone.order,) * 2, "C") >> 0 if square else slack >= 0)
        return cases.theirs(cp.Problem(cp.Minimize(form.c @ x), limits), side)

    form = lm.read(path)._form
    return {"lmidsl": lambda: cases.ours(lm.read(path)), "csdp": csdp}.get(side, cvxpy)


def profile(times, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    factors, ratios = np.geomspace(1, 100, 400), times / times.min(axis=1, keepdims=True)
    for label, own in zip(SIDES, ratios.T):
        ax.semilogx(factors, (own[:, None] <= factors).mean(axis=0), label=label)
    ax.set(xlabel="time over the fastest's", ylabel="share of the problems solved within it")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--plot", help="where to save the performance profile")
    parser.add_argument("--cap", type=float, default=30, help="seconds for each run of CVXPY")
    arguments = parser.parse_args()
    require_openblas()
    os.environ |= dict.fromkeys(["OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1")
    header("Problem", *SIDES, "Our time over CSDP's")
    times = []
    for path in sorted(arguments.folder.glob("*.dat-s")):
        runs = []
        for side in SIDES.values():
            warm_up = None if side == "csdp" else (cases.dense, side, 4, 3, 2)
            cap = arguments.cap if side.isupper() else 600
            runs.append(measure(solve, side, path, warm_up=warm_up, cap=cap))
        for run in runs:
            if not (run.failure or math.isclose(run.value, runs[1].value, rel_tol=1e-4)):
                run.failure = "disagrees"
        times.append([math.inf if run.failure else run.seconds for run in runs])
        cells = (run.failure or f"{run.seconds:.3g} s" for run in runs)
        row(path.stem, *cells, f"{times[-1][0] / times[-1][1]:.2f}")
    row("Geometric mean", *[""] * 4, f"{statistics.geometric_mean(t[0] / t[1] for t in times):.2f}")
    if arguments.plot:
        profile(np.array(times), arguments.plot)


if __name__ == "__main__":
    main()
