"""An infeasible primal-dual method with Mehrotra's corrector, for programs without Arrow cones.

It takes a third of the products of the homogeneous method, and separate primal and dual steps.
It cannot show a program infeasible, so it gives way to that method where it does not converge.
"""

from __future__ import annotations

import math
import time

import numpy as np

from lmidsl.conic import PSD, Answer, Settings, StandardForm
from lmidsl.conic.form import Batch

from .blocks import Matrices, Scaled
from .product import Product

#: Blocks below this order, or of a batch this large, are quicker all at once than one by one.
SMALL, MANY = 8, 100
#: Iterations without a better point after which the method gives up.
PATIENCE = 6
#: An error below this is worth a check, though the tolerance was not reached.
USABLE = 1e-5
#: Where the dual has no interior, x grows like μ over the dual residual until rounding ends the
#: solve. So that residual is not driven below μ over this, or over ten times the objective:
#: the costs are of order one, so x must be at least as large as that.
LARGEST = 1000
#: The most passes of conjugate residuals for one step. Near a degenerate optimum the Newton matrix
#: is singular to rounding in dozens of directions, and each takes a pass.
PASSES = 40
#: After so many passes, they go on only while each has on average left less than this share of the
#: residual. Where the program has no interior, they gain nothing.
SURE_PASSES, LEFT = 6, 0.97


def suits(batch: Batch) -> bool:
    return isinstance(batch.cone, PSD) and batch.cone.order >= SMALL and len(batch.rows) < MANY


def _part(form: StandardForm, batch: Batch, start: int) -> Matrices | Scaled:
    return (Matrices if suits(batch) else Scaled)(form, batch, start)


class Plain:
    """The iterate of the method, on the program itself and not on an embedding."""

    def __init__(self, form: StandardForm) -> None:
        self.cones = cones = Product(form, _part)
        self.c, self.h, self.b = form.c, cones.h, form.h[cones.equal_rows]
        self.degree = cones.identity.sum()
        # It converges best from a point that is larger than the solution.
        norms = np.sqrt(np.bincount(form.G.indices, form.G.data**2, len(form.c)))
        size = max(10, math.sqrt(self.degree))
        self.s = max(size, np.linalg.norm(form.h), norms.max()) * cones.identity
        self.z = size * max(1, ((1 + np.abs(form.c)) / (1 + norms)).max() * size) * cones.identity
        self.x, self.y = np.zeros(len(self.c)), np.zeros(len(self.b))
        self._prepare(self.s, self.z)

    def _prepare(self, s: np.ndarray, z: np.ndarray) -> None:
        for part in self.cones.parts:
            part.prepare(part.of(s), part.of(z))

    def error(self) -> float:
        Gx, Ax = self.cones.times(self.x)
        self.rs, self.ry = Gx + self.h - self.s, Ax + self.b
        self.rx = self.c - self.cones.adjoint(self.z, self.y)
        self.gap, self.value = self.s @ self.z, self.c @ self.x
        size = 1 + np.abs(Gx).max() / 100
        self.primal = max(np.abs(self.rs).max(), np.abs(self.ry).max(initial=0)) / size
        effect = self.gap + abs(self.rx @ self.x) + abs(self.rs @ self.z + self.ry @ self.y)
        dual = np.abs(self.rx).max() / (10 + np.abs(self.z).max())
        return float(max(self.primal, dual, effect / (1 + 100 * abs(self.value))))

    def _weighted(self, v: np.ndarray) -> np.ndarray:
        return self.cones.joined([part.weighted(part.of(v)) for part in self.cones.parts])

    def step(self) -> float:
        """Takes one predictor and corrector step, and returns the longer of its two lengths."""
        cones, parts = self.cones, self.cones.parts
        system = cones.factored()
        feasible = self.primal < 1e-14
        base = -self.z if feasible else -self.z - self._weighted(self.rs)

        def direction(right: np.ndarray, rx: np.ndarray, passes: int) -> list[np.ndarray]:
            """dx, dy, ds and dz = right - D(G dx), by conjugate residuals from the factor."""
            found = [0 * self.x, 0 * self.y, self.rs * (not feasible), right]
            left = np.append(cones.adjoint(right, 0 * self.y) - rx, -self.ry)
            earlier: list[tuple[np.ndarray, list[np.ndarray]]] = []
            sizes = []
            for k in range(passes):
                x, y = system.solve(left[: len(self.x)], left[len(self.x) :])
                s, moved = cones.times(x)
                move = [x, y, s, -self._weighted(s)]
                effect, length = np.append(-cones.adjoint(move[3], y), moved), 1.0
                for other, its_move in earlier:
                    share = effect @ other / (other @ other)
                    effect = effect - share * other
                    move = [a - share * b for a, b in zip(move, its_move)]
                if k:
                    if not effect.any():
                        break
                    length = left @ effect / (effect @ effect)
                    earlier.append((effect, move))
                found, left = [a + length * b for a, b in zip(found, move)], left - length * effect
                sizes.append(np.linalg.norm(left))
                stalled = k >= SURE_PASSES and sizes[-1] > LEFT ** (k - 1) * sizes[1]
                if stalled or np.abs(left).max() <= max(np.abs(self.rx).max() / 10, 1e-11):
                    break
            return found

        def reach(ds: np.ndarray, dz: np.ndarray, most: float, final: bool) -> np.ndarray:
            return np.min(
                [part.reach(part.of(ds), part.of(dz), most, final) for part in parts], axis=0
            )

        _, _, ds, dz = direction(base, self.rx, 1)
        a, b = reach(ds, dz, 1.0, False)
        shrunk = max((self.s + a * ds) @ (self.z + b * dz), 0) / self.gap
        mu = min(1, shrunk ** max(1, 3 * min(a, b) ** 2)) * self.gap / self.degree
        centre = cones.joined([part.centre(mu, part.of(ds), part.of(dz)) for part in parts])
        floor = mu / max(LARGEST, 10 * abs(self.value))
        removed = max(1 - floor / (np.abs(self.rx).max() + 1e-300), 0)
        dx, dy, ds, dz = direction(base + centre, removed * self.rx, PASSES)
        fraction = 0.9 + 0.08 * min(a, b)
        a, b = fraction * reach(ds, dz, 1 / fraction, True)
        for shorter in (0.85, 0.7, 0.5, 0.3, 0.1, None):
            s, z = self.s + a * ds, self.z + b * dz
            try:
                self._prepare(s, z)
                break
            except np.linalg.LinAlgError:
                if shorter is None:
                    raise
                a, b = a * shorter, b * shorter
        self.x, self.y, self.s, self.z = self.x + a * dx, self.y + b * dy, s, z
        return float(max(a, b))


def solve(
    form: StandardForm, settings: Settings, iterations: int, tolerance: float
) -> Answer | None:
    """The answer, or None if the method does not converge."""
    deadline = time.monotonic() + (settings.time_limit or math.inf)
    method, idle, length = Plain(form), 0, 1.0
    least, best, lows = math.inf, (method.x, method.y, method.z), np.full(3, math.inf)
    if settings.verbose:
        print("arrow  iteration     primal        gap    error     step")
    for iteration in range(iterations + 1):
        error = method.error()
        if settings.verbose:
            values = f"{method.value:10.3e} {method.gap:10.3e}"
            print(f"{iteration:16d} {values} {error:8.1e} {length:8.3f}")
        if error < least:
            least, best = error, (method.x, method.y, method.z)
        now = np.array([error, method.gap, max(method.primal, np.abs(method.rx).max())])
        idle = 0 if (now < 0.8 * lows)[: 1 if least < USABLE else 3].any() else idle + 1
        lows = np.where(now < 0.8 * lows, now, lows)
        stopped = iteration == iterations or time.monotonic() > deadline or settings.stop.is_set()
        patience = 1 if least < 100 * tolerance else PATIENCE
        if error <= tolerance or stopped or idle > patience:
            break
        try:
            if not (length := method.step()) > 1e-4:
                break
        except np.linalg.LinAlgError:
            break
    status = "optimal" if least <= tolerance else "stopped" if stopped else "inaccurate"
    if status == "inaccurate" and least > USABLE:
        return None
    return Answer(status, best[0], method.cones.dual(best[2], best[1]), f"{iteration} iterations")
