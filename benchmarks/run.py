"""lmidsl against hand-written CVXPY. `python benchmarks/run.py [section ...]` prints the tables."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import cases
import fields
import workloads
from measure import measure
from tables import header, row

PEERS = ("CLARABEL", "SCS")


def timed(case, side, *arguments, cap=120):
    return measure(case, side, *arguments, warm_up=(cases.dense, side, 4, 3, 2), cap=cap)


def compare(label, case, *arguments, peers=PEERS, cap=120, cheaper=False):
    """With `cheaper`, our program is the tighter one, so the peer's minimum may be higher."""
    ours = timed(case, "lmidsl", *arguments, cap=600)
    theirs = [timed(case, side, *arguments, cap=cap) for side in peers]
    for peer in theirs:
        if None in (peer.value, ours.value) or (cheaper and peer.value > ours.value):
            continue
        if not math.isclose(peer.value, ours.value, rel_tol=1e-4):
            peer.failure = f"disagrees ({peer.value:.6g} against {ours.value:.6g})"
    times = [peer.seconds for peer in theirs if not peer.failure]
    ratio = f"{min(times) / ours.seconds:.3g}" if times and not ours.failure else "none"
    row(label, ours, *theirs, *["not run"] * (len(PEERS) - len(peers)), ratio)
    return [ours, *theirs]


def solves(picture):
    header("Case", "lmidsl", "CVXPY, Clarabel", "CVXPY, SCS", "Ratio")
    sizes = [(5, 20, 10), (10, 40, 20), (15, 60, 30), (20, 100, 50), (30, 400, 100)]
    found = [
        compare(f"Dense {str(size)[1:-1]}", cases.dense, *size, peers=PEERS * (size != sizes[-1]))
        for size in sizes
    ]
    compare("Dense 20, 100, 50, compiled only", cases.dense, 20, 100, 50, True, peers=PEERS[:1])
    if picture:
        plot(sizes, found, picture)


def models(picture):
    header("Case", "lmidsl", "CVXPY, Clarabel", "CVXPY, SCS", "Ratio")
    compare("Closed-loop MPC, horizon 15, 50 solves", workloads.closed_loop, 15, 50)
    compare("4,000 noisy rows, in a loop", workloads.many_rows, 4000, cap=40)
    compare("The same as arrays, with `each=True`", workloads.many_rows, 4000, True, cap=40)
    compare("Covariance steering, 20 steps", workloads.steering, 20, cap=20)
    compare("Banded LMI of order 500", workloads.banded, 500, cap=20)
    compare("Diamond norm, dimension 8", workloads.diamond, 8, 1.0, cap=20)
    compare("Sparse max-cut, 300 vertices", cases.max_cut, 300, cap=20)
    compare("1,000 LMIs of order 3 in 500 variables", cases.many_small, 1000, 500, cap=20)
    compare("500 chance LMIs of order 3, in a loop", cases.network, 500, cap=40)


def races(picture):
    header("Case", "lmidsl", "CVXPY, Clarabel", "CVXPY, SCS", "Ratio")
    for label, (model, *sizes) in fields.RACES.items():
        for size in sizes:
            compare(f"{label}: {size:,}", fields.race, model, size, peers=PEERS[:1], cap=30)
    for states in (3, 6):
        label = f"50 Lyapunov problems of order {states}"
        compare(label, fields.race, fields.lyapunov, states, 50, peers=PEERS[:1])


def other_fields(picture):
    header("Case", "lmidsl", "CVXPY, Clarabel", "CVXPY, SCS", "Ratio")
    for label, (model, *sizes) in fields.FIELDS.items():
        for size in sizes:
            compare(f"{label}: {size:,}", fields.race, model, size, cap=8)


def bridge(picture):
    header("States", "`cvxpy_solver`", "CVXPY's own choice", "Its error", "Ratio")
    for states in (10, 20, 40, 60):
        ours, peer = (
            measure(
                fields.race,
                side,
                fields.bounded_real,
                states,
                warm_up=(fields.race, side, fields.lyapunov, 3),
                cap=60,
            )
            for side in ("bridge", "default")
        )
        figures = ["none"] * 2
        if not (ours.failure or peer.failure):
            figures = [
                f"{abs(peer.value / ours.value - 1):.1g}",
                f"{peer.seconds / ours.seconds:.3g}",
            ]
        row(states, ours, peer, *figures)


def trusses(picture):
    header("Case", "lmidsl", "CVXPY, Clarabel", "CVXPY, SCS", "Ratio")
    for columns in (7, 9):
        compare(f"Truss, {columns} by 4 nodes", workloads.truss, columns, 4, cheaper=True)


def faces(picture):
    header("States", "Optimal, of 20", "Greatest relative error", "Mean time")
    for count in range(2, 6):
        errors, times = [], []
        for seed in range(20):
            true, start = workloads.unambiguous("SCS", count, seed)(), time.perf_counter()
            with suppress(RuntimeError):
                errors.append(abs(workloads.unambiguous("lmidsl", count, seed)() / true - 1))
            times.append(time.perf_counter() - start)
        row(count, len(errors), f"{max(errors):.1g}", f"{sum(times) / 20:.2g} s")
    header("Pair", "First", "Second", "Ratio of times", "Ratio of added memory")
    for name in ("auto", "weighted"):
        points = (measure(cases.method, name, value) for value in (0.44, 0.04))
        pair(f"5-state ellipsoid, {name}, at λ = 0.44 and 0.04", *points)


def plot(sizes, found, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    entries = [(m + 1) * (n + 1) * d * d for d, m, n in sizes]
    for k, label in enumerate(["lmidsl", "CVXPY with Clarabel", "CVXPY with SCS"]):
        points = [
            (x, r[k].seconds) for x, r in zip(entries, found) if k < len(r) and not r[k].failure
        ]
        ax.loglog(*zip(*points), marker="o", label=label)
    ax.set_xticks(entries, [str(size)[1:-1] for size in sizes])
    ax.set_xticks([], minor=True)
    ax.set(
        xlabel="d, m, n (spaced by the number of coefficients)", ylabel="seconds to build and solve"
    )
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def sweeps(picture):
    header("Sweep", "lmidsl", "CVXPY, rebuilt", "Ratio", "CVXPY, `Parameter`", "Ratio")
    for label, n, first in [
        ("2-state, 101 values", 2, 0),
        ("5-state, 101 values", 5, 0),
        ("5-state, λ from 0.09", 5, 9),
    ]:
        ours, cells = timed(cases.sweep, "lmidsl", n, first), []
        for parameter in (False, True):
            peer = timed(cases.sweep, "CLARABEL", n, first, parameter)
            agree = not (peer.failure or ours.failure) and math.isclose(
                peer.value, ours.value, rel_tol=1e-4
            )
            cells += [peer, f"{peer.seconds / ours.seconds:.3g}" if agree else "no agreement"]
        row(label, ours, *cells)


def pair(label, first, second):
    """By mean times: the quicker case has more runs, so its best one is luckier."""
    first, second = (replace(run, seconds=run.mean) for run in (first, second))
    if first.failure or second.failure:
        row(label, first, second, "none", "none")
    else:
        memory = f"{second.added / first.added:.3g}" if first.added > 5 else ""
        row(label, first, second, f"{second.seconds / first.seconds:.3g}", memory)


def growth(picture):
    header("Pair", "First", "Second", "Ratio of times", "Ratio of added memory")
    pair(
        "Dense 15, 60, 30 and 15, 600, 30",
        *(timed(cases.dense, "lmidsl", 15, m, 30) for m in (60, 600)),
    )
    for label, together in [("in a loop", False), ("with `each=True`", True)]:
        runs = (timed(workloads.many_rows, "lmidsl", count, together) for count in (300, 3000))
        pair(f"300 and 3,000 noisy rows, {label}", *runs)
    pair("100 and 1,000 chance LMIs", *(timed(cases.network, "lmidsl", n) for n in (100, 1000)))
    spellings = workloads.steering, workloads.steering_as_stated
    pair("Steering by hand, and with `E` and `cov`", *(timed(c, "lmidsl", 20) for c in spellings))
    pair(
        "5-state, weighted and iterative",
        *(
            measure(cases.method, name, warm_up=(cases.method, "classic"))
            for name in ("weighted", "iterative")
        ),
    )
    with tempfile.TemporaryDirectory() as folder:
        for label, name in [("SDPA", "dat-s"), ("CBF", "cbf")]:
            for verb, case in [("written", cases.write_file), ("read", cases.read_file)]:
                runs = (measure(case, Path(folder, f"{n}.{name}"), n) for n in (10**5, 10**6))
                pair(f"{label} {verb}, 100,000 and 1,000,000 entries", *runs)


def imports(picture):
    statements = ["import numpy, scipy.sparse", "import lmidsl", "from lmidsl import *"]
    with tempfile.TemporaryDirectory() as cache:
        # With bytecode, as after an installation.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}

        def once(statement):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", statement], check=True, env=environment)
            return time.perf_counter() - start

        times = list(map(min, zip(*([once(text) for text in statements] for _ in range(15)))))
    header("A new interpreter that runs", "Time", "Ratio")
    for statement, seconds in zip(statements, times):
        row(f"`{statement}`", f"{seconds:.3g} s", f"{seconds / times[0]:.3g}")


if __name__ == "__main__":
    every = solves, models, races, other_fields, bridge, trusses, faces, sweeps, growth, imports
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--plot", help="where to save the plot of time against size")
    arguments = parser.parse_args()
    for name in arguments.sections or sections:
        sections[name](arguments.plot)
