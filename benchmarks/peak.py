"""The share of BLAS's peak rate that an iteration of `arrow` reaches on the dense family."""

import time

import cases
import numpy as np
from tables import header, row

from lmidsl.conic.scaling import equilibrate, scale
from lmidsl_solvers.arrow.method import HomogeneousMethod
from lmidsl_solvers.arrow.threads import single_threaded


def least_time(work):
    times = []
    for _ in range(4):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    header("Case", "Threads", "An iteration", "Its rate", "Peak rate", "Share")
    square = np.ones((2000, 2000))
    for (d, m, n), alone in [((15, 60, 30), True), ((30, 400, 100), True), ((30, 400, 100), False)]:
        form = cases.dense("lmidsl", d, m, n, compile_only=True)()._form
        method = HomogeneousMethod(scale(form, equilibrate(form)).form)
        with single_threaded(alone):
            peak = 2 * len(square) ** 3 / least_time(lambda: square @ square) / 1e9
            seconds = least_time(method.step)
        # Four products scale each variable's terms, and one symmetric product joins them.
        rate = (8 * n * m * d**3 + n * n * m * d * d) / seconds / 1e9
        figures = f"{seconds:.2g} s", f"{rate:.2g} Gflop/s", f"{peak:.2g} Gflop/s"
        row(f"Dense {d}, {m}, {n}", "one" if alone else "all", *figures, f"{rate / peak:.0%}")


if __name__ == "__main__":
    main()
